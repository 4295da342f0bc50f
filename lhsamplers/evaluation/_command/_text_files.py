"""Reading a solver's text files, in any Unicode encoding and in bounded memory."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

#: In characters. A file is searched a block at a time, and a match may reach this far beyond it.
BLOCK, OVERLAP = 2**21, 2**18
_BYTES_SNIFFED = 8192
#: The files in a run's folder that take what the program prints.
STDOUT, STDERR = "stdout.txt", "stderr.txt"
_WIDE_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # which starts as that of UTF-16 does
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def encoding_from_start(start: bytes) -> str:
    """Guess a file's encoding. Code pages count as UTF-8, as numbers and placeholders are ASCII."""
    for mark, encoding in _WIDE_ENCODINGS.items():
        if start.startswith(mark):
            return encoding
    # LTspice writes UTF-16 without a byte-order mark. Every other byte of ASCII text is then zero.
    if re.match(rb"(?:[\t\n\r -~]\0){3}", start):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\0[\t\n\r -~]){3}", start) else "utf-8"


def is_text_file(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(_BYTES_SNIFFED)
    return "\0" not in start.decode(encoding_from_start(start), errors="replace")


def open_text(path: Path) -> io.TextIOWrapper:
    """Open a file after any byte-order mark, with every line end read as a line feed."""
    file = path.open("rb")
    encoding = encoding_from_start(start := file.read(8))
    mark = "\ufeff".encode(encoding)
    file.seek(len(mark) if start.startswith(mark) else 0)
    return io.TextIOWrapper(file, encoding, errors="replace")


class Hit(NamedTuple):
    """A match within a window of a file, and the number of characters before that window."""

    match: re.Match[str]
    offset: int

    @property
    def span_in_file(self) -> tuple[int, int]:
        return self.offset + self.match.start(), self.offset + self.match.end()


def search_file(
    path: Path, pattern: re.Pattern[str], start: int = 0, whole: bool = False
) -> Iterator[Hit]:
    """Yield the matches from character `start` on, as `finditer` would for the whole text.

    That holds for matches of up to `OVERLAP` characters. For longer ones, read the file `whole`.
    """
    window, offset, is_last = "", 0, False
    with open_text(path) as file:
        while not is_last:
            block = file.read(-1 if whole else BLOCK)
            window, is_last = window + block, whole or len(block) < BLOCK
            # A match that starts beyond the limit may be cut off, so it waits for the next block.
            limit = len(window) + 1 if is_last else len(window) - OVERLAP
            if start - offset < limit:
                for match in pattern.finditer(window, start - offset):
                    if match.start() >= limit:
                        break
                    yield Hit(match, offset)
                    start = offset + match.end()
                start = max(start, offset + limit)
            # Some text stays before the next search, for `^` and for look-behinds.
            dropped = max(min(start - offset, len(window)) - OVERLAP, 0)
            window, offset = window[dropped:], offset + dropped


def line_around(text: str, position: int) -> tuple[str, str]:
    """Return the parts of a line before and after `position`. The second keeps its line feed."""
    end = text.find("\n", position) + 1 or len(text)
    return text[text.rfind("\n", 0, position) + 1 : position], text[position:end]
