"""The error of a mean over independent replicates of any unbiased design."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats, Integers
from ...design._design import Design
from ._discrete import at_least_the_level_error
from ._error_bar import ErrorBar
from ._groups import group_sums
from ._independent import error_from_spread


def replicates_error(design: Design, y: Floats) -> ErrorBar:
    error = spread_of_replicates(design, design.weights, y, [np.arange(len(y))])
    return at_least_the_level_error(design, y, error)


def spread_of_replicates(
    design: Design, weights: Floats, y: Floats, models: Sequence[Integers]
) -> ErrorBar:
    """The error of ``weights @ y``, from each replicate's share. `models` lists each one's rows."""
    assert design.replicates is not None
    shares = group_sums(design.replicates, weights[:, None] * y)
    error = error_from_spread(len(shares) * shares, f"the spread of {len(shares)} replicates")
    if any(steps is not None for steps in design._steps):  # their jumps have a rule of their own
        return error
    jumps = np.max([_one_run(weights[rows], y[rows], len(shares)) for rows in models], axis=0)
    return error._replace(variance=np.maximum(error.variance, jumps**2))


def _one_run(weights: Floats, y: Floats, count: int) -> Floats:
    """What one run on the other side of the largest jump in the outputs would change.

    Stratified replicates often put equally many runs on each side, and so hide that error. They
    then have `count` or more on each; a gap further out is only a tail.
    """
    order = y.argsort(axis=0)[count - 1 : len(y) - count + 1]
    gaps = np.diff(np.take_along_axis(y, order, axis=0), axis=0)
    return np.asarray((gaps * abs(weights[order[1:]])).max(axis=0, initial=0))
