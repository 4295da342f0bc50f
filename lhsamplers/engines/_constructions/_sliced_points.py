"""Points that are Latin as a whole and in each slice."""

import numpy as np

from ..._arrays import Floats, Integers
from ..._unit_cube import edge_margin, place_in_cells
from ._latin_points import cell_offsets, is_large
from ._slice_matching import OverlapGraph


def sliced_points(
    rng: np.random.Generator, sizes: tuple[int, ...], d: int, scramble: bool
) -> Floats:
    """Slices of these sizes, one after another."""
    nonzero_sizes = [size for size in sizes if size]
    if len(set(nonzero_sizes)) > 1:
        return _unequal_slices(rng, sizes, d, scramble)
    t, n = len(nonzero_sizes), sum(sizes)
    if is_large(n, d):
        from ._latin_kernels import compiled_sliced_points

        return compiled_sliced_points(rng, n // t, t, d, scramble)
    # Clear of the edges, so that rounding cannot move a point out of its slice's cell either.
    offsets = cell_offsets(rng, n, d, scramble).clip(edge_margin(n), 1 - edge_margin(n))
    cells = _deal_to_slices(rng, np.tile(np.arange(1, n + 1), (d, 1)), t)
    return place_in_cells(cells.T, offsets, n)


def _deal_to_slices(rng: np.random.Generator, cells_in_order: Integers, t: int) -> Integers:
    """Qian's steps for each row: deal each block of t to the slices, then shuffle each slice."""
    blocks = rng.permuted(cells_in_order.reshape(len(cells_in_order), -1, t), axis=2)
    return rng.permuted(np.ascontiguousarray(blocks.swapaxes(1, 2)), axis=2).reshape(
        cells_in_order.shape
    )


def _unequal_slices(
    rng: np.random.Generator, sizes: tuple[int, ...], d: int, scramble: bool
) -> Floats:
    graph = OverlapGraph(sizes)
    offsets = cell_offsets(rng, graph.n, d, scramble)
    matched = graph.matchings(rng, d)
    size_of_row = np.repeat(sizes, sizes)
    edges, start = np.empty((graph.n, d), dtype=np.int64), 0
    for size, count in graph.counts.items():
        stop = start + size * count
        edges[size_of_row == size] = _deal_to_slices(rng, matched[:, start:stop], count).T
        start = stop
    low, high = graph.low[edges], graph.high[edges]
    return (high - offsets * (high - low)).clip(low + edge_margin(1), high - edge_margin(1))
