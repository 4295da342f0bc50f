"""Putting together the runs on parts of one design: its slices, or its old and its new points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Flags, Floats, Integers, ReadOnlyArrays, Values
from .._checks import listing
from ._design import Design
from ._same_values import same_values

if TYPE_CHECKING:
    from ._runs import Runs


@dataclass(frozen=True, eq=False)
class SliceAnchors(ReadOnlyArrays):
    """A row for each slice, whose model may be its own: the anchor, its output, the runs spent."""

    x: Values
    y: Floats
    spent: Integers


def rows_of(part: Design, design: Design) -> Integers:
    """The rows of `design` that hold the points of `part`."""
    ids = design._ids()
    rows = np.searchsorted(ids, part._ids())
    if (
        part.names != design.names
        or (rows == len(ids)).any()
        or not np.allclose(design.z[rows], part.z, rtol=0, atol=1e-6)
        or not all(map(same_values, design.x[rows].T, part.x.T))
    ):
        raise ValueError(
            f"The finished runs are not on points of `design`: theirs is {part!r}. They must be on "
            "`design`, on one of its slices, or on the design that `sampler.extend` made it from."
        )
    return rows


def is_finite_row(y: Floats) -> Flags:
    finite = np.isfinite(y)
    return finite if finite.ndim == 1 else np.asarray(finite.all(axis=1))


def output_shape(parts: Sequence["Runs"]) -> tuple[int, ...]:
    """The shape of one run's outputs. A part in which every run failed has none of its own."""
    shapes = list(dict.fromkeys(part.y.shape[1:] for part in parts if not np.isnan(part.y).all()))
    if len(shapes) > 1:
        raise ValueError(
            f"Every run must give outputs of one shape, but there are {listing(shapes)}."
        )
    return shapes[0] if shapes else ()


def gathered_outputs(design: Design, parts: Sequence["Runs"]) -> tuple[Floats, Flags]:
    """The outputs in the rows of `design`, NaN where there are none, and which rows have any."""
    y = np.full((len(design), *output_shape(parts)), np.nan)
    covered = np.zeros(len(design), dtype=bool)
    for part in parts:
        rows = rows_of(part.design, design)
        covered[rows] = True
        if np.isnan(part.y).all():
            continue
        known = is_finite_row(y[rows])
        differ = (y[rows] != part.y).reshape(len(rows), -1).any(axis=1)
        if (twice := rows[known & is_finite_row(part.y) & differ]).size:
            raise ValueError(
                f"Runs {listing(design._ids()[twice])} are given twice, with different outputs."
            )
        better = _finite_counts(part.y) >= _finite_counts(y[rows])
        y[rows[better]] = part.y[better]
    return y, covered


def _finite_counts(y: Floats) -> Integers:
    return np.asarray(np.isfinite(y).reshape(len(y), -1).sum(axis=1))


def has_anchor_output(runs: "Runs", shape: tuple[int, ...]) -> bool:
    output = runs.y_anchor
    return output is not None and output.shape == shape and bool(np.isfinite(output).all())


def slice_anchors(
    design: Design, parts: Sequence["Runs"], shape: tuple[int, ...]
) -> SliceAnchors | None:
    """The anchors that the slices among `parts` ran for themselves, if any did."""
    if design.anchor is None or design.slices is None or design._is_one_slice():
        return None
    count = len(design._structure.slice_sizes)
    x, y = np.tile(design.anchor, (count, 1)), np.full((count, *shape), np.nan)
    spent = np.zeros(count, dtype=np.int64)
    for part in parts:
        if (own := part._slice_anchors) is not None and own.y.shape == y.shape:
            known = is_finite_row(own.y)
            x[known], y[known] = own.x[known], own.y[known]
            spent += own.spent
        elif part.design.slices is not None and part.design._is_one_slice():
            index = part.design.slices[0]
            spent[index] += part._anchor_runs
            if has_anchor_output(part, shape):
                x[index], y[index] = part.design.anchor, part.y_anchor
        elif has_anchor_output(part, shape):  # one model ran it for all slices
            lacking = ~is_finite_row(y)
            x[lacking], y[lacking] = part.design.anchor, part.y_anchor
    return SliceAnchors(x, y, spent) if spent.any() else None
