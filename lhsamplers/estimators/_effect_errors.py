"""The error that a Latin design makes on a fitted additive model, whose effects are known."""

import numpy as np

from .._arrays import Floats
from ..design._design import Design
from ._additive_basis import Family, sums_over_cells, within_cell_covariance
from ._levels import (
    drawn_levels,
    level_centres,
    level_imbalance,
    split_cell_variance,
    sums_over_levels,
)
from ._weighted_effects import weighted_variance


def errors_of_effects(
    design: Design, family: Family, widths: Floats | None, constant: Floats, effects: Floats
) -> tuple[Floats, Floats]:
    """The variance of the model's estimate, and its error from levels that are out of balance.

    `effects` holds coefficients by column, term and output. `widths` are those of unequal cells on
    the scale that `family` was given.
    """
    n, cells = len(design), design._structure.cells
    variance, level_error = np.zeros((2, len(constant)))
    by_level = {}
    for j, steps in enumerate(design._steps):
        if steps is not None:
            by_level[j] = effect_by_level(family, effects[j], design.z[:, j], steps)
            level_error += level_imbalance(design, j) @ by_level[j]
    if cells is not None and widths is not None:
        sums = [
            sums_over_cells(family, effects[j], cells[j], widths[j])
            if steps is None
            else sums_over_levels(by_level[j], cells.shape[1], steps)
            for j, steps in enumerate(design._steps)
        ]
        return weighted_variance(constant, sums, cells), level_error
    smooth = within_cell_covariance(family, effects.shape[1], n)
    for j, steps in enumerate(design._steps):
        if steps is None:
            variance += np.maximum((effects[j] * (smooth @ effects[j])).sum(axis=0), 0)
        else:
            variance += split_cell_variance(by_level[j], n, steps)
    return variance, level_error


def effect_by_level(family: Family, effect: Floats, column: Floats, steps: Floats) -> Floats:
    """The effect of a discrete input, one row a level."""
    by_level = family(level_centres(steps), len(effect)).T @ effect
    # At a level that was never drawn, a polynomial through the others can be wild.
    drawn = by_level[drawn_levels(column, steps)]
    span = np.ptp(drawn, axis=0)
    return by_level.clip(drawn.min(axis=0) - span, drawn.max(axis=0) + span)
