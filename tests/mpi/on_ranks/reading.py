import gzip
import warnings
from functools import partial
from unittest import mock

import numpy as np
import pytest

import ttals
from ttals import _text
from ttals._io.text import reading
from ttals._io.text.blocks import line_blocks

from .cases import SHAPE, entries, gather, is_last, to_dense

# So that a small compressed file takes several rounds to deal out.
small_blocks = mock.patch.object(reading, "line_blocks", partial(line_blocks, size=3000))


def rows(coords, values, base=1):
    pairs = zip(coords.T + base, values, strict=True)
    return [" ".join(map(str, [*index, value])) for index, value in pairs]


def made(comm, path, write):
    if comm.rank == 0:
        write(path)
    gather(comm, None)
    return path


def saved(comm, path, content):
    data = content if isinstance(content, bytes) else "\n".join(content).encode()
    data = gzip.compress(data) if path.suffix == ".gz" else data
    return made(comm, path, lambda path: path.write_bytes(data))


def binary_form(coords, values):
    """Valid, though neither in order nor in this machine's layout."""
    labels = {"format": "ttals.sparse", "version": 1, "shape": SHAPE}
    return labels | {"coords": coords.astype(">i4", order="F"), "values": values}


def only_small_arrays(*arguments, read_array=np.lib.format.read_array, **options):
    array = read_array(*arguments, **options)
    assert array.size < 10
    return array


def assert_shares_make(comm, path, dense, **options):
    """The shares have no entry in common, and are of even size."""
    shares = gather(comm, ttals.read(path, comm=comm, **options))
    assert {share.shape for share in shares} == {dense.shape}
    np.testing.assert_array_equal(sum(share.to_dense() for share in shares), dense)
    counts = [share.nnz for share in shares]
    assert sum(counts) == np.count_nonzero(dense)
    assert max(counts) - min(counts) <= 1


def check_text_in_any_dress_is_divided(comm, folder):
    lines, dense = rows(*entries()), to_dense(*entries())
    contents = {
        "plain.tns": lines,
        "dealt.tns.gz": lines,
        "crlf.tns": "\r\n".join(lines).encode(),
        "cr.tns": "\r".join(lines).encode(),
        "wide.tns": "\n".join(lines).encode("utf-16"),
        "header.tns": ["sptensor", "3", "70 60 80", str(len(lines)), *lines],
        "comment.tns": [*lines[:9], "#" * 90_000, *lines[9:]],
    }
    with small_blocks:
        for name, content in contents.items():
            assert_shares_make(comm, saved(comm, folder / name, content), dense)


def check_fewer_lines_than_ranks(comm, folder):
    for name in ("one.tns", "one.tns.gz"):
        assert_shares_make(comm, saved(comm, folder / name, ["2 1 3"]), np.array([[0], [3.0]]))
    symmetric = ["%%MatrixMarket matrix coordinate real symmetric", "2 2 2", "1 1 5", "2 1 7"]
    assert_shares_make(comm, saved(comm, folder / "x.mtx", symmetric), np.array([[5, 7], [7, 0]]))


def check_skewed_data_is_balanced(comm, folder):
    coords, values = entries(count=20_000)
    coords[0, 100:] = 3  # nearly all in one slice, and over half in one entry
    coords[1:, 8000:] = 0
    path = saved(comm, folder / "x.tns", rows(coords, values))
    assert_shares_make(comm, path, to_dense(coords, values))


def check_one_zero_makes_all_ranks_count_from_zero(comm, folder):
    path = saved(comm, folder / "x.tns", ["1 1 1"] * 50 + ["0 2 4"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_shares_make(comm, path, np.array([[0, 0, 4], [0, 50, 0]]))
    assert ["mode 1 holds no 0" in str(each.message) for each in caught] == [True] * (not comm.rank)


def check_binary_files_are_divided(comm, folder):
    import h5py

    coords, values = entries()

    def write_hdf5(path):
        with h5py.File(path, "w") as file:
            file.update({f"MODE_{mode}": row + 1 for mode, row in enumerate(coords)}, VALUES=values)

    npz = made(comm, folder / "x.npz", lambda to: ttals.write(to, ttals.SparseTensor(*entries())))
    assert_shares_make(comm, npz, to_dense(coords, values))
    by_numpy = made(comm, folder / "y.npz", lambda to: np.savez(to, **binary_form(coords, values)))
    with mock.patch.object(np.lib.format, "read_array", only_small_arrays):
        assert_shares_make(comm, by_numpy, to_dense(coords, values))
    assert_shares_make(comm, npz, to_dense(coords, values, (99, 60, 80)), shape=(99, 60, 80))
    assert_shares_make(comm, made(comm, folder / "x.h5", write_hdf5), to_dense(coords, values))

    array = np.arange(60, dtype=np.uint8).reshape(3, 4, 5, order="F")
    slab = ttals.read(made(comm, folder / "x.npy", lambda to: np.save(to, array)), comm=comm)
    assert isinstance(slab, np.memmap) or not slab.size
    np.testing.assert_array_equal(np.concatenate(gather(comm, np.array(slab))), array)


def check_errors_name_the_first_bad_line_of_the_whole_file(comm, folder):
    for suffix in ("tns", "tns.gz"):
        for bad, cause in [("1 1 x 1", "x"), ("71 1 1 1", "past the shape")]:
            lines = ["# a comment", *rows(*entries())]
            lines[1900] = lines[2900] = bad
            path = saved(comm, folder / f"{len(bad)}.{suffix}", lines)
            with small_blocks, pytest.raises(ValueError, match=f"line 1901: .*{cause}") as raised:
                ttals.read(path, shape=SHAPE, comm=comm)
            assert str(raised.value).count(path.name) == 1


def check_damaged_files_fail_as_in_one_process(comm, folder):
    lines = rows(*entries())
    contents = {
        "cut.bin": gzip.compress("\n".join(lines).encode())[:-300],
        "short.tns": ["sptensor", "3", "70 60 80", "3001", *lines],
        "long.tns": [*lines, "1" * 5_000_000, *lines],
        "empty.tns": b"",
    }
    for name, content in contents.items():
        path = saved(comm, folder / name, content)
        with pytest.raises(ValueError, match=name) as alone:
            ttals.read(path)
        with pytest.raises(ValueError, match=name) as spread:
            ttals.read(path, comm=comm)
        assert str(spread.value) == str(alone.value)
    with pytest.raises(FileNotFoundError):
        ttals.read(folder / "absent.tns", comm=comm)


def check_formats_that_cannot_be_divided_are_refused(comm, folder):
    npy = made(comm, folder / "x.npy", lambda to: np.save(to, np.eye(3)))
    for path in (
        made(comm, folder / "x.npz", lambda to: np.savez_compressed(to, np.eye(3))),
        made(comm, folder / "y.npz", lambda to: np.savez_compressed(to, **binary_form(*entries()))),
        saved(comm, folder / "x.npy.gz", npy.read_bytes()),
        saved(comm, folder / "dense.txt", ["tensor", "2", "1 2", "1", "2"]),
    ):
        with pytest.raises(ValueError, match="ttals convert"):
            ttals.read(path, comm=comm)


def check_a_checksum_that_one_process_would_check_is_checked(comm, folder):
    members = binary_form(*entries()) | {"values": np.full(3000, 2.0)}
    good = made(comm, folder / "good.npz", lambda to: np.savez(to, **members)).read_bytes()
    two, three = np.full(9, 2.0).tobytes(), np.full(9, 3.0).tobytes()
    with pytest.raises(ValueError, match="CRC"):
        ttals.read(saved(comm, folder / "x.npz", good.replace(two, three, 1)), comm=comm)


def check_each_rank_parses_only_its_share_of_the_text(comm, folder):
    lines = rows(*entries())
    for name in ("x.tns", "x.tns.gz"):
        path = saved(comm, folder / name, lines)
        with small_blocks, mock.patch.object(_text, "parse_rows", wraps=_text.parse_rows) as parse:
            ttals.read(path, comm=comm)
        parsed = gather(comm, sum(call.args[0].size for call in parse.call_args_list))
        assert sum(parsed) == len("\n".join(lines))
        assert max(parsed) < sum(parsed) / comm.size + 3000


def check_a_large_array_that_divides_poorly_gets_one_warning(comm, folder):
    cases = [((9, 9), "C", []), ((9, 9), "F", ["column-major"]), ((2, 9), "C", ["processes idle"])]
    for number, (shape, order, causes) in enumerate(cases):
        write = partial(np.save, arr=np.ones(shape, order=order))
        path = made(comm, folder / f"{number}.npy", write)
        with (
            mock.patch("ttals._mpi.file_parts.WORTH_A_WARNING", 0),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always")
            ttals.read(path, comm=comm)
        for warning, cause in zip(caught, causes if comm.rank == 0 else [], strict=True):
            assert cause in str(warning.message)


def check_ranks_must_see_one_file(comm, folder):
    first, other = (saved(comm, folder / f"{n}.tns", [f"1 1 {n}"]) for n in (1, 2))
    with pytest.raises(ValueError, match="different files"):
        ttals.read(other if is_last(comm) else first, comm=comm)
    with pytest.raises(FileNotFoundError):
        ttals.read(folder / "absent" if is_last(comm) else first, comm=comm)
