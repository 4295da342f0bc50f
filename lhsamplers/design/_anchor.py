"""The anchor: one more point to run, for a design whose weights sum to one only on average.

With c the output there, the estimate is ``c + weights @ (y - c)``, so that an output far from zero
does not pass the noise of the weights on. This module chooses the point, falls back on spare ones,
and keeps the outputs there through slicing and joining.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers, ReadOnlyArrays, Values
from ._outputs import is_finite_row

_GOLDEN_RATIO = (5**0.5 - 1) / 2
# An anchor's output is an outlier if it lies this many ranges away from the other outputs
# (test_the_medians_stand_in_where_the_mode_fails_or_is_extreme).
_OUTLIER_RANGES = 10


class AnchorChoice(NamedTuple):
    """Where an engine puts the anchor: at each input's mode, or at `z` where that is NaN."""

    z: Floats
    modes: Floats

    def candidates(self) -> Floats:
        """Return `z`, and an asymmetric point near it for a model that is singular at a median."""
        off_centre = 0.52 + 0.08 * (np.arange(1, len(self.z) + 1) * _GOLDEN_RATIO % 1)
        return np.array([self.z, np.where(self.z == 0.5, off_centre, self.z)])

    def anchor(self, candidates: Values) -> "Anchor":
        """Return the anchor, from the `candidates` in the inputs' units. The others are spares."""
        has_mode = ~np.isnan(self.modes)
        point = candidates[0].copy()
        point[has_mode] = self.modes[has_mode]
        return Anchor(point, candidates[0 if has_mode.any() else 1 :].copy())


@dataclass(frozen=True, eq=False)
class Anchor(ReadOnlyArrays):
    """The anchor in the inputs' units, and the spare points to try if the run there fails.

    A mode often lies at the end of its input's range, where a model may be undefined or extreme.
    """

    point: Values
    spares: Values


@dataclass(frozen=True, eq=False)
class SliceAnchors(ReadOnlyArrays):
    """The anchors of slices that have separate models: a point, output and run count for each."""

    x: Values
    y: Floats
    spent: Integers


@dataclass(frozen=True, eq=False)
class AnchorRuns(ReadOnlyArrays):
    """The output at a design's anchor, if it is known, and the number of runs spent on it."""

    y: Floats | None = None
    spent: int = 0
    by_slice: SliceAnchors | None = None

    def is_outlier(self, others: Floats) -> bool:
        """Return whether the output is so far from the `others` that it would add noise."""
        if self.y is None:
            return False
        low, high = np.fmin.reduce(others), np.fmax.reduce(others)
        with np.errstate(all="ignore"):
            distance = np.maximum(low - self.y, self.y - high)
            return bool(((distance > _OUTLIER_RANGES * (high - low)) & (high > low)).any())

    def has_output(self, shape: tuple[int, ...]) -> bool:
        return self.y is not None and self.y.shape == shape and bool(np.isfinite(self.y).all())

    def map_outputs(self, function: Callable[[Floats], Floats]) -> "AnchorRuns":
        by_slice = self.by_slice and replace(self.by_slice, y=function(self.by_slice.y))
        return AnchorRuns(None if self.y is None else function(self.y), self.spent, by_slice)

    def of_slice(self, index: int, anchor: Anchor | None) -> tuple[Anchor | None, "AnchorRuns"]:
        """Return the anchor of one slice, and the runs there. `anchor` is the whole design's."""
        if (by_slice := self.by_slice) is None or anchor is None:
            return anchor, AnchorRuns(self.y, int(self.y is not None))
        y = np.array(by_slice.y[index]) if np.isfinite(by_slice.y[index]).all() else None
        return replace(anchor, point=by_slice.x[index]), AnchorRuns(y, int(by_slice.spent[index]))


#: For a part of a design: its anchor, the runs there, and its number if it is a single slice.
AnchoredPart = tuple[Anchor, AnchorRuns, int | None]


def join_anchors(
    anchor: Anchor, parts: Sequence[AnchoredPart], shape: tuple[int, ...], slice_count: int
) -> tuple[Anchor, AnchorRuns]:
    """Return a whole design's anchor and runs there, from the first part that has an output.

    `shape` is that of one run's outputs.
    """
    by_slice = _slice_anchors(anchor, parts, shape, slice_count) if slice_count else None
    spent = sum(runs.spent for _, runs, _ in parts)
    for part_anchor, runs, _ in parts:
        if runs.has_output(shape):
            return replace(anchor, point=part_anchor.point), AnchorRuns(runs.y, spent, by_slice)
    return anchor, AnchorRuns(None, spent, by_slice)


def _slice_anchors(
    anchor: Anchor, parts: Sequence[AnchoredPart], shape: tuple[int, ...], slice_count: int
) -> SliceAnchors | None:
    """Collect the anchors that single slices among `parts` ran, or return ``None`` if none did."""
    x, y = np.tile(anchor.point, (slice_count, 1)), np.full((slice_count, *shape), np.nan)
    spent = np.zeros(slice_count, dtype=np.int64)
    for part_anchor, runs, index in parts:
        if (earlier := runs.by_slice) is not None and earlier.y.shape == y.shape:  # joined before
            has_output = is_finite_row(earlier.y)
            x[has_output], y[has_output] = earlier.x[has_output], earlier.y[has_output]
            spent += earlier.spent
        elif index is not None:  # the part is one slice
            spent[index] += runs.spent
            if runs.has_output(shape):
                x[index], y[index] = part_anchor.point, runs.y
        elif runs.has_output(shape):  # one model ran it for all slices
            lacking = ~is_finite_row(y)
            x[lacking], y[lacking] = part_anchor.point, runs.y
    return SliceAnchors(x, y, spent) if spent.any() else None
