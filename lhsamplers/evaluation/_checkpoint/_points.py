"""The keys under which a design's runs are stored: each exact point, as text."""

import hashlib
import json
from collections.abc import Iterable
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from ..._arrays import Integers, Values
from ...design._categories import StandIn, encode
from ...design._design import Design
from ...design._files._stand_ins import StandIns
from .._fingerprint._comparison import overall_digest
from .._fingerprint._fingerprint import fingerprint

_as_json = json.JSONEncoder(separators=(",", ":")).encode
_ROWS_AT_ONCE = 1000


class Points:
    """Finds a design's rows by their points.

    Rows with the same point are counted from 1 and stay runs of their own, as a noisy model needs.
    Each slice counts for itself, so that a row has the same key there as in the whole design.
    """

    def __init__(self, design: Design) -> None:
        self.stand_ins = StandIns(_stand_in)
        self._x = self.stand_ins.design(design).x
        unsliced = np.broadcast_to(np.int64(0), len(design))
        self.slices: Integers = unsliced if design.slices is None else design.slices
        _check_told_apart(self.stand_ins, design.names)

    @cached_property
    def _index(self) -> tuple[Values, Integers]:
        """The points' hashes in rising order, and their rows."""
        starts = range(0, len(self._x), _ROWS_AT_ONCE)
        chunks = (self.texts(slice(start, start + _ROWS_AT_ONCE)) for start in starts)
        hashes = _hashes(self.slices, chain.from_iterable(chunks))
        order = hashes.argsort(kind="stable")
        return hashes[order], order

    @cached_property
    def occurrences(self) -> Integers:
        n = len(self._x)
        if self._x.dtype != object and any(map(_all_differ, self._x.T)):
            return np.broadcast_to(np.int64(1), n)
        hashes, order = self._index
        occurrences = np.empty(n, dtype=np.int64)
        occurrences[order] = np.arange(1, n + 1) - hashes.searchsorted(hashes)
        return occurrences

    def texts(self, rows: Integers | slice) -> list[str]:
        x = self._x[rows]
        if x.size and x.dtype != object and np.isfinite(x).all():  # the same text, in one call
            return [f"[{point}]" for point in _as_json(x.tolist())[2:-2].split("],[")]
        return list(map(_text, x.tolist()))

    def text_of(self, point: Values) -> str:
        """The key of a point outside the rows, such as an anchor."""
        return _text(self.stand_ins.points(point).tolist())

    def rows(self, slices: list[int], texts: list[str], occurrences: list[int]) -> Integers:
        """The row of each key, or -1."""
        if not len(self._x):
            return np.full(len(texts), -1)
        (known, order), hashes = self._index, _hashes(slices, texts)
        places = known.searchsorted(hashes) + np.array(occurrences, dtype=np.int64) - 1
        within = np.minimum(places, len(order) - 1)
        return np.where((places == within) & (known[within] == hashes), order[within], -1)


def _all_differ(column: Values) -> bool:
    ordered = np.sort(column)
    return bool((ordered[:-1] < ordered[1:]).all())


def _stand_in(value: Any) -> StandIn:
    """The digest is in the keys of runs, so a new scheme of fingerprints must still give it."""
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


def _hashes(slices: Iterable[int], texts: Iterable[str]) -> Values:
    keys = (f"{index} {text}" for index, text in zip(slices, texts, strict=True))
    digests = (hashlib.blake2b(key.encode(), digest_size=16).digest() for key in keys)
    return np.fromiter(digests, dtype="S16")
