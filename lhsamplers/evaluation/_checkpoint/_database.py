"""A checkpoint's tables: opening them, refusing an unsound file, and reading and adding rows."""

import hashlib
import io
import json
import shutil
import sqlite3
import tempfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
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
    labels_from,
    labels_record,
    read_design,
    write_design,
)
from .._fingerprint._comparison import Fingerprint

APPLICATION_ID = int.from_bytes(b"LHSc")
VERSION = 2
SECONDS_TO_WAIT_FOR_LOCK = 30.0
_RUNS_READ_AT_ONCE = 500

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

#: In the column `differing`, what starts with this is a doubt about the run's outputs.
WARNING_PREFIX = "doubt: "
#: The occurrence that marks a run at an anchor.
ANCHOR = 0
_MAX_BYTES_IN_MEMORY = 1_000_000
_MAX_DESIGN_BYTES = 900_000_000  # bytes; SQLite holds a billion in one value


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
        """Whether its runs may be those of this slice, or of a whole design."""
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


def connect(path: Path, read_only: bool = False) -> sqlite3.Connection:
    """A connection that commits only when told to.

    SQLite's default journal is kept: its write-ahead log fails on the network disks of clusters.
    Where these have no locks either, a folder beside the file serves writers as one.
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


def private_database() -> sqlite3.Connection:
    """An empty one, which SQLite moves from memory to a temporary file when it grows."""
    return _connect("", uri=False)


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
    """Whether another program holds the file."""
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


def has_tables(connection: sqlite3.Connection, path: Path, copy: Path | None = None) -> bool:
    """Whether the file, or its `copy`, is a checkpoint already, and not empty.

    Anything else is refused.
    """
    if _pragma(connection, "application_id") == APPLICATION_ID:
        check_version(_pragma(connection, "user_version"), VERSION, f"The checkpoint {path}")
        return True
    if (copy or path).stat().st_size:
        raise _not_a_checkpoint(path)
    return False


def checked_models(
    connection: sqlite3.Connection, path: Path, copy: Path | None = None
) -> list[StoredModel]:
    """Check the whole file, or the `copy` of it that is open, and return its models."""
    if not has_tables(connection, path, copy):
        return []
    # SQLite reads a last page that is cut short as if it ended in zeros.
    size = _pragma(connection, "page_count") * _pragma(connection, "page_size")
    if (copy or path).stat().st_size < size and _pragma(connection, "journal_mode") != "wal":
        raise _damaged(path, "it is cut short")
    if (verdict := _pragma(connection, "quick_check(1)")) != "ok":
        raise _damaged(path, verdict.splitlines()[-1])
    return models_in(connection)


def create_tables(connection: sqlite3.Connection, path: Path) -> bool:
    """Within a transaction, bring a file to this format. Return whether it was empty."""
    if has_tables(connection, path):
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
    notes = notes_in(connection)
    return [
        StoredModel(
            key,
            index,
            name,
            tuple(json.loads(inputs)),
            scheme,
            json.loads(parts),
            json.loads(after),
            notes,
        )
        for key, index, name, inputs, scheme, parts, after in rows
    ]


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
    return bool(
        connection.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchall()
    )


def label_counts(
    connection: sqlite3.Connection, run: int
) -> tuple[Counter[Labels], Counter[Labels]]:
    """How many runs have each set of labels: up to the run with this key, and after it."""
    earlier, later = Counter[Labels](), Counter[Labels]()
    if _has_table(connection, "labels"):
        for first, last, text in connection.execute("SELECT first, last, labels FROM labels"):
            labels = labels_from(json.loads(text)) or ()
            earlier[labels] += max(min(last, run) - first + 1, 0)
            later[labels] += max(last - max(first - 1, run), 0)
    return +earlier, +later


def runs_of(
    connection: sqlite3.Connection, models: Sequence[StoredModel]
) -> Iterator[list[StoredRun | None]]:
    """The runs of these models in the order of writing, a few at a time; None for a damaged one."""
    keys, last = ", ".join(str(model.id) for model in models), -1
    query = (
        "SELECT id, model, checksum, run, slice, point, occurrence, ndim, "
        "CAST(ifnull(outputs, '') AS BLOB), differing "
        f"FROM runs WHERE id > ? AND model IN ({keys}) ORDER BY id LIMIT {_RUNS_READ_AT_ONCE}"
    )
    while models and (rows := connection.execute(query, (last,)).fetchall()):
        last = rows[-1][0]
        labels = _labels_by_run(connection, rows[0][0], last)
        runs = [StoredRun._make((*row[3:], labels.get(row[0]))) for row in rows]
        yield [
            run if run.checksum(row[1]) == row[2] else None
            for run, row in zip(runs, rows, strict=True)
        ]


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
        labels_by_key.update(dict.fromkeys(keys, labels_from(json.loads(text)) or ()))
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
    """For the runs just inserted: one row for each stretch of runs that have the same labels."""
    connection.execute(_LABELS_TABLE)
    last = connection.execute("SELECT max(id) FROM runs").fetchall()[0][0] - len(runs)
    for labels, stretch in groupby(run.labels for run in runs):
        first, last, text = last + 1, last + len(list(stretch)), json.dumps(labels_record(labels))
        if labels is None:
            continue
        lengthened = connection.execute(
            "UPDATE labels SET last = ? "
            "WHERE first = (SELECT max(first) FROM labels) AND last = ? AND labels = ?",
            (last, first - 1, text),
        )
        if not lengthened.rowcount:
            connection.execute(
                "INSERT OR REPLACE INTO labels VALUES (?, ?, ?)", (first, last, text)
            )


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
    """Within a transaction, find or add a design, for its key. A large one passes `folder`."""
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


def stored_design(connection: sqlite3.Connection, path: Path, place: int, used: bool) -> Design:
    """Places from 0 go by each design's first run, and those from -1 by its latest."""
    order = (
        "SELECT id FROM designs ORDER BY id"
        if place >= 0
        else "SELECT design FROM runs WHERE design IN (SELECT id FROM designs) "
        "GROUP BY design ORDER BY max(id)"
    )
    keys = connection.execute(order).fetchall() if used else []
    if not -len(keys) <= place < len(keys):
        holds = f"only the designs 0 to {len(keys) - 1}" if keys else "no design yet"
        raise StorageError(
            f"The checkpoint {path} holds {holds}; each is stored with its first finished run. "
            "`design` may also be the Design itself."
        )
    query = "SELECT CAST(content AS BLOB) FROM designs WHERE id = ?"
    ((content,),) = connection.execute(query, keys[place]).fetchall()
    return read_design(io.BytesIO(content), f"The design in the checkpoint {path}")


def designs_in(
    connection: sqlite3.Connection, path: Path, version: int | None = None
) -> Iterator[Design]:
    """All stored designs, or those in one `version` of the format."""
    source = f"The design in the checkpoint {path}"
    for (key,) in connection.execute("SELECT id FROM designs").fetchall():
        query = "SELECT CAST(content AS BLOB) FROM designs WHERE id = ?"
        content = connection.execute(query, (key,)).fetchall()[0][0]
        if version in (None, format_version(io.BytesIO(content), source)):
            yield read_design(io.BytesIO(content), source)
