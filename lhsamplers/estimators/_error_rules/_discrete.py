"""What the known probabilities of discrete inputs add to an error bar.

A stratified design gives each level one of two or three counts. The error from that is lumpy, and
often the same in every replicate, so a spread can miss it. But the true probabilities are known,
so it can be read off the fitted effects, and the standard error is never allowed to be smaller.
"""

import numpy as np

from ..._arrays import Floats
from ..._checks import listing
from ...design._design import Design
from .._additive_fit import fit_additive_model
from .._levels import drawn_levels, level_imbalance
from ._error_bar import ErrorBar

# With more levels than this, it is expected that some go undrawn.
_FEW_LEVELS = 16


def at_least_the_level_error(design: Design, y: Floats, error: ErrorBar) -> ErrorBar:
    """Raise `error` to what the design's imbalance of levels is seen to cause."""
    unbalanced = any(
        abs(level_imbalance(design, j)).max() > 1e-12
        for j, steps in enumerate(design._steps)
        if steps is not None
    )
    fit = fit_additive_model(design, y) if unbalanced else None
    if fit is None:
        return error
    return error._replace(variance=np.maximum(error.variance, fit.level_error**2))


def undrawn_levels_note(design: Design) -> str:
    """A sentence on the inputs with few levels that miss some, or nothing."""
    names = [
        name
        for name, column, steps in zip(design.names, design.z.T, design._steps, strict=True)
        if steps is not None and len(drawn_levels(column, steps)) <= len(steps) < _FEW_LEVELS
    ]
    if not names:
        return ""
    return f"Some levels of {listing(names)} were never drawn, so their effect is unknown."
