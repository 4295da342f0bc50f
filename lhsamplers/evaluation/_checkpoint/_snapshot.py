"""Reading a checkpoint without ever writing to it, even while its study does.

SQLite takes a journal for the remains of a crash if it sees no lock on the file, and rolls it back.
Where locks are local to a node, as with Lustre's `localflock`, a reader on another node would so
undo a commit that is under way. A reader therefore opens the file read-only and works on a private
copy. It trusts no lock: it starts again if the file has changed in the meantime.
"""

import filecmp
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ..._exceptions import StorageError
from . import _database
from ._database import StoredModel, checked_models, connect, explaining_errors, private_database

#: A file that looks damaged may be one whose change the disk has not reported yet.
_TRIES_IF_DAMAGED = 3
_SECONDS_BETWEEN_TRIES = 0.005


class Snapshot(NamedTuple):
    connection: sqlite3.Connection
    models: list[StoredModel]


@contextmanager
def snapshot(path: Path) -> Iterator[Snapshot]:
    """A checked copy of the file, as it was after some commit. A missing file counts as empty."""
    deadline, damaged_tries = time.monotonic() + _database.SECONDS_TO_WAIT_FOR_LOCK, 0
    with explaining_errors(path):
        while True:
            with closing(private_database()) as copy:
                models, version = None, _version(path)
                try:
                    models = _copy_into(copy, path)
                except (sqlite3.Error, ValueError) as error:
                    damaged_tries += _version(path) == version
                    if damaged_tries == _TRIES_IF_DAMAGED or _database.is_busy(error):
                        raise
                if models is not None:
                    yield Snapshot(copy, models)
                    return
            if time.monotonic() > deadline:
                raise StorageError(
                    f"The checkpoint {path} changes faster than it can be read. Try again later."
                )
            time.sleep(_SECONDS_BETWEEN_TRIES)


def _version(path: Path) -> tuple[int, int]:
    """The size and the time of the last change."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return 0, 0
    return status.st_size, status.st_mtime_ns


def _copy_into(copy: sqlite3.Connection, path: Path) -> list[StoredModel] | None:
    """Return the file's models, or ``None`` if it changed while it was copied."""
    version = _version(path)
    if not version[0]:  # SQLite would delete the journal beside an empty file
        return []
    try:
        with closing(connect(path, read_only=True)) as source:
            source.execute("BEGIN")
            models = checked_models(source, path)
            source.backup(copy)
            return models if _version(path) == version else None
    except sqlite3.OperationalError as error:
        # It has a journal, of a crash or of a commit on another node, or is in a write-ahead mode.
        if not error.sqlite_errorname.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN")):
            raise
    return _copy_rolled_back(copy, path)


def _copy_rolled_back(copy: sqlite3.Connection, path: Path) -> list[StoredModel] | None:
    """Copy the file with its journal, and let SQLite roll that copy back.

    If the file was the same before and after the journal was copied, the two belong together.
    """
    with tempfile.TemporaryDirectory() as folder:
        spare = Path(shutil.copyfile(path, Path(folder, path.name)))
        for ending in ("-journal", "-wal"):
            with suppress(FileNotFoundError):
                shutil.copyfile(f"{path}{ending}", f"{spare}{ending}")
        if not filecmp.cmp(path, spare, shallow=False):
            return None
        with closing(connect(spare)) as source:
            models = checked_models(source, path, spare)
            source.backup(copy)
            return models
