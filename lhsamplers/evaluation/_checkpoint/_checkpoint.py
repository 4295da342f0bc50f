"""A checkpoint, opened for one model on one design."""

import hashlib
import io
import sqlite3
import warnings
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats, Integers
from ..._exceptions import StorageWarning
from ...design._design import Design
from ...design._files._saving import write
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
from ._identity import Identity
from ._points import Points
from ._recall import Recalled
from ._writer import Writer

_LARGEST_DESIGN = 900_000_000  # bytes; SQLite holds a billion in one value


class Checkpoint:
    """Recalls and stores the runs on `design`, which is `whole` or one of its slices.

    Whatever is wrong with the file shows here, before any run is paid for.
    """

    def __init__(
        self,
        path: Path,
        func: Callable[..., Any],
        model_id: str | None,
        design: Design,
        whole: Design,
    ) -> None:
        self._path, self._whole, self._ids = path, whole, design._ids()
        self._points = Points(design)
        identity = Identity(path, func, model_id, design.names, slice_index(design))
        with explaining_errors(path), closing(connect(path)) as connection:
            models = identity.own_models(checked_models(connection, path))
            self._recalled = Recalled(connection, path, models, design, self._points)
            if not is_finite_row(self._recalled.y).all():
                _check_writable(connection, path)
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
                stacklevel=2,
            )

    def recall(self, part: Design) -> Floats:
        """The stored outputs on some rows of the design, NaN where there are none."""
        return self._recalled.y[self._rows(part._ids())]

    def recall_anchor(self, alone: Design) -> Floats | None:
        return self._recalled.anchors.get(self._points.text_of(alone.x[0]))

    def add(self, run_ids: Integers, y: Floats, seconds: float) -> None:
        """Hand the writer finished runs. Those that are nothing but NaN are failures."""
        useful = ~np.isnan(y).reshape(len(y), -1).all(axis=1)
        rows = self._rows(run_ids[useful])
        keys = (
            self._ids[rows].tolist(),
            self._points.texts(rows),
            self._points.occurrences[rows].tolist(),
        )
        outputs = [row.tobytes() for row in y[useful].reshape(len(rows), y[0].size).astype("<f8")]
        runs = [
            StoredRun(run, point, occurrence, y.ndim - 1, data)
            for run, point, occurrence, data in zip(*keys, outputs, strict=True)
        ]
        self._has_runs |= bool(runs)
        self.writer.add(runs, seconds)

    def add_anchor(self, alone: Design, y: Floats, seconds: float) -> None:
        """A NaN is stored too: it is what sends the study on to a spare anchor."""
        if self._has_runs or not np.isnan(y).all():
            point, data = self._points.text_of(alone.x[0]), y.astype("<f8").tobytes()
            self.writer.add([StoredRun(None, point, ANCHOR, y.ndim, data)], seconds)

    def _rows(self, run_ids: Integers) -> Integers:
        return self._ids.searchsorted(run_ids)

    def _store_design(self, connection: sqlite3.Connection) -> None:
        """So that the runs can be read, and an unseeded study resumed, from the file alone."""
        buffer = io.BytesIO()
        write(buffer, self._points.stand_ins.design(self._whole))
        content = buffer.getbuffer()
        digest = hashlib.sha256(content).hexdigest()
        known = connection.execute("SELECT 1 FROM designs WHERE digest = ?", (digest,)).fetchall()
        if not known and len(content) <= _LARGEST_DESIGN:
            key = connection.execute(
                "INSERT INTO designs (digest, content) VALUES (?, zeroblob(?))",
                (digest, len(content)),
            ).lastrowid
            with connection.blobopen("designs", "content", key or 0) as blob:  # makes no copy
                blob.write(content)


def slice_index(design: Design) -> int | None:
    """Which slice of a larger design this is, if it is one."""
    return int(design.slices[0]) if design.slices is not None and design._is_one_slice() else None


def _check_writable(connection: sqlite3.Connection, path: Path) -> None:
    connection.execute("BEGIN IMMEDIATE")
    if create_tables(connection, path):
        connection.commit()
    else:
        connection.execute(f"PRAGMA user_version = {VERSION}")  # needs a journal, like any write
        connection.rollback()
