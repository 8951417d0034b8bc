"""The CRC-32 of a large member of an archive, in pieces on all threads and processes."""

from functools import lru_cache

import numpy as np

from ..._base.extras import import_faster
from ..._base.team import Team
from ..._core.threads import map_ahead

PIECE_BYTES = 1 << 24
POLYNOMIAL = 0xEDB88320  # As in zip, the highest bit stands for x^0.
ONE = 1 << 31


def crc32(parts: list[np.ndarray], team: Team) -> int:
    """Return the checksum of vectors of bytes, as if they were joined."""
    of_piece = import_faster("isal.isal_zlib", "zlib").crc32
    pieces = [
        part[first : first + PIECE_BYTES]
        for part in parts
        for first in range(0, len(part), PIECE_BYTES)
    ]
    own = list(map_ahead(lambda at: of_piece(pieces[at]), team.share(len(pieces))))
    total, found = 0, (checksum for some in team.gather(own) for checksum in some)
    for piece, checksum in zip(pieces, found, strict=True):
        # A checksum is a remainder, so appending n bits multiplies it by x^n.
        total = _multiply(total, _power_of_x(8 * len(piece))) ^ checksum
    return total


def _multiply(first: int, second: int) -> int:
    """Multiply two polynomials over GF(2), modulo the checksum's own."""
    product = 0
    for degree in range(32):
        if first & ONE >> degree:
            product ^= second
        second = second >> 1 ^ POLYNOMIAL * (second & 1)
    return product


@lru_cache
def _power_of_x(exponent: int) -> int:
    if exponent < 32:
        return ONE >> exponent
    return _multiply(_power_of_x(exponent // 2), _power_of_x(exponent - exponent // 2))
