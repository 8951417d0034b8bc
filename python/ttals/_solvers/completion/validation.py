"""What held-out entries say about the unknown ones, and when they cannot speak for them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._base.types import Floats, Points
from ..._core.chain import Canonical
from ..._core.linalg import norm
from ..._sources.function.probes import evaluator
from ..goal import ROUNDOFF
from ..settings import CompletionSettings as Settings
from ..solver import Job
from .calibration import Calibration, spread_of
from .gaps import Mask, relative_density
from .holding_out import Split
from .noise import Gaussian
from .state import CompletionState


class Validator:
    def __init__(self, job: Job, mask: Mask, split: Split) -> None:
        self._job, self._mask, self._split = job, mask, split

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
            _draw_spreads(state.draws, train, points),
            np.concatenate([self._split.selection_weights, weights]),
        )
        return replace(
            state,
            validation_fit=validation.fit(train, weights).value,
            validation_error=norm(np.sqrt(weights / weights.sum()) * residuals[selection.count :]),
            calibration=calibration,
        )

    def expected_fit(self, state: CompletionState, train: Canonical) -> float | None:
        """Lower the validation fit if the real gaps are less certain than the held-out entries."""
        if state.calibration is None or state.validation_fit is None or not state.validation_error:
            return state.validation_fit
        errors = state.calibration.standard_errors(_draw_spreads(state.draws, train, self._unknown))
        ratio = Gaussian().scale(errors) / state.validation_error
        return 1 - (1 - state.validation_fit) * max(1, ratio)

    def warnings(self, state: CompletionState, constants: Sequence[Canonical]) -> Iterator[str]:
        """List the doubts about a validation fit, which should beat those of `constants`."""
        validation, fit = self._split.validation, state.validation_fit
        if (share := self._mask.unconnected_share()) > Settings.MOST_UNCOVERED:
            yield (
                f"the known entries cannot determine {share:.0%} of the unknown ones, since they "
                "fall into groups of slices that no known entry connects. Neither validation_fit "
                "nor the standard errors hold between the groups"
            )
        elif (share := self._unvalidated_share(state)) > Settings.MOST_UNCOVERED:
            yield (
                f"about {share:.0%} of the unknown entries lie in gaps that are too large to "
                "imitate with held-out entries. The known entries may not determine them, and "
                "validation_fit and the standard errors hold only for smaller gaps"
            )
        if validation is None or fit is None:
            return
        best = max(validation.fit(it, self._split.validation_weights).value for it in constants)
        if 1 - best + ROUNDOFF < (1 - Settings.CLEAR_GAIN) * (1 - fit):
            yield (
                "the train predicts held-out entries worse than their mean or median does: "
                f"validation_fit is {fit:.4g}, and a constant's is {best:.4g}. "
                "The values may hold no pattern, or have outliers or a long tail; "
                "remove wrong values, leave out very noisy ones, or take logarithms"
            )

    def _unvalidated_share(self, state: CompletionState) -> float:
        """Return the share of the unknown entries that are unlike any held-out one.

        A large gap need not be a box: it may join slices that lie far apart, as the black squares
        of a chessboard do. Then a train of low rank tells the unknown entries from the known.
        """
        training, selection, validation, *_, too_large = self._split
        unknown_share = 1 - self._mask.density
        if validation is None or too_large > Settings.MOST_UNCOVERED or not unknown_share:
            return too_large
        if max(state.useful_ranks, default=1) == 1:  # Any connected entries determine such a train.
            return too_large
        density = relative_density(training, self._job.sweeper, self._job.rng("density"))
        held_out = np.hstack([selection.listed()[0], validation.listed()[0]], dtype=np.int64).T
        far, far_by_chance = (
            float(np.mean(density(points) < Settings.THIN_DENSITY))
            for points in (self._unknown, held_out)
        )
        is_large = far * unknown_share > Settings.LARGEST_GAP
        return far if is_large and far - far_by_chance > Settings.CLEARLY_UNLIKE else too_large

    @cached_property
    def _unknown(self) -> Points:
        return self._mask.unknown_sample(Settings.UNKNOWN_SAMPLE, self._job.rng("unknown"))


def _draw_spreads(draws: Sequence[Canonical], train: Canonical, points: Points) -> Floats:
    values = evaluator(train)(points)
    return spread_of([evaluator(draw)(points) - values for draw in draws])
