"""Committing runs to a checkpoint as they finish, and again later if that fails."""

import math
import sqlite3
import threading
import time
import warnings
from collections.abc import Callable
from pathlib import Path

from ..._exceptions import StorageError, StorageWarning
from ._database import (
    SECONDS_TO_WAIT_FOR_LOCK,
    StoredRun,
    connect,
    create_tables,
    insert_runs,
    is_busy,
    wait_for_locks,
)
from ._identity import Identity

#: Quick runs share a commit, so that it takes a hundredth of the time. None waits for long.
_WORK_PER_COMMIT = 100
_LONGEST_WAIT = 0.25
MAX_UNSAVED_RUNS = 4096
_PAUSE_AFTER_FAILURE = 10  # times as long as the failure took
_MIN_SECONDS_FOR_LOCK = 0.2  # seconds, in which another study has finished its commit


class Writer:
    """Holds runs until they are committed. `store_design` joins the first transaction."""

    def __init__(
        self,
        path: Path,
        identity: Identity,
        store_design: Callable[[sqlite3.Connection], int | None],
    ) -> None:
        self._path, self._identity, self._store_design = path, identity, store_design
        self._lock = threading.RLock()  # runs that outlast a Ctrl-C come from other threads
        self._connection: sqlite3.Connection | None = None
        self._unsaved: list[StoredRun] = []
        self._unsaved_seconds = self._wait = self._last_commit = self._next_try = 0.0
        self._failing_since = math.inf
        self._model: int | None = None
        self._design: int | None = None
        self._failure: Exception | None = None
        self._warned = self._refused = False

    @property
    def has_backlog(self) -> bool:
        return bool(self._unsaved)

    def add(self, runs: list[StoredRun], seconds: float) -> None:
        with self._lock:
            self._unsaved += runs
            self._unsaved_seconds += seconds

    def commit(self) -> None:
        """Commit what was added, unless that is very little work and the last commit is recent."""
        with self._lock:
            now = time.monotonic()
            waited = max(self._unsaved_seconds, now - self._last_commit)
            due = waited >= self._wait or len(self._unsaved) >= MAX_UNSAVED_RUNS
            if not (self._unsaved and due) or now < self._next_try:
                return
            self._try_to_write(
                patience=max(self._unsaved_seconds / _WORK_PER_COMMIT, _MIN_SECONDS_FOR_LOCK)
            )
            self._failing_since = min(self._failing_since, now) if self._failure else math.inf
            is_brief_lock = (
                is_busy(self._failure) and now - self._failing_since < SECONDS_TO_WAIT_FOR_LOCK
            )
            if self._failure is not None and not (is_brief_lock or self._warned):
                self._warned = True
                self._warn("The study goes on, and each finished run brings another try.")

    def finish(self, late: bool = False) -> None:
        """Commit all that is left, and let go of the file. More may still be added.

        Where it comes `late`, after the study, it is the user who may have changed the model.
        """
        with self._lock:
            try:
                was_open = self._connection is not None
                self._try_to_write()
                if was_open and self._failure and not is_busy(self._failure):  # it may have moved
                    self._try_to_write()
                state_changed = not late and self._identity.detect_state_changes()
                if state_changed and self._model is not None and self._failure is None:
                    self._try_to_write(state_changed)
            finally:
                self._close()
            if self._failure is not None and self._unsaved:
                self._warn(
                    f"It lacks {len(self._unsaved)} finished runs. Keep them with `Runs.save`."
                )

    def _try_to_write(self, state_changed: bool = False, lock_seconds: float = math.inf) -> None:
        """No run starts while this waits for another program, for up to `patience` seconds."""
        start = time.monotonic()
        try:
            if (self._unsaved or state_changed) and not self._refused:
                self._write(state_changed, lock_seconds)
            self._failure = None
        except (sqlite3.Error, OSError) as error:
            self._failure, now = error, time.monotonic()
            self._next_try = now + _PAUSE_AFTER_FAILURE * (now - start)
            self._close()
        except StorageError:  # another process has taken the file for another model
            self._refused = True
            self._close()
            raise

    def _write(self, state_changed: bool, lock_seconds: float) -> None:
        connection = self._connection = self._connection or self._reconnect()
        wait_for_locks(connection, lock_seconds)
        connection.rollback()  # a Ctrl-C may have cut the last transaction short
        connection.execute("BEGIN IMMEDIATE")
        if (model := self._model) is None:
            create_tables(connection, self._path)
            model = self._identity.register(connection)
            self._design = self._store_design(connection)
        if state_changed:
            self._identity.record_state_changes(connection, model)
        start = time.monotonic()
        insert_runs(connection, model, self._design, self._unsaved)
        connection.commit()
        self._model, self._unsaved, self._unsaved_seconds = model, [], 0.0
        self._last_commit = time.monotonic()
        self._wait = min(_WORK_PER_COMMIT * (self._last_commit - start), _LONGEST_WAIT)

    def _reconnect(self) -> sqlite3.Connection:
        self._model = None  # the file may be another by now
        return connect(self._path)

    def _close(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = None

    def _warn(self, consequence: str) -> None:
        warnings.warn(
            f"The checkpoint {self._path} could not be written: {self._failure}. {consequence}",
            StorageWarning,
            stacklevel=2,
        )
