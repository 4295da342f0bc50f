"""The sum of squared correlations between columns, which a swap changes in O(d).

Columns are standardised once, since swaps keep their means and spreads.
"""

from ._jit import inlined
from ._state import State


@inlined
def _shift(state: State, partition: int, k: int, column: int, row: int, other: int) -> float:
    """What the swap adds to a sum of products in the scope of `row`."""
    weight = state.columns[column, row]
    if state.groups[partition, row] == state.groups[partition, other]:
        weight -= state.columns[column, other]
    return (state.columns[k, other] - state.columns[k, row]) * weight if column != k else 0.0


@inlined
def try_correlation(state: State, k: int, a: int, b: int) -> None:
    """Find `State.changes` for a swap of rows `a` and `b` in column `k`."""
    d = len(state.columns)
    for partition in range(len(state.groups)):
        state.energy_changes[partition, 1] = 0.0
        for side in range(1 + (state.groups[partition, a] != state.groups[partition, b])):
            row, other = (b, a) if side else (a, b)
            line, change = state.groups[partition, row] * d + k, 0.0
            for column in range(d):
                shift = _shift(state, partition, k, column, row, other)
                change += shift * (2 * state.table[line, column] + shift)
            state.energy_changes[partition, side] = change


@inlined
def update_correlation(state: State, k: int, a: int, b: int) -> None:
    d = len(state.columns)
    for partition in range(len(state.groups)):
        for side in range(1 + (state.groups[partition, a] != state.groups[partition, b])):
            row, other = (b, a) if side else (a, b)
            first = state.groups[partition, row] * d
            for column in range(d):
                state.table[first + k, column] += _shift(state, partition, k, column, row, other)
                state.table[first + column, k] = state.table[first + k, column]
