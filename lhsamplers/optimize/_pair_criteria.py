"""Computing and updating the criteria that are sums over pairs of points.

A pair has a *value*, which combines one factor from each column, and adds a *term* to the energy.
A swap in one column changes one factor in the pairs of two rows, so it costs O(n) (Jin, Chen and
Sudjianto, 2005).

============  =========================  ==================================================
Criterion     Value                      Term
============  =========================  ==================================================
maximin       sum of squared gaps        a high power of 1 / value (Morris and Mitchell, 1995)
MaxPro        product of gaps            1 / value**2 (Joseph, Gul and Ba, 2015)
discrepancy   product of kernel values   the value (Hickernell, 1998)
============  =========================  ==================================================

The kernels are divided by their means, so that products stay near one in any dimension.
"""

from typing import TypeVar

import numpy as np

from .._arrays import Floats
from ._jit import inlined
from ._lanes import WIDTH, Lanes, absolute, least, load, masked, minimum, repeated, store, total
from ._state import CENTRED, MAXIMIN, MAXPRO, State

_Number = TypeVar("_Number", float, Floats)

CENTRED_MEAN, WRAP_AROUND_MEAN = 13 / 12, 4 / 3


@inlined
def _factor(criterion: int, gap_scale: float, x: float, others: Lanes) -> Lanes:
    """Return one column's factors for the pairs of the coordinate `x` with the `others`."""
    if criterion == MAXIMIN:
        return (others - x) * (others - x)
    gap = absolute(others - x)
    if criterion == MAXPRO:
        return gap * gap_scale
    if criterion == CENTRED:
        return (absolute(others - 0.5) - gap + (2 + abs(x - 0.5))) * (0.5 / CENTRED_MEAN)
    return (1.5 - gap * (1.0 - gap)) * (1 / WRAP_AROUND_MEAN)


@inlined
def _moved_values(
    criterion: int, gap_scale: float, values: Lanes, old: float, new: float, others: Lanes
) -> Lanes:
    """Return the values of a row's pairs once its coordinate has gone from `old` to `new`."""
    if criterion == MAXIMIN:
        return values + (old + new - 2.0 * others) * (new - old)
    old_factors = _factor(criterion, gap_scale, old, others)
    return values * (_factor(criterion, gap_scale, new, others) / old_factors)


@inlined
def _terms(criterion: int, values: Lanes, scale: float, squarings: int) -> Lanes:
    if criterion != MAXIMIN and criterion != MAXPRO:
        return values
    ratios = scale / values
    for _ in range(squarings):
        ratios = ratios * ratios
    return ratios


@inlined
def centred_factors(x: _Number) -> tuple[_Number, _Number]:
    """Return the centred kernel between `x` and itself, and its mean between `x` and the cube."""
    radius = abs(x - 0.5)
    return (1 + radius) * (1 / CENTRED_MEAN), (2 + radius * (1 - radius)) * (0.5 / CENTRED_MEAN)


@inlined
def _moved_products(products: Floats, row: int, old: float, new: float) -> tuple[float, float]:
    """Return the `State.row_products` of a row once its coordinate has gone from `old` to `new`."""
    before, after = centred_factors(old), centred_factors(new)
    return products[0, row] * (after[0] / before[0]), products[1, row] * (after[1] / before[1])


@inlined
def _fill_values(criterion: int, state: State, row: int, line: int, start: int, stop: int) -> None:
    """Compute the values of the pairs of `row` with the rows from `start` to `stop`.

    They go into a `line` of the table. Two sets of lanes at once hide each other's latency.
    """
    for j in range(start, stop, 2 * WIDTH):
        left = right = repeated(0.0 if criterion == MAXIMIN else 1.0)
        for k in range(len(state.columns)):
            x = state.columns[k, np.uint64(row)]  # An unsigned index needs no test for negatives.
            left_factors = _factor(criterion, state.gap_scale, x, load(state.columns, k, j))
            right_factors = _factor(
                criterion, state.gap_scale, x, load(state.columns, k, j + WIDTH)
            )
            if criterion == MAXIMIN:
                left, right = left + left_factors, right + right_factors
            else:
                left, right = left * left_factors, right * right_factors
        store(state.table, line, j, left)
        store(state.table, line, j + WIDTH, right)


@inlined
def recompute_row(
    criterion: int, state: State, partition: int, row: int
) -> tuple[float, float, float]:
    """Compute the pairs of `row` within its group from the points.

    Return their least value, the sum of the terms with earlier rows, and the sum of all the terms.
    Both sums take that least value as their scale, so that no term overflows.
    """
    group, line = state.groups[partition, row], row if state.is_tabulated else 0
    start, stop = state.group_bounds[group, 0], state.group_bounds[group, 1]
    _fill_values(criterion, state, row, line, start, stop)
    lowest = repeated(np.inf)
    for j in range(start, stop, WIDTH):
        lowest = minimum(masked(load(state.table, line, j), j, stop, row, row, lowest), lowest)
    scale = least(lowest)
    earlier_sums = all_sums = zero = repeated(0.0)
    for j in range(start, stop, WIDTH):
        terms = _terms(criterion, load(state.table, line, j), scale, state.squarings)
        earlier_sums = earlier_sums + masked(terms, j, row, row, row, zero)
        all_sums = all_sums + masked(terms, j, stop, row, row, zero)
    return scale, total(earlier_sums), total(all_sums)


@inlined
def try_pairs(criterion: int, state: State, k: int, a: int, b: int) -> None:
    """Set the state's `energy_changes` and `row_sum_changes` for a swap of `a` and `b` in `k`.

    If the pairs are not tabulated, this also fills the two lines that `update_pairs` reads.
    """
    zero, squarings = repeated(0.0), state.squarings
    for side in range(2):
        row, other = (b, a) if side else (a, b)
        old, new = state.columns[k, row], state.columns[k, other]
        line = row if state.is_tabulated else side
        if not state.is_tabulated:
            _fill_values(criterion, state, row, line, 0, state.group_bounds[0, 1])
        for partition in range(len(state.groups)):
            group = state.groups[partition, row]
            start, stop = state.group_bounds[group, 0], state.group_bounds[group, 1]
            scale, sums = state.scales[group], zero
            for j in range(start, stop, WIDTH):
                others, values = load(state.columns, k, j), load(state.table, line, j)
                values = _moved_values(criterion, state.gap_scale, values, old, new, others)
                sums = sums + masked(
                    _terms(criterion, values, scale, squarings), j, stop, a, b, zero
                )
            change = total(sums) - state.row_sums[partition, row]
            if start <= other < stop:
                # The pair of `a` and `b` was left out above, and the swap keeps its value.
                pair_value = repeated(state.table[line, other])
                change += least(
                    _terms(criterion, pair_value, scale, squarings)
                )  # Any lane will do.
            state.row_sum_changes[partition, side] = change
            if criterion == CENTRED:
                # This discrepancy also has terms for a point with itself and with the cube.
                with_itself, with_cube = _moved_products(state.row_products, row, old, new)
                change += (with_itself - state.row_products[0, row]) / 2
                change -= (with_cube - state.row_products[1, row]) * (stop - start)
            state.energy_changes[partition, side] = change


@inlined
def update_pairs(criterion: int, state: State, k: int, a: int, b: int) -> None:
    """Bring the table and the rows' sums up to date with the swap that was just tried."""
    zero, squarings = repeated(0.0), state.squarings
    for side in range(2):
        row, other = (b, a) if side else (a, b)
        old, new = state.columns[k, row], state.columns[k, other]
        line = row if state.is_tabulated else side
        # The whole design comes last, since its pass overwrites the old values in the table.
        for partition in range(len(state.groups) - 1, -1, -1):
            group = state.groups[partition, row]
            start, stop = state.group_bounds[group, 0], state.group_bounds[group, 1]
            scale = state.scales[group]
            for j in range(start, stop, WIDTH):
                others, before = load(state.columns, k, j), load(state.table, line, j)
                after = _moved_values(criterion, state.gap_scale, before, old, new, others)
                old_terms = _terms(criterion, before, scale, squarings)
                changes = _terms(criterion, after, scale, squarings) - old_terms
                changes = masked(changes, j, stop, a, b, zero)
                store(state.row_sums, partition, j, load(state.row_sums, partition, j) + changes)
                if partition == 0:
                    store(state.table, line, j, masked(after, j, stop, a, b, before))
            state.row_sums[partition, row] += state.row_sum_changes[partition, side]
        if criterion == CENTRED:
            products = state.row_products
            products[0, row], products[1, row] = _moved_products(products, row, old, new)
    if state.is_tabulated:  # Keep the table symmetric.
        for j in range(np.uint64(state.group_bounds[0, 1])):
            state.table[j, np.uint64(a)] = state.table[np.uint64(a), j]
            state.table[j, np.uint64(b)] = state.table[np.uint64(b), j]
