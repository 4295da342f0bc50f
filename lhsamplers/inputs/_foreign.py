"""Inputs as other tools state them: arrays of bounds, SALib's problems, OpenTURNS' marginals."""

import datetime
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._arrays import Floats
from .._checks import brief, check_floats, listing, suggestion
from .._labels import are_names, by_label, own_labels
from .._optional import import_optional
from ._lookalikes import rows_of_ends

_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


def is_bounds(argument: Any) -> bool:
    """Whether `given` is a ``scipy.optimize.Bounds``, whose module takes long to load."""
    return type(argument).__name__ == "Bounds" and hasattr(argument, "lb")


def uniform_marginals(lows: Any, highs: Any, names: Any) -> Any:
    """The arguments of `Inputs.from_bounds`, as marginals."""
    if names is not None and (
        isinstance(names, str) or len(set(names := list(names))) < len(names)
    ):
        raise ValueError(f"`names` must be a list of different names, not {brief(names)}.")
    if is_bounds(lows):
        if highs is not None:
            raise TypeError(
                "`lows` is a Bounds, which has the highs too. Give `names=` by keyword."
            )
        lows, highs = lows.lb, lows.ub
    elif highs is None and (ends := rows_of_ends(lows)):
        lows, highs = lows.loc[ends[0]], lows.loc[ends[1]]
    elif highs is None:
        names = names or (
            list(lows.index) if hasattr(lows, "iloc") and are_names(lows.index) else None
        )
        rows = _numbers(lows.loc[names] if hasattr(lows, "iloc") and names else lows, "lows")
        if rows.ndim != 2 or rows.shape[1] != 2:
            raise ValueError(
                "Without `highs`, the first argument must have a row (low, high) for each input, "
                f"not shape {rows.shape}."
            )
        lows, highs = rows.T
    labels = own_labels(lows, "lows") or own_labels(highs, "highs")
    names = names or (labels if labels and are_names(labels) else None)
    sides = [
        _numbers(by_label(bounds, names, k), k).ravel()
        for k, bounds in (("lows", lows), ("highs", highs))
    ]
    counts = {len(bounds) for bounds in sides if len(bounds) != 1} | (
        {len(names)} if names else set()
    )
    if len(counts) > 1:
        raise ValueError(
            f"`lows`, `highs` and any `names` must have one length, not {listing(sorted(counts))}."
        )
    pairs = np.broadcast_to(
        np.column_stack(np.broadcast_arrays(*sides)), (max(counts, default=1), 2)
    )
    entries = [low if low == high else (low, high) for low, high in pairs.tolist()]
    return dict(zip(names or (f"x{j}" for j in range(len(entries))), entries, strict=True))


def _numbers(bounds: Any, name: str) -> Floats:
    cells = bounds if hasattr(bounds, "dtype") else np.array(bounds, dtype=object)
    if cells.dtype.kind in "mM" or any(isinstance(cell, _TIMES) for cell in np.ravel(cells)):
        raise TypeError(f"`{name}` holds times. Give plain numbers, such as days since a start.")
    return check_floats(bounds, name)


def _triangle(*row: float) -> Any:
    low, high, peak = row if len(row) == 3 else (0, *row)
    return stats.triang(peak, low, high - low)


#: By SALib's name: what a row of its bounds holds, and the marginal that it means.
_SALIB: dict[str, tuple[str, Any]] = {
    "unif": ("low, high", lambda low, high: (low, high)),
    "logunif": ("low, high", lambda low, high: stats.loguniform(low, high)),
    "triang": ("low, high, and the peak as a fraction of the range", _triangle),
    "norm": ("mean, sd", lambda mean, sd: stats.norm(mean, sd)),
    "truncnorm": (
        "low, high, mean, sd",
        lambda a, b, mean, sd: stats.truncnorm((a - mean) / sd, (b - mean) / sd, mean, sd),
    ),
    "lognorm": ("the logarithm's mean, sd", lambda m, s: stats.lognorm(s, scale=math.exp(m))),
    "weibull": ("shape, scale, and any location", lambda k, s, at=0: stats.weibull_min(k, at, s)),
}


def salib_marginals(problem: Any) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """The marginals and the groups."""
    if not isinstance(problem, Mapping) or problem.get("bounds") is None:
        raise TypeError(f"`problem` must be SALib's dict, with 'bounds', not {brief(problem)}.")
    d = len(problem["bounds"])
    defaults = {"names": [f"x{j}" for j in range(d)], "dists": ["unif"] * d, "groups": None}
    lists = {
        k: default if problem.get(k) is None else list(problem[k])
        for k, default in defaults.items()
    }
    counts = {key: len(column) for key, column in lists.items() if column is not None}
    for key, count in (counts | {"num_vars": problem.get("num_vars", d)}).items():
        if count != d:
            raise ValueError(f"`problem` has {d} rows of 'bounds', but {key!r} has {count}.")
    names, marginals, groups = list(map(str, lists["names"] or ())), {}, dict[str, list[str]]()
    if len(set(names)) < d:
        raise ValueError(f"`problem` names the input {max(names, key=names.count)!r} twice.")
    for name, kind, row in zip(names, lists["dists"] or (), problem["bounds"], strict=True):
        if kind not in _SALIB:
            raise ValueError(
                f"Input {name!r} has the distribution {kind!r}, but SALib's are "
                f"{listing(list(_SALIB))}.{suggestion(kind, _SALIB)}"
            )
        try:
            marginals[name] = _SALIB[kind][1](*map(float, row))
        except (ArithmeticError, TypeError, ValueError):
            raise ValueError(
                f"Input {name!r} has the bounds {brief(row)}, but {kind!r} needs {_SALIB[kind][0]}."
            ) from None
    for name, group in zip(names, lists["groups"] or (), strict=False):
        groups.setdefault(str(group), []).append(name)
    return marginals, groups


def is_openturns(argument: Any) -> bool:
    return hasattr(argument, "computeQuantile") and hasattr(argument, "getDimension")


class OpenTurns:
    """One of its univariate distributions, under SciPy's names."""

    def __init__(self, dist: Any) -> None:
        self.original, self.is_discrete = dist, bool(dist.isDiscrete())

    def ppf(self, q: ArrayLike) -> Floats:
        return self._quantiles(q, False)

    def isf(self, q: ArrayLike) -> Floats:
        return self._quantiles(q, True)

    def _quantiles(self, q: ArrayLike, is_tail: bool) -> Floats:
        quantiles = self.original.computeQuantile(np.ravel(q).astype(np.float64).tolist(), is_tail)
        return np.array(quantiles).reshape(np.shape(q))

    def cdf(self, x: ArrayLike) -> Floats:
        points = np.array(x, dtype=np.float64).reshape(-1, 1)
        return np.array(self.original.computeCDF(points)).reshape(np.shape(x))

    def __str__(self) -> str:
        return str(self.original)

    def record(self) -> dict[str, Any]:
        implementation = getattr(self.original, "getImplementation", lambda: self.original)()
        return {
            "openturns": implementation.getClassName(),
            "parameters": list(implementation.getParameter()),
        }

    @classmethod
    def of(cls, openturns: str, parameters: list[float]) -> "OpenTurns":
        """From its `record`."""
        module = import_optional("openturns", "bench")
        family = getattr(module, openturns, None)
        if not (isinstance(family, type) and issubclass(family, module.DistributionImplementation)):
            raise ValueError(f"OpenTURNS has no distribution {brief(openturns)}.")
        dist = family()
        dist.setParameter(parameters)
        return cls(dist)


def openturns_marginals(dist: Any) -> dict[str, Any]:
    """Those of a distribution that stands for all inputs."""
    if not dist.hasIndependentCopula():
        raise ValueError(
            "This OpenTURNS distribution has dependent inputs. Give its marginals, "
            "[dist.getMarginal(j) for j in range(dist.getDimension())], and a `copula` of this "
            "library."
        )
    names = list(dist.getDescription())
    names = names if len(set(names)) == len(names) else [f"x{j}" for j in range(len(names))]
    return {name: dist.getMarginal(j) for j, name in enumerate(names)}
