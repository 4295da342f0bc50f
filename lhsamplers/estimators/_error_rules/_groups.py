"""Sums over labelled rows."""

import numpy as np

from ..._arrays import Floats, Integers


def group_sums(labels: Integers, values: Floats) -> Floats:
    """The sum of the rows of `values` for each label from 0 up."""
    return np.column_stack([np.bincount(labels, column) for column in values.T])
