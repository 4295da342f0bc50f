"""Noticing an edit of a file that a command names by its absolute path, such as a script.

A file's name does not tell a script from a log, so its history does: one that the runs write is no
part of the model.
"""

import hashlib
import sqlite3
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ._database import notes_in, write_note

#: In bytes. A larger file is data or a log, which would take long to read at every start.
_MAX_FILE_BYTES = 2**26
_WRITTEN_BY_RUNS = "written"


class _FileState(NamedTuple):
    size: int
    digest: str


class ArgumentFiles:
    """These files as they are now, before the runs. Some may not exist yet."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._at_start = {str(path): _file_state(path) for path in paths}

    def edited(self, notes: Mapping[str, Mapping[str, str]]) -> list[str]:
        """Those that differ from what a checkpoint's `notes` say."""
        stored = notes.get("argument_files", {})
        return [
            path
            for path, state in self._at_start.items()
            if state and stored.get(path, _WRITTEN_BY_RUNS) not in (_WRITTEN_BY_RUNS, state.digest)
        ]

    def record(self, connection: sqlite3.Connection, after_first_run: bool) -> None:
        """Within a transaction, store each file's digest, or that the runs write it.

        Any change during the first run counts as the run's. A later one may be an editor's, and
        counts only if the file has merely grown, as a log of errors does.
        """
        stored = notes_in(connection).get("argument_files", {})
        for path, state in self._at_start.items():
            if self._has_grown(path) or (after_first_run and _file_state(Path(path)) != state):
                stored[path] = _WRITTEN_BY_RUNS
            elif state is not None:
                stored.setdefault(path, state.digest)
        if stored:
            write_note(connection, "argument_files", stored)

    def accept(self, connection: sqlite3.Connection) -> None:
        """Within a transaction, take the edited files as they are now."""
        notes = notes_in(connection)
        edited = self.edited(notes)
        digests = {path: state.digest for path in edited if (state := self._at_start[path])}
        if digests:
            write_note(connection, "argument_files", notes["argument_files"] | digests)

    @property
    def any_has_grown(self) -> bool:
        return any(map(self._has_grown, self._at_start))

    def _has_grown(self, path: str) -> bool:
        before, now = self._at_start[path], _file_state(Path(path))
        if before is None or now is None:
            return before is None and now is not None
        return now.size > before.size and _file_state(Path(path), before.size) == before


def _file_state(path: Path, size: int = -1) -> _FileState | None:
    """Of the file's first `size` bytes. ``None`` if it is missing, unreadable or very large."""
    try:
        if not path.is_file() or path.stat().st_size > _MAX_FILE_BYTES:
            return None
        with path.open("rb") as file:
            data = file.read(size)
    except (OSError, ValueError):
        return None
    return _FileState(len(data), hashlib.sha256(data).hexdigest())
