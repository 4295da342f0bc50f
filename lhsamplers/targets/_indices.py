"""Sobol' indices and their confidence limits, from a model's decomposition and its residuals.

The truth is the model plus an error e. A term of the truth's decomposition is then the model's,
plus twice the covariance of its effect with e, plus the same term of e. The second part is the
budget's first-order error. The third lies between zero and the unexplained variance, which is why a
poor fit widens the intervals.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Values
from .._checks import is_number
from ..design import ResampledRows
from ..surrogates import Groups, Variances, without_outliers
from ._budget import Error, first_order, of_integration, second_order
from ._integrator import Integrator
from ._pick_freeze import decomposition, effects_at_runs
from ._points import SCRAMBLES, Points


class Indices(NamedTuple):
    """Each kind has the value and the two limits on its first axis, and the outputs on its last."""

    first: Floats
    total: Floats
    second: Floats
    #: The output's standard deviation, and the part of its variance that the model misses.
    deviation: Floats
    unexplained: Floats


class Decomposer:
    """For a model of the runs at `x`. The `free` inputs depend on no others.

    Three kinds of index recur in lists here: first-order, total and second-order.
    """

    def __init__(
        self, integrator: Integrator, x: Values, groups: Groups, free: Sequence[int]
    ) -> None:
        self._integrator, self._x, self._groups = integrator, x, groups
        self._model = model = integrator.model
        self._stand_in, weights = model.main_effects(free), integrator.weights
        cost_of_pair = max(len(x) * len(groups), 4 * SCRAMBLES * len(model.outputs))
        most_pairs = np.clip(tuned.MOST_WORK / cost_of_pair, 2**9, tuned.MOST_POINTS / 4)
        first = 2 ** int(np.log2(min(most_pairs / SCRAMBLES, 2**8)))
        self._deepest = int(np.log2(most_pairs / SCRAMBLES / first))
        effects = effects_at_runs(
            model, groups, x, integrator.x(0)[0], int(min(most_pairs / 2, 2**11))
        )

        self._residuals = model.residuals - model.needs_correction * (weights @ model.residuals)
        # The values allow for the typical residuals, and the limits for all of them.
        self._typical_square = weights @ without_outliers(self._residuals) ** 2
        self._unexplained = weights @ self._residuals**2
        # What each run's residual adds to a variance. The runs with effects stand for all others:
        # in a correction's mean, or else only in the sum of squares of its error.
        share = weights[effects.rows].sum() ** (1 if model.needs_correction else 0.5)
        self._whole, self._first, self._total = by_run = [
            np.zeros((len(x), *effect.shape[1:])) for effect in effects[1:]
        ]
        for added, effect in zip(by_run, effects[1:], strict=True):
            added[effects.rows] = 2 * self._residuals[effects.rows, None] * effect / share
        self._dof_of_effects = first_order(model, weights, self._total.sum(axis=1)).dof

        # The stand-in leaves only interactions to the points. Rounding keeps ties as they are.
        left = effects.total - effects.first * (self._stand_in is not None)
        sizes = (left.var(axis=0) / (effects.whole.var(axis=0) + 1e-300)).sum(axis=1).round(4)
        importance = {j: size for group, size in zip(groups, sizes, strict=True) for j in group}
        self._pairs = Points(integrator.sample, integrator.points.transform, first, 2, importance)

    def indices(self, confidence: float, rows: ResampledRows | None) -> Indices:
        """With `rows`, the inputs' distribution is known only from the runs."""
        decomposed = partial(decomposition, self._model, self._groups, self._stand_in)
        z, x = self._pairs.level(0)
        by_scramble = decomposed(x, z)
        is_short_cut = self._model.exact_mean() is not None
        whole_range = _mean(decomposed(x) if is_short_cut else by_scramble)
        inside = _mean(decomposed(x, clip=self._clipped))
        beyond_runs = Variances(*map(np.subtract, whole_range, inside))
        for level in range(self._deepest + 1):
            if level:
                further = decomposed(*self._pairs.level(level)[::-1])
                by_scramble = Variances(
                    *(np.mean(both, 0) for both in zip(by_scramble, further, strict=True))
                )
            terms, errors = _mean(by_scramble), self._spread(by_scramble)
            of_fit = self._of_fit(self._first, self._values(terms)[0], terms).variance.max(axis=0)
            largest = np.max([error.variance for error in errors[:2]], axis=(0, 1))
            if (largest < tuned.INTEGRATION_SHARE * of_fit + tuned.RULE_PRECISION**2).all():
                break
        if rows is not None:
            errors = list(map(Error.plus, errors, self._bootstrapped(rows)))
        return self._with_limits(terms, errors, beyond_runs, confidence)

    def _clipped(self, values: Values, column: int) -> Values:
        """Each number beyond the range of the runs becomes the nearest end of it."""
        drawn = self._x[:, column]
        is_numeric = drawn.dtype != object or all(map(is_number, drawn))
        return values.clip(drawn.min(), drawn.max()) if is_numeric else values

    def _corrected(self, variances: Floats, by_run: Floats) -> Floats:
        correction = np.tensordot(self._integrator.weights, by_run, axes=1)
        return variances + self._model.needs_correction * correction

    def _variance(self, terms: Variances) -> Floats:
        whole = self._corrected(terms.whole, self._whole[:, 0])
        return np.maximum(whole, 0) + self._typical_square + 1e-300

    def _values(self, terms: Variances) -> list[Floats]:
        first, total = (
            self._corrected(terms.first, self._first),
            self._corrected(terms.total, self._total),
        )
        return [part / self._variance(terms) for part in (first, total, terms.second)]

    def _spread(self, repeats: Variances) -> list[Error]:
        """The error of the mean of some independent `repeats`, for each kind of index."""
        values = [self._values(Variances(*terms)) for terms in zip(*repeats, strict=True)]
        return [of_integration(np.array(kind)) for kind in zip(*values, strict=True)]

    def _bootstrapped(self, rows: ResampledRows) -> list[Error]:
        """The errors from knowing the inputs' distribution only by the runs."""
        rng, n, count = np.random.default_rng(0), len(self._x), 3 * SCRAMBLES
        z = self._pairs.level(0)[0][:, :, : self._pairs.first // 4]
        repeats = []
        for _ in range(count):
            x = rows.transform(z.reshape(-1, z.shape[3]), rng.integers(n, size=n)).reshape(z.shape)
            repeats.append(_mean(decomposition(self._model, self._groups, None, x)))
        errors = self._spread(Variances(*map(np.array, zip(*repeats, strict=True))))
        # A bootstrap of few large effects is too narrow, as the larger ones were not drawn.
        dof = 1 / (1 / self._dof_of_effects + 1 / count)
        return [Error(count * error.variance, dof) for error in errors]

    def _of_fit(self, by_run: Floats, index: Floats, terms: Variances) -> Error:
        """By the delta method, for an `index` to whose numerator the runs add so much."""
        weights, dependence = self._integrator.weights, self._integrator.dependence
        influence = by_run - index * (self._whole + self._residuals[:, None] ** 2)
        influence -= np.tensordot(weights, influence, axes=1)
        influence /= self._variance(terms)
        error = first_order(self._model, weights, influence, dependence=dependence)
        return error.plus(second_order(index * self._unexplained / self._variance(terms)))

    def _with_limits(
        self, terms: Variances, errors: list[Error], beyond_runs: Variances, confidence: float
    ) -> Indices:
        model, weights, variance = self._model, self._integrator.weights, self._variance(terms)
        (first, total, second), unexplained = (
            self._values(terms),
            np.minimum(self._unexplained / variance, 1),
        )
        # The variance beyond the range of the runs counts as error, unless the fit is very close.
        inside = np.clip(variance - beyond_runs.whole, variance / 10, variance)
        counted = np.sqrt(np.minimum(unexplained / tuned.CLOSE_FIT, 1)) / inside
        for kind, (index, beyond) in enumerate(
            zip((first, total, second), beyond_runs[1:], strict=True)
        ):
            change = (1 - index) * abs(beyond) + index * abs(beyond_runs.whole - beyond)
            errors[kind] = errors[kind].plus(Error((counted * change) ** 2))
        # Each term of an effect may pick up or lose one run's part of the unexplained variance.
        slack = tuned.TERMS_OF_AN_EFFECT * unexplained * (weights @ weights) + tuned.RULE_PRECISION

        def half_width(kind: int, of_fit: Error) -> Floats:
            return of_fit.plus(errors[kind]).half_width(confidence) + slack

        squares = self._residuals[:, None] ** 2
        of_first = half_width(0, self._of_fit(self._first, first, terms))
        below = half_width(1, self._of_fit(self._total, total, terms))
        above = half_width(1, self._of_fit(self._total + squares, total + unexplained, terms))
        # A pair has its part of the error of all the interactions of either member.
        interactions = np.maximum(total - first, 1e-100)
        of_interactions = self._of_fit(self._total - self._first, interactions, terms)
        of_pairs = (second / interactions[:, None]).clip(0, 1) * of_interactions.variance[:, None]
        of_pairs = np.maximum(of_pairs, of_pairs.swapaxes(0, 1))
        of_second = half_width(2, Error(of_pairs, np.min(of_interactions.dof, axis=0)))
        z = self._integrator.sample.z
        may_be_missed = np.array([_follow(self._residuals, z[:, group]) for group in self._groups])
        may_be_missed |= (unexplained > tuned.POOR_FIT) | model.needs_correction
        spread_of_runs = weights @ (model.y - weights @ model.y) ** 2
        if model.has_untested_pairs:
            of_first = below = above = of_second = np.ones(1)
        return Indices(
            _ordered(first, first - of_first, first + of_first + may_be_missed * unexplained),
            _ordered(np.maximum(total, first), total - below, total + above + unexplained),
            _ordered(second, second - of_second, second + of_second + unexplained)
            * (1 - np.eye(len(first)))[..., None],
            np.sqrt(variance) * model.unit,
            np.minimum(weights @ model.residuals**2 / spread_of_runs, 1),
        )


def _mean(by_scramble: Variances) -> Variances:
    return Variances(*(term.mean(axis=0) for term in by_scramble))


def _follow(residuals: Floats, z: Floats) -> Flags:
    """Whether runs that are neighbours in any of these inputs have alike residuals, by 3 sigma."""
    ranks = rankdata(residuals, axis=0) - (len(z) + 1) / 2
    alike = [(ranks[order[1:]] * ranks[order[:-1]]).sum(axis=0) for order in z.argsort(axis=0).T]
    return np.asarray(np.max(alike, axis=0) > 3 * (ranks**2).sum(axis=0) / len(z) ** 0.5)


def _ordered(value: Floats, low: Floats, high: Floats) -> Floats:
    return np.array([value, np.minimum(low, value), np.maximum(high, value)]).clip(0, 1)
