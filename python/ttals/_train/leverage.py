"""The public face of the paper's sampler."""

import numpy as np
from numpy.typing import NDArray

from .._base.checks import check_rng
from .._base.order import places
from .._base.pickling import Reduced, reduce_publicly
from .._base.refusals import BadTypeError, BadValueError
from .._base.types import CoreArrays, Factors, Floats, Indices, Seed
from .._core.chain import Chain, Side, draw_design_rows
from .._core.core import FactoredCore, PlainCore
from .._core.engine import engine
from .._core.linalg import multiply, qr
from .._core.threads import thread_limit
from .indexing import check_draws
from .train import TensorTrain


class LeverageSampler:
    """Draws rows of a train's design matrix by their exact leverage scores.

    The design matrix leaves one mode out. It has a row for each index of the other modes: the
    Kronecker product of the chains of cores to the left and to the right of that mode.

    Parameters
    ----------
    train : TensorTrain
        In any gauge. Its chains may be rank-deficient.
    mode : int or str
        The mode that is left out.

    References
    ----------
    Bharadwaj, Rakhshan, Malik and Rabusseau, "Efficient Leverage Score Sampling for Tensor Train
    Decomposition", NeurIPS 2024, Algorithms 1 and 2.
    """

    def __init__(self, train: TensorTrain, mode: int | str) -> None:
        if not isinstance(train, TensorTrain):
            raise BadTypeError(
                f"train must be a TensorTrain, not {type(train).__name__}; "
                "wrap a list of cores in ttals.TensorTrain(cores)"
            )
        self._train = train
        self._mode, self._core = train._mode(mode), train._core_of(mode)
        with thread_limit(None):
            cores, factors = train._orthonormal
            before, after = slice(self._core), slice(self._core + 1, None)
            self._left = _orthonormal_chain(Side.LEFT, cores[before], factors[before])
            self._right = _orthonormal_chain(Side.RIGHT, cores[after], factors[after])

    def draw(
        self, count: int, *, rng: Seed = None, threads: int | None = None
    ) -> tuple[NDArray[np.int64], Floats]:
        """Draw rows independently, with replacement.

        The same `rng` gives the same draws at any thread count.

        Returns
        -------
        indices : (count, N - 1) array
            Each row's indices in the other modes, in the tensor's own order.
        probabilities : (count,) array
            The chance of each row in one draw: its leverage score over the matrix's rank.
        """
        draws, generator = check_draws(count, len(self._train.shape)), check_rng(rng)
        with thread_limit(threads):
            indices = draw_design_rows(self._left, self._right, generator, draws)
            probabilities = _probabilities(self._left, indices[: self._core])
            probabilities *= _probabilities(self._right, indices[self._core :][::-1])
        others = tuple(mode for mode in self._train.order if mode != self._mode)
        return indices[list(places(others))].T.astype(np.int64, order="C"), probabilities

    def __reduce__(self) -> Reduced:
        return reduce_publicly(self, self._train, self._mode)

    def __repr__(self) -> str:
        return f"LeverageSampler(shape={self._train.shape}, mode={self._mode})"


def _orthonormal_chain(side: Side, cores: CoreArrays, factors: Factors) -> Chain:
    """A chain with the same column space as the cores, which is all that leverage depends on.

    The factors must be orthonormal.
    """
    chain, carry = Chain(side), np.ones((1, 1))
    factors = factors if side is Side.LEFT else factors[::-1]
    for core, factor in zip(Chain.of(side, cores).arrays(), factors, strict=True):
        # Scaling a column changes no span, and keeps one that is merely small from being dropped.
        columns = (carry @ core).reshape(-1, core.shape[2])
        scales = np.abs(columns).max(axis=0)
        q, r = qr(columns / np.where(scales > 0, scales, 1))
        u, singular, vt = np.linalg.svd(r, full_matrices=False)
        rank = np.count_nonzero(singular > 1e-13 * singular[0])
        if rank == 0:
            raise BadValueError("the design matrix is zero, so it has no leverage scores")
        basis = multiply(q, u[:, :rank]).reshape(len(core), -1, rank)
        chain = chain.extended(PlainCore(basis) if factor is None else FactoredCore(factor, basis))
        carry = singular[:rank, None] * vt[:rank] * (scales / scales.max())
    return chain


def _probabilities(chain: Chain, indices: Indices) -> Floats:
    if indices.size == 0:
        return np.ones(indices.shape[1])
    _, norms, row_of = engine.chain_rows(chain.stored(), indices)
    return (norms**2 / chain.rank)[row_of]
