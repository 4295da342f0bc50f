"""Partitions of the unit cube into strata: a grid of equal bins, or the user's boxes.

Both number their strata from 0, and have the same methods, which `Grid` describes.
"""

import math
from typing import Any

import numpy as np

from ..._arrays import Floats, Integers, read_only
from ..._checks import brief, check_count, check_floats
from ..._unit_cube import place_in_cells

_TOLERANCE = 1e-9


class Grid:
    """Equal bins in each dimension; the last dimension counts fastest."""

    def __init__(self, bins: tuple[int, ...]) -> None:
        self.bins = bins
        self.size = math.prod(bins)
        self._strides = [math.prod(bins[j + 1 :]) for j in range(len(bins))]

    def probabilities(self) -> Floats:
        return np.full(self.size, 1 / self.size)

    def path(self) -> Integers:
        """Return the strata so that each is next to the last, by reversing every other line."""
        steps = np.arange(self.size)
        path = np.zeros_like(steps)
        for bins, stride in zip(self.bins, self._strides, strict=True):
            line, place = np.divmod(steps // stride, bins)
            path += np.where(line % 2, bins - 1 - place, place) * stride
        return path

    def points(self, strata: Integers, offsets: Floats) -> Floats:
        """Return a point strictly inside each of `strata`, at `offsets` from its upper corner."""
        for column, bins, stride in zip(offsets.T, self.bins, self._strides, strict=True):
            place_in_cells(strata // stride % bins + 1, column, bins)
        return offsets


class Boxes:
    """Boxes given by their corners, as an array of shape (boxes, 2, d)."""

    def __init__(self, corners: Floats) -> None:
        self.lower, self.upper = corners[:, 0], corners[:, 1]
        self.size = len(corners)

    def probabilities(self) -> Floats:
        volumes = (self.upper - self.lower).prod(axis=1)
        return volumes / volumes.sum()

    def path(self) -> Integers:
        return np.arange(self.size)

    def points(self, strata: Integers, offsets: Floats) -> Floats:
        lower, upper = self.lower[strata], self.upper[strata]
        points = upper - offsets * (upper - lower)
        return np.clip(points, np.nextafter(lower, 1), np.nextafter(upper, 0))


def check_bins(bins: Any, d: int) -> tuple[int, ...]:
    """Return the number of bins in each of `d` dimensions."""
    if np.ndim(bins) == 0:
        return (check_count(bins, "bins", 1),) * d
    if len(bins) != d:
        raise ValueError(
            f"`bins` must be one count, or one for each of the {d} inputs, not {brief(bins)}."
        )
    return tuple(check_count(count, "bins", 1) for count in bins)


def check_boxes(strata: Any, d: int) -> Floats:
    """Return the corners of the boxes, which must fill the unit cube without overlap."""
    corners = check_floats(strata, "strata")
    if d == 1 and corners.ndim == 2:
        corners = corners[:, :, None]
    if corners.shape[1:] != (2, d):
        raise ValueError(
            f"`strata` must be a sequence of boxes, each (lower corner, upper corner) with {d} "
            f"coordinates a corner: shape (boxes, 2, {d}), not {corners.shape}."
        )
    outside = ~((corners >= -_TOLERANCE) & (corners <= 1 + _TOLERANCE)).all(axis=(1, 2))
    if outside.any():
        raise ValueError(
            f"Box {outside.argmax()} of `strata` leaves the unit cube. Give its corners as "
            "probabilities, such as `distribution.cdf(x)`, not in the inputs' units."
        )
    corners = corners.clip(0, 1)
    lower, upper = corners[:, 0], corners[:, 1]
    empty = (lower >= upper).any(axis=1)
    if empty.any():
        raise ValueError(
            f"Box {empty.argmax()} of `strata` is empty: {corners[empty.argmax()].tolist()}. A box "
            "is (lower corner, upper corner), not one (low, high) for each input."
        )
    _check_disjoint(lower, upper)
    volume = (upper - lower).prod(axis=1).sum()
    if abs(volume - 1) > _TOLERANCE:
        raise ValueError(
            f"The boxes of `strata` must fill the unit cube, but their volumes sum to "
            f"{volume:.10g}. Add boxes for the rest."
        )
    return read_only(corners)


def _check_disjoint(lower: Floats, upper: Floats) -> None:
    widths = upper - lower
    for box in range(1, len(lower)):
        shared = np.minimum(upper[:box], upper[box]) - np.maximum(lower[:box], lower[box])
        overlaps = (shared > _TOLERANCE * np.minimum(widths[:box], widths[box])).all(axis=1)
        if overlaps.any():
            raise ValueError(
                f"Boxes {overlaps.argmax()} and {box} of `strata` overlap; strata may share only "
                "their faces."
            )
