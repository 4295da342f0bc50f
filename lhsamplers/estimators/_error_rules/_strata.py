"""The error of a stratified mean: McKay, Beckman and Conover's (8.2)."""

import numpy as np

from ..._arrays import Floats, Integers
from ...design._design import Design
from ._discrete import at_least_the_level_error
from ._error_bar import ErrorBar
from ._groups import group_sums
from ._independent import with_cell_factors


def strata_error(design: Design, y: Floats) -> ErrorBar:
    strata, path = design.strata, design._structure.path
    assert strata is not None
    assert path is not None
    counts = np.bincount(strata)
    probabilities = group_sums(strata, design._split_weights()[0][:, None])[:, 0]
    outputs = with_cell_factors(design, y)
    means = group_sums(strata, outputs) / counts[:, None]
    dofs = np.maximum(counts - 1, 1)
    squares = group_sums(strata, (outputs - means[strata]) ** 2)
    terms = (probabilities**2 / counts / dofs)[:, None] * squares
    method = f"the spread within {len(counts)} strata"
    single = counts == 1
    if single.any():
        terms = np.vstack([terms, _bounds_from_neighbours(means, single * probabilities, path)])
        dofs = np.append(dofs, np.ones_like(path[1:]))
        method += (
            f", with the {single.sum()} that hold one point each compared with their neighbours "
            "(conservative)"
        )
    variance = terms.sum(axis=0)
    # Satterthwaite's degrees of freedom.
    spread = (terms**2 / dofs[:, None]).sum(axis=0)
    dof = np.divide(variance**2, spread, out=np.ones_like(variance), where=spread > 0)
    return at_least_the_level_error(design, y, ErrorBar(variance, dof, method))


def _bounds_from_neighbours(means: Floats, single_weights: Floats, path: Integers) -> Floats:
    """A term for each step along `path`; together they bound the variance of the single points.

    On average, a step's squared difference is the variances of both its ends plus the square of
    their true difference. A single point draws half of its due from each of its two steps.
    """
    due = single_weights[path] ** 2
    due[1:-1] /= 2
    return np.maximum(due[:-1], due[1:])[:, None] * np.diff(means[path], axis=0) ** 2
