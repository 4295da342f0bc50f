"""Inputs as plain data, and back. Reading them evaluates no code."""

import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from scipy import stats

from .._checks import brief, check_keys, listing, spelling_suggestion, suggestion
from .._exceptions import warn
from ._blocks import Block
from ._categories import decode, encode
from ._choice import Choice
from ._constraints._region import Region
from ._copulas._clayton import ClaytonCopula
from ._copulas._elliptical import EllipticalCopula
from ._copulas._empirical import EmpiricalCopula
from ._copulas._frank import FrankCopula
from ._copulas._gaussian import GaussianCopula
from ._copulas._gumbel import GumbelCopula
from ._copulas._student import StudentCopula
from ._empirical import Empirical
from ._families import SCIPY_FAMILIES, family_name, shape_names
from ._foreign import OpenTurns
from ._marginals import Categories, Constant, Distribution, Marginal, Uniform
from ._moments import SHAPE_RANGES, from_moments
from ._shares import Dirichlet, Shares, Simplex
from ._stated import from_quantiles, lognormal, pert, triangular
from ._truncated_gumbel import truncated_gumbel
from ._truncation import Truncated, cut

_COPULAS: dict[str, Any] = {
    "gaussian": GaussianCopula,
    "student": StudentCopula,
    "clayton": ClaytonCopula,
    "gumbel": GumbelCopula,
    "frank": FrankCopula,
    "empirical": EmpiricalCopula,
}
_FUNCTIONS = {"exp": stats.exp, "log": stats.log, "abs": stats.abs}
_FAMILIES = (stats.rv_continuous, stats.rv_discrete)
_BY_NAME = SCIPY_FAMILIES | {"truncated_gumbel": truncated_gumbel}
_THREE_POINTS = ("low", "mode", "high")
_PARTS = ("marginals", "copulas", "shares", "constraints", "groups")
_PLAIN_KEYS = {
    "values": ("values", "probabilities"),
    "range": ("range", "probabilities"),
    "value": ("value",),
    "data": ("data", "interpolate"),
    "low": ("low", "high"),
    "high": ("low", "high"),
}
_PROBABILITIES = np.array([0.001, 0.11, 0.37, 0.62, 0.9, 0.999])


class RecordError(ValueError):
    """Its `cause` does not say which record it is about."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


def inputs_record(
    marginals: Mapping[str, Marginal], blocks: list[Block], region: Region | None, groups: Any
) -> dict[str, Any]:
    """What `Inputs.to_dict` gives."""
    names, lacking = list(marginals), []
    record: dict[str, Any] = {"marginals": {}, "copulas": [], "shares": [], "constraints": []}
    for name, marginal in marginals.items():
        try:
            record["marginals"][name] = _marginal_record(marginal)
        except Exception:  # any object may stand for a distribution
            lacking.append(f"the input {name!r}")
    for columns, joint in blocks:
        members = {"inputs": [names[j] for j in columns]}
        if isinstance(joint, Shares):
            law = (
                _numbers(alpha=joint.alpha)
                if isinstance(joint, Dirichlet)
                else {"total": joint.total}
            )
            record["shares"].append(members | law)
        elif type(joint) in _COPULAS.values():
            record["copulas"].append(members | _copula_record(joint))
        else:
            lacking.append(f"the copula of {listing(members['inputs'])}")
    if region is not None:
        lacking += ["a constraint that is a function"] * bool(region.functions)
        for row, low, high in zip(*region.linear, strict=True):
            terms = {name: c for name, c in zip(names, row.tolist(), strict=True) if c}
            record["constraints"].append({"coefficients": terms} | _numbers(low=low, high=high))
    if lacking:
        raise ValueError(f"Plain data cannot describe {listing(lacking)}.")
    return {
        key: part
        for key, part in (record | {"groups": groups}).items()
        if part or key in _PARTS[:2]
    }


def arguments_from(data: Any) -> tuple[dict[Any, Any], Any, list[Any], Any]:
    """The marginals, the copulas, the constraints and the groups."""
    is_record = isinstance(data, Mapping) and isinstance(data.get("marginals"), Mapping)
    if not is_record or data.keys() - set(_PARTS):
        raise (ValueError if isinstance(data, Mapping) else TypeError)(
            f"`data` must be a dict with 'marginals', a dict by name, and perhaps "
            f"{listing(list(map(repr, _PARTS[1:])))}, as `to_dict` gives it, not {brief(data)}."
        )
    marginals = {name: _named_marginal(name, record) for name, record in data["marginals"].items()}
    for record in data.get("shares", ()):
        marginals = _read(_with_shares, record, "A set of shares", marginals)
    names = [name for key in marginals for name in (key if isinstance(key, tuple) else [key])]
    copulas = [_read(_copula_from, record, "A copula") for record in data.get("copulas", ())]
    rows = [_read(_linear_from, row, "A constraint", names) for row in data.get("constraints", ())]
    groups = _read(_groups_from, data.get("groups", {}), "The groups", names)
    return marginals, dict(copulas) or None, rows, groups or None


def _read(reader: Callable[..., Any], record: Any, what: str, *more: Any) -> Any:
    try:
        return reader(record, *more)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"{error} is missing or unknown." if isinstance(error, KeyError) else error
        raise RecordError(f"{what}, {brief(record)}, cannot be read: {cause}", str(cause)) from None


def _named_marginal(name: str, record: Any) -> Any:
    """Errors and warnings say which input they are about."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        marginal = _read(_marginal_from, record, f"Input {name!r}")
    for warning in caught:
        warn(f"Input {name!r}: {warning.message}", warning.category)
    return marginal


def _with_shares(record: Mapping[str, Any], marginals: dict[Any, Any]) -> dict[Any, Any]:
    """The shares stand together, in the place of the first."""
    check_keys(record, ("inputs", "total", "alpha"), ["inputs"])
    parameters = dict(record)
    names = tuple(known_input(name, marginals) for name in parameters.pop("inputs"))
    bounds = [
        bound if isinstance(bound := marginals[name], tuple) else (bound, bound) for name in names
    ]
    shares = Dirichlet(**parameters) if "alpha" in parameters else Simplex(bounds, **parameters)
    if shares._marginals() != [marginals[name] for name in names]:
        raise ValueError("Each share of a Dirichlet distribution has the bounds 0 and 1.")
    return dict(
        (names, shares) if key in names else (key, marginal) for key, marginal in marginals.items()
    )


def _linear_from(record: Mapping[str, Any], names: list[str]) -> Any:
    from scipy.optimize import LinearConstraint

    check_keys(record, ("coefficients", "low", "high"), ["coefficients"])
    row = dict.fromkeys(names, 0.0)
    if not isinstance(record["coefficients"], Mapping):
        raise TypeError(
            f"Give the `coefficients` by input, such as 1 for {names[0]!r}, not as a list."
        )
    for name, coefficient in record["coefficients"].items():
        row[known_input(name, names)] += coefficient
    low, high = float(record.get("low", "-inf")), float(record.get("high", "inf"))
    return LinearConstraint([list(row.values())], low, high)


def _groups_from(record: Mapping[str, Any], names: list[str]) -> dict[str, list[str]]:
    return {
        str(group): [known_input(name, names) for name in members]
        for group, members in record.items()
    }


def known_input(name: str, names: Collection[Any]) -> str:
    if name not in names:
        texts = [key for key in names if isinstance(key, str)]
        raise ValueError(f"There is no input {brief(name)}.{suggestion(name, texts)}")
    return name


def _marginal_record(marginal: Marginal) -> dict[str, Any]:
    """Raises if the marginal is no plain data."""
    if isinstance(marginal, Uniform):
        return {"low": marginal.low, "high": marginal.high}
    if isinstance(marginal, Constant):
        return {"value": _encoded(marginal.choice.values[0])}
    if isinstance(marginal, Categories):
        values, probabilities = marginal.choice.values, marginal.choice.probabilities
        record: dict[str, Any] = (
            {"range": [values.start, values.stop, values.step]}
            if isinstance(values, range)
            else {"values": list(map(_encoded, values))}
        )
        return record | ({} if probabilities is None else {"probabilities": probabilities.tolist()})
    assert isinstance(marginal, Distribution)
    if isinstance(marginal.dist, Empirical):
        return {"data": marginal.dist._sorted.tolist(), "interpolate": True}
    # SciPy has no public way to ask what a distribution is made of, so the answer is checked.
    with warnings.catch_warnings(action="ignore"):
        record = _record_of(marginal.dist)
        rebuilt = Distribution(_distribution_from(record)).real_quantile(_PROBABILITIES)
        original = marginal.real_quantile(_PROBABILITIES)
    if not np.allclose(rebuilt, original, rtol=1e-12, atol=1e-9 * np.ptp(original)):
        raise ValueError("It does not come back the same.")
    return record


def _encoded(value: Any) -> Any:
    return encode(value.item() if isinstance(value, (np.integer, np.float64, np.str_)) else value)


def _record_of(dist: Any) -> dict[str, Any]:
    if isinstance(dist, OpenTurns):
        return dist.record()
    family = getattr(dist, "dist", dist)
    if isinstance(family, Truncated):
        limits = [
            limit if np.isfinite(limit) else None for limit in map(float, (family.a, family.b))
        ]
        return _record_of(family.base) | {"truncate": limits}
    if isinstance(family, _FAMILIES):
        names = [*shape_names(family), "loc", "scale"]
        parameters = dict(zip(names, getattr(dist, "args", ()), strict=False)) | getattr(
            dist, "kwds", {}
        )
        if isinstance(family, stats.rv_histogram):
            masses = np.diff(family.cdf(edges := family._hbins))
            return {"distribution": "histogram"} | _numbers(
                masses=masses, edges=edges, **parameters
            )
        if hasattr(family, "xk"):
            return {"distribution": "table"} | _numbers(xk=family.xk, pk=family.pk, **parameters)
        if type(family) is not type(_BY_NAME[family.name]):
            raise TypeError("It is none of SciPy's families.")
        return {"distribution": family.name} | _numbers(**parameters)
    kind = type(dist).__name__
    if kind == "Mixture":
        return {"mixture": list(map(_record_of, dist.components))} | _numbers(weights=dist.weights)
    if hasattr(dist, "_dist"):
        inner = {"of": _record_of(dist._dist)}
        match kind:
            case "ShiftedScaledDistribution":
                return {"transform": "linear"} | _numbers(loc=dist.loc, scale=dist.scale) | inner
            case "TruncatedDistribution":
                return {"transform": "truncate"} | _numbers(low=dist.lb, high=dist.ub) | inner
            case "OrderStatisticDistribution":
                return {"transform": "order"} | _numbers(r=dist.r, n=dist.n) | inner
            case _:
                return {"transform": "abs" if "Folded" in kind else dist._g.__name__} | inner
    match kind:
        case "Normal" | "StandardNormal":
            return {"distribution": "norm"} | _numbers(loc=dist.mu, scale=dist.sigma)
        case "Uniform":
            return {"distribution": "uniform"} | _numbers(loc=dist.a, scale=dist.b - dist.a)
    owners = (getattr(member, "__self__", None) for member in vars(type(dist)).values())
    name = next((owner.name for owner in owners if isinstance(owner, _FAMILIES)), None)
    name = name or {"Binomial": "binom", "Logistic": "logistic"}[kind]  # from `make_distribution`
    return {"distribution": name} | _numbers(**dist._original_parameters)


def _numbers(**parameters: Any) -> dict[str, Any]:
    """JSON has no infinity, so that is written as text."""
    plain = {name: np.asarray(value).tolist() for name, value in parameters.items()}
    return {
        name: str(number) if number in (np.inf, -np.inf) else number
        for name, number in plain.items()
    }


def _marginal_from(record: Any) -> Any:
    """What `Inputs` takes for one input."""
    if not isinstance(record, Mapping):
        raise TypeError(f"It must be a dict, such as {{'low': 0, 'high': 1}}, not {brief(record)}.")
    fields = dict(record)
    is_uniform = str(fields.get("distribution")).lower() in ("uniform", "rectangular")
    if is_uniform and fields.keys() & {"low", "high"}:
        del fields["distribution"]
    if fields.keys().isdisjoint(("distribution", "openturns", "mixture", "transform")):
        kind = next((keys for key, keys in _PLAIN_KEYS.items() if key in fields), None)
        every = {"distribution": None} | {
            key: None for form in _PLAIN_KEYS.values() for key in form
        }
        check_keys(fields, every)
        check_keys(fields, kind or every, ("low", "high") if "high" in (kind or ()) else ())
        if "low" in fields:
            return fields["low"], fields["high"]
    if fields.keys() == {"value"}:
        value = decode(fields["value"])
        return value if isinstance(value, (int, float, np.number, np.bool_)) else Choice([value])
    if "values" in fields:
        return Choice(list(map(decode, fields.pop("values"))), **fields)
    if "range" in fields:
        return Choice(range(*fields.pop("range")), **fields)
    if "data" in fields:
        return Empirical(fields.pop("data"), **fields)
    return _distribution_from(fields)


def _distribution_from(record: Mapping[str, Any], new_style: bool = False) -> Any:
    """Only SciPy's `new_style` distributions can be transformed or mixed."""
    fields: dict[str, Any] = {
        k: float(field) if field in ("inf", "-inf") else field for k, field in record.items()
    }
    # A distribution that is stated by figures truncates itself, and then checks that they hold.
    if "truncate" in fields and fields.keys().isdisjoint(("quantiles", "mean")):
        limits = fields.pop("truncate")
        return cut(_distribution_from(fields), limits)
    if "openturns" in fields:
        return OpenTurns.of(**fields)
    if "mixture" in fields:
        parts = [_distribution_from(part, new_style=True) for part in fields.pop("mixture")]
        return stats.Mixture(parts, **fields)
    if "transform" in fields:
        inner, name = _distribution_from(fields.pop("of"), new_style=True), fields.pop("transform")
        match name:
            case "linear":
                return _placed(inner, **fields)
            case "truncate":
                return stats.truncate(
                    inner, fields.pop("low", -np.inf), fields.pop("high", np.inf), **fields
                )
            case "order":
                return stats.order_statistic(inner, **fields)
        return _FUNCTIONS[name](inner, **fields)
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
    name = name if str(name) in _BY_NAME else family_name(name)
    if name == "pert" or (name == "triang" and fields.keys().isdisjoint(("c", "quantiles"))):
        check_keys(fields, (*_THREE_POINTS, "truncate"), _THREE_POINTS, spelling_suggestion)
        return (pert if name == "pert" else triangular)(**fields)
    family = _BY_NAME[name]
    parameters = _checked_parameters(family, fields)
    if "quantiles" in parameters:  # the keys of JSON and TOML are text
        quantiles = {float(q): x for q, x in parameters.pop("quantiles").items()}
        return from_quantiles(family, quantiles, **parameters)
    if name == "lognorm" and parameters.keys() - {"truncate"} == {"mean", "sd"}:
        return lognormal(**parameters)
    if "mean" in parameters:
        return from_moments(family, **parameters)
    if not new_style:
        return family(**parameters)
    loc, scale = parameters.pop("loc", 0), parameters.pop("scale", 1)
    if name in ("norm", "uniform"):
        normal = stats.Normal(mu=loc, sigma=scale) if name == "norm" else None
        return normal or stats.Uniform(a=loc, b=loc + scale)
    return _placed(stats.make_distribution(family)(**parameters), loc, scale)


def _checked_parameters(family: Any, record: dict[str, Any]) -> dict[str, Any]:
    """A family is stated by SciPy's parameters, by its quantiles, or by its moments."""
    parameters, shapes = dict(record), shape_names(family)
    # Textbooks agree with SciPy on what the shape of these families is.
    if family.name in SHAPE_RANGES and "shape" in parameters and shapes[0] not in parameters:
        parameters[shapes[0]] = parameters.pop("shape")
    allowed = [*shapes, "loc"]
    if isinstance(family, stats.rv_continuous):
        allowed += ["scale", "mean", "sd", "quantiles", "truncate"]
    has_moments = bool(parameters.keys() & {"mean", "sd"})
    if has_moments and "quantiles" in parameters:
        raise ValueError("Give either `quantiles`, or `mean` and `sd`, but not both.")
    needed = ["mean"] if has_moments else [] if "quantiles" in parameters else shapes
    check_keys(parameters, allowed, needed, spelling_suggestion)
    return parameters


def _placed(dist: Any, loc: float = 0, scale: float = 1) -> Any:
    return dist if (loc, scale) == (0, 1) else scale * dist + loc


def _copula_record(copula: Any) -> dict[str, Any]:
    record: dict[str, Any] = {"family": {v: k for k, v in _COPULAS.items()}[type(copula)]}
    if isinstance(copula, EmpiricalCopula):
        return record | {"ranks": copula.ranks.tolist()}
    if not isinstance(copula, EllipticalCopula):
        return record | {"theta": copula.theta}
    more = {"df": copula.df} if isinstance(copula, StudentCopula) else {}
    return record | {"corr": copula.corr.tolist()} | more


def _copula_from(record: Mapping[str, Any]) -> tuple[tuple[str, ...], Any]:
    """The inputs that it joins, and the copula."""
    parameters = dict(record)
    names, name = tuple(parameters.pop("inputs")), parameters.pop("family")
    if name not in _COPULAS:
        raise ValueError(f"The families are {listing(list(_COPULAS))}, not {brief(name)}.")
    return names, _COPULAS[name](**parameters, **{"d": len(names)} if "theta" in parameters else {})
