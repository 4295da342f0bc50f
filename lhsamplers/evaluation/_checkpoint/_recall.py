"""Finding a design's runs in a checkpoint, where each has its exact point, as text, for a key."""

import hashlib
import json
import sqlite3
import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats, Integers, Values
from ..._exceptions import StorageError, StorageWarning, WorkerWarning
from ..._labels import Labels
from ...design import Design, OutputOrder, batch_of, is_finite_row, sample_of
from ...inputs import StandIn, encode
from ...storage import StandIns
from .._fingerprint._comparison import describe, overall_digest
from .._fingerprint._fingerprint import fingerprint
from ._database import ANCHOR, StoredModel, StoredRun, runs_of

_as_json = json.JSONEncoder(separators=(",", ":")).encode
_ROWS_AT_ONCE = 1000


class Points:
    """Finds a design's rows by their points.

    Rows with the same point are counted from 1 and stay runs of their own, as a noisy model needs.
    Each slice counts for itself, so that a row has the same key there as in the whole design.
    """

    def __init__(self, design: Design) -> None:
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

    def text_of(self, point: Values) -> str:
        """The key of a point outside the rows, such as an anchor."""
        return _text(self.stand_ins.points(point).tolist())

    def rows(self, slices: list[int], texts: list[str], occurrences: list[int]) -> Integers:
        """The row of each key, or -1."""
        if not len(self._x):
            return np.full(len(texts), -1)
        (known, order), hashes = self._index, _hashes(slices, texts)
        places = known.searchsorted(hashes) + np.array(occurrences, dtype=np.int64) - 1
        within = np.minimum(places, len(order) - 1)
        return np.where((places == within) & (known[within] == hashes), order[within], -1)


def _all_differ(column: Values) -> bool:
    ordered = np.sort(column)
    return bool((ordered[:-1] < ordered[1:]).all())


def _stand_in(value: Any) -> StandIn:
    """The digest is in the keys of runs, so a new scheme of fingerprints must still give it."""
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


class Recalled:
    """What some models in a checkpoint have finished of a design.

    Attributes
    ----------
    y
        NaN where there is no run. Of several for one row, the first finite one counts. The columns
        are those of `order`.
    shape
        That of one run's outputs, if the models have any runs.
    matches, rivals
        The number of runs that are the design's, and of others that could have been.
    """

    def __init__(
        self,
        connection: sqlite3.Connection,
        path: Path,
        models: Sequence[StoredModel],
        design: Design,
        points: Points,
        order: OutputOrder,
    ) -> None:
        self._path, self._points, self._order = path, points, order
        self._slice_ids = None if sample_of(design).only_slice is None else batch_of(design).ids
        self.y: Floats = np.full(len(design), np.nan)
        self._anchors: dict[str, StoredRun] = {}
        self.shape: tuple[int, ...] | None = None
        self._differing: set[str] = set()
        self.matches = self.rivals = damaged = 0
        for chunk in runs_of(connection, models):
            runs = [run for run in chunk if run is not None]
            damaged += len(chunk) - len(runs)
            if design.anchor is not None:
                self._take_anchors([run for run in runs if run.occurrence == ANCHOR])
            self._take_rows([run for run in runs if run.occurrence != ANCHOR])
        if damaged:
            warnings.warn(
                f"The checkpoint {path} has {damaged} damaged runs, which count as missing.",
                StorageWarning,
                stacklevel=2,
            )
        if paths := {path for text in self._differing if text for path in json.loads(text)}:
            warnings.warn(
                f"The checkpoint {path} holds runs of this design from a worker whose model "
                f"differed in {describe(paths)}. If that matters to the outputs, these are wrong: "
                "give the checkpoint another path.",
                WorkerWarning,
                stacklevel=2,
            )

    def anchor(self, point: str) -> Floats | None:
        """The output at the anchor with this key."""
        run = self._anchors.get(point)
        return None if run is None else self._in_order(run.y(), run.labels)

    def _in_order(self, y: Floats, labels: Labels | None) -> Floats:
        try:
            return self._order.take(y, labels)
        except ValueError as error:
            raise StorageError(
                f"The checkpoint {self._path} holds the outputs of different models, so give it "
                f"another path. A stored {error}"
            ) from None

    def _take_anchors(self, runs: list[StoredRun]) -> None:
        for run in runs:
            earlier = self._anchors.get(run.point)
            if earlier is None or not np.isfinite(earlier.y()).all():
                self._anchors[run.point] = run
                self._differing.add(run.differing)

    def _take_rows(self, runs: list[StoredRun]) -> None:
        if not runs:
            return
        rows = self._points.rows(
            [run.slice for run in runs],
            [run.point for run in runs],
            [run.occurrence for run in runs],
        )
        y = self._outputs(runs)
        found = np.flatnonzero(rows >= 0)
        self.matches += len(found)
        others = np.array([run.run for run in runs])[rows < 0]
        self.rivals += len(
            others if self._slice_ids is None else np.intersect1d(others, self._slice_ids)
        )
        found = found[~is_finite_row(self.y[rows[found]])]
        found = found[np.argsort(~is_finite_row(y[found]), kind="stable")]
        _, first = np.unique(rows[found], return_index=True)
        by_labels: dict[Labels | None, list[int]] = {}
        for i in found[first].tolist():
            by_labels.setdefault(runs[i].labels, []).append(i)
            self._differing.add(runs[i].differing)
        for labels, own in by_labels.items():
            self.y[rows[own]] = self._in_order(y[own], labels)

    def _outputs(self, runs: list[StoredRun]) -> Floats:
        if self.shape is None:
            self.shape = runs[0].y().shape
            self.y = np.full((len(self.y), *self.shape), np.nan)
        expected = (len(self.shape), self.y[:1].nbytes or len(runs[0].outputs))
        for run in runs:
            if (run.ndim, len(run.outputs)) != expected:
                raise StorageError(
                    f"The checkpoint {self._path} holds outputs of shape {self.shape} and of shape "
                    f"{run.y().shape}, so they are of different models. Give it another path."
                )
        data = b"".join(run.outputs for run in runs)
        return np.frombuffer(data, dtype="<f8").reshape(len(runs), *self.shape)
