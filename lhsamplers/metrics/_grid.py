"""Grids of equal cells in a prime base."""

import math
from typing import Any

import numpy as np

from .._arrays import Integers
from .._checks import check_count

_LARGEST_BASE = 2**31 - 1


def check_base(value: Any) -> int:
    """Return `value` as a prime ``int``."""
    base = check_count(value, "base", minimum=2)
    if base > _LARGEST_BASE:
        raise ValueError(f"`base` must be a prime below 2**31, not {base}.")
    if any(base % factor == 0 for factor in range(2, math.isqrt(base) + 1)):
        raise ValueError(f"`base` must be a prime, such as 2, 3, 5 or 7, not {base}.")
    return base


def is_even(bins: Integers, n_bins: int) -> bool:
    """Whether each of the bins 0 to ``n_bins - 1`` occurs equally often."""
    return bool(np.bincount(bins).max() * n_bins == len(bins))
