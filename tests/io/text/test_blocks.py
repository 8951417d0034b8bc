import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from file_cases import assert_reads_as, refusal, save, table
from ttals._io.text.blocks import BLOCK_BYTES, line_blocks
from ttals._text import MAX_LINE_BYTES


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "latin-1", "utf-16-le", "utf-16-be"])
def test_any_line_end_and_encoding_gives_the_same_tensor(tmp_path, end, encoding):
    text = f"# Zürich{end}" + table(end=end).rstrip()
    assert_reads_as(save(tmp_path, text.encode(encoding)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("header", ["", "# 東京\n", "3\n4 3 2\n"])
def test_a_byte_order_mark_is_not_part_of_the_text(tmp_path, encoding, header):
    assert_reads_as(save(tmp_path, f"\ufeff{header}{table()}".encode(encoding)))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_lines_are_counted_alike_with_any_line_end(tmp_path, end):
    assert refusal(save(tmp_path, end + table(end=end) + "1 x 1 1")).startswith(", line 6: ")


def test_cut_off_utf16_is_refused(tmp_path):
    assert "UTF-16" in refusal(save(tmp_path, table().encode("utf-16")[:-3]))


def test_unknown_binary_data_is_refused(tmp_path):
    assert "binary" in refusal(save(tmp_path, bytes(range(256))))


@given(st.text("1 \r\n", max_size=60).map(str.encode), st.integers(1, 9))
def test_blocks_split_neither_a_line_nor_its_end(text, size):
    blocks = map(bytes, line_blocks(io.BytesIO(text), size))
    assert [line for block in blocks for line in block.splitlines(True)] == text.splitlines(True)


@pytest.mark.parametrize("rows_before", [0, 400])
@pytest.mark.parametrize("filler", ["1", "1 ", "#"])
def test_a_long_line_is_refused_with_the_limit(tmp_path, rows_before, filler):
    text = "1 1 1\n" * rows_before + filler * (BLOCK_BYTES + 1)
    message = refusal(save(tmp_path, text))
    assert message.startswith(f", line {rows_before + 1}: ")
    assert f"limit of {MAX_LINE_BYTES} bytes" in message


def test_an_endless_line_is_not_gathered_in_memory():
    class Endless(io.RawIOBase):
        def readinto(self, buffer):
            buffer[:] = b"1" * len(buffer)
            return len(buffer)

    assert len(next(line_blocks(Endless()))) == BLOCK_BYTES
