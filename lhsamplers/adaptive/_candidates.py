"""Points of the inputs' distribution, among which the next runs are chosen."""

import zlib

import numpy as np
from scipy.stats import qmc

from .._arrays import Flags, Floats, Integers, Values
from .._unit_cube import open_cube
from ..design import (
    Adaptive,
    Design,
    ResampledRows,
    Role,
    Runs,
    adaptive_batch,
    batch_from_table,
    next_run_id,
)
from ..inputs import Inputs, Transform
from ..targets import rank_coordinates


def rng_after(runs: Runs, seed: int = 0) -> np.random.Generator:
    """Random numbers that follow from the runs' points, so that a resumed study repeats them."""
    return np.random.default_rng([zlib.crc32(runs.design.z.tobytes()), seed])


def is_new(old_points: Values, x: Values) -> Flags:
    """Whether each of the points `x` is neither `known`, nor a repeat of an earlier one."""
    first_rows = np.unique(rank_coordinates(np.vstack([old_points, x])), axis=0, return_index=True)[
        1
    ]
    return np.isin(len(old_points) + np.arange(len(x)), first_rows)


class Candidates:
    """Up to `count` scrambled Sobol' points that meet any constraints, to follow these `runs`."""

    def __init__(
        self,
        runs: Runs,
        inputs: Inputs | ResampledRows | None,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        d, self._runs = len(runs.design.names), runs
        self._z = open_cube(qmc.Sobol(d, rng=rng).random(count))
        self._u: Floats | None = None
        if isinstance(inputs, ResampledRows):
            self.x = inputs.transform(self._z)
            return
        self._transform = transform = Transform(inputs, d)
        self._u = transform.coupled(self._z)
        if (region := transform.region) is not None:
            self._u = region.merged(self._u, region.draw(count, rng))
            self._z = transform.without_copulas(self._u)
        self.x = transform.quantiles(self._u)[0]

    def batch(self, rows: Integers, goal: str) -> Design:
        kind = Adaptive.of_batch(np.full(len(rows), Role.REFINING), goal)
        if self._u is None:
            return batch_from_table(self.x[rows], kind, self._runs)
        start = next_run_id(self._runs)
        return adaptive_batch(self._z[rows], kind, self._transform, start, self._u[rows])
