"""Computing and updating a sum over pairs of points."""

import numpy as np

from .._arrays import Floats
from ._jit import inlined
from ._lanes import WIDTH, except_at, least, load, repeated, smaller, store, total
from ._pair_criteria import (
    after_move,
    centred_factors,
    factor,
    row_products_after,
    term,
    with_factor,
    without_factors,
)
from ._state import CENTRED, MAXIMIN, State


@inlined
def _fill_for(criterion: int, state: State, row: int, line: int, start: int, stop: int) -> None:
    for j in range(start, stop, 2 * WIDTH):  # two sums at once hide each other's latency
        left = right = without_factors(criterion)
        for k in range(len(state.columns)):
            x = state.columns[k, np.uint64(row)]
            new = factor(criterion, state.gap_scale, x, load(state.columns, k, j))
            left = with_factor(criterion, left, new)
            new = factor(criterion, state.gap_scale, x, load(state.columns, k, j + WIDTH))
            right = with_factor(criterion, right, new)
        store(state.table, line, j, left)
        store(state.table, line, j + WIDTH, right)


@inlined
def _fill_values(state: State, row: int, line: int, start: int, stop: int) -> None:
    """Put the values of the pairs of `row` into a `line` of the table."""
    if state.criterion == MAXIMIN:  # a copy of the loop without branches, for the commonest
        _fill_for(int(np.int64(MAXIMIN)), state, row, line, start, stop)
    else:
        _fill_for(state.criterion, state, row, line, start, stop)


@inlined
def survey_rows(state: State, partition: int, first: int, last: int, row_figures: Floats) -> None:
    """Compute afresh, for each of these rows within its scope, the three rows of `found`.

    They are its least value, and the sums of its terms with earlier rows and with all rows, on the
    scale of that least value.
    """
    for row in range(first, last):
        group, line = state.groups[partition, row], row if state.tabulated else 0
        start, stop = state.group_bounds[group, 0], state.group_bounds[group, 1]
        _fill_values(state, row, line, start, stop)
        lowest = repeated(np.inf)
        for j in range(start, stop, WIDTH):
            values = except_at(load(state.table, line, j), j, stop, row, row, lowest)
            lowest = smaller(values, lowest)
        scale = least(lowest)
        earlier = everything = zero = repeated(0.0)
        for j in range(start, stop, WIDTH):
            terms = term(state, load(state.table, line, j), scale)
            earlier = earlier + except_at(terms, j, row, row, row, zero)
            everything = everything + except_at(terms, j, stop, row, row, zero)
        row_figures[0, row], row_figures[1, row], row_figures[2, row] = (
            scale,
            total(earlier),
            total(everything),
        )
        if state.criterion == CENTRED:
            state.row_products[0, row] = state.row_products[1, row] = 1.0
            for k in range(len(state.columns)):
                with_itself, with_cube = centred_factors(state.columns[k, row])
                state.row_products[0, row] *= with_itself
                state.row_products[1, row] *= with_cube


@inlined
def try_pairs(state: State, k: int, a: int, b: int) -> None:
    """Find `State.changes` for a swap of rows `a` and `b` in column `k`."""
    zero = repeated(0.0)
    for side in range(2):
        row, other = (b, a) if side else (a, b)
        old, new = state.columns[k, row], state.columns[k, other]
        line = row if state.tabulated else side
        if not state.tabulated:
            _fill_values(state, row, line, 0, state.group_bounds[0, 1])
        for partition in range(len(state.groups)):
            group = state.groups[partition, row]
            start, stop, scale = (
                state.group_bounds[group, 0],
                state.group_bounds[group, 1],
                state.scales[group],
            )
            sums = zero
            for j in range(start, stop, WIDTH):
                others, value = load(state.columns, k, j), load(state.table, line, j)
                value = after_move(state, value, old, new, others)
                sums = sums + except_at(term(state, value, scale), j, stop, a, b, zero)
            change = total(sums) - state.row_sums[partition, row]
            if start <= other < stop:  # the two keep their own pair's value
                change += least(term(state, repeated(state.table[line, other]), scale))
            state.row_sum_changes[partition, side] = change
            if state.criterion == CENTRED:
                with_itself, with_cube = row_products_after(state, row, old, new)
                change += (with_itself - state.row_products[0, row]) / 2
                change -= (with_cube - state.row_products[1, row]) * (stop - start)
            state.energy_changes[partition, side] = change


@inlined
def update_pairs(state: State, k: int, a: int, b: int) -> None:
    """Bring the table and the crowding up to date with the swap that was just tried."""
    zero = repeated(0.0)
    for side in range(2):
        row, other = (b, a) if side else (a, b)
        old, new = state.columns[k, row], state.columns[k, other]
        line = row if state.tabulated else side
        for partition in range(
            len(state.groups) - 1, -1, -1
        ):  # the whole last: it writes the table
            group = state.groups[partition, row]
            start, stop, scale = (
                state.group_bounds[group, 0],
                state.group_bounds[group, 1],
                state.scales[group],
            )
            for j in range(start, stop, WIDTH):
                others, before = load(state.columns, k, j), load(state.table, line, j)
                after = after_move(state, before, old, new, others)
                change = term(state, after, scale) - term(state, before, scale)
                change = except_at(change, j, stop, a, b, zero)
                store(state.row_sums, partition, j, load(state.row_sums, partition, j) + change)
                if partition == 0:
                    store(state.table, line, j, except_at(after, j, stop, a, b, before))
            state.row_sums[partition, row] += state.row_sum_changes[partition, side]
        if state.criterion == CENTRED:
            state.row_products[0, row], state.row_products[1, row] = row_products_after(
                state, row, old, new
            )
    if state.tabulated:
        for j in range(np.uint64(state.group_bounds[0, 1])):
            state.table[j, np.uint64(a)] = state.table[np.uint64(a), j]
            state.table[j, np.uint64(b)] = state.table[np.uint64(b), j]
