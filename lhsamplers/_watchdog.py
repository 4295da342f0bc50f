"""A small process that ends our solvers and workers when we are gone, even after a SIGKILL.

It reads from a pipe which families of processes exist, and ends them when the pipe closes, as it
does however the parent ends. A thread could not do that, since it dies with its process, and waits
for native code to release the GIL. It imports no other library until then, and so starts quickly.
"""

import sys
import time

from ._platform import detach_from_parent
from ._process_tree import Leader, end_members

_SECONDS_TO_EXEC = 0.05  # a process that was just forked shows its mark only after its exec


def watch() -> None:
    """Read the lines ``open MARK``, ``lead MARK PID CREATE_TIME`` and ``close MARK``."""
    detach_from_parent()
    families: dict[str, Leader | None] = {}
    for line in sys.stdin:
        action, mark, *leader = line.split()
        if action == "close":
            families.pop(mark, None)
        else:
            families[mark] = Leader(int(leader[0]), float(leader[1])) if leader else None
    if families:
        end_members(families.keys(), families.values())
        time.sleep(_SECONDS_TO_EXEC)
        end_members(families.keys(), families.values())
