"""rTT-ALS (Bharadwaj, Rakhshan, Malik and Rabusseau, 2024): TT-ALS on rows drawn by leverage score.

The design matrix A = kron(left interface, right interface) has orthonormal columns, so a row's
leverage score is its squared norm. With S drawing J rows by those scores, each weighted by
1 / sqrt(J probability), a core update solves

    min |S A core - S X|,  that is,  core = ((S A)^T S A)^-1 (S A)^T S X,

and so reads only J fibres of the tensor X.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from .._base.ranks import most_unknowns, parameter_count
from .._base.refusals import BadValueError
from .._base.types import Floats, Ranks
from .._core.chain import Canonical, Chain, Side
from .._core.engine import engine
from .._core.linalg import multiply_in_place, norm, pseudo_inverse
from .._core.sweep import CurrentCore
from .._tensors.operand import Capability, Fit, FitMeter, Operand
from .climb import CLEAR_GAIN, NEGLIGIBLE_GAIN, RISING, SETTLING, Round, climbing_round
from .exact import ExactAls, exact_update, sweep_over_sample
from .method import Fits, Memory, SweepMethod, gain_per_sweep
from .starts import fibre_start

# The Gram matrix is the identity in expectation. A direction with less than this was not drawn.
UNDETERMINED = 1e-6
GATHER_BYTES = 192 << 20  # the working space of a large gather


@dataclass
class SampledUpdate:
    """The core update, for one sweep."""

    tensor: Operand
    round: Round
    rng: Generator
    misses: int = 0  # updates in which no draw met a nonzero

    def __call__(self, behind: Chain, ahead: Chain, current: CurrentCore) -> Floats:
        left, right = (behind, ahead) if behind.side is Side.LEFT else (ahead, behind)
        if behind is right and left.links and not self.round.updates_inner_cores_twice:
            return current.formed()
        rows = self.tensor.draw_rows(
            left, right, self.round.draws(left.rank * right.rank), self.rng
        )
        sketch = engine.Sketch(left.cores, right.cores, rows)
        sums = self.tensor.fibre_sum(sketch)
        if self._missed_every_nonzero(sums):
            self.misses += 1
            return current.formed()

        # The sketch numbers the unknowns (left, right), and the sweep wants them (behind, ahead).
        numbers = np.arange(sketch.unknowns).reshape(left.rank, right.rank)
        order = (numbers if behind is left else numbers.T).ravel()
        step = self.round.step
        inverse, null_space = pseudo_inverse(self.tensor.gram(sketch), UNDETERMINED)
        core = multiply_in_place(sums, step * (inverse if behind is left else inverse[:, order]))
        if null_space.size:
            undetermined = current.formed().reshape(core.shape) @ null_space[order]
            core += step * undetermined @ null_space[order].T
        if step != 1:
            current.add_to(core, 1 - step)
        return core.reshape(-1, behind.rank, ahead.rank)

    def _missed_every_nonzero(self, sums: Floats) -> bool:
        """Whether the sums are zero, though the tensor is not known to be."""
        size = norm(sums)
        if not np.isfinite(size):
            raise BadValueError("the sampled sums overflow float64; scale the tensor's values down")
        has_norm = self.tensor.offers(Capability.CONTRACTION)
        return size == 0 and not (has_norm and self.tensor.norm() == 0)


class SampledAls(SweepMethod):
    """Its memory holds the count of `misses` and, on the default climb, the next `round`."""

    name = "sampled"
    needs = Capability.DRAWN_FIBRES
    solves_exactly = False
    patience = 3  # since undamped fits are noisy

    def start(self, ranks: Ranks, rng: Generator) -> Canonical:
        if self.tensor.offers(Capability.NONZEROS):
            return ExactAls(self.problem).start(ranks, rng)
        return self.start_for_growth(ranks, rng)  # which does not read the whole tensor

    def memory_after_start(self) -> Memory:
        if self.problem.samples is not None or not self.tensor.offers(Capability.NONZEROS):
            return {}
        return {"round": max(0, len(RISING) - self.problem.sweeps)}

    def start_for_growth(self, ranks: Ranks, rng: Generator) -> Canonical:
        if self.tensor.offers(Capability.ENTRIES_ON_DEMAND):
            return fibre_start(self.tensor, ranks, rng)
        return super().start_for_growth(ranks, rng)

    def after_growth(self, train: Canonical) -> Canonical:
        """Sweep exactly once, since draws from random directions miss nearly all nonzeros."""
        if not self.tensor.offers(Capability.NONZEROS):
            return train
        if not self.tensor.offers(Capability.STORED_INDEXES):
            return self.problem.sweeper.sweep(train, exact_update(self.tensor))
        return sweep_over_sample(self.problem, train)

    def sweep(self, train: Canonical, memory: Memory, rng: Generator) -> tuple[Canonical, Memory]:
        update = SampledUpdate(self.tensor, self._round(train, memory), rng)
        train = self.problem.sweeper.sweep(train, update)
        climbed = {"round": memory["round"] + 1} if is_climbing(memory) else {}
        return train, {"misses": memory.get("misses", 0) + update.misses, **climbed}

    def has_converged(self, fits: Fits, best: Fit, tol: float, memory: Memory) -> bool:
        if not is_climbing(memory):
            return super().has_converged(fits, best, max(tol, best.error / self.patience), memory)
        if memory["round"] < len(RISING) or len(fits) < 2:
            return False
        # Gains halve or better from here, so what is left after two standard errors would not show.
        scale = min(best.value, 1 - best.value)
        noise = min(max(2 * best.error, NEGLIGIBLE_GAIN * scale), CLEAR_GAIN * scale)
        return gain_per_sweep(fits, 1) < max(tol, noise)

    def samples(self, ranks: Ranks) -> int:
        unknowns = most_unknowns(ranks)
        if self.problem.samples is None:
            return self.tensor.workload().default_samples(unknowns)
        return max(self.problem.samples, self.problem.least_samples_per_unknown * unknowns)

    def sweep_cost(self, ranks: Ranks) -> float:
        rank, order, samples = max(ranks), len(self.tensor.shape), self.samples(ranks)
        draws = (order - 1) * samples * order * (100 + 0.5 * rank**2)
        return draws + self.tensor.workload().gather_cost(rank, samples) + 2 * self._qr_cost(ranks)

    def fit_meter(self, rng: Generator) -> FitMeter:
        return self.tensor.fit_estimator(rng)

    def fit_every(self, ranks: Ranks, memory: Memory) -> int:
        """Keep exact fits to about a third of the time."""
        offers = self.tensor.offers
        if offers(Capability.STORED_INDEXES) or not offers(Capability.CONTRACTION):
            return 1
        every = max(
            1, round(2 * self.tensor.workload().fit_cost(max(ranks)) / self.sweep_cost(ranks))
        )
        if not is_climbing(memory):
            return min(10, every)
        is_rising = memory["round"] < len(RISING)
        return len(RISING) if every > 1 and is_rising else min(len(RISING), every)

    def spare_bytes(self, ranks: Ranks) -> int:
        if not self.tensor.offers(Capability.NONZEROS):
            return 0
        return GATHER_BYTES + 2 * 8 * parameter_count(ranks, self.tensor.shape)

    def start_bytes(self, ranks: Ranks) -> int:
        is_exact = self.tensor.offers(Capability.NONZEROS)
        return ExactAls(self.problem).start_bytes(ranks) if is_exact else 0

    def peak_bytes(self, ranks: Ranks) -> int:
        samples, shape = self.samples(ranks), self.tensor.shape
        if self.memory_after_start():
            samples *= int((SETTLING if self.problem.sweeps > len(RISING) else RISING)[-1][0])
        distinct = min(samples, samples // 8 + math.prod(shape[1:-1]))  # rows of the chains
        draws = samples * (64 + 8 * len(shape)) + distinct * 16 * max(ranks)
        grams = 8 * 5 * most_unknowns(ranks) ** 2
        copies = 4 * self._core_bytes(ranks) // 3  # with the trees, and the best train so far
        return self.tensor.index_bytes(self.needs) + copies + max(grams, draws + grams // 2)

    def warnings(self, memory: Memory) -> Iterator[str]:
        is_function = self.tensor.offers(Capability.ENTRIES_ON_DEMAND)
        if is_function and len(self.tensor.hints):
            yield 'hints were not used, since only method="cross" can; leave out samples and init'
        if misses := memory.get("misses"):
            cure = 'method="cross" with hints' if is_function else 'init="auto" or method="exact"'
            yield (
                f"no draw met a nonzero in {misses} core updates, so those cores were kept as they "
                f"were; use more samples, {'or ' * is_function}{cure}"
            )

    def _round(self, train: Canonical, memory: Memory) -> Round:
        samples = self.samples(train.ranks)
        if not is_climbing(memory):
            return Round(samples)
        # A start from a sample has a poor scale, so the first sweep keeps none of it.
        is_first = "misses" not in memory
        captured = 1 if is_first else min(1, norm(train.centre) / (self.tensor.norm() or 1)) ** 2
        return climbing_round(int(memory["round"]), samples, most_unknowns(train.ranks), captured)


def is_climbing(memory: Memory) -> bool:
    return "round" in memory
