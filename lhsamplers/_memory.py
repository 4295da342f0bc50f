"""Refusing a size that cannot fit in memory, before any time is spent on it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from pathlib import Path

#: Less than this is taken to fit, so that ordinary calls never ask the system.
_SMALL_BYTES = 10**8
#: A container's limit, under versions 2 and 1 of Linux's control groups.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    """Return the most bytes that this process could get, even if no other process used any."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # there is no such file, or it says "max"
            limits.append(int(Path(path).read_text(encoding="ascii")))
    if hasattr(psutil, "RLIMIT_AS"):  # as `ulimit -v` and some schedulers set it
        process = psutil.Process()
        if (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(max(address_space - process.memory_info().vms, 0))
    return min(limits)


def check_memory(count: int, name: str, bytes_per_item: int) -> None:
    """Refuse the argument `name` if its `count` items cannot fit."""
    needed_bytes = count * bytes_per_item
    if needed_bytes > _SMALL_BYTES and needed_bytes > (limit := memory_limit()):
        raise ValueError(
            f"`{name}` is too large: {_format_count(count)} would need about "
            f"{_format_count(needed_bytes // 10**6)} MB of memory, and this process can have "
            f"{limit // 10**6:,} MB. Anything above {limit // bytes_per_item:,} cannot fit."
        )


@contextmanager
def within_memory(count: int, name: str, bytes_per_item: int) -> Iterator[None]:
    """Call `check_memory`, and blame the same argument for any ``MemoryError`` in the block."""
    check_memory(count, name, bytes_per_item)
    try:
        yield
    except MemoryError:
        raise ValueError(
            f"`{name}` is too large: the memory ran out for {_format_count(count)}. Choose a "
            "smaller one."
        ) from None


def _format_count(count: int) -> str:
    """Format a count for a message, even if it is too large for a float."""
    return f"{count:,}" if count < 10**18 else f"{Decimal(count):.2g}"
