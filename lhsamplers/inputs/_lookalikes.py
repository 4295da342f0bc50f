"""Marginals that are valid as written, but look like a statement of something else.

Nothing here changes how a marginal is read. These guesses only choose a warning or an error, which
gives both ways to write it. They are frozen: a new ambiguous case gets a message, not a new guess.
"""

import datetime
import enum
import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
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

#: The keys under which other tools describe all inputs at once, by their role.
_KEYS_OF_ROLES = {
    "count": "numvars nvars nvar ndim dim dims dimension ninputs nparams",
    "names": "names name descriptors labels variables parameters paramnames varnames",
    "bounds": "bounds xlimits limits ranges domain",
    "lows": "low lows lower lowers lb xl lbounds lowerbound lowerbounds min mins minimum xmin",
    "highs": "high highs upper uppers ub xu ubounds upperbound upperbounds max maxs maximum xmax",
    "means": "mean means mu loc",
    "spreads": "sd sds std stds stddev stddeviations sigma scale",
}
_ROLES = {key: role for role, keys in _KEYS_OF_ROLES.items() for key in keys.split()}
# The digits of grids such as 1, 2, 5 and 10, 30, 100.
_ROUND_DIGITS = {(0,), (1,), (2,), (3,), (5,)}
_EXAMPLE = "{'load': (0, 1), 'span': stats.norm(5, 1)}"


def _bound_kind(value: Any) -> str | None:
    """Return ``"plain"`` or a key of `_REMEDIES` if `value` could be a bound, or else ``None``."""
    if isinstance(value, (bool, np.bool_, enum.Enum, type)):
        return None
    if isinstance(value, str):
        patterns = {"time": _TIME_TEXT, "text": _NUMBER_TEXT, "quantity": _QUANTITY_TEXT}
        return next((kind for kind in patterns if patterns[kind].fullmatch(value.strip())), None)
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


def is_number_pair(values: Any) -> bool:
    """Whether `values` is two numbers. NumPy's time spans claim to be numbers, but do not count."""
    return len(values) == 2 and all(
        is_number(value) and not isinstance(value, np.timedelta64) for value in values
    )


def remedy_for_bounds(values: Any) -> str:
    """Return how to turn two values that look like bounds into bounds, or ``""``."""
    kinds = set(map(_bound_kind, values)) if len(values) == 2 else {None}
    if None in kinds:
        return ""
    return next((remedy for kind, remedy in _REMEDIES.items() if kind in kinds), "")


def sort_key(value: Any) -> Any:
    """Return a key by which `value` sorts among numbers, dates or intervals, or else ``None``."""
    if isinstance(value, str):
        try:
            value = (
                float(value) if _bound_kind(value) == "text" else datetime.date.fromisoformat(value)
            )
        except ValueError:
            return None
    is_ordered = (
        _bound_kind(value) or isinstance(value, (bool, np.bool_, int)) or hasattr(value, "mid")
    )
    return value if is_ordered and value == value else None  # not NaN or NaT


def list_message(values: list[Any], name: str) -> str:
    """Return a warning if a list of categories looks like bounds or a distribution, or ``""``."""
    if remedy := remedy_for_bounds(values):
        advice = f"For all values between the two, write a tuple (low, high), and {remedy}."
    elif _is_three_point_estimate(values):
        advice = (
            "For a lowest, likeliest and highest value, write distributions.pert(low, mode, high) "
            "or distributions.triangular(low, mode, high), and for bounds a tuple (low, high)."
        )
    elif _names_a_family(values):
        advice = (
            "For bounds write a tuple (low, high), and for any other distribution SciPy's, such "
            "as stats.loguniform(low, high) or stats.norm(mean, sd)."
        )
    elif _is_table_of_bounds(values):
        advice = "For bounds give each input a tuple (low, high), or use Inputs.from_bounds."
    else:
        return ""
    count = f"{len(values)} categories" if len(values) > 1 else "one category"
    return (
        f"Input {name!r} is the list {brief(values)}, which is read as {count}. {advice} For "
        f"categories write Choice({brief(values)}), which does not warn."
    )


def table_message(marginals: Any) -> str:
    """Return a warning if the entries look like the columns of a table of parameters, or ``""``."""
    if isinstance(marginals, Mapping):
        if not (keys := _parameter_keys(marginals)):
            return ""
        return (
            f"{listing([repr(key) for key in keys])} look like parameters of the inputs, but each "
            "key is read as the name of an input. Give one entry an input, with a tuple "
            f"(low, high) for bounds, or a SciPy distribution: {_EXAMPLE}; or use "
            "Inputs.from_bounds(lows, highs). If these are the inputs, write their values as "
            "Choice([...]), which does not warn."
        )
    if all(isinstance(row, (list, np.ndarray)) for row in marginals) and _are_lows_and_highs(
        marginals
    ):
        return (
            f"The marginals {brief(marginals)} look like a row of lows and a row of highs, but are "
            "read as two inputs with those categories. For bounds write Inputs.from_bounds(lows, "
            "highs). For categories write Choice([...]), which does not warn."
        )
    if len(marginals) == 1 and isinstance(marginals[0], list) and _are_bound_pairs(marginals[0]):
        return (
            f"The marginals {brief(marginals)} are read as one input whose categories are pairs. "
            "For bounds leave out the outer brackets, and use Inputs.from_bounds. For "
            "categories write Choice([...]), which does not warn."
        )
    return ""


def refuse_problem(marginals: Mapping[Any, Any]) -> None:
    """Refuse a table of parameters that also names or counts its inputs, as SALib's does."""
    key_of, keys = _keys_by_role(marginals), _parameter_keys(marginals)
    names, count = marginals.get(key_of.get("names")), marginals.get(key_of.get("count"))
    n_names = len(names) if _is_row(names) and all(isinstance(name, str) for name in names) else 0
    lengths = {len(marginals[key]) for key in keys if _is_row(marginals[key])}
    has_count = isinstance(count, numbers.Integral)
    is_salib = has_count and {"num_vars", "bounds"} <= set(marginals) and (n_names or keys)
    if not (is_salib or n_names in lengths or (has_count and count in lengths)):
        return
    if marginals.get("dists") is not None or (is_salib and keys == ["bounds"]):
        advice = "For SALib's, write Inputs.from_salib(problem)."
    elif keys and keys[0] != key_of.get("means"):
        columns = ", ".join(f"problem[{key!r}]" for key in keys)
        labels = f", names=problem[{key_of['names']!r}]" if n_names else ""
        advice = f"For uniform inputs write Inputs.from_bounds({columns}{labels})."
    else:
        advice = f"An example is {_EXAMPLE}."
    raise ValueError(
        f"The marginals, with the keys {listing([repr(key) for key in marginals])}, describe a "
        "problem as SALib or another tool does, but here each key is the name of an input, and its "
        f"value a tuple (low, high) or a SciPy distribution. {advice} If the keys are the inputs, "
        "write their values as Choice([...])."
    )


def bound_row_labels(frame: Any) -> list[Any]:
    """Return the labels of a frame's rows of lows and highs, as ``describe`` has them, or []."""
    key_of = _keys_by_role(frame.index) if hasattr(frame, "loc") and frame.ndim == 2 else {}
    return [key_of["lows"], key_of["highs"]] if {"lows", "highs"} <= set(key_of) else []


def _keys_by_role(keys: Iterable[Any]) -> dict[str, Any]:
    """Return for each role, such as "lows", the first of `keys` that has it."""
    roles = {key: _ROLES.get(re.sub(r"[-_ ]", "", str(key).lower())) for key in keys}
    return {role: key for key, role in reversed(roles.items()) if role}


def _parameter_keys(marginals: Mapping[Any, Any]) -> list[Any]:
    """Return the keys that seem to hold bounds, or lows and highs, or means and spreads."""
    key_of = _keys_by_role(marginals)
    table = marginals.get(key_of.get("bounds"))
    if _is_row(table) and all(len(_as_floats(row)) > 1 for row in table):
        return [key_of["bounds"]]
    for roles in (("lows", "highs"), ("means", "spreads")):
        keys = [key_of.get(role) for role in roles]
        first, second = map(marginals.get, keys)
        if is_number(first) and is_number(second) and len(marginals) == 2:
            return keys
        if isinstance(first, tuple) and is_number_pair(first):
            continue  # the bounds of an input of that name
        if roles[0] == "lows" and _are_lows_and_highs([first, second]):
            return keys
        # Without names or a count, two such lists may well be two inputs.
        if {"names", "count"} & set(key_of) and len(_as_floats(first)) == len(
            _as_floats(second)
        ) > 0:
            return keys
    return []


def _is_row(value: Any) -> TypeGuard[Sequence[Any]]:
    if isinstance(value, (list, tuple)):
        return len(value) > 0
    shape = getattr(value, "shape", ())
    return isinstance(shape, tuple) and len(shape) > 0 and shape[0] > 0


def _as_floats(row: Any) -> list[float]:
    """Return the row as floats if it holds only numbers, even as text, or else []."""
    with suppress(TypeError, ValueError, OverflowError):
        if _is_row(row) and all(_bound_kind(value) in ("plain", "text", "number") for value in row):
            return list(map(float, row))
    return []


def _are_lows_and_highs(rows: Any) -> bool:
    """Whether `rows` could be the lows and the highs of some inputs."""
    if len(rows) != 2:
        return False
    lows, highs = map(_as_floats, rows)
    return len(lows) == len(highs) and lows != highs and all(map(float.__le__, lows, highs))


def _are_bound_pairs(rows: list[Any]) -> bool:
    return bool(rows) and all(len(row) == 2 and row[0] < row[1] for row in map(_as_floats, rows))


def _is_table_of_bounds(rows: list[Any]) -> bool:
    """Whether `rows` look like bounds. Distinct tuples do not, as they usually are shapes."""
    if all(isinstance(row, tuple) for row in rows):
        return _are_bound_pairs(rows) and (len(rows) == 1 or len(set(map(repr, rows))) < len(rows))
    return _are_bound_pairs(rows) or _are_lows_and_highs(rows)


def _is_three_point_estimate(values: list[Any]) -> bool:
    """Whether three numbers ascend, and are no grid of equal steps or ratios or round numbers."""
    if len(values) != 3 or not (three := _as_floats(values)) or not all(map(math.isfinite, three)):
        return False
    low, mode, high = three
    is_even = math.isclose(mode - low, high - mode) or math.isclose(mode * mode, low * high)
    are_round = all(Decimal(repr(x)).normalize().as_tuple().digits in _ROUND_DIGITS for x in three)
    return low <= mode <= high and not (is_even or are_round)


def _names_a_family(values: list[Any]) -> bool:
    """Whether the list is like ``[1e-5, 0.1, "log-uniform"]`` or ``["normal", [0, 1]]``."""
    rest = [v for v in values if not (isinstance(v, str) and _FAMILY_TEXT.fullmatch(v))]
    if len(rest) != len(values) - 1:
        return False
    return 2 <= len(_as_floats(rest[0] if len(rest) == 1 else rest)) <= 4
