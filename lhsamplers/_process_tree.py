"""Finding and ending the processes that were started for a run or a worker, and no others.

A family of processes is marked by an environment variable, which children inherit and orphans keep.
Systems reuse process ids, so a process is always held as a `psutil.Process`, which compares
creation times before it lists children or sends a signal. psutil is imported on first use, so that
the watchdog starts without it.
"""

import os
import time
from collections.abc import Collection, Container, Iterable, Iterator, Set
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from ._platform import process_group

#: The time between SIGTERM and SIGKILL, in which a wrapper can return a software licence.
GRACE_SECONDS = 3.0
_SECONDS_BETWEEN_POLLS = 0.005
_MAX_KILL_PASSES = 200  # a process may start another while it is being killed


class Leader(NamedTuple):
    """The first process of a family. Its pid is also the id of the family's process group."""

    pid: int
    create_time: float

    @classmethod
    def of_child(cls, pid: int) -> "Leader | None":
        import psutil

        with ignoring_lost_processes():
            return cls(pid, psutil.Process(pid).create_time())
        return None

    def is_replaced(self) -> bool:
        """Tell whether a later, unrelated process has this pid."""
        import psutil

        with ignoring_lost_processes():
            return bool(psutil.Process(self.pid).create_time() != self.create_time)
        return False


@contextmanager
def ignoring_lost_processes() -> Iterator[None]:
    """Suppress the errors from a process that has just ended, or belongs to another user."""
    import psutil

    with suppress(psutil.Error, OSError):
        yield


def is_alive(process: Any) -> bool:
    import psutil

    with ignoring_lost_processes():
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def other_processes(skipped_pids: Container[int] = ()) -> list[Any]:
    """Return all other processes. `psutil.process_iter` would keep stale ones for reused pids."""
    import psutil

    processes = []
    for pid in psutil.pids():
        if pid != os.getpid() and pid not in skipped_pids:
            with ignoring_lost_processes():
                processes.append(psutil.Process(pid))
    return processes


def find_members(
    marks: Set[str], leaders: Collection[Leader | None], known_members: Iterable[Any] = ()
) -> list[Any]:
    """Return the living leaders and marked processes, their descendants, and the groups they lead.

    `marks` are names of environment variables.

    The oldest come first. A process that clears its environment, leaves its group and loses its
    parent escapes, unless it is among the `known_members` of an earlier search.
    """
    leader_pids = {leader.pid for leader in leaders if leader and not leader.is_replaced()}
    pending, parent_pids = list(known_members), set()
    by_group: dict[int | None, list[Any]] = {}
    # First find the leaders, their groups, and the processes with a mark in their environment.
    for process in other_processes():
        group = process_group(process.pid)
        by_group.setdefault(group, []).append(process)
        with ignoring_lost_processes():
            parent_pids.add(process.ppid())
            if leader_pids & {process.pid, group} or marks & process.environ().keys():
                pending.append(process)
    # Then add the children of every member, and any group that it leads.
    create_times: dict[Any, float] = {}
    while pending:
        process = pending.pop()
        if process not in create_times and process.pid != os.getpid() and is_alive(process):
            with ignoring_lost_processes():
                create_times[process] = process.create_time()
                pending += by_group.get(process.pid, [])
                if process.pid in parent_pids:  # `children` reads the whole table of processes
                    pending += process.children()
    return sorted(create_times, key=lambda process: (create_times[process], process.pid))


def end_members(marks: Set[str], leaders: Collection[Leader | None]) -> None:
    """Send SIGTERM to all members, and SIGKILL to those that outlast the grace period.

    Parents are signalled before their children, so that none mistakes the end of its solver for
    a result. What a member starts in order to clean up is left alone during the grace period. On
    Windows, psutil's `terminate` is the same as `kill`.
    """
    members = _send_signal(find_members(marks, leaders), "terminate")
    if not members:
        return
    deadline = time.monotonic() + GRACE_SECONDS
    try:
        while members and time.monotonic() < deadline:
            time.sleep(_SECONDS_BETWEEN_POLLS)
            members = list(filter(is_alive, members)) or find_members(marks, leaders)
    finally:  # a second Ctrl-C shortens the grace period
        for _ in range(_MAX_KILL_PASSES):
            # `members` is empty only after a search that left none, so no other is needed.
            members = members and _send_signal(find_members(marks, leaders, members), "kill")
            if not members:
                break
            time.sleep(_SECONDS_BETWEEN_POLLS)


def _send_signal(processes: Iterable[Any], method: str) -> list[Any]:
    """Call this method of each process, and return those for which access was not denied."""
    import psutil

    signalled = []
    for process in processes:
        with suppress(psutil.AccessDenied, OSError):
            with suppress(psutil.NoSuchProcess):  # it may have left a child, to be searched for
                getattr(process, method)()
            signalled.append(process)
    return signalled
