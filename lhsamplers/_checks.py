"""Checks of arguments, and the pieces of their error messages."""

import difflib
import math
import numbers
import os
import reprlib
import threading
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ._arrays import Floats, Values

_MAX_LISTED = 10

_short_repr = reprlib.Repr()
_short_repr.maxother = 70
_short_repr.maxstring = 50


def brief(value: Any) -> str:
    """Return a ``repr`` short enough for a message."""
    return _short_repr.repr(value)


def listing(items: Sequence[Any] | Values) -> str:
    """Return the first few items, separated by commas."""
    shown = ", ".join(map(str, items[:_MAX_LISTED]))
    return shown if len(items) <= _MAX_LISTED else f"{shown} and {len(items) - _MAX_LISTED} more"


def suggestion(word: Any, options: Iterable[str]) -> str:
    """Return a sentence that offers the option nearest to `word`, or nothing if none is near."""
    by_lower_case = {option.lower(): option for option in options}
    matches = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[matches[0]]!r}?" if matches else ""


def spelling_suggestion(word: Any, options: Iterable[str]) -> str:
    """Return a `suggestion` only for typing errors, where similar words have different meanings.

    It offers ``scale`` for ``sacle``, but not for ``shape``, and not ``mean`` for ``median``.
    """
    typed = str(word).lower()
    of_similar_length = [option for option in options if abs(len(option) - len(typed)) <= 1]
    return suggestion(typed, difflib.get_close_matches(typed, of_similar_length, n=1, cutoff=0.75))


def nearest_sizes(*sizes: int | None) -> str:
    """Return a sentence that names the sizes that would work; ``None`` and 0 stand for no size."""
    usable = [str(size) for size in dict.fromkeys(sizes) if size]
    if len(usable) == 1:
        return f"The nearest size that works is {usable[0]}."
    return f"The nearest sizes that work are {' and '.join(usable)}."


def nearest_multiples(n: int, step: int) -> str:
    """Return `nearest_sizes` for the multiples of `step` on either side of `n`."""
    return nearest_sizes(n // step * step, (n // step + 1) * step)


def is_number(value: Any) -> bool:
    """Tell whether `value` is a real number, and not a ``bool``."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_count(value: Any, name: str, minimum: int = 0) -> int:
    """Return `value` as an ``int`` of at least `minimum`."""
    if isinstance(value, (int, np.integer)) and not isinstance(value, bool) and value >= minimum:
        return int(value)
    requirement = "a non-negative integer" if minimum == 0 else f"an integer of at least {minimum}"
    message = f"`{name}` must be {requirement}, not {brief(value)}."
    if not is_number(value):
        raise TypeError(message)
    if float(value).is_integer() and value >= minimum:
        message += f" Write {int(value)}."
    raise ValueError(message)


def check_finite(**arguments: Any) -> None:
    """Refuse any of the keyword arguments that is not a finite number."""
    for name, value in arguments.items():
        if not (is_number(value) and math.isfinite(value)):
            error_class = ValueError if is_number(value) else TypeError
            raise error_class(f"`{name}` must be a finite number, not {brief(value)}.")


def check_seconds(value: Any, name: str) -> float | None:
    """Return `value` as a time limit, or ``None`` for no limit."""
    if value is None or (is_number(value) and value >= threading.TIMEOUT_MAX):
        return None
    if is_number(value) and value > 0:
        return float(value)
    error_class = ValueError if is_number(value) else TypeError
    raise error_class(f"`{name}` must be a number of seconds above 0, or None, not {brief(value)}.")


def check_workers(workers: Any) -> int:
    """Return `workers` as a number of threads."""
    if is_number(workers) and workers < 1:
        if workers == -1:
            return os.cpu_count() or 1
        raise ValueError(f"`workers` must be at least 1, or -1 for all processors, not {workers}.")
    return check_count(workers, "workers", minimum=1)


def check_flag(value: Any, name: str) -> bool:
    """Return `value` as a ``bool``. Strings are refused, since ``"False"`` would be true."""
    if isinstance(value, (int, np.integer, np.bool_)) and value in (0, 1):
        return bool(value)
    raise TypeError(f"`{name}` must be True or False, not {brief(value)}.")


def check_option(value: Any, name: str, options: Sequence[str]) -> str:
    """Return the one of `options` that `value` names, in any letter case."""
    if isinstance(value, str) and value.lower() in options:
        return value.lower()
    error_class = ValueError if isinstance(value, str) else TypeError
    allowed = " or ".join(map(repr, options))
    raise error_class(
        f"`{name}` must be {allowed}, not {brief(value)}.{suggestion(value, options)}"
    )


def check_keys(
    record: Iterable[Any],
    allowed: Collection[str],
    required: Iterable[str] = (),
    suggest: Callable[[Any, Iterable[str]], str] = suggestion,
) -> None:
    """Refuse a record with a key that is not `allowed`, or without one that is `required`."""
    keys = list(record)
    if unknown := [key for key in keys if key not in allowed]:
        raise ValueError(
            f"The key {brief(unknown[0])} is unknown.{suggest(unknown[0], allowed)} The keys here "
            f"are {', '.join(allowed)}."
        )
    if missing := [key for key in required if key not in keys]:
        raise ValueError(
            f"The key {missing[0]!r} is missing. The keys here are {', '.join(allowed)}."
        )


def check_path(value: Any, name: str) -> Path:
    """Return `value` as an absolute path, which a later change of folder cannot move."""
    if not isinstance(value, (str, os.PathLike)):
        raise TypeError(f"`{name}` must be the path of a file, not {brief(value)}.")
    path = Path(value).expanduser().resolve()
    if path.is_dir():
        raise ValueError(f"`{name}` must be the path of a file, but {path} is a folder.")
    return path


def check_floats(value: Any, name: str) -> Floats:
    """Return `value` as a new array of float64."""
    try:
        if not np.iscomplexobj(value):
            return np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        pass
    raise TypeError(f"`{name}` must be a regular array of real numbers, not {brief(value)}.")


def check_points(value: Any, name: str, d: int | None = None) -> Floats:
    """Return `value` as a new array of points, one a row, in the closed unit cube."""
    points = check_floats(value, name)
    if points.ndim != 2 or d not in (None, points.shape[1]):
        raise ValueError(
            f"`{name}` must have shape (n, {'d' if d is None else d}), one point a row, "
            f"not {points.shape}."
        )
    if points.size and not (points.min() >= 0 and points.max() <= 1):
        rows_outside = np.flatnonzero(~((points >= 0) & (points <= 1)).all(axis=1))
        raise ValueError(
            f"`{name}` must lie in the unit cube, but has NaN or values outside [0, 1] in rows "
            f"{listing(rows_outside)}. Points in the inputs' own units must first go through each "
            "input's distribution function."
        )
    return points
