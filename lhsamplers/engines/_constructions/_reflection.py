"""The construction in section IV of Dalbey and Karystinos (2010), whose M is d here.

It starts from 2d points and doubles them until there are n. Points are held as the numbers of their
cells, from 0, and row i + n / 2 is the reflection of row i. An octant is an integer with a bit for
each negative axis, and stands for its opposite too. An orientation is the set of d octants that
hold the ends of d orthogonal axes.
"""

import itertools
import math
from functools import cache

import numpy as np

from ..._arrays import Floats, Integers
from ..._unit_cube import edge_margin
from ...metrics import binning, discrepancy
from ._latin_points import cell_offsets

MAX_INPUTS = 16

_SCREENING_BUDGET = 2**23  # values binned, in all
_DISCREPANCY_BUDGET = 2**27  # pairs of points times inputs, in all
_MIN_CANDIDATES = 8


def reflected_points(rng: np.random.Generator, n: int, d: int, scramble: bool) -> Floats:
    """Return a design whose rows 2i and 2i + 1 are antithetic pairs."""
    cells = _orthogonal_axes(1 << (d - 1).bit_length())  # step 1
    while len(cells) < n:  # step 5
        cells = _double_design(rng, cells)
    if cells.shape[1] > d:
        cells = cells[:, _best_columns(rng, (cells + 0.5) / n, d)]
    half = cells[rng.permutation(n // 2)]
    if scramble:
        # The paper's designs are centred. Flipping the same binary digits throughout a column keeps
        # every property, and makes each point uniform in the cube.
        half = half[:, rng.permutation(d)] ^ rng.integers(n, size=d)
    offsets = cell_offsets(rng, n // 2, d, scramble).clip(edge_margin(n), 1 - edge_margin(n))
    points = np.empty((n, d))
    points[::2] = (half + offsets) / n + 1 - 1  # rounded so that the mirror image is exact
    points[1::2] = 1 - points[::2]
    return points


def _orthogonal_axes(d: int) -> Integers:
    """Return the 2d ends of orthogonal axes, for a power of two `d` (section IV.A)."""
    magnitudes, signs = np.arange(d)[None], np.ones((1, 1), dtype=np.int64)  # equation (11)
    while len(signs) < d:
        # Equations (12) to (15) reverse groups of twice as many columns as there are rows. The
        # paper's text says as many, which does not give its matrix (15).
        reversed_in_groups = magnitudes[:, np.arange(d) ^ (2 * len(signs) - 1)]
        magnitudes = np.vstack([magnitudes, reversed_in_groups])
        signs = np.block([[signs, signs], [signs, -signs]])  # equations (16) and (17)
    return _add_mirror_points(magnitudes, (1 - signs) // 2)  # equation (18), and its reflection


def _double_design(rng: np.random.Generator, cells: Integers) -> Integers:
    """Send neighbours on the Z-curve to distant octants (step 2), and add their mirror points."""
    n, d = cells.shape
    octants = np.empty(n, dtype=np.int64)
    octants[_z_curve_ids(cells).argsort()] = _assign_octants(rng, n, d)
    return _add_mirror_points(cells, (octants[:, None] >> np.arange(d)) & 1)


def _add_mirror_points(magnitudes: Integers, is_negative: Integers) -> Integers:
    """Return the signed points and their reflections, in twice as many cells (steps 3 and 4)."""
    n = len(magnitudes)
    mirror = 2 * n - 1  # ``cell ^ mirror`` is the cell's reflection in the centre
    half = (magnitudes + n) ^ (is_negative * mirror)
    return np.vstack([half, half ^ mirror])


def _z_curve_ids(cells: Integers) -> Integers:
    """Return the Z-curve id of each point's bin at depth P (``ComputeZId`` in section II)."""
    n, d = cells.shape
    n_digits, ids = n.bit_length() - 1, np.zeros(n, dtype=np.int64)
    for depth in range(1, math.ceil(n_digits / d) + 1):
        digits = (cells >> (n_digits - depth)) & 1
        ids = (ids << d) | (digits @ 2 ** np.arange(d))
    return ids


@cache
def spaced_octants(d: int) -> Integers:
    """Return all ``2**(d - 1)`` octants, in an order that keeps consecutive ones far apart.

    Section IV.C lists the orientations up to d = 8, and leaves larger d open. Here the first d
    octants are the first-order Reed-Muller code, whose cosets are the orientations. The list then
    doubles by adding the octant that is farthest from it, in the Hamming distance of section IV.B.
    """
    all_octants, axes = np.arange(2**d), np.arange(d)
    negative_axes = np.bitwise_count(all_octants)
    distance_to_list = np.minimum(negative_axes, d - negative_axes)
    octants = np.zeros(1, dtype=np.int64)
    for k in range(d - 1):
        step = ((axes >> k) & 1) @ 2**axes if 2**k < d else distance_to_list.argmax()
        octants = np.append(octants, octants ^ step)
        distance_to_list = np.minimum(distance_to_list, distance_to_list[all_octants ^ step])
    return octants


def _assign_octants(rng: np.random.Generator, n: int, d: int) -> Integers:
    """Return an octant for each of `n` points in the order of the Z-curve (section IV.B).

    Each ``2**d`` points get a new random order of the orientations, and of the octants within each.
    The order is then reversed, so that points in opposite sub-bins go to the same octant.
    """
    octants = spaced_octants(d)
    length, count = min(n, len(octants)), max(n >> d, 1)
    orientations = np.zeros((count, 1), dtype=np.int64)
    for _ in range((len(octants) // d).bit_length() - 1):  # swap the halves of every set, or not
        swapped = rng.integers(2, size=(*orientations.shape, 1))
        orientations = (2 * orientations[..., None] + (swapped ^ [0, 1])).reshape(count, -1)
    positions = d * orientations[:, : length // d, None] + np.arange(d)
    forward = octants[rng.permuted(positions, axis=2).reshape(count, length)]
    return np.hstack([forward, forward[:, ::-1]]).ravel()[:n]


def _best_columns(rng: np.random.Generator, points: Floats, d: int) -> Integers:
    """Return the `d` columns with the least (g, s), and then the least discrepancy (section V).

    (g, s) is the degree of binning non-optimality in section II. Where there are too many sets of
    columns for the design's size, a random share of them is tried.
    """
    n, n_columns = points.shape
    column_sets = list(itertools.combinations(range(n_columns), d))
    count = max(_SCREENING_BUDGET // max(n * d, 2**14), _MIN_CANDIDATES)
    candidates = rng.choice(column_sets, min(count, len(column_sets)), replace=False)
    non_optimality = [binning(points[:, columns]) for columns in candidates]
    tied = candidates[np.all(np.equal(non_optimality, min(non_optimality)), axis=1)]
    affordable = tied[: _DISCREPANCY_BUDGET // (n * n * d)]
    if len(affordable) < 2:
        return tied[0]
    return affordable[np.argmin([discrepancy(points[:, columns]) for columns in affordable])]
