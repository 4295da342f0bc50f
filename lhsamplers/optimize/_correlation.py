"""The sum of squared correlations between columns, which a swap changes in O(d).

Swaps keep a column's mean and spread, so the columns are standardised once. The correlations are
then in proportion to the inner products of the columns, which `State.table` holds.
"""

from ._jit import inlined
from ._state import State


@inlined
def _product_change(
    state: State, partition: int, k: int, column: int, row: int, other: int
) -> float:
    """Return what a swap in column `k` adds to its product with `column`, in the group of `row`."""
    weight = state.columns[column, row]
    if state.groups[partition, row] == state.groups[partition, other]:
        weight -= state.columns[column, other]
    return (state.columns[k, other] - state.columns[k, row]) * weight if column != k else 0.0


@inlined
def try_correlation(state: State, k: int, a: int, b: int) -> None:
    """Set `State.energy_changes` for a swap of rows `a` and `b` in column `k`."""
    d = len(state.columns)
    for partition in range(len(state.groups)):
        state.energy_changes[partition, 1] = 0.0
        group_count = 1 + (state.groups[partition, a] != state.groups[partition, b])
        for side in range(group_count):
            row, other = (b, a) if side else (a, b)
            line, change = state.groups[partition, row] * d + k, 0.0
            for column in range(d):
                # (p + shift)**2 - p**2, for the inner product p
                shift = _product_change(state, partition, k, column, row, other)
                change += shift * (2 * state.table[line, column] + shift)
            state.energy_changes[partition, side] = change


@inlined
def update_correlation(state: State, k: int, a: int, b: int) -> None:
    """Bring the inner products up to date with that swap, before the values change places."""
    d = len(state.columns)
    for partition in range(len(state.groups)):
        group_count = 1 + (state.groups[partition, a] != state.groups[partition, b])
        for side in range(group_count):
            row, other = (b, a) if side else (a, b)
            first_line = state.groups[partition, row] * d
            for column in range(d):
                shift = _product_change(state, partition, k, column, row, other)
                state.table[first_line + k, column] += shift
                state.table[first_line + column, k] = state.table[first_line + k, column]
