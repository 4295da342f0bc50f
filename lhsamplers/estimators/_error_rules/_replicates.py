"""The error of a mean over independent replicates of any unbiased design."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..._arrays import Floats, Integers
from ...design._design import Design
from ...design._structure import Structure
from .._additive_fit import fit_additive_model
from .._effects import Effects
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
    variance = error.variance
    for rows in models:
        heaviest = abs(weights[rows]).max()
        if (np.square(heaviest * np.ptp(y[rows], axis=0)) > variance).any():  # or no jump matters
            jumps = _one_run(design._rows(rows), weights[rows], y[rows], len(shares))
            variance = np.maximum(variance, jumps**2)
    return error._replace(variance=variance)


def _one_run(design: Design, weights: Floats, y: Floats, count: int) -> Floats:
    """What one run on the other side of the largest jump along a continuous input would change.

    Stratified replicates often put equally many runs on each side, and so hide that error. They
    then have `count` or more on each; a gap further out is only a tail.
    """
    largest = np.zeros(y.shape[1])
    for outputs, order in _views_of_a_jump(design, y):
        steps = _steps(np.take_along_axis(outputs, order, axis=0), count)
        moved = np.minimum(steps, np.ptp(y, axis=0)) * abs(weights[order[count:][: len(steps)]])
        largest = np.maximum(largest, moved.max(axis=0, initial=0))
    return largest


def _views_of_a_jump(design: Design, y: Floats) -> Iterator[tuple[Floats, Integers]]:
    """Outputs, and an order of them in which a jump would show.

    A slanted jump shows among the sorted outputs, unless other effects fill the gap. A jump along
    one input shows in its partial residuals. Discrete inputs' jumps have a rule of their own.
    """
    continuous = [j for j, steps in enumerate(design._steps) if steps is None]
    if not continuous:
        return
    plain = replace(design, _structure=Structure("latin"))
    if (fit := fit_additive_model(plain, y)) is not None:
        effects = Effects.fitted_to(plain, fit.coefficients)
        y = residuals = y - effects.at(design.z)
        for j in continuous:
            own = effects.of_column(j, design.z[:, j])
            yield residuals + own, design.z[:, [j]].argsort(axis=0)
            y = y + own
    yield y, y.argsort(axis=0)


def _steps(outputs: Floats, count: int) -> Floats:
    """By how much each `count` rows in a row lie all above, or all below, the next `count`."""
    start = count // 2
    low, high = (
        extreme(outputs, count, axis=0)[start : start + len(outputs) - count + 1]
        for extreme in (minimum_filter1d, maximum_filter1d)
    )
    return np.asarray(np.maximum(low[count:] - high[:-count], low[:-count] - high[count:]))
