"""A core update from known entries alone: each slice is drawn from its posterior.

The design matrix of known entries is not orthonormal, so each slice has a problem of its own, often
with too few entries. It borrows from the other slices through a prior. See priors.py.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..._base.scalars import is_complex, value_type
from ..._base.types import Floats, Shape, Values
from ..._core.chain import Chain, mode_between
from ..._core.core import Core, PlainCore
from ..._core.matrix_normal import MatrixNormal
from ..._sources.protocols import Observed, Penalty
from ..settings import CompletionSettings as Settings
from .priors import Autoregression


@dataclass
class GibbsUpdate:
    entries: Observed
    noise: float  # The standard deviation of an entry whose scale is 1.
    strength: float  # The fitted variances are divided by it.
    rng: Generator | None  # With None, the update takes the posterior's mean and draws nothing.
    ordered: Collection[int] = ()
    entry_scales: Floats | None = None

    def __call__(self, behind: Chain, ahead: Chain, current: Core) -> Core:
        unit = self._unit(behind, ahead)
        solve = self._ordered if mode_between(behind, ahead) in self.ordered else self._unordered
        slices = current.of_type(value_type(self.entries, behind, ahead)).array()
        return PlainCore(unit * solve(behind, ahead, slices / unit))

    def fill_empty_slices(self, behind: Chain, ahead: Chain, current: Core) -> Core:
        """Set the slices without entries to their expectations, which draws only approach."""
        mode, unit = mode_between(behind, ahead), self._unit(behind, ahead)
        is_known, slices = self.entries.has_entries(mode), current.array() / unit
        if is_known.all():
            return current
        if mode in self.ordered:
            prior = MatrixNormal.fit(slices[is_known], self._least_variance(mode))
            model = Autoregression.fit(series := prior.components(slices), is_known)
            zeros = np.zeros((len(series) + 2 * model.order, *series.shape[1:]))
            expected = model.filled(series, is_known, zeros)[model.order : -model.order]
            slices[~is_known] = prior.slices(expected[~is_known])
        else:
            slices[~is_known] = slices[is_known].mean(axis=0)
        return PlainCore(unit * slices)

    def _unordered(self, behind: Chain, ahead: Chain, slices: Values) -> Values:
        least = self._least_variance(mode_between(behind, ahead))
        prior = MatrixNormal.fit(slices, least)
        precisions = self.strength / (prior.variances + least)
        return self._solve(behind, ahead, prior, precisions, prior.mean[None], slices, slice(None))

    def _ordered(self, behind: Chain, ahead: Chain, slices: Values) -> Values:
        """Draw the empty slices together, and then each set of slices that no lag connects."""
        mode = mode_between(behind, ahead)
        is_known, least = self.entries.has_entries(mode), self._least_variance(mode)
        prior = MatrixNormal.fit(slices[is_known], least)
        model = Autoregression.fit(series := prior.components(slices), is_known)
        variances = (prior.variances * model.unexplained + least) / self.strength
        normals = self._normals((len(series) + 2 * model.order, *series.shape[1:]), slices.dtype)
        padded = model.filled(series, is_known, np.sqrt(variances) * normals)
        slices[~is_known] = prior.slices(padded[model.order : -model.order][~is_known])
        precisions, means = model.band(0) / variances, np.zeros_like(slices)
        for first in range(min(len(slices), step := model.order + 1)):
            which = slice(first, None, step)
            places = model.order + np.arange(len(slices))[which]
            means[which] = prior.slices(model.expected(padded, places))
            slices[which] = self._solve(behind, ahead, prior, precisions, means, slices, which)
            padded[places] = prior.components(slices[which])
        return slices

    def _solve(
        self,
        behind: Chain,
        ahead: Chain,
        prior: MatrixNormal,
        precisions: Floats,
        means: Values,
        slices: Values,
        which: slice,
    ) -> Values:
        noise, normals = self.noise, np.zeros_like(slices)
        normals[which] = noise * self._normals(normals[which].shape, slices.dtype)
        penalty = Penalty(prior.down, prior.across, precisions, noise * means, noise * slices)
        solved = self.entries.solve_slices(
            behind, ahead, penalty, normals, self.entry_scales, which
        )
        return solved / noise

    def _unit(self, behind: Chain, ahead: Chain) -> float:
        """In this unit the noise is 1, for interfaces that are scaled to a mean square of 1."""
        sizes = (core.shape[0] for core in (*behind.cores, *ahead.cores))
        return self.noise * math.prod(map(math.sqrt, sizes))

    def _least_variance(self, mode: int) -> float:
        at_strength_one, most = Settings.LEAST_VARIANCE
        share = min(at_strength_one * self.strength**2, most)
        return self.strength * share * self.entries.shape[mode] / self.entries.count

    def _normals(self, shape: Shape, dtype: np.dtype) -> Values:
        """Draw Gaussian values of variance 1, which a complex one shares between its parts."""
        if self.rng is None:
            return np.zeros(shape)
        if is_complex(dtype):
            return self.rng.standard_normal((*shape, 2)) @ np.array([1, 1j]) / math.sqrt(2)
        return self.rng.standard_normal(shape)
