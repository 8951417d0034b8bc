"""Estimated fits, against the true ones."""

import numpy as np
import pytest

from function_cases import Recorded, reciprocal
from tensor_cases import as_sparse, hilbert, holey, planted, topic_counts, true_fit
from ttals import FunctionTensor, SparseTensor, decompose
from ttals._core.engine import engine
from ttals._core.gauge import canonical_form
from ttals._sources.fits import ProbedFit
from ttals._sources.function.probes import Probes
from ttals._sources.sparse.entry_sample import Chances

CASES = {
    "counts": lambda: topic_counts((90, 80, 70), 100_000),
    "signed": lambda: as_sparse(planted((40, 40, 40), 3, noise=0.7)),
    "close": lambda: as_sparse(planted((40, 40, 40), 3, noise=0.01)),
    "spiky": lambda: as_sparse(holey((60, 60, 60), 0.2) ** 5),
    "noise": lambda: SparseTensor(
        np.random.default_rng(0).integers(2000, size=(3, 40_000)), np.ones(40_000)
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_three_standard_errors_cover_the_true_fit_and_not_much_more(rng, case):
    tensor = CASES[case]()
    result = decompose(tensor, 3, method="exact", sweeps=5, rng=0)
    train, store = canonical_form(result.train.cores), tensor._source
    chances, misses = Chances.for_count(2000, store.magnitudes, 0.25), []
    for seed in range(200):
        probes = store.sample(chances, seed)
        meter = ProbedFit(
            probes, engine.Entries(probes.coords, probes.values, tensor.shape), tensor.norm()
        )
        fit = meter.final(train, meter(train), rng)
        misses.append(abs(fit.value - result.fit) / fit.standard_error)
    assert np.mean(np.array(misses) < 3) >= 0.97
    assert np.mean(misses) > 0.2


def test_a_functions_standard_error_matches_the_spread_of_its_estimates():
    array = hilbert(12, 12, 12, 12)
    tensor = FunctionTensor(lambda index: array[tuple(index.T)], array.shape)
    results = [decompose(tensor, 2, method="sampled", sweeps=1, rng=seed) for seed in range(40)]
    misses = [(each.fit - true_fit(array, each.train)) / each.fit_error for each in results]
    assert 0.6 < np.std(misses) < 1.7


@pytest.mark.filterwarnings("ignore:max_error")
@pytest.mark.parametrize(
    "options",
    [
        {"rank": 2, "method": "sampled", "sweeps": 3},
        {"max_error": 1e-9, "method": "sampled", "sweeps": 3},
        {"max_error": 1e-9, "sweeps": 2},
        {"max_error": 1e-9, "callback": lambda sweep: sweep.index == 1},
    ],
)
def test_a_functions_final_fit_is_from_probes_that_nothing_has_used(options):
    """The function doubles on its last batch, which no earlier estimate can show."""
    first = Recorded(reciprocal, (12,) * 9)
    honest = decompose(first.tensor, rng=0, **options)
    *earlier, last = (set(map(bytes, batch)) for batch in first.batches)
    assert len(last - set().union(*earlier)) > 1000

    def doubling(index):
        return reciprocal(index) * (1 + (len(second.batches) >= len(first.batches)))

    second = Recorded(doubling, (12,) * 9)
    assert honest.fit > 0.95
    assert decompose(second.tensor, rng=0, **options).fit == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (reciprocal, {"max_error": 1e-6}),
        (reciprocal, {"rank": 3}),
        (
            lambda index: (
                reciprocal(index) + 1e-3 * np.sin(1e4 * np.sqrt(index @ np.sqrt(np.arange(2, 11))))
            ),
            {"rank": 3},
        ),
    ],
    ids=["target", "rank", "averaged"],
)
def test_so_is_that_of_a_cross_that_ends_by_itself(monkeypatch, function, options):
    """Its probes are the last that are drawn, and the function has seen nearly none of them."""
    case, drawn, draw = Recorded(function, (12,) * 9), [], Probes.draw

    def recording(*arguments):
        before = case.count
        drawn.append((draw(*arguments), case.count - before))
        return drawn[-1][0]

    monkeypatch.setattr(Probes, "draw", recording)
    result = decompose(case.tensor, rng=0, **options)
    probes, new = drawn[-1]
    fit = probes.fit(canonical_form(result.train.cores))
    assert len(probes.values) == 1024 < 1.01 * new
    assert result.fit_error == pytest.approx(fit.standard_error, rel=1e-6)
    assert result.fit <= fit.value + 1e-12
