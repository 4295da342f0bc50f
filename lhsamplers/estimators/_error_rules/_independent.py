"""The error of a mean of independent points."""

import numpy as np

from ..._arrays import Floats
from ...design._design import Design
from ._error_bar import ErrorBar


def error_from_spread(observations: Floats, method: str) -> ErrorBar:
    """The error of the plain mean of independent rows."""
    n, k = observations.shape
    return ErrorBar(observations.var(axis=0, ddof=1) / n, np.full(k, n - 1.0), method)


def with_cell_factors(design: Design, y: Floats) -> Floats:
    """Outputs whose mean in equal cells is the weighted mean of `y` in the design's own."""
    if design.strata is None:  # the weights of strata are no factors, but all others are
        return (len(y) * design.weights)[:, None] * y
    return design._split_weights()[1][:, None] * y


def independent_error(design: Design, y: Floats) -> ErrorBar:
    return error_from_spread(with_cell_factors(design, y), "the spread of independent points")


def unknown_structure_error(design: Design, y: Floats) -> ErrorBar:
    return error_from_spread(
        with_cell_factors(design, y),
        "the spread of the points, as if they were independent (conservative for evenly spread "
        "points; replicates give a sharp error bar)",
    )
