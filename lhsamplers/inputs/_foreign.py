"""Inputs as other tools state them: arrays of bounds, SALib's problems, OpenTURNS' marginals."""

import datetime
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import Bounds

from .._arrays import Floats
from .._checks import brief, check_floats, listing, suggestion
from .._labels import are_names, by_label, last_axis_labels
from ._lookalikes import bound_row_labels
from ._marginals import default_names

_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


def uniform_marginals(lows: Any, highs: Any = None, names: Any = None) -> dict[str, Any]:
    """Return the marginals that the arguments of `Inputs.from_bounds` describe."""
    if names is not None:
        names = names if isinstance(names, str) else list(names)
        if isinstance(names, str) or len(set(names)) < len(names):
            raise ValueError(f"`names` must be a list of different names, not {brief(names)}.")
    if isinstance(lows, Bounds):
        if highs is not None:
            raise TypeError("`lows` is a Bounds, which has the highs too. Give `names` by keyword.")
        lows, highs = lows.lb, lows.ub
    elif highs is None and (row_labels := bound_row_labels(lows)):
        lows, highs = lows.loc[row_labels[0]], lows.loc[row_labels[1]]
    elif highs is None:
        is_pandas = hasattr(lows, "iloc")
        if is_pandas and not names and are_names(lows.index):
            names = list(lows.index)
        rows = _check_bounds(lows.loc[names] if is_pandas and names else lows, "lows")
        if rows.ndim != 2 or rows.shape[1] != 2:
            raise ValueError(
                "Without `highs`, the first argument must have a row (low, high) for each input, "
                f"not shape {rows.shape}."
            )
        lows, highs = rows.T
    labels = last_axis_labels(lows, "lows") or last_axis_labels(highs, "highs")
    names = names or (labels if labels and are_names(labels) else None)
    lows = _check_bounds(by_label(lows, names, "lows"), "lows").ravel()
    highs = _check_bounds(by_label(highs, names, "highs"), "highs").ravel()
    lengths = {len(lows), len(highs)} - {1}  # a single number serves all inputs
    if names:
        lengths.add(len(names))
    if len(lengths) > 1:
        raise ValueError(
            f"`lows`, `highs` and any `names` must have one length, not {listing(sorted(lengths))}."
        )
    d = max(lengths, default=1)
    pairs = np.column_stack([np.broadcast_to(lows, d), np.broadcast_to(highs, d)])
    marginals = [low if low == high else (low, high) for low, high in pairs.tolist()]
    return dict(zip(names or default_names(d), marginals, strict=True))


def _check_bounds(bounds: Any, name: str) -> Floats:
    cells = bounds if hasattr(bounds, "dtype") else np.array(bounds, dtype=object)
    if cells.dtype.kind in "mM" or any(isinstance(cell, _TIMES) for cell in np.ravel(cells)):
        raise TypeError(f"`{name}` holds times. Give plain numbers, such as days since a start.")
    return check_floats(bounds, name)


def _salib_triangle(*row: float) -> Any:
    low, high, peak = row if len(row) == 3 else (0, *row)
    return stats.triang(peak, low, high - low)


#: By SALib's name: what a row of its bounds holds, and the marginal that it means.
_SALIB: dict[str, tuple[str, Any]] = {
    "unif": ("low, high", lambda low, high: (low, high)),
    "logunif": ("low, high", lambda low, high: stats.loguniform(low, high)),
    "triang": ("low, high, and the peak as a fraction of the range", _salib_triangle),
    "norm": ("mean, sd", lambda mean, sd: stats.norm(mean, sd)),
    "truncnorm": (
        "low, high, mean, sd",
        lambda a, b, mean, sd: stats.truncnorm((a - mean) / sd, (b - mean) / sd, mean, sd),
    ),
    "lognorm": ("the logarithm's mean, sd", lambda m, s: stats.lognorm(s, scale=math.exp(m))),
    "weibull": ("shape, scale, and any location", lambda k, s, at=0: stats.weibull_min(k, at, s)),
}


def salib_marginals(problem: Any) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """Return the marginals and the groups of one of SALib's problems."""
    if not isinstance(problem, Mapping) or problem.get("bounds") is None:
        raise TypeError(f"`problem` must be SALib's dict, with 'bounds', not {brief(problem)}.")
    d, keys = len(problem["bounds"]), ("names", "dists", "groups")
    columns = {key: list(problem[key]) for key in keys if problem.get(key) is not None}
    counts = {key: len(column) for key, column in columns.items()}
    for key, count in (counts | {"num_vars": problem.get("num_vars", d)}).items():
        if count != d:
            raise ValueError(f"`problem` has {d} rows of 'bounds', but {key!r} has {count}.")
    names = list(map(str, columns.get("names", default_names(d))))
    if len(set(names)) < d:
        raise ValueError(f"`problem` names the input {max(names, key=names.count)!r} twice.")
    marginals, families = {}, columns.get("dists", ["unif"] * d)
    for name, family, row in zip(names, families, problem["bounds"], strict=True):
        if family not in _SALIB:
            raise ValueError(
                f"Input {name!r} has the distribution {family!r}, but SALib's are "
                f"{listing(list(_SALIB))}.{suggestion(family, _SALIB)}"
            )
        columns_text, make_marginal = _SALIB[family]
        try:
            marginals[name] = make_marginal(*map(float, row))
        except (ArithmeticError, TypeError, ValueError):
            raise ValueError(
                f"Input {name!r} has the bounds {brief(row)}, but {family!r} needs {columns_text}."
            ) from None
    groups: dict[str, list[str]] = {}
    for name, group in zip(names, columns.get("groups", ()), strict=False):
        groups.setdefault(str(group), []).append(name)
    return marginals, groups


def is_openturns(argument: Any) -> bool:
    return hasattr(argument, "computeQuantile") and hasattr(argument, "getDimension")


def openturns_marginals(dist: Any) -> dict[str, Any]:
    """Return the marginals of an OpenTURNS distribution that stands for all inputs."""
    if not dist.hasIndependentCopula():
        raise ValueError(
            "This OpenTURNS distribution has dependent inputs. Give its marginals, "
            "[dist.getMarginal(j) for j in range(dist.getDimension())], and a `copula` of this "
            "library."
        )
    names = tuple(dist.getDescription())
    names = names if len(set(names)) == len(names) else default_names(len(names))
    return {name: dist.getMarginal(j) for j, name in enumerate(names)}
