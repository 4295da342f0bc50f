"""The candidates of a search, from one space of parameters or several."""

import copy
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._arrays import Floats
from .._checks import brief
from ..engines import LatinHypercube, as_engine
from ._distinct import distinct_rows
from ._parameters import Parameter

Space = dict[str, Parameter]


def draw_candidates(
    param_distributions: Any, n: int, sampler: Any, state: np.random.RandomState
) -> list[dict[str, Any]]:
    """`n` dicts of parameters, or all there are."""
    rng = np.random.default_rng(state.randint(2**32, size=4, dtype=np.uint32))
    spaces = [
        {name: Parameter(name, space[name]) for name in sorted(space)}
        for space in (
            [param_distributions]
            if isinstance(param_distributions, Mapping)
            else param_distributions
        )
    ]
    sizes = [_space_size(space) for space in spaces]
    if (total := sum(sizes)) < n:
        warnings.warn(
            f"There are only {total} candidates, fewer than n_iter={n}, so all of them are tried.",
            UserWarning,
            stacklevel=2,
        )
    return [
        candidate
        for space, count in zip(spaces, _candidates_per_space(n, sizes, rng), strict=True)
        if count
        for candidate in _draw_from_space(space, count, sampler, rng)
    ]


def _space_size(space: Space) -> float:
    counts = [
        None if parameter.levels is None else len(parameter.levels) for parameter in space.values()
    ]
    return math.inf if None in counts else math.prod(filter(None, counts))


def _candidates_per_space(n: int, sizes: list[float], rng: np.random.Generator) -> list[int]:
    """As equal as the spaces' sizes allow."""
    counts = [0] * len(sizes)
    smallest_first = sorted(rng.permutation(len(sizes)).tolist(), key=lambda k: min(sizes[k], n))
    for place, k in enumerate(smallest_first):
        counts[k] = int(min(sizes[k], (n - sum(counts)) // (len(sizes) - place)))
    return counts


def _draw_from_space(
    space: Space, n: int, sampler: Any, rng: np.random.Generator
) -> list[dict[str, Any]]:
    parameters = list(space.values())
    u = iter(_draw_points(sampler, n, sum(parameter.varies for parameter in parameters), rng).T)
    columns = [
        parameter.codes(next(u) if parameter.varies else np.zeros(n), rng)
        for parameter in parameters
    ]
    rows = [tuple(column[i] for column in columns) for i in range(n)]
    if all(parameter.discrete for parameter in parameters):
        rows = distinct_rows(rows, [parameter.levels for parameter in parameters], rng)
    return [
        {
            name: parameter.value(code)
            for (name, parameter), code in zip(space.items(), row, strict=True)
        }
        for row in rows
    ]


def _draw_points(sampler: Any, n: int, d: int, rng: np.random.Generator) -> Floats:
    if isinstance(sampler, qmc.QMCEngine):
        engine = copy.deepcopy(sampler)
    elif sampler is None or callable(sampler):
        engine = (sampler or LatinHypercube)(d=max(d, 1), rng=rng)
    else:
        raise TypeError(
            "`sampler` must be an engine or a class of engines, such as qmc.Sobol, not "
            f"{brief(sampler)}."
        )
    engine = as_engine(engine)
    if engine.inputs is not None or engine.d < d:
        raise ValueError(
            f"`sampler` must have no `inputs`, and a column for each of the {d} parameters that "
            f"vary, but is {brief(engine)}. Pass its class, to have it made to fit."
        )
    return engine.random(n)[:, :d]
