"""Programs written against a release keep working, and what it stored still opens."""

import inspect
import json
import pickle
import pickletools
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray

import ttals
from released import cases
from tensor_cases import assert_same_bits

RELEASES = "0.1.0", "0.2.0", "0.3.0"
every_release = pytest.mark.parametrize("release", RELEASES)
pytestmark = pytest.mark.filterwarnings(
    "ignore:interpolation had stopped gaining", "ignore:samples=500"
)


def recorded(release, name):
    return json.loads((cases.HERE / release / f"{name}.json").read_text())


def assert_ends_as(result, name, expected):
    found = cases.summary(result)
    expected = {key: value for key, value in expected.items() if key in found}
    if name.startswith("completion"):  # whose draws magnify any difference in roundoff
        assert result.stop_reason == expected["stop_reason"]
        assert result.fit == pytest.approx(expected["fit"], abs=0.02)
        assert result.validation_fit == pytest.approx(expected["validation_fit"], abs=0.02)
    else:
        if result.method == "cross":  # which now checks its saved pivots, and searches for jumps
            assert 0.99 < result.evaluations / expected["evaluations"] < 1.15
            found["evaluations"] = expected["evaluations"]
        assert found == found | expected | {"fit": pytest.approx(expected["fit"], abs=1e-9)}


@pytest.mark.parametrize(
    ("release", "name"),
    [(each, name) for each in RELEASES for name in recorded(each, "results")],
)
def test_a_paused_run_ends_as_it_would_have_in_its_release(tmp_path, release, name):
    expected, seen = recorded(release, "results")[name], []
    path = shutil.copy(cases.HERE / release / f"{name}.npz", tmp_path)
    result = cases.run(name, checkpoint=path, callback=seen.append)
    assert seen[0].index == expected.get("paused_after", cases.PAUSE_AFTER) + 1
    if (release, name) == ("0.1.0", "sparse_growing_sampled"):  # which went on past its target
        assert (result.stop_reason, len(result.history)) == ("max_error", expected["sweeps"] - 2)
        assert 0.58 <= result.train.fit(cases.sparse()) < expected["fit"] + 1e-3
    else:
        assert_ends_as(result, name, expected)


@pytest.mark.parametrize(("name", "expected"), recorded("0.2.0", "unbroken").items())
def test_a_seeded_run_ends_as_it_did_in_release_0_2(name, expected):
    result = cases.run(name)
    if name == "indexed":  # whose start now reads a file this small in full
        assert (result.method, result.fit >= expected["fit"]) == ("sampled", True)
    elif name == "indexed_growing":  # which now gets exact sweeps, and needs lower ranks
        assert (result.stop_reason, result.train.fit(cases.indexed()) >= 0.5) == ("max_error", True)
        assert sum(result.train.ranks) <= sum(expected["ranks"])
    else:
        assert_ends_as(result, name, expected)


def assert_same_labels(found, wanted):
    assert found.names == wanted.names == ("day", "city")
    np.testing.assert_equal(found.labels, wanted.labels)
    np.testing.assert_allclose(found.to_dense(), [[0, 0, 2], [4, 1.5, 0]], atol=1e-6)


@pytest.mark.parametrize("release", RELEASES[1:])
def test_stored_trains_open_whole(release):
    folder = cases.HERE / release
    assert_same_bits(ttals.load(folder / "train.npz"), cases.small_train())
    for name in "labelled_train", "labelled_train_float32":
        assert_same_labels(ttals.load(folder / f"{name}.npz"), cases.labelled_sparse())


@pytest.mark.parametrize("name", ["tensor", "indexed_tensor"])
@pytest.mark.parametrize("release", RELEASES[1:])
def test_stored_tensors_open_whole(release, name):
    found = ttals.read(cases.HERE / release / f"{name}.npz")
    np.testing.assert_array_equal(found.to_dense(), cases.small_sparse().to_dense())
    labelled = ttals.read(cases.HERE / release / f"labelled_{name}.npz")
    assert_same_labels(labelled, cases.labelled_sparse())


def assert_whole(train, matrix):
    assert (train.order, train.mode_ranks, train.names) == ((1, 0), (None, 2), ("a", "b"))
    np.testing.assert_array_equal(train.to_dense(), cases.full_train().to_dense())
    np.testing.assert_equal(matrix.cores, cases.matrix().cores)


def test_the_files_that_are_new_in_0_3_open_whole():
    folder = cases.HERE / "0.3.0"
    assert_whole(ttals.load(folder / "full_train.npz"), ttals.load(folder / "matrix.npz"))
    sea = ttals.load(folder / "sea_train.npz").to_xarray()
    xarray.testing.assert_identical(sea.round(3), cases.sea())
    found = ttals.read(folder / "complex_indexed.npz")
    np.testing.assert_array_equal(found.to_dense(), 1j * cases.small_sparse().to_dense())


@pytest.mark.parametrize("release", [*RELEASES, None])
def test_pickles_load_whole(release):
    wanted = cases.public_objects()
    data = pickle.dumps(wanted)
    found = pickle.loads(
        (cases.HERE / release / "objects.pickle").read_bytes() if release else data
    )
    assert_same_bits(found["train"], wanted["train"])
    for core, computed in zip(found["train"].cores, cases.computed_train().cores, strict=True):
        np.testing.assert_allclose(core, computed, atol=1e-11)
    np.testing.assert_array_equal(found["sparse"].to_dense(), wanted["sparse"].to_dense())
    assert found["function"].function([[1, 2, 3]]) == pytest.approx(wanted["train"][1, 2, 3])
    np.testing.assert_equal(found["sampler"].draw(9, rng=0), wanted["sampler"].draw(9, rng=0))
    assert repr(found["result"]) == repr(wanted["result"])
    assert found["result"].history[0].seconds == 0.5
    assert (found["call"].func, found["call"].keywords) == (ttals.decompose, {"rank": 2})
    assert found["functions"] == wanted["functions"]
    if release != "0.1.0":
        assert (found["complete"], found["hinted"].hints.tolist()) == (ttals.complete, [[1, 2, 3]])
        assert repr(found["estimate"]) == repr(wanted["estimate"])
        for name in "labelled_train", "labelled_sparse":
            assert_same_labels(found[name], wanted[name])
    if release not in ("0.1.0", "0.2.0"):
        assert_whole(found["full_train"], found["matrix"])


def test_a_released_pickle_loads_before_ttals_is_imported(tmp_path):
    (tmp_path / "call").write_bytes(b"cttals._solve.decompose\ndecompose\n.")
    program = "import pickle; print(pickle.load(open('call', 'rb')).__name__)"
    output = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert output == "decompose\n"


def test_new_pickles_name_no_private_module():
    words = [str(word) for _, word, _ in pickletools.genops(pickle.dumps(cases.public_objects()))]
    assert [word for word in words if word.startswith("ttals._")] == []


class Subclass(ttals.TensorTrain):
    pass


def test_a_subclass_is_pickled_as_itself():
    assert Subclass(cases.small_train()).__reduce__()[0] is Subclass


@pytest.mark.parametrize("name", ttals.__all__)
def test_the_source_of_a_public_name_can_be_shown(name):
    source = inspect.getsource(getattr(ttals, name))
    assert ("def frostt" if name == "datasets" else f" {name}") in source


@every_release
def test_released_names_keep_their_arguments(release):
    """Positional ones keep their places, and new ones have defaults."""
    today = cases.public_names()
    for name, released in recorded(release, "names").items():
        assert name in today
        if released is None or name.endswith(("__reduce__", "__new__")):
            continue
        positional = [each for each in released if each[1].startswith("POSITIONAL")]
        assert today[name][: len(positional)] == positional, name
        assert [each for each in released if each not in today[name]] == [], name
        added = [each for each in today[name] if each not in released]
        assert all(default != repr(inspect.Parameter.empty) for *_, default in added), name


@every_release
def test_released_flags_keep_their_choices(release):
    today = cases.command_flags()
    for command, flags in recorded(release, "flags").items():
        for flag, choices in flags.items():
            assert set(choices) <= set(today[command][flag]), (command, flag)
