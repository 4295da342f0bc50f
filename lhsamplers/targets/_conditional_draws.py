"""Draws of some inputs given the others, from nothing but a sample of their joint distribution.

A draw takes the unknown inputs from a *donor*: a point of the sample that is near in the known
inputs (Broto, Bachoc and Depecker, 2020). The gap that is left in the known inputs is closed along
the linear regression of the unknown ones on them (Beaumont, Zhang and Balding, 2002). Neighbours
follow any dependence among a few inputs, and the regression follows its linear part among many.
Under a Gaussian copula the regression in normal scores is exact, so any donor will do.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri
from scipy.stats import rankdata

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Integers, Values
from ._points import holds_numbers

#: This is added to the standardised variances, as shares of a whole have a singular covariance.
_RIDGE = 1e-9
#: This many standard deviations of noise break the ties of discrete inputs at random.
_JITTER = 1e-6
#: A limit on time: the donors from which a statistic's relevance is judged.
_MAX_JUDGED = 512

#: Maps coordinates to the points between which distances are measured.
Metric = Callable[[Floats], Floats]


class Block(NamedTuple):
    """Inputs that are independent of all others, and whether their copula is Gaussian."""

    columns: list[int]
    is_gaussian: bool = False


class Pairs(NamedTuple):
    """Independent points of the inputs' distribution, by point and input.

    The `partners` are also the donors. Of a table, the first `table_rows` of them hold each row
    once, and the `points` are among those rows.
    """

    points: Values
    partners: Values
    table_rows: int | None = None


class Draws(NamedTuple):
    """Draws of one block, with its inputs on the last axis."""

    x: Values
    #: The residuals of the regression on the known inputs: at the points, and at their donors.
    residuals: Floats


class ConditionalSampler:
    """Draws within one `block`. Rows count through the points of the `pairs`, then the partners.

    Attributes
    ----------
    coordinates, covariance
        The standardised values or normal scores in which the regression is made, by row and input,
        and their covariance matrix.
    uses_neighbours
        Whether donors must be near, as the regression alone is not exact.
    """

    def __init__(self, pairs: Pairs, block: Block, rng: np.random.Generator) -> None:
        self.columns, self._rng = block.columns, rng
        self._x = np.concatenate([pairs.points[:, self.columns], pairs.partners[:, self.columns]])
        self._donors = len(pairs.points) + np.arange(pairs.table_rows or len(pairs.partners))
        self._neighbour_ranks = [1]
        if pairs.table_rows:
            # A row is its own nearest neighbour. The next few take turns, which lowers the noise.
            # Their number was set once, and not tuned.
            self._neighbour_ranks = list(range(2, 3 + int(np.sqrt(pairs.table_rows) / 2)))

        numbers = np.column_stack([_as_numbers(column) for column in self._x.T])
        self.coordinates, self.uses_neighbours = _standardise(numbers), False
        if len(self.columns) == 1:  # it is never drawn given others
            self.covariance = _covariance(self.coordinates)
            return
        scores = _standardise(_normal_scores(numbers))
        # Steps in a marginal distribution hide the normal scores behind them.
        self.uses_neighbours = not block.is_gaussian or _has_ties(numbers)
        # The smaller determinant has more of the dependence in linear form. A fixed sum has zero.
        if not self.uses_neighbours or _log_det(scores) < _log_det(self.coordinates):
            self.coordinates = scores
        self.covariance = _covariance(self.coordinates)

        # These turn a drawn coordinate into the nearest value that the sample holds.
        self._sorted_values = np.take_along_axis(self._x, numbers.argsort(axis=0), axis=0).T
        sorted_coordinates = np.sort(self.coordinates, axis=0).T
        self._midpoints = (sorted_coordinates[:, 1:] + sorted_coordinates[:, :-1]) / 2
        self._searches: dict[bytes, tuple[Metric, KDTree]] = {}

    def draw(self, rows: Integers, partners: Integers, is_known: Flags) -> Draws:
        """Keep the known inputs of these `rows`, and draw the others given those."""
        x = self._x[rows]
        if is_known.all():
            return Draws(x, np.zeros((2, *x.shape)))
        donors = self._neighbours(rows, is_known) if self.uses_neighbours else partners
        coordinates = self.coordinates[[rows, donors]]
        fitted = coordinates @ self._projection(is_known)
        residuals = coordinates - fitted
        drawn = fitted[0] + residuals[1]  # the regression at the point, plus the donor's residual
        for j in np.flatnonzero(~is_known):
            x[:, j] = self._sorted_values[j, self._midpoints[j].searchsorted(drawn[:, j])]
        return Draws(x, residuals)

    def _projection(self, is_known: Flags) -> Floats:
        """Return the matrix that maps coordinates to their regression on the known ones."""
        projection, known_rows = np.zeros_like(self.covariance), self.covariance[is_known]
        projection[is_known] = np.linalg.solve(known_rows[:, is_known], known_rows)
        return projection

    def _neighbours(self, rows: Integers, is_known: Flags) -> Integers:
        if (key := is_known.tobytes()) not in self._searches:
            metric = self._metric(is_known)
            tree = KDTree(metric(self.coordinates[self._donors]), leafsize=32, balanced_tree=False)
            self._searches[key] = metric, tree
        metric, tree = self._searches[key]
        nearest = tree.query(metric(self.coordinates[rows]), self._neighbour_ranks)[1]
        chosen = self._rng.integers(nearest.shape[1], size=len(rows))
        return self._donors[nearest[np.arange(len(rows)), chosen]]

    def _metric(self, is_known: Flags) -> Metric:
        """Return a map to a few statistics of the known inputs, as no point is near in many inputs.

        The candidates are the known inputs; their Mahalanobis radius, which is sufficient in an
        elliptical distribution; and the first principal component of the regression, which is
        sufficient for a fixed sum. Those that tell most of the regression's residuals are used.
        """
        whitening = np.linalg.inv(np.linalg.cholesky(self.covariance[is_known][:, is_known])).T
        slopes = whitening.T @ self.covariance[is_known][:, ~is_known]
        component = np.linalg.svd(slopes, full_matrices=False)[0][:, 0]

        def statistics(coordinates: Floats) -> Floats:
            known_inputs = coordinates[:, is_known]
            if known_inputs.shape[1] == 1:
                return known_inputs
            whitened = known_inputs @ whitening
            radius = np.sqrt(np.einsum("ij,ij->i", whitened, whitened))
            return np.column_stack([known_inputs, radius, whitened @ component])

        probes = self.coordinates[self._donors[:_MAX_JUDGED]]
        candidates = statistics(probes)
        residuals = probes[:, ~is_known] - probes[:, is_known] @ whitening @ slopes
        relevance = _association(candidates, residuals) + tuned.MIN_RELEVANCE
        matched = np.argsort(-relevance)[: tuned.MAX_MATCHED_STATISTICS]
        weights = relevance[matched] / (candidates[:, matched].std(axis=0) + _JITTER)

        def metric(coordinates: Floats) -> Floats:
            jitter = _JITTER * self._rng.random((len(coordinates), len(matched)))
            return statistics(coordinates)[:, matched] * weights + jitter

        return metric


def _as_numbers(column: Values) -> Floats:
    """Return the values as floats, with categories numbered."""
    if holds_numbers(column):
        return column.astype(np.float64)
    return np.unique(list(map(repr, column)), return_inverse=True)[1].astype(np.float64)


def _has_ties(numbers: Floats) -> bool:
    """Tell whether over a hundredth of any column repeats other values. That was not tuned."""
    return bool(((np.diff(np.sort(numbers, axis=0), axis=0) == 0).mean(axis=0) > 0.01).any())


def _normal_scores(numbers: Floats) -> Floats:
    return ndtri((rankdata(numbers, axis=0) - 0.5) / len(numbers))


def _standardise(numbers: Floats) -> Floats:
    """Return columns with mean 0 and variance 1. A constant column becomes zero."""
    shifted = numbers - numbers[0]
    shifted /= abs(shifted).max(axis=0) + 1e-300  # or else the squares may overflow
    return (shifted - shifted.mean(axis=0)) / (shifted.std(axis=0) + 1e-300)


def _covariance(centred: Floats) -> Floats:
    return centred.T @ centred / len(centred) + _RIDGE * np.eye(centred.shape[1])


def _log_det(centred: Floats) -> float:
    return float(np.linalg.slogdet(_covariance(centred))[1])


def _association(first: Floats, second: Floats) -> Floats:
    """Return, for each column of `first`, its largest correlation with any column of `second`.

    The columns' distances from their means count as well, for curved relations and unequal spreads.
    """
    terms = []
    for columns in first, second:
        centred = columns - columns.mean(axis=0)
        both = np.hstack([centred, abs(centred) - abs(centred).mean(axis=0)])
        terms.append(both / (np.linalg.norm(both, axis=0) + _RIDGE))
    return np.asarray(abs(terms[0].T @ terms[1]).max(axis=1).reshape(2, -1).max(axis=0))
