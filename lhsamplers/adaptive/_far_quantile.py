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
from ._candidates import NoOutputClassifier, rng_from_runs
from ._pool import FailureModel, Mixture, Pool, draw_pool, draw_spread_out, fit_mixture
from ._scores import NormalSpace, widened_scores

_POINTS_FOR_LEVEL, _POINTS_FOR_BATCH, _POINTS_FOR_ESTIMATE = 2**12, 2**13, 2**15
#: Each level leaves at least this share of a pool's points below it, to fit the next mixture to.
_MIN_SHARE_BELOW, _MAX_LEVELS = 0.002, 8


class FarQuantile:
    """The quantile `q` of the output in one `column` of a `model`.

    An upper tail is mirrored, so that inside this class the quantile is the *level* below which
    the mirrored predictions fall with the small probability p. The cross-entropy method finds it
    (Rubinstein, 1999): each step fits a mixture to the points below a level, and that mixture's
    points give the next level, until one has the probability p. A *margin* is a mirrored prediction
    less the present level.
    """

    def __init__(
        self, model: Model, column: int, q: float, space: NormalSpace, rng: np.random.Generator
    ) -> None:
        self._model, self._column, self._space, self._rng = model, column, space, rng
        self._sign, self._p = (1, q) if q < 0.5 else (-1, 1 - q)
        self._mixture = Mixture(np.ones(1), np.zeros((1, space.d)), np.ones(1))
        self._level = 0.0
        pool = self._draw_pool(_POINTS_FOR_LEVEL, with_deviation=False)
        self._median = np.median(pool.margins)  # the level is still zero
        # The fit needs a smooth chance of lying below the level. The model's deviations are slow to
        # predict, so a small constant one stands in.
        deviation = 0.01 * stats.iqr(pool.margins) + 1e-12

        def predict_smoothed(points: Floats, _: bool) -> tuple[Floats, Floats]:
            return self._predict_margins(points, False)[0], np.full(len(points), deviation)

        smoothed = FailureModel(predict_smoothed, space.log_ratios)
        for _ in range(_MAX_LEVELS):
            step_to_p = _weighted_quantile(pool.margins, pool.ratios, self._p)
            furthest_step = np.quantile(pool.margins[pool.ratios > 0], _MIN_SHARE_BELOW)
            self._level += max(step_to_p, furthest_step)
            self._mixture = fit_mixture(smoothed, space.d, rng)
            pool = self._draw_pool(_POINTS_FOR_LEVEL, with_deviation=False)
            if step_to_p >= furthest_step:
                break
        self._level += _weighted_quantile(pool.margins, pool.ratios, self._p)

    def _predict_margins(self, points: Floats, with_deviation: bool) -> tuple[Floats, Floats]:
        """Return the margins at these normal scores, and their standard deviations or zeros."""
        x, column = self._space.x(points), self._column
        if not with_deviation:
            return self._sign * self._model.predict(x)[:, column] - self._level, np.zeros(len(x))
        means, deviations = self._model.predict(x, return_std=True)
        return self._sign * means[:, column] - self._level, deviations[:, column] + 1e-100

    def _draw_pool(self, count: int, with_deviation: bool) -> Pool:
        failure_model = FailureModel(self._predict_margins, self._space.log_ratios)
        return draw_pool(self._mixture, failure_model, count, self._rng, with_deviation)

    def estimate(self, confidence: float) -> Floats:
        """Return the quantile and its lower and upper confidence limits, in the output's units."""
        model, column, p, tail = self._model, self._column, self._p, (1 - confidence) / 2
        pool = self._draw_pool(_POINTS_FOR_ESTIMATE, with_deviation=True)
        value = _weighted_quantile(pool.margins, pool.ratios, p)

        # The deviations are scaled up if the held-out errors of the runs near the level are larger.
        run_margins = self._sign * model.y[:, column] - self._level
        nearest = abs(run_margins).argsort()[: max(len(model.y) // 3, 12)]
        z_scores = model.residuals[nearest, column] / (model.held_out_std[nearest, column] + 1e-100)
        deviations = max(np.sqrt(np.mean(z_scores**2)), 1) * pool.deviations

        # The limits let all predictions err the same way at once, which is conservative. The outer
        # limit is the one further out in the tail.
        half_widths = -ndtri(tail) * deviations
        outer = _weighted_quantile(pool.margins - half_widths, pool.ratios, p)
        inner = _weighted_quantile(pool.margins + half_widths, pool.ratios, p)

        # Independent errors, such as noise, lengthen the tail instead. Their size is estimated from
        # few runs, so its upper chi-squared confidence limit is used.
        dof = len(nearest)
        noise = deviations * np.sqrt(dof / stats.chi2.ppf(tail, dof))
        outer = min(outer, _quantile_with_noise(pool, noise, p))

        # The spread between the pool's independent sets gives the error of the integration.
        sets = zip(np.split(pool.margins, SCRAMBLES), np.split(pool.ratios, SCRAMBLES), strict=True)
        set_values = [_weighted_quantile(margins, ratios, p) for margins, ratios in sets]
        integration_error = stats.t.isf(tail, SCRAMBLES - 1) * stats.sem(set_values)
        outer = value - np.hypot(value - outer, integration_error)
        inner = value + np.hypot(inner - value, integration_error)

        # The surrogate cannot bound a quantile that lies well beyond all runs. The gap is measured
        # against the level's distance from the median.
        if run_margins.min() > tuned.MAX_EXTRAPOLATION * (self._median - self._level):
            outer = -np.inf
        limits = (outer, inner) if self._sign > 0 else (inner, outer)  # mirroring swaps them
        mirrored = self._level + np.array([value, *limits])
        return np.asarray(model.origin[column] + model.unit[column] * self._sign * mirrored)

    def uncertain_points(self, count: int, preference: Callable[[Floats], Floats]) -> Floats:
        """Draw likely points that the surrogate may have on the wrong side of the level."""
        pool = self._draw_pool(_POINTS_FOR_BATCH, with_deviation=True)
        # A nearly exact surrogate would have no such point, so the deviations are widened.
        min_deviation = np.quantile(abs(pool.margins), tuned.SHARE_NEAR_THRESHOLD)
        pool = pool._replace(deviations=np.hypot(pool.deviations, min_deviation))
        weights = pool.ratios * ndtr(-abs(pool.z_scores())) * preference(pool.scores)
        return pool.scores[draw_spread_out(pool.scores, weights, count, self._rng)]


def tail_batch(
    quantiles: Sequence[Callable[[], FarQuantile]],
    space: NormalSpace,
    runs: Runs,
    count: int,
    goal: str,
) -> Design:
    """Return runs near each of the `quantiles` in turn, and some that explore the tails."""
    no_output = NoOutputClassifier(space.of(runs.design), ~is_finite_row(runs.y))

    def preference(points: Floats) -> Floats:
        is_runnable = no_output.chance(points) < tuned.MAX_CHANCE_OF_NO_OUTPUT
        return np.asarray(space.is_feasible(points) * (is_runnable + 1e-100))

    # Runs are numbered through the whole study, so that even batches of one run take their turns.
    # Those whose number is a multiple of the period explore, and the others are dealt out in turn.
    period, run_numbers = tuned.RUNS_PER_EXPLORING_RUN, np.arange(len(runs), len(runs) + count)
    run_numbers = run_numbers[run_numbers % period > 0]
    turns = run_numbers - run_numbers // period
    counts = np.bincount(turns % len(quantiles))
    groups = [
        quantiles[k]().uncertain_points(counts[k], preference)
        for k in np.flatnonzero(counts).tolist()
    ]
    n_learning = sum(map(len, groups))
    wide_points = widened_scores(space, 8 * count, rng_from_runs(runs))
    best_first = np.argsort(-preference(wide_points), kind="stable")
    groups.append(wide_points[best_first[: count - n_learning]])
    roles = np.repeat([Role.LEARNING, Role.EXPLORING], [n_learning, count - n_learning])
    z, kind = space.z(np.vstack(groups)), Adaptive.of_batch(roles, goal)
    return adaptive_batch(z, kind, space.transform, next_run_id(runs))


def widened_batch(
    space: NormalSpace, count: int, start: int, goal: str, rng: np.random.Generator
) -> Design:
    """Return the first runs in the tails, with ids from `start` on."""
    z = space.z(widened_scores(space, count, rng))
    kind = Adaptive.of_batch(np.full(count, Role.FIRST), goal)
    return adaptive_batch(z, kind, space.transform, start)


def tail_share_without_output(space: NormalSpace, runs: Runs) -> float:
    """Estimate the probability that the model gives no output, by sampling around such runs."""
    points, has_no_output = space.of(runs.design), ~is_finite_row(runs.y)
    count = has_no_output.sum()
    mixture = Mixture(np.ones(count) / count, points[has_no_output], np.ones(count))
    draws, log_ratios = mixture.with_defensive().draw(_POINTS_FOR_ESTIMATE, rng_from_runs(runs))
    is_inside = (
        NoOutputClassifier(points, has_no_output).chance(draws) > tuned.NO_OUTPUT_REGION_CHANCE
    )
    return float(np.mean(np.exp(log_ratios + space.log_ratios(draws)) * is_inside))


def _quantile_with_noise(pool: Pool, noise: Floats, p: float) -> float:
    """Return the quantile `p` of the margins plus normal errors with the deviations `noise`."""

    def excess_probability(level: float) -> float:
        return float(np.mean(pool.ratios * ndtr((level - pool.margins) / noise)) - p)

    lowest, highest = (pool.margins - 10 * noise).min(), pool.margins.max()
    if excess_probability(lowest) >= 0 or excess_probability(highest) <= 0:
        return float(lowest)
    return float(brentq(excess_probability, lowest, highest, xtol=1e-9, maxiter=1000))


def _weighted_quantile(values: Floats, ratios: Floats, p: float) -> float:
    """Return the quantile `p` of importance-sampled `values`. The `ratios` are not normalised."""
    order = values.argsort()
    rank = np.searchsorted(ratios[order].cumsum() / len(values), p)
    return float(values[order].take(rank, mode="clip"))
