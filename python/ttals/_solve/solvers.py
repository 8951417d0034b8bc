"""The two ways to solve for one core."""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

import numpy as np

from .._chain import Chain, Side
from .._engine import engine
from .._linalg import invert_symmetric, multiply, norm
from .._sampling import draw_design_rows
from .._tensors.operand import Operand, StoredOperand
from .._types import Floats, Ranks
from .sweep import Solver

# The Gram matrix is the identity in expectation. A direction with less than this was not drawn.
UNDETERMINED = 1e-6


def exact_solver(tensor: StoredOperand) -> Solver:
    """The design matrix is orthonormal, so the least-squares solution is a contraction."""
    contract = tensor.contraction()
    return lambda behind, ahead, present: contract(behind, ahead)


def most_unknowns(ranks: Ranks) -> int:
    """In one slice of a core: the fewest samples that can determine it."""
    return max(left * right for left, right in pairwise(ranks))


class SampledSolver:
    """Least squares on `samples` rows drawn by their leverage scores."""

    def __init__(self, tensor: Operand, samples: int, rng: np.random.Generator) -> None:
        self._tensor = tensor
        self._samples = samples
        self._rng = rng
        self.misses = 0  # updates in which no draw met a nonzero

    def __call__(self, behind: Chain, ahead: Chain, present: Callable[[], Floats]) -> Floats:
        left, right = (behind, ahead) if behind.side is Side.LEFT else (ahead, behind)
        sketch = self._draw(left, right)
        sums = self._tensor.fibre_sum(sketch)
        if not self._has_signal(sums):
            self.misses += 1
            return present()

        # The sketch numbers the unknowns (left, right), and the sweep wants them (behind, ahead).
        numbers = np.arange(sketch.unknowns).reshape(left.rank, right.rank)
        order = (numbers if behind is left else numbers.T).ravel()
        inverse, null_space = _invert(self._gram(sketch))
        core = multiply(sums, inverse if behind is left else inverse.take(order, axis=1))
        if null_space.size:
            core += present().reshape(core.shape) @ null_space[order] @ null_space[order].T
        return core.reshape(-1, behind.rank, ahead.rank)

    def _draw(self, left: Chain, right: Chain) -> engine.Sketch:
        team = self._tensor.team
        share = draw_design_rows(left, right, self._rng, team.share(self._samples))
        return engine.Sketch(left.cores, right.cores, team.join(share, self._samples))

    def _gram(self, sketch: engine.Sketch) -> Floats:
        team = self._tensor.team
        rows = team.share(sketch.size)
        return team.sum(sketch.gram(rows.start, rows.stop))

    def _has_signal(self, sums: Floats) -> bool:
        """Whether to trust these sums. Zeros are right only for a tensor that is zero."""
        size = norm(sums)
        if not np.isfinite(size):
            raise ValueError("the sampled sums overflow float64; scale the tensor's values down")
        return size > 0 or (isinstance(self._tensor, StoredOperand) and self._tensor.norm() == 0)


def _invert(gram: Floats) -> tuple[Floats, Floats]:
    """The pseudo-inverse of a Gram matrix, and a basis of the directions that it leaves out."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        inverse = invert_symmetric(gram)
        if np.abs(inverse).max() * UNDETERMINED < 1:
            return inverse, np.empty((len(gram), 0))
    values, vectors = np.linalg.eigh(gram)
    seen = values > UNDETERMINED
    return vectors[:, seen] / values[seen] @ vectors[:, seen].T, vectors[:, ~seen]
