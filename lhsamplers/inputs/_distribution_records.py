"""The plain-data record of a SciPy or OpenTURNS distribution, and back.

SciPy has no public way to ask for a histogram's edges, or for what a transformed distribution is
made of, so this file reads private attributes for those. A record counts only if it rebuilds the
same quantiles. If SciPy changes them, such a distribution is refused, and never recorded wrongly.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
from scipy import stats

from .._checks import brief, check_keys, listing, spelling_suggestion
from .._optional import import_optional
from . import _stated
from ._families import (
    FAMILY_TYPES,
    SCIPY_FAMILIES,
    family_name,
    family_of,
    frozen_parameters,
    is_new_style,
    is_scipy,
    shape_names,
)
from ._marginals import Distribution, OpenTurns
from ._truncation import Truncated, truncated_gumbel, within_limits

_FAMILIES = SCIPY_FAMILIES | {"truncated_gumbel": truncated_gumbel}
_THREE_POINTS = ("low", "mode", "high")
_CHECKED_PROBABILITIES = np.array([0.001, 0.11, 0.37, 0.62, 0.9, 0.999])


class HiddenByScipy(Exception):
    """The installed SciPy does not show what one of its distributions is made of."""


def json_numbers(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters as numbers and lists. JSON has no infinity, so that becomes text."""
    plain = {name: np.asarray(value).tolist() for name, value in parameters.items()}
    return {name: str(x) if x in (np.inf, -np.inf) else x for name, x in plain.items()}


def checked_record(marginal: Distribution) -> dict[str, Any]:
    """Return the distribution's record, or raise if there is none that rebuilds its quantiles."""
    try:
        with warnings.catch_warnings(action="ignore"):
            record = _record(marginal.dist)
            rebuilt = Distribution(read_distribution(record)).real_quantile(_CHECKED_PROBABILITIES)
            original = marginal.real_quantile(_CHECKED_PROBABILITIES)
        if not np.allclose(rebuilt, original, rtol=1e-12, atol=1e-9 * np.ptp(original)):
            raise ValueError("The record gives other quantiles than the distribution.")
    except Exception as error:
        lacks_attribute = is_scipy(marginal.dist) and isinstance(error, AttributeError)
        if lacks_attribute or is_new_style(marginal.dist):
            raise HiddenByScipy(
                f"SciPy {scipy.__version__} does not show what that distribution is made of. It "
                "can still be sampled. To save it, use a frozen family, such as stats.norm(0, 1)."
            ) from error
        raise
    return record


def _record(dist: Any) -> dict[str, Any]:
    family = family_of(dist)
    if isinstance(dist, OpenTurns):
        original = getattr(dist.original, "getImplementation", lambda: dist.original)()
        return {"openturns": original.getClassName(), "parameters": list(original.getParameter())}
    if isinstance(family, Truncated):
        limits = [limit if np.isfinite(limit) else None for limit in map(float, family.support())]
        return _record(family.base) | {"truncate": limits}
    if not isinstance(family, FAMILY_TYPES):
        return _new_style_record(dist)
    if isinstance(family, stats.rv_histogram):
        edges = family._hbins
        name, table = "histogram", {"masses": np.diff(family.cdf(edges)), "edges": edges}
    elif hasattr(family, "xk"):
        name, table = "table", {"xk": family.xk, "pk": family.pk}
    elif type(family) is type(_FAMILIES[family.name]):
        name, table = family.name, {}
    else:
        raise TypeError("It has the name of one of SciPy's families, but another class.")
    return {"distribution": name} | json_numbers(table | frozen_parameters(dist))


def _new_style_record(dist: Any) -> dict[str, Any]:
    if isinstance(dist, stats.Mixture):
        return {"mixture": list(map(_record, dist.components)), "weights": dist.weights.tolist()}
    # The classes of transformed distributions are private, so each is known by an example.
    normal = stats.Normal()
    if type(dist) is type(2 * normal):
        transform, parameters = "linear", {"loc": dist.loc, "scale": dist.scale}
    elif type(dist) is type(stats.truncate(normal, 0, 1)):
        transform, parameters = "truncate", {"low": dist.lb, "high": dist.ub}
    elif type(dist) is type(stats.order_statistic(normal, r=1, n=2)):
        transform, parameters = "order", {"r": dist.r, "n": dist.n}
    elif type(dist) is type(stats.abs(normal)):
        transform, parameters = "abs", {}
    elif type(dist) is type(stats.exp(normal)):
        transform, parameters = dist._g.__name__, {}
    else:
        name, parameters = _equivalent_family(dist)
        return {"distribution": name} | json_numbers(parameters)
    return {"transform": transform} | json_numbers(parameters) | {"of": _record(dist._dist)}


def _equivalent_family(dist: Any) -> tuple[str, dict[str, Any]]:
    """Return the name and the parameters of the frozen distribution that equals a new-style one."""
    class_name = type(dist).__name__
    if class_name == "Normal" or isinstance(dist, stats.Normal):
        return "norm", {"loc": dist.mu, "scale": dist.sigma}
    if class_name == "Uniform":
        return "uniform", {"loc": dist.a, "scale": dist.b - dist.a}
    # A class from `make_distribution` has bound methods of its family among its members.
    owners = (getattr(member, "__self__", None) for member in vars(type(dist)).values())
    name = next((owner.name for owner in owners if isinstance(owner, FAMILY_TYPES)), None)
    name = name or {"Binomial": "binom", "Logistic": "logistic"}[class_name]
    # The public attributes have the same values, but not the user's order and integer types.
    public = {shape: getattr(dist, shape) for shape in shape_names(_FAMILIES[name])}
    return name, getattr(dist, "_original_parameters", public)


def read_distribution(record: Mapping[str, Any], new_style: bool = False) -> Any:
    """Build the distribution. Only a `new_style` one can be transformed or mixed."""
    fields: dict[str, Any] = {k: float(v) if v in ("inf", "-inf") else v for k, v in record.items()}
    # A distribution that is stated by figures truncates itself, and then checks that they hold.
    if "truncate" in fields and fields.keys().isdisjoint(("quantiles", "mean")):
        limits = fields.pop("truncate")
        return within_limits(read_distribution(fields), limits)
    if "openturns" in fields:
        return _read_openturns(**fields)
    if "mixture" in fields:
        components = [read_distribution(part, new_style=True) for part in fields.pop("mixture")]
        return stats.Mixture(components, **fields)
    if "transform" in fields:
        inner = read_distribution(fields.pop("of"), new_style=True)
        return _TRANSFORMS[fields.pop("transform")](inner, **fields)
    if "distribution" not in fields:
        raise ValueError(
            f"Its keys are {listing(list(fields))}, but it needs 'low' and 'high', or one of "
            "'distribution', 'values', 'range', 'value', 'data', 'mixture' and 'transform'."
        )
    name = fields.pop("distribution")
    if name == "histogram":
        histogram = fields.pop("masses"), np.array(fields.pop("edges"))
        return stats.rv_histogram(histogram, density=False)(**fields)
    if name == "table":
        return stats.rv_discrete(values=(fields.pop("xk"), fields.pop("pk")))(**fields)
    return _read_family(name if str(name) in _FAMILIES else family_name(name), fields, new_style)


def _read_family(name: str, parameters: dict[str, Any], new_style: bool) -> Any:
    """Build a member of a family from three points, quantiles, moments or SciPy's parameters."""
    if name == "pert" or (name == "triang" and parameters.keys().isdisjoint(("c", "quantiles"))):
        check_keys(parameters, (*_THREE_POINTS, "truncate"), _THREE_POINTS, spelling_suggestion)
        return (_stated.pert if name == "pert" else _stated.triangular)(**parameters)
    family, shapes = _FAMILIES[name], shape_names(_FAMILIES[name])
    # Textbooks agree with SciPy on what the shape of these families is.
    if name in _stated.SHAPE_RANGES and "shape" in parameters and shapes[0] not in parameters:
        parameters[shapes[0]] = parameters.pop("shape")
    allowed = [*shapes, "loc"]
    if isinstance(family, stats.rv_continuous):
        allowed += ["scale", "mean", "sd", "quantiles", "truncate"]
    if parameters.keys() & {"mean", "sd"}:
        if "quantiles" in parameters:
            raise ValueError("Give either `quantiles`, or `mean` and `sd`, but not both.")
        check_keys(parameters, allowed, ["mean"], spelling_suggestion)
        if name == "lognorm" and parameters.keys() - {"truncate"} == {"mean", "sd"}:
            return _stated.lognormal(**parameters)
        return _stated.from_moments(family, **parameters)
    check_keys(
        parameters, allowed, [] if "quantiles" in parameters else shapes, spelling_suggestion
    )
    if "quantiles" in parameters:  # the keys of JSON and TOML are text
        quantiles = {float(q): x for q, x in parameters.pop("quantiles").items()}
        return _stated.from_quantiles(family, quantiles, **parameters)
    if not new_style:
        return family(**parameters)
    loc, scale = parameters.pop("loc", 0), parameters.pop("scale", 1)
    if name == "norm":
        return stats.Normal(mu=loc, sigma=scale)
    if name == "uniform":
        return stats.Uniform(a=loc, b=loc + scale)
    return _shift_and_scale(stats.make_distribution(family)(**parameters), loc, scale)


def _read_openturns(openturns: str, parameters: list[float]) -> OpenTurns:
    module = import_optional("openturns", "bench")
    family = getattr(module, openturns, None)
    if not (isinstance(family, type) and issubclass(family, module.DistributionImplementation)):
        raise ValueError(f"OpenTURNS has no distribution {brief(openturns)}.")
    dist = family()
    dist.setParameter(parameters)
    return OpenTurns(dist)


def _shift_and_scale(dist: Any, loc: float = 0, scale: float = 1) -> Any:
    return dist if (loc, scale) == (0, 1) else scale * dist + loc


def _truncate(dist: Any, low: float = -np.inf, high: float = np.inf) -> Any:
    return stats.truncate(dist, low, high)


_TRANSFORMS: dict[str, Any] = {
    "linear": _shift_and_scale,
    "truncate": _truncate,
    "order": stats.order_statistic,
    "exp": stats.exp,
    "log": stats.log,
    "abs": stats.abs,
}
