"""The levels of a discrete input, which changes value where ``z`` passes one of its `steps`."""

import numpy as np

from .._arrays import Floats, Integers
from ..design._design import Design
from ._weighted_effects import EffectSums


def varying_columns(design: Design) -> list[int]:
    """Those of all inputs but the constants."""
    return [j for j, steps in enumerate(design._steps) if steps is None or steps.size]


def level_of(z: Floats, steps: Floats) -> Integers:
    """The level at each `z`."""
    return np.searchsorted(steps, z, side="right")


def drawn_levels(z: Floats, steps: Floats) -> Integers:
    """The levels that occur among `z`."""
    return np.unique(level_of(z, steps))


def level_centres(steps: Floats) -> Floats:
    """The middle of each level's stretch of ``z``."""
    return (np.append(0, steps) + np.append(steps, 1)) / 2


def level_probabilities(steps: Floats) -> Floats:
    """The length of each level's stretch of ``z``."""
    return np.diff(steps, prepend=0, append=1)


def level_imbalance(design: Design, column: int) -> Floats:
    """Each level's weight, less its probability, leaving aside other inputs' unequal cells."""
    steps, (weights, _) = design._steps[column], design._split_weights()
    assert steps is not None
    probabilities = level_probabilities(steps)
    levels = level_of(design.z[:, column], steps)
    return np.bincount(levels, weights, len(probabilities)) - probabilities


def split_cell_variance(effects: Floats, n: int, steps: Floats) -> Floats:
    """The variance of the mean of `effects`, one row a level, over a point in each of `n` cells."""
    edges = np.concatenate([[0], steps, [1]])
    split_cells = np.unique(np.minimum((steps * n).astype(np.int64), n - 1))
    variance = np.zeros(effects.shape[1])
    for cell in split_cells:
        shares = np.diff(np.clip(edges * n - cell, 0, 1).round(9))
        variance += shares @ (effects - shares @ effects) ** 2
    return variance / n**2


def sums_over_levels(effects: Floats, n: int, steps: Floats) -> EffectSums:
    """Of `effects`, one row a level, over `n` equal cells."""
    probabilities = level_probabilities(steps)
    mean = probabilities @ effects
    within = split_cell_variance(effects, n, steps)
    return EffectSums(mean, within, 0 * mean, probabilities @ (effects - mean) ** 2 / n - within)
