"""Rounding a train to a budget of parameters, or to the fewest that keep within an error."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.types import CoreArrays, Floats, ModeRanks, Ranks
from .allocation import Allocation, AllRanks, Limits, Losses, tails
from .factors import StoredTrain, compact, distance, formed, rounded
from .gauge import unit_canonical
from .linalg import norm, qr
from .rounding import ROUNDING_NOISE

# If the same patterns pass through all bonds, the error follows the largest loss and not their sum.
# So the sums of these powers of the losses each suggest a choice.
POWERS = 1, 2, 4
MOST_ROUNDS = 4
RESOLVED = 1e-6  # From this share of the squared norm, two norms give a loss precisely enough.


def cut_losses(cores: CoreArrays, widest: ModeRanks, least: float = 0) -> Losses:
    """Find the loss of each bond's cuts, and of those of each mode that may be factored.

    The cores must be canonical about the first. Singular values up to `least` are left out.
    """

    def losses_of(matrix: Floats) -> Floats:
        values = np.linalg.svd(matrix, compute_uv=False)
        return tails(values[: max(1, np.count_nonzero(values > least))] ** 2)

    bonds, modes, carry = [], list[Floats | None](), np.ones((1, 1))
    for at, (core, width) in enumerate(zip(cores, widest, strict=True)):
        centre, loss = np.tensordot(carry, core, 1), None
        if width and at in (0, len(cores) - 1):  # Its mode is cut with its bond.
            loss = np.zeros(max(centre.shape[::2]))
        elif width:
            slices = centre.transpose(1, 0, 2).reshape(core.shape[1], -1)
            loss = losses_of(qr(max(slices, slices.T, key=len))[1])
        modes.append(loss)
        _, carry = qr(centre.reshape(-1, core.shape[2]))
        bonds.append(losses_of(carry))
    return Losses(bonds[:-1], modes)


def widened(limits: Limits, choice: AllRanks, offered: AllRanks | None = None) -> AllRanks:
    """Return the next ranks to offer. One that took all that it was offered doubles."""

    def wider(rank: int, had: int | None) -> int:
        return 2 + (2 * rank if rank == had else rank + rank // 4)

    offered = offered or AllRanks((0,) * len(choice.ranks), (0,) * len(choice.mode_ranks))
    pairs = zip(choice.mode_ranks, offered.mode_ranks, strict=True)
    mode_ranks = [rank and wider(rank, had) for rank, had in pairs]
    return limits.clip(list(map(wider, choice.ranks, offered.ranks)), mode_ranks)


def rounded_within(train: StoredTrain, limits: Limits, max_error: float | None) -> StoredTrain:
    """Round as `rounded` does, with the ranks that lose least for their parameters."""
    if any(most and not own for own, most in zip(train.mode_ranks, limits.widest, strict=True)):
        # A factor that loses nothing spares each trial the work on a long core.
        widths = (own or most for own, most in zip(train.mode_ranks, limits.widest, strict=True))
        train = rounded(train, None, tuple(widths), None)
    # Losses that overlap can mislead the choice, so it must beat those of simpler roundings.
    rivals = [] if max_error is None else [rounded(train, limits.ranks, None, max_error).ranks]
    if limits.mode_ranks is None:
        rivals.append(best_cut(train.cores, limits.with_plain_cores(), max_error).ranks)
    choice = best_cut(train.cores, limits, max_error, rivals=rivals)
    result = rounded(train, *limits.as_stored(choice), None)
    return compact(result) if limits.mode_ranks is None else result


def best_cut(
    cores: CoreArrays,
    limits: Limits,
    max_error: float | None,
    least: float = ROUNDING_NOISE,
    rivals: Sequence[Ranks] = (),
) -> AllRanks:
    """Choose the ranks for the reduced cores of orthonormal factors.

    It is the smallest choice within `max_error` if that fits the budget, and else the closest.
    Errors are relative, and singular values up to `least` count as zero. The `rivals` are
    further ranks to try, each with no mode cut.
    """
    cuts = _Cuts(unit_canonical(cores, 0), limits, min(least, max_error or least) / len(cores))
    most = limits.parameters or math.inf
    uncut = (cuts.clipped(limits.clip(ranks, limits.widest)) for ranks in rivals)
    choices = [choice for choice in uncut if limits.count(choice) <= most]
    if max_error is not None:
        met = [choice for choice in choices if cuts.error(choice) <= max_error]
        if limits.count(choice := min([cuts.smallest(max_error), *met], key=limits.count)) <= most:
            return choice
    return min([cuts.closest(), *choices], key=lambda choice: max(cuts.error(choice), least))


class _Cuts:
    """The losses of different cuts overlap, so they only suggest choices. Real errors decide."""

    def __init__(self, cores: CoreArrays, limits: Limits, least: float) -> None:
        self._whole, self._limits, self._least = StoredTrain.plain(cores), limits, least
        self._errors: dict[AllRanks, float] = {}

    def error(self, choice: AllRanks) -> float:
        if choice not in self._errors:
            cut = self._cut(choice)  # It is a projection, with its norm in the last core.
            lost = norm(self._whole.cores[0]) ** 2 - norm(cut.cores[-1]) ** 2
            self._errors[choice] = (
                math.sqrt(lost) if lost > RESOLVED else distance(self._whole, cut)
            )
        return self._errors[choice]

    def closest(self) -> AllRanks:
        limits, losses = self._limits, self._losses(self._whole.cores)
        choices = [Allocation(limits, losses.powers(power)).within_budget() for power in POWERS]
        if len(set(choices)) > 1 or self.error(choices[0]) > len(self._whole.cores) * self._least:
            choices.append(self.clipped(limits.uniform(max(self._whole.ranks))))
        return min(choices, key=self.error)

    def smallest(self, max_error: float) -> AllRanks:
        """The sum of the losses is a loose bound, so each round spends what the last has left."""
        limits, cores, error = replace(self._limits, parameters=None), self._whole.cores, 0.0
        best = None
        for _ in range(MOST_ROUNDS):
            choice = Allocation(limits, self._losses(cores)).within_loss(max_error**2 - error**2)
            error = self.error(choice)
            if best and (error > max_error or limits.count(choice) >= limits.count(best)):
                break
            best, cores = choice, unit_canonical(formed(self._cut(choice)).cores, 0)
        assert best is not None
        return best

    def clipped(self, choice: AllRanks) -> AllRanks:
        widths = (
            s and min(s, n) for s, n in zip(choice.mode_ranks, self._whole.shape, strict=True)
        )
        return self._limits.clip(list(map(min, choice.ranks, self._whole.ranks)), list(widths))

    def _losses(self, cores: CoreArrays) -> Losses:
        return cut_losses(cores, self._limits.widest, self._least)

    def _cut(self, choice: AllRanks) -> StoredTrain:
        return rounded(self._whole, *self._limits.as_stored(choice), None)
