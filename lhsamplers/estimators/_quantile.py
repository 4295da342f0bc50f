"""Quantiles of the output, including far ones from runs that were chosen in the tails."""

import copy
import math
import zlib
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .. import _tuned as tuned
from .._arrays import Floats
from .._checks import brief, listing
from ..adaptive import (
    FarQuantile,
    Goal,
    NormalSpace,
    influence_on_quantiles,
    rng_from_runs,
    tail_batch,
    widened_batch,
)
from ..design import Design, Runs, append_batch, is_adaptive, sample_of
from ..engines import Engine
from ..inputs import Transform
from ..targets import is_discrete_output, quantile
from . import _wording as wording
from ._cdf import check_numbers, estimate_fractions
from ._estimate import Estimate, error_from_limits, make_estimate, with_note
from ._fair_sample import widen_quantile
from ._fit import MIN_FITTED_RUNS, Fit, finite_part
from ._unseen import needs_missed_run
from ._variance_rules import output_matrix
from ._with_surrogate import WithSurrogate, has_runs_in_tails, widen_for_failed

#: The relative rounding error that a sum of weights may have.
_ROUNDING = 1e-10
#: No input is taken beyond a tail of 1e-12, which must be a small part of the quantile's.
_MIN_TAIL = 0.99e-9


class QuantileEstimator(WithSurrogate):
    """Estimate quantiles of a model's output.

    The value interpolates between the sorted outputs, each of which stands at the middle of its
    weight. The interval holds the thresholds at which the runs' fraction is consistent with `q`, so
    its limits are outputs; for independent points it is the exact one from order statistics. A
    limit that lies beyond all runs is infinite, with an `ErrorBarWarning`.

    Parameters
    ----------
    sampler : QMCEngine, optional
        One of this library's engines or any of SciPy's. Not needed for `from_runs`.
    integrand : callable or Integrand, optional
        The model, from ``x`` of shape ``(n, d)`` to its outputs. Not needed for `from_runs`.
    q : float or array_like, shape (m,)
        Probabilities strictly between 0 and 1. With a list, the result's first axis runs over them.
    surrogate : Surrogate or scikit-learn regressor, optional
        With one, such as ``Surrogate()``, the estimate is read off it as in
        `SurrogateMeanEstimator`, with far less error for a smooth model.
    adaptive : bool
        True lets a surrogate choose the runs after a first batch, as in `SurrogateMeanEstimator`.
    batch_size : int
        The runs that are chosen at once, as in `SurrogateMeanEstimator`.
    replicates : int
        The number of independent designs that share the runs of `estimate`.
    confidence : float
        The confidence level of the interval.

    See Also
    --------
    CDFEstimator : The probability for a given threshold.

    Notes
    -----
    Without a surrogate, both limits of a 95% interval are finite from about ``3.7 / (1 - q)`` runs.
    A quantile beyond the runs prints as a bound, and its `value` is only the outermost output. With
    ``adaptive=True``, about 200 runs reach a tail of 1e-7. Otherwise, a surrogate is used under the
    same conditions as in `CDFEstimator`. The value is never interpolated away from a repeated
    output.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> sampler = lhs.LatinHypercube(2, rng=0)
    >>> result = lhs.QuantileEstimator(sampler, lambda x: x.sum(axis=1), q=0.875).estimate(200)
    >>> low, high = result.interval
    >>> low < 1.5 < high
    True
    """

    def __init__(
        self,
        sampler: Any = None,
        integrand: Any = None,
        *,
        q: ArrayLike | None = None,
        surrogate: Any = None,
        adaptive: bool = False,
        batch_size: int = 8,
        replicates: int = 1,
        confidence: float = 0.95,
    ) -> None:
        super().__init__(sampler, integrand, replicates=replicates, confidence=confidence)
        self.surrogate = surrogate
        self.adaptive = adaptive
        self.batch_size = batch_size
        self.q = q

    def _check_parameters(self) -> None:
        super()._check_parameters()
        q = check_probabilities(self.q)
        if self.adaptive and (np.minimum(q, 1 - q) < _MIN_TAIL).any():
            raise ValueError(
                f"`q` is {brief(self.q)}, but adaptive runs only reach a tail of 1e-9."
            )

    def _goal(self) -> Goal:
        q = check_probabilities(self.q).ravel()
        return Goal(f"quantile {q.tolist()}", partial(influence_on_quantiles, q=q))

    def _far_probabilities(self) -> Floats:
        """Return those of `q` that need runs in the tails."""
        q = check_probabilities(self.q).ravel()
        tails = np.minimum(q, 1 - q)
        return q[(tails < tuned.FAR_TAIL) & (tails >= _MIN_TAIL)]

    def _first_batch(self, engine: Engine, size: int, max_runs: int) -> Design:
        """Return the first batch, half of which comes from widened inputs for a far quantile."""
        if not self._far_probabilities().size:
            return super()._first_batch(engine, size, max_runs)
        scores = NormalSpace(Transform(engine.inputs, engine.d))
        design = super()._first_batch(engine, max(size // 2, MIN_FITTED_RUNS), max_runs)
        if (count := min(size - size // 2, max_runs - len(design))) <= 0:
            return design
        rng = np.random.default_rng(zlib.crc32(design.z.tobytes()))
        return append_batch(
            design, widened_batch(scores, count, len(design), self._goal().name, rng)
        )

    def _next_batch(self, runs: Runs, count: int) -> Design:
        """Give the whole batch to any far quantiles, which need runs much more than others."""
        if (far := self._far_probabilities()).size:
            finite = finite_part(runs)
            fit, scores = self._fit(finite), self._scores(finite)
            searches = [
                partial(search, q, scores, rng_from_runs(finite))
                for search in _tail_searches(fit).values()
                for q in far
            ]
            if searches:
                return tail_batch(searches, scores, runs, count, self._goal().name)
        return super()._next_batch(runs, count)

    def _far_quantile(self, runs: Runs, fit: Fit, q: float, confidence: float) -> Floats:
        """Return the value and the two limits for each output, by importance sampling."""
        numbers = np.outer([0, -np.inf, np.inf], np.ones(fit.y.shape[1]))
        scores = self._scores(runs)
        for column, search in _tail_searches(fit).items():
            # An extreme that several runs share is one at which the model is clipped.
            y = fit.y[:, column]
            ends = np.array([y.min(), y.max()])
            bounds = np.where((y == ends[:, None]).sum(axis=1) > 1, ends, [-np.inf, np.inf])
            far_quantile = search(q, scores, rng_from_runs(runs))
            numbers[:, column] = far_quantile.estimate(confidence).clip(*bounds)
        return numbers

    def _from_fit(self, runs: Runs, fit: Fit, confidence: float) -> Estimate:
        plain, q = self._plain_from_sample(runs, confidence), check_probabilities(self.q).ravel()
        far = self._far_probabilities() if has_runs_in_tails(runs.design) else q[:0]
        by_probability = []
        for probability in q:
            if probability in far:
                by_probability.append(self._far_quantile(runs, fit, probability, confidence))
            else:
                search = partial(quantile, y=fit.y, q=probability, confidence=confidence)
                by_probability.append(fit.collect(search, 0, -np.inf, np.inf))
        value, low, high = np.swapaxes(by_probability, 0, 1)
        error = error_from_limits(low, high, confidence)
        estimate = self._blend(plain, [value, error, low, high], fit, rising_order=q.argsort())
        unreached = q[(np.isinf(low) != np.isinf(high)).any(axis=1)]
        if unreached.size and is_adaptive(runs.design):
            note = (
                f"The runs have not reached the quantile {listing(unreached)}, so it is bounded on "
                "one side only. Go on with `adaptive=True`, more runs, and these as `finished`."
            )
            caution = wording.sentences(estimate._caution, note)
            estimate = replace(with_note(estimate, note), _caution=caution)
        note = "Extreme outputs in a region that no run came near may have been missed."
        return with_note(estimate, note) if far.size else estimate

    def _allow_for_failed(self, estimate: Estimate, runs: Runs) -> Estimate:
        """Take the limits of q ± p, where inputs of the probability p may have any output."""
        if not (probability := self._probability_without_output(runs)):
            return estimate
        q, limits = check_probabilities(self.q), []
        for side, shifted, no_limit in (0, q - probability, -np.inf), (1, q + probability, np.inf):
            is_inside = (shifted > 0) & (shifted < 1)
            estimator = copy.copy(self).set_params(q=np.where(is_inside, shifted, q))
            limit = estimator._analyse(estimate.runs, estimate.confidence).interval[side]
            limits.append(np.where(is_inside, np.transpose(limit), no_limit).T)
        return widen_for_failed(estimate, limits[0], limits[1], probability)

    def _plain(self, runs: Runs, confidence: float) -> Estimate:
        design, y, at = runs.design, output_matrix(runs), check_probabilities(self.q)
        q, tail = at.ravel(), (1 - confidence) / 2
        distributions = [_EmpiricalDistribution(column, design.weights) for column in y.T]
        value = np.column_stack([distribution.quantile(q) for distribution in distributions])
        # Just below the largest output, so that there are runs on both sides if they differ at all.
        thresholds = np.minimum(value, np.nextafter(y.max(axis=0), -np.inf))
        at_value = estimate_fractions(design, y, thresholds, confidence)
        if needs_missed_run(sample_of(design)):
            low, high = _limits_by_bisection(design, y, q, value, confidence)
        else:
            pairs = zip(distributions, at_value.effective_size.T, strict=True)
            low, high = np.stack([output.limits(q, size, tail) for output, size in pairs], axis=-1)
        low, high = np.minimum(low, value), np.maximum(high, value)
        estimate = make_estimate(
            runs,
            [value, error_from_limits(low, high, confidence), low, high],
            confidence,
            at_value.basis,
            at_value.notes,
            without_spread=(y == y[0]).all(axis=0),
            caution=unbounded_note(q[~np.isfinite(high - low).all(axis=1)], tail),
            at=at,
            at_name="q",
            label="quantile {:.15g}",
        )
        is_beyond = np.minimum(q, 1 - q) * len(y) < 0.5
        return widen_quantile(replace(estimate, _beyond_runs=tuple(is_beyond.tolist())), q)


def check_probabilities(argument: ArrayLike | None, name: str = "q") -> Floats:
    q = check_numbers(argument, name, "a probability such as 0.95")
    if not ((q > 0) & (q < 1)).all():
        advice = " For a percentile, divide by 100." if (q > 1).any() else ""
        raise ValueError(
            f"`{name}` must lie strictly between 0 and 1, not {brief(argument)}.{advice}"
        )
    return q


def _tail_searches(fit: Fit) -> "dict[int, partial[FarQuantile]]":
    """Return, by column, `FarQuantile` on the model of each output that has a continuous tail."""
    searches = {
        int(column): partial(FarQuantile, integrator.model, index)
        for integrator in fit.integrators
        for index, column in enumerate(integrator.model.outputs)
        if not is_discrete_output(integrator, fit.y[:, [column]]).item()
    }
    return dict(sorted(searches.items()))


class _EmpiricalDistribution:
    """The sorted values of one output, with their weights."""

    def __init__(self, y: Floats, weights: Floats) -> None:
        order = y.argsort(kind="stable")
        self.y, self.weights = y[order], weights[order] / weights.sum()
        self.cumulative = self.weights.cumsum()

    def quantile(self, q: Floats) -> Floats:
        """Interpolate, but not away from a value that repeats: there may be none next to it."""
        reached = self.y[np.searchsorted(self.cumulative[:-1], q * (1 - _ROUNDING))]
        repeats = np.searchsorted(self.y, reached, "right") - np.searchsorted(self.y, reached) > 1
        return np.where(repeats, reached, np.interp(q, self.cumulative - self.weights / 2, self.y))

    def limits(self, q: Floats, effective_size: Floats, tail: float) -> Floats:
        """Return Woodruff's limits: the outputs at the binomial limits of the fraction `q`.

        They assume that the effective sample size at the estimate holds nearby too.
        """
        size = np.maximum(effective_size.round(), 1)
        least, largest = (stats.binom.ppf(p, size, q) / size for p in (tail, 1 - tail))
        # The lower limit is the last output with at most the `least` fraction at or below it, and
        # the upper limit the first with at least the `largest` fraction strictly below it.
        lower = np.searchsorted(self.cumulative, least * (1 + _ROUNDING), side="right")
        upper = np.searchsorted(np.append(0, self.cumulative[:-1]), largest * (1 - _ROUNDING))
        return np.array([np.append(-np.inf, self.y)[lower], np.append(self.y, np.inf)[upper]])


def _limits_by_bisection(
    design: Design, y: Floats, q: Floats, value: Floats, confidence: float
) -> Floats:
    """Return the quantiles' limits, by inverting the interval for the fraction below a threshold.

    The lower limit is the least output at which the fraction's upper limit reaches `q`, and vice
    versa. One heavy run changes the effective sample size, so that is found at each threshold. All
    limits are bisected at once, as ranks in arrays of shape (2, len(q), k).
    """
    n, k = y.shape
    candidates = np.vstack([np.full(k, -np.inf), np.sort(y, axis=0), np.full(k, np.inf)])
    rank_of_value = (y[:, None] < value).sum(axis=0)
    too_low = np.array([np.full(value.shape, -1), rank_of_value])
    high_enough = np.array([rank_of_value + 1, np.full(value.shape, n + 1)])
    while (is_open := high_enough - too_low > 1).any():
        middle = np.where(is_open, (too_low + high_enough) // 2, high_enough)
        below = estimate_fractions(
            design, y, candidates[middle, np.arange(k)].reshape(-1, k), confidence
        )
        limits = np.array([below.high[: len(q)], below.low[len(q) :]])
        is_reached = ~is_open | (limits >= q[:, None])
        too_low = np.where(is_reached, too_low, middle)
        high_enough = np.where(is_reached, middle, high_enough)
    return candidates[high_enough, np.arange(k)]


def unbounded_note(q: Floats, tail: float) -> str:
    """Return a note on any quantiles `q` that lack a limit with this `tail` probability."""
    if not q.size:
        return ""
    # All of n independent runs fall short of the quantile with the probability q^n.
    needed = np.ceil(math.log(tail) / math.log1p(-np.minimum(q, 1 - q).min()))
    return (
        f"There are too few runs to bound the quantile {listing(q)} on both sides: it may lie "
        f"beyond them all. Random sampling would need at least {needed:.15g} runs. Runs chosen in "
        "the tail need far fewer (in Python, QuantileEstimator with `adaptive=True`)."
    )
