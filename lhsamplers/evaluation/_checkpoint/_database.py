"""A checkpoint's SQLite file: opening it, refusing an unsound one, and reading and adding rows.

All reading goes through `snapshot`, which never writes to the file.
"""

import filecmp
import hashlib
import io
import json
import shutil
import sqlite3
import tempfile
import time
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._exceptions import StorageError
from ..._labels import Labels
from ..._platform import has_file_locks
from ...design import Design
from ...storage import (
    check_version,
    format_version,
    labels_from_record,
    labels_record,
    read_design,
    write_design,
)
from .._fingerprint._comparison import Fingerprint

APPLICATION_ID = int.from_bytes(b"LHSc")
VERSION = 2
SECONDS_TO_WAIT_FOR_LOCK = 30.0
_RUNS_READ_AT_ONCE = 500
#: A file that looks damaged may be one whose change the disk has not reported yet.
_TRIES_IF_DAMAGED = 3
_SECONDS_BETWEEN_TRIES = 0.005

_TABLES = (
    """CREATE TABLE models (
    id INTEGER PRIMARY KEY,
    slice INTEGER UNIQUE,
    model_id TEXT NOT NULL,
    inputs TEXT NOT NULL,
    scheme INTEGER NOT NULL,
    fingerprint TEXT,
    after_runs TEXT NOT NULL
)""",
    """CREATE TABLE designs (
    id INTEGER PRIMARY KEY,
    digest TEXT NOT NULL UNIQUE,
    content BLOB NOT NULL
)""",
    """CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    model INTEGER NOT NULL REFERENCES models,
    design INTEGER REFERENCES designs,
    run INTEGER,
    slice INTEGER NOT NULL,
    point TEXT NOT NULL,
    occurrence INTEGER NOT NULL,
    ndim INTEGER NOT NULL,
    outputs BLOB NOT NULL,
    differing TEXT NOT NULL,
    checksum INTEGER NOT NULL
)""",
)

# Only a model that labels its outputs adds this table.
_LABELS_TABLE = """CREATE TABLE IF NOT EXISTS labels (
    first INTEGER PRIMARY KEY REFERENCES runs,
    last INTEGER NOT NULL REFERENCES runs,
    labels TEXT NOT NULL
)"""

# Readers that do not know this table lose nothing by passing over it.
_NOTES_TABLE = "CREATE TABLE IF NOT EXISTS notes (key TEXT PRIMARY KEY, value TEXT NOT NULL)"

#: In the stored column `differing`, this starts a warning about the run's outputs.
WARNING_PREFIX = "doubt: "
#: The occurrence that marks a run at an anchor.
ANCHOR = 0
_MAX_BYTES_IN_MEMORY = 1_000_000
_MAX_DESIGN_BYTES = 900_000_000  # SQLite holds at most a billion bytes in one value


class StoredModel(NamedTuple):
    """A row of the table `models`."""

    id: int
    slice: int | None
    model_id: str
    inputs: tuple[str, ...]
    scheme: int
    fingerprint: Fingerprint | None
    after_runs: Fingerprint
    #: The file's table `notes`, which all its models share.
    notes: dict[str, Any]

    def serves(self, slice_index: int | None) -> bool:
        """Return whether its runs may be those of this slice. ``None`` means a whole design."""
        return slice_index is None or self.slice in (None, slice_index)


class StoredRun(NamedTuple):
    """A row of the table `runs`, without its keys and checksum, and its outputs' labels."""

    run: int | None
    slice: int
    point: str
    occurrence: int
    ndim: int
    outputs: bytes
    differing: str
    labels: Labels | None = None

    def checksum(self, model: int) -> int:
        head = f"{model} {self.slice} {self.occurrence} {self.ndim} {self.point} {self.differing}"
        return zlib.crc32(self.outputs, zlib.crc32(head.encode()))

    def y(self) -> Floats:
        return np.frombuffer(self.outputs, dtype="<f8").reshape((-1,) * self.ndim)


class Snapshot(NamedTuple):
    """A `connection` to a private copy of the checkpoint at `path`, and the `models` to read."""

    path: Path
    connection: sqlite3.Connection
    models: list[StoredModel]


def connect(path: Path, read_only: bool = False) -> sqlite3.Connection:
    """Return a connection that commits only when told to.

    SQLite's default journal is kept, since its write-ahead log fails on the network disks of
    clusters. Where these have no locks either, writers use a folder beside the file as their lock.
    """
    options = ["mode=ro"] * read_only
    if not has_file_locks(path):
        options.append("vfs=unix-none" if read_only else "vfs=unix-dotfile")
    if not options:
        return _connect(str(path), uri=False)
    # SQLite refuses a host in a URI, so that of a Windows share goes into the path.
    location = path.absolute().as_uri().removeprefix("file://")
    location = location if location.startswith("/") else f"//{location}"
    return _connect(f"file://{location}?{'&'.join(options)}", uri=True)


def _connect(name: str, uri: bool) -> sqlite3.Connection:
    connection = sqlite3.connect(
        name,
        timeout=SECONDS_TO_WAIT_FOR_LOCK,
        isolation_level=None,
        check_same_thread=False,
        uri=uri,
    )
    connection.text_factory = lambda data: data.decode(errors="replace")
    return connection


def wait_for_locks(connection: sqlite3.Connection, seconds: float) -> None:
    milliseconds = int(1000 * min(seconds, SECONDS_TO_WAIT_FOR_LOCK))
    connection.execute(f"PRAGMA busy_timeout = {milliseconds}")


def is_busy(error: BaseException | None) -> bool:
    """Return whether the error says that another program holds the file."""
    return getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")


@contextmanager
def explaining_errors(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into ones that name the file and say what to do."""
    try:
        yield
    except (sqlite3.Error, json.JSONDecodeError) as error:
        name = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT")
        if name == "SQLITE_NOTADB":
            raise _not_a_checkpoint(path) from None
        if name.startswith(("SQLITE_CORRUPT", "SQLITE_ERROR")):
            raise _damaged(path, str(error)) from None
        advice = "Its folder must exist, and both must be writable, on a disk with room."
        if is_busy(error) and Path(f"{path}.lock").exists():
            advice = (
                f"Its disk has no file locks, so the folder {path}.lock serves as one. If no other "
                "study uses the file, one that was killed left that behind: remove it."
            )
        elif is_busy(error):
            advice = "Another program holds it; close that, and try again."
        elif name.startswith(("SQLITE_IOERR_LOCK", "SQLITE_IOERR_RDLOCK")):
            advice = "Its disk has no working file locks. Put it on another disk."
        raise StorageError(f"The checkpoint {path} cannot be used: {error}. {advice}") from None


def _has_tables(connection: sqlite3.Connection, path: Path, opened: Path) -> bool:
    """Return false for an empty file, and refuse any other that is not a checkpoint.

    `opened` is the file that `connection` reads: `path`, which messages name, or a copy of it.
    """
    if _pragma(connection, "application_id") == APPLICATION_ID:
        check_version(_pragma(connection, "user_version"), VERSION, f"The checkpoint {path}")
        return True
    if opened.stat().st_size:
        raise _not_a_checkpoint(path)
    return False


def _checked_models(connection: sqlite3.Connection, path: Path, opened: Path) -> list[StoredModel]:
    """Check the whole `opened` file for damage, and return its models."""
    if not _has_tables(connection, path, opened):
        return []
    # SQLite reads a last page that is cut short as if it ended in zeros.
    size = _pragma(connection, "page_count") * _pragma(connection, "page_size")
    if opened.stat().st_size < size and _pragma(connection, "journal_mode") != "wal":
        raise _damaged(path, "it is cut short")
    verdict = _pragma(connection, "quick_check(1)")
    if verdict != "ok":
        raise _damaged(path, verdict.splitlines()[-1])
    return models_in(connection)


def create_tables(connection: sqlite3.Connection, path: Path) -> bool:
    """Within a transaction, bring a file to this format. Return whether it was empty."""
    if _has_tables(connection, path, path):
        if _pragma(connection, "user_version") < VERSION:  # its rows stay valid as they are
            connection.execute(f"PRAGMA user_version = {VERSION}")
        return False
    connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    connection.execute(f"PRAGMA user_version = {VERSION}")
    for table in _TABLES:
        connection.execute(table)
    return True


def models_in(connection: sqlite3.Connection) -> list[StoredModel]:
    rows = connection.execute(
        "SELECT id, slice, model_id, inputs, scheme, ifnull(fingerprint, 'null'), after_runs "
        "FROM models"
    ).fetchall()
    notes, models = notes_in(connection), []
    for key, index, name, inputs, scheme, parts, after_runs in rows:
        inputs, parts, after_runs = map(json.loads, (inputs, parts, after_runs))
        models.append(
            StoredModel(key, index, name, tuple(inputs), scheme, parts, after_runs, notes)
        )
    return models


def notes_in(connection: sqlite3.Connection) -> dict[str, Any]:
    if not _has_table(connection, "notes"):
        return {}
    rows = connection.execute("SELECT key, value FROM notes").fetchall()
    return {key: json.loads(value) for key, value in rows}


def write_note(connection: sqlite3.Connection, key: str, value: Any) -> None:
    """Within a transaction, store plain data under a key. ``None`` is as good as no note."""
    if value is not None or key in notes_in(connection):
        connection.execute(_NOTES_TABLE)
        connection.execute("INSERT OR REPLACE INTO notes VALUES (?, ?)", (key, json.dumps(value)))


def _has_table(connection: sqlite3.Connection, name: str) -> bool:
    query = "SELECT 1 FROM sqlite_master WHERE name = ?"
    return bool(connection.execute(query, (name,)).fetchall())


def last_run_key(connection: sqlite3.Connection) -> int:
    return connection.execute("SELECT ifnull(max(id), 0) FROM runs").fetchall()[0][0]


def label_counts(
    connection: sqlite3.Connection, key: int
) -> tuple[Counter[Labels], Counter[Labels]]:
    """Count the runs with each set of labels: up to the run with this `key`, and after it."""
    earlier, later = Counter[Labels](), Counter[Labels]()
    if _has_table(connection, "labels"):
        for first, last, text in connection.execute("SELECT first, last, labels FROM labels"):
            labels = labels_from_record(json.loads(text)) or ()
            earlier[labels] += max(min(last, key) - first + 1, 0)
            later[labels] += max(last - max(first - 1, key), 0)
    return +earlier, +later  # the plus sign drops the counts of zero


def runs_of(copy: Snapshot) -> Iterator[list[StoredRun | None]]:
    """Yield the models' runs in chunks, in the order of writing. A damaged run is ``None``."""
    model_keys, last = ", ".join(str(model.id) for model in copy.models), -1
    query = (
        "SELECT id, model, checksum, run, slice, point, occurrence, ndim, "
        "CAST(ifnull(outputs, '') AS BLOB), differing "
        f"FROM runs WHERE id > ? AND model IN ({model_keys}) ORDER BY id LIMIT {_RUNS_READ_AT_ONCE}"
    )
    while copy.models and (rows := copy.connection.execute(query, (last,)).fetchall()):
        first, last = rows[0][0], rows[-1][0]
        labels, chunk = _labels_by_run(copy.connection, first, last), []
        for key, model, checksum, *columns in rows:
            run = StoredRun._make([*columns, labels.get(key)])
            chunk.append(run if run.checksum(model) == checksum else None)
        yield chunk


def _labels_by_run(connection: sqlite3.Connection, start: int, end: int) -> dict[int, Labels]:
    if not _has_table(connection, "labels"):
        return {}
    key_ranges = connection.execute(
        "SELECT first, last, labels FROM labels WHERE first BETWEEN "
        "(SELECT ifnull(max(first), 0) FROM labels WHERE first <= ?) AND ?",
        (start, end),
    ).fetchall()
    labels_by_key: dict[int, Labels] = {}
    for first, last, text in key_ranges:
        keys = range(max(first, start), min(last, end) + 1)
        labels_by_key.update(dict.fromkeys(keys, labels_from_record(json.loads(text)) or ()))
    return labels_by_key


def insert_runs(
    connection: sqlite3.Connection, model: int, design: int | None, runs: Sequence[StoredRun]
) -> None:
    connection.executemany(
        "INSERT INTO runs "
        "(model, design, run, slice, point, occurrence, ndim, outputs, differing, checksum) "
        "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        ((model, design, *run[:-1], run.checksum(model)) for run in runs),
    )
    if any(run.labels for run in runs):
        _insert_labels(connection, runs)


def _insert_labels(connection: sqlite3.Connection, runs: Sequence[StoredRun]) -> None:
    """Store the labels of the runs just inserted, as one row for consecutive runs that agree."""
    connection.execute(_LABELS_TABLE)
    last = last_run_key(connection) - len(runs)
    for labels, group in groupby(run.labels for run in runs):
        first, last = last + 1, last + len(list(group))
        if labels is None:
            continue
        text = json.dumps(labels_record(labels))
        extended = connection.execute(
            "UPDATE labels SET last = ? "
            "WHERE first = (SELECT max(first) FROM labels) AND last = ? AND labels = ?",
            (last, first - 1, text),
        )
        if not extended.rowcount:
            insert = "INSERT OR REPLACE INTO labels VALUES (?, ?, ?)"
            connection.execute(insert, (first, last, text))


def _pragma(connection: sqlite3.Connection, name: str) -> Any:
    return connection.execute(f"PRAGMA {name}").fetchall()[0][0]


def _not_a_checkpoint(path: Path) -> StorageError:
    return StorageError(
        f"{path} is not a checkpoint of lhsamplers, and was left as it is. Give the checkpoint "
        "another path. A file from `Runs.save` is read with `Runs.load`."
    )


def _damaged(path: Path, cause: str) -> StorageError:
    return StorageError(
        f"The checkpoint {path} is damaged ({cause}), and was left as it is. If it is a copy, copy "
        "it again while no study writes to it. Or give the checkpoint another path."
    )


def store_design(connection: sqlite3.Connection, design: Design, folder: Path) -> int | None:
    """Within a transaction, find or add a design, and return its key. One too large has none.

    A large design is written to a temporary file in `folder` first.
    """
    with tempfile.SpooledTemporaryFile(_MAX_BYTES_IN_MEMORY, dir=str(folder)) as file:
        write_design(file, design)
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        digest = hashlib.file_digest(file, "sha256").hexdigest()
        existing = connection.execute(
            "SELECT id FROM designs WHERE digest = ?", (digest,)
        ).fetchall()
        if existing or size > _MAX_DESIGN_BYTES:
            return int(existing[0][0]) if existing else None
        insert = "INSERT INTO designs (digest, content) VALUES (?, zeroblob(?))"
        key = connection.execute(insert, (digest, size)).lastrowid
        file.seek(0)
        with connection.blobopen("designs", "content", key or 0) as blob:
            shutil.copyfileobj(file, blob)
        return key


def stored_design(copy: Snapshot, index: int) -> Design:
    """Return a design. Indices from 0 go by each design's first run, and from -1 by its latest."""
    if index >= 0:
        query = "SELECT id FROM designs ORDER BY id"
    else:
        query = (
            "SELECT design FROM runs WHERE design IN (SELECT id FROM designs) "
            "GROUP BY design ORDER BY max(id)"
        )
    keys = copy.connection.execute(query).fetchall() if copy.models else []
    if not -len(keys) <= index < len(keys):
        holds = f"only the designs 0 to {len(keys) - 1}" if keys else "no design yet"
        raise StorageError(
            f"The checkpoint {copy.path} holds {holds}; each is stored with its first finished "
            "run. `design` may also be the Design itself."
        )
    return read_design(*_design_file(copy, keys[index][0]))


def designs_in(copy: Snapshot, version: int | None = None) -> Iterator[Design]:
    """Yield all stored designs, or those in one `version` of the format."""
    keys = copy.connection.execute("SELECT id FROM designs").fetchall() if copy.models else []
    for (key,) in keys:
        if version is None or format_version(*_design_file(copy, key)) == version:
            yield read_design(*_design_file(copy, key))


def _design_file(copy: Snapshot, key: int) -> tuple[io.BytesIO, str]:
    """Return a stored design's file, and the name by which messages refer to it."""
    query = "SELECT CAST(content AS BLOB) FROM designs WHERE id = ?"
    content = copy.connection.execute(query, (key,)).fetchall()[0][0]
    return io.BytesIO(content), f"The design in the checkpoint {copy.path}"


@contextmanager
def snapshot(path: Path) -> Iterator[Snapshot]:
    """Give a checked copy of the file as it was after some commit. A missing file counts as empty.

    SQLite takes a journal for the remains of a crash if it sees no lock on the file, and rolls it
    back. Where locks are local to a node, as with Lustre's `localflock`, a reader on another node
    would thus undo a commit that is under way. So the file is opened read-only and copied. No lock
    is trusted: the copy is made again if the file has changed in the meantime.
    """
    deadline, damaged_tries = time.monotonic() + SECONDS_TO_WAIT_FOR_LOCK, 0
    with explaining_errors(path):
        while True:
            # A database without a name is private, and moves to a temporary file when it grows.
            with closing(_connect("", uri=False)) as copy:
                models, stamp = None, _size_and_time(path)
                try:
                    models = _copy_into(copy, path)
                except (sqlite3.Error, ValueError) as error:
                    if _size_and_time(path) == stamp:
                        damaged_tries += 1
                    if damaged_tries == _TRIES_IF_DAMAGED or is_busy(error):
                        raise
                if models is not None:
                    yield Snapshot(path, copy, models)
                    return
            if time.monotonic() > deadline:
                raise StorageError(
                    f"The checkpoint {path} changes faster than it can be read. Try again later."
                )
            time.sleep(_SECONDS_BETWEEN_TRIES)


def _size_and_time(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return 0, 0
    return status.st_size, status.st_mtime_ns


def _copy_into(copy: sqlite3.Connection, path: Path) -> list[StoredModel] | None:
    """Return the file's models, or ``None`` if it changed while it was copied."""
    size, modified = _size_and_time(path)
    if not size:  # SQLite would delete the journal beside an empty file
        return []
    try:
        with closing(connect(path, read_only=True)) as source:
            source.execute("BEGIN")
            models = _checked_models(source, path, path)
            source.backup(copy)
            return models if _size_and_time(path) == (size, modified) else None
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
        duplicate = Path(shutil.copyfile(path, Path(folder, path.name)))
        for ending in ("-journal", "-wal"):
            with suppress(FileNotFoundError):
                shutil.copyfile(f"{path}{ending}", f"{duplicate}{ending}")
        if not filecmp.cmp(path, duplicate, shallow=False):
            return None
        with closing(connect(duplicate)) as source:
            models = _checked_models(source, path, duplicate)
            source.backup(copy)
            return models
