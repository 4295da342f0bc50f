"""Marginals that are valid as written, but look like a statement of something else.

Each function returns a message that gives both ways to write it, or ``""`` where there is no doubt.
"""

import datetime
import enum
import math
import numbers
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, TypeGuard

import numpy as np

from .._checks import brief, is_number, listing

_NUMBER = r"[-+\u2212]?(\d[\d_,.]*([ed][-+]?\d+)?|\.\d+([ed][-+]?\d+)?|\.?inf(inity)?)"
_NUMBER_TEXT = re.compile(rf"{_NUMBER}((/|\^|\*\*){_NUMBER})?", re.IGNORECASE)
_QUANTITY_TEXT = re.compile(rf"[$€£]{_NUMBER}|{_NUMBER}(\s*[%°]\w?|\s+\S+)", re.IGNORECASE)
_TIME_TEXT = re.compile(r"\d{1,4}([-/]\d\d?[-/]\d{1,4}|-\d\d)([T ]\d.*)?|\d\d?(:\d\d){1,2}")
_FAMILY_TEXT = re.compile(
    r"(log)?[-_ ]?(unif(orm)?|norm(al)?)|gauss(ian)?|triang(ular|le)?|pert|beta|gamma|weibull|log",
    re.IGNORECASE,
)

#: How to write bounds, for each kind of value that cannot be one itself.
_REMEDIES = {
    "text": "convert the text with float()",
    "number": "convert both with float()",
    "quantity": "give both as plain numbers in one unit",
    "time": "give both as plain numbers, such as days since a start, and convert in the model",
}

#: The keys under which other tools describe all inputs at once, by what they hold.
_FIELDS = {
    "count": "numvars nvars nvar ndim dim dims dimension ninputs nparams",
    "names": "names name descriptors labels variables parameters paramnames varnames",
    "bounds": "bounds xlimits limits ranges domain",
    "lows": "low lows lower lowers lb xl lbounds lowerbound lowerbounds min mins minimum xmin",
    "highs": "high highs upper uppers ub xu ubounds upperbound upperbounds max maxs maximum xmax",
    "means": "mean means mu loc",
    "spreads": "sd sds std stds stddev stddeviations sigma scale",
}
_ROLES = {key: role for role, keys in _FIELDS.items() for key in keys.split()}
_ROUND = {(0,), (1,), (2,), (3,), (5,)}  # the digits of grids such as 1, 2, 5 and 10, 30, 100


def _kind(value: Any) -> str | None:
    """``"plain"`` or a key of `_REMEDIES` for what could be one end of a range; else ``None``."""
    if isinstance(value, (bool, np.bool_, enum.Enum, type)):
        return None
    if isinstance(value, str):
        patterns = {"time": _TIME_TEXT, "text": _NUMBER_TEXT, "quantity": _QUANTITY_TEXT}
        return next(
            (kind for kind, pattern in patterns.items() if pattern.fullmatch(value.strip())), None
        )
    times = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
    if isinstance(value, times) or hasattr(type(value), "to_timestamp"):  # a pandas Period
        return None if hasattr(value, "__len__") else "time"
    if is_number(value):
        return "plain"
    if getattr(value, "shape", ()) != ():
        return None
    if hasattr(value, "units") or hasattr(value, "unit"):
        return "quantity" if hasattr(value, "__float__") or hasattr(value, "magnitude") else None
    is_real = hasattr(value, "__float__") and not isinstance(value, numbers.Complex)
    return "number" if is_real else None


def is_plain_pair(values: Any) -> bool:
    """Whether `given` is two numbers that can be bounds. NumPy's time spans only pass for such."""
    return len(values) == 2 and all(
        is_number(value) and not isinstance(value, np.timedelta64) for value in values
    )


def remedy_for_bounds(values: Any) -> str:
    """What would make bounds of two values that look like them."""
    kinds = set(map(_kind, values)) if len(values) == 2 else {None}
    return "" if None in kinds else next((_REMEDIES[k] for k in _REMEDIES if k in kinds), "")


def magnitude(value: Any) -> Any:
    """What places `value` on a scale, or ``None`` if it has no such place."""
    if isinstance(value, str):
        try:
            value = float(value) if _kind(value) == "text" else datetime.date.fromisoformat(value)
        except ValueError:
            return None
    on_a_scale = _kind(value) or isinstance(value, (bool, np.bool_, int)) or hasattr(value, "mid")
    return value if on_a_scale and value == value else None  # not NaN or NaT


def list_lookalike_message(values: list[Any], label: str) -> str:
    """About a list of categories that may have been meant as a range or a distribution."""
    if remedy := remedy_for_bounds(values):
        instead = f"For all values between the two, write a tuple (low, high), and {remedy}."
    elif _is_three_point_estimate(values):
        instead = (
            "For a lowest, likeliest and highest value, write distributions.pert(low, mode, high) "
            "or distributions.triangular(low, mode, high), and for bounds a tuple (low, high)."
        )
    elif _names_a_family(values):
        instead = (
            "For bounds write a tuple (low, high), and for any other distribution SciPy's, such "
            "as stats.loguniform(low, high) or stats.norm(mean, sd)."
        )
    elif _is_table_of_bounds(values):
        instead = "For bounds give each input a tuple (low, high), or use Inputs.from_bounds."
    else:
        return ""
    count = f"{len(values)} categories" if len(values) > 1 else "one category"
    return (
        f"{label} is the list {brief(values)}, which is read as {count}. {instead} For categories "
        f"write Choice({brief(values)}), which does not warn."
    )


def table_lookalike_message(marginals: Any) -> str:
    """About entries that together look like a table of parameters, one entry a column."""
    if isinstance(marginals, Mapping):
        fields = _fields(marginals)
        if not (keys := _parameter_keys(marginals, fields)):
            return ""
        return (
            f"{listing([repr(key) for key in keys])} look like parameters of the inputs, but each "
            "key is read as the name of an input. Give one entry an input, with a tuple "
            "(low, high) for bounds, or a SciPy distribution: {'load': (0, 1), 'span': "
            "stats.norm(5, "
            "1"
            ")"
            "}"
            "; or use Inputs.from_bounds(lows, highs). If these are the inputs, write their values "
            "as Choice([...]), which does not warn."
        )
    if all(isinstance(row, (list, np.ndarray)) for row in marginals) and _are_ends(marginals):
        return (
            f"The marginals {brief(marginals)} look like a row of lows and a row of highs, but are "
            f"read as two inputs with those categories. For bounds write "
            "Inputs.from_bounds(lows, highs). For categories write Choice([...]), which does not "
            "warn."
        )
    if len(marginals) == 1 and isinstance(marginals[0], list) and _are_ranges(marginals[0]):
        return (
            f"The marginals {brief(marginals)} are read as one input whose categories are pairs. "
            "For bounds leave out the outer brackets, and use Inputs.from_bounds. For "
            "categories write Choice([...]), which does not warn."
        )
    return ""


def refuse_problem(marginals: Mapping[Any, Any]) -> None:
    """Refuse a table of parameters that also names or counts its inputs, as SALib's does."""
    fields = _fields(marginals)
    names, count = (marginals.get(fields.get(role)) for role in ("names", "count"))
    named = len(names) if _is_row(names) and all(isinstance(name, str) for name in names) else 0
    keys = _parameter_keys(marginals, fields)
    lengths = {len(marginals[key]) for key in keys if _is_row(marginals[key])}
    counted = isinstance(count, numbers.Integral)
    salib = counted and {"num_vars", "bounds"} <= set(marginals) and (named or keys)
    if not (salib or named in lengths or (counted and count in lengths)):
        return
    if marginals.get("dists") is not None or (salib and keys == ["bounds"]):
        advice = "For SALib's, write Inputs.from_salib(problem)."
    elif keys and keys[0] != fields.get("means"):
        columns = ", ".join(f"problem[{key!r}]" for key in keys)
        labels = f", names=problem[{fields['names']!r}]" if named else ""
        advice = f"For uniform inputs write Inputs.from_bounds({columns}{labels})."
    else:
        advice = "An example is {'load': (0, 1), 'span': stats.norm(5, 1)}."
    raise ValueError(
        f"The marginals, with the keys {listing([repr(key) for key in marginals])}, describe a "
        "problem as SALib or another tool does, but here each key is the name of an input, and its "
        f"value a tuple (low, high) or a SciPy distribution. {advice} If the keys are the inputs, "
        "write their values as Choice([...])."
    )


def rows_of_ends(frame: Any) -> list[Any]:
    """The labels of a frame's rows of lows and highs, as ``describe`` has them, or none."""
    fields = (
        _fields(dict.fromkeys(frame.index)) if hasattr(frame, "loc") and frame.ndim == 2 else {}
    )
    return [fields["lows"], fields["highs"]] if {"lows", "highs"} <= set(fields) else []


def _fields(marginals: Mapping[Any, Any]) -> dict[str, Any]:
    """The first key that has each role."""
    roles = {key: _ROLES.get(re.sub(r"[-_ ]", "", str(key).lower())) for key in marginals}
    return {role: key for key, role in reversed(roles.items()) if role}


def _parameter_keys(marginals: Mapping[Any, Any], fields: dict[str, Any]) -> list[Any]:
    """The keys of a table of bounds, of lows and highs, or of means and spreads."""
    table = marginals.get(fields.get("bounds"))
    if _is_row(table) and all(len(_numbers(row)) > 1 for row in table):
        return [fields["bounds"]]
    for roles in (("lows", "highs"), ("means", "spreads")):
        keys = [fields.get(role) for role in roles]
        first, second = map(marginals.get, keys)
        if is_number(first) and is_number(second) and len(marginals) == 2:
            return keys
        if isinstance(first, tuple) and is_plain_pair(first):
            continue  # the bounds of an input of that name
        if roles[0] == "lows" and _are_ends([first, second]):
            return keys
        # Alone, lists of means and of spreads are a fair pair of inputs.
        if {"names", "count"} & set(fields) and len(_numbers(first)) == len(_numbers(second)) > 0:
            return keys
    return []


def _is_row(value: Any) -> TypeGuard[Sequence[Any]]:
    if isinstance(value, (list, tuple)):
        return len(value) > 0
    shape = getattr(value, "shape", ())
    return isinstance(shape, tuple) and len(shape) > 0 and shape[0] > 0


def _numbers(row: Any) -> list[float]:
    """The numbers in a row of nothing else, even as text; otherwise none."""
    try:
        if _is_row(row) and all(_kind(value) in ("plain", "text", "number") for value in row):
            return list(map(float, row))
    except (TypeError, ValueError, OverflowError):
        pass
    return []


def _are_ends(rows: Any) -> bool:
    """Whether `rows` could be the lows and the highs of some inputs."""
    if len(rows) != 2:
        return False
    lows, highs = map(_numbers, rows)
    return len(lows) == len(highs) and lows != highs and all(map(float.__le__, lows, highs))


def _are_ranges(rows: list[Any]) -> bool:
    return bool(rows) and all(len(row) == 2 and row[0] < row[1] for row in map(_numbers, rows))


def _is_table_of_bounds(rows: list[Any]) -> bool:
    """Distinct tuples are the usual way to write shapes and sizes, so they are left in peace."""
    if all(isinstance(row, tuple) for row in rows):
        return _are_ranges(rows) and (len(rows) == 1 or len(set(map(repr, rows))) < len(rows))
    return _are_ranges(rows) or _are_ends(rows)


def _is_three_point_estimate(values: list[Any]) -> bool:
    """Three ascending numbers, unless they are a grid: in equal steps or ratios, or all round."""
    if len(values) != 3 or not (three := _numbers(values)) or not all(map(math.isfinite, three)):
        return False
    low, mode, high = three
    even = math.isclose(mode - low, high - mode) or math.isclose(mode * mode, low * high)
    are_round = all(Decimal(repr(x)).normalize().as_tuple().digits in _ROUND for x in three)
    return low <= mode <= high and not (even or are_round)


def _names_a_family(values: list[Any]) -> bool:
    """As ``[1e-5, 0.1, "log-uniform"]`` and ``["normal", [0, 1]]`` do."""
    rest = [v for v in values if not (isinstance(v, str) and _FAMILY_TEXT.fullmatch(v))]
    if len(rest) != len(values) - 1:
        return False
    return 2 <= len(_numbers(rest[0] if len(rest) == 1 else rest)) <= 4
