"""Designs and runs as entries of a file's header; docs/reference/file-formats.md describes them.

The keys, and the words for kinds and biases, are the file format. They must stay as they are when
a class or a message is reworded.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Integers, Values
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
    Independent,
    Kind,
    Latin,
    LikelihoodRatios,
    ObservedBias,
    OrthogonalArray,
    OutputNames,
    RankPaired,
    Runs,
    Sample,
    SliceAnchors,
    Strata,
    Threshold,
    UnequalCells,
    Unknown,
    anchor_runs_of,
    contents_of,
    labels_or_name_of,
    make_runs,
    reason_for_missing_inputs,
    recognise_sobol_net,
    replace_contents,
    sample_of,
)
from ..inputs import Inputs, StandIn, Transform, decode_category, encode_category, is_encodable
from ._archive import Reader, Writer

_SAMPLE_ARRAYS = ("z", "weights", "replicates", "strata", "slices")
_SLICE_ANCHOR_ARRAYS = ("x", "y", "spent")
#: Each bias by its words in a file. Any other words are a `ObservedBias`.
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
    """Replaces categories that only a pickle could hold by a `StandIn`, which keeps their name."""

    def __init__(self, stand_in: Callable[[Any], StandIn] = StandIn.of) -> None:
        self._stand_in = stand_in
        #: The stand-ins made so far, by column and then by the ``id`` of the object.
        self.by_column: dict[int, dict[int, StandIn]] = {}

    def design(self, design: Design) -> Design:
        if design.x.dtype != object:
            return design
        x, anchor = self.points(design.x), contents_of(design).anchor
        plain = anchor and Anchor(self.points(anchor.point), self.points(anchor.spares))
        return replace_contents(design, x=x, anchor=plain)

    def runs(self, runs: Runs) -> Runs:
        design, at_anchor = self.design(runs.design), anchor_runs_of(runs)
        if (by_slice := at_anchor.by_slice) is not None:
            at_anchor = replace(at_anchor, by_slice=replace(by_slice, x=self.points(by_slice.x)))
        return make_runs(design, runs.y, labels_or_name_of(runs), at_anchor)

    def points(self, points: Values) -> Values:
        if points.dtype != object:
            return points
        plain = points.copy()
        for j, column in enumerate(np.atleast_2d(plain).T):  # each column is a view into `plain`
            objects, codes = _distinct_objects(column)
            column[:] = _object_array([self._plain(value, j) for value in objects])[codes]
        return plain

    def _plain(self, value: Any, j: int) -> Any:
        if is_encodable(value):
            return value
        by_id = self.by_column.setdefault(j, {})
        if id(value) not in by_id:
            stand_in = self._stand_in(value)
            if any(other.text == stand_in.text for other in by_id.values()):
                stand_in = replace(stand_in, text=f"{stand_in.text} #{len(by_id) + 1}")
            by_id[id(value)] = stand_in
        return by_id[id(value)]


def design_record(design: Design, writer: Writer) -> dict[str, Any]:
    """Return the header's entry for a design whose categories are all plain values."""
    contents, sample = contents_of(design), sample_of(design)
    spares = None if contents.anchor is None else contents.anchor.spares
    # The order of these entries is that of the archive's members.
    arrays = {"z": design.z, "u": design.u} | _arrays_of(sample) | {"run_ids": contents.run_ids}
    points = {"x": design.x, "anchor": design.anchor, "spare_anchors": spares}
    return {
        "names": design.names,
        "dtypes": contents.dtypes,
        **{key: writer.add(key, array) for key, array in arrays.items()},
        **{key: _points_record(key, array, writer) for key, array in points.items()},
        "steps": [writer.add(f"steps_{j}", steps) for j, steps in enumerate(sample.steps)],
        "structure": _structure_record(sample, writer),
        "inputs": _inputs_record(design),
        **_adaptive_record(sample, writer),
    }


def design_from(record: dict[str, Any], reader: Reader) -> Design:
    sample = _sample_from(record, reader)
    if plain := record.get("space_filling"):  # it shares the names and steps of the whole
        sample = replace(sample, space_filling=_sample_from(record | plain, reader))
    x, point, spares = (_points_from(record[k], reader) for k in ("x", "anchor", "spare_anchors"))
    u, ids = reader.array(record["u"]), reader.array(record["run_ids"])
    n, d = len(sample), len(sample.names)
    arrays_by_shape = [
        ((n, d), [x, u, sample.z]),
        ((n,), [sample.weights, sample.replicates, sample.strata, sample.slices]),
        ((d,), [point]),
        ((n + 1,), [ids]),
    ]
    for shape, arrays in arrays_by_shape:
        if any(array is not None and array.shape != shape for array in arrays):
            raise ValueError("its arrays do not fit together")
    anchor = None if point is None else Anchor(point, spares)
    why_absent = "Files of format 1 do not keep it." if reader.header["version"] == 1 else ""
    transform = _transform_from(record.get("inputs", why_absent), d)
    return Design(Contents(sample, x, u, tuple(record["dtypes"]), anchor, ids), transform)


def _arrays_of(sample: Sample) -> dict[str, Any]:
    return {key: getattr(sample, key) for key in _SAMPLE_ARRAYS}


def _adaptive_record(sample: Sample, writer: Writer) -> dict[str, Any]:
    """Return the entries of version 3, which only adaptive designs need, and raise the version."""
    if not isinstance(sample.kind, Adaptive):
        return {}
    writer.version, prefix = 3, "space_filling_"
    record: Any = None
    if (plain := sample.space_filling) is not None:
        record = {key: writer.add(prefix + key, array) for key, array in _arrays_of(plain).items()}
        record["structure"] = _structure_record(plain, writer, prefix)
    return {"goal": sample.kind.goal, "space_filling": record}


def _inputs_record(design: Design) -> dict[str, Any] | str | None:
    """Return the inputs as plain data, or else a sentence on why they cannot be kept."""
    if design.inputs is None:
        return reason_for_missing_inputs(design) or None
    try:
        return design.inputs.to_dict()
    except ValueError as error:
        return str(error)


def _transform_from(record: dict[str, Any] | str | None, d: int) -> Transform:
    """Restore the inputs, or note why not. Only surrogates need them, so the file still opens."""
    if not isinstance(record, dict):
        return Transform(None, d, record or "")
    try:
        with warnings.catch_warnings(action="ignore"):  # the user saw these on making the inputs
            return Transform(Inputs.from_dict(record), d)
    except (TypeError, ValueError) as error:
        return Transform(None, d, str(error))


def _structure_record(sample: Sample, writer: Writer, prefix: str = "") -> dict[str, Any]:
    """Return the entry ``structure``. Every kind has every key, with a default if it is unused."""
    kind, biases = sample.kind, sample.serious_biases
    words = {bias: text for text, bias in _BIASES.items()}
    word = next(word for kind_type, word in _KINDS.items() if isinstance(kind, kind_type))
    # The quoted names in `getattr` are fields of the kinds, and must follow any renaming of those.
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
        "biases": [words[bias] if isinstance(bias, Bias) else bias.value for bias in biases],
        "path": writer.add(prefix + "path", getattr(kind, "path", None)),
        "cells": writer.add(prefix + "cells", sample.cells),
        "pairs": writer.add(prefix + "pairs", kind.pairs),
        "sequences": writer.add(prefix + "sequences", getattr(kind, "sequences", None)),
        "event": _event_record(getattr(kind, "event", None)),
        "roles": writer.add(prefix + "roles", getattr(kind, "roles", None)),
        "ratios": writer.add(prefix + "ratios", getattr(kind, "ratios", None)),
    }


def _sample_from(record: dict[str, Any], reader: Reader) -> Sample:
    structure = record["structure"]
    biases = [_BIASES.get(words) or ObservedBias(words) for words in structure["biases"]]
    if structure["inexact"]:
        biases.append(Bias.INEXACT)
    sample = Sample(
        names=tuple(record["names"]),
        steps=tuple(map(reader.array, record["steps"])),
        kind=_kind_from(structure, reader, record.get("goal", "")),
        biases=tuple(biases),
        slice_sizes=tuple(map(int, structure["slice_sizes"])),
        adopted=bool(structure["adopted"]),
        empirical=bool(structure.get("empirical")),
        constrained=bool(structure.get("constrained")),
        **{key: reader.array(record[key]) for key in _SAMPLE_ARRAYS},
    )
    cells, weights = reader.array(structure["cells"]), sample.weights
    if isinstance(sample.kind, Adaptive):
        return sample
    # The format states neither the weighting nor a Sobol' net, so both are read off the arrays.
    if cells is not None:
        sample = replace(sample, weighting=UnequalCells(cells))
    elif sample.strata is None and not np.allclose(weights, weights[:1], rtol=1e-12, atol=0):
        sample = replace(sample, weighting=LikelihoodRatios())
    if not isinstance(sample.kind, Unknown) or sample.adopted or Bias.PARTIAL in sample.biases:
        return sample
    z = sample.z if sample.weighting is None else sample.weighting.as_drawn(sample.z)
    return replace(sample, kind=recognise_sobol_net(z[sample.replicate_rows()[0]]))


def _kind_from(structure: dict[str, Any], reader: Reader, goal: str) -> Kind:
    pairs, sequences = reader.array(structure["pairs"]), reader.array(structure["sequences"])
    strength, levels = int(structure["strength"]), int(structure["levels"])
    batch_sizes = tuple(map(int, structure["batch_sizes"]))
    match structure["kind"]:
        case "latin" if strength > 1:
            return OrthogonalArray(strength=strength, levels=levels)
        case "latin":
            irregular, exact = bool(structure["irregular"]), not structure["inexact"]
            return Latin(pairs=pairs, batch_sizes=batch_sizes, irregular=irregular, exact=exact)
        case "balanced":
            return Balanced(pool=structure["pool"], batch_sizes=batch_sizes)
        case "net":
            return FaureNet(strength=strength, levels=levels)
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
                batch_sizes=batch_sizes,
                roles=reader.array(structure["roles"]),
                ratios=reader.array(structure["ratios"]),
            )
        case "stratified":
            return Strata(path=reader.array(structure["path"]))
        case word:
            return {"independent": Independent, "unknown": Unknown}[word]()


def _event_record(event: Event | None) -> Any:
    """Return a single threshold as a list, as version 2 has it, and several as a system."""
    if event is None or len(event.thresholds) == 1:
        return event and event.thresholds[0]
    return {"system": "parallel" if event.is_parallel else "series", "thresholds": event.thresholds}


def _event_from(record: Any) -> Event | None:
    if not isinstance(record, dict):
        return record and Event((Threshold(*record),))
    thresholds = tuple(Threshold(*entry) for entry in record["thresholds"])
    return Event(thresholds, is_parallel=record["system"] == "parallel")


def runs_record(runs: Runs, writer: Writer) -> dict[str, Any]:
    """Return the header's entry for the outputs, without their design."""
    at_anchor = anchor_runs_of(runs)
    record = {
        "y": writer.add("y", runs.y),
        "y_anchor": writer.add("y_anchor", runs.y_anchor),
        "anchor_runs": int(at_anchor.spent),
        "labels": labels_record(labels_or_name_of(runs)),
        "slice_anchors": None,
    }
    if (by_slice := at_anchor.by_slice) is not None:
        record["slice_anchors"] = {
            key: _points_record(f"slice_anchors_{key}", getattr(by_slice, key), writer)
            for key in _SLICE_ANCHOR_ARRAYS
        }
    return record


def runs_from(record: dict[str, Any], design: Design, reader: Reader) -> Runs:
    checked = Runs(design, reader.array(record["y"]), reader.array(record["y_anchor"]))
    by_slice = None
    if (names := record["slice_anchors"]) is not None:
        by_slice = SliceAnchors(*(_points_from(names[key], reader) for key in _SLICE_ANCHOR_ARRAYS))
    at_anchor = AnchorRuns(checked.y_anchor, int(record["anchor_runs"]), by_slice)
    return make_runs(design, checked.y, labels_from_record(record.get("labels")), at_anchor)


def labels_record(labels: Labels | None) -> Any:
    return {"names": labels} if isinstance(labels, OutputNames) else labels


def labels_from_record(record: Any) -> Labels | None:
    return OutputNames(record["names"]) if isinstance(record, dict) else tuple(record or ()) or None


def _points_record(name: str, points: Values | None, writer: Writer) -> Any:
    """Store an array of numbers as it is, and one of objects as codes into lists of categories."""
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
    """Return the distinct values of `column` as JSON data, and each row's index into them."""
    objects, codes = _distinct_objects(column)
    encoded = list(map(encode_category, objects))
    keys = list(map(repr, encoded))  # unlike ==, this tells 1 from 1.0 and True
    distinct = dict(zip(keys, encoded, strict=True))
    code_of = {key: code for code, key in enumerate(distinct)}
    return list(distinct.values()), np.array([code_of[key] for key in keys])[codes]


def _points_from(record: Any, reader: Reader) -> Any:
    if not isinstance(record, dict):
        return reader.array(record)
    numbers = reader.array(record["array"])
    points = numbers.astype(object)
    for j, categories in enumerate(record["categories"]):
        if categories is not None:
            codes = np.atleast_2d(numbers)[:, j].astype(np.int64)
            np.atleast_2d(points)[:, j] = _object_array(list(map(decode_category, categories)))[
                codes
            ]
    return points


def _distinct_objects(column: Values) -> tuple[list[Any], Integers]:
    """Return the objects in `column`, each once by identity, and each row's index into them."""
    objects = list({id(value): value for value in column}.values())
    codes = {id(value): code for code, value in enumerate(objects)}
    return objects, np.array([codes[id(value)] for value in column], dtype=np.int64)


def _object_array(values: list[Any]) -> Values:
    """Return a flat array of objects, even if they are sequences."""
    return np.fromiter(values, dtype=object, count=len(values))
