"""How little a spread is worth where a few runs hold most of it."""

import numpy as np

from ..._arrays import Floats
from ...design._design import Design


def dof_of_squares(design: Design, y: Floats) -> Floats:
    """Satterthwaite's degrees of freedom for the sum of the weighted squares of `y`."""
    squares = (design.weights[:, None] * y) ** 2 + 1e-150
    unevenness = ((squares / squares.sum(axis=0)) ** 2).sum(axis=0) - 1 / len(y)
    return np.asarray(2 / np.maximum(unevenness, 2 / (len(y) - 1)))
