"""A quantile far out in a tail: its value on a surrogate, and the rule that places runs for it."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .. import _tuned as tuned
from .._arrays import Floats
from ..design import Adaptive, Design, Role, Runs, adaptive_batch, is_finite_row, next_run_id
from ..surrogates import Model
from ..targets import SCRAMBLES
from ._candidates import rng_after
from ._failed_runs import FailedRegion
from ._pool import Mixture, Pool, Target, fitted_mixture, pool_of, spread_out
from ._scores import Scores, widened_scores

_FIRST_POINTS, _POINTS, _FINAL_POINTS = 2**12, 2**13, 2**15
#: A level is set so that this share of a pool, at least, lies beyond it.
_MIN_SHARE_BEYOND, _MAX_LEVELS = 0.002, 8


class FarQuantile:
    """The quantile `q` of the output in this `place` of a `model`.

    An upper tail is mirrored, so that inside this class the quantile is the *level* below which
    the mirrored predictions fall with the small probability p. The cross-entropy method finds it
    (Rubinstein, 1999): each step fits a mixture to the points below a level, and that mixture's
    points give the next level, until one has the probability p. A *margin* is a mirrored prediction
    less the present level.
    """

    def __init__(
        self, model: Model, column: int, q: float, space: Scores, rng: np.random.Generator
    ) -> None:
        self._model, self._column, self._space, self._rng = model, column, space, rng
        self._sign, self._p = (1, q) if q < 0.5 else (-1, 1 - q)
        self._mixture = Mixture(np.ones(1), np.zeros((1, space.d)), np.ones(1))
        self._level = self._blur = 0.0
        pool = self._pool(_FIRST_POINTS, with_deviation=False)
        self._median = np.median(pool.margins)  # the level is still zero
        self._blur = 0.01 * stats.iqr(pool.margins) + 1e-12
        for _ in range(_MAX_LEVELS):
            step_to_p = _weighted_quantile(pool.margins, pool.ratios, self._p)
            furthest_step = np.quantile(pool.margins[pool.ratios > 0], _MIN_SHARE_BEYOND)
            self._level += max(step_to_p, furthest_step)
            self._mixture = fitted_mixture(self._target(with_deviation=False), space.d, rng)
            pool = self._pool(_FIRST_POINTS, with_deviation=False)
            if step_to_p >= furthest_step:
                break
        self._level += _weighted_quantile(pool.margins, pool.ratios, self._p)

    def _target(self, with_deviation: bool) -> Target:
        """The margins over the level. Without the model's deviations, all have a slight blur."""

        def predict(points: Floats, _: bool) -> tuple[Floats, Floats]:
            x, column = self._space.x(points), self._column
            if with_deviation:
                means, deviations = (part[:, column] for part in self._model.predict(x, True))
            else:
                means, deviations = self._model.predict(x)[:, column], np.full(len(x), self._blur)
            return self._sign * means - self._level, deviations + 1e-100

        return Target(predict, self._space.log_ratios)

    def _pool(self, count: int, with_deviation: bool) -> Pool:
        return pool_of(self._mixture, self._target(with_deviation), count, self._rng)

    def _margins_of_runs(self) -> Floats:
        return np.asarray(self._sign * self._model.y[:, self._column] - self._level)

    def estimate(self, confidence: float) -> Floats:
        """The value and its two limits, in the output's units.

        The limits let all predictions err the same way at once, which is conservative. The outer
        one also allows for errors that are independent, as noise is, and so lengthen the tail.
        """
        model, column, tail = self._model, self._column, (1 - confidence) / 2
        pool = self._pool(_FINAL_POINTS, with_deviation=True)
        # One scale of the deviations cannot suit all runs, so those near the level may raise it.
        nearest_runs = abs(self._margins_of_runs()).argsort()[: max(len(model.y) // 3, 12)]
        standardised_errors = model.residuals[nearest_runs, column] / (
            model.held_out_std[nearest_runs, column] + 1e-100
        )
        deviations = max(np.sqrt(np.mean(standardised_errors**2)), 1) * pool.deviations
        half_widths = -ndtri(tail) * deviations
        value, outer, inner = (
            _weighted_quantile(pool.margins + side * half_widths, pool.ratios, self._p)
            for side in (0, -1, 1)
        )

        # So many errors show their own size only up to this upper confidence limit.
        upper_deviations = deviations * np.sqrt(
            len(standardised_errors) / stats.chi2.ppf(tail, len(standardised_errors))
        )
        outer = min(
            outer, _quantile_with_errors(pool._replace(deviations=upper_deviations), self._p)
        )

        scrambles = zip(*np.reshape([pool.margins, pool.ratios], (2, SCRAMBLES, -1)), strict=True)
        by_scramble = [
            _weighted_quantile(margins, ratios, self._p) for margins, ratios in scrambles
        ]
        integration_error = stats.t.isf(tail, SCRAMBLES - 1) * stats.sem(by_scramble)
        outer = value - np.hypot(value - outer, integration_error)
        inner = value + np.hypot(inner - value, integration_error)
        # The surrogate is no guide to a tail that lies well beyond all runs.
        if self._margins_of_runs().min() > tuned.MOST_EXTRAPOLATION * (self._median - self._level):
            outer = -np.inf
        limits = (outer, inner) if self._sign > 0 else (inner, outer)  # mirroring swaps them
        mirrored = self._level + np.array([value, *limits])
        return np.asarray(model.origin[column] + model.unit[column] * self._sign * mirrored)

    def uncertain_points(self, count: int, preference: Callable[[Floats], Floats]) -> Floats:
        """Likely points that the surrogate may have on the wrong side of the level (AK-MCS)."""
        pool = self._pool(_POINTS, with_deviation=True)
        # A surrogate that is all but exact would have no such point, so the level is blurred.
        blur = np.quantile(abs(pool.margins), tuned.SHARE_NEAR_THRESHOLD)
        pool = pool._replace(deviations=np.hypot(pool.deviations, blur))
        weights = pool.ratios * ndtr(-abs(pool.standard_margins())) * preference(pool.scores)
        return pool.scores[spread_out(pool.scores, weights, count, self._rng)]


def tail_batch(
    quantiles: Sequence[Callable[[], FarQuantile]],
    space: Scores,
    runs: Runs,
    count: int,
    goal: str,
) -> Design:
    """Runs near the `quantiles`, which take turns, and some that look for other parts of a tail."""
    n, period = len(runs), tuned.RUNS_PER_EXPLORING_RUN
    failed_region = FailedRegion(space.of(runs.design), ~is_finite_row(runs.y))

    def preference(points: Floats) -> Floats:
        is_runnable = failed_region.chance(points) < tuned.MOST_CHANCE_TO_FAIL
        return np.asarray(space.is_feasible(points) * (is_runnable + 1e-100))

    # The runs of the whole study are counted, so that even batches of one run take their turns.
    numbers = np.arange(n, n + count)
    numbers = numbers[numbers % period > 0]
    places_among_learning = numbers - numbers // period
    counts = np.bincount(places_among_learning % len(quantiles))
    parts = [
        quantiles[k]().uncertain_points(counts[k], preference)
        for k in np.flatnonzero(counts).tolist()
    ]
    n_learning = sum(map(len, parts))
    wide_points = widened_scores(space, 8 * count, rng_after(runs))
    parts.append(
        wide_points[np.argsort(-preference(wide_points), kind="stable")[: count - n_learning]]
    )
    roles = np.repeat([Role.LEARNING, Role.EXPLORING], [n_learning, count - n_learning])
    z, kind = space.z(np.vstack(parts)), Adaptive.of_batch(roles, goal)
    return adaptive_batch(z, kind, space.transform, next_run_id(runs))


def widened_batch(
    space: Scores, count: int, start: int, goal: str, rng: np.random.Generator
) -> Design:
    """The first runs in the tails, whose ids go on from `start`."""
    kind = Adaptive.of_batch(np.full(count, Role.FIRST), goal)
    return adaptive_batch(space.z(widened_scores(space, count, rng)), kind, space.transform, start)


def tail_share_without_output(space: Scores, runs: Runs) -> float:
    """That of the inputs at which the model seems to fail, by sampling about the failed runs."""
    points, has_failed = space.of(runs.design), ~is_finite_row(runs.y)
    count = has_failed.sum()
    mixture = Mixture(np.ones(count) / count, points[has_failed], np.ones(count)).defended()
    draws, log_ratios = mixture.draw(_FINAL_POINTS, rng_after(runs))
    is_inside = FailedRegion(points, has_failed).chance(draws) > tuned.NO_OUTPUT_CHANCE
    return float(np.mean(np.exp(log_ratios + space.log_ratios(draws)) * is_inside))


def _quantile_with_errors(pool: Pool, p: float) -> float:
    """That of the margins plus normal errors of their standard deviations."""

    def excess(level: float) -> float:
        return float(np.mean(pool.ratios * ndtr((level - pool.margins) / pool.deviations)) - p)

    lowest, highest = (pool.margins - 10 * pool.deviations).min(), pool.margins.max()
    if excess(lowest) >= 0 or excess(highest) <= 0:
        return float(lowest)
    return float(brentq(excess, lowest, highest, xtol=1e-9, maxiter=1000))


def _weighted_quantile(values: Floats, ratios: Floats, p: float) -> float:
    """The value below which importance-sampled points have the probability `p`."""
    order = values.argsort()
    column = np.searchsorted(ratios[order].cumsum() / len(values), p)
    return float(values[order].take(column, mode="clip"))
