"""Sharing points out among strata."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from ..._arrays import Floats, Integers, read_only
from ..._checks import brief, check_floats, check_option

_MAX_EXACT_SIZE = 10**6


def check_allocation(allocation: Any, n_strata: int) -> Floats | None:
    """Each stratum's share of the points, to scale, or ``None`` for proportional allocation."""
    if allocation is None:
        return None
    if isinstance(allocation, str):
        rule = check_option(allocation, "allocation", ("proportional", "equal"))
        return read_only(np.ones(n_strata)) if rule == "equal" else None
    shares = check_floats(allocation, "allocation")
    if shares.shape != (n_strata,):
        raise ValueError(
            f"`allocation` must have one number for each of the {n_strata} strata, not shape "
            f"{shares.shape}."
        )
    if not (np.isfinite(shares) & (shares > 0)).all():
        raise ValueError(
            f"`allocation` must be positive and finite, not {brief(shares.tolist())}: a stratum "
            "without points would be missing from every estimate."
        )
    return read_only(shares)


def allocate(shares: Floats, n: int) -> Integers:
    """Whole counts near ``n * shares / shares.sum()``, each at least 1, that sum to `n`."""
    quotas = np.ones(len(shares))
    free = np.ones(len(shares), dtype=bool)
    while free.any():
        quotas[free] = shares[free] / shares[free].sum() * (n - np.count_nonzero(~free))
        short = quotas < 1
        if not short.any():
            break
        quotas[short] = 1
        free &= ~short
    counts = quotas.astype(np.int64)
    largest_remainders = np.argsort(counts - quotas, kind="stable")
    counts[largest_remainders[: n - counts.sum()]] += 1
    return counts


def is_proportional(counts: Floats | Integers, probabilities: Floats) -> bool:
    """Whether points allocated like this all have the same weight."""
    return np.allclose(counts / counts.sum(), probabilities, rtol=1e-9, atol=0)


def smallest_proportional_size(probabilities: Floats) -> int | None:
    """The least n that proportional allocation divides exactly, if there is one within reason."""
    size = 1
    for probability in np.unique(probabilities):
        size = math.lcm(size, Fraction(probability).limit_denominator(_MAX_EXACT_SIZE).denominator)
        if size > _MAX_EXACT_SIZE:
            return None
    exact = size >= len(probabilities) and is_proportional(
        allocate(probabilities, size), probabilities
    )
    return size if exact else None
