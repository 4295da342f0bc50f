"""Dalbey and Karystinos' construction, which doubles a design by reflecting it into the octants.

Points are held as the numbers of their cells, from 0. Row i + n / 2 is the reflection of row i.
"""

import itertools
import math

import numpy as np

from ..._arrays import Floats, Integers
from ..._unit_cube import edge_margin
from ...metrics import binning, discrepancy
from ._latin_points import cell_offsets
from ._octants import octants_for

MAX_INPUTS = 16

_SCREENING_BUDGET = 2**23  # values binned, in all
_DISCREPANCY_BUDGET = 2**27  # pairs of points times inputs, in all
_MIN_CANDIDATES = 8


def reflected_points(rng: np.random.Generator, n: int, d: int, scramble: bool) -> Floats:
    """A design whose rows 2i and 2i + 1 are antithetic pairs."""
    cells = orthogonal_start(1 << (d - 1).bit_length())
    while len(cells) < n:
        cells = _double_design(rng, cells)
    if cells.shape[1] > d:
        cells = cells[:, _best_columns(rng, (cells + 0.5) / n, d)]
    half = cells[rng.permutation(n // 2)]
    if scramble:
        # Flipping digits keeps every property, and makes each point uniform in the cube.
        half = half[:, rng.permutation(d)] ^ rng.integers(n, size=d)
    offsets = cell_offsets(rng, n // 2, d, scramble).clip(edge_margin(n), 1 - edge_margin(n))
    points = np.empty((n, d))
    points[::2] = (half + offsets) / n + 1 - 1  # rounded so that the mirror image is exact
    points[1::2] = 1 - points[::2]
    return points


def orthogonal_start(d: int) -> Integers:
    """The 2d ends of orthogonal axes, for a power of two d: the paper's (11) to (18)."""
    magnitudes, signs = np.arange(d)[None], np.ones((1, 1), dtype=np.int64)
    while len(signs) < d:
        reversed_in_groups = magnitudes[:, np.arange(d) ^ 2 * len(signs) - 1]
        magnitudes = np.vstack([magnitudes, reversed_in_groups])
        signs = np.block([[signs, signs], [signs, -signs]])
    return _add_mirror_points(magnitudes, (1 - signs) // 2)


def _double_design(rng: np.random.Generator, cells: Integers) -> Integers:
    n, d = cells.shape
    octants = np.empty(n, dtype=np.int64)
    octants[_z_curve_ids(cells).argsort()] = octants_for(rng, n, d)
    return _add_mirror_points(cells, octants[:, None] >> np.arange(d) & 1)


def _add_mirror_points(magnitudes: Integers, negative: Integers) -> Integers:
    """Twice as many cells, around the centre: the signed `magnitudes`, then their opposites."""
    n = len(magnitudes)
    half = magnitudes + n ^ negative * (2 * n - 1)
    return np.vstack([half, half ^ 2 * n - 1])


def _z_curve_ids(cells: Integers) -> Integers:
    """Of the largest bins that hold at most one point."""
    (n, d), ids = cells.shape, np.zeros(len(cells), dtype=np.int64)
    digits = n.bit_length() - 1
    for level in range(1, -(-digits // d) + 1):
        ids = ids << d | (cells >> digits - level & 1) @ 2 ** np.arange(d)
    return ids


def _best_columns(rng: np.random.Generator, points: Floats, d: int) -> Integers:
    """The `d` columns with the least (g, s), and among those the least discrepancy.

    Where there are too many sets of columns for the design's size, a random share is tried.
    """
    n, available = points.shape
    count = min(
        max(_SCREENING_BUDGET // max(n * d, 2**14), _MIN_CANDIDATES), math.comb(available, d)
    )
    candidates = rng.choice(list(itertools.combinations(range(available), d)), count, replace=False)
    non_optimality = [binning(points[:, columns]) for columns in candidates]
    tied = candidates[np.all(np.equal(non_optimality, min(non_optimality)), axis=1)]
    affordable = tied[: _DISCREPANCY_BUDGET // (n * n * d)]
    if len(affordable) < 2:
        return tied[0]
    return affordable[np.argmin([discrepancy(points[:, columns]) for columns in affordable])]
