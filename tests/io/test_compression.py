import bz2
import gzip
import lzma

import pytest

from file_cases import DENSE, assert_reads_as, refusal, save, table

pytestmark = pytest.mark.parametrize("module", [gzip, bz2, lzma])


@pytest.mark.parametrize("padding", [0, 4, 100_000])
def test_every_stream_is_read(tmp_path, module, padding):
    texts = table().encode(), b"", table().encode() * 9000
    content = b"".join(module.compress(text) + bytes(padding) for text in texts)
    assert_reads_as(save(tmp_path, content), 9001 * DENSE)


@pytest.mark.parametrize("place", [0, 1, 12, -5])
def test_a_damaged_later_stream_is_refused(tmp_path, module, place):
    first = module.compress(table().encode())
    second = bytearray(first)
    second[place] ^= 0x10
    assert "damaged" in refusal(save(tmp_path, first + second))


@pytest.mark.parametrize("length", [1, 3, 20])
def test_a_later_stream_that_is_cut_off_is_refused(tmp_path, module, length):
    first = module.compress(table().encode())
    assert "cut off" in refusal(save(tmp_path, first + first[:length]))
