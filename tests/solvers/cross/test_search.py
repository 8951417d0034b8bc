import numpy as np
import pytest

from function_cases import bump
from tensor_cases import true_fit
from ttals import FunctionTensor, TensorTrain, decompose


def products(*terms):
    """Each term has a vector for each mode."""
    return sum(TensorTrain(np.reshape(vector, (1, -1, 1)) for vector in term) for term in terms)


def box(start):
    return [1.0 * (np.abs(np.arange(30) - start - 5) < 5)] * 6


EYE = np.eye(2)
TRAINS = {
    "narrow peaks": products(
        *([bump(40, at, 0.05), bump(40, 1 - at, 0.05)] * 3 for at in (0.2, 0.9))
    ),
    "peak on a tail": products(
        [bump(32, 0.3, 0.12)] * 5, [bump(32, at, 0.06) for at in (0.9, 0.1, 0.8, 0.5, 1)]
    ),
    "underflow": products([bump(100, at / 9, 0.03) for at in (1, 8, 3, 7, 2, 6, 4, 8)]),
    "boxes": products(box(0)[:3] + box(19)[:3], box(18)[:3] + box(2)[:3]),
    "GHZ state": products([EYE[0]] * 50, [EYE[1]] * 50),
    "W state": products(*(EYE[row] for row in np.eye(20, dtype=int)[::3])),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", TRAINS)
def test_every_part_is_found(name, seed):
    truth = TRAINS[name]
    result = decompose(FunctionTensor(truth.entries, truth.shape), max_error=1e-6, rng=seed)
    assert result.stop_reason == "max_error"
    assert (result.train - truth).norm() < 1e-6 * truth.norm()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["kink", "spike"])
def test_a_feature_that_uniform_probes_miss_is_found(kind, seed):
    place, x = np.random.default_rng(seed).random(), np.arange(2**20) / 2**20
    if kind == "kink":
        array = np.abs(np.indices((10,) * 6).sum(axis=0) - 4 - 8 * place)
    else:
        array = (np.exp(x) + 1 / (1 + ((x - place) / 2e-5) ** 2)).reshape((2,) * 20)
    result = decompose(of_array(array), max_error=1e-6, rng=seed)
    assert result.train.fit(array) > 1 - 2e-6
    assert result.evaluations < array.size / 10


def of_array(array):
    return FunctionTensor(lambda index: array[tuple(index.T)], array.shape)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("base", "digits", "step"), [(2, 20, 1), (2, 20, -1), (10, 6, 1)])
def test_every_jump_of_a_function_of_digits_is_put_in_its_place(base, digits, step, seed):
    x = np.arange(base**digits) / base**digits
    array = (np.cos(x) + np.sign(np.sin((23 + seed) * x))).reshape((base,) * digits)
    array = array.transpose(range(digits)[::step])
    result = decompose(of_array(array), max_error=1e-6, rng=seed)
    assert true_fit(array, result.train) > 1 - 2e-6
    assert result.evaluations < array.size / 10


def test_the_indicator_of_an_interval_has_its_length():
    places = 0.5 ** np.arange(1, 37)
    inside = FunctionTensor(lambda bits: 1.0 * (np.abs(bits @ places - 0.43) < 0.17), (2,) * 36)
    train = decompose(inside, max_error=1e-8, rng=0).train
    assert train.sum() / 2**36 == pytest.approx(0.34, rel=1e-8)


@pytest.mark.parametrize("slope", [1, 2])
def test_a_thin_ridge_is_followed_from_a_hint_to_its_ends(slope):
    def function(index):
        return 1 + 30.0 * (slope * (index[:, 0] - 7000) + index[:, 1] == 9020) * is_near(index)

    def is_near(index):
        return np.abs(index[:, 0] - 7000) <= 8

    ridge = np.array([[7000 + step, 9020 - slope * step] for step in range(-8, 9)])
    result = decompose(FunctionTensor(function, (20_000,) * 2, ridge[7:9]), max_error=1e-6, rng=0)
    np.testing.assert_allclose(result.train.entries(ridge), 31, rtol=1e-4)


def test_a_ball_is_found_to_its_last_entry():
    array = 1.0 * (np.linalg.norm(np.indices((44,) * 3) - 20.3, axis=0) < 15)
    result = decompose(of_array(array), max_error=1e-6, rng=0)
    assert true_fit(array, result.train) > 1 - 1e-6


@pytest.mark.parametrize("background", [0, 1])
@pytest.mark.parametrize("count", [1, 9])
def test_needles_are_found_from_hints(rng, background, count):
    needles = rng.integers(20, size=(count, 10))

    def function(index):
        return background + (index[:, None] == needles).all(axis=2).sum(axis=1)

    result = decompose(FunctionTensor(function, (20,) * 10, needles), max_error=1e-4, rng=0)
    np.testing.assert_allclose(result.train.entries(needles), background + 1, rtol=1e-3)
    assert result.stop_reason == "max_error"


@pytest.mark.parametrize("options", [{"rank": 2}, {"max_error": 0.1}])
@pytest.mark.parametrize("order", [2, 9])
def test_a_function_that_shows_only_zeros_asks_for_hints(options, order):
    with pytest.warns(UserWarning, match="was zero at all .* hints="):
        result = decompose(FunctionTensor(lambda index: 0 * index[:, 0], (20,) * order), **options)
    assert (result.stop_reason, result.train.norm()) == ("all_zero", 0)


def needle_in(order, size):
    needle = np.arange(order) % size
    return FunctionTensor(lambda index: 1 + 9 * (index == needle).all(1), (size,) * order, [needle])


@pytest.mark.parametrize(("order", "options"), [(12, {"rank": 2}), (3, {"max_error": 0.2})])
def test_a_hint_is_kept_at_a_fixed_rank_and_on_a_small_grid(order, options):
    result = decompose(needle_in(order, 20), rng=0, **options)
    assert result.train[tuple(range(order))] == pytest.approx(10, abs=1e-4)
    assert result.evaluations < 30_000


def test_a_hint_that_float64_cannot_hold_gets_a_warning_and_no_endless_search():
    with pytest.warns(UserWarning, match="not right at the hint"):
        assert decompose(needle_in(30, 30), max_error=1e-6, rng=0).evaluations < 100_000


def test_a_checkpoint_does_not_pass_over_new_hints(tmp_path):
    tensor, options = needle_in(6, 20), {"max_error": 1e-6, "checkpoint": tmp_path / "run"}
    decompose(FunctionTensor(tensor.function, tensor.shape), **options)
    with pytest.raises(ValueError, match=r"other settings \(hints="):
        decompose(tensor, **options)
