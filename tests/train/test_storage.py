import errno
import os
from pathlib import Path

import numpy as np
import pytest

import ttals
from train_cases import random_train
from ttals._files.binary.saved import has_format

VERSION_1 = Path(__file__).with_name("version_1.npz")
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
        ({**LABELS, "version": 2}, "version 2.*upgrade ttals"),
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


def test_damage_anywhere_is_reported_or_harmless(path):
    good = VERSION_1.read_bytes()
    expected = ttals.load(VERSION_1).cores
    messages = []
    for place in range(0, len(good), 7):
        flipped = good[:place] + bytes([good[place] ^ 0x55]) + good[place + 1 :]
        for content in (flipped, good[:place]):
            path.write_bytes(content)
            try:
                np.testing.assert_equal(ttals.load(path).cores, expected)
            except ValueError as error:
                messages.append(str(error))
    assert len(messages) > len(good) / 7
    assert all(str(path) in message for message in messages)


def test_a_damaged_header_cannot_shorten_a_large_core(path):
    random_train((9000,), 1).save(path)
    path.write_bytes(path.read_bytes().replace(b"(1, 9000, 1)", b"(1, 1000, 1)"))
    with pytest.raises(ValueError, match="damaged"):
        ttals.load(path)
