"""The criteria that are sums over pairs of points.

A pair has a value, which gathers one factor from each column, and adds a term to the energy.

============  =======================  =========================
Criterion     Value                    Term
============  =======================  =========================
maximin       sum of squared gaps      a high power of 1 / value
MaxPro        product of gaps          1 / value**2
discrepancy   product of its kernel    the value
============  =======================  =========================

Kernels are divided by their means, so that products stay near one in any dimension.
"""

from ._jit import inlined
from ._lanes import Lanes, absolute, repeated
from ._state import CENTRED, MAXIMIN, MAXPRO, State

CENTRED_MEAN, WRAP_AROUND_MEAN = 13 / 12, 4 / 3


@inlined
def factor(criterion: int, gap_scale: float, x: float, others: Lanes) -> Lanes:
    if criterion == MAXIMIN:
        return (others - x) * (others - x)
    gap = absolute(others - x)
    if criterion == MAXPRO:
        return gap * gap_scale
    if criterion == CENTRED:
        return (absolute(others - 0.5) - gap + (2 + abs(x - 0.5))) * (0.5 / CENTRED_MEAN)
    return (1.5 - gap * (1.0 - gap)) * (1 / WRAP_AROUND_MEAN)


@inlined
def without_factors(criterion: int) -> Lanes:
    return repeated(0.0 if criterion == MAXIMIN else 1.0)


@inlined
def with_factor(criterion: int, value: Lanes, new: Lanes) -> Lanes:
    return value + new if criterion == MAXIMIN else value * new


@inlined
def after_move(state: State, value: Lanes, old: float, new: float, others: Lanes) -> Lanes:
    """The values of a row's pairs once its coordinate has gone from `old` to `new`."""
    if state.criterion == MAXIMIN:
        return value + (old + new - 2.0 * others) * (new - old)
    before = factor(state.criterion, state.gap_scale, old, others)
    return value * (factor(state.criterion, state.gap_scale, new, others) / before)


@inlined
def term(state: State, value: Lanes, scale: float) -> Lanes:
    if state.criterion > MAXPRO:
        return value
    ratio = scale / value
    for _ in range(state.squarings):
        ratio = ratio * ratio
    return ratio


@inlined
def centred_factors(x: float) -> tuple[float, float]:
    """Of the centred kernel between a point and itself, and of its mean over the cube."""
    radius = abs(x - 0.5)
    return (1 + radius) * (1 / CENTRED_MEAN), (2 + radius * (1 - radius)) * (0.5 / CENTRED_MEAN)


@inlined
def row_products_after(state: State, row: int, old: float, new: float) -> tuple[float, float]:
    before, after = centred_factors(old), centred_factors(new)
    return state.row_products[0, row] * (after[0] / before[0]), state.row_products[1, row] * (
        after[1] / before[1]
    )
