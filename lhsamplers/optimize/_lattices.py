"""Nearly periodic Latin hypercubes, which in few dimensions are better than annealing finds.

The first column counts the rows. Each other one goes up in equal strides, modulo n or n + 1, and
takes an extra step whenever it would repeat itself, as in Husslage, Rennen, van Dam and den
Hertog's periodic designs.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Integers
from ._jit import inlined, kernel, source_digest
from ._random_bits import Stream, below, new_stream

_FIRST, _STRIDE, _EXTRA, _PERIOD, _MODULUS = range(5)
_MOST_ROWS = 1000  # whose neighbours are looked at; the others repeat their pattern
_WORK_OF_A_CALL = 2**22  # candidates times rows


def best_lattice(
    n: int, d: int, candidates: int, rng: np.random.Generator, advance: Callable[[int], object]
) -> Integers:
    """The ranks of the candidate whose nearest points are farthest apart, turned at random."""
    divisors = np.gcd(np.arange(n + 1), [[n], [n + 1]])
    best = np.tile([0, 1, 0, n, n], (d - 1, 1))
    record, stream, batch = 0, new_stream(rng), max(_WORK_OF_A_CALL // n, 1)
    for done in range(0, candidates, batch):
        count = min(batch, candidates - done)
        record = _search(n, divisors, count, best.copy(), best, record, stream)
        advance(count)
    row = rng.permutation(n)[:, None]
    first, stride, extra, period, modulus = best.T
    ranks = np.hstack([row, (first + row * stride + row // period * extra) % modulus])
    return np.where(rng.integers(2, size=d), ranks, n - 1 - ranks)[:, rng.permutation(d)]


@inlined
def _draw_column(n: int, divisors: Integers, column: Integers, stream: Stream) -> None:
    stride, kind = 1 + below(stream, n - 1), below(stream, 4)
    first, extra, period, modulus = stride - 1, 0, n, n + 1
    if kind < 2 or divisors[1, stride] > 1:
        modulus, period = n, n // divisors[0, stride]
        first = below(stream, n) if kind % 2 else first
        extra = below(stream, n) if below(stream, 2) else n - 1 if below(stream, 2) else 1
        while divisors[0, stride] > 1 and np.gcd(extra, divisors[0, stride]) > 1:
            extra += 1
    column[_FIRST], column[_STRIDE], column[_EXTRA] = first, stride, extra
    column[_PERIOD], column[_MODULUS] = period, modulus


@inlined
def _rank(column: Integers, row: int) -> int:
    steps = row * column[_STRIDE] + row // column[_PERIOD] * column[_EXTRA]
    return (column[_FIRST] + steps) % column[_MODULUS]


@inlined
def _least_square(n: int, columns: Integers, record: int) -> int:
    """The least squared distance, or as soon as one is seen, any that does not beat `record`."""
    least = n * n * (len(columns) + 1)
    for row in range(min(n - 1, _MOST_ROWS)):
        other = row + 1
        while other < n and (other - row) ** 2 < least:
            square = (other - row) ** 2
            for k in range(len(columns)):
                square += (_rank(columns[k], row) - _rank(columns[k], other)) ** 2
            if square <= record:
                return square
            least, other = square if square < least else least, other + 1
    return least


def _kernel(digest: str) -> Callable[..., int]:
    def search(
        n: int,
        divisors: Integers,
        count: int,
        columns: Integers,
        best: Integers,
        record: int,
        stream: Stream,
    ) -> int:
        _ = digest
        for _candidate in range(count):
            _draw_column(n, divisors, columns[below(stream, len(columns))], stream)
            square = _least_square(n, columns, record)
            if square > record:
                record = square
                for k in range(len(columns)):
                    for parameter in range(columns.shape[1]):
                        best[k, parameter] = columns[k, parameter]
        return record

    return kernel(search)


_search = _kernel(source_digest())
