import bz2
import gzip
import io
import lzma
import os
import pickle
import sys
import tarfile
import threading
import zipfile

import numpy as np
import pytest

import ttals
from file_cases import DENSE, assert_reads_as, refusal, save, table
from platforms import posix_only


def zipped(*contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/", "")
        archive.writestr("__MACOSX/._0.txt", "resource fork")
        for number, content in enumerate(contents):
            archive.writestr(f"folder/{number}.txt", content)
    return buffer.getvalue()


def saved_by(save_array):
    buffer = io.BytesIO()
    save_array(buffer, DENSE)
    return buffer.getvalue()


PACKERS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zip": zipped}
CONTENTS = {
    "text": table().encode(),
    "utf-16": table().encode("utf-16"),
    "npy": saved_by(np.save),
    "npz": saved_by(np.savez),
}
any_packer = pytest.mark.parametrize("pack", [bytes, *PACKERS.values()], ids=["plain", *PACKERS])
any_content = pytest.mark.parametrize("content", CONTENTS.values(), ids=CONTENTS)


@pytest.fixture(params=["isal", "zlib"])
def either_inflater(request, monkeypatch):
    if request.param == "zlib":
        monkeypatch.setitem(sys.modules, "isal.igzip", None)


@any_packer
@any_content
def test_compression_is_found_whatever_the_name(tmp_path, pack, content):
    assert_reads_as(save(tmp_path, pack(content), "data.mat"))


@any_packer
@any_content
def test_standard_input_is_read(monkeypatch, pack, content):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pack(content))))
    assert_reads_as("-")


@any_packer
@posix_only
def test_a_pipe_that_delivers_a_byte_at_a_time_is_read(tmp_path, pack):
    def trickle():
        with open(tmp_path / "pipe", "wb", buffering=0) as pipe:
            for byte in pack(table().encode()):
                pipe.write(bytes([byte]))

    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=trickle, daemon=True).start()
    assert_reads_as(tmp_path / "pipe")


@pytest.mark.usefixtures("either_inflater")
def test_every_member_of_a_gzip_file_is_read(tmp_path):
    assert_reads_as(save(tmp_path, gzip.compress(table().encode()) * 2), 2 * DENSE)


@pytest.mark.usefixtures("either_inflater")
@pytest.mark.parametrize("kind", PACKERS)
@pytest.mark.parametrize("copies", [1, 5000])
def test_a_cut_off_file_never_gives_a_partial_tensor(tmp_path, kind, copies):
    packed = PACKERS[kind](table().encode() * copies)
    for length in (10, len(packed) // 2, len(packed) - 8, len(packed) - 1):
        message = refusal(save(tmp_path, packed[:length]))
        assert kind in message
        assert "cut off" in message


@pytest.mark.usefixtures("either_inflater")
def test_a_wrong_checksum_is_refused(tmp_path):
    packed = bytearray(gzip.compress(table().encode()))
    packed[-6] ^= 1
    assert "damaged" in refusal(save(tmp_path, packed))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (gzip.compress(b""), "empty"),
        (zipped("1 1\n", "2 2\n"), "several files (folder/0.txt, folder/1.txt)"),
        (gzip.compress(tarfile.TarInfo("x.tns").tobuf()), "tar archive"),
        (pickle.dumps(DENSE), "pickle"),
        (b"\x28\xb5\x2f\xfd\0\0", "zstd"),
    ],
    ids=["empty", "empty gzip", "zip", "tar", "pickle", "zstd"],
)
def test_other_files_are_refused_as_what_they_are(tmp_path, content, cause):
    assert cause in refusal(save(tmp_path, content))


def test_layers_of_compression_are_undone_up_to_a_limit(tmp_path):
    packed = table().encode()
    for pack in PACKERS.values():
        packed = pack(packed)
    assert_reads_as(save(tmp_path, packed))
    assert "limit of 4" in refusal(save(tmp_path, gzip.compress(packed)))


def test_a_folder_and_a_missing_file_are_told_apart(tmp_path):
    with pytest.raises(IsADirectoryError, match="folder"):
        ttals.read(tmp_path)
    with pytest.raises(FileNotFoundError, match="absent"):
        ttals.read(tmp_path / "absent.tns")


def endless(head, unit):
    """Under a megabyte that unpacks to 17 GB."""
    return gzip.compress(gzip.compress(head) + gzip.compress(unit * (2**22 // len(unit))) * 4000)


def npy_header(count):
    buffer = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (count,)}
    np.lib.format.write_array_header_1_0(buffer, fields)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("head", "unit", "cause"),
    [
        (b"sptensor\n2\n2 2\n5\n", b"1 1 1\n", "states 5 entries, but the file holds far more"),
        (b"tensor\n2\n2 2\n", b"1\n", "states 4 entries, but the file holds far more"),
        (b"2 999999999999\n2 2\n", b"1 1 1\n", "would need 16 TB"),
        (npy_header(2**50), b"\0", "past the limit"),
        (npy_header(2**40), b"\0", "needs about 8.8 TB"),
        (npy_header(9), b"\0", "far more than the 200 bytes"),
    ],
    ids=range(6),
)
def test_a_stream_is_refused_from_its_header_or_once_past_it(tmp_path, head, unit, cause):
    with pytest.raises(ValueError, match=cause):
        ttals.read(save(tmp_path, endless(head, unit)))


def test_arrays_saved_one_after_another_are_not_dropped_silently(tmp_path):
    with pytest.warns(UserWarning, match="only the first"):
        assert_reads_as(save(tmp_path, CONTENTS["npy"] * 2))
