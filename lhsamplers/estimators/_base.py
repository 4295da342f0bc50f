"""What all estimators share: their parameters, and the way from a sampler to an estimate."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .. import _tuned as tuned
from .._checks import brief, check_count, check_flag, is_number
from .._exceptions import BiasWarning, ErrorBarWarning, attaching_runs_to_errors, warn
from .._progress import progress_bar
from .._threads import one_blas_thread
from ..adaptive import Search, tell
from ..design import (
    Design,
    Runs,
    Sample,
    check_finite_outputs,
    check_runs,
    sample_of,
    space_filling_runs,
    without_failed,
)
from ..engines import (
    Engine,
    as_engine,
    check_can_grow,
    check_same_inputs,
    first_design,
    next_design,
)
from ..evaluation import as_integrand
from . import _wording as wording
from ._estimate import AnyEstimate, Estimate, with_note
from ._failure_codes import warn_of_failure_codes
from ._fit import MIN_FITTED_RUNS
from ._stopping import Tolerance, check_tolerance, interim_confidence
from ._unseen import warn_of_design
from ._variance_rules import checked_space_filling_runs

MIN_RUNS = 2

#: Runs a model on a design, except at the points that the finished runs hold.
Evaluator = Callable[[Design, Sequence[Runs]], Runs]


class Estimator(BaseEstimator, ABC):
    """Base of the estimators that run a sampler's design. A subclass implements `_compute`."""

    #: Whether it needs runs in every slice.
    _by_slice = False

    def __init__(
        self,
        sampler: Any = None,
        integrand: Any = None,
        *,
        replicates: int = 1,
        confidence: float = 0.95,
    ) -> None:
        self.sampler = sampler
        self.integrand = integrand
        self.replicates = replicates
        self.confidence = confidence

    @abstractmethod
    def _compute(self, runs: Runs, confidence: float) -> Estimate:
        """Return the estimate from finite runs that have passed all checks. Do not warn."""

    @one_blas_thread()
    def _analyse(self, runs: Runs, confidence: float) -> Estimate:
        return self._compute(runs, confidence)

    def _analyse_for_value(self, runs: Runs, confidence: float) -> Estimate:
        """Return an estimate with the right value, for a caller that ignores the interval."""
        return self._analyse(runs, confidence)

    def _usable_runs(self, runs: Runs) -> Runs:
        """Return the leading runs that this estimator can analyse."""
        return checked_space_filling_runs(runs)

    def _allow_for_failed(self, estimate: Estimate, runs: Runs) -> Estimate:
        """Widen the `estimate` from the finite runs for those among all `runs` that failed."""
        return estimate

    def _sample_of(self, design: Design) -> Sample:
        """Return the design's sample, without any biases that this estimator is immune to."""
        return sample_of(design)

    def _evaluator(self) -> Evaluator:
        """Check the integrand, and return the function that runs it."""
        return as_integrand(self.integrand).evaluate

    def _check_parameters(self) -> None:
        check_count(self.replicates, "replicates", 1)
        check_confidence(self.confidence)

    def _check_design(self, design: Design) -> None:
        if len(design) < MIN_RUNS:
            raise ValueError(f"An error bar needs at least {MIN_RUNS} runs, not {len(design)}.")
        pairs = sample_of(design).kind.pairs
        if pairs is not None and design.replicates is None and not pairs.any():
            raise ValueError(
                "These 2 runs are one symmetric pair, which is one observation. An error bar needs "
                "at least 4."
            )

    def _checked_engine(self, caller: str) -> Engine:
        self._check_parameters()
        for name in ("sampler", "integrand"):
            if getattr(self, name) is None:
                raise ValueError(
                    f"`{caller}` needs the estimator's `{name}`, which is None. Pass it to the "
                    "constructor, or use `from_runs` on runs that you have already."
                )
        return as_engine(self.sampler)

    def estimate(self, n: int) -> Estimate:
        """Run the integrand on the sampler's next design, and estimate from that.

        Parameters
        ----------
        n : int
            The total number of runs, which the replicates share.

        Returns
        -------
        Estimate
            The value, with its standard error and confidence interval.
        """
        engine, evaluate = self._checked_engine("estimate"), self._evaluator()
        design = engine.design(check_count(n, "n", MIN_RUNS), self.replicates)
        self._check_design(design)
        warn_of_design(self._sample_of(design))  # before the runs are paid for
        runs = evaluate(design, ())
        with attaching_runs_to_errors(lambda: runs):
            return issue_warnings(self._analyse(runs, float(self.confidence)))

    def from_runs(self, runs: Runs, *, drop_failed: bool = False) -> Estimate:
        """Estimate from runs that were made earlier or elsewhere. Their design sets the error rule.

        Parameters
        ----------
        runs : Runs
            The finished runs.
        drop_failed : bool
            True leaves out the runs with NaN or infinite outputs, instead of refusing them. The
            result may then be biased, and says so. The other runs count as independent.

        Returns
        -------
        Estimate
            The value, with its standard error and confidence interval.
        """
        self._check_parameters()
        check_runs(runs, "runs")
        if self.replicates > 1 and (space_filling_runs(runs) or runs).design.replicates is None:
            raise ValueError(
                f"`replicates` is {self.replicates}, but these runs are one design, which cannot "
                "be split afterwards. Leave `replicates` out: the design sets the error rule."
            )
        usable = self._usable_runs(runs)
        used = without_failed(usable) if check_flag(drop_failed, "drop_failed") else usable
        self._check_design(used.design)
        if used is usable:  # an error must carry all the runs, also those that are not used
            check_finite_outputs(runs, np.arange(len(runs)) < len(used))
        check_finite_outputs(used)
        warn_of_design(self._sample_of(used.design))
        estimate = self._allow_for_failed(self._analyse(used, float(self.confidence)), usable)
        estimate = with_note(estimate, wording.space_filling_part(len(usable), len(runs)))
        return issue_warnings(replace(estimate, runs=runs))

    def estimate_until(
        self,
        *,
        atol: float | None = None,
        rtol: float | None = None,
        max_runs: int = 10_000,
        first_runs: int | None = None,
        finished: Runs | None = None,
    ) -> Estimate:
        """Add runs until the interval is as short as asked. No point is run twice.

        A plain Latin hypercube doubles, and independent points grow as far as seems needed. Other
        designs start as 8 replicates, unless `replicates` says otherwise; those double if they can
        be extended, and otherwise more are added. Intervals are widened a little, since stopping
        favours those that came out short. An estimator with ``adaptive=True`` adds one chosen
        batch at a time, up to 2,048 runs.

        Parameters
        ----------
        atol, rtol : float
            The largest half-width of each confidence interval: in the output's units, and as a
            fraction of the value. Give at least one; meeting either is enough.
        max_runs : int
            No step is taken that would pass this number of runs.
        first_runs : int, optional
            The size of the first design: by default 32, 4 an input, or about 16 a replicate. An
            adaptive study starts as in `estimate`.
        finished : Runs, optional
            Runs to go on from, such as those of an earlier result or of an error.

        Returns
        -------
        Estimate
            Its `converged` tells whether the tolerance was met.

        Warns
        -----
        ConvergenceWarning
            If it was not.

        Notes
        -----
        To allow for stopping early, a 95% interval is computed as a 97% one, and others in
        proportion. Outputs that are all equal never count as having met the tolerance. Replicates
        that cannot be extended stay small, so raise `first_runs` if you expect many runs.
        """
        return self._run_until(check_tolerance(atol, rtol), max_runs, first_runs, finished)

    def _run_until(
        self, tolerance: Tolerance, max_runs: int, first_runs: int | None, finished: Runs | None
    ) -> Estimate:
        engine, evaluate = self._checked_engine("estimate_until"), self._evaluator()
        max_runs = check_count(max_runs, "max_runs", 4)
        if finished is None:
            design = first_design(engine, self.replicates, first_runs, max_runs, self._by_slice)
        else:
            check_runs(finished, "finished")
            design = check_can_grow(engine, finished.design)
        self._check_design(design)
        warn_of_design(self._sample_of(design))
        runs, spent, interims = finished, 0, list[Estimate]()
        show: Any = getattr(self.integrand, "progress", "auto")
        with progress_bar(None, "Until the tolerance is met", "run", show) as advance:
            while True:
                runs = evaluate(design, [] if runs is None else [runs])
                with attaching_runs_to_errors(lambda: runs):  # noqa: B023
                    interim = self._analyse(runs, interim_confidence(self.confidence))
                    interims.append(interim)
                    advance(interim.n_evaluations - spent)
                    spent, excess = interim.n_evaluations, tolerance.excess(interim)
                    larger = next_design(engine, runs.design, excess, max_runs - spent)
                    if larger is None:
                        break
                    design = larger
                    if sample_of(design).serious_biases != sample_of(runs.design).serious_biases:
                        warn_of_design(self._sample_of(design))
        with attaching_runs_to_errors(lambda: runs):
            return issue_warnings(tolerance.conclude(interims, float(self.confidence), max_runs))


def check_confidence(value: Any) -> float:
    if is_number(value) and 0 < value < 1:
        return float(value)
    raise (ValueError if is_number(value) else TypeError)(
        f"`confidence` must be a number strictly between 0 and 1, such as 0.95, not {brief(value)}."
    )


def issue_warnings(estimate: AnyEstimate) -> AnyEstimate:
    """Warn of all that weakens `estimate`, and return it with a note on any failure codes."""
    with attaching_runs_to_errors(
        lambda: estimate.runs
    ):  # the user may have turned warnings into errors
        if estimate._bias:
            warn(estimate._bias, BiasWarning)
        if estimate._caution:
            warn(estimate._caution, ErrorBarWarning)
        return with_note(estimate, warn_of_failure_codes(estimate.runs))


# What the estimators share that choose their runs in batches.


class WithTell(BaseEstimator):
    """Base of the estimators whose batches can be run elsewhere."""

    def tell(self, batch: Design, y: ArrayLike, finished: Runs | None = None) -> Runs:
        """Add the outputs of a batch to the runs so far.

        Parameters
        ----------
        batch : Design
            From `ask`.
        y : array_like, or named outputs
            At the points of `batch`, in any form that `Runs` takes.
        finished : Runs, optional
            Those that `ask` was given.

        Returns
        -------
        Runs
            For `ask` and `from_runs`.
        """
        return tell(batch, y, finished)


class WithAskAndTell(WithTell, ABC):
    """Base of those among them that can also stop at a tolerance."""

    @abstractmethod
    def _search(self, n: int, finished: Runs | None, tolerance: Tolerance | None) -> Search:
        """Check the arguments, and return a search with at most `n` runs in all."""

    def ask(
        self, n: int, finished: Runs | None = None, *, rtol: float | None = None
    ) -> Design | None:
        """The next batch that ``estimate(n)`` would run, for a model that runs elsewhere.

        An estimator that has the parameter `adaptive` needs ``adaptive=True``.

        Parameters
        ----------
        n : int
            The most runs in all.
        finished : Runs, optional
            All runs so far, from `tell`, with NaN for any that failed. The batch depends on
            nothing else, so days may lie between the calls.
        rtol : float, optional
            With this, the batches are those of ``estimate_until(rtol=rtol, max_runs=n)``.

        Returns
        -------
        Design or None
            The new points alone, with their run ids. ``None`` once the study is complete.
        """
        tolerance = None if rtol is None else check_tolerance(None, rtol)
        return self._search(n, finished, tolerance).ask()


def check_sampler(sampler: Any, runs: Runs | None) -> None:
    """Check that there is a `sampler` or some `runs`, and that both have the same inputs."""
    if sampler is None and runs is None:
        raise ValueError(
            "This needs the estimator's `sampler`, which gives the inputs' distribution."
        )
    if sampler is not None and runs is not None:
        engine = as_engine(sampler)
        check_same_inputs(runs.design, engine.d, engine.inputs)


def first_batch_size(preferred: int, max_runs: int) -> int:
    """Return a size that depends on `max_runs` only if it must, so studies start alike."""
    return max(min(max(preferred, tuned.MIN_FIRST_RUNS), max_runs // 2), MIN_FITTED_RUNS)
