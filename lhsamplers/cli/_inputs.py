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
    known_input,
)
from ._study_file import StudyFile

_MEASURES = ("spearman", "pearson", "kendall", "corr")
_ARCHIMEDEAN: dict[str, Any] = {
    "clayton": ClaytonCopula,
    "gumbel": GumbelCopula,
    "frank": FrankCopula,
}
#: The keys that may give each family's strength.
_STRENGTHS = {"gaussian": _MEASURES, "student": ("kendall", "corr")} | dict.fromkeys(
    _ARCHIMEDEAN, ("kendall", "theta")
)


def inputs_of_study(study: StudyFile) -> Inputs:
    """The parts are read one by one first, so that an error can name its key."""
    marginals = {}
    for name, statement in study.tables["inputs"].items():
        with study.at(f"inputs.{name}"):
            check_no_input_named_run([name])
            marginals[name] = _marginal(statement)
            Inputs.from_dict({"marginals": {name: marginals[name]}})
    if not marginals:
        raise study.error("inputs", "It is empty. State one such as span = { low = 3, high = 4 }.")
    record = {"marginals": marginals, "copulas": _copulas(study, marginals)}
    with study.at("correlations"):
        inputs = Inputs.from_dict(record)
    for key in ("shares", "constraints", "groups"):
        if key in study.tables:
            with study.at(key):
                record[key] = study.tables[key]
                inputs = Inputs.from_dict(record)
    return inputs


def _marginal(statement: Any) -> dict[str, Any]:
    if not isinstance(statement, (dict, list)):
        return {"value": statement}
    if isinstance(statement, list):
        if not any(map(is_number, statement)):
            return {"values": statement}
        low, high = (statement[0], statement[-1]) if len(statement) == 2 else ("...", "...")
        raise ValueError(
            "A list of numbers could be bounds or categories. Write "
            f"{{ low = {low}, high = {high} }} or {{ values = {brief(statement)} }}."
        )
    statement = dict(statement)
    if isinstance(name := statement.get("distribution"), str):
        statement["distribution"] = name.lower()
    if isinstance(quantiles := statement.get("quantiles"), dict) and isinstance(
        quantiles.get("0"), dict
    ):
        # Without quotes, TOML reads the key 0.1 as a table 0 with a key 1.
        dotted = {f"0.{digits}": x for digits, x in quantiles["0"].items()}
        statement["quantiles"] = {q: x for q, x in quantiles.items() if q != "0"} | dotted
    for key in ("values", "probabilities", "range", "truncate", "data"):
        if not isinstance(statement.get(key, []), list):
            raise TypeError(f"`{key}` must be a list in brackets, not {brief(statement[key])}.")
    return statement


def _copulas(study: StudyFile, marginals: dict[str, Any]) -> list[dict[str, Any]]:
    records, gaussian = [], []
    for count, table in enumerate(study.tables.get("correlations", ()), 1):
        with study.at(f"correlations, table {count}"):
            family = check_option(table.get("family", "gaussian"), "family", list(_STRENGTHS))
            required = ("inputs", *["df"] * (family == "student"))
            check_keys(table, (*required, "family", *_STRENGTHS[family]), required)
            names = _members(table["inputs"], marginals)
            measure, *others = [key for key in _STRENGTHS[family] if key in table] or [""]
            if others or not measure:
                raise ValueError(f"Give exactly one of {listing(_STRENGTHS[family])}.")
            value = table[measure]
            if family in _ARCHIMEDEAN:
                kind = _ARCHIMEDEAN[family]
                theta = (kind if measure == "theta" else kind.from_kendall)(value, len(names)).theta
                records.append({"inputs": names, "family": family, "theta": theta})
            elif family == "student":
                make: Any = StudentCopula if measure == "corr" else StudentCopula.from_kendall
                corr = make(_matrix(value, len(names)), table["df"]).corr.tolist()
                records.append({"inputs": names, "family": family, "corr": corr, "df": table["df"]})
            else:
                member_marginals = {name: marginals[name] for name in names}
                gaussian.append(
                    (names, _gaussian(measure, _matrix(value, len(names)), member_marginals).corr)
                )
    with study.at("correlations"):
        return records + _joined(gaussian, list(marginals))


def _members(names: Any, marginals: dict[str, Any]) -> list[str]:
    if not isinstance(names, list) or len(set(map(str, names))) < max(len(names), 2):
        raise ValueError(f"`inputs` must list two or more different inputs, not {brief(names)}.")
    return [known_input(str(name), marginals) for name in names]


def _matrix(value: Any, d: int) -> Any:
    """One number holds for every pair."""
    if is_number(value):
        return np.where(np.eye(d), 1.0, value)
    if not isinstance(value, list) or len(value) != d:
        raise ValueError(f"Give one number, or a matrix with {d} rows, not {brief(value)}.")
    return value


def _gaussian(measure: str, matrix: Any, marginals: dict[str, Any]) -> GaussianCopula:
    if measure == "pearson":
        return GaussianCopula.from_pearson(matrix, Inputs.from_dict({"marginals": marginals}))
    make = GaussianCopula if measure == "corr" else getattr(GaussianCopula, f"from_{measure}")
    return make(matrix)


def _joined(parts: list[tuple[list[str], Any]], names: list[str]) -> list[dict[str, Any]]:
    """Tables that share an input form one copula, in which a pair that none states has 0."""
    corr, stated = np.eye(len(names)), np.zeros((len(names),) * 2, dtype=bool)
    for members, block_corr in parts:
        block = np.ix_(*[[names.index(name) for name in members]] * 2)
        if (twice := np.argwhere(np.triu(stated[block], 1))).size:
            raise ValueError(f"The pair {listing([members[j] for j in twice[0]])} is stated twice.")
        corr[block], stated[block] = block_corr, True
    labels, records = connected_components(stated, directed=False)[1], []
    for label in np.unique(labels[stated.any(axis=1)]):
        columns = np.flatnonzero(labels == label)
        members, matrix = [names[j] for j in columns], corr[np.ix_(columns, columns)]
        if np.linalg.eigvalsh(matrix)[0] < -1e-10:
            raise ValueError(
                f"The correlations of {listing(members)} contradict each other, where a pair that "
                "is not stated has none. State the other pairs too, or weaken these."
            )
        records.append({"inputs": members, "family": "gaussian", "corr": matrix.tolist()})
    return records
