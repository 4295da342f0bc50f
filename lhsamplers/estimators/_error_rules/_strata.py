"""The error of a stratified mean: McKay, Beckman and Conover's (8.2)."""

import numpy as np

from ..._arrays import Flags, Floats, Integers
from ...design._design import Design
from ._error_bar import ErrorBar
from ._groups import group_sums


def strata_error(design: Design, y: Floats) -> ErrorBar:
    strata, neighbours = design.strata, design._structure.neighbours
    assert strata is not None
    assert neighbours is not None
    counts = np.bincount(strata)
    probabilities = group_sums(strata, design.weights[:, None])[:, 0]
    means = group_sums(strata, y) / counts[:, None]
    dofs = np.maximum(counts - 1, 1)
    squares = group_sums(strata, (y - means[strata]) ** 2)
    terms = (probabilities**2 / counts / dofs)[:, None] * squares
    method = f"the spread within {len(counts)} strata"
    single = counts == 1
    if single.any():
        factors = _factors_for_single_points(single, probabilities, neighbours)
        terms += factors[:, None] * (means - means[neighbours]) ** 2
        method += (
            f", with the {single.sum()} that hold one point each compared with a neighbour "
            "(conservative)"
        )
    variance = terms.sum(axis=0)
    # Satterthwaite's degrees of freedom.
    spread = (terms**2 / dofs[:, None]).sum(axis=0)
    dof = np.divide(variance**2, spread, out=np.ones_like(variance), where=spread > 0)
    return ErrorBar(variance, dof, method)


def _factors_for_single_points(
    single: Flags, probabilities: Floats, neighbours: Integers
) -> Floats:
    """What to multiply each stratum's squared difference from its neighbour by.

    On average that square is the variances of both means plus the square of their true
    difference. So it bounds a single point's variance, or those of two that face each other.
    """
    own = np.arange(len(single))
    paired = single & single[neighbours] & (neighbours[neighbours] == own)
    for_the_pair = np.where(
        own < neighbours, np.maximum(probabilities, probabilities[neighbours]), 0
    )
    return np.where(paired, for_the_pair, probabilities * single) ** 2
