"""Finding the cells of all inputs that minimise the criterion together.

In each round, Newton's method gives every input its best cells at the present `Criterion.factors`,
which then change. This takes the place of Mease and Bingham's fixed-point iteration for one input
(section 3.1), and of their search over the outer cells for several (section 4). For very heavy
tails the criterion has several minima, and this finds the one that is reached from equal cells.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import brentq

from ..._arrays import Floats, read_only
from ._criterion import Criterion, Group, Layout, Profile, Sums, mass_between, mass_per_logit
from ._quantile_table import REACH

# The criterion assumes models that grow with their inputs. For very heavy tails it would accept
# weights so variable that they ruin any other model, so the variance of their sum is limited.
_MAX_WEIGHT_VARIANCE = 0.1
_MAX_ROUNDS = 300
_PROBABILITY_TOLERANCE = 1e-8  # the rounds end when no cell changes by this share
_ROUNDING = 1e-11  # a relative rise of the criterion that counts as none
_ANDERSON_DEPTH = 2
_MAX_STEPS = 300
_NEGLIGIBLE_GAIN = 1e-12
_SHORT_STEP, _SHORTEST_STEP = 1 / 8, 1e-6  # as shares of Newton's step
_BISECTIONS = 8


@lru_cache(maxsize=32)
def optimal_cells(groups: tuple[Group, ...], n: int) -> tuple[tuple[Floats, ...], bool]:
    """Return each group's best cell probabilities, and whether the search converged.

    Every round lowers the criterion, so equal cells are never better.
    """
    equal = [Layout.from_probabilities(group.profile, np.full(n, 1 / n)) for group in groups]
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
    return tuple(map(read_only, probabilities)), converged


def _first_round(equal: Criterion) -> Criterion:
    """Jump to cells of about the right sizes, which Newton's method would reach only slowly."""
    layouts = list(equal.layouts)
    for k, group in enumerate(equal.groups):
        if group.free:
            factors = Sums(*equal.factors[k])
            guesses = _first_guesses(group.profile, equal.n, factors)
            layouts[k] = min(layouts[k], *guesses, key=factors.cost_of)
    return _move_towards(equal, layouts)


def _descend(current: Criterion) -> tuple[Criterion, bool]:
    """Run rounds until the cells stop changing. Return the criterion, and whether it converged."""
    factors = current.factors
    history: list[tuple[Floats, Floats]] = []  # the factors that rounds assumed, and then led to
    for _ in range(_MAX_ROUNDS):
        layouts, converged = _best_layouts(current, factors)
        trial = current.at(layouts)
        if trial.value > current.value * (1 + _ROUNDING):
            # The extrapolation overshot, or the inputs' moves do harm together. Start afresh.
            factors, history = current.factors, []
            layouts, converged = _best_layouts(current, factors)
            trial = _move_towards(current, layouts)
        change = max(
            abs(after.cells.probability / before.cells.probability - 1).max()
            for before, after in zip(current.layouts, trial.layouts, strict=True)
        )
        current = trial
        is_fixed_point = np.array_equal(factors, current.factors)
        if not converged or change < _PROBABILITY_TOLERANCE or is_fixed_point:
            return current, converged
        history = [*history[-_ANDERSON_DEPTH:], (factors, current.factors)]
        factors = _extrapolate_factors(history)
    return current, False


def _best_layouts(current: Criterion, factors: Floats) -> tuple[Sequence[Layout], bool]:
    """Return each group's best cells at these `factors`, and whether all searches converged."""
    searches = [
        _minimize_cost(layout, Sums(*row)) if group.free else (layout, True)
        for group, layout, row in zip(current.groups, current.layouts, factors, strict=True)
    ]
    return [layout for layout, _ in searches], all(converged for _, converged in searches)


def _extrapolate_factors(history: list[tuple[Floats, Floats]]) -> Floats:
    """Estimate the factors that would lead to themselves, by Anderson's acceleration."""
    latest = history[-1][1]
    positive = latest > 0
    assumed, resulting = np.array(history).swapaxes(0, 1)[:, :, positive] / latest[positive]
    residuals = resulting - assumed
    coefficients = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-8)[0]
    factors = latest.copy()
    factors[positive] *= (1 - coefficients @ np.diff(resulting, axis=0)).clip(1 / 2, 2)
    return factors


def _move_towards(current: Criterion, targets: Sequence[Layout]) -> Criterion:
    """Move all inputs to `targets` at once, halving the move until the criterion does not rise."""
    for _ in range(20):
        trial = current.at(targets)
        if trial.value <= current.value * (1 + _ROUNDING):
            return trial
        targets = [
            Layout(start.profile, (start.edges + target.edges) / 2)
            for start, target in zip(current.layouts, targets, strict=True)
        ]
    return current


def _first_guesses(profile: Profile, n: int, factors: Sums) -> list[Layout]:
    """Return cells with about the density that is best for large `n`.

    If the distribution's support has gaps, a second guess has edges shifted onto them.
    """
    t = np.append(np.linspace(profile.grid[:-1], profile.grid[1:], 16, endpoint=False).T, REACH)
    x, mass = profile.table.values(t), mass_between(t[:-1], t[1:])
    # A cell of probability p costs about `linear * p**2 + curved * p**(power + 2)`.
    linear = factors.unevenness * n + factors.from_anchor * profile.distance(x[1:] - profile.anchor)
    curved = factors.within * profile.distance(np.diff(x) / mass) / (2 + profile.power)

    def cell_counts(log_multiplier: float) -> Floats:
        """Return the cells in each step of `t`, at this Lagrange multiplier for their number."""
        multiplier, exponent = np.exp(log_multiplier), 2 / (profile.power + 2)
        return mass * np.sqrt(linear / multiplier + (curved / multiplier) ** exponent)

    solution = brentq(lambda value: np.log(cell_counts(value).sum() / n), -300, 100, xtol=1e-3)
    cells_below = np.append(0, cell_counts(solution).cumsum())
    cells_below *= n / cells_below[-1]
    edge_numbers = np.arange(1, n)
    guesses = [Layout(profile, np.interp(edge_numbers, cells_below, t))]
    gaps = profile.table.gaps()
    if gaps.size:
        # Each gap takes the nearest edge, the widest gap first. The edges between follow linearly.
        positions = np.append([0, n], np.interp(gaps, t, cells_below))
        nearest_edges, widest = np.unique(positions.round(), return_index=True)
        shifted = np.interp(edge_numbers, nearest_edges, positions[widest])
        guesses.append(Layout(profile, np.interp(shifted, cells_below, t)))
    return guesses


def _minimize_cost(layout: Layout, factors: Sums) -> tuple[Layout, bool]:
    """Return one input's cells of least cost, and whether Newton's method converged."""
    for _ in range(_MAX_STEPS):
        before = factors.cost_of(layout)
        step, expected_gain = _newton_step(layout, factors)
        if expected_gain <= _NEGLIGIBLE_GAIN * before:
            # The cost is too flat to confirm so small a step, but it still sharpens the edges.
            return _line_search(layout, step, factors, before * (1 + _NEGLIGIBLE_GAIN), 1)[0], True
        layout, length = _line_search(layout, step, factors, before, _SHORTEST_STEP)
        if length < _SHORT_STEP:
            layout = _bisect_edges(layout, factors)
        if before - factors.cost_of(layout) <= _NEGLIGIBLE_GAIN * before:
            return layout, True
    return layout, False


def _newton_step(layout: Layout, factors: Sums) -> tuple[Floats, float]:
    """Return the step in the logits, damped where the cost is not convex, and its expected gain."""
    diagonal, off_diagonal = layout.hessian(factors)
    # Scaling to a unit diagonal lets one damping suit all edges.
    scale = 1 / np.sqrt(np.maximum(abs(diagonal), 1e-9 * factors.cost_of(layout)))
    gradient = layout.gradient(factors) * scale
    diagonal, off_diagonal = diagonal * scale**2, off_diagonal * scale[:-1] * scale[1:]
    if not off_diagonal.size:  # LAPACK's wrapper needs an entry even for a single edge
        off_diagonal = np.zeros(1)
    for damping in (0, *np.geomspace(1e-9, 1e9, 31)):
        *_, step, failed = lapack.dptsv(diagonal + damping, off_diagonal, -gradient)
        if not failed:  # the damped Hessian is positive definite
            break
    return step * scale / mass_per_logit(layout.edges), -float((gradient * step).sum()) / 2


def _line_search(
    layout: Layout, step: Floats, factors: Sums, limit: float, shortest: float
) -> tuple[Layout, float]:
    """Halve `step` until the edges stay in order and the cost is below `limit`.

    Return the new cells and the share of the step that was taken, which is 0 if none would do.
    """
    length = 1.0
    widths = _widths(layout.edges)
    while length >= shortest:
        edges = layout.edges + length * step
        if (_widths(edges) > widths / 16).all():
            trial = Layout(layout.profile, edges)
            if factors.cost_of(trial) < limit:
                return trial, length
        length /= 2
    return layout, 0.0


def _widths(edges: Floats) -> Floats:
    return np.diff(edges, prepend=-REACH, append=REACH)


def _bisect_edges(layout: Layout, factors: Sums) -> Layout:
    """Bisect for the best position of the even edges, and then of the odd ones.

    Across a gap in the distribution's support the cost has a corner, which Newton's method cannot
    find. Edges that are not neighbours share no cell, so they can all move at once.
    """
    gaps = layout.profile.table.gaps()[::-1]
    for first in range(min(2, len(layout.edges))):
        moving, edges, widths = slice(first, None, 2), layout.edges.copy(), _widths(layout.edges)
        direction = np.where(layout.gradient(factors)[moving] > 0, -1, 1)
        near = edges[moving].copy()
        far = near + 0.9 * np.where(direction < 0, -widths[:-1][moving], widths[1:][moving])
        for _ in range(_BISECTIONS):
            edges[moving] = middle = (near + far) / 2
            downhill = Layout(layout.profile, edges).gradient(factors)[moving] * direction < 0
            near, far = np.where(downhill, middle, near), np.where(downhill, far, middle)
        # An edge whose last bracket holds a gap goes onto it, or onto the widest, which is last.
        bracket = np.searchsorted(np.maximum(near, far), gaps).clip(max=len(near) - 1)
        inside = (gaps - near[bracket]) * (gaps - far[bracket]) < 0
        near[bracket[inside]] = gaps[inside]
        edges[moving] = near
        layout = min(layout, Layout(layout.profile, edges), key=factors.cost_of)
    return layout
