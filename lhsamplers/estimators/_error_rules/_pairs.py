"""The error of a mean of mirror-image pairs, each of which is one observation."""

import numpy as np

from ..._arrays import Floats
from ...design._design import Design
from ._discrete import at_least_the_level_error
from ._error_bar import ErrorBar
from ._groups import group_sums
from ._independent import with_cell_factors

_ROUNDING = 1e-15  # all that is left of a model that is odd about the centre


def pairs_error(design: Design, y: Floats) -> ErrorBar:
    pairs, outputs = design._structure.pairs, with_cell_factors(design, y)
    assert pairs is not None
    shares = group_sums(pairs, outputs - outputs.mean(axis=0)) / len(y)
    count = len(shares)
    variance = np.maximum((shares**2).sum(axis=0) * count / (count - 1), _ROUNDING**2)
    method = (
        f"the spread of {count} symmetric pairs, as if they were independent (conservative; "
        "replicates give a sharp error bar)"
    )
    error = ErrorBar(variance, np.full(len(variance), count - 1.0), method)
    return at_least_the_level_error(design, y, error)
