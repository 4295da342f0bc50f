"""Slices of unequal sizes: which of the whole's n cells each cell of each slice gets.

Join a cell of a slice of size m to each fine cell that it overlaps, with probability m times the
overlap. These sum to one at every cell, so a perfect matching can be drawn with just those
probabilities, by rounding them along cycles. A uniform point in the matched overlap is then
uniform in both cells. Slices of one size share their nodes, which keeps the graph small.
"""

from collections import Counter
from collections.abc import Callable
from functools import cache

import numpy as np

from ..._arrays import Floats, Integers

_COMPILED_MIN_EDGES = 30_000  # fewer take less time than Numba does to load


class OverlapGraph:
    """One edge for each overlap, ordered by slice size as in `counts`, then from left to right."""

    def __init__(self, sizes: tuple[int, ...]) -> None:
        self.n = n = sum(sizes)
        #: How many slices there are of each size.
        self.counts = Counter(sorted(filter(None, sizes), reverse=True))
        parts, first_node = [], n
        for size, count in self.counts.items():
            cuts = np.union1d(np.arange(n + 1) * size, np.arange(size + 1) * n)
            low, ends = cuts[:-1], cuts / (n * size)
            parts.append((low // size, first_node + low // n, count * np.diff(cuts), ends))
            first_node += size
        fine, coarse, shares, all_ends = zip(*parts, strict=True)
        self.low = np.concatenate([ends[:-1] for ends in all_ends])
        self.high = np.concatenate([ends[1:] for ends in all_ends])
        # Each edge has two ends, numbered node by node; the n fine cells come first.
        nodes = np.concatenate([*fine, *coarse])
        order = nodes.argsort(kind="stable")
        self._nodes, self._edges = nodes[order], order % len(self.low)
        self._mates = order.argsort()[(order + len(self.low)) % len(order)]
        self._shares = np.concatenate(shares)[self._edges]  # probabilities, in units of 1 / n

    def matchings(self, rng: np.random.Generator, count: int) -> Integers:
        """The n edges of each of `count` independent matchings, in order."""
        size = len(self.low)
        large = count * size >= _COMPILED_MIN_EDGES
        round_shares = _compiled_rounding() if large else _round_along_cycles
        edges = np.empty((count, self.n), dtype=np.int64)
        for row in edges:
            shares = self._shares.copy()
            round_shares(shares, self.n, self._nodes, self._mates.copy(), rng.random(size))
            row[:] = self._edges[size:][shares[size:] > 0]
        return edges


@cache
def _compiled_rounding() -> Callable[..., None]:
    from ..._compiled import compiled

    return compiled(_round_along_cycles)


def _round_along_cycles(
    shares: Integers, n: int, nodes: Integers, mates: Integers, draws: Floats
) -> None:
    """Round the share at every end of an edge to 0 or `n`, keeping its mean and each node's total.

    Edges join a forest from left to right. One that closes a cycle shifts shares around it until
    some edge is decided. No node can be left with just one undecided edge, so in the end none is.
    The edges at a node with only two stand or fall together; splicing them keeps the forest small.
    """
    degrees = np.zeros(nodes[-1] + 1, dtype=np.int64)
    for end, node in enumerate(nodes):
        degrees[node] += shares[end] < n
    upwards = np.full(len(degrees), -1)  # each node's end of the edge to its parent
    cycle, spliced = np.empty_like(degrees), np.empty(2 * len(degrees), dtype=np.int64)
    splices = 0
    for new in range(len(draws)):  # its fine cell is the root of its tree
        if shares[new] == n:
            continue
        cycle[0], length, far_end = new, 1, mates[new]
        node = nodes[far_end]
        while upwards[node] >= 0:
            end = upwards[node]
            if length > 1 and degrees[node] == 2:
                entry = mates[cycle[length - 1]]
                mates[mates[entry]], mates[mates[end]] = mates[end], mates[entry]
                spliced[splices], spliced[splices + 1] = entry, end
                splices += 2
            else:
                cycle[length] = end
                length += 1
            node = nodes[mates[end]]
        if node == nodes[new]:
            up = down = n
            for end in cycle[:length]:
                rising = shares[end] if nodes[end] < n else n - shares[end]
                up, down = min(up, n - rising), min(down, rising)
            change = up if draws[new] * (up + down) < down else -down
            for end in cycle[:length]:
                mate = mates[end]
                shares[end] += change if nodes[end] < n else -change
                shares[mate] -= change if nodes[mate] < n else -change
                if not 0 < shares[end] < n:
                    degrees[nodes[end]] -= 1
                    degrees[nodes[mate]] -= 1
                    upwards[nodes[end]] = -1
        end = far_end if 0 < shares[new] < n else -1
        while end >= 0:  # hang the far node's tree from the new edge
            former, upwards[nodes[end]] = upwards[nodes[end]], end
            end = mates[former] if former >= 0 else -1
    for end in spliced[:splices][::-1]:
        mate = mates[end]
        shares[end] = n - shares[mate] if (nodes[end] < n) == (nodes[mate] < n) else shares[mate]
