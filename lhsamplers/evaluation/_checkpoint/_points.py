"""The keys under which a design's runs are stored: each exact point, as text."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._arrays import Integers, Values
from ...design._categories import StandIn, encode
from ...design._design import Design
from ...design._files._stand_ins import StandIns
from .._fingerprint._fingerprint import fingerprint, overall_digest

_as_json = json.JSONEncoder(separators=(",", ":")).encode
_ROWS_AT_ONCE = 1000


class Points:
    """Finds a design's rows by their points.

    Rows with the same point are counted from 1 and stay runs of their own, as a noisy model needs.
    """

    def __init__(self, design: Design) -> None:
        self.stand_ins = StandIns(_stand_in)
        self._x = self.stand_ins.design(design).x
        _check_told_apart(self.stand_ins, design.names)
        hashes = _hashes(
            text
            for start in range(0, len(design), _ROWS_AT_ONCE)
            for text in self.texts(slice(start, start + _ROWS_AT_ONCE))
        )
        self._order = hashes.argsort(kind="stable")
        self._sorted = hashes[self._order]
        self.occurrences = np.empty(len(design), dtype=np.int64)
        self.occurrences[self._order] = np.arange(1, len(design) + 1) - self._sorted.searchsorted(
            self._sorted
        )

    def texts(self, rows: Integers | slice) -> list[str]:
        return list(map(_text, self._x[rows].tolist()))

    def text_of(self, point: Values) -> str:
        """The key of a point outside the rows, such as an anchor."""
        return _text(self.stand_ins.points(point).tolist())

    def rows(self, texts: list[str], occurrences: list[int]) -> Integers:
        """The row of each key, or -1."""
        if not len(self._order):
            return np.full(len(texts), -1)
        hashes = _hashes(texts)
        places = self._sorted.searchsorted(hashes) + np.array(occurrences, dtype=np.int64) - 1
        within = np.minimum(places, len(self._order) - 1)
        return np.where(
            (places == within) & (self._sorted[within] == hashes), self._order[within], -1
        )


def _stand_in(value: Any) -> StandIn:
    return StandIn.of(value, overall_digest(fingerprint(value)))


def _check_told_apart(stand_ins: StandIns, names: tuple[str, ...]) -> None:
    for j, by_id in stand_ins.by_column.items():
        if len({stand_in.digest for stand_in in by_id.values()}) < len(by_id):
            raise ValueError(
                f"A checkpoint cannot tell the categories of {names[j]!r} apart, as some of these "
                "objects show the same contents. Give the input labels such as strings, and look "
                "the objects up in the model."
            )


def _text(point: list[Any]) -> str:
    return _as_json(list(map(_key, point)))


def _key(value: Any) -> Any:
    if type(value) is StandIn:
        return {"object": value.digest or value.text}
    if isinstance(value, np.generic) and value.dtype.kind in "biuU":
        value = value.item()
    return encode(float(value) if isinstance(value, float) else value)


def _hashes(texts: Iterable[str]) -> Values:
    digests = (hashlib.blake2b(text.encode(), digest_size=16).digest() for text in texts)
    return np.fromiter(digests, dtype="S16")
