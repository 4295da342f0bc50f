"""The functions of single columns from which an additive model is built."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.special import ndtri

from .._arrays import Floats
from .._unit_cube import open_cube
from ._weighted_effects import EffectSums

#: Gives its first `count` functions at `z`, stacked along a new first axis.
Family = Callable[[Floats, int], Floats]

_CELLS_AT_A_TIME = 2**14


def polynomials(z: Floats, count: int) -> Floats:
    """Legendre polynomials from degree 1: for effects that stay bounded."""
    table = np.asarray(legvander(2 * z - 1, count), dtype=np.float64)
    return np.moveaxis(table, -1, 0)[1:]


def polynomials_with_tails(z: Floats, count: int) -> Floats:
    """The normal score and its square, among polynomials: for effects that grow without bound.

    Polynomials alone flatten out in the end cells, where such an effect varies the most.
    """
    score = ndtri(open_cube(z))[None]
    smooth = polynomials(z, max(count - 2, 1))
    return np.concatenate([score, smooth[:1], score**2, smooth[1:]])[:count]


FAMILIES: tuple[Family, ...] = (polynomials, polynomials_with_tails)
SQUARED_SCORE = 2  # its place in `polynomials_with_tails`


def in_common_terms(family: Family, effects: Floats) -> Floats:
    """Turn coefficients by column, term and output into those of `polynomials_with_tails`."""
    d, count, outputs = effects.shape
    common = np.zeros((d, count + 2, outputs))
    common[:, [1, *range(3, count + 2)] if family is polynomials else range(count)] = effects
    return common


@lru_cache(maxsize=256)
def within_cell_covariance(family: Family, count: int, n: int) -> Floats:
    """The covariance of the functions' means over one uniform point in each of `n` equal cells."""
    covariance = np.zeros((count, count))
    for nodes, weights in cell_rules(n):
        values = family(nodes, count)
        values = values - (values * weights).sum(axis=-1, keepdims=True)
        scaled = (values * np.sqrt(weights)).reshape(count, -1)
        covariance += scaled @ scaled.T
    covariance /= n**2
    covariance.flags.writeable = False
    return covariance


def sums_over_cells(
    family: Family, effect: Floats, probabilities: Floats, widths: Floats
) -> EffectSums:
    """Of the functions combined by `effect`, one column an output, over cells of these `widths`."""
    count = len(effect)
    means, within = [], np.zeros((count, count))
    for block, nodes, weights in _unequal_cell_rules(widths):
        p = probabilities[block]
        values = family(nodes, count)
        means.append((values * weights).sum(axis=-1))
        scaled = ((values - means[-1][..., None]) * p[:, None] * np.sqrt(weights)).reshape(
            count, -1
        )
        within += scaled @ scaled.T
    by_cell = np.hstack(means)
    mean = by_cell @ probabilities
    between = (by_cell - mean[:, None]) * probabilities
    return EffectSums(
        mean @ effect,
        (effect * (within @ effect)).sum(axis=0),
        between @ probabilities @ effect,
        (effect * (between @ between.T @ effect)).sum(axis=0),
    )


def _gauss_rule(order: int) -> tuple[Floats, Floats]:
    nodes, weights = leggauss(order)
    return (nodes + 1) / 2, weights / 2


_INNER_RULE = _gauss_rule(4)
_END_RULE = _gauss_rule(24)


def cell_rules(n: int) -> Iterator[tuple[Floats, Floats]]:
    """Quadrature nodes, one row a cell, and weights that sum to one in each."""
    t, weights = _END_RULE
    crowded = t**4 / n  # towards the end of the unit interval, where an effect may be infinite
    yield np.stack([crowded, 1 - crowded]), 4 * t**3 * weights
    t, weights = _INNER_RULE
    for start in range(1, n - 1, _CELLS_AT_A_TIME):
        cells = np.arange(start, min(start + _CELLS_AT_A_TIME, n - 1))
        yield (cells[:, None] + t) / n, weights


def _unequal_cell_rules(widths: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
    """As `cell_rules`, for one block of cells after another."""
    t, weights = _END_RULE
    crowded, end_weights = t[None] ** 4, 4 * t**3 * weights
    yield slice(1), widths[0] * crowded, end_weights
    t, weights = _INNER_RULE
    lows, last = widths.cumsum() - widths, len(widths) - 1
    for start in range(1, last, _CELLS_AT_A_TIME):
        block = slice(start, min(start + _CELLS_AT_A_TIME, last))
        yield block, lows[block, None] + widths[block, None] * t, weights
    yield slice(last, None), 1 - widths[-1] * crowded, end_weights
