import _thread
import gzip
import io
import sys
import threading
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ttals
from file_cases import DENSE, refusal, save
from ttals._io.text.blocks import BLOCK_BYTES

COUNT = BLOCK_BYTES // 25


@pytest.fixture(scope="module")
def large():
    """A tensor, and its text, which fills several blocks."""
    rng = np.random.default_rng(0)
    tensor = ttals.SparseTensor(rng.integers(0, 10**9, (4, COUNT)), rng.standard_normal(COUNT))
    rows = zip(*(tensor.coords + 1).tolist(), tensor.values.tolist(), strict=True)
    text = "".join("{} {} {} {} {!r}\n".format(*row) for row in rows)
    assert len(text) > 2 * BLOCK_BYTES
    return tensor, text.encode()


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.filterwarnings("ignore:mode . is nearly all empty")
def test_a_file_of_several_blocks_is_read_whole(tmp_path, large, threads):
    tensor, text = large
    found = ttals.read(save(tmp_path, text), threads=threads)
    assert found.shape == tensor.shape
    np.testing.assert_array_equal(found.coords, tensor.coords)
    np.testing.assert_array_equal(found.values, tensor.values)


def test_a_file_of_several_blocks_is_written_whole(tmp_path, large):
    tensor, _ = large
    ttals.write(tmp_path / "x.tns.gz", tensor, threads=3)
    rows = np.loadtxt(tmp_path / "x.tns.gz")
    np.testing.assert_array_equal(rows[:, :4].T, tensor.coords + 1)
    np.testing.assert_array_equal(rows[:, 4], tensor.values)


def test_the_first_bad_line_is_found_past_the_first_block(tmp_path, large):
    _, text = large
    path = save(tmp_path, text + b"1 2 3\n" + text + b"4 5\n")
    assert refusal(path, threads=3).startswith(f", line {COUNT + 1}: ")


def test_an_index_past_the_shape_is_found_past_the_first_block(tmp_path, large):
    path = save(tmp_path, large[1] + b"1 1 2000000000 1 1\n")
    assert refusal(path, shape=(10**9,) * 4).startswith(f", line {COUNT + 1}: ")


def test_ctrl_c_ends_a_read_and_its_threads(monkeypatch):
    class Rows(io.RawIOBase):
        served = 0

        def readable(self):
            return True

        def readinto(self, buffer):
            self.served += len(buffer)
            assert self.served < 8 * BLOCK_BYTES
            if self.served > 3 * BLOCK_BYTES:
                _thread.interrupt_main()
            count = len(buffer) // 4
            buffer[: 4 * count] = b"1 1\n" * count
            return 4 * count

    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(Rows())))
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        ttals.read("-", threads=2)
    assert all(thread.daemon for thread in set(threading.enumerate()) - before)


WORDS = [
    *'0122 \t\n\n\n\r,;"#%.-ex',
    *("1 1 1\n", "2\n2 2\n", "sptensor\n", "tensor\n", "matrix\n", "# shape: ", "1e99", "nan"),
    *("%%MatrixMarket matrix ", "array real ", "coordinate pattern ", "symmetric\n", "general\n"),
]


@given(text=st.lists(st.sampled_from(WORDS), max_size=12).map("".join), values=st.booleans())
def test_any_text_is_read_or_refused_by_name(tmp_path_factory, text, values):
    path = save(tmp_path_factory.getbasetemp(), text, "any.tns")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            outcome = ttals.read(path, values=values)
        except ValueError as error:
            outcome = str(error)
    assert outcome.startswith(str(path)) if isinstance(outcome, str) else min(outcome.shape) >= 1


def test_progress_is_shown_only_when_asked(tmp_path, capsys):
    path = save(tmp_path, gzip.compress(b"1 1 1\n"))
    ttals.read(path)
    assert capsys.readouterr() == ("", "")
    ttals.read(path, progress=True)
    assert "reading" in capsys.readouterr().err


def test_written_text_is_frostt_under_a_comment(tmp_path):
    ttals.write(tmp_path / "x.tns", DENSE)
    lines = ["# shape: 4 3 2", "1 1 1 -2", "1 3 2 1000", "2 3 1 1.5", "4 2 2 0.25"]
    assert (tmp_path / "x.tns").read_text() == "\n".join(lines) + "\n"


@pytest.mark.parametrize("stretch", [7, 64, 1000])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_lines_without_entries_leave_no_gaps_between_stretches(
    tmp_path, rng, monkeypatch, stretch, end
):
    monkeypatch.setattr("ttals._io.text.parsing.STRETCH_BYTES", stretch)
    array = rng.integers(1, 999, (9, 8, 7))
    rows = [f"{i + 1} {j + 1} {k + 1} {value}" for (i, j, k), value in np.ndenumerate(array)]
    lines = [line for row in rows for line in [row, "", "# 1 2 3"][: rng.choice([1, 1, 1, 3])]]
    tensor = ttals.read(save(tmp_path, end.join(lines)))
    np.testing.assert_array_equal(tensor.to_dense(), array)
    assert tensor.coords.flags.c_contiguous
    assert refusal(save(tmp_path, end.join([*lines, "1 1"]))).startswith(
        f", line {len(lines) + 1}:"
    )
