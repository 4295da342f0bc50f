"""`CalibrationEstimator`: the inputs that match measurements, from few runs."""

from typing import Any

import numpy as np

from ... import _tuned as tuned
from ..._checks import check_count, check_flag
from ..._exceptions import attaching_runs_to_errors, warn
from ..._threads import one_blas_thread
from ...adaptive import Search, calibrating_batch
from ...design import Design, Runs, check_finite_outputs, check_runs, is_finite_row
from ...engines import as_engine, design_near_size
from ...inputs import Inputs
from ...surrogates import Effort
from .. import _wording as wording
from .._base import WithTell, check_sampler, first_batch_size
from .._failure_codes import warn_of_failure_codes
from .._fit import MIN_FITTED_RUNS, cached, check_surrogate, inputs_for
from .._refine import check_some_vary
from ._analysis import calibrate, posterior_of
from ._observed import Observed
from ._result import Calibration

#: The effort for a surrogate that only chooses the next batch.
_BETWEEN_BATCHES = Effort(tuned.KINDS_BETWEEN_BATCHES, most_stacks=tuned.STACKS_BETWEEN_BATCHES)


class CalibrationEstimator(WithTell):
    """Find the inputs that match some measurements, with their uncertainty, from about 100 runs.

    This is Bayesian calibration [1]_. The sampler's inputs are the prior. A surrogate stands in for
    the model, and its own uncertainty widens the posterior. After a first design, the runs are made
    where the posterior lies.

    Parameters
    ----------
    sampler : engine, optional
        Its inputs are the prior, and it draws the first design. `from_runs` needs none.
    integrand : callable, Integrand or Command, optional
        The model. `from_runs`, `ask` and `tell` need none.
    observed : number, array_like or dict by name
        The measurements, shaped or named like one run's outputs, with NaN for what was not
        measured. A dict may leave outputs out. A Series is matched by its index to the axis of a
        curve that has one. Otherwise its index must rise.
    noise : number, array_like or dict by name, optional
        The standard deviations of the measurements' normal errors: one for all, or shaped or named
        like `observed`. A square matrix is their covariance, in the order of `observed` and with
        rows for its gaps; a dict may hold one for a curve. ``None`` infers one level for each named
        output, or one for all of an unnamed array.
    surrogate : Surrogate or scikit-learn regressor, optional
        By default ``Surrogate()``.
    batch_size : int
        The runs that are chosen at once. Beyond 256 runs, batches are multiples of it.

    See Also
    --------
    Calibration : The result.
    lhsamplers.plot.posterior : Draws the posterior in pairs.
    lhsamplers.plot.measurements : Draws the fitted outputs beside the measurements.

    Notes
    -----
    The model is taken to be right, but for the noise. If it has an error of its own, the inputs
    make up for that, and their intervals are too short. Add the size of that error to `noise`, as
    a covariance where it persists along a curve.

    The posterior is sampled by sequential Monte Carlo [2]_, which keeps several modes, but can miss
    a narrow one. The manual's page "Calibration" explains the method.

    References
    ----------
    .. [1] M. Kennedy and A. O'Hagan, "Bayesian calibration of computer models", Journal of the
       Royal Statistical Society B 63, 2001.
    .. [2] P. Del Moral, A. Doucet and A. Jasra, "Sequential Monte Carlo samplers", Journal of the
       Royal Statistical Society B 68, 2006.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> sampler = lhs.LatinHypercube(inputs={"side": (1, 5)}, rng=0)
    >>> estimator = lhs.CalibrationEstimator(sampler, lambda x: x[:, 0] ** 2, observed=9, noise=0.6)
    >>> result = estimator.estimate(24)
    >>> result.mean.round(1), result.std.round(1)
    (array([3.]), array([0.1]))
    """

    def __init__(
        self,
        sampler: Any = None,
        integrand: Any = None,
        *,
        observed: Any,
        noise: Any = None,
        surrogate: Any = None,
        batch_size: int = 8,
    ) -> None:
        self.sampler = sampler
        self.integrand = integrand
        self.observed = observed
        self.noise = noise
        self.surrogate = surrogate
        self.batch_size = batch_size

    def estimate(self, n: int, *, finished: Runs | None = None) -> Calibration:
        """Run the integrand `n` times, and calibrate from those runs.

        Parameters
        ----------
        n : int
            The total number of runs, with any that are `finished`. Allow 100 for up to six inputs,
            and 250 for up to twelve. Fewer are made only if no likely point is left to run.
        finished : Runs, optional
            Runs to go on from: those of any design on these inputs, of an earlier result, or of an
            error. Their rows that failed are run again.

        Returns
        -------
        Calibration
            The posterior.

        Raises
        ------
        NonFiniteOutputError, IntegrandError
            If some runs failed. The study first makes all its other runs, away from those. The
            error has all runs, for ``from_runs(error.runs, drop_failed=True)``.

        Warns
        -----
        BiasWarning
            If no inputs match the measurements, or the posterior presses against the prior.
        ErrorBarWarning
            If the surrogate's uncertainty makes the posterior notably too wide.
        ConvergenceWarning
            If the sampling did not pass its checks.
        """
        return self.from_runs(_PosteriorSearch(self, n, finished).run(self.integrand))

    def from_runs(self, runs: Runs, *, drop_failed: bool = False) -> Calibration:
        """Calibrate from runs that were made earlier or elsewhere. It warns as `estimate` does.

        Parameters
        ----------
        runs : Runs
            At least 16, of any design. Its inputs are the prior.
        drop_failed : bool
            True leaves out the runs with NaN or infinite outputs, instead of refusing them.

        Returns
        -------
        Calibration
            The posterior.
        """
        check_runs(runs, "runs")
        with attaching_runs_to_errors(lambda: runs), one_blas_thread():
            regressor, observed = self._checked_parameters()
            if not check_flag(drop_failed, "drop_failed"):
                check_finite_outputs(runs)
            if (count := is_finite_row(runs.y).sum()) < MIN_FITTED_RUNS:
                raise ValueError(
                    f"A calibration needs at least {MIN_FITTED_RUNS} runs with outputs, not "
                    f"{count}."
                )
            warn_of_failure_codes(runs)
            calibration = calibrate(runs, self._prior(runs), observed, regressor)
            for text, category in calibration._notes:
                if category is not None:
                    warn(text, category)
        return calibration

    def ask(self, n: int, finished: Runs | None = None) -> Design | None:
        """The next batch that ``estimate(n)`` would run, for a model that runs elsewhere.

        Parameters
        ----------
        n : int
            The total number of runs.
        finished : Runs, optional
            All runs so far, from `tell`, with NaN for any that failed. The batch depends on
            nothing else, so days may lie between the calls.

        Returns
        -------
        Design or None
            The new points alone, with their run ids. ``None`` once the study is complete.
        """
        return _PosteriorSearch(self, n, finished).ask()

    def _checked_parameters(self) -> tuple[Any, Observed]:
        """Check the parameters, and return the regressor and the measurements."""
        regressor = check_surrogate(self.surrogate)
        check_count(self.batch_size, "batch_size", 1)
        return regressor, Observed(self.observed, self.noise)

    def _prior(self, runs: Runs) -> Inputs:
        design = runs.design
        check_sampler(self.sampler, runs)
        check_some_vary(design, "there is nothing to calibrate")
        inputs = inputs_for(runs, self.sampler, self.surrogate)
        if inputs is None and np.array_equal(design.x, design.z):
            return cached(runs, Inputs, lambda: Inputs(dict.fromkeys(design.names, (0, 1))))
        if not isinstance(inputs, Inputs):
            raise ValueError(
                "These runs came without their inputs' distribution"
                f"{wording.reason_for_no_inputs(design)}, which is the prior. Give the estimator "
                "the sampler that drew them, or give `Runs.from_frame` the `inputs`."
            )
        return inputs


class _PosteriorSearch(Search):
    """One call of the estimator, whose arguments it checks before any run."""

    min_runs = MIN_FITTED_RUNS

    def __init__(self, estimator: CalibrationEstimator, n: int, finished: Runs | None) -> None:
        self._estimator = estimator
        self._regressor, self._observed = estimator._checked_parameters()
        super().__init__(check_count(n, "n", MIN_FITTED_RUNS), "n", finished)
        if n > (limit := tuned.MAX_CONDITIONED_RUNS):
            raise ValueError(f"`n` is {n}, but a surrogate takes at most {limit} runs.")
        if finished is not None:
            estimator._prior(finished)
            if len(finished) < MIN_FITTED_RUNS:
                raise ValueError(
                    f"`finished` has {len(finished)} runs, but the first surrogate needs "
                    f"{MIN_FITTED_RUNS}. Add to them with the sampler's `extend`."
                )
        elif estimator.sampler is None:
            raise ValueError("This needs the estimator's `sampler`, whose inputs are the prior.")
        # A `Command` declares its outputs, so a wrong name need not cost a batch of runs.
        model = getattr(estimator.integrand, "func", estimator.integrand)
        if isinstance(outputs := getattr(model, "outputs", None), dict):
            self._observed.check_names(list(outputs))

    def next_batch(self, runs: Runs | None) -> Design | None:
        estimator, observed = self._estimator, self._observed
        if runs is None:
            engine = as_engine(estimator.sampler)
            size = first_batch_size(
                tuned.FIRST_CALIBRATION_RUNS_PER_INPUT * engine.d, self.max_runs
            )
            design = design_near_size(engine, size, 1, self.max_runs)
            check_some_vary(design, "there is nothing to calibrate")
            return design
        if not (count := self.next_batch_size(runs, estimator.batch_size)):
            return None
        prior = estimator._prior(runs)
        posterior = posterior_of(runs, prior, observed, self._regressor, _BETWEEN_BATCHES)
        return calibrating_batch(runs, posterior, prior, count, f"calibration {observed.digest}")
