"""Committing runs to a checkpoint as they finish, and again later if that fails."""

import json
import math
import sqlite3
import threading
import time
from pathlib import Path

import numpy as np

from ..._arrays import Floats, Integers
from ..._exceptions import StorageError, StorageWarning, warn
from ..._labels import Labels
from ...design import Design
from .._collector import Job
from .._output_warnings import one_per_subject
from .._task import Report
from ._database import (
    ANCHOR,
    SECONDS_TO_WAIT_FOR_LOCK,
    WARNING_PREFIX,
    StoredRun,
    connect,
    create_tables,
    insert_runs,
    is_busy,
    store_design,
    wait_for_locks,
)
from ._identity import Identity
from ._recall import PointIndex

#: Quick runs share a commit, so that committing takes a hundredth of the time.
_WORK_PER_COMMIT = 100
_LONGEST_WAIT = 0.25  # seconds, until a finished run is due to be committed
_MAX_UNSAVED_RUNS = 4096
_PAUSE_AFTER_FAILURE = 10  # times as long as the failure took
_MIN_SECONDS_FOR_LOCK = 0.2  # long enough for another study to finish its commit


class Writer:
    """Holds finished runs until they are committed, however many writes fail before that.

    The first transaction also stores the model and the `whole` design, so that the runs can be
    read, and an unseeded study resumed, from the file alone.
    """

    def __init__(
        self, path: Path, identity: Identity, points: PointIndex, whole: Design, has_runs: bool
    ) -> None:
        self._path, self._identity, self._points, self._whole = path, identity, points, whole
        self._has_runs = has_runs
        self._lock = threading.RLock()  # runs that outlast a Ctrl-C come from other threads
        self._connection: sqlite3.Connection | None = None
        self._model_key: int | None = None
        self._design_key: int | None = None
        self._unsaved: list[StoredRun] = []
        self._unsaved_seconds = self._commit_interval = self._last_commit = 0.0
        self._failure: Exception | None = None  # of the last try to write
        self._failing_since, self._next_try = math.inf, 0.0
        self._has_warned = self._is_refused = False

    @property
    def has_backlog(self) -> bool:
        return bool(self._unsaved)

    def add(
        self, job: Job, rows: Integers, y: Floats, labels: Labels | None, report: Report
    ) -> None:
        """Queue the outputs of some of a task's rows. Those that are all NaN are failures."""
        seconds = report.seconds * len(rows) / max(report.n_tried, len(rows))
        messages = [WARNING_PREFIX + message for message in one_per_subject(report.warnings)]
        remarks = [*sorted(report.differing_parts), *messages]
        differing, y = json.dumps(remarks) if remarks else "", y.astype("<f8")
        useful = np.flatnonzero(~np.isnan(y).reshape(len(y), -1).all(axis=1))
        if job.design is None:
            # A NaN at an anchor is stored too: it is what sends the study on to a spare anchor.
            if self._has_runs or len(useful):
                point = self._points.text_of(job.batch.x[0])
                run = StoredRun(None, 0, point, ANCHOR, y.ndim - 1, y.tobytes(), differing, labels)
                self._queue([run], seconds)
            return
        self._has_runs |= len(useful) > 0
        for start in range(0, len(useful), _MAX_UNSAVED_RUNS):
            if start:
                self.commit()
            chunk = useful[start : start + _MAX_UNSAVED_RUNS]
            self._queue(self._stored_runs(rows[chunk], y[chunk], labels, differing), seconds)

    def _stored_runs(
        self, rows: Integers, y: Floats, labels: Labels | None, differing: str
    ) -> list[StoredRun]:
        points, data, size = self._points, y.tobytes(), y[:1].nbytes
        run_ids, slices = points.ids[rows].tolist(), points.slices[rows].tolist()
        keys = run_ids, slices, points.keys(rows), points.occurrences[rows].tolist()
        outputs = (data[start : start + size] for start in range(0, len(data), size))
        return [
            StoredRun(run, index, point, occurrence, y.ndim - 1, output, differing, labels)
            for run, index, point, occurrence, output in zip(*keys, outputs, strict=True)
        ]

    def _queue(self, runs: list[StoredRun], seconds: float) -> None:
        with self._lock:
            self._unsaved += runs
            self._unsaved_seconds += seconds

    def commit(self) -> None:
        """Commit what was added, unless that is very little work and the last commit is recent."""
        with self._lock:
            now = time.monotonic()
            waited = max(self._unsaved_seconds, now - self._last_commit)
            is_due = waited >= self._commit_interval or len(self._unsaved) >= _MAX_UNSAVED_RUNS
            if not (self._unsaved and is_due) or now < self._next_try:
                return
            lock_seconds = max(self._unsaved_seconds / _WORK_PER_COMMIT, _MIN_SECONDS_FOR_LOCK)
            self._try_to_write(lock_seconds=lock_seconds)
            if self._failure is None:
                self._failing_since = math.inf
                return
            self._failing_since = min(self._failing_since, now)
            is_recent = now - self._failing_since < SECONDS_TO_WAIT_FOR_LOCK
            if not (self._has_warned or (is_busy(self._failure) and is_recent)):
                self._has_warned = True
                self._warn("The study goes on, and each finished run brings another try.")

    def finish(self, late: bool = False) -> None:
        """Commit all that is left, and close the file. More may still be added.

        It also stores how the runs have changed the model's state, unless it comes `late`, after an
        interrupted study, when the user may have made those changes.
        """
        with self._lock:
            try:
                was_open = self._connection is not None
                self._try_to_write()
                if was_open and self._failure and not is_busy(self._failure):
                    # The file may have been moved, which a new connection gets past.
                    self._try_to_write()
                state_changed = not late and self._identity.detect_state_changes()
                if state_changed and self._model_key is not None and self._failure is None:
                    self._try_to_write(state_changed=True)
            finally:
                self._close()
            if self._failure is not None and self._unsaved:
                self._warn(
                    f"It lacks {len(self._unsaved)} finished runs. Keep them with `Runs.save`."
                )

    def _try_to_write(self, state_changed: bool = False, lock_seconds: float = math.inf) -> None:
        """Write, or record the failure. No run starts during up to `lock_seconds` of waiting."""
        start = time.monotonic()
        try:
            if (self._unsaved or state_changed) and not self._is_refused:
                self._write(state_changed, lock_seconds)
            self._failure = None
        except (sqlite3.Error, OSError) as error:
            self._failure, now = error, time.monotonic()
            self._next_try = now + _PAUSE_AFTER_FAILURE * (now - start)
            self._close()
        except StorageError:  # another process has taken the file for another model
            self._is_refused = True
            self._close()
            raise

    def _write(self, state_changed: bool, lock_seconds: float) -> None:
        if self._connection is None:
            self._model_key = None  # the file may be another by now
            self._connection = connect(self._path)
        connection, model_key = self._connection, self._model_key
        wait_for_locks(connection, lock_seconds)
        connection.rollback()  # a Ctrl-C may have cut the last transaction short
        connection.execute("BEGIN IMMEDIATE")
        if model_key is None:
            create_tables(connection, self._path)
            model_key = self._identity.register(connection)
            design = self._points.stand_ins.design(self._whole)
            self._design_key = store_design(connection, design, self._path.parent)
        if state_changed:
            self._identity.record_state_changes(connection, model_key)
        start = time.monotonic()
        insert_runs(connection, model_key, self._design_key, self._unsaved)
        connection.commit()
        self._model_key, self._unsaved, self._unsaved_seconds = model_key, [], 0.0
        self._last_commit = time.monotonic()
        self._commit_interval = min(_WORK_PER_COMMIT * (self._last_commit - start), _LONGEST_WAIT)

    def _close(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = None

    def _warn(self, consequence: str) -> None:
        message = f"The checkpoint {self._path} could not be written: {self._failure}."
        warn(f"{message} {consequence}", StorageWarning)
