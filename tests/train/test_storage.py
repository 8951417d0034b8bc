import copy
import errno
import os
import pickle
from pathlib import Path

import numpy as np
import pytest

import ttals
from label_cases import assert_labelled_as, grid, labelled_train
from train_cases import assert_close, dense, random_train, scaled_cores
from ttals._base.labelling import Labelling
from ttals._io.binary.saved import has_format
from ttals._train.train import fitted

VERSION_1 = Path(__file__).with_name("version_1.npz")
VERSION_2 = Path(__file__).with_name("version_2.npz")
VERSION_3 = Path(__file__).with_name("version_3.npz")
LABELS = {"format": "ttals.train", "version": 1}
CORE = np.ones((1, 2, 1))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "train.npz"


@pytest.mark.parametrize("name", ["train.npz", "no suffix", "träin.tt"])
def test_a_train_comes_back_bit_for_bit_from_the_path_given(tmp_path, name):
    train = random_train(range(1, 13), 3)
    train.save(str(tmp_path / name))
    assert os.listdir(tmp_path) == [name]
    assert has_format(tmp_path / name, "ttals.train")
    np.testing.assert_equal(ttals.load(tmp_path / name).cores, train.cores)


def test_numpy_alone_opens_a_saved_train(path):
    train = random_train((2, 3), 2)
    train.save(path)
    with np.load(path, allow_pickle=False) as archive:
        np.testing.assert_equal(
            dict(archive), {**LABELS, "core_0": train.cores[0], "core_1": train.cores[1]}
        )


def test_version_1_files_stay_readable():
    assert ttals.load(VERSION_1).to_dense().tolist() == np.arange(24.0).reshape(2, 3, 4).tolist()


def test_version_3_files_stay_readable():
    train = ttals.load(VERSION_3)
    assert (train.mode_ranks, train.names) == ((None, 2, None), ("day", "city", "kind"))
    assert (train.order, train.labels[1].tolist()) == ((2, 1, 0), ["Lima", "Oslo", "Rome"])
    assert train.to_dense().tolist() == np.arange(24.0).reshape(2, 3, 4).tolist()


def test_only_a_factored_or_reordered_train_is_written_as_version_3(path):
    train = ttals.load(VERSION_3)
    train.save(path)
    with np.load(path) as archive:
        assert archive["version"] == 3
        assert "core_1" not in archive
        np.testing.assert_equal(archive["factor_1"], train.factors[1])
        np.testing.assert_equal(archive["reduced_1"], train.reduced_cores[1])
    np.testing.assert_equal(ttals.load(path).labels, train.labels)
    ttals.decompose(train, 4, order=[0, 1, 2], rng=0).train.save(path)
    with np.load(path) as archive:
        assert archive["version"] == 2


def test_an_older_version_ignores_members_named_as_factors(path):
    np.savez(path, **LABELS, core_0=CORE, factor_0=np.ones((5, 2)), reduced_1=CORE)
    assert ttals.load(path).shape == (2,)


def test_version_2_files_stay_readable():
    train = ttals.load(VERSION_2)
    assert_close(train.to_dense(), np.arange(24.0).reshape(2, 3, 4))
    assert (train.names, train.log1p) == (("day", "city", None), True)
    assert train.labels[0].astype(str).tolist() == ["2013-01-01", "2013-01-02"]
    assert (train.labels[1].tolist(), train.labels[2]) == (["Bern", "Oslo", "Zürich"], None)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_labels_add_no_member_for_numpy_to_count(path, dtype):
    labelled_train().round(max_error=1e-5).save(path, dtype=dtype)
    with np.load(path, allow_pickle=False) as archive:
        cores = [archive[f"core_{mode}"] for mode in range(len(archive) - 2)]
        assert (archive["version"], cores[0].dtype) == (2, dtype)
    assert_close(dense(cores), grid().values, 1e-6)
    assert_labelled_as(ttals.load(path), grid())


def test_labels_that_another_program_has_stripped_are_missed(path):
    with np.load(VERSION_2) as archive:
        np.savez(path, **archive)
    with pytest.raises(ValueError, match="lost its labels"):
        ttals.load(path)


@pytest.mark.parametrize("scales", [(1, 1, 1), (1e60, 1e-60, 1)])
def test_float32_halves_the_file(path, scales):
    train = scaled_cores(random_train((90, 80, 70), 9), scales)
    train.save(path)
    whole = path.stat().st_size
    train.save(path, dtype="float32")
    assert path.stat().st_size < 0.52 * whole
    assert_close(ttals.load(path).to_dense(), dense(train), 1e-6)


def test_float32_is_refused_where_it_would_spoil_the_fit(path):
    smooth = 1 / (1 + np.indices((20, 20, 20)).sum(axis=0))
    ttals.decompose(smooth, max_error=1e-4).train.save(path, dtype="float32")
    fine = ttals.decompose(smooth, max_error=1e-10).train
    for train in fine, ttals.TensorTrain(fine.cores):
        with pytest.raises(ValueError, match="spoils an accuracy"):
            train.save(path, dtype="float32")
    assert 1e-10 < 1 - ttals.load(path).fit(smooth) < 1.01e-4


def test_float32_is_refused_beyond_its_range(path):
    with pytest.raises(ValueError, match="range of float32"):
        (1e200 * random_train((3, 4), 2)).save(path, dtype="float32")


def test_numpy_alone_writes_a_train(path):
    np.savez_compressed(path, **LABELS, core_0=CORE.astype(np.float32), note="ignored")
    assert ttals.load(path).to_dense().tolist() == [1, 1]


def test_a_full_disk_leaves_the_old_file_whole(path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="No space"):
        random_train((2, 3), 2).save(path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({**LABELS, "version": 4}, "version 4.*upgrade ttals"),
        ({**LABELS, "version": 3, "reduced_0": CORE}, "'factor_0' is missing"),
        ({**LABELS, "version": 3, "core_0": CORE, "factor_1": np.eye(2)}, "'reduced_1' is missing"),
        ({**LABELS, "version": 3, "reduced_0": CORE, "factor_0": np.eye(3)}, "damaged.*factor 0"),
        ({**LABELS, "version": "one"}, "no valid version"),
        ({**LABELS, "format": "ttals.checkpoint"}, "its format is 'ttals.checkpoint'"),
        ({"x": CORE}, "not a ttals.train file; ttals.read"),
        (LABELS, "damaged"),
        ({**LABELS, "core_0": CORE, "core_2": CORE}, "'core_1' is missing"),
        ({**LABELS, "core_0": np.ones((1, 2, 3))}, "damaged.*ranks"),
        ({**LABELS, "core_0": CORE.astype(object)}, "pickled"),
    ],
)
def test_other_archives_are_refused(path, members, message):
    np.savez(path, **members)
    with pytest.raises(ValueError, match=f"train.npz: .*{message}"):
        ttals.load(path)


@pytest.mark.parametrize("content", [b"", b"1 1 1 2.0\n"])
def test_other_files_are_refused(path, content):
    path.write_bytes(content)
    assert not has_format(path, "ttals.train")
    with pytest.raises(ValueError, match=r"not a ttals\.train file"):
        ttals.load(path)


def test_only_a_saved_train_is_taken_for_one(path):
    assert not has_format(path, "ttals.train")
    assert not has_format(path.parent, "ttals.train")
    np.savez(path, format="coo", data=CORE)
    assert not has_format(path, "ttals.train")


@pytest.mark.parametrize("fixture", [VERSION_1, VERSION_2, VERSION_3], ids=lambda path: path.stem)
def test_damage_anywhere_is_reported_or_harmless(path, fixture):
    def contents(file):
        train = ttals.load(file)
        return train.cores, train.names, train.labels

    good, expected = fixture.read_bytes(), contents(fixture)
    messages = []
    for place in range(0, len(good), 7):
        flipped = good[:place] + bytes([good[place] ^ 0x55]) + good[place + 1 :]
        for content in (flipped, good[:place]):
            path.write_bytes(content)
            try:
                np.testing.assert_equal(contents(path), expected)
            except ValueError as error:
                messages.append(str(error))
    assert len(messages) > len(good) / 7
    assert all(str(path) in message for message in messages)


def test_a_damaged_header_cannot_shorten_a_large_core(path):
    random_train((9000,), 1).save(path)
    path.write_bytes(path.read_bytes().replace(b"(1, 9000, 1)", b"(1, 1000, 1)"))
    with pytest.raises(ValueError, match="damaged"):
        ttals.load(path)


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda train: pickle.loads(pickle.dumps(train))]
)
def test_a_pickled_train_keeps_what_a_saved_one_keeps_and_the_error_of_its_fit(path, duplicate):
    train = ttals.load(VERSION_2)
    found = duplicate(train)
    assert (found.names, found.log1p) == (train.names, True)
    np.testing.assert_equal((found.labels, found.cores), (train.labels, train.cores))

    # Only the error of its fit shows that float32 would spoil this one, or spare that one.
    array = dense(random_train((9, 8, 7), 2))
    with pytest.raises(ValueError, match="spoils an accuracy of 1e-12"):
        duplicate(ttals.decompose(array, max_error=1e-12).train).save(path, dtype="float32")
    array += 1e-7 * dense(random_train((9, 8, 7), 1, seed=1))
    loose = ttals.decompose(array, 3).train
    duplicate(fitted(loose, Labelling(), 0.1)).save(path, dtype="float32")
    assert_close(ttals.load(path).to_dense(), array, 1e-5)
