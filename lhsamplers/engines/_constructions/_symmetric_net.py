"""A scrambled digital sequence in base 2 whose points come in antithetic pairs.

Point i has the digits ``C @ bits(i)`` plus a random shift, modulo 2, with a matrix C for each
input. The Notes of `BOSLHS` say which properties of C make the points Latin, binning optimal and
symmetric. A column of C is held as an integer, with the first digit in its highest bit.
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
    """Return the first `count` columns of the `d` matrices: from the table, or else Sobol's."""
    return _table()[d][:count] if d in _table() else sobol_columns(d, count)


@cache
def _table() -> dict[int, Integers]:
    """Read the matrices of each tabulated d, in the layout of `sobol_columns`."""
    text = files(__package__).joinpath("_net_matrices.txt").read_text(encoding="ascii")
    matrices: dict[int, list[list[int]]] = {}
    for d, *columns in (line.split() for line in text.splitlines() if line[0] != "#"):
        matrices.setdefault(int(d), []).append([int(column, 16) for column in columns])
    return {d: (np.array(lines) << np.arange(DIGITS)[::-1]).T for d, lines in matrices.items()}


def sequence_points(key: Integers, d: int, flipped_bits: int, start: int, n: int) -> Floats:
    """Return the points ``flipped_bits ^ i`` of the sequence `key`, for `n` numbers i from `start`.

    A point is linear in the bits of i. So the part that the low bits give is computed once, as a
    block, and each run of that many points is the block plus the part that their high bits give.
    With `flipped_bits`, a design that starts in mid-sequence grows into the net around it.
    """
    shift, columns = _scramble_matrices(key, d, (flipped_bits | (start + n - 1)).bit_length())
    low_bits = min(max(_VALUES_PER_BLOCK // d, 1).bit_length() - 1, (n - 1).bit_length())
    size = 1 << low_bits
    block = np.zeros((size, d), dtype=np.int64)
    for k, column in enumerate(columns[:low_bits]):
        np.bitwise_xor(block[: 1 << k], column, out=block[1 << k : 2 << k])
    # NumPy is slow along rows of a few values, so several go side by side.
    side_by_side = min(1 << (_VALUES_PER_STRIP // d).bit_length(), size)
    strips, bits = block.reshape(-1, side_by_side * d), np.empty_like(block)
    points, bit_numbers = np.empty((n, d)), np.arange(len(columns))
    for block_start in range(start - start % size, start + n, size):
        is_set = (((flipped_bits ^ block_start) >> bit_numbers) & 1) == 1
        offset = shift ^ np.bitwise_xor.reduce(columns[is_set])
        np.bitwise_xor(strips, np.tile(offset, side_by_side), out=bits.reshape(strips.shape))
        low, high = max(block_start, start), min(block_start + size, start + n)
        one_plus_z = bits[low - block_start : high - block_start].view(np.float64)
        np.subtract(one_plus_z, 1, out=points[low - start : high - start])
    return points


def _scramble_matrices(key: Integers, d: int, count: int) -> tuple[Integers, Integers]:
    """Return the random shift, and the first `count` columns of the scrambled matrices.

    Each matrix is multiplied by a random lower-triangular one, whose columns are the `scramblers`.
    """
    rng = np.random.default_rng(key)
    # The matrices are dealt at random, so that no input always has a poor partner in a small net.
    columns = generating_columns(d, max(count, 1))[:count, rng.permutation(d)]
    words = rng.integers(2**_BITS, size=(1 + count, d))
    shift, scramblers = words[0] | _ONE | 1, words[1:]
    scramblers[:1] = 2**_BITS - 1  # a first column of ones makes the pairs antithetic
    with_unit_diagonal = (scramblers | (1 << (_BITS - 1))) >> np.arange(count)[:, None]
    scramblers = with_unit_diagonal & ~1  # the last bit of a point must stay set
    scrambled = np.zeros_like(columns)
    for k, scrambler in enumerate(scramblers):
        scrambled ^= ((columns >> (DIGITS - 1 - k)) & 1) * scrambler
    return shift, scrambled
