"""The error of a mean of mirror-image pairs, each of which is one observation.

Independent pairs bound the error of most models. But a net ties some interactions to the mean, and
a model that resonates with those can be off by twice as much. Its neighbouring interactions then
show between the smaller nets that make up the design, which for a smooth model agree closely.
"""

import numpy as np

from ..._arrays import Floats
from ...design._design import Design
from .._levels import varying_columns
from ._discrete import at_least_the_level_error
from ._error_bar import ErrorBar
from ._groups import group_sums
from ._independent import independent_error, with_cell_factors
from ._tails import dof_of_sum

_BLOCK_COUNTS = (2, 4, 8, 16)
_RESONANCE = 2
_ROUNDING = 1e-15  # all that is left of a model that is odd about the centre
_FEW_PAIRS = 5
_SAME = 1e-9  # of the range of the outputs


def pairs_error(design: Design, y: Floats) -> ErrorBar:
    pairs, outputs = design._structure.pairs, with_cell_factors(design, y)
    assert pairs is not None
    shares = group_sums(pairs, outputs - outputs.mean(axis=0)) / len(y)
    count, squares = len(shares), shares**2 + (_ROUNDING / len(shares)) ** 2
    variance = np.maximum(_variance_of_sum(shares), _ROUNDING**2)
    for blocks in {min(blocks, count) for blocks in _BLOCK_COUNTS}:
        by_block = group_sums(np.arange(count) * blocks // count, shares)
        variance = np.maximum(variance, _RESONANCE**2 * _variance_of_sum(by_block))
    dof = dof_of_sum(squares)  # a few pairs can hold all the spread
    method = (
        f"the spread of {count} symmetric pairs and of blocks of them (conservative; replicates "
        "give a sharp error bar)"
    )
    return at_least_the_level_error(design, y, ErrorBar(variance, dof, method))


def _variance_of_sum(shares: Floats) -> Floats:
    return np.asarray(len(shares) * shares.var(axis=0, ddof=1))


def allowing_for_cancelled_pairs(design: Design, y: Floats, error: ErrorBar) -> ErrorBar:
    """Where all but a few pairs have one mean, those few cannot tell how large others may be."""
    paired = design._structure.kind in ("symmetric", "paired") and len(y) % 2 == 0
    if not (
        paired and np.allclose((design.z[::2] + design.z[1::2])[:, varying_columns(design)], 1)
    ):
        return error
    sums = y[::2] + y[1::2]
    exceptions = (abs(sums - np.median(sums, axis=0)) > _SAME).sum(axis=0)
    few = (exceptions > 0) & (exceptions <= min(_FEW_PAIRS, len(sums) // 4))
    bound = few * independent_error(design, y).variance
    if (bound <= error.variance).all():
        return error
    note = "; but nearly all symmetric pairs cancel, so it is raised to that of independent points"
    return ErrorBar(np.maximum(error.variance, bound), error.dof, error.method + note)
