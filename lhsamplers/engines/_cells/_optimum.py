"""The cells of all inputs that minimise the criterion together.

In each round every input takes its best cells at the present prices, which then change. For very
heavy tails the criterion has several minima; this is the one that is reached from equal cells.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, read_only
from ._criterion import Criterion, Group
from ._edge_search import first_guesses, minimize_cost
from ._layout import Layout, Sums, equal_layout

#: The criterion knows only models that grow with their inputs. For very heavy tails it would accept
#: weights so wild that they ruin any other, so the variance of their sum is held below this.
_MAX_WEIGHT_VARIANCE = 0.1

_MAX_ROUNDS = 300
_SETTLED = 1e-8
_ROUNDING = 1e-11
_MEMORY = 2


class Optimum(NamedTuple):
    """Each group's cell probabilities, and whether the search for them came to rest."""

    probabilities: tuple[Floats, ...]
    converged: bool


@lru_cache(maxsize=32)
def optimal_cells(groups: tuple[Group, ...], n: int) -> Optimum:
    """Minimise the criterion. Every round lowers it, so equal cells are never better."""
    equal = [equal_layout(group.profile, n) for group in groups]
    current, converged = _descend(_first_round(Criterion(groups, equal)))
    penalty = current.value / 2
    while current.weight_variance > _MAX_WEIGHT_VARIANCE:
        starts = (Criterion(groups, layouts, penalty) for layouts in (current.layouts, equal))
        current, converged = _descend(min(starts, key=lambda start: start.value))
        penalty *= 4
    probabilities = (
        layout.cells.probability if group.free else np.full(n, 1 / n)
        for group, layout in zip(groups, current.layouts, strict=True)
    )
    return Optimum(tuple(map(read_only, probabilities)), converged)


def _first_round(equal: Criterion) -> Criterion:
    """Leap to cells of about the right sizes, which Newton's method would only creep towards."""
    guesses = [
        min(layout, *first_guesses(group.profile, equal.n, Sums(*row)), key=Sums(*row).cost_of)
        if group.free
        else layout
        for group, layout, row in zip(equal.groups, equal.layouts, equal.prices, strict=True)
    ]
    return _move_towards(equal, guesses)


def _descend(current: Criterion) -> tuple[Criterion, bool]:
    prices = current.prices
    assumed_prices: list[Floats] = []
    resulting_prices: list[Floats] = []
    for _ in range(_MAX_ROUNDS):
        layouts, converged = _best_layouts(current, prices)
        moved = current.at(layouts)
        if moved.value > current.value * (1 + _ROUNDING):
            # The forecast overshot, or the inputs' moves got in each other's way.
            prices, assumed_prices, resulting_prices = current.prices, [], []
            layouts, converged = _best_layouts(current, prices)
            moved = _move_towards(current, layouts)
        change = max(map(_largest_change, current.layouts, moved.layouts))
        current = moved
        if not converged or change < _SETTLED or np.array_equal(prices, current.prices):
            return current, converged
        assumed_prices, resulting_prices = (
            [*assumed_prices[-_MEMORY:], prices],
            [*resulting_prices[-_MEMORY:], current.prices],
        )
        prices = _forecast(assumed_prices, resulting_prices)
    return current, False


def _best_layouts(current: Criterion, prices: Floats) -> tuple[Sequence[Layout], bool]:
    """Each input's best cells at these prices, and whether all were reached."""
    searches = [
        minimize_cost(layout, Sums(*row)) if group.free else (layout, True)
        for group, layout, row in zip(current.groups, current.layouts, prices, strict=True)
    ]
    return [layout for layout, _ in searches], all(reached for _, reached in searches)


def _forecast(assumed_prices: list[Floats], resulting_prices: list[Floats]) -> Floats:
    """The prices that will lead to themselves, by Anderson's extrapolation of past rounds."""
    latest = resulting_prices[-1]
    positive = latest > 0
    scaled_assumed, scaled_resulting = (
        np.array([assumed_prices, resulting_prices])[:, :, positive] / latest[positive]
    )
    residuals = scaled_resulting - scaled_assumed
    coefficients = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-8)[0]
    forecast = latest.copy()
    forecast[positive] *= (1 - coefficients @ np.diff(scaled_resulting, axis=0)).clip(1 / 2, 2)
    return forecast


def _largest_change(before: Layout, after: Layout) -> float:
    return float(abs(after.cells.probability / before.cells.probability - 1).max())


def _move_towards(current: Criterion, targets: Sequence[Layout]) -> Criterion:
    """Move all inputs at once, and less far where their moves get in each other's way."""
    for _ in range(20):
        moved = current.at(targets)
        if moved.value <= current.value * (1 + _ROUNDING):
            return moved
        targets = [
            Layout(start.profile, (start.edges + target.edges) / 2)
            for start, target in zip(current.layouts, targets, strict=True)
        ]
    return current
