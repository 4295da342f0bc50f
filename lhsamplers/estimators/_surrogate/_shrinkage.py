"""How much of a surrogate's correction to take.

What it has to beat is the design's own error. Its predictions for held-out runs carry noise that no
design evens out, so on a rough model a full correction does harm.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ...design._design import Design
from .._centring import centred
from .._error_rules import error_of_mean, has_sharp_rule
from .._error_rules._error_bar import ErrorBar
from .._error_rules._tails import dof_of_squares
from .._unstretched import reflected
from ._cross_fit import SCRAMBLES, CrossFit

_SHARES = np.linspace(0, 1, 5)
_REFLECTIONS = 32
_IMPLAUSIBLE = 6  # standard errors
_TOLERATED = 0.05  # the integration's variance over the rest
PEN, DOUBT = 1.0, 1.0


class Correction(NamedTuple):
    """In the units of the `CrossFit`."""

    share: float
    value: float
    error: ErrorBar


def corrected(design: Design, y: Floats, at_anchor: Floats | None, fit: CrossFit) -> Correction:
    """For one output `y`, already in the units of `fit`."""
    by_rule = has_sharp_rule(design) and (
        design._structure.kind == "ranked" or not design._structure.biases
    )
    gain = None if by_rule else _variance_of_surrogate(design, fit)
    while True:
        correction, of_integration = _with_these_integrals(design, y, at_anchor, fit, gain)
        if of_integration <= _TOLERATED * correction.error.variance or not fit.refine():
            return correction


def _with_these_integrals(
    design: Design, y: Floats, at_anchor: Floats | None, fit: CrossFit, gain: float | None
) -> tuple[Correction, float]:
    """Also the variance that a full correction owes to the integration."""
    totals = fit.integrals @ np.bincount(fit.folds, design.weights)
    of_integration = totals.var(ddof=1) / SCRAMBLES
    control = fit.held_out - fit.integrals.mean(axis=0)[fit.folds]
    residuals = centred(design, (y - control)[:, None])
    noise = (
        design.weights**2 @ residuals.deviations**2 * residuals.scale**2
    ).item() + of_integration
    shares = (
        _SHARES if gain is None else np.array([0, max(1 - DOUBT * noise / max(gain, 1e-300), 0), 1])
    )
    anchors = None if at_anchor is None else at_anchor + shares * (fit.integrals.mean() - at_anchor)
    outputs = centred(design, y[:, None] - shares * control[:, None], anchors)
    error = error_of_mean(design, outputs.deviations)
    variances = error.variance * outputs.scale**2 + shares**2 * of_integration
    best = 1
    if gain is None:
        luck = PEN * np.sqrt(2 / error.dof) * (shares > 0) * variances / max(variances[0], 1e-300)
        variances *= 1 + luck
        best = int(variances.argmin())
    if (outputs.mean[-1] - outputs.mean[0]) ** 2 > _IMPLAUSIBLE**2 * (
        variances[0] + variances[-1]
    ) and not design._structure.biases:
        best = 0
    dof = error.dof[[best]]
    if shares[best]:
        dof = np.minimum(dof, dof_of_squares(design, outputs.deviations[:, [best]]))
    bar = ErrorBar(variances[[best]], dof, error.method)
    return Correction(shares[best], outputs.mean[best], bar), of_integration * (
        shares[best] > 0 or of_integration > noise / 2
    )


def _variance_of_surrogate(design: Design, fit: CrossFit) -> float:
    """The squared error that this design makes on the surrogate, where its rule only bounds that.

    Mirroring some columns keeps any design's structure, and gives its error anew.
    """
    flips = np.random.default_rng(0).random((_REFLECTIONS, design.z.shape[1])) < 0.5
    z, weights = map(np.array, zip(*(reflected(design, flip) for flip in flips), strict=True))
    values = fit.mean_at(z.reshape(-1, z.shape[2])).reshape(weights.shape)
    errors = (weights * values).sum(axis=1) / weights.sum(axis=1) - fit.integrals.mean()
    return float(np.mean(errors**2) - fit.integrals.mean(axis=1).var(ddof=1) / SCRAMBLES)
