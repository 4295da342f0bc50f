"""Latin hypercubes whose slices have unequal sizes, which Qian (2012) does not cover.

Call the whole design's n cells fine, and a slice's cells coarse. Join a coarse cell of a slice of
size m to each fine cell that it overlaps, with probability m times the overlap. These sum to one at
every cell, so a perfect matching can be drawn with just those probabilities, by rounding them along
cycles. A uniform point in the matched overlap is then uniform in both cells. Slices of one size
share their nodes, which keeps the graph small, and Qian's steps then deal the matches among them.
"""

from collections import Counter
from collections.abc import Callable
from functools import cache

import numpy as np

from ..._arrays import Floats, Integers
from ..._unit_cube import edge_margin
from ._latin_points import cell_offsets, deal_to_slices

_COMPILED_MIN_EDGES = 30_000  # fewer take less time than Numba does to load


def unequally_sliced_points(
    rng: np.random.Generator, sizes: tuple[int, ...], d: int, scramble: bool
) -> Floats:
    """Return slices of these `sizes`, one after another, that are Latin alone and together."""
    graph = _OverlapGraph(sizes)
    offsets = cell_offsets(rng, graph.n, d, scramble)
    matchings = graph.matchings(rng, d)
    size_of_row = np.repeat(sizes, sizes)
    edges, start = np.empty((graph.n, d), dtype=np.int64), 0
    for size, count in graph.counts.items():
        stop = start + size * count
        edges[size_of_row == size] = deal_to_slices(rng, matchings[:, start:stop], count).T
        start = stop
    low, high = graph.low[edges], graph.high[edges]
    return (high - offsets * (high - low)).clip(low + edge_margin(1), high - edge_margin(1))


class _OverlapGraph:
    """The graph with one edge for each overlap, which is the interval from `low` to `high`.

    Edges are ordered by slice size as in `counts`, then from left to right.
    """

    def __init__(self, sizes: tuple[int, ...]) -> None:
        self.n = n = sum(sizes)
        #: How many slices there are of each size.
        self.counts = Counter(sorted(filter(None, sizes), reverse=True))
        edges_by_size, first_node = [], n  # the n fine cells are the first nodes
        for size, count in self.counts.items():
            # The boundaries of the fine and the coarse cells, in units of 1 / (n * size).
            cuts = np.union1d(np.arange(n + 1) * size, np.arange(size + 1) * n)
            fine, coarse = cuts[:-1] // size, first_node + cuts[:-1] // n
            bounds = cuts / (n * size)
            edges_by_size.append((fine, coarse, count * np.diff(cuts), bounds[:-1], bounds[1:]))
            first_node += size
        fields = map(np.concatenate, zip(*edges_by_size, strict=True))
        fine, coarse, shares, self.low, self.high = fields
        # Each edge has two ends, which are numbered in the order of their nodes. For each end,
        # these give its node, its edge, the edge's other end, and n times the edge's probability.
        nodes = np.concatenate([fine, coarse])
        order = nodes.argsort(kind="stable")
        self._nodes, self._edges = nodes[order], order % len(self.low)
        self._mates = order.argsort()[(order + len(self.low)) % len(order)]
        self._shares = shares[self._edges]

    def matchings(self, rng: np.random.Generator, count: int) -> Integers:
        """Return the n edges of each of `count` independent matchings, in ascending order."""
        n_edges = len(self.low)
        large = count * n_edges >= _COMPILED_MIN_EDGES
        round_shares = _compiled_rounding() if large else _round_along_cycles
        edges = np.empty((count, self.n), dtype=np.int64)
        for row in edges:
            shares = self._shares.copy()
            round_shares(shares, self.n, self._nodes, self._mates.copy(), rng.random(n_edges))
            row[:] = self._edges[n_edges:][shares[n_edges:] > 0]  # by their coarse ends
        return edges


@cache
def _compiled_rounding() -> Callable[..., None]:
    from ..._compiled import compiled

    return compiled(_round_along_cycles)


def _round_along_cycles(
    shares: Integers, n: int, nodes: Integers, mates: Integers, uniforms: Floats
) -> None:
    """Round the share at every end of an edge to 0 or `n`, keeping its mean and each node's total.

    An edge is undecided while its share lies between 0 and `n`. The undecided edges join a forest
    one by one. An edge that closes a cycle shifts shares around it, up and down in turn, until some
    edge is decided and leaves the forest. Each node's total is a multiple of `n`, so no node can
    have just one undecided edge, and in the end none has any.

    The two edges at a node with only two are decided together. They are spliced into one edge,
    which keeps the cycles short. If that edge joins two fine or two coarse cells, the shares at
    its ends sum to `n`. Otherwise they are equal.

    Nodes below `n` are fine cells. Their ends come first, in the order of the nodes, so a fine
    cell is still a root while its edges join.
    """
    degrees = np.zeros(nodes[-1] + 1, dtype=np.int64)  # each node's undecided edges
    for end, node in enumerate(nodes):
        degrees[node] += shares[end] < n
    to_parent = np.full(len(degrees), -1)  # each node's end of the edge to its parent, if any
    cycle, spliced = np.empty_like(degrees), np.empty(2 * len(degrees), dtype=np.int64)
    n_spliced = 0
    for new in range(len(uniforms)):  # the new edge's end at its fine cell, which is a root
        if shares[new] == n:
            continue
        # Walk from the new edge's coarse cell to its root, noting the end that leaves each node.
        cycle[0], length, far_end = new, 1, mates[new]
        node = nodes[far_end]
        while to_parent[node] >= 0:
            end = to_parent[node]
            if length > 1 and degrees[node] == 2:
                arrival = mates[cycle[length - 1]]
                mates[mates[arrival]], mates[mates[end]] = mates[end], mates[arrival]
                spliced[n_spliced], spliced[n_spliced + 1] = arrival, end
                n_spliced += 2
            else:
                cycle[length] = end
                length += 1
            node = nodes[mates[end]]
        if node == nodes[new]:
            # This is a cycle. Edges that leave a fine cell gain `change`, and the others lose it.
            max_up = max_down = n
            for end in cycle[:length]:
                room_down = shares[end] if nodes[end] < n else n - shares[end]
                max_up, max_down = min(max_up, n - room_down), min(max_down, room_down)
            # These odds make the mean of the change zero.
            change = max_up if uniforms[new] * (max_up + max_down) < max_down else -max_down
            for end in cycle[:length]:
                mate = mates[end]
                shares[end] += change if nodes[end] < n else -change
                shares[mate] -= change if nodes[mate] < n else -change
                if not 0 < shares[end] < n:
                    degrees[nodes[end]] -= 1
                    degrees[nodes[mate]] -= 1
                    to_parent[nodes[end]] = -1
        # If the new edge is still undecided, it becomes the parent edge of its coarse cell, and the
        # path from there to the former root is reversed.
        end = far_end if 0 < shares[new] < n else -1
        while end >= 0:
            former, to_parent[nodes[end]] = to_parent[nodes[end]], end
            end = mates[former] if former >= 0 else -1
    for end in spliced[:n_spliced][::-1]:  # undo the splices, the latest first
        mate = mates[end]
        shares[end] = n - shares[mate] if (nodes[end] < n) == (nodes[mate] < n) else shares[mate]
