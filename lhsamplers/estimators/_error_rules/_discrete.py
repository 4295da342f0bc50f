"""What the known probabilities of discrete inputs add to an error bar.

A stratified design gives each level one of two or three counts. The error from that is lumpy, and
often the same in every replicate, so a spread can miss it. But the true probabilities are known,
so it can be read off the fitted effects, and the standard error is never allowed to be smaller.
"""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats
from ..._checks import listing
from ...design._design import Design
from .._additive_fit import fit_additive_model
from .._levels import drawn_levels, level_imbalance
from .._unstretched import unstretched
from ._error_bar import ErrorBar

# With more levels than this, it is expected that some go undrawn.
_FEW_LEVELS = 16


def is_unbalanced(design: Design) -> bool:
    """Whether the weight of any level differs from its probability."""
    return any(
        abs(level_imbalance(design, j)).max() > 1e-12
        for j, steps in enumerate(design._steps)
        if steps is not None
    )


def at_least_the_level_error(design: Design, y: Floats, error: ErrorBar) -> ErrorBar:
    """Raise `error` to what the design's imbalance of levels is seen to cause."""
    if design._is_one_slice():  # it has fewer points than there are cells
        design, y = unstretched(design, y)
    fit = fit_additive_model(design, y) if is_unbalanced(design) else None
    if fit is None:
        return error
    return error._replace(variance=np.maximum(error.variance, fit.level_error**2))


def undrawn_levels_note(designs: Sequence[Design]) -> str:
    """A sentence on the inputs with few levels that miss some in any of `designs`, or nothing."""
    names = dict.fromkeys(
        name
        for design in designs
        for name, column, steps in zip(design.names, design.z.T, design._steps, strict=True)
        if steps is not None and len(drawn_levels(column, steps)) <= len(steps) < _FEW_LEVELS
    )
    if not names:
        return ""
    missed = "never drawn" + " in some slices" * (len(designs) > 1)
    return f"Some levels of {listing(list(names))} were {missed}, so their effect is unknown."
