import numpy as np
import pytest

from completion_cases import with_random_gaps
from tensor_cases import assert_same_bits, planted
from ttals import complete

CLEAN = planted((40, 20, 4), 2)
CLEAN = 4 + CLEAN / CLEAN.std()
MEASURED = CLEAN + np.random.default_rng(1).normal(0, 0.05, CLEAN.shape)
UNITS = np.array([1e4, 10, 1, 1e-3])
GAPS = with_random_gaps(MEASURED * UNITS, 0.6)


@pytest.mark.parametrize("options", [{}, {"order": [2, 0, 1]}, {"rank": 4, "mode_rank": 5}])
def test_each_variable_is_filled_in_its_own_unit(options):
    result = complete(GAPS, rng=0, **options)
    found, known = result.train.to_dense(), ~np.isnan(GAPS)
    assert np.std(found / UNITS - CLEAN, axis=(0, 1)).max() < 0.05
    error = np.linalg.norm((found - GAPS)[known]) / np.linalg.norm(GAPS[known])
    assert 1 - result.fit == pytest.approx(error)
    typical = np.median(result.standard_errors(), axis=(0, 1)) / UNITS
    np.testing.assert_allclose(typical, 0.055, rtol=0.9)


def test_a_resumed_run_keeps_its_scales_and_its_draws(tmp_path):
    options = {"rng": 0, "sweeps": 60}
    unbroken = complete(GAPS, **options)
    complete(GAPS, checkpoint=tmp_path / "run", callback=lambda it: it.index == 50, **options)
    resumed = complete(GAPS, checkpoint=tmp_path / "run", **options)
    assert_same_bits(resumed.train, unbroken.train)
    np.testing.assert_array_equal(resumed.standard_errors(), unbroken.standard_errors())


def test_units_along_two_modes_are_both_scaled():
    units = UNITS * np.logspace(-2, 2, 20)[:, None]
    found = complete(with_random_gaps(MEASURED * units, 0.6), sweeps=80, rng=0).train.to_dense()
    assert np.std(found / units - CLEAN, axis=0).max() < 0.15
