"""The inputs as independent standard normal scores, in which all of the search takes place."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from .._arrays import Flags, Floats, Integers, Values
from .._unit_cube import open_cube
from ..design import Design, independent_columns
from ..engines import LatinHypercube
from ..inputs import Transform, is_constant

#: The standard deviation of the first runs' scores. One in 15 then passes a threshold at 0.001.
WIDENING = 2.0
_LARGEST_SCORE = 7.0  # a probability of 1e-12; beyond it, ``z`` has few digits left
_LARGEST_WIDENED_SCORE = 5.0
_TABLE_STEP = 2.0**-8
# An input with at most so many values is treated as categorical, and one with more as a quantity.
_MAX_CODES = 12
# In a smaller region, a step of the cross-entropy method would have under 20 feasible points.
_MIN_FEASIBLE = 0.01
# P(feasible) is integrated on sets of Sobol' points, until it has this relative standard error.
_FEASIBLE_PRECISION, _POINTS_PER_SET, _MIN_SETS, _MAX_SETS = 5e-4, 2**14, 8, 64
_MAX_TRIALS_PER_POINT, _TRIALS_PER_LEVEL = 256, 2**11


class Levels(NamedTuple):
    """The levels of a categorical input, as intervals of its cumulative probability.

    A wider normal score reaches only the first and the last level more often. So the search
    enlarges the rare levels between them, and a likelihood ratio makes up for that.
    """

    edges: Floats
    enlarged_edges: Floats

    @classmethod
    def between(cls, steps: Floats) -> "Levels":
        """Give each inner level at least half of an equal share, before normalising."""
        edges = np.r_[0, steps, 1]
        shares = np.diff(edges)
        shares[1:-1] = shares[1:-1].clip(0.5 / len(shares))
        return cls(edges, np.r_[0, shares.cumsum()[:-1] / shares.sum(), 1])

    @property
    def centres(self) -> Floats:
        """The normal score in the middle of each level."""
        return np.asarray(ndtri((self.enlarged_edges[1:] + self.enlarged_edges[:-1]) / 2))

    def at(self, scores: Floats) -> Integers:
        """Return the level of each normal score."""
        return np.searchsorted(self.enlarged_edges[1:-1], ndtr(scores))


class NormalSpace:
    """The space of normal scores, with one axis for each of the `d` inputs that vary.

    The scores are those of the inputs without their constraints. The constraints enter through
    `log_ratios`, as P(A | feasible) = P(A and feasible) / P(feasible). So every probability shares
    the relative standard error of P(feasible), which is `feasible_relative_error`.
    """

    def __init__(self, transform: Transform) -> None:
        self.transform, self._tabulated = transform, transform.tabulated()
        steps, marginals = list(transform.steps()), transform.typical_marginals()
        if transform.region is not None:
            in_copulas = {j for block in transform.blocks for j in block.columns}
            for j in set(transform.region.columns) - in_copulas:
                steps[j] = marginals[j].steps
        self._columns = [j for j in range(transform.d) if not is_constant(steps[j])]
        self.d = len(self._columns)
        #: The categorical inputs, by their axis.
        self.levels = {
            k: Levels.between(jumps)
            for k, j in enumerate(self._columns)
            if (jumps := steps[j]) is not None
            and (len(jumps) < _MAX_CODES or marginals[j].quantile(jumps).dtype == object)
        }
        self.feasible_probability, self.feasible_relative_error = self._integrate_region()

    def z(self, scores: Floats) -> Floats:
        """Return the points in the unit cube, with a column for every input."""
        z = np.full((len(scores), self.transform.d), 0.5)
        z[:, self._columns] = ndtr(scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE))
        for k, (edges, enlarged_edges) in self.levels.items():
            z[:, self._columns[k]] = np.interp(z[:, self._columns[k]], enlarged_edges, edges)
        return z

    def x(self, scores: Floats) -> Values:
        """Return the points in the inputs' units, interpolated precisely enough for a surrogate."""
        if self._table is None:
            return _inputs_at(self.z(scores), self._tabulated)
        positions = (scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE) + _LARGEST_SCORE) / _TABLE_STEP
        rows = positions.astype(np.intp)
        flat_indices = rows * self.d + np.arange(self.d)
        below, above = self._table.take(flat_indices), self._table.take(flat_indices + self.d)
        return np.asarray(below + (positions - rows) * (above - below))

    @cached_property
    def _table(self) -> Values | None:
        """The inputs at evenly spaced scores, if each is a continuous function of its score alone.

        Interpolation there needs no search, which makes it several times quicker.
        """
        if not self.transform.has_marginals:
            return None
        if not len(self.transform.continuous_outside_blocks()) == self.d == self.transform.d:
            return None
        grid = np.arange(-_LARGEST_SCORE, _LARGEST_SCORE + 2 * _TABLE_STEP, _TABLE_STEP)
        return _inputs_at(self.z(np.tile(grid[:, None], self.d)), self._tabulated)

    def exact_x(self, scores: Floats) -> Values:
        """Return the points in the inputs' units, exactly as the model would get them."""
        return _inputs_at(self.z(scores), self.transform)

    def of(self, design: Design) -> Floats:
        """Return the normal scores of a design's points."""
        z = independent_columns(design, self.transform)[:, self._columns]
        for k, levels in self.levels.items():
            z[:, k] = np.interp(z[:, k], *levels)
        return np.asarray(ndtri(open_cube(z)))

    def is_feasible(self, scores: Floats) -> Flags:
        """Tell which points meet the constraints exactly, as every new run must."""
        if (region := self.transform.region) is None:
            return np.ones(len(scores), dtype=bool)
        return region.is_feasible(self.exact_x(scores))

    def log_ratios(self, scores: Floats) -> Floats:
        """Return ``log(inputs' density / standard normal density)``, which is -inf if infeasible.

        For speed, the constraints are tested on `x`. So within its rounding of their boundary,
        this may differ from `is_feasible`.
        """
        logs = self.log_level_ratios(scores) - np.log(self.feasible_probability)
        if (region := self.transform.region) is not None:
            logs[~region.is_feasible(self.x(scores))] = -np.inf
        return logs

    def log_level_ratios(self, scores: Floats) -> Floats:
        """Return the part of `log_ratios` that makes up for the enlarged levels."""
        logs = np.zeros(len(scores))
        for k, levels in self.levels.items():
            by_level = np.log(np.diff(levels.edges) / np.diff(levels.enlarged_edges))
            logs += by_level[levels.at(scores[:, k])]
        return logs

    def are_levels_feasible(self, k: int, levels: Integers) -> Flags:
        """Tell which `levels` of axis `k` meet the constraints at any of many trial points."""
        is_feasible = np.ones(len(levels), dtype=bool)
        if self.transform.region is not None and len(levels):
            trials = np.random.default_rng(0).standard_normal((_TRIALS_PER_LEVEL, self.d))
            trials[::2] *= WIDENING
            for i, centre in enumerate(self.levels[k].centres[levels]):
                trials[:, k] = centre
                is_feasible[i] = self.is_feasible(trials).any()
        return is_feasible

    def _integrate_region(self) -> tuple[float, float]:
        """Return P(feasible) and its relative standard error."""
        if (region := self.transform.region) is None:
            return 1.0, 0.0
        rng, shares = np.random.default_rng(0), list[float]()
        while len(shares) < _MAX_SETS:
            for _ in range(_MIN_SETS):
                z = open_cube(qmc.Sobol(self.transform.d, rng=rng).random(_POINTS_PER_SET))
                shares.append(region.is_feasible(_inputs_at(z, self._tabulated)).mean())
            probability, standard_error = float(np.mean(shares)), float(stats.sem(shares))
            if probability + 3 * standard_error < _MIN_FEASIBLE:
                raise ValueError(
                    f"The search needs constraints that at least {_MIN_FEASIBLE:.0%} of the "
                    f"unconstrained inputs meet, but {100 * probability:.2g}% meet these. State "
                    "an equality by a Simplex, or solve it for one input within the model. For a "
                    "small region, narrow the inputs' ranges to it, or use Conditionals."
                )
            if standard_error <= _FEASIBLE_PRECISION * probability:
                break
        return probability, standard_error / probability


def _inputs_at(z: Floats, transform: Transform) -> Values:
    return transform.quantiles(transform.apply_copulas(z))[0]


def widened_scores(
    space: NormalSpace, count: int, rng: np.random.Generator, deviation: float = WIDENING
) -> Floats:
    """Return feasible points of a Latin hypercube of normal scores, with this standard `deviation`.

    Under constraints they are the first feasible points of ever larger hypercubes. Constraints that
    cut off the tails of many inputs may leave next to none, and the widening is then halved.
    """
    points, size = np.empty((0, space.d)), count
    while len(points) < count:
        # The normal distribution is truncated, at a score that grows with any further widening.
        largest_score = _LARGEST_WIDENED_SCORE * max(deviation / WIDENING, 1) ** 2
        tail = ndtr(-largest_score / deviation)
        cube = LatinHypercube(space.d, rng=rng).random(size)
        trials = deviation * ndtri(tail + (1 - 2 * tail) * cube)
        points = np.vstack([points, trials[space.is_feasible(trials)]])
        if 2 * size <= _MAX_TRIALS_PER_POINT * count:
            size *= 2
        else:
            deviation = (1 + deviation) / 2
    return points[:count]


def widened_log_ratios(points: Floats) -> Floats:
    """Return ``log(standard normal density / widened density)``, up to a constant."""
    return np.asarray(-(1 - WIDENING**-2) * (points**2).sum(axis=1) / 2)
