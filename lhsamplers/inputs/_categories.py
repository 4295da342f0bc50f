"""An input's categories as plain data: exact, comparable between processes, and without pickles."""

import datetime
import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Values
from .._checks import brief

#: Types that their text restores, by their tag in files.
_FROM_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "float": (float, float),
    "complex": (complex, complex),
    "decimal": (Decimal, Decimal),
    "fraction": (Fraction, Fraction),
    "path": (type(Path()), Path),
    "date": (datetime.date, datetime.date.fromisoformat),
    "datetime": (datetime.datetime, datetime.datetime.fromisoformat),
}
_TEXT_TAGS = {kind: tag for tag, (kind, _) in _FROM_TEXT.items()}
_COLLECTIONS = {"tuple": tuple, "list": list, "set": set, "frozenset": frozenset}


@dataclass(frozen=True, repr=False)
class StandIn:
    """The description that a file keeps of a category that only a pickle could hold."""

    type_name: str
    text: str
    digest: str | None = None

    @classmethod
    def of(cls, value: Any, digest: str | None = None) -> "StandIn":
        name = getattr(value, "__name__", None)
        return cls(type(value).__name__, name if isinstance(name, str) else brief(value), digest)

    def __repr__(self) -> str:
        return self.text


def encode_category(value: Any) -> Any:
    """Return `value` in JSON's types. A subclass would come back as its base, so is refused."""
    kind = type(value)
    if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
        return value
    if kind in _TEXT_TAGS:
        return {_TEXT_TAGS[kind]: str(value)}
    if kind in _COLLECTIONS.values():
        items = list(map(encode_category, value))
        return {kind.__name__: items if kind in (tuple, list) else sorted(items, key=json.dumps)}
    if kind is dict:
        return {
            "dict": [[encode_category(key), encode_category(item)] for key, item in value.items()]
        }
    if kind is bytes:
        return {"bytes": value.hex()}
    if kind is datetime.timedelta:
        return {"timedelta": [value.days, value.seconds, value.microseconds]}
    if kind is StandIn:
        return {"object": asdict(value)}
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufcmMSU":
        array = np.asarray(value)
        array = array.astype(array.dtype.newbyteorder("<"))
        shape = list(array.shape) if kind is np.ndarray else None
        return {"numpy": [array.dtype.str, shape, array.tobytes().hex()]}
    raise TypeError(f"{brief(value)} is not a plain value")


def decode_category(encoded: Any) -> Any:
    """Undo `encode_category`."""
    if not isinstance(encoded, dict):
        return encoded
    ((tag, content),) = encoded.items()
    if tag in _COLLECTIONS:
        return _COLLECTIONS[tag](map(decode_category, content))
    if tag == "dict":
        return {decode_category(key): decode_category(item) for key, item in content}
    if tag == "bytes":
        return bytes.fromhex(content)
    if tag == "timedelta":
        return datetime.timedelta(*content)
    if tag == "object":
        return StandIn(**content)
    if tag == "numpy":
        dtype, shape, hex_digits = content
        array = np.frombuffer(bytes.fromhex(hex_digits), dtype=dtype)
        return array[0] if shape is None else array.reshape(shape).copy()
    return _FROM_TEXT[tag][1](content)


def as_text(value: Any) -> str:
    """Return the JSON text of a plain value."""
    return json.dumps(encode_category(value), separators=(",", ":"))


def is_encodable(value: Any) -> bool:
    """Whether `encode_category` can hold `value`."""
    try:
        encode_category(value)
    except (TypeError, RecursionError):
        return False
    return True


def columns_agree(actual: Values, expected: Values) -> bool:
    """Compare two columns: numbers within rounding, plain values exactly, objects by type."""
    try:
        actual, expected = actual.astype(np.float64), expected.astype(np.float64)
    except (TypeError, ValueError):
        return list(map(_comparison_key, actual)) == list(map(_comparison_key, expected))
    finite = expected[np.isfinite(expected)]
    spread = (np.ptp(finite) or abs(finite[0])) if finite.size else 0
    return np.allclose(actual, expected, rtol=1e-14, atol=1e-6 * spread, equal_nan=True)


def _comparison_key(value: Any) -> str:
    if isinstance(value, StandIn):
        return value.type_name
    if not is_encodable(value):
        return type(value).__name__
    return str(value) if np.isscalar(value) else as_text(value)
