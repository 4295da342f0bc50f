"""Which runs are held out together, and what no split of the runs can test."""

from collections.abc import Sequence

import numpy as np

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Integers
from ._domain import Domain


def groupings(domain: Domain, points: Floats, repeats: Integers | None) -> list[Integers]:
    """Return ways to label the runs, such that runs with one label must be held out together.

    The first joins any `repeats` of a point. The others join the runs on one level of an input that
    has values between its levels, as on a grid: only a whole level held out tests those values.
    """
    repeats = np.arange(len(points)) if repeats is None else repeats
    levels = [np.unique(x, return_inverse=True)[1] for x in points.T[domain.is_continuous]]
    # An input counts as run on levels if it has fewer than half as many values as there are points.
    return [repeats, *(labels for labels in levels if 0 < labels.max() < repeats.max() / 2)]


def coarse_levels(groupings: Sequence[Integers]) -> list[Flags]:
    """Return a mask of the runs on each level of the inputs with few levels, outermost first."""
    levels = [
        (min(level, labels.max() - level), labels == level)
        for labels in groupings[1:]
        if labels.max() < tuned.MAX_LEVEL_FOLDS / 2
        for level in range(labels.max() + 1)
    ]
    levels.sort(key=lambda level: level[0])
    return [is_on_level for _, is_on_level in levels[: tuned.MAX_LEVEL_FOLDS]]


def folds_of(labels: Integers, count: int) -> Integers:
    """Return one of `count` folds for each run, at random, but the same for runs with one label."""
    distinct, places = np.unique(labels, return_inverse=True)
    return np.random.default_rng(0).permutation(len(distinct))[places] % count


class Sweeps:
    """Pairs of inputs that never leave their base values together, as in a one-at-a-time sweep.

    The runs say nothing of such a pair's interaction.
    """

    def __init__(self, domain: Domain, points: Floats) -> None:
        self._base = np.array([_most_frequent(column) for column in points.T])
        moved = ((points != self._base) & domain.is_continuous).astype(np.float64)
        together = moved.T @ moved
        self._untested = (together == 0) & np.outer(moved.any(axis=0), moved.any(axis=0))

    def __bool__(self) -> bool:
        return bool(self._untested.any())

    def is_untested(self, points: Floats) -> Flags:
        """Tell whether each point moves both inputs of such a pair."""
        moved = points != self._base
        return (moved & (moved @ self._untested)).any(axis=1)


def _most_frequent(values: Floats) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])
