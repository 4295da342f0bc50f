"""The inputs that a study file states."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._checks import brief, check_keys, check_option, is_number, listing
from .._tables import check_no_input_named_run
from ..inputs import (
    ClaytonCopula,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    Inputs,
    StudentCopula,
    check_input_name,
)
from ._study_file import StudyFile

_ARCHIMEDEAN: dict[str, Any] = {
    "clayton": ClaytonCopula,
    "gumbel": GumbelCopula,
    "frank": FrankCopula,
}
#: For each family of copulas, exactly one of these keys gives the strength of the dependence.
_STRENGTH_KEYS = {
    "gaussian": ("spearman", "pearson", "kendall", "corr"),
    "student": ("kendall", "corr"),
    **dict.fromkeys(_ARCHIMEDEAN, ("kendall", "theta")),
}


def inputs_of_study(study: StudyFile) -> Inputs:
    """Return the inputs. They are built up part by part, so that an error can name its key."""
    marginals = {}
    for name, statement in study.tables["inputs"].items():
        with study.naming(f"inputs.{name}"):
            check_no_input_named_run([name])
            marginals[name] = _marginal_record(statement)
            Inputs.from_dict({"marginals": {name: marginals[name]}})
    if not marginals:
        raise study.error("inputs", "It is empty. State one such as span = { low = 3, high = 4 }.")
    record = {"marginals": marginals, "copulas": _copula_records(study, marginals)}
    with study.naming("correlations"):
        inputs = Inputs.from_dict(record)
    for key in ("shares", "constraints", "groups"):
        if key in study.tables:
            with study.naming(key):
                record[key] = study.tables[key]
                inputs = Inputs.from_dict(record)
    return inputs


def _marginal_record(statement: Any) -> dict[str, Any]:
    """Turn what the study states of one input into the form that `Inputs.from_dict` reads."""
    if isinstance(statement, list):
        if not any(map(is_number, statement)):
            return {"values": statement}
        low, high = statement if len(statement) == 2 else ("...", "...")
        raise ValueError(
            "A list of numbers could be bounds or categories. Write "
            f"{{ low = {low}, high = {high} }} or {{ values = {brief(statement)} }}."
        )
    if not isinstance(statement, dict):
        return {"value": statement}
    record, quantiles = dict(statement), statement.get("quantiles")
    if isinstance(record.get("distribution"), str):
        record["distribution"] = record["distribution"].lower()
    if isinstance(quantiles, dict) and isinstance(quantiles.get("0"), dict):
        # Without quotes, TOML reads the key 0.1 as a table 0 with a key 1.
        dotted = {f"0.{digits}": x for digits, x in quantiles["0"].items()}
        record["quantiles"] = {q: x for q, x in quantiles.items() if q != "0"} | dotted
    for key in ("values", "probabilities", "range", "truncate", "data"):
        if not isinstance(record.get(key, []), list):
            raise TypeError(f"`{key}` must be a list in brackets, not {brief(record[key])}.")
    return record


def _copula_records(study: StudyFile, marginals: dict[str, Any]) -> list[dict[str, Any]]:
    records = []
    for number, table in enumerate(study.tables.get("correlations", ()), 1):
        with study.naming(f"correlations, table {number}"):
            records.append(_copula_record(table, marginals))
    gaussian = [record for record in records if record["family"] == "gaussian"]
    others = [record for record in records if record["family"] != "gaussian"]
    with study.naming("correlations"):
        return others + _join_gaussian_records(gaussian, list(marginals))


def _copula_record(table: dict[str, Any], marginals: dict[str, Any]) -> dict[str, Any]:
    """Convert one table of ``[[correlations]]`` to the parameters of its copula."""
    family = check_option(table.get("family", "gaussian"), "family", list(_STRENGTH_KEYS))
    required = ("inputs", "df") if family == "student" else ("inputs",)
    check_keys(table, (*required, "family", *_STRENGTH_KEYS[family]), required)
    names = table["inputs"]
    if not isinstance(names, list) or len(set(map(str, names))) < max(len(names), 2):
        raise ValueError(f"`inputs` must list two or more different inputs, not {brief(names)}.")
    names = [check_input_name(str(name), marginals) for name in names]
    measures = [key for key in _STRENGTH_KEYS[family] if key in table]
    if len(measures) != 1:
        raise ValueError(f"Give exactly one of {listing(_STRENGTH_KEYS[family])}.")
    measure, strength, d = measures[0], table[measures[0]], len(names)
    record = {"inputs": names, "family": family}
    if family in _ARCHIMEDEAN:
        make = _ARCHIMEDEAN[family] if measure == "theta" else _ARCHIMEDEAN[family].from_kendall
        return record | {"theta": make(strength, d).theta}
    if is_number(strength):  # One number holds for every pair.
        strength = np.where(np.eye(d), 1.0, strength)
    elif not isinstance(strength, list) or len(strength) != d:
        raise ValueError(f"Give one number, or a matrix with {d} rows, not {brief(strength)}.")
    if family == "student":
        make = StudentCopula if measure == "corr" else StudentCopula.from_kendall
        return record | {"corr": make(strength, table["df"]).corr.tolist(), "df": table["df"]}
    if measure == "pearson":
        members = Inputs.from_dict({"marginals": {name: marginals[name] for name in names}})
        return record | {"corr": GaussianCopula.from_pearson(strength, members).corr}
    make = GaussianCopula if measure == "corr" else getattr(GaussianCopula, f"from_{measure}")
    return record | {"corr": make(strength).corr}


def _join_gaussian_records(records: list[dict[str, Any]], names: list[str]) -> list[dict[str, Any]]:
    """Join the copulas that share an input. A pair that none of them states is uncorrelated."""
    corr, is_stated = np.eye(len(names)), np.zeros((len(names), len(names)), dtype=bool)
    for record in records:
        columns = [names.index(name) for name in record["inputs"]]
        block = np.ix_(columns, columns)
        if (repeated := np.argwhere(np.triu(is_stated[block], 1))).size:
            pair = listing([record["inputs"][j] for j in repeated[0]])
            raise ValueError(f"The pair {pair} is stated twice.")
        corr[block], is_stated[block] = record["corr"], True
    _, component_of = connected_components(is_stated, directed=False)
    joined = []
    for component in np.unique(component_of[is_stated.any(axis=1)]):
        columns = np.flatnonzero(component_of == component).tolist()
        members, matrix = [names[j] for j in columns], corr[np.ix_(columns, columns)]
        if np.linalg.eigvalsh(matrix)[0] < -1e-10:  # It must be positive semidefinite.
            raise ValueError(
                f"The correlations of {listing(members)} contradict each other, where a pair that "
                "is not stated has none. State the other pairs too, or weaken these."
            )
        joined.append({"inputs": members, "family": "gaussian", "corr": matrix.tolist()})
    return joined
