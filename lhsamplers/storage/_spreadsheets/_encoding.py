"""The encoding of a text file that someone saved."""

import codecs
import io
from collections.abc import Collection
from typing import Any, NamedTuple

from ..._checks import brief
from ..._exceptions import StorageError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # which starts as UTF-16's does
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
#: What Excel writes on Windows in each region, on an old Mac, and for DOS. The first is commonest.
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, *range(1250, 1259), 874, 932, 936, 949, 950, 850)),
    "mac_roman",
    "latin_1",  # which decodes anything
)
_BYTES_TRIED = 2**16
_STRAY_BYTES = "lhsamplers.stray"


def _decode_stray_bytes(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode(_CODE_PAGES[0], "replace"), error.end


codecs.register_error(_STRAY_BYTES, _decode_stray_bytes)


class Encoding(NamedTuple):
    name: str
    #: Whether only its ASCII characters are certain, among which are all numbers.
    is_guess: bool = False

    def text(self, data: bytes) -> io.TextIOWrapper:
        """With its line ends as they are."""
        return io.TextIOWrapper(io.BytesIO(data), self.name, _STRAY_BYTES, newline="")


def encoding_of(data: bytes, source: str, words: Collection[str], stated: str | None) -> Encoding:
    """A file does not name its code page, so that is told by the `words` expected in it."""
    detected = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None
    )
    start = data[:_BYTES_TRIED]
    if not detected and 4 * start.count(0) > len(start):
        detected = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if name := detected or stated:
        try:
            data.decode(name)
        except LookupError:
            raise ValueError(f"The encoding {brief(name)} is unknown. One is 'cp1252'.") from None
        except UnicodeError as error:
            raise StorageError(f"{source} is damaged, or is no text in {name}: {error}.") from None
        return Encoding(name)
    if data.isascii() or _decodes(data, "utf-8"):
        return Encoding("utf-8")
    non_ascii_words = {word.casefold() for word in words if not word.isascii()}
    pages = (*_CODE_PAGES, "utf-8")  # with some bytes pasted from a code page
    texts = {page: start.decode(page, errors="replace").casefold() for page in pages}
    hits = {page: sum(word in text for word in non_ascii_words) for page, text in texts.items()}
    best = next(
        page
        for page in sorted(hits, key=lambda p: -hits[p])
        if page == "utf-8" or _decodes(data, page)
    )
    return Encoding(best, is_guess=not hits[best])


def _decodes(data: bytes, name: str) -> bool:
    try:
        return bool(data.decode(name))
    except UnicodeError:
        return False
