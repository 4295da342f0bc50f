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
    given: Any, n: int, sampler: Any, state: np.random.RandomState
) -> list[dict[str, Any]]:
    """`n` dicts of parameters, or all there are."""
    rng = np.random.default_rng(state.randint(2**32, size=4, dtype=np.uint32))
    spaces = [
        {name: Parameter(name, space[name]) for name in sorted(space)}
        for space in ([given] if isinstance(given, Mapping) else given)
    ]
    sizes = [_size(space) for space in spaces]
    if (total := sum(sizes)) < n:
        warnings.warn(
            f"There are only {total} candidates, fewer than n_iter={n}, so all of them are tried.",
            UserWarning,
            stacklevel=2,
        )
    return [
        candidate
        for space, count in zip(spaces, _shares(n, sizes, rng), strict=True)
        if count
        for candidate in _from_space(space, count, sampler, rng)
    ]


def _size(space: Space) -> float:
    counts = [None if own.levels is None else len(own.levels) for own in space.values()]
    return math.inf if None in counts else math.prod(filter(None, counts))


def _shares(n: int, sizes: list[float], rng: np.random.Generator) -> list[int]:
    """As equal as the spaces' sizes allow."""
    shares = [0] * len(sizes)
    smallest_first = sorted(rng.permutation(len(sizes)).tolist(), key=lambda k: min(sizes[k], n))
    for place, k in enumerate(smallest_first):
        shares[k] = int(min(sizes[k], (n - sum(shares)) // (len(sizes) - place)))
    return shares


def _from_space(
    space: Space, n: int, sampler: Any, rng: np.random.Generator
) -> list[dict[str, Any]]:
    parameters = list(space.values())
    u = iter(_points(sampler, n, sum(own.varies for own in parameters), rng).T)
    columns = [own.codes(next(u) if own.varies else np.zeros(n), rng) for own in parameters]
    rows = [tuple(column[i] for column in columns) for i in range(n)]
    if all(own.discrete for own in parameters):
        rows = distinct_rows(rows, [own.levels for own in parameters], rng)
    return [
        {name: own.value(code) for (name, own), code in zip(space.items(), row, strict=True)}
        for row in rows
    ]


def _points(sampler: Any, n: int, d: int, rng: np.random.Generator) -> Floats:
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
