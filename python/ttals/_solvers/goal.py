"""What a run is to reach, and the reasons for which it can stop."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

from .._base.ranks import feasible_mode_ranks, parameter_count
from .._base.types import Floats, ModeRanks, Ranks, Shape
from .._core.chain import Canonical
from .._core.factors import StoredTrain
from .._core.forms import as_canonical
from .._core.linalg import norm
from .._core.random_trains import zero_padded
from .._core.rounding import kept_rank
from .._sources.fits import Fit
from .settings import GoalSettings

ROUNDOFF = 1e-11  # A relative error this small may come from the arithmetic alone.


class StopReason(str, Enum):
    """docs/decompose.md explains each."""

    CONVERGED = "converged"
    SWEEPS = "sweeps"
    CALLBACK = "callback"
    DIRECT = "direct"
    ALL_ZERO = "all_zero"
    MAX_EVALUATIONS = "max_evaluations"
    MAX_ERROR = "max_error"
    RANK_LIMIT = "rank_limit"
    STALLED = "stalled"
    UNREACHABLE = "unreachable"
    PRECISION = "precision"


@dataclass(frozen=True)
class Goal:
    """Fixed ranks, or an error target with optional caps on the ranks. Completion needs neither."""

    shape: Shape
    ranks: Ranks | None = None
    max_error: float | None = None
    mode_ranks: ModeRanks | None = None  # Caps, where the ranks are.
    is_rounded_later: bool = False  # The solver leaves the rounding to the target to a later step.

    @property
    def has_fixed_ranks(self) -> bool:
        return self.ranks is not None and self.max_error is None

    @cached_property
    def caps(self) -> Ranks:
        unlimited = [math.prod(self.shape)] * (len(self.shape) + 1)
        return self._feasible(self.ranks or unlimited)[0]

    @property
    def first_ranks(self) -> Ranks:
        return self.ranks_near(GoalSettings.FIRST_RANK)

    def ranks_near(self, guess: int) -> Ranks:
        """Return the ranks if they are fixed, and otherwise a guess within the caps."""
        return self.caps if self.has_fixed_ranks else self.clip([guess] * len(self.caps))

    def clip(self, ranks: Iterable[int]) -> Ranks:
        return self._feasible(map(min, ranks, self.caps))[0]

    @property
    def is_factored(self) -> bool:
        """True if an inner core is. End cores are solved plain, as factors save them nothing."""
        return any((self.mode_ranks or ())[1:-1])

    def mode_ranks_at(self, ranks: Ranks) -> ModeRanks:
        """Return the mode ranks that the solvers use with these ranks."""
        feasible = self._feasible(ranks)[1]
        return tuple(
            rank if 0 < mode < len(feasible) - 1 else None for mode, rank in enumerate(feasible)
        )

    def with_plain_cores(self) -> "Goal":
        """Drop the mode ranks, but keep the limits that they put on the ranks."""
        return replace(self, ranks=self.caps, mode_ranks=None) if self.mode_ranks else self

    def parameters(self, ranks: Ranks) -> int:
        return parameter_count(ranks, self.shape, self.mode_ranks_at(ranks))

    def grow(self, ranks: Ranks, share: float = 1) -> Ranks:
        """Return the next ranks to try, with this share of the usual increase."""
        steps = (int(GoalSettings.GROWTH * rank) + GoalSettings.EXTRA_GROWTH for rank in ranks)
        return self.clip(rank + int(share * step) for rank, step in zip(ranks, steps, strict=True))

    def is_capped(self, ranks: Ranks) -> bool:
        """True if a bond or a mode has reached a rank that the user gave."""
        if any(
            a and a == b
            for a, b in zip(self._feasible(ranks)[1], self.mode_ranks or (), strict=False)
        ):
            return True
        return self.ranks is not None and any(map(int.__eq__, ranks[1:-1], self.caps[1:-1]))

    @property
    def svd_error(self) -> float:
        """The part of the target that an SVD may spend."""
        return (self.max_error or 0) * (GoalSettings.SHARE_OF_SVD if self.is_rounded_later else 1)

    def cut(self, bond: int, singular: Floats, lost: float) -> int:
        """Choose a bond's rank, for an even share of the error that the earlier bonds have left.

        `singular` holds its singular values, and `lost` is the norm that those bonds discarded.
        """
        cap, total = min(self.caps[bond], len(singular)), math.hypot(norm(singular), lost)
        if self.max_error is None:
            return cap
        unused = max(0, self.svd_error**2 - (lost / total) ** 2) if total else 0
        return kept_rank(singular, total * math.sqrt(unused / (len(self.shape) - bond)), cap)

    def pad(self, train: Canonical) -> Canonical:
        """Reach fixed ranks with zeros, unless rounding would only take those away again."""
        if not self.has_fixed_ranks or self.is_rounded_later or train.ranks == self.caps:
            return train
        return as_canonical(
            StoredTrain(zero_padded(train.reduced_cores(), self.caps), train.factors)
        )

    def is_met(self, fit: Fit) -> bool:
        """True if the error is within the target. An estimate needs standard errors to spare."""
        return self.max_error is not None and fit.error_bound <= self.max_error

    def spare_error(self, fit: Fit) -> float:
        """Return the share of its norm that rounding may take from a train that meets the target.

        What rounding takes is nearly orthogonal to the error that is there already. And the train's
        norm falls short of the tensor's by that error.
        """
        if self.is_rounded_later:
            return 0
        return math.sqrt(
            ((self.max_error or 0) ** 2 - fit.error_bound**2) / (1 - fit.error_bound**2)
        )

    def with_error_at_least(self, resolution: float) -> "Goal":
        """Raise a target to the least error that a measure of the fit can tell from zero."""
        return replace(self, max_error=self.max_error and max(self.max_error, resolution))

    def stop_reason(self, fit: Fit, resolution: float) -> StopReason:
        """Return the stop reason of a solver that has done all that the ranks allow."""
        if self.max_error is None:
            return StopReason.CONVERGED
        if self.is_met(fit) and self.max_error >= resolution:
            return StopReason.MAX_ERROR
        is_limited = (self.ranks or self.mode_ranks) and fit.error > ROUNDOFF
        return StopReason.RANK_LIMIT if is_limited else StopReason.PRECISION

    def _feasible(self, ranks: Iterable[int]) -> tuple[Ranks, ModeRanks]:
        return feasible_mode_ranks(ranks, self.mode_ranks or [None] * len(self.shape), self.shape)
