"""A scrambled digital sequence in base 2 whose points come in antithetic pairs.

Point i has the digits ``C @ bits(i)`` plus a random shift, with a matrix C for each input. Every C
is upper triangular with a unit diagonal, which makes each block of 2**m points Latin. It is
scrambled by a random lower-triangular matrix whose first column is all ones. The lowest bit of i
then flips every digit, and all that the first rows of the matrices balance stays balanced.
"""

from functools import cache
from importlib.resources import files

import numpy as np

from ..._arrays import Floats, Integers
from ._sobol_matrices import DIGITS, sobol_columns

MAX_POINTS = 2**DIGITS
MAX_INPUTS = 21_201  # as in SciPy's Sobol'

# A point is held as the bits of the float 1 + z. Its last is always set, so that z is never 0.
_BITS = 52
_ONE = int(np.float64(1).view(np.int64))
_VALUES_PER_BLOCK = 2**15
_VALUES_PER_STRIP = 2**9


def generating_columns(d: int, count: int) -> Integers:
    """As `sobol_columns`. Outside the table, Sobol's own matrices have the needed ranks."""
    return _table()[d][:count] if d in _table() else sobol_columns(d, count)


@cache
def _table() -> dict[int, Integers]:
    text = files(__package__).joinpath("_net_matrices.txt").read_text(encoding="ascii")
    matrices: dict[int, list[list[int]]] = {}
    for d, *columns in (line.split() for line in text.splitlines() if line[0] != "#"):
        matrices.setdefault(int(d), []).append([int(column, 16) for column in columns])
    return {
        d: (np.array(rows_of_table) << np.arange(DIGITS)[::-1]).T
        for d, rows_of_table in matrices.items()
    }


def sequence_points(key: Integers, d: int, first: int, start: int, n: int) -> Floats:
    """The points ``first ^ i``, for `n` values of i from `start`, of the sequence of this `key`."""
    shift, columns = _scramble_matrices(key, d, (first | start + n - 1).bit_length())
    low_bits = min(max(_VALUES_PER_BLOCK // d, 1).bit_length() - 1, (n - 1).bit_length())
    size = 1 << low_bits
    block = np.zeros((size, d), dtype=np.int64)
    for k, column in enumerate(columns[:low_bits]):
        np.bitwise_xor(block[: 1 << k], column, out=block[1 << k : 2 << k])
    # NumPy is slow along rows of a few values, so several go side by side.
    side_by_side = min(1 << (_VALUES_PER_STRIP // d).bit_length(), size)
    strips, bits = block.reshape(-1, side_by_side * d), np.empty_like(block)
    points, places = np.empty((n, d)), np.arange(len(columns))
    for base in range(start - start % size, start + n, size):
        offset = shift ^ np.bitwise_xor.reduce(columns[(first ^ base) >> places & 1 == 1])
        np.bitwise_xor(strips, np.tile(offset, side_by_side), out=bits.reshape(strips.shape))
        low, high = max(base, start), min(base + size, start + n)
        rows = bits[low - base : high - base].view(np.float64)
        np.subtract(rows, 1, out=points[low - start : high - start])
    return points


def _scramble_matrices(key: Integers, d: int, count: int) -> tuple[Integers, Integers]:
    """The first point, and the first `count` columns of the scrambled matrices."""
    rng = np.random.default_rng(key)
    # No input is favoured, and none always has the same poor partner in a small net.
    columns = generating_columns(d, max(count, 1))[:count, rng.permutation(d)]
    words = rng.integers(2**_BITS, size=(1 + count, d))
    shift, scramblers = words[0] | _ONE | 1, words[1:]
    scramblers[:1] = 2**_BITS - 1
    places = np.arange(count)[:, None]
    scramblers = (scramblers | 1 << _BITS - 1) >> places & ~1
    scrambled = np.zeros_like(columns)
    for k, scrambler in enumerate(scramblers):
        scrambled ^= (columns >> DIGITS - 1 - k & 1) * scrambler
    return shift, scrambled
