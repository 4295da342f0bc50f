"""The best edges for one input, while the cells of all others stay as they are.

The criterion is then a sum over the cells, each of which depends on its two edges alone. Its
Hessian is tridiagonal, so a step of Newton's method takes linear time. For one input alone, the
edges solve the paper's equations (7) and (9).
"""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import brentq

from ..._arrays import Floats
from ._layout import Layout, Sums
from ._logits import mass_between, mass_per_logit
from ._profile import Profile
from ._quantile_table import REACH

_MAX_STEPS = 300
_NEGLIGIBLE_GAIN = 1e-12
_SHORT_STEP = 1 / 8
_SHORTEST_STEP = 1e-6
_BISECTIONS = 8


def first_guesses(profile: Profile, n: int, prices: Sums) -> list[Layout]:
    """Cells with about the density that is best for large n; then with edges on its gaps."""
    t = np.append(np.linspace(profile.grid[:-1], profile.grid[1:], 16, endpoint=False).T, REACH)
    x, mass = profile.table.values(t), mass_between(t[:-1], t[1:])
    # A cell of probability p costs about `linear * p**2 + curved * p**(power + 2)`.
    linear = prices.uneven * n + prices.from_anchor * profile.distance(x[1:] - profile.anchor)
    curved = prices.within * profile.distance(np.diff(x) / mass) / (2 + profile.power)

    def counts(log_price: float) -> Floats:
        price = np.exp(log_price)
        return mass * np.sqrt(linear / price + (curved / price) ** (2 / (profile.power + 2)))

    log_price = brentq(lambda value: np.log(counts(value).sum() / n), -300, 100, xtol=1e-3)
    cumulative_cells = np.append(0, counts(log_price).cumsum())
    cumulative_cells *= n / cumulative_cells[-1]
    numbers = np.arange(1, n)
    guesses = [Layout(profile, np.interp(numbers, cumulative_cells, t))]
    gaps = profile.table.gaps()
    if gaps.size:
        places = np.append([0, n], np.interp(gaps, t, cumulative_cells))
        nearest, widest = np.unique(places.round(), return_index=True)
        shifted = np.interp(numbers, nearest, places[widest])
        guesses.append(Layout(profile, np.interp(shifted, cumulative_cells, t)))
    return guesses


def minimize_cost(layout: Layout, prices: Sums) -> tuple[Layout, bool]:
    """Descend to a minimum of the cost; also tell whether it was reached."""
    for _ in range(_MAX_STEPS):
        before = prices.cost_of(layout)
        step, expected_gain = _newton_step(layout, prices)
        if expected_gain <= _NEGLIGIBLE_GAIN * before:
            # The cost is too flat to confirm so small a step, but it still sharpens the edges.
            return _line_search(layout, step, prices, before * (1 + _NEGLIGIBLE_GAIN), 1)[0], True
        layout, length = _line_search(layout, step, prices, before, _SHORTEST_STEP)
        if length < _SHORT_STEP:
            layout = _bisect_edges(layout, prices)
        if before - prices.cost_of(layout) <= _NEGLIGIBLE_GAIN * before:
            return layout, True
    return layout, False


def _newton_step(layout: Layout, prices: Sums) -> tuple[Floats, float]:
    """The change of the logits, damped where the cost is not convex, and what it should gain."""
    diagonal, off_diagonal = layout.hessian(prices)
    scale = 1 / np.sqrt(np.maximum(abs(diagonal), 1e-9 * prices.cost_of(layout)))
    gradient = layout.gradient(prices) * scale
    diagonal, off_diagonal = diagonal * scale**2, off_diagonal * scale[:-1] * scale[1:]
    if not off_diagonal.size:  # LAPACK's wrapper wants an entry even so
        off_diagonal = np.zeros(1)
    for damping in (0, *np.geomspace(1e-9, 1e9, 31)):
        *_, step, failed = lapack.dptsv(diagonal + damping, off_diagonal, -gradient)
        if not failed:
            break
    return step * scale / mass_per_logit(layout.edges), -float((gradient * step).sum()) / 2


def _line_search(
    layout: Layout, step: Floats, prices: Sums, limit: float, shortest: float
) -> tuple[Layout, float]:
    """Go as far along `step` as keeps the edges in order and the cost below `limit`."""
    length = 1.0
    widths = _widths(layout.edges)
    while length >= shortest:
        edges = layout.edges + length * step
        if (_widths(edges) > widths / 16).all():
            moved = Layout(layout.profile, edges)
            if prices.cost_of(moved) < limit:
                return moved, length
        length /= 2
    return layout, 0.0


def _widths(edges: Floats) -> Floats:
    return np.diff(edges, prepend=-REACH, append=REACH)


def _bisect_edges(layout: Layout, prices: Sums) -> Layout:
    """Bisect for the best place of every other edge, then of the rest.

    Across a gap in the distribution's support the cost has a corner, which Newton's method cannot
    find.
    """
    gaps = layout.profile.table.gaps()[::-1]
    for first in range(min(2, len(layout.edges))):
        moving, edges, widths = slice(first, None, 2), layout.edges.copy(), _widths(layout.edges)
        direction = np.where(layout.gradient(prices)[moving] > 0, -1, 1)
        near = edges[moving].copy()
        far = near + 0.9 * np.where(direction < 0, -widths[:-1][moving], widths[1:][moving])
        for _ in range(_BISECTIONS):
            edges[moving] = middle = (near + far) / 2
            downhill = Layout(layout.profile, edges).gradient(prices)[moving] * direction < 0
            near, far = np.where(downhill, middle, near), np.where(downhill, far, middle)
        bracket = np.searchsorted(np.maximum(near, far), gaps).clip(max=len(near) - 1)
        inside = (gaps - near[bracket]) * (gaps - far[bracket]) < 0
        near[bracket[inside]] = gaps[inside]  # the widest comes last, and so stays
        edges[moving] = near
        layout = min(layout, Layout(layout.profile, edges), key=prices.cost_of)
    return layout
