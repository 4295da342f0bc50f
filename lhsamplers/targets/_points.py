"""Points that stand for the inputs' distribution: Sobol' points, or runs with weights."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import qmc
from sklearn.ensemble import ExtraTreesRegressor

from .._arrays import Floats, Values
from .._checks import is_number
from .._unit_cube import open_cube
from ..design import Sample

#: The independent sets of points, whose spread gives the integration's error. It was not tuned.
SCRAMBLES = 8


class IntegrationPoints:
    """Scrambled Sobol' points in levels, each of which doubles the points so far.

    The seed and the order of the columns follow the `sample`'s points, so that results do not
    depend on the order of the inputs, or on any constant ones.

    Parameters
    ----------
    transform
        The map from independent uniform columns ``z`` to the inputs.
    first_count
        The points of each scramble at level 0.
    sides
        2 gives pairs of independent points.
    importance
        A number for each input. The largest get the sequence's first columns, which are the best.
    """

    def __init__(
        self,
        sample: Sample,
        transform: Callable[[Floats], Values],
        first_count: int = 2**10,
        sides: int = 1,
        importance: Any = None,
    ) -> None:
        self.transform, self.first_count = transform, first_count
        self._sides, self._d = sides, len(sample.names)
        self.columns = sorted(sample.varying or [0], key=lambda j: sample.z[0, j])
        self.seed = zlib.crc32(sample.z[:, self.columns].tobytes())
        if importance is not None:
            self.columns.sort(key=lambda j: -importance[j])
        self._sequences: list[qmc.Sobol] = []
        self._levels: list[tuple[Floats, Values]] = []

    def level(self, level: int) -> tuple[Floats, Values]:
        """Return the ``z`` and ``x`` that a level adds, by side, scramble, point and input."""
        if not self._sequences:
            rng, d = np.random.default_rng(self.seed), self._sides * len(self.columns)
            self._sequences = [qmc.Sobol(d, rng=rng) for _ in range(SCRAMBLES)]
        while len(self._levels) <= level:
            count = self._sequences[0].num_generated or self.first_count
            draws = np.array([sequence.random(count) for sequence in self._sequences])
            z = self.to_z(np.moveaxis(draws.reshape(SCRAMBLES, count, -1, self._sides), 3, 0))
            self._levels.append((z, self.to_inputs(z)))
        return self._levels[level]

    def to_z(self, draws: Floats) -> Floats:
        """Return ``z`` from draws with an entry for each of `columns` on their last axis."""
        z = np.full((*draws.shape[:-1], self._d), 0.5)
        z[..., self.columns] = open_cube(draws)
        return z

    def to_inputs(self, z: Floats) -> Values:
        return self.transform(z.reshape(-1, self._d)).reshape(z.shape)


def holds_numbers(column: Values) -> bool:
    return column.dtype != object or all(map(is_number, column))


def rank_coordinates(x: Values) -> Floats:
    """Return each value's rank in its column, which puts inputs of any kind on one scale."""
    columns = (column.astype(np.float64 if holds_numbers(column) else str) for column in x.T)
    ranks = [np.unique(column, return_inverse=True)[1] for column in columns]
    return np.column_stack(ranks).astype(np.float64)


def weights_by_cells(x: Values, y: Floats, points: Values) -> Floats:
    """Return the probability that each run at `x` stands for, from many `points` of the inputs.

    A regression tree that is grown in full gives each run a cell, whose weight is the share of the
    points in it. The cells are narrow in the inputs that matter, unlike those of a plain distance.
    The mean over 32 random trees (not tuned) smooths the weights (Lin and Jeon, JASA 101, 2006).
    """
    run_ranks, point_ranks = np.split(rank_coordinates(np.vstack([x, points])), [len(x)])
    ranks = y.argsort(axis=0).argsort(axis=0)  # so that an outlier does not take all the splits
    forest = ExtraTreesRegressor(32, random_state=0).fit(run_ranks, ranks.squeeze())
    weights = np.zeros(len(x))
    for tree in forest.estimators_:
        cells = tree.apply(run_ranks)
        counts = np.bincount(tree.apply(point_ranks), minlength=cells.max() + 1)
        weights += counts[cells] / np.bincount(cells)[cells]
    return weights / weights.sum()
