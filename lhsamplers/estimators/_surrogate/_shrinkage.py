"""How much of a surrogate's correction to take.

What it has to beat is the design's own error. Its predictions for held-out runs carry noise that no
design evens out, so on a rough model a full correction does harm.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ...design._design import Design
from ...design._structure import PAIRED_BY_RANKS
from .._centring import centred
from .._error_rules import error_of_mean, has_sharp_rule
from .._error_rules._error_bar import ErrorBar
from .._error_rules._tails import dof_of_squares
from .._unstretched import reflected
from ._cross_fit import SCRAMBLES, CrossFit

_SHARES = np.linspace(0, 1, 5)
_REFLECTIONS = 32
_CLEAR_GAIN = 2
_LUCK = 2  # standard errors of a variance, by which the best of several may have come out low
_IMPLAUSIBLE = 6  # standard errors
_DISTRUST = 0.15  # of an extrapolation, whose error no held-out run can show
_TOLERATED = 0.05  # the integration's variance over the whole


class Correction(NamedTuple):
    """In the units of the `CrossFit`."""

    share: float
    value: float
    error: ErrorBar


def corrected(design: Design, y: Floats, at_anchor: Floats | None, fit: CrossFit) -> Correction:
    """For one output `y`, already in the units of `fit`."""
    residuals = y - fit.held_out
    residuals -= design.weights @ residuals
    noise = max((design.weights**2 @ residuals**2).item(), fit.instability)
    while fit.integration_variance > _TOLERATED * noise and fit.refine():
        pass
    control = fit.held_out - fit.integrals.mean(axis=0)[fit.folds]
    anchors = (
        None if at_anchor is None else at_anchor + _SHARES * (fit.integrals.mean() - at_anchor)
    )
    outputs = centred(design, y[:, None] - _SHARES * control[:, None], anchors)
    error = error_of_mean(design, outputs.deviations)
    variances = np.maximum(error.variance * outputs.scale**2, _SHARES**2 * fit.instability)
    variances += _SHARES**2 * (fit.integration_variance + (_DISTRUST * fit.extrapolated) ** 2)
    if _rule_tells_the_plain_error(design):
        luck = _LUCK * np.sqrt(2 / error.dof) * np.minimum(variances / (variances[0] or 1), 1)
        variances[1:] *= 1 + luck[1:]
        best = int(variances.argmin())
    else:
        gain = _variance_of_surrogate(design, fit)
        best = -1 if gain > _CLEAR_GAIN * (noise + fit.integration_variance) else 0
    # A correction far beyond both errors comes from where there are no runs to check it.
    change = outputs.mean[best] - outputs.mean[0]
    if change**2 > _IMPLAUSIBLE**2 * variances[[0, best]].sum() and not design._structure.biases:
        best = 0
    dof = error.dof[[best]]
    if best:
        dof = np.minimum(dof, dof_of_squares(design, outputs.deviations[:, [best]]))
        part = _SHARES[best] ** 2 * fit.integration_variance / (variances[best] or 1)
        dof = 1 / ((1 - part) ** 2 / dof + part**2 / (SCRAMBLES - 1))
    bar = ErrorBar(variances[[best]], dof, error.method)
    return Correction(_SHARES[best], outputs.mean[best], bar)


def _rule_tells_the_plain_error(design: Design) -> bool:
    structure = design._structure
    return PAIRED_BY_RANKS in structure.biases or (has_sharp_rule(design) and not structure.biases)


def _variance_of_surrogate(design: Design, fit: CrossFit) -> float:
    """The squared error that this design makes on the surrogate, where its rule only bounds that.

    Mirroring some columns keeps any design's structure, and gives its error anew.
    """
    flips = fit.random_columns(_REFLECTIONS)
    z, weights = map(np.array, zip(*(reflected(design, flip) for flip in flips), strict=True))
    values = fit.mean_at(z.reshape(-1, z.shape[2])).reshape(weights.shape)
    errors = (weights * values).sum(axis=1) / weights.sum(axis=1) - fit.integrals.mean()
    return float(np.mean(errors**2) - fit.integration_variance)
