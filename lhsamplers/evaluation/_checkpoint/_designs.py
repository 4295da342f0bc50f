"""The designs in a checkpoint, each as the file that `Design.save` would write."""

import hashlib
import io
import shutil
import sqlite3
import tempfile
from pathlib import Path

from ..._exceptions import StorageError
from ...design._design import Design
from ...design._files._saving import read_design, write

_LARGEST_IN_MEMORY = 1_000_000
_LARGEST = 900_000_000  # bytes; SQLite holds a billion in one value


def store_design(connection: sqlite3.Connection, design: Design, folder: Path) -> int | None:
    """Within a transaction, find or add a design, for its key. A large one passes `folder`."""
    with tempfile.SpooledTemporaryFile(_LARGEST_IN_MEMORY, dir=str(folder)) as file:
        write(file, design)
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        digest = hashlib.file_digest(file, "sha256").hexdigest()
        known = connection.execute("SELECT id FROM designs WHERE digest = ?", (digest,)).fetchall()
        if known or size > _LARGEST:
            return int(known[0][0]) if known else None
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
