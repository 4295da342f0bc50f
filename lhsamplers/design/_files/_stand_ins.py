"""Replacing the categories that a file cannot hold."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Values
from .._categories import StandIn, as_column, distinct_objects, is_plain
from .._design import Design
from ._records import DESIGN_POINTS


class StandIns:
    """Gives each object that is no plain value one stand-in, and notes the inputs that had any."""

    def __init__(self, stand_in: Callable[[Any], StandIn] = StandIn.of) -> None:
        self._stand_in = stand_in
        self.by_column: dict[int, dict[int, StandIn]] = {}

    def design(self, design: Design) -> Design:
        if design.x.dtype != object:
            return design
        arrays: dict[str, Any] = {
            field: self.points(points)
            for field in DESIGN_POINTS.values()
            if (points := getattr(design, field)) is not None
        }
        return replace(design, **arrays)

    def points(self, points: Values) -> Values:
        if points.dtype != object:
            return points
        plain = points.copy()
        for j, column in enumerate(np.atleast_2d(plain).T):
            objects, places = distinct_objects(column)
            column[:] = as_column([self._plain(value, j) for value in objects])[places]
        return plain

    def _plain(self, value: Any, j: int) -> Any:
        if is_plain(value):
            return value
        known = self.by_column.setdefault(j, {})
        if id(value) not in known:
            stand_in = self._stand_in(value)
            if any(other.text == stand_in.text for other in known.values()):
                stand_in = replace(stand_in, text=f"{stand_in.text} #{len(known) + 1}")
            known[id(value)] = stand_in
        return known[id(value)]
