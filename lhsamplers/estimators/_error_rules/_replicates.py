"""The error of a mean over independent replicates of any unbiased design."""

from ..._arrays import Floats
from ...design._design import Design
from ._discrete import at_least_the_level_error
from ._error_bar import ErrorBar
from ._groups import group_sums
from ._independent import error_from_spread


def replicates_error(design: Design, y: Floats) -> ErrorBar:
    error = spread_of_replicates(design, design.weights, y)
    return at_least_the_level_error(design, y, error)


def spread_of_replicates(design: Design, weights: Floats, y: Floats) -> ErrorBar:
    """The error of ``weights @ y``, from each replicate's share of it."""
    assert design.replicates is not None
    shares = group_sums(design.replicates, weights[:, None] * y)
    return error_from_spread(len(shares) * shares, f"the spread of {len(shares)} replicates")
