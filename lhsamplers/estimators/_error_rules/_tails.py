"""How little a spread is worth where a few runs hold most of it."""

import numpy as np

from ..._arrays import Floats
from ...design._design import Design


def dof_of_sum(squares: Floats) -> Floats:
    """Satterthwaite's degrees of freedom for the sum of each column of positive `squares`."""
    count = len(squares)
    unevenness = ((squares / squares.sum(axis=0)) ** 2).sum(axis=0) - 1 / count
    return np.asarray(2 / np.maximum(unevenness, 2 / (count - 1)))


def dof_of_squares(design: Design, y: Floats) -> Floats:
    """`dof_of_sum` for the weighted squares of `y`."""
    return dof_of_sum((design.weights[:, None] * y) ** 2 + 1e-150)
