"""The mean of the output: from the runs alone, and from a surrogate."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _tuned as tuned
from .._arrays import Flags, Floats
from .._checks import check_flag
from .._threads import one_blas_thread
from ..adaptive import Goal
from ..design import (
    Antithetic,
    Net,
    OrthogonalArray,
    Runs,
    Sample,
    Unknown,
    anchor_runs_of,
    column_names,
    is_adaptive,
    sample_of,
)
from ..inputs import Transform
from ..surrogates import QUICK_EFFORT, Surrogate
from . import _wording as wording
from ._base import Estimator
from ._estimate import Estimate, make_estimate, numbers_of, t_quantile, with_numbers
from ._fair_sample import widen_mean
from ._fit import MIN_FITTED_RUNS, Fit, check_surrogate, fit_of
from ._unseen import MissedRun, design_notes, missed_run_for_mean
from ._variance_rules import MeanError, centre, error_of_mean, output_matrix
from ._with_surrogate import WithSurrogate

#: A standard error below this fraction of the outputs' range is only rounding.
ROUNDING = 1e-14
# A fit to fewer runs for each input cannot be validated; no benchmark has tuned that number. The
# second is a limit on time.
_MIN_RUNS_PER_INPUT, _MAX_CALIBRATED_RUNS = 2, 2**15


class MeanEstimator(Estimator):
    """Estimate the mean of a model's output, with the confidence interval that fits the design.

    The value is the weighted mean ``design.weights @ y``. `Estimate.method` tells how its standard
    error was found, and anything that weakens it.

    Parameters
    ----------
    sampler : QMCEngine, optional
        One of this library's engines or any of SciPy's. Not needed for `from_runs`.
    integrand : callable or Integrand, optional
        From ``x`` of shape ``(n, d)`` to ``(n,)`` or ``(n, k)``. Not needed for `from_runs`.
    replicates : int
        The number of independent designs that share the runs of `estimate`.
    confidence : float
        The confidence level of the interval.
    calibrate : bool
        False fits no surrogate, which saves a moment, and leaves those designs a conservative
        interval. It also skips the check of how evenly a table's rows cover the stated inputs. It
        does not change the value.

    Warns
    -----
    BiasWarning
        If the design is centred, optimised or paired by ranks, or failed runs are dropped. Also if
        a table's rows are plainly no fair sample, or an output seems to hold failure codes.
    ErrorBarWarning
        If the runs show no spread at all, which leaves the interval no ground.
    WeightWarning
        If one run of a `LatinHyperRectangle` stands for a large part of an input's distribution.

    See Also
    --------
    SurrogateMeanEstimator : A far more precise mean of a smooth model, from the same runs.
    summarize : The mean, spread, quantiles and drivers at once.

    Notes
    -----
    The interval is Student's. It is approximate, and too short where rare or huge outputs dominate
    the mean.

    For one Latin hypercube, the main effects are fitted by least squares. The variance is that of
    the residuals over n - 1 [1]_, plus that of the effects within their cells. The terms are
    Legendre polynomials in ``z``, alone or with the normal score and its square, and step functions
    for a discrete input. Leave-one-out error chooses their number, up to 0.6 n in all. With fewer
    than 8 runs, fewer than ``(d + 1) / 0.6``, or 2,000 inputs or more, there is no fit, and the
    points count as n - 1 independent ones. With unequal cells, each row enters the fit with its
    weight, and the degrees of freedom are Satterthwaite's.

    For one net, BOSLHS design or orthogonal array, one quick member of `Surrogate` is fitted, and
    the standard error is the root mean square error that 32 randomised copies of the design make on
    it, combined with the uncertainty of the surrogate's mean. It is the error of this particular
    scramble. A conservative rule stays in place if it is shorter, if the surrogate explains under
    80% of the variance, or if a few runs stand out. It also stays for unequal weights, for fewer
    than 16 runs or two for each input, and for more than 32,768 runs.

    Where n times a category's probability is not whole, the category gets a run too many or too
    few. That error can be the same in every replicate, so it is computed from the fit, for inputs
    of up to 128 categories outside any copula. A jump in the output can also fall alike in all
    replicates, so their error is at least one run's weight times the largest jump.

    Estimators limit BLAS to one thread while they compute, since their matrices are small, and then
    restore your setting. Your model and your own regressor are never limited.

    References
    ----------
    .. [1] M. Stein, "Large sample properties of simulations using Latin hypercube sampling",
       Technometrics 29(2), 143-151, 1987. https://doi.org/10.1080/00401706.1987.10488205

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> sampler = lhs.LatinHypercube(inputs={"width": (1, 3), "length": (2, 4)}, rng=0)
    >>> result = lhs.MeanEstimator(sampler, lambda x: x[:, 0] * x[:, 1]).estimate(100)
    >>> low, high = result.interval
    >>> low < 6 < high
    True
    """

    def __init__(
        self,
        sampler: Any = None,
        integrand: Any = None,
        *,
        replicates: int = 1,
        confidence: float = 0.95,
        calibrate: bool = True,
    ) -> None:
        super().__init__(sampler, integrand, replicates=replicates, confidence=confidence)
        self.calibrate = calibrate

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_flag(self.calibrate, "calibrate")

    def _compute(self, runs: Runs, confidence: float) -> Estimate:
        plain = widen_mean(mean_by_rule(runs, confidence), fit_surrogate=self.calibrate)
        if not self.calibrate:
            return plain
        inputs = runs.design.inputs
        inputs = inputs if inputs and Transform(inputs, inputs.d).has_fast_quantiles else None
        return _calibrate_interval(plain, lambda: fit_of(runs, inputs, Surrogate(), QUICK_EFFORT))

    @one_blas_thread()
    def _analyse_for_value(self, runs: Runs, confidence: float) -> Estimate:
        return mean_by_rule(runs, confidence)


class SurrogateMeanEstimator(WithSurrogate):
    """Estimate the mean of a model's output from a surrogate, with far less error if it is smooth.

    By default, `Surrogate` is fitted to all runs, and integrated over the inputs. That does not
    depend on how the points were placed, so optimised and centred designs lose their bias. As the
    surrogate stops beating the design's own error, the result passes over to that of
    `MeanEstimator`, and `Estimate.method` says so. `Estimate.surrogate` is the fitted surrogate.

    The error bar is too short if the model does something rare and large between or beyond the
    runs.

    Parameters
    ----------
    sampler : QMCEngine, optional
        One of this library's engines or any of SciPy's. `from_runs` needs it only for a loaded
        design whose file could not keep the inputs' distribution.
    integrand : callable or Integrand, optional
        The model, from ``x`` of shape ``(n, d)`` to its outputs. Not needed for `from_runs`.
    surrogate : scikit-learn regressor or pipeline, optional
        By default ``Surrogate()``. Any other is cross-fitted: the runs are split into 8 folds,
        and each is predicted by a clone that was fitted to the others, so that a poor regressor
        costs precision but adds next to no bias. It gets the inputs in their own units: an array,
        or a frame if some are categories or it has a ``ColumnTransformer``.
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

    Warns
    -----
    ErrorBarWarning
        If a few runs hold most of the output's spread, and the surrogate does not follow them; or
        if the runs move inputs only one at a time.
    BiasWarning
        If the design is biased, and the surrogate cannot make up for it.

    See Also
    --------
    MeanEstimator : The plain mean.
    Surrogate : The default regressor.
    lhsamplers.plot.validation : Shows how well it fits.

    Notes
    -----
    It needs 16 runs. The standard error has these parts, as has that of a variance, a probability,
    a quantile or a Sobol' index:

    1. The fit's error comes from the held-out residuals, or from the errors that they imply over
       all the inputs if those are larger. For `Surrogate`, errors partly cancel between the runs,
       as far as its posterior variance shows.
    2. A category that no run drew may differ from the others by the whole range of the output.
    3. The integration's error is the spread between 8 sets of Sobol' points, with an allowance for
       a tail beyond them.

    The integral of a regressor of your own is corrected by the mean of its held-out residuals.
    Replicates and antithetic pairs stay whole within the folds. If its ``predict`` takes
    ``return_std``, that tells where it errs most. If it fails, the error carries the runs. A
    subclass of `Surrogate` counts as one, unless it changes the predictions.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> problem = lhs.problems.borehole
    >>> sampler = lhs.LatinHypercube(inputs=problem.inputs, rng=0)
    >>> result = lhs.SurrogateMeanEstimator(sampler, problem.func).estimate(64)
    >>> result.standard_error < lhs.MeanEstimator().from_runs(result.runs).standard_error / 5
    True
    """

    @property
    def _regressor(self) -> Any:
        return check_surrogate(self.surrogate)

    def _goal(self) -> Goal:
        return Goal("mean")

    def _plain(self, runs: Runs, confidence: float) -> Estimate:
        return widen_mean(mean_by_rule(runs, confidence))

    def _from_fit(self, runs: Runs, fit: Fit, confidence: float) -> Estimate:
        sample, y = sample_of(runs.design), output_matrix(runs)
        value, error, dof = fit.mean
        half_width = t_quantile(dof, confidence) * error
        plain = self._plain_from_sample(runs, confidence)
        if is_adaptive(runs.design):
            return self._blend(plain, [value, error, value - half_width, value + half_width], fit)
        plain = _calibrate_interval(plain, lambda: fit)
        # The design's rule may be conservative, so the surrogate must beat the error that the
        # design makes on it. Designs with such a rule also even out some of what it misses.
        error_to_beat = fit.error_of_design(np.ravel(plain.value))
        if not (sample.is_ranked or error_of_mean(sample, 0 * y[:, :1]).calibrated):
            error_to_beat = error_to_beat / tuned.ADVANTAGE_OF_NETS
        error_to_beat = np.minimum(error_to_beat, np.ravel(plain.standard_error))
        missed = missed_run_for_mean(sample, y)
        below, above = missed.half_widths(half_width, confidence)
        numbers = [value, np.hypot(error, missed.larger_shift), value - below, value + above]
        return self._blend(plain, numbers, fit, error_to_beat)


def mean_by_rule(runs: Runs, confidence: float) -> Estimate:
    """Return the weighted mean, with the interval from the variance rule of its design."""
    sample, y = sample_of(runs.design), output_matrix(runs)
    mean, deviations, scale, is_constant = centre(sample, y, runs.y_anchor)
    error, missed = error_of_mean(sample, deviations), missed_run_for_mean(sample, y)
    without_spread = (error.variance < ROUNDING**2) | is_constant
    notes = [*design_notes(sample), anchor_note(runs)]
    return with_t_interval(runs, mean, scale, error, missed, notes, without_spread, confidence)


def with_t_interval(
    runs: Runs,
    mean: Floats,
    unit: Floats,
    error: MeanError,
    missed: MissedRun,
    notes: Sequence[str],
    without_spread: Flags,
    confidence: float,
) -> Estimate:
    """Return `mean` as an estimate with Student's t interval. `error` is measured in `unit`."""
    spread_error = unit * np.sqrt(error.variance)
    below, above = missed.half_widths(t_quantile(error.dof, confidence) * spread_error, confidence)
    return make_estimate(
        runs,
        [mean, np.hypot(spread_error, missed.larger_shift), mean - below, mean + above],
        confidence,
        error.basis,
        [*notes, missed.note(sample_of(runs.design), spread_error)],
        without_spread=without_spread & (missed.larger_shift == 0),
    )


def anchor_note(runs: Runs) -> str:
    """Return a note if the output at a hyper-rectangle's anchor is missing or far from the rest."""
    if runs.y_anchor is None and runs.design.anchor is not None:
        return (
            "The anchor's output is missing, so the weights were normalised, which has a small "
            "bias."
        )
    if runs.y_anchor is not None and anchor_runs_of(runs).is_outlier(runs.y):
        return (
            "The anchor's output is far from all others, which widens the error; that of a more "
            "typical point would serve better as `y_anchor`."
        )
    return ""


def _calibrate_interval(plain: Estimate, get_fit: Callable[[], Fit]) -> Estimate:
    """Shorten a conservative interval to the error that copies of the design make on a fit."""
    sample = sample_of(plain.runs.design)
    if plain._caution or not _can_be_calibrated(sample):
        return plain
    value, rule_error, low, high = numbers_of(plain)[:, 0]
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            fit = get_fit()
            _, fit_error, fit_dof = fit.mean
            error = np.hypot(fit.error_of_design(value), fit_error)
    except (ArithmeticError, RuntimeError, ValueError):  # the inputs may fail where no run went
        return plain
    # These are Satterthwaite's degrees of freedom if only the fit's part of the error is uncertain.
    # The other part comes from at most 32 copies of the design, so they are capped at 30.
    error_ratio = np.minimum(error / np.where(fit_error < np.inf, fit_error, 1), 10)
    half_width = t_quantile(np.minimum(fit_dof * error_ratio**4, 30), plain.confidence) * error
    is_used = (half_width < high - value) & fit.fits_well & ~fit.is_spiky
    if not is_used.any():
        return plain
    by_copies = [error, value - half_width, value + half_width]
    numbers = [value, *np.where(is_used, by_copies, [rule_error, low, high])]
    basis = "copies of the design on a surrogate of the model, and that surrogate's uncertainty."
    method = wording.sentences(basis, *design_notes(sample))
    unused = [column_names(plain.runs)[k] for k in np.flatnonzero(~is_used & (rule_error > 0))]
    return replace(
        with_numbers(plain, numbers),
        method=wording.sentences(method, wording.surrogate_unused(unused, plain.method)),
        _methods=tuple(method if used else plain.method for used in is_used),
    )


def _can_be_calibrated(sample: Sample) -> bool:
    """Return whether this is one unbiased design with more structure than its rule can use."""
    fewest_runs = max(MIN_FITTED_RUNS, _MIN_RUNS_PER_INPUT * len(sample.varying))
    is_structured = isinstance(sample.kind, (Antithetic, Net, OrthogonalArray))
    return (
        (is_structured or (isinstance(sample.kind, Unknown) and not sample.adopted))
        and sample.replicates is None
        and sample.has_equal_weights
        and not (sample.serious_biases or sample.constrained)
        and fewest_runs <= len(sample) <= _MAX_CALIBRATED_RUNS
    )
