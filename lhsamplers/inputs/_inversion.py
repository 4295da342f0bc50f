"""The way back from the inputs' cell units: the probabilities at which each value is drawn."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Flags, Floats, Values
from .._checks import brief, is_number, listing
from .._labels import as_typed
from .._unit_cube import open_cube
from ._conditionals import Conditionals
from ._inputs import Inputs, side_by_side
from ._marginals import Categories, Distribution, Marginal, Uniform, last_where

# A bound that was written with four digits is passed by this part of itself.
_ROUNDED_BOUND = 5e-4
_ROUNDED_CATEGORY = 1e-6  # as in single precision


class Located(NamedTuple):
    """Values in their input's cell type. For a continuous input, `low` and `high` are equal."""

    x: Values
    low: Floats
    high: Floats


def takes_numbers(inputs: Inputs) -> list[bool]:
    """For each input, whether all its values are numbers."""
    return [
        not isinstance(marginal, Categories)
        or isinstance(marginal.choice.values, range)
        or all(map(is_number, marginal.choice.values))
        for marginal in inputs._marginals.values()
    ]


def locate(inputs: Inputs, columns: Sequence[Values], source: str) -> list[Located]:
    """Each column among the probabilities ``u``, or ``z`` for `Conditionals`."""
    located: list[Located] = []
    for (name, marginal), x in zip(inputs._marginals.items(), columns, strict=True):
        if isinstance(inputs, Conditionals) and name in inputs._functions:
            before = side_by_side([earlier.x for earlier in located], len(x))
            column, outside = _by_search(lambda z: inputs._conditional(name, z, before), x)  # noqa: B023
            support = "its conditional distribution"
        else:
            (column, outside), support = _under(marginal, x), repr(marginal)
        if (rows := np.flatnonzero(outside)).size:
            raise ValueError(
                f"Column {name!r} of `{source}` lies outside the support of {support} in rows "
                f"{listing(rows)}: row {rows[0]} has {brief(x[rows[:1]].tolist()[0])}. Check the "
                "units and the spelling, or state the distribution that these runs were drawn from."
            )
        located.append(column)
    return located


def _under(marginal: Marginal, x: Values) -> tuple[Located, Flags]:
    if isinstance(marginal, Categories) and not (
        isinstance(marginal.choice.values, range) and marginal.steps is None
    ):
        return _among_categories(marginal, x)
    if not marginal.continuous:
        values = getattr(getattr(marginal, "choice", None), "values", None)
        if isinstance(values, range) and values.step < 0:
            negated, outside = _by_search(lambda u: -marginal.quantile(u), -x)
            return negated._replace(x=-negated.x), outside
        return _by_search(marginal.quantile, x)
    x = x.astype(np.float64)
    if isinstance(marginal, Uniform):
        u = (x - marginal.low) / (marginal.high - marginal.low)
    elif isinstance(marginal, Distribution) and hasattr(marginal.dist, "cdf"):
        u = np.asarray(marginal.dist.cdf(x), dtype=np.float64)
    else:
        return _by_search(marginal.quantile, x)
    with np.errstate(all="ignore"):
        bounds = marginal.quantile(np.array([0.0, 1.0]))
    low, high = bounds + np.array([-1, 1]) * _slack(bounds, x)
    return Located(x, *open_cube(np.array([u, u]))), (x < low) | (x > high)


def _slack(bounds: Floats, x: Values) -> Floats:
    return np.asarray(_ROUNDED_BOUND * np.minimum(abs(bounds), np.ptp(x)))


def _among_categories(marginal: Categories, x: Values) -> tuple[Located, Flags]:
    values, weights, _ = marginal._nodes_between(marginal._inner_edges())
    if x.dtype.kind in "biuf" and values.dtype.kind in "biuf":
        order = values.argsort(kind="stable")
        rising = values[order].astype(np.float64)
        places = order[np.searchsorted(rising[1:] / 2 + rising[:-1] / 2, x)]
        outside = ~np.isclose(x, values[places], rtol=_ROUNDED_CATEGORY, atol=0)
    else:
        # A file holds a category's text, perhaps in other letters.
        index_by_text: dict[Any, int] = {}
        for spelling in (as_typed, str):
            index_by_text |= {spelling(value): j for j, value in enumerate(values.tolist())}
        places = np.array(
            [
                index_by_text.get(str(cell), index_by_text.get(as_typed(cell), -1))
                for cell in x.tolist()
            ]
        )
        outside = places < 0
    edges = np.append(0, weights.cumsum()).clip(max=1)
    return Located(values[places], edges[places], edges[places + 1]), outside


def _by_search(quantile: Callable[[Floats], Values], x: Values) -> tuple[Located, Flags]:
    """For any rising quantile function, with or without steps."""
    low, high = (
        last_where(test, len(x)) for test in (lambda u: quantile(u) < x, lambda u: quantile(u) <= x)
    )
    nearest = quantile(open_cube(low / 2 + high / 2))
    if nearest.dtype.kind != "f":
        return Located(nearest, low, high), nearest != x
    return Located(x.astype(np.float64), low, high), abs(nearest - x) > _slack(nearest, x)
