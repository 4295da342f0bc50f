"""Lloyd's method, held to a design's structure.

Each point moves to the centroid of its Voronoi cell, which is estimated from a cloud of probe
points. Then each column's original values are assigned to the rows again, in the order of the moved
points. Of all the assignments that `Constraints.classes` allows, that one is the nearest to them.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from .._arrays import Floats, Integers
from .._compiled import compiled_or
from .._progress import progress_bar
from ._constraints import Constraints

_ROUNDS = 30  # at effort 1
_ROUNDS_PER_ASSIGNMENT = 3  # A single move is often too short to change any order.
_PROBES_PER_POINT = 64
_MAX_PROBE_VALUES = 2**23
# Work is counted in the time that comparing one coordinate takes.
_MAX_WORK_PER_ROUND = 2**32
_WORK_PER_CALL = 2**27  # Compiled code cannot be interrupted, so it returns this often.
_BLOCK = 256  # probes that are compared together


def relaxed(
    z: Floats, effort: float, constraints: Constraints, rng: np.random.Generator, workers: int
) -> Floats:
    """Return `z`, or an order of its values that leaves the cube nearer to the points."""
    rounds = max(round(effort * _ROUNDS), 1)
    classes = constraints.classes(z)
    sorted_values = np.take_along_axis(z.T, np.lexsort((z.T, classes)), axis=1)
    with progress_bar(rounds, "Optimising (lloyd)", "round") as advance:
        cells = _VoronoiCells(z.shape, constraints, rng, workers, lambda: advance(0))
        best_score, first_score_of_whole = cells.scores(z)
        best = points = z
        for rounds_left in reversed(range(rounds)):
            points = cells.centroids(points)
            if rounds_left % _ROUNDS_PER_ASSIGNMENT == 0:
                points = _assign(sorted_values, classes, points, constraints.binned_pairs)
                score, score_of_whole = cells.scores(points)
                if score < best_score and score_of_whole <= first_score_of_whole:
                    best, best_score = points, score
            advance(1)
    return best


def _assign(sorted_values: Floats, classes: Integers, targets: Floats, antithetic: bool) -> Floats:
    """Give the values of each column and class to its rows, in the order of the `targets`."""
    keys = targets.T - 0.5
    tie_breakers = np.broadcast_to(np.arange(1, len(targets) + 1), classes.shape)
    if antithetic:  # Rows 2i and 2i + 1 get exactly opposite keys, and hence opposite ranks.
        signs = np.resize([1, -1], len(targets))
        keys = (keys[:, ::2] - keys[:, 1::2]).repeat(2, axis=1) * signs
        tie_breakers = tie_breakers[:, ::2].repeat(2, axis=1) * signs
    points = np.empty_like(targets)
    np.put_along_axis(points.T, np.lexsort((tie_breakers, keys, classes)), sorted_values, axis=1)
    return points


class _VoronoiCells:
    """The Voronoi cells of a design and of each of its slices."""

    def __init__(
        self,
        shape: tuple[int, ...],
        constraints: Constraints,
        rng: np.random.Generator,
        workers: int,
        check_interrupt: Callable[[], object],
    ) -> None:
        (n, d), self._fixed = shape, constraints.fixed
        self._rng, self._workers, self._check_interrupt = rng, workers, check_interrupt
        stops = np.cumsum(constraints.slice_sizes, dtype=np.int64)
        self._groups = [slice(0, n), *map(slice, stops - constraints.slice_sizes, stops)]
        affordable = min(_MAX_WORK_PER_ROUND // min(_search_costs(n, d)), _MAX_PROBE_VALUES // d)
        count = min(max(_PROBES_PER_POINT * n, 2**12), max(affordable, 4 * n))
        if d <= qmc.Sobol.MAXDIM:
            sobol = qmc.Sobol(d, rng=rng.integers(2**63))
            self._probes = sobol.random_base2(count.bit_length() - 1)
        else:
            self._probes = rng.random((count, d))

    def _probes_for(self, rows: slice) -> Floats:
        share = (rows.stop - rows.start) / self._groups[0].stop
        return self._probes[: max(int(share * len(self._probes)), 256)]

    def centroids(self, points: Floats) -> Floats:
        """Return the centroid of each point's cell.

        With slices a point has two cells. Their centroids are averaged with weights of one over the
        mean squared distance in each group, as in the gradient of `scores`.
        """
        weighted_moves, weights = np.zeros_like(points), np.zeros((len(points), 1))
        shift = self._rng.random(points.shape[1])  # so that no two rounds share the probes' noise
        for rows in self._groups:
            probes = self._probes_for(rows) + shift
            probes -= probes >= 1
            squares, nearest = nearest_points(
                points[rows], probes, self._workers, self._check_interrupt
            )
            counts = np.bincount(nearest, minlength=rows.stop - rows.start)[:, None]
            sums = np.transpose([np.bincount(nearest, column, len(counts)) for column in probes.T])
            moves = (sums - counts * points[rows]) / np.maximum(counts, 1)
            weighted_moves[rows] += moves / squares.mean()
            weights[rows] += 1 / squares.mean()
        weighted_moves[: self._fixed] = 0
        return points + weighted_moves / weights

    def scores(self, points: Floats) -> tuple[float, float]:
        """Return the log criterion summed over the weighted groups, and that of the whole alone."""
        logs = []
        for rows in self._groups:
            probes = self._probes_for(rows)
            squares, _ = nearest_points(points[rows], probes, self._workers, self._check_interrupt)
            logs.append(np.log(squares.mean()) * len(points[rows]) / len(points))
        return sum(logs), logs[0]


def _search_costs(n: int, d: int) -> tuple[int, int]:
    """Return the work for one probe, by comparing it with all `n` points and by a k-d tree."""
    return n * (d + 2), 1000 * 2**d


def nearest_points(
    points: Floats, probes: Floats, workers: int, check_interrupt: Callable[[], object]
) -> tuple[Floats, Integers]:
    """Return each probe's squared distance from its nearest point, and that point's row."""
    cost_of_all, cost_of_tree = _search_costs(*points.shape)
    tree = KDTree(points) if cost_of_tree <= cost_of_all else None
    squares, nearest = np.full(len(probes), np.inf), np.zeros(len(probes), dtype=np.int64)

    def search(part: slice) -> None:
        if tree is None:
            _compare_all(points, probes[part], squares[part], nearest[part])
        else:
            distances, nearest[part] = tree.query(probes[part])
            squares[part] = distances**2

    size = max(_WORK_PER_CALL // min(cost_of_all, cost_of_tree), _BLOCK)
    parts = [slice(start, start + size) for start in range(0, len(probes), size)]
    with ThreadPoolExecutor(workers) as pool:
        for _ in (pool.map if min(workers, len(parts)) > 1 else map)(search, parts):
            check_interrupt()
    return squares, nearest


def _compare_with_scipy(points: Floats, probes: Floats, squares: Floats, nearest: Integers) -> None:
    for start in range(0, len(probes), _BLOCK):
        part = slice(start, start + _BLOCK)
        table = cdist(probes[part], points, "sqeuclidean")
        squares[part], nearest[part] = table.min(axis=1), table.argmin(axis=1)


@compiled_or(_compare_with_scipy)
def _compare_all(points: Floats, probes: Floats, squares: Floats, nearest: Integers) -> None:
    """Fill `squares` and `nearest`. The inner loops run over a block of probes, to vectorise."""
    d = points.shape[1]
    block, sums = np.empty((d, _BLOCK)), np.empty(_BLOCK)
    for start in range(0, len(probes), _BLOCK):
        least, least_rows = squares[start : start + _BLOCK], nearest[start : start + _BLOCK]
        for j in range(len(least)):
            for k in range(d):
                block[k, j] = probes[start + j, k]
        for row in range(len(points)):
            for j in range(len(least)):
                sums[j] = 0.0
            for k in range(d):
                x = points[row, k]
                for j in range(len(least)):
                    sums[j] += (x - block[k, j]) * (x - block[k, j])
            for j in range(len(least)):
                least_rows[j] = row if sums[j] < least[j] else least_rows[j]
                least[j] = sums[j] if sums[j] < least[j] else least[j]
