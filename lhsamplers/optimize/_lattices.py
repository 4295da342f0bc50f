"""Nearly periodic Latin hypercubes, which in few dimensions are better than annealing finds.

The first column counts the rows. In each other one, the rank of a row is
``(first + row * stride + row // period * extra) % modulus``, with a modulus of n or n + 1. The
extra step comes whenever the column would repeat itself. These are the periodic designs of
Husslage, Rennen, van Dam and den Hertog (2011).
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Integers
from ._jit import Stream, inlined, kernel, new_stream, random_index, source_digest

#: A column is stored as its five parameters, at these places.
_FIRST, _STRIDE, _EXTRA, _PERIOD, _MODULUS = range(5)
_MAX_ROWS_CHECKED = 1000  # Later rows repeat the pattern of these, so their neighbours are skipped.
_WORK_PER_CALL = 2**22  # candidates times rows


def best_lattice(
    n: int, d: int, candidates: int, rng: np.random.Generator, advance: Callable[[int], object]
) -> Integers:
    """Return the ranks of the maximin design among the candidates, in a random orientation."""
    # gcds[0, s] is gcd(s, n), and gcds[1, s] is gcd(s, n + 1).
    gcds = np.gcd(np.arange(n + 1), [[n], [n + 1]])
    best = np.tile([0, 1, 0, n, n], (d - 1, 1))
    best_square, stream, batch = 0, new_stream(rng), max(_WORK_PER_CALL // n, 1)
    for done in range(0, candidates, batch):
        count = min(batch, candidates - done)
        best_square = _search(n, gcds, count, best.copy(), best, best_square, stream)
        advance(count)
    row = rng.permutation(n)[:, None]
    first, stride, extra, period, modulus = best.T
    ranks = np.hstack([row, (first + row * stride + row // period * extra) % modulus])
    return np.where(rng.integers(2, size=d), ranks, n - 1 - ranks)[:, rng.permutation(d)]


@inlined
def _draw_column(n: int, gcds: Integers, column: Integers, stream: Stream) -> None:
    """Draw the parameters of a column whose ranks are a permutation."""
    stride, variant = 1 + random_index(stream, n - 1), random_index(stream, 4)
    first, extra, period, modulus = stride - 1, 0, n, n + 1
    # A modulus of n + 1 needs a stride that is coprime to it.
    if variant < 2 or gcds[1, stride] > 1:
        modulus, period = n, n // gcds[0, stride]
        if variant % 2:
            first = random_index(stream, n)
        if random_index(stream, 2):
            extra = random_index(stream, n)
        else:
            extra = n - 1 if random_index(stream, 2) else 1
        # The extra steps must lead through all the residues that the stride skips.
        while gcds[0, stride] > 1 and np.gcd(extra, gcds[0, stride]) > 1:
            extra += 1
    column[_FIRST], column[_STRIDE], column[_EXTRA] = first, stride, extra
    column[_PERIOD], column[_MODULUS] = period, modulus


@inlined
def _rank(column: Integers, row: int) -> int:
    steps = row * column[_STRIDE] + row // column[_PERIOD] * column[_EXTRA]
    return (column[_FIRST] + steps) % column[_MODULUS]


@inlined
def _least_square(n: int, columns: Integers, best_square: int) -> int:
    """Return the least squared distance, or stop early at any that is at most `best_square`."""
    least = n * n * (len(columns) + 1)
    for row in range(min(n - 1, _MAX_ROWS_CHECKED)):
        other = row + 1
        while other < n and (other - row) ** 2 < least:
            square = (other - row) ** 2
            for k in range(len(columns)):
                square += (_rank(columns[k], row) - _rank(columns[k], other)) ** 2
            if square <= best_square:
                return square
            if square < least:
                least = square
            other += 1
    return least


def _kernel(digest: str) -> Callable[..., int]:
    def search(
        n: int,
        gcds: Integers,
        count: int,
        columns: Integers,
        best: Integers,
        best_square: int,
        stream: Stream,
    ) -> int:
        """Redraw one of the `columns` at a time, and copy them to `best` whenever they beat it."""
        _ = digest
        for _candidate in range(count):
            _draw_column(n, gcds, columns[random_index(stream, len(columns))], stream)
            square = _least_square(n, columns, best_square)
            if square > best_square:
                best_square = square
                for k in range(len(columns)):
                    for parameter in range(columns.shape[1]):
                        best[k, parameter] = columns[k, parameter]
        return best_square

    return kernel(search)


_search = _kernel(source_digest())
