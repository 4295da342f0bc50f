"""Quantiles of the output."""

import copy
import math
import zlib
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import ndtri

from .. import _tuned as tuned
from .._arrays import Floats
from .._checks import brief
from ..adaptive import Goal, Scores, on_quantiles, widened_batch
from ..design import Design, Runs, is_adaptive, sample_of, with_batch
from ..engines import Engine
from ..inputs import Transform
from ..targets import quantile
from . import _wording as wording
from ._adaptable import Adaptable, with_unknown_part
from ._estimate import Estimate, Outputs, make_estimate, with_note
from ._fair_sample import checked_quantile
from ._proportions import check_listed, proportions_below
from ._refine import finite_part
from ._tails import Tails, has_runs_in_tails
from ._unseen import can_miss
from ._with_surrogate import FEWEST_RUNS

_ROUNDING = 1e-10
#: No input is taken beyond a tail of 1e-12, which must be a small part of the quantile's.
_LEAST_TAIL = 0.99e-9


class QuantileEstimator(Adaptable):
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
        With ``Surrogate()``, the estimate is read off that surrogate, with far less error for a
        smooth model. Any other regressor is cross-fitted. As the surrogate stops beating the runs
        alone, the result passes over to the plain one, and `Estimate.method` says so.
    adaptive : bool
        True runs the sampler's design only as a first batch. A surrogate, by default
        ``Surrogate()``, then chooses the other runs for this estimate.
    batch_size : int
        The runs that are chosen at once, and so can run in parallel. Beyond 256 runs, a batch is a
        multiple of it.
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
        q = self._probabilities()
        if self.adaptive and (np.minimum(q, 1 - q) < _LEAST_TAIL).any():
            raise ValueError(f"Chosen runs reach a tail of 1e-9, but `q` is {brief(self.q)}.")

    def _probabilities(self, name: str = "q") -> Floats:
        q = check_listed(self.q, name, "a probability such as 0.95")
        if not ((q > 0) & (q < 1)).all():
            advice = " For a percentile, divide by 100." * bool((q > 1).any())
            raise ValueError(
                f"`{name}` must lie strictly between 0 and 1, not {brief(self.q)}.{advice}"
            )
        return q

    def _goal(self) -> Goal:
        q = self._probabilities().ravel()
        return Goal(f"quantile {q.tolist()}", partial(on_quantiles, q=q))

    def _far(self) -> Floats:
        """The probabilities that need runs in the tails."""
        q = self._probabilities().ravel()
        tails = np.minimum(q, 1 - q)
        return q[(tails < tuned.FAR_TAIL) & (tails >= _LEAST_TAIL)]

    def _first_batch(self, engine: Engine, size: int, most: int) -> Design:
        if not self._far().size:
            return super()._first_batch(engine, size, most)
        scores = Scores(Transform(engine.inputs, engine.d))
        design = super()._first_batch(engine, max(size // 2, FEWEST_RUNS), most)
        if (count := min(size - size // 2, most - len(design))) <= 0:
            return design
        rng = np.random.default_rng(zlib.crc32(design.z.tobytes()))
        return with_batch(design, widened_batch(scores, count, len(design), self._goal().name, rng))

    def _tails(self, runs: Runs) -> Tails:
        return Tails(runs, self._fit(runs), self.sampler, self._regressor)

    def _next_batch(self, runs: Runs, count: int) -> Design:
        """Far quantiles need runs far more than any others, so they get them all."""
        if self._far().size and (tails := self._tails(finite_part(runs))).columns:
            return tails.batch(self._far(), runs, count, self._goal().name)
        return super()._next_batch(runs, count)

    def _from_finite_runs(self, runs: Runs, confidence: float) -> Estimate:
        plain = self._plain_from_sample(runs, confidence)
        if self._regressor is None:
            return plain
        fit, q = self._fit(runs), self._probabilities().ravel()
        far = self._far() if has_runs_in_tails(runs.design) else q[:0]

        def figures(probability: float) -> Floats:
            if probability in far:
                return self._tails(runs).figures(probability, confidence)
            search = partial(quantile, y=fit.y, q=probability, confidence=confidence)
            return fit.gathered(search, 0, -np.inf, np.inf)

        value, low, high = np.swapaxes(list(map(figures, q)), 0, 1)
        error = (high - low) / (-2 * ndtri((1 - confidence) / 2))
        estimate = self._merged(plain, [value, error, low, high], fit, rising=q.argsort())
        is_unreached = (np.isinf(low) != np.isinf(high)).any(axis=1) & is_adaptive(runs.design)
        if is_unreached.any():
            caution = wording.unreached_quantiles(q[is_unreached])
            estimate = replace(estimate, _caution=wording.sentences(estimate._caution, caution))
            estimate = with_note(estimate, caution)
        return with_note(estimate, wording.FAR_QUANTILES * bool(far.size))

    def _allowing_for_failed(self, estimate: Estimate, runs: Runs) -> Estimate:
        """If inputs of probability p may have any output, the limits are those of q ± p."""
        if not (unknown := self._share_without_output(runs)):
            return estimate
        q, limits = self._probabilities(), []
        for side, shifted in enumerate([q - unknown, q + unknown]):
            is_inside = (shifted > 0) & (shifted < 1)
            twin = copy.copy(self).set_params(q=np.where(is_inside, shifted, q))
            limit = twin._analyse(estimate.runs, estimate.confidence).interval[side]
            by_output = np.where(is_inside, np.transpose(limit), np.inf if side else -np.inf)
            limits.append(by_output.T)
        return with_unknown_part(estimate, limits, unknown)

    def _plain(self, runs: Runs, confidence: float) -> Estimate:
        y, at = Outputs.of(runs).y, self._probabilities()
        q, tail = at.reshape(-1, 1), (1 - confidence) / 2
        outputs = [_Sorted(column, runs.design.weights) for column in y.T]
        value = np.column_stack([one.interpolated(q[:, 0]) for one in outputs])
        # Just below the largest output, so that there are runs on both sides if they differ at all.
        thresholds = np.minimum(value, np.nextafter(y.max(axis=0), -np.inf))
        proportions = proportions_below(runs.design, y, thresholds, confidence)
        if can_miss(sample_of(runs.design)):
            low, high = _limits_by_search(runs.design, y, q, value, confidence)
        else:
            low, high = _limits_at_one_size(outputs, q, proportions.effective_size, tail)
        low, high = np.minimum(low, value), np.maximum(high, value)
        unbounded = unbounded_note(q[~np.isfinite(high - low).all(axis=1), 0], tail)
        estimate = make_estimate(
            runs,
            [value, (high - low) / (-2 * ndtri(tail)), low, high],
            confidence,
            proportions.basis,
            proportions.notes,
            without_spread=(y == y[0]).all(axis=0),
            caution=unbounded,
            at=at,
            at_name="q",
            label="quantile {:.15g}",
        )
        is_beyond = tuple((np.minimum(q, 1 - q)[:, 0] * len(y) < 0.5).tolist())
        return checked_quantile(replace(estimate, _beyond_runs=is_beyond), at)


def _limits_at_one_size(outputs: "list[_Sorted]", q: Floats, size: Floats, tail: float) -> Floats:
    """Woodruff's limits, for which the effective sample size at the estimate holds nearby too."""
    size = np.maximum(size.round(), 1)
    lowest, highest = (stats.binom.ppf(p, size, q) / size for p in (tail, 1 - tail))
    low = np.column_stack([one.lower_limit(p) for one, p in zip(outputs, lowest.T, strict=True)])
    high = np.column_stack([one.upper_limit(p) for one, p in zip(outputs, highest.T, strict=True)])
    return np.array([low, high])


def _limits_by_search(
    design: Design, y: Floats, q: Floats, value: Floats, confidence: float
) -> Floats:
    """The least outputs at which the upper, and the lower, limit of the fraction below reaches `q`.

    One heavy run changes the effective sample size, so it has to be found at each threshold.
    """
    n, k = y.shape
    candidates = np.vstack([np.full(k, -np.inf), np.sort(y, axis=0), np.full(k, np.inf)])
    at_value = (y[:, None] < value).sum(axis=0)
    short = np.array([np.full(value.shape, -1), at_value])
    enough = np.array([at_value + 1, np.full(value.shape, n + 1)])
    while (open_ := enough - short > 1).any():
        middle = np.where(open_, (short + enough) // 2, enough)
        thresholds = candidates[middle, np.arange(k)].reshape(-1, k)
        proportions = proportions_below(design, y, thresholds, confidence)
        reached = ~open_ | (np.array([proportions.high[: len(q)], proportions.low[len(q) :]]) >= q)
        short, enough = np.where(reached, short, middle), np.where(reached, middle, enough)
    return np.asarray(candidates[enough, np.arange(k)])


class _Sorted:
    """The weighted distribution of one output."""

    def __init__(self, y: Floats, weights: Floats) -> None:
        order = y.argsort(kind="stable")
        self.y, self.weights = y[order], weights[order] / weights.sum()
        self.fractions = self.weights.cumsum()

    def interpolated(self, p: Floats) -> Floats:
        """But not away from a value that repeats: the distribution may have nothing next to it."""
        reached = self.y[np.searchsorted(self.fractions[:-1], p * (1 - _ROUNDING))]
        repeats = np.searchsorted(self.y, reached, "right") - np.searchsorted(self.y, reached) > 1
        return np.where(repeats, reached, np.interp(p, self.fractions - self.weights / 2, self.y))

    def lower_limit(self, p: Floats) -> Floats:
        """The largest output with a fraction of at most `p` at or below it."""
        index = np.searchsorted(self.fractions, p * (1 + _ROUNDING), side="right")
        return np.append(-np.inf, self.y)[index]

    def upper_limit(self, p: Floats) -> Floats:
        """The least output with a fraction of at least `p` below it."""
        index = np.searchsorted(np.append(0, self.fractions[:-1]), p * (1 - _ROUNDING))
        return np.append(self.y, np.inf)[index]


def unbounded_note(q: Floats, tail: float) -> str:
    if not q.size:
        return ""
    needed = np.ceil(math.log(tail) / math.log1p(-np.minimum(q, 1 - q).min()))
    return wording.unbounded_quantiles(q, needed)
