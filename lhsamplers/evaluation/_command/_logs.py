"""What a failed solver had to say: its error lines, and the end of its logs."""

import os
import re
from collections import deque
from collections.abc import Container
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ._layout import STDERR, STDOUT
from ._text_files import encoding_from_start, is_text_file, line_around, search_file

ERROR_HEADING = "Error lines in"
_MAX_ERRORS, _MAX_FILES, _LAST_LINES, _LAST_BYTES, _LONGEST_LINE = 3, 20, 10, 1500, 200
# An error that is followed by a real number is a residual, and "0 errors" is none either.
_ERROR = re.compile(
    r"(?:error|fatal|severe|exception(?! trapping)|abort(?:ed|ing)?|segmentation fault)\b"
    r"(?![^\n:=]{0,20}[ \t:=]+[-+]?\d+(?:\.\d|e[-+]?\d))(?<!\bno error)(?<!\b0 error)",
    re.IGNORECASE,
)


def excerpts(folder: Path, copied_names: Container[str]) -> str:
    """For a message. Files whose names were copied into the folder are no logs."""
    sections = _error_sections(folder, copied_names)
    for name in (STDOUT, STDERR):
        with suppress(OSError):
            sections.append((f"The end of {name}:", _last_lines(folder / name)))
    shown = [
        line
        for heading, lines in sections
        if lines
        for line in (heading, *(f"    {line[:_LONGEST_LINE]}" for line in lines))
    ]
    return "\n".join(shown) or "It printed nothing."


def _error_sections(folder: Path, copied_names: Container[str]) -> list[tuple[str, list[str]]]:
    """Many solvers print nothing, and write their errors to a file of their own."""
    sections, names = [], [STDERR, STDOUT]
    with suppress(OSError):
        names += sorted(name for name in os.listdir(folder) if name not in copied_names)
    for name in islice(dict.fromkeys(names), _MAX_FILES):
        with suppress(OSError):
            path = folder / name
            if path.is_file() and is_text_file(path) and (lines := _error_lines(path)):
                sections.append((f"{ERROR_HEADING} {name}:", lines))
    return sections[:_MAX_ERRORS]


def _error_lines(path: Path) -> list[str]:
    """The first few, each with the next line, in which the message often goes on."""
    lines: dict[str, None] = {}
    for match, _ in islice(search_file(path, _ERROR), _MAX_ERRORS):
        before, after = line_around(match.string, match.start())
        following = line_around(match.string, match.start() + len(after))[1]
        lines |= dict.fromkeys(filter(None, [(before + after).strip(), following.strip()]))
    return list(lines)


def _last_lines(path: Path) -> list[str]:
    with path.open("rb") as file:
        encoding = encoding_from_start(file.read(8))
        start = max(file.seek(0, os.SEEK_END) - _LAST_BYTES, 0)
        file.seek(start - start % 4)  # at the start of a character, in UTF-16 and UTF-32
        text = file.read().decode(encoding, errors="replace").lstrip("\ufeff")
    return list(deque(filter(str.strip, text.splitlines()), maxlen=_LAST_LINES))
