"""Designs and runs as entries of a file's header.

The names of the entries are the format. They stay, whatever the fields come to be called.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from ..._arrays import Values
from .._categories import as_column, decode, distinct_objects, encode
from .._design import Design
from .._parts import SliceAnchors
from .._runs import Runs, labelled
from .._structure import Structure
from ._archive import Reader, Writer

#: Each entry, and the field of `Design` that it holds.
_DESIGN_ARRAYS = {
    "z": "z",
    "u": "u",
    "weights": "weights",
    "replicates": "replicates",
    "strata": "strata",
    "slices": "slices",
    "run_ids": "_run_ids",
}
DESIGN_POINTS = {"x": "x", "anchor": "anchor", "spare_anchors": "_spare_anchors"}

_STRUCTURE_ARRAYS = ("path", "cells", "pairs", "sequences")
_STRUCTURE_VALUES: dict[str, Any] = {
    "kind": str,
    "strength": int,
    "levels": int,
    "slice_sizes": lambda sizes: tuple(map(int, sizes)),
    "batch_sizes": lambda sizes: tuple(map(int, sizes)),
    "irregular": bool,
    "inexact": bool,
    "inflation": float,
    "adopted": bool,
    "biases": tuple,
}


def design_record(design: Design, writer: Writer) -> dict[str, Any]:
    """The entry of a design whose categories are all plain values."""
    structure = design._structure
    return {
        "names": design.names,
        "dtypes": design._dtypes,
        **{key: writer.add(key, getattr(design, field)) for key, field in _DESIGN_ARRAYS.items()},
        **{
            key: _points_record(key, getattr(design, field), writer)
            for key, field in DESIGN_POINTS.items()
        },
        "steps": [writer.add(f"steps_{j}", steps) for j, steps in enumerate(design._steps)],
        "structure": {
            **{key: cast(getattr(structure, key)) for key, cast in _STRUCTURE_VALUES.items()},
            **{key: writer.add(key, getattr(structure, key)) for key in _STRUCTURE_ARRAYS},
        },
    }


def design_from(record: dict[str, Any], reader: Reader) -> Design:
    saved = record["structure"]
    structure: dict[str, Any] = {
        **{key: cast(saved[key]) for key, cast in _STRUCTURE_VALUES.items()},
        **{key: reader.array(saved[key]) for key in _STRUCTURE_ARRAYS},
    }
    arrays: dict[str, Any] = {
        **{field: reader.array(record[key]) for key, field in _DESIGN_ARRAYS.items()},
        **{field: _points_from(record[key], reader) for key, field in DESIGN_POINTS.items()},
    }
    design = Design(
        names=tuple(record["names"]),
        _dtypes=tuple(record["dtypes"]),
        _steps=tuple(map(reader.array, record["steps"])),
        _structure=Structure(**structure),
        **arrays,
    )
    _check_shapes(design)
    return design


def runs_record(runs: Runs, writer: Writer) -> dict[str, Any]:
    """The entry of the outputs, without their design."""
    own = runs._slice_anchors
    return {
        "y": writer.add("y", runs.y),
        "y_anchor": writer.add("y_anchor", runs.y_anchor),
        "anchor_runs": int(runs._anchor_runs),
        "labels": runs._labels,
        "slice_anchors": own
        and {
            "x": _points_record("slice_anchors_x", own.x, writer),
            "y": writer.add("slice_anchors_y", own.y),
            "spent": writer.add("slice_anchors_spent", own.spent),
        },
    }


def runs_from(record: dict[str, Any], design: Design, reader: Reader) -> Runs:
    y: Any = reader.array(record["y"])
    runs, own = Runs(design, y, reader.array(record["y_anchor"])), record["slice_anchors"]
    if own is not None:
        arrays: list[Any] = [
            _points_from(own[field.name], reader) for field in fields(SliceAnchors)
        ]
        own = SliceAnchors(*arrays)
    vars(runs).update(_anchor_runs=int(record["anchor_runs"]), _slice_anchors=own)
    return labelled(runs, tuple(record.get("labels") or ()) or None)


def _points_record(name: str, points: Values | None, writer: Writer) -> Any:
    """An array of numbers; or, where there are objects, numbers and each column's categories."""
    if points is None or points.dtype != object:
        return writer.add(name, points)
    table = np.atleast_2d(points)
    numbers = np.empty(table.shape)
    categories: list[list[Any] | None] = []
    for j, column in enumerate(table.T):
        if all(type(value) is float for value in column):
            numbers[:, j] = column
            categories.append(None)
        else:
            listed, numbers[:, j] = _listed(column)
            categories.append(listed)
    return {"array": writer.add(name, numbers.reshape(points.shape)), "categories": categories}


def _listed(column: Values) -> tuple[list[Any], Values]:
    """The encoded values of `column`, each once, and each row's place among them."""
    objects, places = distinct_objects(column)
    encoded = list(map(encode, objects))
    keys = list(map(repr, encoded))
    distinct = dict(zip(keys, encoded, strict=True))
    order = {key: place for place, key in enumerate(distinct)}
    return list(distinct.values()), np.array([order[key] for key in keys])[places]


def _points_from(record: Any, reader: Reader) -> Values | None:
    if not isinstance(record, dict):
        return reader.array(record)
    numbers: Any = reader.array(record["array"])
    points = numbers.astype(object)
    for j, categories in enumerate(record["categories"]):
        if categories is not None:
            places = np.atleast_2d(numbers)[:, j].astype(np.int64)
            np.atleast_2d(points)[:, j] = as_column(list(map(decode, categories)))[places]
    return points


def _check_shapes(design: Design) -> None:
    n, d = len(design), len(design.names)
    expected = {
        (n, d): (design.x, design.u, design.z),
        (n,): (design.weights, design.replicates, design.strata, design.slices),
    }
    pairs = [(shape, array) for shape, arrays in expected.items() for array in arrays]
    pairs += [((d,), design.anchor), ((n + 1,), design._run_ids)]
    if any(array is not None and array.shape != shape for shape, array in pairs):
        raise ValueError("its arrays do not fit together")
