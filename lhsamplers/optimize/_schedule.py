"""How many steps a search gets, and how it cools."""

from collections.abc import Iterator
from typing import NamedTuple

from ._objective import is_tabulated


class Stage(NamedTuple):
    steps: int
    acceptance: float  # the share of moves to accept
    reach: float  # how many ranks apart two rows of a swap may be
    squarings: int
    weight_of_whole: float  # where there are slices, which together weigh 1


class _Cooling(NamedTuple):
    """Pairs hold the values at the start and the end."""

    sweeps: int  # steps for each value of a small design, at effort 1
    acceptance: tuple[float, float]
    reach: tuple[float, float]  # as a share of the rows


_DISCREPANCY = _Cooling(80, (0.5, 0.06), (1 / 4, 1 / 16))
_COOLINGS = {
    "maximin": _Cooling(180, (0.3, 0.02), (1 / 6, 1 / 40)),
    "maxpro": _DISCREPANCY._replace(sweeps=150),
    "random-cd": _DISCREPANCY,
    "wrap-around": _DISCREPANCY,
    "correlation": _Cooling(100, (0.3, 0.003), (1 / 4, 1e-4)),
}
# Steps are in proportion to the rows between the first two, and to their root beyond the third.
_TINY, _SMALL, _LARGE = 50, 100, 500
_MOST_WORK = 10**11  # at effort 1, in factors
_WARM_ACCEPTANCE = 0.03, 0.005
_SHARPEST = 7  # maximin's energy ends as the sum of distance**-256


def step_cost(criterion: str, n: int, d: int) -> int:
    """Roughly, in the time that one factor takes."""
    of_pairs = 0 if criterion == "correlation" else n * (6 if is_tabulated(n, d) else 6 + d)
    return 500 + of_pairs + 20 * d * (criterion == "correlation")


def step_count(criterion: str, effort: float, n: int, free: int, d: int) -> int:
    """The budget for `free` of `n` rows. It grows slowly in large designs, as steps cost more."""
    rows = min(max(free, _TINY), _SMALL) * max(free / _LARGE, 1) ** 0.5
    usual = min(_COOLINGS[criterion].sweeps * rows * d, _MOST_WORK / step_cost(criterion, n, d))
    return max(round(effort * usual), 1)


def stages(
    criterion: str, steps: int, n: int, free: int, d: int, levels: int, warm: bool
) -> Iterator[Stage]:
    """Between stages the design is scored. A `warm` run stays near a start that is good already."""
    cooling, sweeps = _COOLINGS[criterion], steps / (free * d)
    count = min(max(steps // (5000 + 40 * n), 8 if steps > 4 * n else 3), 400, steps)
    acceptance = _WARM_ACCEPTANCE if warm else cooling.acceptance
    # A short run must carry values far, and has no time to gain from a calibrated energy's detail.
    farthest = cooling.reach[0] * (3 if sweeps < 20 else 1)
    softest = 4 if warm else 2 if sweeps < 2000 or d < 5 else 3
    for stage in range(count):
        progress = stage / max(count - 1, 1)
        quench = 1 - 0.8 * progress**20
        reach = free * _between((farthest, cooling.reach[1]), 1 if warm else progress)
        sharpness = round(softest + (_SHARPEST - softest) * progress**3)
        yield Stage(
            steps // count + (stage < steps % count),
            _between(acceptance, progress) * quench,
            max(min(reach, free / levels), 1.5),
            sharpness if criterion == "maximin" else 1,
            # Slices come first: the whole's finer detail would freeze them, and can follow.
            min(progress / 0.7, 1) ** 2,
        )


def _between(ends: tuple[float, float], progress: float) -> float:
    return ends[0] * (ends[1] / ends[0]) ** progress
