"""What the commands say, and how they end."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

SUCCESS, FAILED_RUNS, BAD_USAGE, INTERRUPTED = 0, 1, 2, 130

#: The library's messages name its arguments, which are options here.
_OPTIONS = {
    r"`decimal='(.)'`": r"--decimal '\1'",
    r"`(encoding|sheet|ignore|outputs|quantiles|confidence)`": r"--\1",
    r"`frame`": "the table",
    r"If it is none, drop it": "If it is none, pass over it with --ignore",
}


def with_options(message: str) -> str:
    for pattern, option in _OPTIONS.items():
        message = re.sub(pattern, option, message)
    return message


def in_study_terms(message: object) -> str:
    return str(message).replace("`args`", "`command`")


def tell(kind: str, message: object) -> None:
    """Standard output is kept for results, which may be piped."""
    print(f"{kind}: {message}", file=sys.stderr)


@contextmanager
def noting_warnings(category: type[Warning]) -> Iterator[list[str]]:
    """Show all warnings, and also collect the texts of those of this category."""
    texts: list[str] = []
    show = warnings.showwarning

    def note(message: Warning | str, kind: type[Warning], *where: Any) -> None:
        show(message, kind, *where)
        if issubclass(kind, category) and (text := in_study_terms(message)) not in texts:
            texts.append(text)

    with warnings.catch_warnings(action="always", category=category):
        warnings.showwarning = note  # type: ignore[assignment]
        yield texts


def shown(path: Path) -> str:
    """From the working folder, where it is within that."""
    return os.path.relpath(path) if path.is_relative_to(Path.cwd()) else str(path)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
