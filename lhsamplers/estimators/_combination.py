"""The error of a combination of the means of a design's slices.

Residuals add up as for independent hypercubes (Qian's Theorem 2). Effects of single inputs do not:
the slices share the whole's cells, so their errors largely cancel as far as their effects, times
their coefficients, agree. With Q(n, b) the variance of a hypercube's mean of b, and t slices of m
runs with weighted effects b[c] that sum to B, the variance is exactly

    Q(t m, B) + t / (t - 1) * sum of Q(m, b[c] - B / t) - Q(t m, b[c] - B / t).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from ..design import Latin, Sample, Unknown
from ..surrogates import Effects, fit_additive_model
from . import _wording as wording
from ._variance_rules import MeanError, is_unbalanced, rule, spread_of_replicates, weight_noise

_TINY = 1e-300


def combination_error(
    sample: Sample, rows: Sequence[Integers], y: Floats, origins: Floats, coefficients: Floats
) -> MeanError:
    """The variance of the sum of `coefficients` times the weighted means of `y` in `rows`.

    Each slice's outputs are measured from its row of `origins`.
    """
    if not sample.kind.is_latin:
        return _without_structure(sample, rows, y, coefficients)
    cells = sample.cells
    sample, y = sample.unweighted(y)
    if sample.replicates is not None:
        return _replicates_error(sample, rows, y, origins, coefficients)
    parts, sizes = (
        [sample.take(slice_rows) for slice_rows in rows],
        np.array([len(slice_rows) for slice_rows in rows]),
    )
    fits = _fit_slices(sample, rows, y, origins)
    effects = [
        Effects.combined([fit.effects], [c]) for fit, c in zip(fits, coefficients, strict=True)
    ]
    tails = [
        Effects.combined([fit.with_tails], [c]) for fit, c in zip(fits, coefficients, strict=True)
    ]
    of_effects = np.maximum(variance_of_effects(effects, sizes), variance_of_effects(tails, sizes))
    basis = [wording.SLICES]
    if cells is not None:
        of_effects += coefficients**2 @ [
            weight_noise(sample.z[slice_rows], y[slice_rows], cells) for slice_rows in rows
        ]
        basis.append(wording.ROUGH_IN_UNEQUAL_CELLS)
    if isinstance(sample.kind, Latin) and sample.kind.irregular:
        seen = sum(
            effect.at(part.z).mean(axis=0) for effect, part in zip(effects, parts, strict=True)
        )
        of_effects = np.maximum(of_effects, np.square(seen))
        basis.append(wording.AT_LEAST_AS_SEEN)
    factors = coefficients**2 / (sizes - 1)
    terms = factors[:, None] * (
        [fit.residual_variance for fit in fits] + of_effects / factors.sum()
    )
    variance = terms.sum(axis=0)
    # Satterthwaite's degrees of freedom.
    fractions = (terms + _TINY) / (terms + _TINY).sum(axis=0)
    dof = 1 / (fractions**2 / [fit.dof for fit in fits]).sum(axis=0)
    imbalance = sum(map(Effects.imbalance_error, effects, parts))
    return MeanError(variance, np.maximum(dof, 1), tuple(basis)).at_least(np.square(imbalance))


def variance_of_effects(effects: Sequence[Effects], sizes: Integers) -> Floats:
    """Of the sum of the slices' means of their `effects`. Unequal slices can have more."""
    t, n = len(sizes), int(sizes.sum())
    total = Effects.combined(effects, np.ones(t))
    variance = total.variance_in_cells(n)
    for effect, size in zip(effects, sizes.tolist(), strict=True):
        apart = Effects.combined([effect, total], [1, -size / n])
        variance += t / max(t - 1, 1) * (apart.variance_in_cells(size) - apart.variance_in_cells(n))
    return np.maximum(variance, 0)


def _without_structure(
    sample: Sample, rows: Sequence[Integers], y: Floats, coefficients: Floats
) -> MeanError:
    errors = [rule(Unknown(), sample.take(slice_rows), y[slice_rows]) for slice_rows in rows]
    variance = coefficients**2 @ [error.variance for error in errors]
    return MeanError(variance, np.min([error.dof for error in errors], axis=0), errors[0].basis)


def _replicates_error(
    sample: Sample, rows: Sequence[Integers], y: Floats, origins: Floats, coefficients: Floats
) -> MeanError:
    weights = np.zeros(len(y))
    for slice_rows, coefficient in zip(rows, coefficients, strict=True):
        weights[slice_rows] = coefficient / len(slice_rows)
    error = spread_of_replicates(sample, weights, y, rows)
    parts = [sample.take(slice_rows) for slice_rows in rows]
    if not any(map(is_unbalanced, parts)):
        return error
    fits = _fit_slices(sample, rows, y, origins)
    errors = [fit.effects.imbalance_error(part) for fit, part in zip(fits, parts, strict=True)]
    return error.at_least((coefficients @ errors) ** 2)


class _SliceFit(NamedTuple):
    """What a model says of one slice, for each output."""

    leave_one_out_error: Floats
    residual_variance: Floats
    dof: Floats
    effects: Effects
    #: As `AdditiveFit.with_tails`.
    with_tails: Effects


def _fit_slices(
    sample: Sample, rows: Sequence[Integers], y: Floats, origins: Floats
) -> list[_SliceFit]:
    """An additive model for each slice of an equally weighted design, with these `origins`.

    Slices that share their effects are best fitted together, with more terms and less noise. The
    runs decide: each output takes the way with the best leave-one-out score.
    """
    sizes = np.array([len(slice_rows) for slice_rows in rows])
    ways = [[_fit(sample.take(slice_rows), y[slice_rows]) for slice_rows in rows]]
    if len(rows) > 1:
        assert sample.slices is not None
        alike = _pooled(sample, rows, y + origins[sample.slices])
        residuals, shifted = y - alike[0].effects.at(sample.z), y.copy()
        for slice_rows in rows:  # the outputs' own means would take the slice's error along
            shifted[slice_rows] -= residuals[slice_rows].mean(axis=0)
        ways += [alike, list(map(_with_slice_constant, _pooled(sample, rows, shifted), sizes))]
    scores = [sizes @ np.log([fit.leave_one_out_error + _TINY for fit in way]) for way in ways]
    chosen = np.arange(len(ways))[:, None] == np.argmin(scores, axis=0)
    return [_pick(candidates, chosen.astype(np.float64)) for candidates in zip(*ways, strict=True)]


def _fit(sample: Sample, y: Floats) -> _SliceFit:
    """The additive fit, or the constant alone where there are too few runs for one."""
    (n, k), centred = y.shape, y - y.mean(axis=0)
    scale = np.abs(centred).max(axis=0)
    fit = fit_additive_model(sample, centred / np.where(scale > 0, scale, 1))
    if fit is None:
        variance, none = centred.var(axis=0, ddof=1), np.zeros((len(sample.names), 3, k))
        effects = Effects.fitted_to(sample, none)
        return _SliceFit(variance * n / (n - 1), variance, np.full(k, n - 1.0), effects, effects)
    return _SliceFit(
        fit.leave_one_out_error * scale**2,
        fit.residual_variance * scale**2,
        fit.dof,
        Effects.fitted_to(sample, fit.coefficients * scale),
        Effects.fitted_to(sample, fit.with_tails * scale),
    )


def _pooled(sample: Sample, rows: Sequence[Integers], y: Floats) -> list[_SliceFit]:
    """One fit for all slices, each of which keeps its own part of the residuals."""
    fit = _fit(sample, y)
    residuals = y - fit.effects.at(sample.z)
    residuals -= residuals.mean(axis=0)
    squares = residuals**2 + _TINY
    fits = []
    for slice_rows in rows:
        ratio = squares[slice_rows].mean(axis=0) / squares.mean(axis=0)
        errors = fit.leave_one_out_error * ratio, fit.residual_variance * ratio
        fits.append(
            _SliceFit(*errors, fit.dof * len(slice_rows) / len(y), fit.effects, fit.with_tails)
        )
    return fits


def _with_slice_constant(fit: _SliceFit, n: int) -> _SliceFit:
    """Charge a fit for the constant that was taken off its slice of `n` runs."""
    kept = (n - 1) / n
    errors = fit.leave_one_out_error / kept**2, fit.residual_variance / kept
    return _SliceFit(*errors, fit.dof * kept, fit.effects, fit.with_tails)


def _pick(fits: Sequence[_SliceFit], chosen: Floats) -> _SliceFit:
    """For each output, the fit whose row in `chosen` has a one."""
    error, variance, dof = (np.array([fit[:3] for fit in fits]) * chosen[:, None]).sum(axis=0)
    effects = Effects.combined([fit.effects for fit in fits], chosen)
    return _SliceFit(
        error, variance, dof, effects, Effects.combined([f.with_tails for f in fits], chosen)
    )
