"""The means of a sliced design's slices, a combination of them, and its error."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Integers
from .._checks import brief, is_number, listing
from .._labels import by_label
from ..design import Design, Latin, Runs, Sample, Unknown, sample_of
from ..evaluation import as_integrand, run_model_by_slice, run_models_by_slice
from ..surrogates import AdditiveEffects, fit_additive_model
from ._base import MIN_RUNS, Estimator, Evaluator
from ._estimate import Estimate, with_note
from ._mean import ROUNDING, anchor_note, mean_by_rule, with_t_interval
from ._unseen import MissedRun, design_notes, missed_run_for_mean
from ._variance_rules import (
    AT_LEAST_AS_OBSERVED,
    ROUGH_IN_UNEQUAL_CELLS,
    MeanError,
    centre,
    is_unbalanced,
    output_matrix,
    rule,
    spread_of_replicates,
    variance_from_weights,
)

#: Added to variances, so that their ratios and logarithms are finite.
_TINY = 1e-300


class EnsembleEstimator(Estimator):
    """Estimate the mean in each slice of a sliced design, and a combination of those means.

    Use it for one model that runs in batches, or for several models, one a slice [1]_. The
    combination's error bar allows for the dependence between slices. To analyse one slice before
    the others have run, give `MeanEstimator` the runs on ``design.select_slice(c)``.

    Parameters
    ----------
    sampler : QMCEngine, optional
        A `SlicedLHS`, or a `LatinHyperRectangle` on one. Not needed for `from_runs`.
    integrand : callable or Integrand, or a sequence of them, optional
        One model for all slices, or one for each. Not needed for `from_runs`.
    coefficients : array_like, optional
        One number a slice, of any sign and sum: ``[1, -1]`` gives a difference. By default each
        slice counts equally, or each run where `integrand` is one model. A Series is matched by
        its index to the slices' numbers.
    replicates : int
        The number of independent sliced designs that share the runs of `estimate`.
    confidence : float
        The confidence level of the intervals.

    Warns
    -----
    BiasWarning, ErrorBarWarning, WeightWarning
        As `MeanEstimator` does.

    See Also
    --------
    SlicedLHS : Draws the design.
    MeanEstimator : The mean of one slice alone.

    Notes
    -----
    Each slice needs 2 runs. It gets an additive fit of its own or one that all share, whichever has
    the least leave-one-out error. The residuals add up as for independent hypercubes, by Theorem 2
    of [1]_, and the errors of the main effects cancel as far as the weighted effects agree between
    slices. The degrees of freedom are Satterthwaite's.

    To compare two models that differ only slightly, run both on the same points, and estimate the
    mean of their difference. That cancels their interactions too, which slices do not.

    If a model fails, the exception's ``runs`` holds all that had finished. Go on with
    ``Integrand(model).evaluate(design.select_slice(c), finished=error.runs)``, and join the slices.

    References
    ----------
    .. [1] P. Z. G. Qian, "Sliced Latin hypercube designs", Journal of the American Statistical
       Association 107(497), 393-399, 2012. https://doi.org/10.1080/01621459.2011.644132

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> models = [lambda x: x[:, 0] * x[:, 1], lambda x: x[:, 0] ** 2]
    >>> sampler = lhs.SlicedLHS(2, slices=2, rng=0)
    >>> result = lhs.EnsembleEstimator(sampler, models, coefficients=[-1, 1]).estimate(200)
    >>> abs(result.value - (1 / 3 - 1 / 4)) < 4 * result.standard_error
    True
    >>> round(result.slices[1].value, 2)
    0.33
    """

    _by_slice = True

    def __init__(
        self,
        sampler: Any = None,
        integrand: Any = None,
        *,
        coefficients: ArrayLike | None = None,
        replicates: int = 1,
        confidence: float = 0.95,
    ) -> None:
        super().__init__(sampler, integrand, replicates=replicates, confidence=confidence)
        self.coefficients = coefficients

    @property
    def _has_several_models(self) -> bool:
        return isinstance(self.integrand, (list, tuple, np.ndarray))

    def _check_design(self, design: Design) -> None:
        t = len(_rows_by_slice(design))
        if self._has_several_models and len(self.integrand) != t:
            raise ValueError(
                f"`integrand` holds {len(self.integrand)} models, but the design has {t} slices. "
                "Give one for each slice, or a single model for all."
            )
        _check_coefficients(self.coefficients, t)

    def _evaluator(self) -> Evaluator:
        if self._has_several_models:
            return partial(run_models_by_slice, list(map(as_integrand, self.integrand)))
        return partial(run_model_by_slice, as_integrand(self.integrand))

    def _compute(self, runs: Runs, confidence: float) -> Estimate:
        slices = [runs.select_slice(c) for c in range(len(_rows_by_slice(runs.design)))]
        has_one_model = self.integrand is not None and not self._has_several_models
        if has_one_model and self.coefficients is None:
            estimate = mean_by_rule(runs, confidence)
        else:
            coefficients = _check_coefficients(self.coefficients, len(slices))
            estimate = _combine_means(runs, slices, coefficients, confidence)
            if self.coefficients is None and len(set(map(len, slices))) > 1:
                estimate = with_note(estimate, "The slices count equally, whatever their sizes.")
        return replace(estimate, slices=tuple(mean_by_rule(part, confidence) for part in slices))


def _rows_by_slice(design: Design) -> list[Integers]:
    if design.slices is None:
        raise ValueError(
            f"EnsembleEstimator needs a design with slices, not {design!r}. Draw it with "
            "SlicedLHS, or use MeanEstimator."
        )
    if sample_of(design).slice_index is not None:
        raise ValueError(
            "These runs are only one slice of their design. MeanEstimator analyses it alone, and "
            "`Runs.join` puts all slices together."
        )
    sizes = np.bincount(design.slices, minlength=len(sample_of(design).slice_sizes))
    if (small := np.flatnonzero(sizes < MIN_RUNS)).size:
        raise ValueError(
            f"Each slice needs at least {MIN_RUNS} runs for its error bar, but slices "
            f"{listing(small)} have {listing(sizes[small])}. Use fewer slices or more runs."
        )
    return np.split(design.slices.argsort(kind="stable"), sizes.cumsum()[:-1])


def _check_coefficients(argument: Any, t: int) -> Floats:
    if argument is None:
        return np.full(t, 1 / t)
    values = None
    if np.iterable(argument) and not isinstance(argument, (Mapping, set)):
        values = list(by_label(argument, range(t), "coefficients", "slices"))
    if values is None or not all(map(is_number, values)):
        raise TypeError(f"`coefficients` must be a sequence of numbers, not {brief(argument)}.")
    coefficients = np.array(values, dtype=np.float64)
    if len(coefficients) != t:
        raise ValueError(
            f"`coefficients` holds {len(coefficients)} numbers, but the design has {t} slices."
        )
    if not (np.isfinite(coefficients).all() and coefficients.any()):
        raise ValueError(f"`coefficients` must be finite and not all zero, not {brief(argument)}.")
    return coefficients


def _combine_means(
    runs: Runs, slices: list[Runs], coefficients: Floats, confidence: float
) -> Estimate:
    """Return the sum of the `coefficients` times the means of the `slices` of these `runs`."""
    sample, slice_rows = sample_of(runs.design), _rows_by_slice(runs.design)
    samples, centred, shifts = [sample_of(part.design) for part in slices], [], []
    for part, slice_sample, coefficient in zip(slices, samples, coefficients, strict=True):
        centred.append(centre(slice_sample, output_matrix(part), part.y_anchor))
        down, up = missed_run_for_mean(slice_sample, output_matrix(part))
        shifts.append(abs(coefficient) * np.array([up, down] if coefficient < 0 else [down, up]))
    means, deviations, scales, is_constant = zip(*centred, strict=True)

    # All slices are put on one scale. With equal weights, their means are kept as offsets, since
    # slices of one model look alike only from a common origin.
    offsets = np.subtract(means, means[0]) * (sample.cells is None)
    unit = np.maximum(scales, abs(offsets)).max(axis=0)
    unit[unit == 0] = 1
    y = np.empty((len(runs), len(unit)))
    for c, rows in enumerate(slice_rows):
        y[rows] = deviations[c] * (scales[c] / unit)
    largest = abs(coefficients).max()
    error = _error_of_combination(sample, slice_rows, y, offsets / unit, coefficients / largest)

    value, unit, counted = coefficients @ means, largest * unit, np.flatnonzero(coefficients)
    without_spread = unit * np.sqrt(error.variance) < ROUNDING * (abs(coefficients) @ scales)
    without_spread |= np.all([is_constant[c] for c in counted], axis=0)
    notes = design_notes(sample, [samples[c] for c in counted])
    notes += [anchor_note(slices[c]) for c in counted]
    missed = MissedRun(*np.max(shifts, axis=0))
    return with_t_interval(runs, value, unit, error, missed, notes, without_spread, confidence)


def _error_of_combination(
    sample: Sample, slice_rows: list[Integers], y: Floats, offsets: Floats, coefficients: Floats
) -> MeanError:
    """Return the variance of the sum of the `coefficients` times the slices' means of `y`.

    Adding a slice's row of `offsets` to its `y` gives all slices one origin, for a common fit.
    """
    if not sample.kind.is_latin:
        # All runs are taken to be independent, within slices and between them.
        errors = [rule(Unknown(), sample.take(rows), y[rows]) for rows in slice_rows]
        variance = coefficients**2 @ [error.variance for error in errors]
        return MeanError(variance, np.min([error.dof for error in errors], axis=0), errors[0].basis)
    cells = sample.cells
    sample, y = sample.unweighted(y)
    parts, sizes = list(map(sample.take, slice_rows)), np.array(list(map(len, slice_rows)))
    if sample.replicates is not None:
        weights = (coefficients / sizes)[sample.slices]
        error = spread_of_replicates(sample, weights, y, slice_rows)
        if not any(map(is_unbalanced, parts)):
            return error
        effects = [fit.effects for fit in _fit_slices(sample, slice_rows, y, offsets)]
        imbalance = coefficients @ list(map(AdditiveEffects.imbalance_error, effects, parts))
        return error.at_least(imbalance**2)

    fits, effects, with_tails = _fit_slices(sample, slice_rows, y, offsets), [], []
    for fit, coefficient in zip(fits, coefficients, strict=True):
        effects.append(AdditiveEffects.combined([fit.effects], [coefficient]))
        with_tails.append(AdditiveEffects.combined([fit.with_tails], [coefficient]))
    effect_variance = np.maximum(*(_variance_of_effects(e, sizes) for e in (effects, with_tails)))
    basis = "additive fits to the slices of one design, and the dependence between them"
    if cells is not None:
        by_slice = [variance_from_weights(sample.z[rows], y[rows], cells) for rows in slice_rows]
        effect_variance += coefficients**2 @ by_slice
        basis += ROUGH_IN_UNEQUAL_CELLS
    if isinstance(sample.kind, Latin) and sample.kind.irregular:
        observed = sum(effects[c].at(part.z).mean(axis=0) for c, part in enumerate(parts))
        effect_variance = np.maximum(effect_variance, np.square(observed))
        basis += AT_LEAST_AS_OBSERVED

    # Residuals add up as for independent hypercubes (Qian 2012, Theorem 2). The effects' variance
    # is shared out in proportion to `factors`, for Satterthwaite's degrees of freedom.
    # In a hypercube of m runs, the residuals' mean has at most 1 / (m - 1) of their variance.
    factors = coefficients**2 / (sizes - 1)
    residual_variances = np.array([fit.residual_variance for fit in fits])
    terms = factors[:, None] * (residual_variances + effect_variance / factors.sum())
    shares = (terms + _TINY) / (terms + _TINY).sum(axis=0)
    dof = 1 / (shares**2 / [fit.dof for fit in fits]).sum(axis=0)
    imbalance = np.sum(list(map(AdditiveEffects.imbalance_error, effects, parts)), axis=0)
    return MeanError(terms.sum(axis=0), np.maximum(dof, 1), basis).at_least(imbalance**2)


def _variance_of_effects(effects: Sequence[AdditiveEffects], sizes: Integers) -> Floats:
    """Return the variance of the sum of the slices' means of their weighted `effects`.

    The slices share the whole design's cells, so their errors largely cancel as far as their
    effects agree. With Q(n, b) the variance of a hypercube's mean of b, and t slices of m runs with
    effects b[c] that sum to B, the variance is exactly as below. Unequal slices can have more.

        Q(t m, B) + t / (t - 1) * sum over c of [Q(m, b[c] - B / t) - Q(t m, b[c] - B / t)]
    """
    t, n = len(sizes), int(sizes.sum())
    total = AdditiveEffects.combined(effects, np.ones(t))
    variance = total.variance_in_cells(n)
    for effect, m in zip(effects, sizes.tolist(), strict=True):
        excess = AdditiveEffects.combined([effect, total], [1, -m / n])
        variance += t / max(t - 1, 1) * (excess.variance_in_cells(m) - excess.variance_in_cells(n))
    return np.maximum(variance, 0)


class _SliceFit(NamedTuple):
    """The part of an `AdditiveFit` that concerns one slice, for each output."""

    leave_one_out_error: Floats
    residual_variance: Floats
    dof: Floats
    effects: AdditiveEffects
    with_tails: AdditiveEffects


def _fit_slices(
    sample: Sample, slice_rows: list[Integers], y: Floats, offsets: Floats
) -> list[_SliceFit]:
    """Return an additive model for each slice of an equally weighted design.

    Slices that share their effects are best fitted together, with more terms and less noise. So
    each output takes that of three models with the least leave-one-out error: separate fits, a
    common fit, and a common fit with a constant for each slice.
    """
    sizes = np.array(list(map(len, slice_rows)))
    models = [[_fit_additive(sample.take(rows), y[rows]) for rows in slice_rows]]
    if len(slice_rows) > 1:
        common = _common_fit(sample, slice_rows, y + offsets[sample.slices])
        residuals, shifted = y - common[0].effects.at(sample.z), y.copy()
        for rows in slice_rows:  # the outputs' means would include the slice's error on the effects
            shifted[rows] -= residuals[rows].mean(axis=0)
        with_constants = []
        for fit, size in zip(_common_fit(sample, slice_rows, shifted), sizes, strict=True):
            dof_share = (
                size - 1
            ) / size  # the constant takes one of the slice's degrees of freedom
            errors = fit.leave_one_out_error / dof_share**2, fit.residual_variance / dof_share
            with_constants.append(
                _SliceFit(*errors, fit.dof * dof_share, fit.effects, fit.with_tails)
            )
        models += [common, with_constants]
    scores = [sizes @ np.log([fit.leave_one_out_error + _TINY for fit in fits]) for fits in models]
    is_best = np.arange(len(models))[:, None] == np.argmin(scores, axis=0)
    return [_select_fit(fits, is_best.astype(np.float64)) for fits in zip(*models, strict=True)]


def _fit_additive(sample: Sample, y: Floats) -> _SliceFit:
    """Return the additive fit, or the constant alone where there are too few runs for one."""
    (n, k), centred = y.shape, y - y.mean(axis=0)
    scale = np.abs(centred).max(axis=0)
    fit = fit_additive_model(sample, centred / np.where(scale > 0, scale, 1))
    if fit is None:
        variance = centred.var(axis=0, ddof=1)
        effects = AdditiveEffects.from_coefficients(sample, np.zeros((len(sample.names), 3, k)))
        return _SliceFit(variance * n / (n - 1), variance, np.full(k, n - 1.0), effects, effects)
    return _SliceFit(
        fit.leave_one_out_error * scale**2,
        fit.residual_variance * scale**2,
        fit.dof,
        AdditiveEffects.from_coefficients(sample, fit.coefficients * scale),
        AdditiveEffects.from_coefficients(sample, fit.with_tails * scale),
    )


def _common_fit(sample: Sample, slice_rows: list[Integers], y: Floats) -> list[_SliceFit]:
    """Fit all slices at once, and scale each one's errors to the size of its residuals."""
    fit = _fit_additive(sample, y)
    residuals = y - fit.effects.at(sample.z)
    squares = (residuals - residuals.mean(axis=0)) ** 2 + _TINY
    fits = []
    for rows in slice_rows:
        ratio = squares[rows].mean(axis=0) / squares.mean(axis=0)
        errors = fit.leave_one_out_error * ratio, fit.residual_variance * ratio
        fits.append(_SliceFit(*errors, fit.dof * len(rows) / len(y), fit.effects, fit.with_tails))
    return fits


def _select_fit(fits: Sequence[_SliceFit], indicators: Floats) -> _SliceFit:
    """Return, for each output, the one of the `fits` whose row of `indicators` has a 1."""
    error, variance, dof = (np.array([fit[:3] for fit in fits]) * indicators[:, None]).sum(axis=0)
    effects = AdditiveEffects.combined([fit.effects for fit in fits], indicators)
    with_tails = AdditiveEffects.combined([fit.with_tails for fit in fits], indicators)
    return _SliceFit(error, variance, dof, effects, with_tails)
