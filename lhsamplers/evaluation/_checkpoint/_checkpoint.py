"""A checkpoint, opened for one model on one design."""

import json
import sqlite3
import warnings
from collections.abc import Callable, Collection
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats, Integers
from ..._exceptions import StorageWarning
from ..._labels import Labels
from ...design._design import Design
from ...design._outputs import OutputOrder
from ...design._parts import is_finite_row
from ._database import (
    ANCHOR,
    VERSION,
    StoredRun,
    checked_models,
    connect,
    create_tables,
    explaining_errors,
)
from ._designs import store_design
from ._identity import Identity
from ._points import Points
from ._recall import Recalled
from ._writer import MOST_RUNS_HELD, Writer


class Checkpoint:
    """Recalls and stores the runs on `design`, which is `whole` or one of its slices.

    Whatever is wrong with the file shows here, before any run is paid for. What is recalled has
    the columns of `order`.
    """

    def __init__(
        self,
        path: Path,
        func: Callable[..., Any],
        model_id: str | None,
        design: Design,
        whole: Design,
        order: OutputOrder,
    ) -> None:
        self._path, self._whole, self._ids = path, whole, design._ids()
        self._points = Points(design)
        identity = Identity(path, func, model_id, design.names, slice_index(design))
        with explaining_errors(path), closing(connect(path)) as connection:
            models = identity.own_models(checked_models(connection, path))
            self._recalled = Recalled(connection, path, models, design, self._points, order)
            if not is_finite_row(self._recalled.y).all():
                _check_writable(connection, path)
        identity.warn_of_what_is_not_compared(models)
        self._has_runs = bool(models)
        self.writer = Writer(path, identity, self._store_design)

    @property
    def shape(self) -> tuple[int, ...] | None:
        """That of one run's outputs, if the file has any of this model."""
        return self._recalled.shape

    def warn_if_nothing_matches(self) -> None:
        if self._recalled.rivals and not self._recalled.matches:
            warnings.warn(
                f"None of the {self._recalled.rivals} runs in the checkpoint {self._path} is at a "
                "point of this design, so all points will be run. If this was meant to resume a "
                "study, the sampler may be unseeded, or its inputs or size may have changed. The "
                "earlier runs stay in the file, with their design: see `read_checkpoint`.",
                StorageWarning,
                stacklevel=4,
            )

    def recall(self, part: Design) -> Floats:
        """The stored outputs on some rows of the design, NaN where there are none."""
        return self._recalled.y[self._rows(part._ids())]

    def recall_anchor(self, alone: Design) -> Floats | None:
        return self._recalled.anchor(self._points.text_of(alone.x[0]))

    def add(
        self,
        run_ids: Integers,
        y: Floats,
        labels: Labels | None,
        seconds: float,
        differing: Collection[str],
    ) -> None:
        """Hand the writer finished runs. Those that are nothing but NaN are failures.

        `differing` are the parts in which the model that made them was not this one.
        """
        useful = np.flatnonzero(~np.isnan(y).reshape(len(y), -1).all(axis=1))
        self._has_runs |= bool(len(useful))
        for start in range(0, len(useful), MOST_RUNS_HELD):
            if start:
                self.writer.commit()
            chunk = useful[start : start + MOST_RUNS_HELD]
            runs = self._stored_runs(run_ids[chunk], y[chunk], labels, _note(differing))
            self.writer.add(runs, seconds)

    def _stored_runs(
        self, run_ids: Integers, y: Floats, labels: Labels | None, note: str
    ) -> list[StoredRun]:
        rows, data, size = self._rows(run_ids), y.astype("<f8").tobytes(), y[:1].nbytes
        slices, occurrences = self._points.slices[rows], self._points.occurrences[rows]
        keys = run_ids.tolist(), slices.tolist(), self._points.texts(rows), occurrences.tolist()
        outputs = (data[start : start + size] for start in range(0, len(data), size))
        return [
            StoredRun(run, index, point, occurrence, y.ndim - 1, output, note, labels)
            for run, index, point, occurrence, output in zip(*keys, outputs, strict=True)
        ]

    def add_anchor(
        self,
        alone: Design,
        y: Floats,
        labels: Labels | None,
        seconds: float,
        differing: Collection[str],
    ) -> None:
        """A NaN is stored too: it is what sends the study on to a spare anchor."""
        if self._has_runs or not np.isnan(y).all():
            point, data = self._points.text_of(alone.x[0]), y.astype("<f8").tobytes()
            run = StoredRun(None, 0, point, ANCHOR, y.ndim, data, _note(differing), labels)
            self.writer.add([run], seconds)

    def _rows(self, run_ids: Integers) -> Integers:
        return self._ids.searchsorted(run_ids)

    def _store_design(self, connection: sqlite3.Connection) -> int | None:
        """So that the runs can be read, and an unseeded study resumed, from the file alone."""
        design = self._points.stand_ins.design(self._whole)
        return store_design(connection, design, self._path.parent)


def slice_index(design: Design) -> int | None:
    """Which slice of a larger design this is, if it is one."""
    return int(design.slices[0]) if design.slices is not None and design._is_one_slice() else None


def _note(differing: Collection[str]) -> str:
    return json.dumps(sorted(differing)) if differing else ""


def _check_writable(connection: sqlite3.Connection, path: Path) -> None:
    connection.execute("BEGIN IMMEDIATE")
    if create_tables(connection, path):
        connection.commit()
    else:
        connection.execute(f"PRAGMA user_version = {VERSION}")  # needs a journal, like any write
        connection.rollback()
