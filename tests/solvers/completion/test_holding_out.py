import numpy as np
import pytest
import xarray

from completion_cases import clouds, optimism, rms, smooth_field, with_random_gaps
from tensor_cases import planted
from ttals import complete
from ttals._solvers.completion import holding_out
from ttals._solvers.completion.holding_out import Split
from ttals._solvers.completion.phases import Completion
from ttals._solvers.completion.state import Phase

ARRAY = planted((25, 20, 30), [2, 5], noise=0.2)
GAPS = np.where(np.random.default_rng(0).random(ARRAY.shape) < 0.4, ARRAY, np.nan)


@pytest.mark.filterwarnings("ignore:the train predicts")
def test_validation_fit_is_measured_on_entries_that_chose_nothing(monkeypatch):
    """Changing their signs must ruin it, and change no sweep before all the entries are used."""
    splits, trains, step = [], [], Completion.step

    def recording_split(*parts):
        splits.append(Split(*parts))
        return splits[-1]

    def recording_step(self, state, rng):
        trains.append(state.draw.centre.tobytes() if state.phase is not Phase.FINAL else None)
        return step(self, state, rng)

    monkeypatch.setattr(holding_out, "Split", recording_split)
    monkeypatch.setattr(Completion, "step", recording_step)
    plain = complete(GAPS, rng=0)
    choosing, trains[:] = list(filter(None, trains)), []
    places = [set(map(tuple, part.entries.listed()[0].T.tolist())) for part in splits[0][:3]]
    assert sum(map(len, places)) == len(set.union(*places)) == np.isfinite(GAPS).sum()

    changed = GAPS.copy()
    changed[tuple(splits[0].validation.entries.listed()[0])] *= -1
    ruined = complete(changed, rng=0)
    assert list(filter(None, trains)) == choosing
    assert len(choosing) > 20
    assert plain.validation_fit == pytest.approx(0.8, abs=0.1)
    assert ruined.validation_fit < -0.85


def test_validation_fit_holds_under_clouds():
    truth = smooth_field(0, (30, 16, 16))
    x = np.where(clouds(truth.shape, 0), np.nan, truth)
    assert 0.4 < optimism(complete(x, sweeps=80, rng=0), x, truth) < 2


def test_land_is_no_gap_to_imitate_or_to_warn_of():
    truth = smooth_field(0)
    x = with_random_gaps(truth, 0.6)
    x[:, :7, :9] = x[:, 0] = np.nan
    with pytest.warns(UserWarning, match="y has no known entry") as caught:
        result = complete(
            xarray.DataArray(x, dims=["time", "y", "x"]), order=[2, 0, 1], sweeps=80, rng=0
        )
    found = result.train.to_xarray().values
    at_sea = rms((found - truth)[np.isnan(x) & ~np.isnan(found)]) / rms(x[~np.isnan(x)])
    assert (len(caught), 1 - result.validation_fit) == (1, pytest.approx(at_sea, rel=0.3))
