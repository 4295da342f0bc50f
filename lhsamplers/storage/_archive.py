"""A ZIP archive of a JSON header and NumPy arrays, with a version, written whole or not at all."""

import json
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._arrays import Values
from .._exceptions import StorageError

FORMAT = "lhsamplers"
#: The latest version that can be read. A file gets the lowest version that holds its contents.
VERSION = 3
HEADER = "header.json"
#: How a checkpoint starts, which is easily mistaken for a file of runs.
SQLITE = b"SQLite format 3\0"

#: What reading raises where bytes were changed or cut off.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


class Writer:
    """Collects the arrays that a header refers to, and then writes them with it."""

    def __init__(self) -> None:
        self._arrays: dict[int, tuple[str, Values]] = {}
        self.version = 2

    def add(self, name: str, array: Values | None) -> str | None:
        """Return the member's name for `array`. The same object is stored only once."""
        if array is None:
            return None
        return self._arrays.setdefault(id(array), (f"{name}.npy", array))[0]

    def write(self, file: IO[bytes], header: dict[str, Any]) -> None:
        text = json.dumps({"format": FORMAT, "version": self.version, **header}, indent=1)
        # A bare ZipInfo has a fixed date, so that equal contents give equal bytes.
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(zipfile.ZipInfo(HEADER), text)
            for name, array in self._arrays.values():
                with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)


class Reader:
    """An archive whose format and version have been checked; `source` names it in errors."""

    def __init__(self, file: IO[bytes], source: str) -> None:
        self._archive = zipfile.ZipFile(file)
        self._arrays: dict[str, Values] = {}
        has_header = HEADER in self._archive.namelist()
        self.header = json.loads(self._archive.read(HEADER)) if has_header else {}
        if self.header.get("format") != FORMAT:
            raise StorageError(f"{source} is an archive, but not one that lhsamplers saved.")
        check_version(self.header["version"], VERSION, source)

    def array(self, name: str | None) -> Any:
        """Return the member `name` in this machine's byte order, or ``None`` for no name."""
        if name is None:
            return None
        if name not in self._arrays:
            with self._archive.open(name) as member:
                array = np.lib.format.read_array(member, allow_pickle=False)
                if member.read(1):  # the checksum is tested only at a member's end
                    raise ValueError(f"{name} is longer than its shape")
            self._arrays[name] = array.astype(array.dtype.newbyteorder("="), copy=False)
        return self._arrays[name]


def check_version(version: int, latest: int, source: str) -> None:
    """Refuse a format that a later release wrote."""
    if version > latest:
        raise StorageError(
            f"{source} has format version {version}, but this release of lhsamplers reads only up "
            f"to version {latest}. Upgrade lhsamplers."
        )


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Yield a new file, which takes the place of `path` once it is complete and on the disk."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{path} cannot be written: there is no folder {path.parent}.")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise PermissionError(f"{path} exists, and is not a file that may be overwritten.")
    draft = path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    with suppress(OSError):  # not every system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
