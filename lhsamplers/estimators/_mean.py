"""The mean of the output."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import check_flag
from ..design import (
    Antithetic,
    Net,
    OrthogonalArray,
    Runs,
    Sample,
    Unknown,
    column_names,
    inputs_of,
    sample_of,
)
from ..inputs import Transform
from ..surrogates import QUICK, Surrogate
from . import _wording as wording
from ._base import Estimator
from ._estimate import Estimate, make_estimate, mean_estimate, student_multiple
from ._fair_sample import checked_mean
from ._fit import Fit, fit_of
from ._unseen import design_notes

# Fewer runs cannot show whether a fit is to be trusted, and more would take many seconds.
_FEWEST_RUNS, _MOST_RUNS, _RUNS_PER_INPUT = 16, 2**15, 2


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

    def _from_finite_runs(self, runs: Runs, confidence: float) -> Estimate:
        if not self.calibrate:
            return checked_mean(mean_estimate(runs, confidence), fit_surrogate=False)
        inputs = inputs_of(runs.design)
        inputs = inputs if inputs and Transform(inputs, inputs.d).is_cheap else None
        return plain_mean(runs, confidence, lambda: fit_of(runs, inputs, Surrogate(), QUICK))

    def _for_value(self, runs: Runs, confidence: float) -> Estimate:
        return mean_estimate(runs, confidence)


def plain_mean(runs: Runs, confidence: float, get_fit: Callable[[], Fit]) -> Estimate:
    """The weighted mean. Where its rule is conservative, a surrogate may shorten its interval."""
    plain, sample = checked_mean(mean_estimate(runs, confidence)), sample_of(runs.design)
    if plain._caution or not _can_be_calibrated(sample):
        return plain
    value = np.ravel(plain.value)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            _, of_fit, dof = (fit := get_fit()).mean
            error = np.hypot(fit.error_of_design(value), of_fit)
    except (ArithmeticError, RuntimeError, ValueError):  # the inputs may fail where no run went
        return plain
    dof = np.minimum(dof * np.minimum(error / np.where(of_fit < np.inf, of_fit, 1), 10) ** 4, 30)
    half_width = student_multiple(dof, confidence) * error
    by_rule = np.reshape([plain.standard_error, *plain.interval], (3, -1))
    used = (half_width < by_rule[2] - value) & fit.follows_runs & ~fit.is_spiky
    if not used.any():
        return plain
    numbers = [value, *np.where(used, [error, value - half_width, value + half_width], by_rule)]
    method = wording.method([wording.CALIBRATED], design_notes(sample))
    others = [
        name
        for name, keeps_rule in zip(column_names(runs), ~used & (by_rule[0] > 0), strict=True)
        if keeps_rule
    ]
    return replace(
        make_estimate(runs, numbers, confidence, [], []),
        method=wording.sentences(method, wording.partly(others, plain.method) * bool(others)),
        _methods=tuple(method if one else plain.method for one in used),
    )


def _can_be_calibrated(sample: Sample) -> bool:
    """One unbiased design with more structure than its rule gives credit for."""
    kind, fewest = sample.kind, max(_FEWEST_RUNS, _RUNS_PER_INPUT * len(sample.varying))
    structured = isinstance(kind, (Antithetic, Net, OrthogonalArray))
    return (
        (structured or (isinstance(kind, Unknown) and not sample.adopted))
        and sample.replicates is None
        and sample.has_equal_weights
        and not (sample.serious_biases or sample.constrained)
        and fewest <= len(sample) <= _MOST_RUNS
    )
