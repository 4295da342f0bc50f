"""Finding a design's runs in a checkpoint, where each has its exact point, as text, for a key."""

import hashlib
import json
import sqlite3
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Integers, Values
from ..._checks import listing
from ..._exceptions import StorageWarning, WorkerWarning, warn
from ...design import Batch, Design, batch_of, sample_of
from ...inputs import StandIn, encode
from ...storage import StandIns
from .._collector import OutputCollector
from .._fingerprint._comparison import describe, overall_digest
from .._fingerprint._fingerprint import fingerprint
from .._output_warnings import issue_warnings
from ._database import ANCHOR, WARNING_PREFIX, StoredModel, StoredRun, designs_in, runs_of
from ._output_sets import OutputSet

_as_json = json.JSONEncoder(separators=(",", ":")).encode
_ROWS_AT_ONCE = 1000


class PointIndex:
    """Finds a design's rows by their points.

    Rows with the same point are counted from 1 and stay runs of their own, as a noisy model needs.
    Each slice counts for itself, so that a row has the same key there as in the whole design.
    """

    def __init__(self, design: Design, by_id: bool | None = None) -> None:
        """`by_id` tells whether keys end in the run's id; a reader takes those of both kinds."""
        self._ids, self._by_id = batch_of(design).ids, by_id
        self.stand_ins = StandIns(_stand_in)
        self._x = self.stand_ins.design(design).x
        unsliced = np.broadcast_to(np.int64(0), len(design))
        self.slices: Integers = unsliced if design.slices is None else design.slices
        _check_told_apart(self.stand_ins, design.names)

    @cached_property
    def _index(self) -> tuple[Values, Integers]:
        """The points' hashes in rising order, and their rows."""
        starts = range(0, len(self._x), _ROWS_AT_ONCE)
        chunks = (self.texts(slice(start, start + _ROWS_AT_ONCE)) for start in starts)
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

    def texts(self, rows: Integers | slice) -> list[str]:
        x = self._x[rows]
        if x.size and x.dtype != object and np.isfinite(x).all():  # the same text, in one call
            return [f"[{point}]" for point in _as_json(x.tolist())[2:-2].split("],[")]
        return list(map(_text, x.tolist()))

    def keys(self, rows: Integers) -> list[str]:
        texts = self.texts(rows)
        return list(map("{}@{}".format, texts, self._ids[rows])) if self._by_id else texts

    def text_of(self, point: Values) -> str:
        """The key of a point outside the rows, such as an anchor."""
        return _text(self.stand_ins.points(point).tolist())

    def rows(self, slices: list[int], keys: list[str], occurrences: list[int]) -> Integers:
        """The row of each key, or -1."""
        if not len(self._x):
            return np.full(len(keys), -1)
        texts = [key[: key.rindex("]") + 1] for key in keys]
        ids = np.array(
            [int(key[len(text) + 1 :] or -1) for key, text in zip(keys, texts, strict=True)]
        )
        (sorted_hashes, order), hashes = self._index, _hashes(slices, texts)
        places = sorted_hashes.searchsorted(hashes) + np.array(occurrences, dtype=np.int64) - 1
        clipped = np.minimum(places, len(order) - 1)
        rows, is_present = order[clipped], (places == clipped) & (sorted_hashes[clipped] == hashes)
        id_matches = np.where(
            ids < 0, not self._by_id, (ids == self._ids[rows]) & (self._by_id is not False)
        )
        return np.where(is_present & id_matches, rows, -1)


def _all_differ(column: Values) -> bool:
    ordered = np.sort(column)
    return bool((ordered[:-1] < ordered[1:]).all())


def _stand_in(value: Any) -> StandIn:
    """The digest is in the keys of runs, so a new scheme of fingerprints has to translate it."""
    return StandIn.of(value, overall_digest(fingerprint(value)))


def _check_told_apart(stand_ins: StandIns, names: tuple[str, ...]) -> None:
    for j, by_id in stand_ins.by_column.items():
        if len({stand_in.digest for stand_in in by_id.values()}) < len(by_id):
            raise ValueError(
                f"A checkpoint cannot tell the categories of {names[j]!r} apart, as some of these "
                "objects show the same contents. Give the input labels such as strings, and look "
                "the objects up in the model."
            )


def _text(point: list[Any]) -> str:
    return _as_json(list(map(_key, point)))


def _key(value: Any) -> Any:
    if type(value) is StandIn:
        return {"object": value.digest or value.text}
    if isinstance(value, np.generic) and value.dtype.kind in "biuU":
        value = value.item()
    return encode(float(value) if isinstance(value, float) else value)


def _hashes(slices: Iterable[int], texts: Iterable[str]) -> Values:
    keys = (f"{index} {text}" for index, text in zip(slices, texts, strict=True))
    digests = (hashlib.blake2b(key.encode(), digest_size=16).digest() for key in keys)
    return np.fromiter(digests, dtype="S16")


class RecalledRuns:
    """Puts into `outputs` what some models in a checkpoint have finished of a design.

    Attributes
    ----------
    matches, rivals
        The number of runs that are the design's, and of others that could have been.
    incomplete
        The number of wanted rows whose stored runs lack some of the `output_set`.
    """

    def __init__(
        self,
        connection: sqlite3.Connection,
        path: Path,
        models: Sequence[StoredModel],
        design: Design,
        points: PointIndex,
        outputs: OutputCollector,
        output_set: OutputSet,
    ) -> None:
        self._points, self._outputs, self._output_set = points, outputs, output_set
        self._is_incomplete = np.zeros(len(design), dtype=bool)
        self._slice_ids = None if sample_of(design).only_slice is None else batch_of(design).ids
        self._anchors: dict[str, list[StoredRun]] = {}
        self._differing: set[str] = set()
        self.n_matching = self.n_unmatched = damaged = 0
        renamed = _renamed_objects(connection, path, models, points)
        for chunk in runs_of(connection, models):
            runs = [run for run in chunk if run is not None]
            damaged += len(chunk) - len(runs)
            for old, new in renamed.items():
                runs = [run._replace(point=run.point.replace(old, new)) for run in runs]
            for run in runs:
                if run.occurrence == ANCHOR and design.anchor is not None:
                    self._anchors.setdefault(run.point, []).append(run)
                    self._differing.add(run.differing)
            self._take_rows([run for run in runs if run.occurrence != ANCHOR])
        if damaged:
            warnings.warn(
                f"The checkpoint {path} has {damaged} damaged runs, which count as missing.",
                StorageWarning,
                stacklevel=2,
            )
        self.n_incomplete = int((self._is_incomplete & outputs.requested & ~outputs.finished).sum())
        remarks = {remark for text in self._differing if text for remark in json.loads(text)}
        issue_warnings(
            text.removeprefix(WARNING_PREFIX) for text in remarks if text.startswith(WARNING_PREFIX)
        )
        if paths := {text for text in remarks if not text.startswith(WARNING_PREFIX)}:
            warnings.warn(
                f"The checkpoint {path} holds runs of this design from a worker whose model "
                f"differed in {describe(paths)}. If that matters to the outputs, these are wrong: "
                "give the checkpoint another path.",
                WorkerWarning,
                stacklevel=2,
            )

    def anchor(self, point: Batch, outputs: OutputCollector) -> bool:
        """Put the output at this point into `outputs`. Return whether it need not be run again.

        One that is not finite counts, as it is what sends the study on to a spare anchor.
        """
        runs = self._anchors.get(self._points.text_of(point.x[0]), [])
        for run in runs:
            if conform := self._output_set.conform(run.y()[None], run.labels):
                outputs.add_outputs(np.arange(1), *conform)
        return bool(outputs.finished[0]) or not all(np.isfinite(run.y()).all() for run in runs)

    def _take_rows(self, runs: list[StoredRun]) -> None:
        if not runs:
            return
        rows = self._points.rows(
            [run.slice for run in runs],
            [run.point for run in runs],
            [run.occurrence for run in runs],
        )
        self.n_matching += int((rows >= 0).sum())
        unmatched_ids = np.array([run.run for run in runs])[rows < 0]
        self.n_unmatched += len(
            unmatched_ids
            if self._slice_ids is None
            else np.intersect1d(unmatched_ids, self._slice_ids)
        )
        # Alike runs go in together, and a row's repeats after its first run.
        groups: dict[Any, list[int]] = {}
        repeats = Counter[int]()
        for i in np.flatnonzero((rows >= 0) & ~self._outputs.finished[rows]).tolist():
            run, row = runs[i], int(rows[i])
            repeats[row] += 1
            groups.setdefault((repeats[row], run.ndim, len(run.outputs), run.labels), []).append(i)
            self._differing.add(run.differing)
        for (_, ndim, _, labels), members in sorted(groups.items(), key=lambda item: item[0][0]):
            y = np.frombuffer(b"".join(runs[i].outputs for i in members), dtype="<f8")
            self._is_incomplete[rows[members]] |= self._output_set.lacks_some(labels)
            if conform := self._output_set.conform(y.reshape(len(members), *[-1] * ndim), labels):
                self._outputs.add_outputs(rows[members], *conform)


def _renamed_objects(
    connection: sqlite3.Connection, path: Path, models: Sequence[StoredModel], points: PointIndex
) -> dict[str, str]:
    """Today's digests of the categories that format 1 digested otherwise, found by their names."""
    current_digests = {
        (j, stand_in.type_name, stand_in.text): stand_in.digest
        for j, by_id in points.stand_ins.by_column.items()
        for stand_in in by_id.values()
    }
    renamed, names = dict[str, str](), set[str]()
    for design in designs_in(connection, path, version=1) if current_digests and models else ():
        for j, column in enumerate(design.x.T):
            for old in {value for value in column if type(value) is StandIn}:
                new = current_digests.get((j, old.type_name, old.text))
                if new is not None and old.digest not in current_digests.values():
                    renamed[f'"{old.digest}"'] = f'"{new}"'
                    names.add(old.text)
    if renamed:
        warn(
            f"The checkpoint {path} describes the categories {listing(sorted(names))} as release "
            "0.1 does, so their runs are reused by name, without a comparison. If these objects "
            "have changed, give the checkpoint another path.",
            StorageWarning,
        )
    return renamed
