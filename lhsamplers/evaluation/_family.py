"""The processes that are started for one run, worker or study, and that must not outlive it."""

import os
import secrets
import subprocess
import sys
import threading
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from .._platform import wait_until_detached, watchdog_options
from .._process_tree import Leader, end_members

_WATCHDOG = "import sys; sys.path += sys.argv[1:]; from lhsamplers._watchdog import watch; watch()"


class Family:
    """A set of processes: those that are started with its `environment`, and their descendants.

    Until it is closed, a watchdog process ends them if this process ends, by whatever cause.
    """

    def __init__(self) -> None:
        self.mark = f"LHSAMPLERS_{secrets.token_hex(8).upper()}"
        self.leader: Leader | None = None
        self.environment = {self.mark: "1"}
        _PIPE.send(f"open {self.mark}")  # before any member exists, so that none is missed

    def led_by(self, pid: int) -> None:
        """Record the child that leads the family's process group."""
        self.leader = Leader.of_child(pid)
        if self.leader is not None:
            _PIPE.send(f"lead {self.mark} {pid} {self.leader.create_time!r}")

    def kill(self) -> None:
        kill_together([self])

    def kill_group(self) -> None:
        """End the leader's process group, but no daemon that has left it."""
        end_members(set(), [self.leader])

    def close(self) -> None:
        """Leave any remaining members alone from now on."""
        _PIPE.send(f"close {self.mark}")


def kill_together(families: Collection[Family]) -> None:
    """End all their members, within one grace period."""
    end_members({family.mark for family in families}, [family.leader for family in families])


class _Pipe:
    """The pipe to this process's watchdog, which is started with the first family."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._write_end: int | None = None

    def send(self, line: str) -> None:
        with self._lock:
            for _ in range(2):  # the second try replaces a watchdog that someone has killed
                with suppress(OSError):  # where no process can be started, none is left behind
                    self._write_end = (
                        _start_watchdog() if self._write_end is None else self._write_end
                    )
                    os.write(self._write_end, f"{line}\n".encode())
                    return
                self._close()

    def _close(self) -> None:
        if self._write_end is not None:
            with suppress(OSError):
                os.close(self._write_end)
        self._write_end = None

    def leave_to_parent(self) -> None:
        """Close a forked child's copy, which would keep the watchdog from seeing the parent end."""
        self._lock = threading.Lock()
        self._close()


def _start_watchdog() -> int:
    """Start the watchdog, and return the file descriptor that writes to its standard input."""
    import psutil

    if not sys.executable or getattr(sys, "frozen", False):
        raise OSError("There is no interpreter to run the watchdog.")
    import_paths = Path(__file__).parents[2], Path(psutil.__file__).parents[1]
    read_end, write_end = os.pipe()
    try:
        watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _WATCHDOG, *import_paths],
            stdin=read_end,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=os.path.abspath(os.sep),
            **watchdog_options(),
        )
    except BaseException:
        os.close(write_end)
        raise
    finally:
        os.close(read_end)
    wait_until_detached(watchdog)
    return write_end


_PIPE = _Pipe()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_PIPE.leave_to_parent)
