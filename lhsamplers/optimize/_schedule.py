"""How many steps the annealer gets, and how it cools.

The constants were tuned on the best known designs and the peers of
``examples/benchmarks/optimization.py``. They affect the quality and the time, never the structure.
"""

from collections.abc import Iterator
from typing import NamedTuple

from ._objective import is_tabulated


class Stage(NamedTuple):
    steps: int
    acceptance: float  # the share of moves to accept
    reach: float  # how many ranks apart the two rows of a swap may be
    squarings: int  # as in `State`
    weight_of_whole: float  # against any slices, which together weigh 1


class _Cooling(NamedTuple):
    sweeps: int  # steps for each value of a small design, at effort 1
    acceptance: tuple[float, float]  # at the start and at the end
    reach: tuple[float, float]  # likewise, as a share of the rows


_DISCREPANCY = _Cooling(80, (0.5, 0.06), (1 / 4, 1 / 16))
_COOLINGS = {
    "maximin": _Cooling(180, (0.3, 0.02), (1 / 6, 1 / 40)),
    "maxpro": _DISCREPANCY._replace(sweeps=150),
    "random-cd": _DISCREPANCY,
    "wrap-around": _DISCREPANCY,
    "correlation": _Cooling(100, (0.3, 0.003), (1 / 4, 1e-4)),
}
_MAX_WORK = 10**11  # at effort 1, in the units of `step_cost`
_WARM_ACCEPTANCE = 0.03, 0.005
_FINAL_SQUARINGS = 7  # Maximin's energy ends as the sum of distance**-256.


def step_cost(criterion: str, n: int, d: int) -> int:
    """Return roughly how long a step takes, in the time for one factor of one pair."""
    if criterion == "correlation":
        return 500 + 20 * d
    return 500 + n * (6 if is_tabulated(n, d) else 6 + d)


def step_count(criterion: str, effort: float, n: int, free: int, d: int) -> int:
    """Return the budget of steps for a design in which `free` of the `n` rows may move."""
    # It grows with the rows from 50 to 100, and with their root beyond 500, where steps are slow.
    rows = min(max(free, 50), 100) * max(free / 500, 1) ** 0.5
    usual_steps = _COOLINGS[criterion].sweeps * rows * d
    return max(round(effort * min(usual_steps, _MAX_WORK / step_cost(criterion, n, d))), 1)


def stages(
    criterion: str, steps: int, n: int, free: int, d: int, levels: int, warm: bool
) -> Iterator[Stage]:
    """Divide the steps into stages, between which the design is scored.

    A `warm` start is good already, so its run accepts few moves, and only short ones. Each row
    stays within one of the `levels` of a column, which limits the reach too.
    """
    cooling, sweeps = _COOLINGS[criterion], steps / (free * d)
    least_count = 8 if steps > 4 * n else 3
    count = min(max(steps // (5000 + 40 * n), least_count), 400, steps)
    acceptance = _WARM_ACCEPTANCE if warm else cooling.acceptance
    # A short run needs long swaps, since it has few with which to move a value.
    first_reach = cooling.reach[0] * (3 if sweeps < 20 else 1)
    # Maximin starts with a low power, so that all close pairs count and not only the closest.
    cold_squarings = 2 if sweeps < 2000 or d < 5 else 3
    first_squarings = 4 if warm else cold_squarings
    for stage in range(count):
        progress = stage / max(count - 1, 1)
        quench = 1 - 0.8 * progress**20  # The very last stages are nearly greedy.
        reach = free * _geometric_step((first_reach, cooling.reach[1]), 1 if warm else progress)
        squarings = round(first_squarings + (_FINAL_SQUARINGS - first_squarings) * progress**3)
        yield Stage(
            steps=steps // count + (stage < steps % count),
            acceptance=_geometric_step(acceptance, progress) * quench,
            reach=max(min(reach, free / levels), 1.5),
            squarings=squarings if criterion == "maximin" else 1,
            # The slices are arranged first, as the whole's closer pairs would block their moves.
            weight_of_whole=min(progress / 0.7, 1) ** 2,
        )


def _geometric_step(ends: tuple[float, float], progress: float) -> float:
    """Interpolate geometrically between the two `ends`, as `progress` goes from 0 to 1."""
    return ends[0] * (ends[1] / ends[0]) ** progress
