import errno
import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import ttals
from tensor_cases import as_sparse, assert_same_bits, hilbert, holey, planted
from ttals import FunctionTensor, decompose
from ttals._run import checkpoint as checkpoint_module
from ttals._run.costs import SparseCosts
from ttals._run.options import Options
from ttals._solvers.als.growth import GrowingAls
from ttals._solvers.als.sweeps import Als
from ttals._solvers.solver import State, saved_as

ARRAY = planted((66, 64, 64), 6, noise=0.3) * (holey((66, 64, 64), 0.5) != 0)
SAMPLED = {"rank": 3, "method": "sampled", "samples": 300, "sweeps": 7, "tol": 0, "rng": 1}

KILLED = """
import os, sys, ttals
def kill(sweep):
    if sweep.index == 3:
        os.kill(os.getpid(), 9)  # On Windows any signal kills, and is the exit status.
ttals.decompose(ttals.read(sys.argv[1]), checkpoint=sys.argv[2], callback=kill, **{options})
"""


def reciprocal(indices):
    return 1 / (1 + indices.sum(axis=1))


def assert_same_run(first, second):
    assert_same_bits(first.train, second.train)
    assert (first.fit, first.stop_reason) == (second.fit, second.stop_reason)
    assert [sweep.fit for sweep in first.history] == [sweep.fit for sweep in second.history]


def test_a_killed_run_resumes_to_the_same_bits(tmp_path):
    data, path = tmp_path / "x.npz", tmp_path / "run.ckpt"
    ttals.write(data, tensor := as_sparse(ARRAY))
    killed = subprocess.run([sys.executable, "-c", KILLED.format(options=SAMPLED), data, path])
    assert abs(killed.returncode) == 9
    seen = []
    resumed = decompose(tensor, checkpoint=path, callback=seen.append, **SAMPLED)
    assert 1 <= seen[0].index <= 4
    assert_same_run(resumed, decompose(tensor, **SAMPLED))


@pytest.mark.parametrize(
    ("tensor", "options"),
    [
        (ARRAY, SAMPLED | {"fit_every": 2}),
        (ARRAY, {"rank": 3, "method": "exact", "rng": 1}),
        (as_sparse(ARRAY), {"rank": 3, "method": "sampled", "rng": 1}),
        (as_sparse(ARRAY), {"max_error": 0.72, "rng": 1}),
        (FunctionTensor(reciprocal, (9,) * 5), {"max_error": 1e-4, "rng": 1}),
    ],
    ids=["sampled", "exact", "damped", "growing", "function"],
)
def test_a_run_stopped_after_every_sweep_ends_as_an_unbroken_one(tmp_path, tensor, options):
    unbroken = decompose(tensor, **options)
    assert len(unbroken.history) > 2
    for _ in unbroken.history:
        decompose(tensor, checkpoint=tmp_path / "run", callback=lambda _: True, **options)
    assert_same_run(
        decompose(tensor, checkpoint=tmp_path / "run", callback=pytest.fail, **options), unbroken
    )


@pytest.mark.filterwarnings("ignore:samples=300 was ignored")
@pytest.mark.parametrize("stop_after", [0, 2])
@pytest.mark.parametrize(("before", "after"), [(True, False), (False, True)])
def test_a_run_keeps_what_auto_chose_though_the_costs_change(
    tmp_path, monkeypatch, stop_after, before, after
):
    run = partial(decompose, as_sparse(ARRAY), 3, samples=300, sweeps=4, tol=0, fit_every=1, rng=1)
    monkeypatch.setattr(SparseCosts, "sampled_sweep", lambda *_: -1e15 if before else 1e15)
    unbroken = run()
    run(checkpoint=tmp_path / "run", callback=lambda sweep: sweep.index == stop_after)
    monkeypatch.setattr(SparseCosts, "sampled_sweep", lambda *_: -1e15 if after else 1e15)
    resumed = run(checkpoint=tmp_path / "run")
    assert resumed.method == unbroken.method != run().method
    assert_same_run(resumed, unbroken)


def test_the_record_is_strict_json_before_any_fit(tmp_path):
    options = SAMPLED | {"fit_every": 0, "checkpoint": tmp_path / "run"}
    decompose(ARRAY, callback=lambda _: True, **options)
    with np.load(tmp_path / "run") as members:
        record = json.loads(members["record"].item(), parse_constant=pytest.fail)
    assert [fit for _, _, fit in record["state"]["history"]] == [None]
    assert_same_run(decompose(ARRAY, **options), decompose(ARRAY, fit_every=0, **SAMPLED))


def test_without_an_rng_the_checkpoints_seed_is_taken_up(tmp_path):
    decompose(ARRAY, checkpoint=tmp_path / "run", callback=lambda _: True, **SAMPLED)
    resumed = decompose(ARRAY, checkpoint=tmp_path / "run", **SAMPLED | {"rng": None})
    assert_same_run(resumed, decompose(ARRAY, **SAMPLED))


def test_slow_saves_are_made_rarely(tmp_path, monkeypatch):
    clock, saves = [0.0], []

    def save_for_a_second(*_):
        saves.append(clock[0])
        clock[0] += 1

    def sweep_for_ten_seconds(_):
        clock[0] += 10

    monkeypatch.setattr(checkpoint_module, "save_arrays", save_for_a_second)
    monkeypatch.setattr(checkpoint_module.time, "perf_counter", lambda: clock[0])
    decompose(ARRAY, checkpoint=tmp_path / "run", callback=sweep_for_ten_seconds, **SAMPLED)
    assert saves == [0, 31, 62]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rank": 4}, r"other settings \(ranks=\[1, 3, 3, 1\], not \[1, 4, 4, 1\]\)"),
        ({"samples": 301}, "samples=300, not 301"),
        ({"rng": 2}, "another rng"),
        ({"tensor": ARRAY[:-1]}, "of another tensor"),
        ({"tensor": ARRAY[:, ::-1]}, "of another tensor"),
        ({"tensor": ARRAY + 1e-3 * (hilbert(*ARRAY.shape) == 1)}, "of another tensor"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(tmp_path, change, message):
    path = tmp_path / "run"
    decompose(ARRAY, checkpoint=path, callback=lambda _: True, **SAMPLED)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        decompose(**{"tensor": ARRAY, "checkpoint": path} | SAMPLED | change)
    assert path.read_bytes() == before


def test_a_file_that_is_no_checkpoint_is_not_overwritten(tmp_path):
    (path := tmp_path / "notes.txt").write_text("precious")
    with pytest.raises(ValueError, match=r"not a ttals\.checkpoint file"):
        decompose(ARRAY, 2, checkpoint=path)
    assert path.read_text() == "precious"


def test_an_unwritable_path_is_refused_before_any_sweep(tmp_path):
    with pytest.raises(OSError, match="cannot write"):
        decompose(ARRAY, 2, checkpoint=tmp_path / "missing" / "run", callback=pytest.fail)


def test_a_full_disk_costs_neither_the_run_nor_the_old_checkpoint(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    decompose(ARRAY, checkpoint=(path := tmp_path / "run"), callback=lambda _: True, **SAMPLED)
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.warns(UserWarning, match="not updated.*No space left"):
        result = decompose(ARRAY, checkpoint=path, **SAMPLED)
    assert_same_run(result, decompose(ARRAY, **SAMPLED))
    assert path.read_bytes() == before


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_checkpoint_of_each_version_resumes(tmp_path, version):
    path = shutil.copy(Path(__file__).with_name(f"version_{version}.npz"), tmp_path)
    options = {"method": "exact", "init": "random", "sweeps": 30, "tol": 0}
    seen, array = [], hilbert(4, 5, 6)
    result = decompose(array, 2, checkpoint=path, callback=seen.append, **options)
    assert [sweep.index for sweep in seen] == list(range(2, 30))
    assert result.fit == pytest.approx(decompose(array, 2, rng=0, **options).fit)
    assert np.all(np.diff([sweep.fit for sweep in result.history]) > -1e-12)


def test_a_setting_added_later_outdates_no_checkpoint(tmp_path, monkeypatch):
    decompose(ARRAY, checkpoint=tmp_path / "run", callback=lambda _: True, **SAMPLED)
    record = checkpoint_module._settings_record
    monkeypatch.setattr(
        checkpoint_module, "_settings_record", lambda *it: record(*it) | {"new": None}
    )
    resumed = decompose(ARRAY, checkpoint=tmp_path / "run", **SAMPLED)
    assert_same_run(resumed, decompose(ARRAY, **SAMPLED))


def saved_record(path):
    with np.load(path) as members:
        return json.loads(members["record"].item())


def test_every_option_but_the_budget_is_saved(tmp_path):
    decompose(ARRAY, 1, sweeps=1, checkpoint=tmp_path / "run")
    saved = {*saved_record(tmp_path / "run")["settings"], "max_evaluations"} - {"shape", "hints"}
    assert saved == {field.name for field in fields(Options)} - {"chosen"}  # It is saved as "auto".


def test_renaming_or_adding_a_field_of_a_state_outdates_no_checkpoint(tmp_path, monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Renamed(State):
        first_sweep_of_the_stage: int = saved_as("stage_start", 0)
        new: int = saved_as("new", 7)

    options = {"max_error": 0.72, "rng": 1, "checkpoint": tmp_path / "run"}
    decompose(as_sparse(ARRAY), callback=lambda sweep: sweep.index == 2, **options)
    monkeypatch.setattr(Als, "state_type", Renamed)
    monkeypatch.setattr(GrowingAls, "step", lambda self, state, rng: 1 / seen.append(state))
    seen = []
    with pytest.raises(TypeError):
        decompose(as_sparse(ARRAY), **options)
    assert (seen[0].first_sweep_of_the_stage, seen[0].new) == (2, 7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"state_version": 99}, "later release; upgrade ttals"),
        ({"solver": "unknown"}, "is damaged"),
        ({"state": {}}, "is damaged"),
        ({"state": {"train": {"train": "train"}, "stop_reason": "bored"}}, "is damaged"),
    ],
)
def test_a_state_that_cannot_be_read_is_refused_and_kept(tmp_path, change, message):
    path = tmp_path / "run.npz"
    decompose(ARRAY, checkpoint=path, callback=lambda _: True, **SAMPLED)
    np.savez(path, **dict(np.load(path)) | {"record": json.dumps(saved_record(path) | change)})
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        decompose(ARRAY, checkpoint=path, **SAMPLED)
    assert path.read_bytes() == before


def test_a_checkpoint_that_lacks_a_core_is_called_damaged(tmp_path):
    path = tmp_path / "run.npz"
    decompose(ARRAY, checkpoint=path, callback=lambda _: True, **SAMPLED)
    np.savez(path, **{name: array for name, array in np.load(path).items() if name != "train_2"})
    with pytest.raises(ValueError, match="is damaged"):
        decompose(ARRAY, checkpoint=path, **SAMPLED)


def test_a_budget_too_small_to_recognise_the_function_is_refused(tmp_path):
    with pytest.raises(ValueError, match="max_evaluations is too small"):
        decompose(
            FunctionTensor(reciprocal, (9,) * 5), 2, max_evaluations=5, checkpoint=tmp_path / "run"
        )


def peaks(*centres, size=32, modes=6):
    """Narrow peaks on the diagonal, each lower than the last, on a level background."""

    def function(index):
        distances = (np.square(index - centre).sum(axis=1) for centre in centres)
        return 1 + sum(5 / 2**at * np.exp(-far / 3) for at, far in enumerate(distances))

    return FunctionTensor(function, (size,) * modes)


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        (peaks(9), peaks(22), {"max_error": 1e-8}),
        (peaks(9, 15), peaks(9, 22), {"max_error": 1e-8}),
        (peaks(9), peaks(22), {"max_error": 1e-8, "order": [5, 0, 3, 1, 2, 4]}),
        (peaks(20, size=64, modes=3), peaks(40, size=64, modes=3), {"rank": 2, "samples": 300}),
    ],
    ids=["moved peak", "moved lower peak", "reordered", "sampled"],
)
def test_a_function_that_differs_only_in_a_narrow_feature_is_refused(
    tmp_path, first, second, options
):
    run = partial(decompose, rng=0, checkpoint=tmp_path / "run", **options)
    result, saved = run(first), (tmp_path / "run").read_bytes()
    with pytest.raises(ValueError, match="is of another function"):
        run(second)
    assert (tmp_path / "run").read_bytes() == saved
    assert_same_bits(run(first).train, result.train)


@pytest.mark.parametrize("names", [("complete", "decompose"), ("decompose", "complete")])
def test_a_checkpoint_of_the_other_call_is_refused_as_that(tmp_path, rng, names):
    x = rng.random((6, 7, 8))
    first, second = (
        partial(getattr(ttals, name), x, 2, sweeps=3, rng=0, checkpoint=tmp_path / "run")
        for name in names
    )
    first()
    with pytest.raises(ValueError, match="made by {}, so {} cannot".format(*names)):
        second()
