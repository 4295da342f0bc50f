"""Finding a design's runs in a checkpoint, and fitting them to the model's present outputs."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats, Integers, Values
from ..._checks import listing
from ..._exceptions import StorageWarning, WorkerWarning, warn
from ..._labels import Labels
from ...design import Batch, Design, OutputNames, batch_of, columns_by_name, sample_of
from ...inputs import StandIn, encode_category
from ...storage import StandIns
from .._collector import OutputCollector
from .._declared import (
    DeclaredOutputs,
    OutputShape,
    declared_labels,
    lacking_outputs,
    usable_labels,
)
from .._fingerprint._comparison import describe, overall_digest
from .._fingerprint._fingerprint import fingerprint
from .._output_warnings import issue_warnings
from ._database import (
    ANCHOR,
    WARNING_PREFIX,
    Snapshot,
    StoredRun,
    designs_in,
    label_counts,
    notes_in,
    runs_of,
)

_as_json = json.JSONEncoder(separators=(",", ":")).encode
_ROWS_AT_ONCE = 1000
#: A single run with other output names may just have broken down.
_MIN_RUNS_OF_A_NEW_SET = 2


class PointIndex:
    """Gives each row of a design its key in a checkpoint, and finds the row for a stored key.

    A key is the row's slice, its exact point as JSON, and its *occurrence*: rows of one slice that
    have the same point are counted from 1, and stay separate runs, as a noisy model needs. With
    `by_id`, the point is followed by ``@`` and the run's id. If `by_id` is ``None``, both kinds of
    key match.
    """

    def __init__(self, design: Design, by_id: bool | None = None) -> None:
        self.design, self.ids, self._by_id = design, batch_of(design).ids, by_id
        self.stand_ins = StandIns(_stand_in)
        self._x = self.stand_ins.design(design).x
        unsliced = np.broadcast_to(np.int64(0), len(design))
        self.slices: Integers = unsliced if design.slices is None else design.slices
        for j, by_object in self.stand_ins.by_column.items():
            if len({stand_in.digest for stand_in in by_object.values()}) < len(by_object):
                raise ValueError(
                    f"A checkpoint cannot tell the categories of {design.names[j]!r} apart, as "
                    "some of these objects show the same contents. Give the input labels such as "
                    "strings, and look the objects up in the model."
                )

    @cached_property
    def _index(self) -> tuple[Values, Integers]:
        """Return the hashes of the rows' slices and points in rising order, and their rows."""
        starts = range(0, len(self._x), _ROWS_AT_ONCE)
        chunks = (self._texts(slice(start, start + _ROWS_AT_ONCE)) for start in starts)
        hashes = _hashes(self.slices, chain.from_iterable(chunks))
        order = hashes.argsort(kind="stable")
        return hashes[order], order

    @cached_property
    def occurrences(self) -> Integers:
        n = len(self._x)
        if self._x.dtype != object and any(map(_all_differ, self._x.T)):
            return np.broadcast_to(np.int64(1), n)
        hashes, order = self._index
        occurrences = np.empty(n, dtype=np.int64)
        occurrences[order] = np.arange(1, n + 1) - hashes.searchsorted(hashes)
        return occurrences

    def _texts(self, rows: Integers | slice) -> list[str]:
        x = self._x[rows]
        if x.size and x.dtype != object and np.isfinite(x).all():  # the same text, in one call
            return [f"[{point}]" for point in _as_json(x.tolist())[2:-2].split("],[")]
        return list(map(_text, x.tolist()))

    def keys(self, rows: Integers) -> list[str]:
        """Return what the column `point` holds for these rows."""
        texts = self._texts(rows)
        return list(map("{}@{}".format, texts, self.ids[rows])) if self._by_id else texts

    def text_of(self, point: Values) -> str:
        """Return the key of a point outside the rows, such as an anchor."""
        return _text(self.stand_ins.points(point).tolist())

    def rows_of(self, runs: Sequence[StoredRun]) -> Integers:
        """Return the row of each stored run, or -1 if it is not a run of this design."""
        if not len(self._x):
            return np.full(len(runs), -1)
        # A stored point is a JSON list, perhaps followed by "@" and the run's id.
        texts = [run.point[: run.point.rindex("]") + 1] for run in runs]
        ids = np.array([int(run.point.rpartition("]")[2][1:] or -1) for run in runs])
        sorted_hashes, order = self._index
        hashes = _hashes([run.slice for run in runs], texts)
        # Rows with the same hash are neighbours in the index, in the order of their occurrences.
        positions = sorted_hashes.searchsorted(hashes) + [run.occurrence - 1 for run in runs]
        clipped = np.minimum(positions, len(order) - 1)
        rows = order[clipped]
        is_present = (positions == clipped) & (sorted_hashes[clipped] == hashes)
        # `by_id` True takes only keys with an id, False only those without, and None both.
        has_same_id = (ids == self.ids[rows]) & (self._by_id is not False)
        id_matches = np.where(ids < 0, not self._by_id, has_same_id)
        return np.where(is_present & id_matches, rows, -1)


def _all_differ(column: Values) -> bool:
    ordered = np.sort(column)
    return bool((ordered[:-1] < ordered[1:]).all())


def _stand_in(value: Any) -> StandIn:
    """Replace an object by its digest. That enters the keys, so a new scheme must translate it."""
    return StandIn.of(value, overall_digest(fingerprint(value)))


def _text(point: list[Any]) -> str:
    return _as_json(list(map(_as_plain_data, point)))


def _as_plain_data(value: Any) -> Any:
    if type(value) is StandIn:
        return {"object": value.digest or value.text}
    if isinstance(value, np.generic) and value.dtype.kind in "biuU":
        value = value.item()
    return encode_category(float(value) if isinstance(value, float) else value)


def _hashes(slices: Iterable[int], texts: Iterable[str]) -> Values:
    keys = (f"{index} {text}" for index, text in zip(slices, texts, strict=True))
    digests = (hashlib.blake2b(key.encode(), digest_size=16).digest() for key in keys)
    return np.fromiter(digests, dtype="S16")


class OutputSet:
    """Fits stored runs to the model's present outputs, so that old runs cannot outvote new ones.

    The present outputs are those `declared`, or else those that the file shows. If they are
    unknown, the attribute `declared` is ``None``, and all runs pass as they are. A run that has
    more outputs counts without the others. One that lacks some counts as not made, except
    `for_reader`, who has no model at hand, and gets NaN for those outputs.
    """

    def __init__(
        self, snapshot: Snapshot, declared: DeclaredOutputs | None, for_reader: bool = False
    ) -> None:
        self._path, self._for_reader, notes = (
            snapshot.path,
            for_reader,
            notes_in(snapshot.connection),
        )
        # The runs before and since the user last accepted a change of the model.
        earlier, later = label_counts(snapshot.connection, notes.get("accepted_after", 0))
        if for_reader and notes.get("outputs"):
            declared = {
                name: OutputShape(is_curve, axis, steps and tuple(steps))
                for name, (is_curve, axis, steps) in notes["outputs"]
            }
        self._is_inferred = declared is None
        self.declared = _infer_outputs(earlier, later) if declared is None else declared
        to_fit = earlier if self._is_inferred else earlier + later
        self._labels = [
            labels for labels, _ in to_fit.most_common() if isinstance(labels, OutputNames)
        ]
        self._later_labels = [labels for labels, _ in later.most_common()]
        self._lacking: dict[str, None] = {}  # a set that keeps its order
        self._dropped: set[str] = set()

    def lacking_in(self, labels: Labels | None) -> list[str]:
        if self.declared is None or labels is None or labels not in self._labels:
            return []
        return lacking_outputs(labels, self.declared)

    def conform(self, y: Floats, labels: Labels | None) -> tuple[Floats, Labels | None] | None:
        """Return the present outputs and their labels, or ``None`` for runs to be made again."""
        if self.declared is None or labels is None or labels not in self._labels:
            return y, labels
        lacking, new_labels = self.lacking_in(labels), declared_labels(labels, self.declared)
        usable = set(new_labels)
        self._lacking |= dict.fromkeys(lacking)
        if self._is_inferred:
            self._dropped |= columns_by_name(labels).keys() - self.declared
        if lacking:
            if not (self._for_reader and usable):
                return None
            # The lacking outputs get the labels that they have in other runs.
            by_output = {name: [name] for name in self.declared}
            for other in reversed([labels, *self._later_labels, *self._labels]):
                by_output |= usable_labels(other, self.declared)
            new_labels = OutputNames(chain.from_iterable(by_output.values()))
        column_of = {label: column for column, label in enumerate(labels) if label in usable}
        padded = np.column_stack([y, np.full(len(y), np.nan)])  # column -1 is NaN
        return padded[:, [column_of.get(label, -1) for label in new_labels]], new_labels

    def warn_of_changes(self, n_incomplete: int) -> None:
        if n_incomplete:
            remade = "They are made again, and stay in the file."
            warn(
                f"{n_incomplete} runs in the checkpoint {self._path} were made before the outputs "
                f"changed, and lack {listing(list(map(repr, self._lacking)))}. "
                + ("They have NaN there." if self._for_reader else remade),
                StorageWarning,
            )
        if self._dropped:
            warn(
                f"The earlier runs in the checkpoint {self._path} count without "
                f"{listing(sorted(map(repr, self._dropped)))}, which the model has not returned "
                "since its changes were accepted.",
                StorageWarning,
            )


def _infer_outputs(earlier: Counter[Labels], later: Counter[Labels]) -> DeclaredOutputs | None:
    """Return a function's new outputs, if its runs since an accepted change gained or lost some."""
    if not (earlier and later):
        return None
    old, _ = earlier.most_common(1)[0]
    new, n_new = later.most_common(1)[0]
    if n_new < _MIN_RUNS_OF_A_NEW_SET or not (
        isinstance(old, OutputNames) and isinstance(new, OutputNames)
    ):
        return None
    old_names, new_names = columns_by_name(old).keys(), columns_by_name(new).keys()
    if old_names == new_names or old_names.isdisjoint(new_names):
        return None
    return dict.fromkeys(new_names, OutputShape())


class RecalledRuns:
    """Reads the runs of a design from a snapshot, and adds them to `outputs`.

    Attributes
    ----------
    n_matching, n_unmatched
        The number of stored runs that are the design's, and of others that could have been.
    n_incomplete
        The number of requested rows whose stored runs lack some outputs of the `output_set`.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        points: PointIndex,
        outputs: OutputCollector,
        output_set: OutputSet,
    ) -> None:
        self._points, self._outputs, self._output_set = points, outputs, output_set
        self._is_incomplete = np.zeros(len(points.design), dtype=bool)
        self._is_one_slice = sample_of(points.design).slice_index is not None
        self._anchors: dict[str, list[StoredRun]] = {}
        self._remarks: set[str] = set()  # the column `differing` of the runs that are used
        self.n_matching = self.n_unmatched = n_damaged = 0
        new_digests = _translate_old_digests(snapshot, points)
        for chunk in runs_of(snapshot):
            runs = [run for run in chunk if run is not None]
            n_damaged += len(chunk) - len(runs)
            for old, new in new_digests.items():
                runs = [run._replace(point=run.point.replace(old, new)) for run in runs]
            for run in runs:
                if run.occurrence == ANCHOR and points.design.anchor is not None:
                    self._anchors.setdefault(run.point, []).append(run)
                    self._remarks.add(run.differing)
            self._recall_rows([run for run in runs if run.occurrence != ANCHOR])
        self.n_incomplete = int((self._is_incomplete & outputs.requested & ~outputs.finished).sum())
        if n_damaged:
            problem = f"has {n_damaged} damaged runs, which count as missing"
            warn(f"The checkpoint {snapshot.path} {problem}.", StorageWarning)
        self._repeat_warnings(snapshot.path)

    def _repeat_warnings(self, path: Path) -> None:
        remarks = {remark for text in self._remarks if text for remark in json.loads(text)}
        messages = {remark for remark in remarks if remark.startswith(WARNING_PREFIX)}
        issue_warnings(message.removeprefix(WARNING_PREFIX) for message in messages)
        if differing_parts := remarks - messages:
            warn(
                f"The checkpoint {path} holds runs of this design from a worker whose model "
                f"differed in {describe(differing_parts)}. If that matters to the outputs, these "
                "are wrong: give the checkpoint another path.",
                WorkerWarning,
            )

    def recall_anchor(self, point: Batch, outputs: OutputCollector) -> bool:
        """Add the stored output at this point to `outputs`, and return whether it needs no run.

        An output that is not finite counts too, as it is what sends the study to a spare anchor.
        """
        runs = self._anchors.get(self._points.text_of(point.x[0]), [])
        for run in runs:
            if conformed := self._output_set.conform(run.y()[None], run.labels):
                outputs.add_outputs(np.arange(1), *conformed)
        return bool(outputs.finished[0]) or not all(np.isfinite(run.y()).all() for run in runs)

    def _recall_rows(self, runs: list[StoredRun]) -> None:
        if not runs:
            return
        rows = self._points.rows_of(runs)
        self.n_matching += int((rows >= 0).sum())
        unmatched_ids = np.array([run.run for run in runs])[rows < 0]
        if self._is_one_slice:  # other slices' runs do not count
            unmatched_ids = np.intersect1d(unmatched_ids, self._points.ids)
        self.n_unmatched += len(unmatched_ids)
        # Runs of one form are added together. A row's later tries go into later groups.
        groups: dict[Any, list[int]] = {}
        tries = Counter[int]()
        for i in np.flatnonzero((rows >= 0) & ~self._outputs.finished[rows]).tolist():
            run, row = runs[i], int(rows[i])
            tries[row] += 1
            groups.setdefault((tries[row], run.ndim, len(run.outputs), run.labels), []).append(i)
            self._remarks.add(run.differing)
        for group in sorted(groups, key=lambda group: group[0]):
            (_, ndim, _, labels), members = group, groups[group]
            y = np.frombuffer(b"".join(runs[i].outputs for i in members), dtype="<f8")
            y = y.reshape(len(members), *[-1] * ndim)
            self._is_incomplete[rows[members]] |= bool(self._output_set.lacking_in(labels))
            if conformed := self._output_set.conform(y, labels):
                self._outputs.add_outputs(rows[members], *conformed)


def _translate_old_digests(snapshot: Snapshot, points: PointIndex) -> dict[str, str]:
    """Map format 1's digests of category objects to the present ones, by the objects' names."""
    current_digests = {
        (j, stand_in.type_name, stand_in.text): stand_in.digest
        for j, by_object in points.stand_ins.by_column.items()
        for stand_in in by_object.values()
    }
    new_digests, names = dict[str, str](), set[str]()
    for design in designs_in(snapshot, version=1) if current_digests else ():
        for j, column in enumerate(design.x.T):
            for old in {value for value in column if type(value) is StandIn}:
                new = current_digests.get((j, old.type_name, old.text))
                if new is not None and old.digest not in current_digests.values():
                    new_digests[f'"{old.digest}"'] = f'"{new}"'
                    names.add(old.text)
    if new_digests:
        warn(
            f"The checkpoint {snapshot.path} describes the categories {listing(sorted(names))} as "
            "release 0.1 does, so their runs are reused by name, without a comparison. If these "
            "objects have changed, give the checkpoint another path.",
            StorageWarning,
        )
    return new_digests
