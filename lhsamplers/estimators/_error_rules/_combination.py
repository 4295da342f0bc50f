"""The error of a combination of the means of a design's slices.

Residuals add up as for independent hypercubes (Qian's Theorem 2). Effects of single inputs do not:
the slices share the whole's cells, so their errors largely cancel as far as their effects, times
their coefficients, agree. With Q(n, b) the variance of a hypercube's mean of b, and t slices of m
runs with weighted effects b[c] that sum to B, the variance is exactly

    Q(t m, B) + t / (t - 1) * sum of Q(m, b[c] - B / t) - Q(t m, b[c] - B / t).
"""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats, Integers
from ...design._design import Design
from .._effects import Effects, combined
from .._slice_fits import fit_slices
from .._unstretched import unstretched, weight_noise
from ._discrete import is_unbalanced
from ._error_bar import ErrorBar
from ._independent import unknown_structure_error
from ._latin import AT_LEAST_AS_SEEN, ROUGH_IN_UNEQUAL_CELLS
from ._replicates import spread_of_replicates

_TINY = 1e-300


def combination_error(
    design: Design, rows: Sequence[Integers], y: Floats, origins: Floats, coefficients: Floats
) -> ErrorBar:
    """The variance of the sum of `coefficients` times the weighted means of `y` in `rows`.

    Each slice's outputs are measured from its row of `origins`.
    """
    if not design._structure.is_latin:
        return _without_structure(design, rows, y, coefficients)
    cells = design._structure.cells
    design, y = unstretched(design, y)
    if design.replicates is not None:
        return _replicates_error(design, rows, y, origins, coefficients)
    parts, sizes = [design._rows(own) for own in rows], np.array([len(own) for own in rows])
    fits = fit_slices(design, rows, y, origins)
    effects = [combined([fit.effects], [c]) for fit, c in zip(fits, coefficients, strict=True)]
    tails = [combined([fit.with_tails], [c]) for fit, c in zip(fits, coefficients, strict=True)]
    of_effects = np.maximum(variance_of_effects(effects, sizes), variance_of_effects(tails, sizes))
    method = "additive fits to the slices of one design, and the dependence between them"
    if cells is not None:
        of_effects += coefficients**2 @ [weight_noise(design.z[own], y[own], cells) for own in rows]
        method += ROUGH_IN_UNEQUAL_CELLS
    if design._structure.irregular:
        seen = sum(own.at(part.z).mean(axis=0) for own, part in zip(effects, parts, strict=True))
        of_effects = np.maximum(of_effects, np.square(seen))
        method += AT_LEAST_AS_SEEN
    shares = coefficients**2 / (sizes - 1)
    terms = shares[:, None] * ([fit.residual_variance for fit in fits] + of_effects / shares.sum())
    variance = terms.sum(axis=0)
    # Satterthwaite's degrees of freedom.
    fractions = (terms + _TINY) / (terms + _TINY).sum(axis=0)
    dof = 1 / (fractions**2 / [fit.dof for fit in fits]).sum(axis=0)
    level_error = sum(map(Effects.level_error, effects, parts))
    return ErrorBar(np.maximum(variance, np.square(level_error)), np.maximum(dof, 1), method)


def variance_of_effects(effects: Sequence[Effects], sizes: Integers) -> Floats:
    """Of the sum of the slices' means of their `effects`. Unequal slices can have more."""
    t, n = len(sizes), int(sizes.sum())
    total = combined(effects, np.ones(t))
    variance = total.variance_in_cells(n)
    for own, size in zip(effects, sizes.tolist(), strict=True):
        apart = combined([own, total], [1, -size / n])
        variance += t / max(t - 1, 1) * (apart.variance_in_cells(size) - apart.variance_in_cells(n))
    return np.maximum(variance, 0)


def _without_structure(
    design: Design, rows: Sequence[Integers], y: Floats, coefficients: Floats
) -> ErrorBar:
    errors = [unknown_structure_error(design._rows(own), y[own]) for own in rows]
    variance = coefficients**2 @ [error.variance for error in errors]
    return ErrorBar(variance, np.min([error.dof for error in errors], axis=0), errors[0].method)


def _replicates_error(
    design: Design, rows: Sequence[Integers], y: Floats, origins: Floats, coefficients: Floats
) -> ErrorBar:
    weights = np.zeros(len(y))
    for own, coefficient in zip(rows, coefficients, strict=True):
        weights[own] = coefficient / len(own)
    error = spread_of_replicates(design, weights, y, rows)
    parts = [design._rows(own) for own in rows]
    if not any(map(is_unbalanced, parts)):
        return error
    fits = fit_slices(design, rows, y, origins)
    errors = [fit.effects.level_error(part) for fit, part in zip(fits, parts, strict=True)]
    return error._replace(variance=np.maximum(error.variance, (coefficients @ errors) ** 2))
