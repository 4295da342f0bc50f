"""All that differs between Windows and POSIX systems.

The Windows branches follow the documentation of Python and psutil, and are tested only against
mocks. The watchdog imports this file, so it needs nothing but the standard library.
"""

import errno
import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

# Flags of CreateProcess, which `subprocess` defines only on Windows.
_CREATE_NEW_PROCESS_GROUP, _CREATE_NO_WINDOW = 0x00000200, 0x08000000
_PROGRAM_EXTENSIONS = ".COM;.EXE;.BAT;.CMD"
_SPECIAL_TO_CMD = re.compile(r'["%&<>^|!\r\n]')


def is_windows() -> bool:
    return sys.platform == "win32"


def solver_options() -> dict[str, Any]:
    """Return the arguments of `Popen` that give a solver its own process group, on POSIX."""
    return {} if is_windows() else {"start_new_session": True}


def watchdog_options() -> dict[str, Any]:
    """Return the arguments of `Popen` that shield a process from Ctrl-C and a closed terminal."""
    if is_windows():
        # A virtual environment's python.exe starts the real one as its child. Under
        # DETACHED_PROCESS that child would open a console window, but a hidden one is inherited.
        return {"creationflags": _CREATE_NO_WINDOW | _CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def detach_from_parent() -> None:
    """On POSIX, go on in a forked child, so that the parent has no zombie to collect later."""
    if not is_windows() and os.fork():
        os._exit(0)


def wait_until_detached(child: Any) -> None:
    """Mark the `Popen` of a program that calls `detach_from_parent` as ended, once it forks."""
    child.returncode = 0 if is_windows() else child.wait()


def process_group(pid: int) -> int | None:
    """Return the id of a process's group, which is its leader's pid, or ``None`` on Windows."""
    if not is_windows():
        with suppress(OSError):
            return os.getpgid(pid)
    return None


def find_executable(name: str) -> str | None:
    """Return `shutil.which`, but only for programs: on Windows it accepts the path of any file."""
    path = shutil.which(name)
    if path is None or not is_windows():
        return path
    # CreateProcess starts a program whatever PATHEXT says.
    extensions = f"{_PROGRAM_EXTENSIONS};{os.environ.get('PATHEXT', '')}".lower().split(";")
    return path if os.path.splitext(path)[1].lower() in filter(None, extensions) else None


def check_arguments(program: str, arguments: Sequence[str]) -> None:
    """Refuse what a shell would interpret. Windows runs every batch file through cmd.exe."""
    if not (is_windows() and program.lower().endswith((".bat", ".cmd"))):
        return
    for argument in arguments:
        if special := _SPECIAL_TO_CMD.search(argument):
            raise ValueError(
                f"Windows runs {program} through cmd.exe, which would interpret the "
                f"{special[0]!r} in the argument {argument!r}. Pass that value in a template, or "
                "start the solver without the batch file."
            )


def quoted_for_shell(word: str) -> str:
    """Quote a path for the user's shell. cmd.exe would keep single quotes as part of the word."""
    if is_windows():
        return word if re.fullmatch(r"[\w.:/\\-]+", word) else f'"{word}"'
    return shlex.quote(word)


def has_file_locks(path: os.PathLike[str]) -> bool:
    """Tell whether the disk that holds `path` grants locks, as some network disks do not."""
    if is_windows():
        return True
    import fcntl
    import tempfile

    # Another file is tried, since closing this one would drop the locks of other threads.
    folder, name = os.path.split(path)
    with suppress(OSError), tempfile.TemporaryFile(prefix=name, dir=folder) as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
    return True
