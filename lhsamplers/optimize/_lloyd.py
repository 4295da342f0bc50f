"""Lloyd's method, held to a design's structure.

Each point moves to the centroid of the places nearest to it, which a cloud of probes stands for.
Then each column's own values are dealt out in the order of the moved points. Of all the orders
that keep the structure by `Constraints.classes`, that one is nearest to them.
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

from .._arrays import Floats, Integers
from .._progress import progress_bar
from ._constraints import Constraints
from ._nearest import nearest_points, search_cost

_ROUNDS = 30  # at effort 1
_ROUNDS_BETWEEN_DEALS = 3  # a single move is often too short to change any order
_PROBES_A_POINT = 64
_MOST_WORK = 2**32  # of a round
_MOST_PROBE_VALUES = 2**23


def relaxed(
    z: Floats, effort: float, constraints: Constraints, rng: np.random.Generator, workers: int
) -> Floats:
    """`z`, or an order of its values that leaves the cube nearer to the points."""
    rounds = max(round(effort * _ROUNDS), 1)
    classes, values = constraints.classes(z), z.T.copy()
    values = np.take_along_axis(values, np.lexsort((values, classes)), axis=1)
    with progress_bar(rounds, "Optimising (lloyd)", "round") as advance:
        cells = _Cells(z.shape, constraints, rng, workers, lambda: advance(0))
        first = least = cells.distortions(z)
        best = moved = z
        for left in reversed(range(rounds)):
            moved = cells.centroids(moved)
            if left % _ROUNDS_BETWEEN_DEALS == 0:
                moved = _dealt(values, classes, moved, constraints.binned_pairs)
                distortions = cells.distortions(moved)
                if distortions[0] < least[0] and distortions[1] <= first[1]:
                    best, least = moved, distortions
            advance(1)
    return best


def _dealt(values: Floats, classes: Integers, targets: Floats, mirrored: bool) -> Floats:
    keys, ties = targets.T - 0.5, np.broadcast_to(np.arange(1, len(targets) + 1), classes.shape)
    if mirrored:  # exactly opposite keys give exactly opposite ranks
        signs = np.resize([1, -1], len(targets))
        keys = (keys[:, ::2] - keys[:, 1::2]).repeat(2, axis=1) * signs
        ties = ties[:, ::2].repeat(2, axis=1) * signs
    points = np.empty_like(targets)
    np.put_along_axis(points.T, np.lexsort((ties, keys, classes)), values, axis=1)
    return points


class _Cells:
    """The Voronoi cells of a design and of each of its slices."""

    def __init__(
        self,
        shape: tuple[int, ...],
        constraints: Constraints,
        rng: np.random.Generator,
        workers: int,
        check_in: Callable[[], object],
    ) -> None:
        (n, d), self._fixed = shape, constraints.fixed
        self._rng, self._workers, self._check_in = rng, workers, check_in
        stops = np.cumsum(constraints.slice_sizes, dtype=np.int64)
        self._scopes = [slice(0, n), *map(slice, stops - constraints.slice_sizes, stops)]
        affordable = min(_MOST_WORK // search_cost(n, d), _MOST_PROBE_VALUES // d)
        count = min(max(_PROBES_A_POINT * n, 2**12), max(affordable, 4 * n))
        self._probes = (
            qmc.Sobol(d, rng=rng.integers(2**63)).random_base2(count.bit_length() - 1)
            if d <= qmc.Sobol.MAXDIM
            else rng.random((count, d))
        )

    def _probes_for(self, rows: slice) -> Floats:
        share = (rows.stop - rows.start) / self._scopes[0].stop
        return self._probes[: max(int(share * len(self._probes)), 256)]

    def centroids(self, points: Floats) -> Floats:
        """Of each point's cell. With slices, the smaller of its two cells counts for more."""
        moves, weights = np.zeros_like(points), np.zeros((len(points), 1))
        shift = self._rng.random(points.shape[1])
        for rows in self._scopes:
            probes = self._probes_for(rows) + shift  # new ones, so that no round fits their noise
            probes -= probes >= 1
            squares, owners = nearest_points(points[rows], probes, self._workers, self._check_in)
            counts = np.bincount(owners, minlength=rows.stop - rows.start)[:, None]
            sums = np.transpose([np.bincount(owners, column, len(counts)) for column in probes.T])
            moves[rows] += (sums - counts * points[rows]) / np.maximum(counts, 1) / squares.mean()
            weights[rows] += 1 / squares.mean()
        moves[: self._fixed] = 0
        return points + moves / weights

    def distortions(self, points: Floats) -> tuple[float, float]:
        """The logarithm of the criterion: with the slices, and of the whole."""
        logs = []
        for rows in self._scopes:
            probes = self._probes_for(rows)
            squares, _ = nearest_points(points[rows], probes, self._workers, self._check_in)
            logs.append(np.log(squares.mean()) * len(points[rows]) / len(points))
        return sum(logs), logs[0]
