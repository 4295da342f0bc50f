"""Inputs as plain data, and back. Reading them evaluates no code.

Users' files hold these records, so their keys must never change. docs/reference/file-formats.md
describes them.
"""

import itertools
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from .._checks import brief, check_keys, listing, suggestion
from .._exceptions import warn
from ._blocks import Block
from ._categories import decode_category, encode_category
from ._constraints import Region
from ._copulas._archimedean import ARCHIMEDEAN
from ._copulas._elliptical import GaussianCopula, StudentCopula
from ._copulas._empirical import EmpiricalCopula
from ._distribution_records import HiddenByScipy, checked_record, json_numbers, read_distribution
from ._listed_values import Choice, Empirical
from ._marginals import Categories, Constant, Distribution, Marginal, Uniform
from ._shares import Dirichlet, Shares, Simplex

#: By the name in a record: the family, and its parameters, which are also attributes.
_COPULAS: dict[str, tuple[Any, list[str]]] = {
    "gaussian": (GaussianCopula, ["corr"]),
    "student": (StudentCopula, ["corr", "df"]),
    **{name: (family, ["theta"]) for name, family in ARCHIMEDEAN.items()},
    "empirical": (EmpiricalCopula, ["ranks"]),
}
_COPULA_NAMES = {family: name for name, (family, _) in _COPULAS.items()}
_OPTIONAL_PARTS = ("copulas", "shares", "constraints", "groups")
#: For marginals that are no distribution: a key that marks the form, and the keys that it allows.
_PLAIN_KEYS = {
    "values": ("values", "probabilities"),
    "range": ("range", "probabilities"),
    "value": ("value",),
    "data": ("data", "interpolate"),
    "low": ("low", "high"),
    "high": ("low", "high"),
}


class RecordError(ValueError):
    """A record cannot be read. Its `cause` is the message without the name of the record."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


def inputs_record(
    marginals: Mapping[str, Marginal], blocks: list[Block], region: Region | None, groups: Any
) -> dict[str, Any]:
    """Return the record for `Inputs.to_dict`, or raise an error that names all it cannot hold."""
    names, failures, advice = list(marginals), [], ""
    record: dict[str, Any] = {"marginals": {}, "copulas": []}
    for name, marginal in marginals.items():
        try:
            record["marginals"][name] = _marginal_record(marginal)
        except Exception as error:  # any object may stand for a distribution
            failures.append(f"the input {name!r}")
            advice = f" {error}" if isinstance(error, HiddenByScipy) else advice
    for columns, copula in blocks:
        members = [names[j] for j in columns]
        if isinstance(copula, Shares):
            key = "alpha" if isinstance(copula, Dirichlet) else "total"
            parameters = json_numbers({key: getattr(copula, key)})
            record.setdefault("shares", []).append({"inputs": members} | parameters)
        elif family := _COPULA_NAMES.get(type(copula)):
            parameters = json_numbers({key: getattr(copula, key) for key in _COPULAS[family][1]})
            record["copulas"].append({"inputs": members, "family": family} | parameters)
        else:
            failures.append(f"the copula of {listing(members)}")
    if region is not None:
        if region.functions:
            failures.append("a constraint that is a function")
        for row, low, high in zip(*region.linear, strict=True):
            terms = {name: c for name, c in zip(names, row.tolist(), strict=True) if c}
            limits = json_numbers({"low": low, "high": high})
            record.setdefault("constraints", []).append({"coefficients": terms} | limits)
    if failures:
        raise ValueError(f"Plain data cannot describe {listing(failures)}.{advice}")
    return record | ({"groups": groups} if groups else {})


def _marginal_record(marginal: Marginal) -> dict[str, Any]:
    if isinstance(marginal, Uniform):
        return {"low": marginal.low, "high": marginal.high}
    if isinstance(marginal, Constant):
        return {"value": _encode_category(marginal.choice.values[0])}
    if isinstance(marginal, Categories):
        values, probabilities = marginal.choice.values, marginal.choice.probabilities
        if isinstance(values, range):
            record = {"range": [values.start, values.stop, values.step]}
        else:
            record = {"values": list(map(_encode_category, values))}
        return record | ({} if probabilities is None else {"probabilities": probabilities.tolist()})
    assert isinstance(marginal, Distribution)
    if isinstance(marginal.dist, Empirical):
        return {"data": marginal.dist._sorted.tolist(), "interpolate": True}
    return checked_record(marginal)


def _encode_category(value: Any) -> Any:
    return encode_category(
        value.item() if isinstance(value, (np.integer, np.float64, np.str_)) else value
    )


def read_inputs_record(data: Any) -> tuple[dict[Any, Any], Any, list[Any], Any]:
    """Return the marginals, the copulas, the constraints and the groups, as `Inputs` takes them."""
    is_record = isinstance(data, Mapping) and isinstance(data.get("marginals"), Mapping)
    if not is_record or data.keys() - {"marginals", *_OPTIONAL_PARTS}:
        raise (ValueError if isinstance(data, Mapping) else TypeError)(
            f"`data` must be a dict with 'marginals', a dict by name, and perhaps "
            f"{listing(list(map(repr, _OPTIONAL_PARTS)))}, as from `to_dict`, not {brief(data)}."
        )
    marginals = {}
    for name, record in data["marginals"].items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            marginals[name] = _read(f"Input {name!r}", _read_marginal, record)
        for warning in caught:
            warn(f"Input {name!r}: {warning.message}", warning.category)
    for record in data.get("shares", ()):
        marginals = _read("A set of shares", _insert_shares, record, marginals)
    names = [name for key in marginals for name in (key if isinstance(key, tuple) else [key])]
    copulas = [_read("A copula", _read_copula, record) for record in data.get("copulas", ())]
    linear = [_read("A constraint", _read_linear, r, names) for r in data.get("constraints", ())]
    groups = _read("The groups", _read_groups, data.get("groups", {}), names)
    return marginals, dict(copulas) or None, linear, groups or None


def _read(subject: str, reader: Callable[..., Any], record: Any, *context: Any) -> Any:
    """Call `reader`, and turn any fault in the record into an error that names the `subject`."""
    try:
        return reader(record, *context)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"{error} is missing or unknown." if isinstance(error, KeyError) else str(error)
        raise RecordError(f"{subject}, {brief(record)}, cannot be read: {cause}", cause) from None


def _read_marginal(record: Any) -> Any:
    if not isinstance(record, Mapping):
        raise TypeError(f"It must be a dict, such as {{'low': 0, 'high': 1}}, not {brief(record)}.")
    fields = dict(record)
    is_uniform = str(fields.get("distribution")).lower() in ("uniform", "rectangular")
    if is_uniform and fields.keys() & {"low", "high"}:
        del fields["distribution"]
    if fields.keys().isdisjoint(("distribution", "openturns", "mixture", "transform")):
        all_keys = dict.fromkeys(itertools.chain(["distribution"], *_PLAIN_KEYS.values()))
        check_keys(fields, all_keys)
        form = next((keys for key, keys in _PLAIN_KEYS.items() if key in fields), ())
        check_keys(fields, form or all_keys, required=form if "high" in form else ())
        if "low" in fields:
            return fields["low"], fields["high"]
    if fields.keys() == {"value"}:
        value = decode_category(fields["value"])
        return value if isinstance(value, (int, float, np.number, np.bool_)) else Choice([value])
    if "values" in fields:
        return Choice(list(map(decode_category, fields.pop("values"))), **fields)
    if "range" in fields:
        return Choice(range(*fields.pop("range")), **fields)
    if "data" in fields:
        return Empirical(fields.pop("data"), **fields)
    return read_distribution(fields)


def _insert_shares(record: Mapping[str, Any], marginals: dict[Any, Any]) -> dict[Any, Any]:
    """Return `marginals` with one entry for the shares, at the position of the first of them."""
    check_keys(record, ("inputs", "total", "alpha"), ["inputs"])
    parameters = dict(record)
    names = tuple(check_input_name(name, marginals) for name in parameters.pop("inputs"))
    stated = [marginals[name] for name in names]
    bounds = [bound if isinstance(bound, tuple) else (bound, bound) for bound in stated]
    shares = Dirichlet(**parameters) if "alpha" in parameters else Simplex(bounds, **parameters)
    if shares._marginals() != stated:
        raise ValueError("Each share of a Dirichlet distribution has the bounds 0 and 1.")
    return dict((names, shares) if key in names else (key, marginals[key]) for key in marginals)


def _read_copula(record: Mapping[str, Any]) -> tuple[tuple[str, ...], Any]:
    """Return the names of the inputs that the copula joins, and the copula."""
    parameters = dict(record)
    names, family = tuple(parameters.pop("inputs")), parameters.pop("family")
    if family not in _COPULAS:
        raise ValueError(f"The families are {listing(list(_COPULAS))}, not {brief(family)}.")
    dimension = {"d": len(names)} if "theta" in parameters else {}
    return names, _COPULAS[family][0](**parameters, **dimension)


def _read_linear(record: Mapping[str, Any], names: list[str]) -> Any:
    check_keys(record, ("coefficients", "low", "high"), ["coefficients"])
    if not isinstance(record["coefficients"], Mapping):
        raise TypeError(
            f"Give the `coefficients` by input, such as 1 for {names[0]!r}, not as a list."
        )
    row = dict.fromkeys(names, 0.0)
    for name, coefficient in record["coefficients"].items():
        row[check_input_name(name, names)] += coefficient
    low, high = float(record.get("low", "-inf")), float(record.get("high", "inf"))
    return LinearConstraint([list(row.values())], low, high)


def _read_groups(record: Mapping[str, Any], names: list[str]) -> dict[str, list[str]]:
    return {
        str(group): [check_input_name(name, names) for name in members]
        for group, members in record.items()
    }


def check_input_name(name: str, names: Collection[Any]) -> str:
    """Return `name`, or refuse it with a suggestion if it is not among `names`."""
    if name not in names:
        texts = [key for key in names if isinstance(key, str)]
        raise ValueError(f"There is no input {brief(name)}.{suggestion(name, texts)}")
    return name
