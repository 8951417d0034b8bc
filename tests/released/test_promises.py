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

import ttals
from released import cases
from tensor_cases import assert_same_bits

RELEASE = cases.HERE / "0.1.0"


def recorded(name):
    return json.loads((RELEASE / f"{name}.json").read_text())


@pytest.mark.parametrize(("name", "expected"), recorded("results").items())
def test_a_paused_run_ends_as_it_would_have_in_its_release(tmp_path, name, expected):
    path, seen = shutil.copy(RELEASE / f"{name}.npz", tmp_path), []
    result = cases.run(name, checkpoint=path, callback=seen.append)
    assert seen[0].index == cases.PAUSE_AFTER + 1
    if name == "sparse_growing_sampled":  # which then went on for a stage past its target
        assert (result.stop_reason, len(result.history)) == ("max_error", expected["sweeps"] - 2)
        assert 0.58 <= result.train.fit(cases.sparse()) < expected["fit"] + 1e-3
    else:
        assert cases.summary(result) == expected | {"fit": pytest.approx(expected["fit"], abs=1e-9)}


@pytest.mark.parametrize("stored", [True, False], ids=["released", "new"])
def test_pickles_load_whole(stored):
    wanted = cases.public_objects()
    data = (RELEASE / "objects.pickle").read_bytes() if stored else pickle.dumps(wanted)
    found = pickle.loads(data)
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


def test_released_names_keep_their_arguments():
    """Positional ones keep their places, and new ones have defaults."""
    today = cases.public_names()
    for name, released in recorded("names").items():
        assert name in today
        if released is None or name.endswith(("__reduce__", "__new__")):
            continue
        positional = [each for each in released if each[1].startswith("POSITIONAL")]
        assert today[name][: len(positional)] == positional, name
        assert [each for each in released if each not in today[name]] == [], name
        added = [each for each in today[name] if each not in released]
        assert all(default != repr(inspect.Parameter.empty) for *_, default in added), name


def test_released_flags_keep_their_choices():
    today = cases.command_flags()
    for command, flags in recorded("flags").items():
        for flag, choices in flags.items():
            assert set(choices) <= set(today[command][flag]), (command, flag)
