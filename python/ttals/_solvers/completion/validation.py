"""What held-out entries say about the unknown ones, and when they cannot speak for them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..._base.types import Floats, Points
from ..._core.chain import Canonical
from ..._core.linalg import norm
from ..._sources.function.probes import evaluator
from ..._sources.protocols import Observed
from ..goal import ROUNDOFF
from ..settings import CompletionSettings as Settings
from .calibration import Calibration, spread_of
from .gaps import Mask
from .holding_out import Split
from .noise import Gaussian
from .state import CompletionState


class Validator:
    def __init__(self, entries: Observed, split: Split) -> None:
        self._entries, self._split = entries, split

    def measure(self, state: CompletionState, train: Canonical) -> CompletionState:
        """Record how a stage's train, and its draws, do on entries that they have not seen."""
        selection, validation = self._split.selection, self._split.validation
        if validation is None:
            return state
        points = np.vstack([part.listed()[0].T for part in (selection, validation)], dtype=np.int64)
        residuals = np.concatenate([part.residuals(train) for part in (selection, validation)])
        weights = self._split.validation_weights
        calibration = Calibration.fit(
            residuals,
            _spreads(state.draws, train, points),
            np.concatenate([self._split.selection_weights, weights]),
        )
        return replace(
            state,
            validation_fit=validation.fit(train, weights).value,
            validation_error=norm(np.sqrt(weights / weights.sum()) * residuals[selection.count :]),
            calibration=calibration,
        )

    def expected_fit(
        self, state: CompletionState, train: Canonical, rng: Generator
    ) -> float | None:
        """Lower the validation fit if the real gaps are less certain than the held-out entries."""
        if state.calibration is None or state.validation_fit is None or not state.validation_error:
            return state.validation_fit
        points = self._mask.unknown_sample(Settings.UNKNOWN_SAMPLE, rng)
        errors = state.calibration.standard_errors(_spreads(state.draws, train, points))
        ratio = Gaussian().scale(errors) / state.validation_error
        return 1 - (1 - state.validation_fit) * max(1, ratio)

    def warnings(self, fit: float | None, mean: Canonical) -> Iterator[str]:
        """List the doubts about a validation fit. `mean` is the train of the entries' mean."""
        validation = self._split.validation
        if validation is None or fit is None:
            return
        if (share := self._mask.unconnected_share()) > Settings.MOST_UNCOVERED:
            yield (
                f"the known entries cannot determine {share:.0%} of the unknown ones, since they "
                "fall into groups of slices that no known entry connects. Neither validation_fit "
                "nor the standard errors hold between the groups"
            )
        elif (share := self._split.uncopied_share) > Settings.MOST_UNCOVERED:
            yield (
                f"about {share:.0%} of the unknown entries lie in gaps that are too large to "
                "imitate with held-out entries. The known entries may not determine them, and "
                "validation_fit and the standard errors hold only for smaller gaps"
            )
        of_mean = validation.fit(mean, self._split.validation_weights).value
        if 1 - of_mean + ROUNDOFF < (1 - Settings.CLEAR_GAIN) * (1 - fit):
            yield (
                "the train predicts held-out entries worse than their mean does: "
                f"validation_fit is {fit:.4g}, and the mean's is {of_mean:.4g}. "
                "The values may hold no pattern, or have outliers or a long tail; "
                "remove wrong values, or take logarithms"
            )

    @cached_property
    def _mask(self) -> Mask:
        return Mask(self._entries.listed()[0], self._entries.shape)


def _spreads(draws: Sequence[Canonical], train: Canonical, points: Points) -> Floats:
    values = evaluator(train)(points)
    return spread_of([evaluator(draw)(points) - values for draw in draws])
