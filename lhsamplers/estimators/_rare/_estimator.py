"""`RareEventEstimator`: its arguments, and its search."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from ... import _tuned as tuned
from ..._checks import brief, check_count, check_flag, check_option, is_number, listing
from ..._exceptions import ConvergenceWarning, attaching_runs_to_errors, warn
from ..._threads import one_blas_thread
from ...adaptive import (
    WIDENING,
    Evidence,
    NormalSpace,
    Search,
    effective_failures,
    event_probability,
    first_batch,
    next_batch,
    probability_by_sampling,
    probability_by_surrogate,
    uses_importance_sampling,
)
from ...design import (
    Adaptive,
    Design,
    Event,
    Runs,
    Threshold,
    adaptive_batch,
    as_adaptive,
    check_finite_outputs,
    check_runs,
    column_names,
    next_run_id,
    output_columns,
    sample_of,
)
from ...engines import as_engine, seed_from_engine
from ...inputs import Transform
from ...surrogates import LimitStateFitter
from .. import _wording as wording
from .._base import WithAskAndTell, check_confidence, check_sampler, issue_warnings
from .._estimate import Estimate, with_note
from .._fit import MIN_FITTED_RUNS, check_surrogate
from .._stopping import Tolerance, check_tolerance, interim_confidence
from ._result import RareEventEstimate, final_estimate, interim_estimate

# These were set once, and not tuned.
#: The tolerance at which `estimate` spends no more runs on the threshold.
_DEFAULT_TOLERANCE = Tolerance(atol=0, rtol=0.01)
#: The parts of a tolerance that two independent errors may take. Their squares sum to one.
_SURROGATE_SHARE, _INTEGRATION_SHARE = 0.8, 0.6


class RareEventEstimator(WithAskAndTell):
    """Estimate a small probability of failure, down to 1e-7, from a few hundred runs.

    It starts from a widened Latin hypercube. A surrogate then chooses batches of runs near the
    threshold, and is integrated by importance sampling [1]_. If it still fits poorly halfway, the
    remaining runs are importance-sampled themselves, which is unbiased but less precise [2]_.

    Parameters
    ----------
    sampler : QMCEngine, optional
        It gives the inputs' distribution and the seed.
    integrand : callable or Integrand, optional
        Not needed for `ask`, `tell` and `from_runs`.
    at : float, or list of float
        The threshold. Failure is ``y <= at``. A list has one for each entry of `output`.
    exceedance : bool, or list of bool
        True makes it ``y > at``.
    batch_size : int
        The runs that are chosen at once, and so can run in parallel. The first batch is larger.
    output : str or int, or a list of those, optional
        The name or position of the output, where there are several. A list makes a system, in which
        each output has its own surrogate and units, and an array stands for all its elements.
    system : {"series", "parallel"}
        Whether the system fails if any of its outputs does, or only if all do.
    surrogate : Surrogate or scikit-learn regressor, optional
        The model of the margin, which is fitted anew after each batch and judged on held-out runs.
        By default it is one quick Gaussian process. ``Surrogate()`` takes several times as long,
        and follows more shapes. A regressor whose ``predict`` takes ``return_std`` guides the
        search best; any other is taken to err most where its copies disagree.
    confidence : float
        The confidence level of the interval.

    Warns
    -----
    ErrorBarWarning
        If no run failed, or too few did for the interval to be relied on; if one of the last runs
        is far lower than the surrogate can explain; or if some runs gave no output.

    See Also
    --------
    CDFEstimator : For probabilities above about 0.01, from a plain design.

    Notes
    -----
    Every fourth run looks for further failure regions. A region that no run came near, and of which
    the outputs elsewhere give no sign, is missed all the same.

    The model is run far out in the tails of the inputs, so truncate any that it cannot take there.

    The surrogate is fitted to the margin as it is, through ``asinh``, or
    through the output's logarithm, whichever predicts best. Where the safe outputs are flat, a
    Gaussian process classifier may take its place. Rare categories are enlarged, and weighted back.
    The surrogate takes at most 400 runs, and a study with a trusted one ends there.

    Under constraints, the probability is that given that they hold, and no run breaks them. At
    least 1% of the unconstrained inputs must meet them.

    After a run that crashes or gives NaN, the search goes on and avoids its neighbourhood. It then
    raises an error with all runs, from which ``from_runs(runs, drop_failed=True)`` estimates.

    The manual's page "Small probabilities" tells when it stops early. It warns if fewer than six
    runs for each input have explored. With importance-sampled runs, the interval is Fay and Feuer's
    for a weighted count, and it warns if the failures count as fewer than 15 of equal weight.

    References
    ----------
    .. [1] B. Echard, N. Gayton and M. Lemaire, "AK-MCS: an active learning reliability method
       combining Kriging and Monte Carlo simulation", Structural Safety 33(2), 145-154, 2011.
       https://doi.org/10.1016/j.strusafe.2011.01.002
    .. [2] Dubourg, Sudret and Deheeger, "Metamodel-based importance sampling for structural
       reliability analysis", Probabilistic Engineering Mechanics 33, 2013.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> from scipy import stats
    >>> inputs = {"strength": stats.norm(50, 4), "load": stats.norm(30, 3)}
    >>> sampler = lhs.LatinHypercube(inputs=inputs, rng=0)
    >>> result = lhs.RareEventEstimator(sampler, lambda x: x[:, 0] - x[:, 1]).estimate(100)
    >>> f"{result:.1e}", result.failure_points.round(1)
    ('3.2e-05', array([[37.2, 37.2]]))
    """

    def __init__(
        self,
        sampler: Any = None,
        integrand: Any = None,
        *,
        at: float | Sequence[float] = 0.0,
        exceedance: bool | Sequence[bool] = False,
        batch_size: int = 8,
        output: str | int | Sequence[str | int] | None = None,
        system: str = "series",
        surrogate: Any = None,
        confidence: float = 0.95,
    ) -> None:
        self.sampler = sampler
        self.integrand = integrand
        self.at = at
        self.exceedance = exceedance
        self.batch_size = batch_size
        self.output = output
        self.system = system
        self.surrogate = surrogate
        self.confidence = confidence

    def _search(self, n: int, finished: Runs | None, tolerance: Tolerance | None) -> "_EventSearch":
        return _EventSearch(self, check_count(n, "n", MIN_FITTED_RUNS), "n", finished, tolerance)

    def estimate(self, n: int, *, finished: Runs | None = None) -> RareEventEstimate:
        """Spend at most `n` runs. It stops sooner once the interval is within 1% of the value.

        Parameters
        ----------
        n : int
            The most runs in all, with any that are `finished`.
        finished : Runs, optional
            Runs to go on from: those of any design on these inputs, of an earlier result, or of an
            error. Their rows with NaN or infinite outputs are run again.

        Returns
        -------
        RareEventEstimate
            The probability, its confidence interval, and the runs.
        """
        search = self._search(n, finished, None)
        return issue_warnings(search.result(search.run(self.integrand)))

    def estimate_until(
        self,
        *,
        atol: float | None = None,
        rtol: float | None = None,
        max_runs: int = 1000,
        finished: Runs | None = None,
    ) -> RareEventEstimate:
        """Add runs until the interval is as short as asked, and other regions have been sought.

        Parameters
        ----------
        atol, rtol : float
            The largest half-width of the confidence interval: as a probability, and as a fraction
            of the value. Give at least one; meeting either is enough.
        max_runs : int
            The most runs in all.
        finished : Runs, optional
            As for `estimate`.

        Returns
        -------
        RareEventEstimate
            Its `converged` tells whether the tolerance was met.

        Warns
        -----
        ConvergenceWarning
            If it was not.
        """
        tolerance = check_tolerance(atol, rtol)
        max_runs = check_count(max_runs, "max_runs", MIN_FITTED_RUNS)
        search = _EventSearch(self, max_runs, "max_runs", finished, tolerance)
        estimate = search.result(search.run(self.integrand))
        excess = tolerance.excess(estimate)
        verdict = tolerance.verdict(excess, max_runs)
        if excess > 1 and len(estimate.runs) < max_runs:
            verdict = (
                f"The tolerance was NOT met: the interval is {excess:.3g} times too wide, and "
                "neither the surrogate nor its integration can be refined any further."
            )
        if excess > 1:
            with attaching_runs_to_errors(lambda: estimate.runs):
                warn(verdict, ConvergenceWarning)
        estimate = replace(estimate, confidence=float(self.confidence), converged=excess <= 1)
        return issue_warnings(with_note(estimate, verdict))

    def from_runs(self, runs: Runs, *, drop_failed: bool = False) -> RareEventEstimate:
        """Estimate from finished runs, adaptive or not, without making any more.

        Parameters
        ----------
        runs : Runs
            The finished runs.
        drop_failed : bool
            True accepts runs that crashed, or gave NaN or infinite outputs, with a warning. They
            are never taken for safe: the upper limit counts the region around them as failure.

        Returns
        -------
        RareEventEstimate
            The probability, its confidence interval, and the runs.
        """
        check_runs(runs, "runs")
        drop_failed, fewest = check_flag(drop_failed, "drop_failed"), _EventSearch.min_runs
        if len(runs) < fewest:
            raise ValueError(f"This needs at least {fewest} runs, not {len(runs)}.")
        search = _EventSearch(self, len(runs), "n", runs, None)
        if not drop_failed:
            check_finite_outputs(runs)
        runs = search.adopted(runs)
        if (count := search.evidence(runs).has_output.sum()) < fewest:
            raise ValueError(
                f"This needs at least {fewest} runs with outputs, but only {count} of the "
                f"{len(runs)} have them."
            )
        return issue_warnings(search.result(runs))


class _EventSearch(Search):
    """One call of the estimator, in which `max_runs` is the argument called `name`."""

    min_runs = MIN_FITTED_RUNS // 2

    def __init__(
        self,
        estimator: RareEventEstimator,
        max_runs: int,
        name: str,
        finished: Runs | None,
        tolerance: Tolerance | None,
    ) -> None:
        self._arguments, self._sampler = _EventArguments(estimator), estimator.sampler
        super().__init__(max_runs, name, finished)
        check_surrogate(estimator.surrogate)
        self._batch_size = check_count(estimator.batch_size, "batch_size", 1)
        confidence = check_confidence(estimator.confidence)
        self._confidence = confidence if tolerance is None else interim_confidence(confidence)
        self._tolerance = tolerance or _DEFAULT_TOLERANCE
        self._scores = scores = NormalSpace(_transform(estimator.sampler, finished))
        if not scores.d:
            raise ValueError("All inputs are constant, so the model either fails or does not.")
        # The fitter takes its scales from points that span the region of the search.
        widened = WIDENING * ndtri(qmc.Sobol(scores.d, rng=0).random(2**12) + 2.0**-31)
        self._fitter = LimitStateFitter(scores.x(widened.clip(-6, 6)), estimator.surrogate)
        self._interims: list[Estimate] = []
        self._evidence: Evidence | None = None

    def adopted(self, runs: Runs) -> Runs:
        return as_adaptive(runs, self._arguments.event(runs), self._scores.transform)

    def evidence(self, runs: Runs) -> Evidence:
        """Return the surrogates of these `runs`, which are fitted only once."""
        if self._evidence is None or self._evidence.n != len(runs):
            batches = len(cast(Adaptive, sample_of(runs.design).kind).batch_sizes)
            self._evidence = Evidence(self._scores, self._fitter, runs, batches)
        return self._evidence

    def _relative_tolerance(self, value: float) -> float:
        atol, rtol = self._tolerance
        return max(rtol, atol / value if value else 0)

    def _is_precise(self, evidence: Evidence, interim: Estimate) -> bool:
        allowed = self._relative_tolerance(float(interim))
        if uses_importance_sampling(evidence):
            half_width = probability_by_sampling(evidence, self._confidence).relative_half_width
            return (
                half_width < allowed
                and effective_failures(evidence) >= tuned.MIN_EFFECTIVE_FAILURES
            )
        if not evidence.fails.any():
            return bool(interim.interval[1] <= self._tolerance.atol)
        half_width = probability_by_surrogate(evidence, self._confidence).relative_half_width
        return half_width < _SURROGATE_SHARE * allowed

    def next_batch(self, runs: Runs | None) -> Design | None:
        batch = None
        if runs is None:
            rng = np.random.default_rng(seed_from_engine(as_engine(self._sampler)))
            batch = first_batch(self._scores, self.max_runs, rng)
        elif len(runs) < self.max_runs:
            evidence = self.evidence(runs)
            rough = event_probability(evidence, self._confidence)
            self._interims.append(interim_estimate(evidence, runs, rough, self._confidence))
            is_precise = self._is_precise(evidence, self._interims[-1])
            batch = next_batch(evidence, self._batch_size, self.max_runs, is_precise)
        if batch is None:
            return None
        kind = Adaptive(
            event=self._arguments.event(runs),
            batch_sizes=(len(batch.roles),),
            roles=batch.roles,
            ratios=batch.ratios,
        )
        z = self._scores.z(batch.scores)
        return adaptive_batch(z, kind, self._scores.transform, next_run_id(runs))

    @one_blas_thread()
    def result(self, runs: Runs) -> RareEventEstimate:
        """Integrate the last surrogate as precisely as the tolerance needs."""
        with attaching_runs_to_errors(lambda: runs):
            evidence, confidence = self.evidence(runs), self._confidence
            allowed = self._relative_tolerance(event_probability(evidence, confidence).value)
            precise = event_probability(evidence, confidence, _INTEGRATION_SHARE * allowed)
            last = interim_estimate(evidence, runs, precise, confidence)
            earlier = tuple(interim for interim in self._interims if len(interim.runs) < len(runs))
            return final_estimate(evidence, runs, replace(last, _earlier=earlier))


def _transform(sampler: Any, finished: Runs | None) -> Transform:
    """Return the map from the cube to the inputs: the sampler's, or else the finished runs'."""
    check_sampler(sampler, finished)
    if finished is None or sampler is not None:
        engine = as_engine(sampler)
        return Transform(engine.inputs, engine.d)
    design = finished.design
    if design.inputs is None and not np.array_equal(design.x, design.z):
        raise ValueError(
            "These runs came without their inputs' distribution"
            f"{wording.reason_for_no_inputs(design)}. Give the estimator a sampler that has it, "
            "and a table's `inputs` to `Runs.from_frame`."
        )
    return Transform(design.inputs, len(design.names))


class _EventArguments:
    """The arguments that define failure. They are checked at once, and matched to outputs later."""

    def __init__(self, estimator: RareEventEstimator) -> None:
        system = check_option(estimator.system, "system", ("series", "parallel"))
        output: Any = estimator.output
        self._is_parallel, self._is_system = system == "parallel", _is_list(output)
        self._outputs = list(output) if self._is_system else [output]
        are_valid = [
            isinstance(name, (str, int, np.integer)) and not isinstance(name, bool)
            for name in self._outputs
        ]
        if output is not None and not (are_valid and all(are_valid)):
            raise TypeError(
                "`output` must be an output's name or position, or a list of those, not "
                f"{brief(output)}."
            )
        values = self._for_every_output(estimator.at, "at")
        for value in values:
            if not (is_number(value) and math.isfinite(value)):
                raise (ValueError if is_number(value) else TypeError)(
                    "`at` must be one finite number, the output's threshold, or a list with one "
                    f"for each entry of a list `output`, not {brief(estimator.at)}."
                )
        sides = self._for_every_output(estimator.exceedance, "exceedance")
        self._thresholds = [
            Threshold(float(value), check_flag(side, "exceedance"), column=-1)
            for value, side in zip(values, sides, strict=True)
        ]

    def _for_every_output(self, value: Any, name: str) -> list[Any]:
        if not (self._is_system and _is_list(value)):
            return [value] * len(self._outputs)
        if len(value) != len(self._outputs):
            raise ValueError(
                f"`{name}` has {len(value)} entries, but `output` has {len(self._outputs)}. Give "
                "one value for all outputs, or one for each."
            )
        return list(value)

    def event(self, runs: Runs | None) -> Event:
        """Return the event, with a threshold for each column that it concerns in any `runs`."""
        thresholds = self._thresholds
        if runs is not None:
            thresholds = [
                threshold._replace(column=column)
                for output, threshold in zip(self._outputs, thresholds, strict=True)
                for column in self._columns(output, runs)
            ]
        return Event(tuple(thresholds), self._is_parallel and len(thresholds) > 1)

    def _columns(self, output: str | int | None, runs: Runs) -> list[int]:
        if output is None and runs.y[0].size > 1:
            raise ValueError(
                f"The model has the outputs {listing(runs.output_names)}. Choose one, as in "
                f"`output={column_names(runs)[0]!r}`, or a list of them for a system, and pass the "
                "runs so far as `finished`."
            )
        columns = output_columns(runs, output or 0, "`output`").ravel().tolist()
        if len(columns) > 1 and not self._is_system:
            raise ValueError(
                f"The output {output!r} is an array of {len(columns)} values. Choose one, such as "
                f"`output={column_names(runs)[columns[0]]!r}`, let the model return its extreme, "
                f"or make a system of them all by `output=[{output!r}]`."
            )
        return list(columns)


def _is_list(value: Any) -> bool:
    """Return whether it is a sequence without labels, since labels would be ignored."""
    is_vector = isinstance(value, np.ndarray) and value.ndim == 1
    return is_vector or isinstance(value, (list, tuple, range))
