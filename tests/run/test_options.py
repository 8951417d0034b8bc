import numpy as np
import pytest

from train_cases import random_train
from ttals import SparseTensor, decompose


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"rank": None}, ValueError, "give a rank, or a max_error"),
        ({"method": "als"}, ValueError, "method must be one of 'auto', 'sampled'"),
        ({"init": "zeros"}, ValueError, "init must be one of .* or a TensorTrain"),
        ({"init": [np.ones((1, 5, 1))]}, TypeError, "or a TensorTrain, not list"),
        ({"init": random_train((5, 6), 3)}, ValueError, r"init has the shape \(5, 6\)"),
        ({"init": random_train((5, 6, 7), 2)}, ValueError, "init has the ranks"),
        ({"method": "svd", "init": "random"}, ValueError, "has no start"),
        ({"method": "sampled", "samples": 8}, ValueError, "samples must be at least 9"),
        ({"samples": 10**15}, MemoryError, "samples would need"),
        ({"samples": 1e4}, TypeError, "samples must be an integer"),
        ({"sweeps": 0}, ValueError, "sweeps must be at least 1"),
        ({"tol": np.nan}, ValueError, "tol must be finite"),
        ({"fit_every": -1}, ValueError, "fit_every must be at least 0"),
        ({"max_error": 5}, ValueError, "between 0 and 1"),
        ({"max_error": "1%"}, TypeError, "max_error must be a number"),
        ({"rng": -1}, ValueError, "rng must be"),
        ({"rng": "seed"}, TypeError, "rng must be"),
        ({"callback": 3}, TypeError, "callback must be callable"),
    ],
)
def test_a_bad_argument_names_its_cause(options, kind, message):
    with pytest.raises(kind, match=message):
        decompose(np.ones((5, 6, 7)), **{"rank": 3} | options)


@pytest.mark.parametrize("options", [{"rank": 1000}, {"max_error": 0.1}])
def test_cores_that_cannot_fit_in_memory_are_refused_with_their_size(options):
    tensor = SparseTensor(np.zeros((999, 1), int), [1.0], (2**31 - 1,) * 999)
    with pytest.raises(MemoryError, match=r"would need [\d.]+ [TPE]B"):
        decompose(tensor, **options)
