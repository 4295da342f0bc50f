"""Candidates for the next runs, and which to avoid: repeats, and those that may give no output."""

import zlib

import numpy as np
from scipy.stats import qmc
from sklearn.ensemble import ExtraTreesClassifier

from .. import _tuned as tuned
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
    is_finite_row,
    next_run_id,
)
from ..inputs import Inputs, Transform
from ..targets import rank_coordinates


def rng_from_runs(runs: Runs, seed: int = 0) -> np.random.Generator:
    """Return a generator seeded by the runs' points, so that a resumed study repeats its draws."""
    return np.random.default_rng([zlib.crc32(runs.design.z.tobytes()), seed])


class Candidates:
    """`count` scrambled Sobol' points `x` from the inputs' distribution, within any constraints."""

    def __init__(
        self, runs: Runs, inputs: Inputs | ResampledRows | None, count: int, seed: int = 0
    ) -> None:
        d, rng = len(runs.design.names), rng_from_runs(runs, seed)
        self._runs = runs
        self._z = open_cube(qmc.Sobol(d, rng=rng).random(count))
        self._u: Floats | None = None
        if isinstance(inputs, ResampledRows):
            self.x = inputs.transform(self._z)
            return
        self._transform = transform = Transform(inputs, d)
        self._u = transform.apply_copulas(self._z)
        if (region := transform.region) is not None:
            self._u = region.merged(self._u, region.draw(count, rng))
            self._z = transform.undo_copulas(self._u)
        self.x = transform.quantiles(self._u)[0]

    def batch(self, rows: Integers, goal: str) -> Design:
        """Return these candidates as the batch that follows the runs."""
        kind = Adaptive.of_batch(np.full(len(rows), Role.REFINING), goal)
        if self._u is None:
            return batch_from_table(self.x[rows], kind, self._runs)
        start = next_run_id(self._runs)
        return adaptive_batch(self._z[rows], kind, self._transform, start, self._u[rows])


class NoOutputClassifier:
    """Predicts where the model gives no output, from the `coordinates` and outcomes of all runs.

    It uses extremely randomised trees (Geurts, Ernst and Wehenkel, 2006), which learn which inputs
    matter from a few such runs, and reproduce the outcome of every run exactly.
    """

    def __init__(self, coordinates: Floats, has_no_output: Flags) -> None:
        self._forest = None
        if has_no_output.any():
            forest = ExtraTreesClassifier(64, max_features=None, random_state=0)
            self._forest = forest.fit(coordinates, has_no_output)

    def chance(self, coordinates: Floats) -> Floats:
        """Return the probability that a run at each of these points would give no output."""
        if self._forest is None or not len(coordinates):
            return np.zeros(len(coordinates))
        return np.asarray(self._forest.predict_proba(coordinates)[:, -1])


def chance_of_no_output(runs: Runs, x: Values) -> Floats:
    """Return the probability that the model would give no output at each of the points `x`."""
    run_ranks, point_ranks = np.split(rank_coordinates(np.vstack([runs.design.x, x])), [len(runs)])
    return NoOutputClassifier(run_ranks, ~is_finite_row(runs.y)).chance(point_ranks)


def preferences(runs: Runs, x: Values, taken: Values, if_unsuitable: float) -> Floats:
    """Return a weight for each candidate `x`: the probability that it will give an output.

    A candidate that is likely to fail, or repeats an earlier one or a point in `taken`, has its
    weight multiplied by `if_unsuitable`. The probability alone would not keep runs out of a region
    without outputs, since the surrogate's error stays large there.
    """
    first_rows = np.unique(rank_coordinates(np.vstack([taken, x])), axis=0, return_index=True)[1]
    is_new = np.isin(len(taken) + np.arange(len(x)), first_rows)
    chance = chance_of_no_output(runs, x)
    return np.where(is_new & (chance < tuned.MAX_CHANCE_OF_NO_OUTPUT), 1, if_unsuitable) * (
        1 - chance
    )
