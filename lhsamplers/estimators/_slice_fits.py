"""An additive model for each slice, where the slices may or may not have run the same model.

Slices that share their effects are best fitted together, with more terms and less noise. The runs
decide: each output takes the way with the best leave-one-out score.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from ..design._design import Design
from ._additive_fit import fit_additive_model
from ._effects import Effects, combined

_TINY = 1e-300


class SliceFit(NamedTuple):
    """What a model says of one slice, for each output."""

    leave_one_out_error: Floats
    residual_variance: Floats
    dof: Floats
    effects: Effects
    #: As `AdditiveFit.with_tails`.
    with_tails: Effects


def fit_slices(
    design: Design, rows: Sequence[Integers], y: Floats, origins: Floats
) -> list[SliceFit]:
    """Fit an equally weighted design, whose slices hold these `rows`, and have these `origins`."""
    sizes = np.array([len(own) for own in rows])
    ways = [[_fit(design._rows(own), y[own]) for own in rows]]
    if len(rows) > 1:
        assert design.slices is not None
        alike = _pooled(design, rows, y + origins[design.slices])
        residuals, shifted = y - alike[0].effects.at(design.z), y.copy()
        for own in rows:  # the outputs' own means would take the slice's error along
            shifted[own] -= residuals[own].mean(axis=0)
        ways += [alike, list(map(_with_own_constant, _pooled(design, rows, shifted), sizes))]
    scores = [sizes @ np.log([fit.leave_one_out_error + _TINY for fit in way]) for way in ways]
    chosen = np.arange(len(ways))[:, None] == np.argmin(scores, axis=0)
    return [_pick(candidates, chosen.astype(np.float64)) for candidates in zip(*ways, strict=True)]


def _fit(design: Design, y: Floats) -> SliceFit:
    """The additive fit, or the constant alone where there are too few runs for one."""
    (n, k), centred = y.shape, y - y.mean(axis=0)
    scale = np.abs(centred).max(axis=0)
    fit = fit_additive_model(design, centred / np.where(scale > 0, scale, 1))
    if fit is None:
        variance, none = centred.var(axis=0, ddof=1), np.zeros((len(design.names), 3, k))
        effects = Effects.fitted_to(design, none)
        return SliceFit(variance * n / (n - 1), variance, np.full(k, n - 1.0), effects, effects)
    return SliceFit(
        fit.leave_one_out_error * scale**2,
        fit.residual_variance * scale**2,
        fit.dof,
        Effects.fitted_to(design, fit.coefficients * scale),
        Effects.fitted_to(design, fit.with_tails * scale),
    )


def _pooled(design: Design, rows: Sequence[Integers], y: Floats) -> list[SliceFit]:
    """One fit for all slices, each of which keeps its own share of the residuals."""
    fit = _fit(design, y)
    residuals = y - fit.effects.at(design.z)
    residuals -= residuals.mean(axis=0)
    squares = residuals**2 + _TINY
    fits = []
    for own in rows:
        ratio = squares[own].mean(axis=0) / squares.mean(axis=0)
        errors = fit.leave_one_out_error * ratio, fit.residual_variance * ratio
        fits.append(SliceFit(*errors, fit.dof * len(own) / len(y), fit.effects, fit.with_tails))
    return fits


def _with_own_constant(fit: SliceFit, n: int) -> SliceFit:
    """Charge a fit for the constant that was taken off its slice of `n` runs."""
    kept = (n - 1) / n
    errors = fit.leave_one_out_error / kept**2, fit.residual_variance / kept
    return SliceFit(*errors, fit.dof * kept, fit.effects, fit.with_tails)


def _pick(fits: Sequence[SliceFit], chosen: Floats) -> SliceFit:
    """For each output, the fit whose row in `chosen` has a one."""
    error, variance, dof = (np.array([fit[:3] for fit in fits]) * chosen[:, None]).sum(axis=0)
    effects = combined([fit.effects for fit in fits], chosen)
    return SliceFit(error, variance, dof, effects, combined([f.with_tails for f in fits], chosen))
