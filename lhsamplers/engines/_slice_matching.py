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

from .._arrays import Floats, Integers

_COMPILED_MIN_EDGES = 30_000  # fewer take less time than Numba does to load


class OverlapGraph:
    """One edge for each overlap, ordered by slice size as in `counts`, then from left to right."""

    def __init__(self, sizes: tuple[int, ...]) -> None:
        self.n = n = sum(sizes)
        #: How many slices there are of each size.
        self.counts = Counter(size for size in sizes if size)
        parts, first_node = [], n
        for size, count in self.counts.items():
            cuts = np.union1d(np.arange(n + 1) * size, np.arange(size + 1) * n)
            low, ends = cuts[:-1], cuts / (n * size)
            parts.append((low // size, first_node + low // n, count * np.diff(cuts), ends))
            first_node += size
        fine, coarse, shares, all_ends = zip(*parts, strict=True)
        self.low = np.concatenate([ends[:-1] for ends in all_ends])
        self.high = np.concatenate([ends[1:] for ends in all_ends])
        self._shares = np.concatenate(shares)  # probabilities, in units of 1 / n
        nodes = np.concatenate([*fine, *coarse])
        self._node_sums = nodes.reshape(2, -1).sum(axis=0)
        self._edges_by_node = nodes.argsort(kind="stable") % len(self._shares)
        self._starts = np.append(0, np.bincount(nodes).cumsum())

    def matchings(self, rng: np.random.Generator, count: int) -> Integers:
        """The n edges of each of `count` independent matchings, in order."""
        large = count * len(self._shares) >= _COMPILED_MIN_EDGES
        round_shares = _compiled_rounding() if large else _round_along_cycles
        edges = np.empty((count, self.n), dtype=np.int64)
        for row in edges:
            shares, draws = self._shares.copy(), rng.random(len(self._shares))
            round_shares(shares, self.n, self._node_sums, self._edges_by_node, self._starts, draws)
            row[:] = np.flatnonzero(shares)
        return edges


@cache
def _compiled_rounding() -> Callable[..., None]:
    from .._compiled import compiled

    return compiled(_round_along_cycles)


def _round_along_cycles(
    shares: Integers,
    n: int,
    node_sums: Integers,
    edges_by_node: Integers,
    starts: Integers,
    draws: Floats,
) -> None:
    """Round every share to 0 or `n`, keeping its mean and each node's total.

    A node with one undecided edge has another, so a walk along them must close a cycle. Taking the
    leftmost edge each time keeps cycles short.
    """
    first_open = starts[:-1].copy()
    depth_of = np.full(len(first_open), -1)
    path_nodes, path_edges = np.empty_like(depth_of), np.empty_like(depth_of)
    used = 0
    for root in range(n):
        depth, path_nodes[0], depth_of[root] = 0, root, 0
        while True:
            node = path_nodes[depth]
            slot = first_open[node]
            while slot < starts[node + 1] and not 0 < shares[edges_by_node[slot]] < n:
                slot += 1
            first_open[node] = slot
            if slot == starts[node + 1]:
                break
            entry = path_edges[depth - 1] if depth else -1
            while edges_by_node[slot] == entry or not 0 < shares[edges_by_node[slot]] < n:
                slot += 1
            path_edges[depth] = edges_by_node[slot]
            other = node_sums[path_edges[depth]] - node
            start = depth_of[other]
            if start < 0:
                depth += 1
                path_nodes[depth], depth_of[other] = other, depth
                continue
            up = down = n
            for step in range(start, depth + 1, 2):
                gaining, losing = shares[path_edges[step]], shares[path_edges[step + 1]]
                up, down = min(up, n - gaining, losing), min(down, gaining, n - losing)
            change = up if draws[used] * (up + down) < down else -down
            used += 1
            for step in range(start, depth + 1, 2):
                shares[path_edges[step]] += change
                shares[path_edges[step + 1]] -= change
            for step in range(start + 1, depth + 1):
                depth_of[path_nodes[step]] = -1
            depth = start
