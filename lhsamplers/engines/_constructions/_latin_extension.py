"""Filling the cells that a Latin hypercube leaves empty when they are made finer."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats
from ..._unit_cube import place_in_cells
from ._latin_points import cell_offsets


def new_latin_points(
    rng: np.random.Generator, old: Sequence[Floats], k: int, was_latin: bool, scramble: bool
) -> Floats:
    """`k` points for each of the replicates `old`, one replicate after another."""
    n = len(old[0])
    delays = _chances_of_two(n, n + k) * was_latin + 1e-300
    return np.vstack([_fill_cells(rng, part, delays, scramble) for part in old])


def _chances_of_two(n: int, total: int) -> Floats:
    """For each of `total` cells, the chance that two points of a hypercube of `n` fall in it.

    Were each cell left empty just as often, there would be no bias.
    """
    in_first = np.minimum(n, total - np.arange(total) * n % total)
    return in_first / total * (n - in_first) / total


def _fill_cells(rng: np.random.Generator, old: Floats, delays: Floats, scramble: bool) -> Floats:
    """Put new points in empty cells, so that each column stays as evenly spread as it can.

    Going up a column, the count of cells less that of old points rises from 0 to k. New point i
    takes one of the empty cells at which it steps up to i. Where old points share a cell, a
    nearby one thus stays empty; any other choice would add far more error. The candidates race,
    each with its cell's mean delay.
    """
    total, d = len(delays), old.shape[1]
    k = total - len(old)
    inner_edges = np.arange(1, total) / total
    cells = np.empty((d, k), dtype=np.int64)
    for chosen, column in zip(cells, old.T, strict=True):
        counts = np.bincount(np.searchsorted(inner_edges, column, side="right"), minlength=total)
        shortfall = (1 - counts).cumsum()
        empty = np.flatnonzero((counts == 0) & (shortfall > 0) & (shortfall <= k))
        empty = empty[rng.exponential(delays[empty]).argsort(kind="stable")]
        _, first = np.unique(shortfall[empty], return_index=True)
        chosen[:] = rng.permutation(empty[first]) + 1
    return place_in_cells(cells.T, cell_offsets(rng, k, d, scramble), total)
