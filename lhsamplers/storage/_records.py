"""Designs and runs as entries of a file's header.

The names of the entries, and the words for kinds and biases, are the format. They stay, whatever
the classes and the messages come to say.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from .._arrays import Floats, Integers, Values
from .._labels import Labels
from ..design import (
    Adaptive,
    Anchor,
    AnchorRuns,
    Antithetic,
    AntitheticNet,
    Balanced,
    Bias,
    Contents,
    Design,
    Event,
    FaureNet,
    Finding,
    Independent,
    Kind,
    Latin,
    LikelihoodRatios,
    Names,
    OrthogonalArray,
    RankPaired,
    Runs,
    Sample,
    SliceAnchors,
    Strata,
    Threshold,
    UnequalCells,
    Unknown,
    anchor_runs_of,
    changed,
    contents_of,
    given_labels,
    inputs_of,
    make_runs,
    net_or_unknown,
    sample_of,
    why_no_inputs,
)
from ..inputs import Inputs, StandIn, Transform, decode, encode, is_plain
from ._archive import Reader, Writer

_SAMPLE_ARRAYS = ("weights", "replicates", "strata", "slices")
#: Each bias by its words in a file. Any others are those of a `Finding`.
_BIASES = {
    "its points sit at fixed places (scramble=False), not at random in their cells": Bias.CENTRED,
    "its points are evenly spaced, not at random in their cells": Bias.EVENLY_SPACED,
    "it was optimised, which can favour some parts of the cube over others": Bias.OPTIMISED,
    "its columns were paired by ranks, which only approximates the joint law": Bias.PAIRED_BY_RANKS,
    "Poisson disk points are not uniform in the cube": Bias.POISSON_DISK,
    "it is only a part of a larger design": Bias.PARTIAL,
}
#: Each kind's word in a file, with a subclass before its base.
_KINDS = {
    Adaptive: "adaptive",
    FaureNet: "net",
    RankPaired: "ranked",
    Balanced: "balanced",
    Latin: "latin",
    Antithetic: "paired",
    Strata: "stratified",
    Independent: "independent",
    Unknown: "unknown",
}


class StandIns:
    """Gives each object that is no plain value one stand-in, and notes the inputs that had any."""

    def __init__(self, stand_in: Callable[[Any], StandIn] = StandIn.of) -> None:
        self._stand_in = stand_in
        self.by_column: dict[int, dict[int, StandIn]] = {}

    def design(self, design: Design) -> Design:
        if design.x.dtype != object:
            return design
        x, anchor = self.points(design.x), contents_of(design).anchor
        plain = anchor and Anchor(self.points(anchor.point), self.points(anchor.spares))
        return changed(design, x=x, anchor=plain)

    def runs(self, runs: Runs) -> Runs:
        design, at_anchor = self.design(runs.design), anchor_runs_of(runs)
        if (by_slice := at_anchor.by_slice) is not None:
            at_anchor = replace(at_anchor, by_slice=replace(by_slice, x=self.points(by_slice.x)))
        return make_runs(design, runs.y, given_labels(runs), at_anchor)

    def points(self, points: Values) -> Values:
        if points.dtype != object:
            return points
        plain = points.copy()
        for j, column in enumerate(np.atleast_2d(plain).T):
            objects, codes = _distinct_objects(column)
            column[:] = _as_column([self._plain(value, j) for value in objects])[codes]
        return plain

    def _plain(self, value: Any, j: int) -> Any:
        if is_plain(value):
            return value
        by_id = self.by_column.setdefault(j, {})
        if id(value) not in by_id:
            stand_in = self._stand_in(value)
            if any(other.text == stand_in.text for other in by_id.values()):
                stand_in = replace(stand_in, text=f"{stand_in.text} #{len(by_id) + 1}")
            by_id[id(value)] = stand_in
        return by_id[id(value)]


def design_record(design: Design, writer: Writer) -> dict[str, Any]:
    """The entry of a design whose categories are all plain values."""
    contents, sample = contents_of(design), sample_of(design)
    spares = None if contents.anchor is None else contents.anchor.spares
    arrays = {"z": design.z, "u": design.u} | {key: getattr(sample, key) for key in _SAMPLE_ARRAYS}
    points = {"x": design.x, "anchor": design.anchor, "spare_anchors": spares}
    return {
        "names": design.names,
        "dtypes": contents.dtypes,
        **{key: writer.add(key, array) for key, array in arrays.items()},
        "run_ids": writer.add("run_ids", contents.run_ids),
        **{key: _points_record(key, array, writer) for key, array in points.items()},
        "steps": [writer.add(f"steps_{j}", steps) for j, steps in enumerate(sample.steps)],
        "structure": _structure_record(sample, writer),
        "inputs": _inputs_record(design),
        **_adaptive_record(sample, writer),
    }


def _adaptive_record(sample: Sample, writer: Writer) -> dict[str, Any]:
    """The entries of version 3, which only adaptive designs need."""
    if not isinstance(sample.kind, Adaptive):
        return {}
    writer.version, part, prefix = 3, sample.space_filling, "space_filling_"
    if part is None:
        return {"goal": sample.kind.goal, "space_filling": None}
    record = {key: writer.add(prefix + key, getattr(part, key)) for key in ("z", *_SAMPLE_ARRAYS)}
    structure = _structure_record(part, writer, prefix)
    return {"goal": sample.kind.goal, "space_filling": {**record, "structure": structure}}


def _inputs_record(design: Design) -> dict[str, Any] | str | None:
    """Their plain data, or a sentence on why there are none."""
    if (inputs := inputs_of(design)) is None:
        return why_no_inputs(design) or None
    try:
        return inputs.to_dict()
    except ValueError as error:
        return str(error)


def _transform_from(record: dict[str, Any] | str | None, d: int) -> Transform:
    """Only a surrogate needs the inputs, so no trouble with them keeps the runs from opening."""
    if not isinstance(record, dict):
        return Transform(None, d, record or "")
    try:
        with warnings.catch_warnings(action="ignore"):  # these came when the inputs were made
            return Transform(Inputs.from_dict(record), d)
    except (TypeError, ValueError) as error:
        return Transform(None, d, str(error))


def design_from(record: dict[str, Any], reader: Reader) -> Design:
    sample, array = _sample_from(record, reader), cast(Callable[[Any], Any], reader.array)
    x, point, spares = (_points_from(record[k], reader) for k in ("x", "anchor", "spare_anchors"))
    anchor = None if point is None else Anchor(point, spares)
    u, dtypes, ids = array(record["u"]), tuple(record["dtypes"]), array(record["run_ids"])
    lacking = "Files of format 1 do not keep it." * (reader.header["version"] == 1)
    transform = _transform_from(record.get("inputs", lacking), len(sample.names))
    design = Design(Contents(sample, x, u, dtypes, anchor, ids), transform)
    _check_shapes(design)
    sample = _with_derived_fields(sample, array(record["structure"]["cells"]))
    if part := record.get("space_filling"):
        cells = array(part["structure"]["cells"])
        sample = replace(
            sample, space_filling=_with_derived_fields(_sample_from(record | part, reader), cells)
        )
    return changed(design, sample=sample)


def _sample_from(record: dict[str, Any], reader: Reader) -> Sample:
    structure, array = record["structure"], cast(Callable[[Any], Any], reader.array)
    biases = tuple(_BIASES.get(words) or Finding(words) for words in structure["biases"])
    return Sample(
        names=tuple(record["names"]),
        steps=tuple(map(array, record["steps"])),
        kind=_kind_from(structure, array, record.get("goal", "")),
        biases=biases + (Bias.INEXACT,) * bool(structure["inexact"]),
        slice_sizes=tuple(map(int, structure["slice_sizes"])),
        adopted=bool(structure["adopted"]),
        empirical=bool(structure.get("empirical")),
        constrained=bool(structure.get("constrained")),
        **{key: array(record[key]) for key in ("z", *_SAMPLE_ARRAYS)},
    )


def _structure_record(sample: Sample, writer: Writer, prefix: str = "") -> dict[str, Any]:
    """Every kind has all the entries, with these defaults where they do not apply to it."""
    kind, words = sample.kind, {bias: text for text, bias in _BIASES.items()}
    word = next(word for kind_type, word in _KINDS.items() if isinstance(kind, kind_type))
    biases = [
        words[bias] if isinstance(bias, Bias) else bias.value for bias in sample.serious_biases
    ]
    return {
        "kind": "symmetric" if word == "paired" and kind.is_latin else word,
        "strength": int(getattr(kind, "strength", 1)),
        "levels": int(getattr(kind, "levels", 0)),
        "slice_sizes": list(map(int, sample.slice_sizes)),
        "batch_sizes": list(map(int, getattr(kind, "batch_sizes", ()))),
        "irregular": bool(getattr(kind, "irregular", False)),
        "inexact": Bias.INEXACT in sample.biases,
        "inflation": float(getattr(kind, "inflation", 1)),
        "adopted": sample.adopted,
        "empirical": sample.empirical,
        "constrained": sample.constrained,
        "pool": float(getattr(kind, "pool", 0)),
        "biases": biases,
        "path": writer.add(prefix + "path", getattr(kind, "path", None)),
        "cells": writer.add(prefix + "cells", sample.cells),
        "pairs": writer.add(prefix + "pairs", kind.pairs),
        "sequences": writer.add(prefix + "sequences", getattr(kind, "sequences", None)),
        "event": _event_record(getattr(kind, "event", None)),
        "roles": writer.add(prefix + "roles", getattr(kind, "roles", None)),
        "ratios": writer.add(prefix + "ratios", getattr(kind, "ratios", None)),
    }


def _event_record(event: Event | None) -> Any:
    """One threshold as a list, as in version 2, or else a system of them."""
    if event is None or len(event.thresholds) == 1:
        return event and event.thresholds[0]
    return {"system": "parallel" if event.is_parallel else "series", "thresholds": event.thresholds}


def _event_from(record: Any) -> Event | None:
    if not isinstance(record, dict):
        return record and Event((Threshold(*record),))
    thresholds = tuple(Threshold(*entry) for entry in record["thresholds"])
    return Event(thresholds, is_parallel=record["system"] == "parallel")


def _kind_from(structure: dict[str, Any], array: Callable[[Any], Any], goal: str) -> Kind:
    pairs, sequences = array(structure["pairs"]), array(structure["sequences"])
    grid: dict[str, Any] = {
        "strength": int(structure["strength"]),
        "levels": int(structure["levels"]),
    }
    match structure["kind"]:
        case "latin" if grid["strength"] > 1:
            return OrthogonalArray(**grid)
        case "latin":
            return Latin(
                pairs=pairs,
                batch_sizes=tuple(map(int, structure["batch_sizes"])),
                irregular=bool(structure["irregular"]),
                exact=not structure["inexact"],
            )
        case "balanced":
            return Balanced(
                pool=structure["pool"], batch_sizes=tuple(map(int, structure["batch_sizes"]))
            )
        case "net":
            return FaureNet(**grid)
        case "ranked":
            return RankPaired(inflation=float(structure["inflation"]))
        case "symmetric" if sequences is not None:
            return AntitheticNet(pairs=pairs, latin=True, sequences=sequences)
        case "symmetric" | "paired" as word:
            return Antithetic(pairs=pairs, latin=word == "symmetric", sequences=sequences)
        case "adaptive":
            return Adaptive(
                event=_event_from(structure["event"]),
                goal=goal,
                batch_sizes=tuple(map(int, structure["batch_sizes"])),
                roles=array(structure["roles"]),
                ratios=array(structure["ratios"]),
            )
        case "stratified":
            return Strata(path=array(structure["path"]))
        case word:
            return {"independent": Independent, "unknown": Unknown}[word]()


def _with_derived_fields(sample: Sample, cells: Floats | None) -> Sample:
    """Add what the format leaves to be read off the arrays: the weighting, and a Sobol' net."""
    if isinstance(sample.kind, Adaptive):
        return sample
    if cells is not None:
        sample = replace(sample, weighting=UnequalCells(cells))
    elif sample.strata is None and not np.allclose(sample.weights, sample.weights[:1], 1e-12, 0):
        sample = replace(sample, weighting=LikelihoodRatios())
    if not isinstance(sample.kind, Unknown) or sample.adopted or Bias.PARTIAL in sample.biases:
        return sample
    z = sample.z if sample.weighting is None else sample.weighting.as_drawn(sample.z)
    return replace(sample, kind=net_or_unknown(z[sample.replicate_rows()[0]]))


def runs_record(runs: Runs, writer: Writer) -> dict[str, Any]:
    """The entry of the outputs, without their design."""
    at_anchor = anchor_runs_of(runs)
    by_slice = at_anchor.by_slice
    return {
        "y": writer.add("y", runs.y),
        "y_anchor": writer.add("y_anchor", runs.y_anchor),
        "anchor_runs": int(at_anchor.spent),
        "labels": labels_record(given_labels(runs)),
        "slice_anchors": by_slice
        and {
            "x": _points_record("slice_anchors_x", by_slice.x, writer),
            "y": writer.add("slice_anchors_y", by_slice.y),
            "spent": writer.add("slice_anchors_spent", by_slice.spent),
        },
    }


def runs_from(record: dict[str, Any], design: Design, reader: Reader) -> Runs:
    y: Any = reader.array(record["y"])
    checked, by_slice = Runs(design, y, reader.array(record["y_anchor"])), record["slice_anchors"]
    if by_slice is not None:
        by_slice = SliceAnchors(
            *(_points_from(by_slice[key], reader) for key in ("x", "y", "spent"))
        )
    at_anchor = AnchorRuns(checked.y_anchor, int(record["anchor_runs"]), by_slice)
    return make_runs(design, checked.y, labels_from(record.get("labels")), at_anchor)


def labels_record(labels: Labels | None) -> Any:
    return {"names": labels} if isinstance(labels, Names) else labels


def labels_from(record: Any) -> Labels | None:
    return Names(record["names"]) if isinstance(record, dict) else tuple(record or ()) or None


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
            listed, numbers[:, j] = _encode_categories(column)
            categories.append(listed)
    return {"array": writer.add(name, numbers.reshape(points.shape)), "categories": categories}


def _encode_categories(column: Values) -> tuple[list[Any], Values]:
    """The encoded values of `column`, each once, and each row's place among them."""
    objects, codes = _distinct_objects(column)
    encoded = list(map(encode, objects))
    keys = list(map(repr, encoded))
    distinct = dict(zip(keys, encoded, strict=True))
    order = {key: code for code, key in enumerate(distinct)}
    return list(distinct.values()), np.array([order[key] for key in keys])[codes]


def _points_from(record: Any, reader: Reader) -> Any:
    if not isinstance(record, dict):
        return reader.array(record)
    numbers: Any = reader.array(record["array"])
    points = numbers.astype(object)
    for j, categories in enumerate(record["categories"]):
        if categories is not None:
            codes = np.atleast_2d(numbers)[:, j].astype(np.int64)
            np.atleast_2d(points)[:, j] = _as_column(list(map(decode, categories)))[codes]
    return points


def _check_shapes(design: Design) -> None:
    n, d = len(design), len(design.names)
    expected = {
        (n, d): (design.x, design.u, design.z),
        (n,): (design.weights, design.replicates, design.strata, design.slices),
    }
    pairs = [(shape, array) for shape, arrays in expected.items() for array in arrays]
    pairs += [((d,), design.anchor), ((n + 1,), contents_of(design).run_ids)]
    if any(array is not None and array.shape != shape for shape, array in pairs):
        raise ValueError("its arrays do not fit together")


def _distinct_objects(column: Values) -> tuple[list[Any], Integers]:
    """The objects in `column`, each once, and each row's place among them."""
    objects = list({id(value): value for value in column}.values())
    codes = {id(value): code for code, value in enumerate(objects)}
    return objects, np.array([codes[id(value)] for value in column], dtype=np.int64)


def _as_column(values: list[Any]) -> Values:
    """A flat array of objects, even where these are sequences."""
    return np.fromiter(values, dtype=object, count=len(values))
