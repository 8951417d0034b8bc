import pickle

import numpy as np
import pytest

import ttals
from completion_cases import clouds, smooth_field, with_random_gaps
from tensor_cases import planted
from ttals._cli import main

FIELD = smooth_field(1)
GAPS = with_random_gaps(FIELD, 0.6)


def coverage(result, truth, where):
    return np.mean((abs(result.train.to_dense() - truth) < 2 * result.standard_errors())[where])


@pytest.fixture(scope="module")
def result():
    return ttals.complete(GAPS, order=[2, 0, 1], rng=0)


def test_two_of_them_cover_most_errors_in_random_gaps(result):
    assert 0.9 < coverage(result, FIELD, np.isnan(GAPS)) < 0.985


def test_they_are_larger_under_clouds_and_cover_the_errors_there():
    hidden = clouds(FIELD.shape, 1)
    result = ttals.complete(np.where(hidden, np.nan, FIELD), rng=0)
    errors = result.standard_errors()
    assert 0.88 < coverage(result, FIELD, hidden) < 0.99
    assert errors[hidden].mean() > 1.5 * errors[~hidden].mean()


def test_an_empty_slice_is_as_uncertain_as_the_slices_vary():
    array = planted((20, 15, 12), 2, noise=0.05)
    x = with_random_gaps(array, 0.5)
    x[:, [3, 9]] = np.nan
    with pytest.warns(UserWarning, match="no known entry"):
        result = ttals.complete(x, rng=0)
    assert coverage(result, array, np.s_[:, [3, 9]]) > 0.8


def test_indices_pick_from_the_whole_array_and_a_pickle_keeps_them(result):
    indices = np.array([[0, 1, 2], [19, 13, 5], [3, 0, 0]])
    found = pickle.loads(pickle.dumps(result)).standard_errors(indices)
    np.testing.assert_allclose(found, result.standard_errors()[tuple(indices.T)])
    with pytest.raises(IndexError):
        result.standard_errors([[20, 0, 0]])


def test_a_result_without_held_out_entries_has_none():
    for result in ttals.decompose(FIELD, 2), ttals.complete(GAPS, max_error=0.5):
        with pytest.raises(ValueError, match="only complete gives standard errors"):
            result.standard_errors()


def test_the_command_writes_them(tmp_path, capsys):
    np.save(source := tmp_path / "x.npy", GAPS)
    command = ["complete", str(source), "--seed", "0", "--sweeps", "30", "--standard-errors"]
    assert main([*command, str(tmp_path / "errors.npy"), "--ordered", "0,1"]) == 0
    expected = ttals.complete(GAPS, ordered=[0, 1], sweeps=30, rng=0).standard_errors()
    np.testing.assert_allclose(np.load(tmp_path / "errors.npy"), expected)
    assert main([*command, str(source)]) == 2
    assert main([*command, str(tmp_path / "other.npy"), "--max-error", "0.1"]) == 2
    assert "needs held-out entries" in capsys.readouterr().err
