"""Running a program to its end, with whatever it leaves working in the background."""

import math
import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Collection, Container, Sequence
from contextlib import suppress
from errno import ENOEXEC
from pathlib import Path
from typing import Any

from ..._checks import listing
from ..._platform import process_group, solver_options
from ..._process_tree import ignoring_lost_processes, is_alive, other_processes
from .._family import Family
from ._text_files import STDERR, STDOUT

#: A background process is a helper, such as `tail -f`, if for this long it writes no output file
#: and uses less than this share of a core. Waiting for a helper would never end.
IDLE_SECONDS, _IDLE_CPU_SHARE = 10.0, 0.05
#: Within this time no pid is used twice, so the processes that were there before can be skipped.
_SECONDS_OF_UNIQUE_PIDS = 1.0
_SHORTEST_POLL, _LONGEST_POLL = 0.01, 0.25


def execute(
    command_line: Sequence[str], folder: Path, timeout: float | None, output_files: Collection[str]
) -> list[str]:
    """Run a program in `folder`, and return a warning if its outputs may be incomplete.

    A failure raises ``RuntimeError`` or ``TimeoutError``. Empty `output_files` are unknown ones.
    """
    import psutil

    family, timed_out = Family(), threading.Event()

    def kill_at_time_limit() -> None:
        timed_out.set()
        family.kill()

    # `wait(timeout=)` would poll, and so add up to 50 ms to each run.
    timer = threading.Timer(timeout or 0, kill_at_time_limit)
    timer.daemon = True
    process, idle_helpers, has_succeeded = None, [], False
    try:
        older_pids, start = set(psutil.pids()), time.monotonic()
        process = _start(command_line, folder, family)
        family.led_by(process.pid)
        if timeout is not None:
            timer.start()
        if process.wait() == 0:
            is_quick = time.monotonic() - start < _SECONDS_OF_UNIQUE_PIDS
            deadline = start + (timeout or math.inf)
            background = _Background(family, folder, output_files, deadline)
            idle_helpers = background.wait(timed_out, older_pids if is_quick else ())
            has_succeeded = True
    finally:
        timer.cancel()
        if timer.is_alive():  # the grace period may be under way
            timer.join()
        if not (has_succeeded or timed_out.is_set()):  # it failed, or we were interrupted
            family.kill()
        elif idle_helpers:
            family.kill_group()
        if process is not None:
            process.wait()
        family.close()
    if timed_out.is_set():
        raise TimeoutError(f"The program was killed at its time limit of {timeout:g} s.")
    status = process.returncode
    if status < 0:
        name = signal.strsignal(-status)
        raise RuntimeError(f"The program was ended by signal {-status} ({name}).")
    if status:
        raise RuntimeError(f"The program exited with status {status}.")
    if not idle_helpers:
        return []
    return [
        f"The outputs may be incomplete: the program left {listing(idle_helpers)} in the "
        "background, and they were read once that seemed idle. Let the program wait for its "
        "solver, end its helpers, and start any daemon in another folder."
    ]


def _start(command_line: Sequence[str], folder: Path, family: Family) -> subprocess.Popen[bytes]:
    try:
        with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
            return subprocess.Popen(
                command_line,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                cwd=folder,
                env=os.environ | family.environment | {"PWD": str(folder)},
                **solver_options(),
            )
    except OSError as error:
        advice = " A script needs a first line such as #!/bin/sh." * (error.errno == ENOEXEC)
        message = f"The program could not be started: {error.strerror}.{advice}"
        raise RuntimeError(message) from error


class _Background:
    """The processes that a launcher has left at work on a run.

    These are the rest of its process group, and any of its family that use the run's folder. A
    daemon that has let go of both, as a licence server does, is not among them.
    """

    def __init__(
        self, family: Family, folder: Path, output_files: Collection[str], deadline: float
    ) -> None:
        self._family, self._folder, self._output_files = family, folder, output_files
        self._seconds_left = deadline - time.monotonic()

    def wait(self, timed_out: threading.Event, older_pids: Container[int]) -> list[str]:
        """Wait until all have ended or are idle, and return the names of the idle ones."""
        processes, pause = self._find(older_pids), _SHORTEST_POLL
        last_activity, last_cpu, last_files = time.monotonic(), 0.0, None
        while processes and not timed_out.wait(pause):
            pause = min(2 * pause, _LONGEST_POLL)
            if not all(map(is_alive, processes)):
                processes = self._find(())
            idle_seconds = self._idle_seconds(processes)
            is_due = time.monotonic() - last_activity >= idle_seconds
            if is_due:  # the work may be done by children that have started since
                processes = self._find(())
            # The first four times are those in user and system mode, and those of the children.
            cpu = sum(_query_processes(processes, lambda process: sum(process.cpu_times()[:4])))
            files = self._state_of_outputs()
            if files != last_files or abs(cpu - last_cpu) > _IDLE_CPU_SHARE * idle_seconds:
                last_activity, last_cpu, last_files = time.monotonic(), cpu, files
            elif is_due:
                return sorted(
                    set(_query_processes(processes, lambda process: repr(process.name())))
                )
        return []

    def _idle_seconds(self, processes: list[Any]) -> float:
        """Return how long to wait. A daemon outside the group must not use up the time limit."""
        if any(map(self._is_in_group, processes)):
            return IDLE_SECONDS
        return min(IDLE_SECONDS, self._seconds_left / 2)

    def _is_in_group(self, process: Any) -> bool:
        leader = self._family.leader
        return bool(
            leader and process_group(process.pid) == leader.pid and not leader.is_replaced()
        )

    def _find(self, older_pids: Container[int]) -> list[Any]:
        """Return the run's processes. Search twice, as one may start another and end meanwhile."""
        for _ in range(2):
            if processes := list(filter(self._works_on_run, other_processes(older_pids))):
                break
        return processes

    def _works_on_run(self, process: Any) -> bool:
        if self._is_in_group(process):
            return is_alive(process)
        with ignoring_lost_processes():
            # The environment reads as empty for a moment while a process loads its program.
            if self._family.mark in (process.environ() or [self._family.mark]):
                folder = self._folder.resolve()
                return is_alive(process) and (
                    Path(process.cwd()).is_relative_to(folder)
                    or any(folder.name in argument for argument in process.cmdline())
                    or any(Path(file.path).is_relative_to(folder) for file in process.open_files())
                )
        return False

    def _state_of_outputs(self) -> list[tuple[int, int]]:
        paths = [self._folder / name for name in self._output_files] or self._folder.rglob("*")
        state = []
        for path in paths:
            with suppress(OSError):
                status = path.stat()
                state.append((status.st_size, status.st_mtime_ns))
        return state


def _query_processes(processes: list[Any], query: Callable[[Any], Any]) -> list[Any]:
    """Return the answers of those processes that still exist."""
    answers = []
    for process in processes:
        with ignoring_lost_processes():
            answers.append(query(process))
    return answers
