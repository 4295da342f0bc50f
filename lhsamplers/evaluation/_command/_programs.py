"""Finding a command's programs, and digests of its files for a checkpoint."""

import hashlib
import os
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from ..._platform import find_executable
from ._deck import RunFolderLayout

#: Arguments with these endings are programs too, which an interpreter runs. Their digests are in
#: the names of stored models, so the list is fixed. `absolute_paths_in` covers all other scripts.
_SCRIPTS = {".py", ".sh", ".bash", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".lua", ".tcl", ".jar"}
_FURTHER_SCRIPTS = {".ps1", ".vbs", ".bat", ".cmd", ".awk"}
_LARGE = 2**20  # bytes; a larger file is hashed again only if its times or its size have changed


def find_program(name: str, layout: RunFolderLayout) -> str:
    """Return the program's absolute path, or its path within the run's folder if it is copied."""
    if layout.has_file_at(Path(name)):
        return str(Path(name))
    if (path := find_executable(os.path.expanduser(name))) is not None:
        return os.path.abspath(path)
    if os.path.isfile(name) and not os.access(name, os.X_OK):
        raise PermissionError(
            f"The program {name} is not executable. Make it so, or start `args` with its "
            "interpreter."
        )
    advice = f" For the one in this folder, write ./{name}." if os.path.isfile(name) else ""
    advice += " Give each argument as an item of its own." * (" " in name)
    where = "" if os.path.dirname(name) else " on the PATH"
    raise FileNotFoundError(f"The program {name!r} was not found{where}.{advice}")


def as_program(arg: str) -> Path | None:
    """Return the file if `arg` names a program or script. Other files may be logs that grow."""
    if os.path.isabs(arg) and Path(arg).suffix.lower() in _SCRIPTS and os.path.isfile(arg):
        return Path(arg)
    is_relative_path = os.path.dirname(arg) and not os.path.isabs(arg)
    program = None if is_relative_path or "\0" in arg else find_executable(arg)
    return None if program is None else Path(program)


def is_program_or_script(path: str) -> bool:
    return as_program(path) is not None or Path(path).suffix.lower() in _FURTHER_SCRIPTS


def absolute_paths_in(arguments: Iterable[str]) -> list[Path]:
    """Return the absolute paths that are not programs, also where they follow ``--option=``."""
    paths = []
    for argument in arguments:
        path = argument if os.path.isabs(argument) else argument.partition("=")[2]
        if os.path.isabs(path) and as_program(argument) is None:
            paths.append(Path(path))
    return paths


def digest_of_file(path: Path) -> str:
    try:
        status = path.stat()
        if status.st_size < _LARGE:
            return hashlib.sha256(path.read_bytes()).hexdigest()
        return _digest_of_large(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError as error:  # as for a program that may be run but not read
        return f"{error.errno} {path}"


@lru_cache(maxsize=256)
def _digest_of_large(path: Path, *cache_key: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
