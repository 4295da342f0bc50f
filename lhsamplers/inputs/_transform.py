"""The way from ``z`` through ``u`` to ``x`` and back, step by step, for the other packages."""

import copy
import pickle
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Flags, Floats, Values
from .._checks import brief, is_number, listing
from .._labels import normalised_label
from .._unit_cube import open_cube
from ._blocks import Block, map_blocks
from ._conditionals import Conditionals
from ._constraints import Region
from ._inputs import Inputs
from ._marginals import (
    Categories,
    Distribution,
    Marginal,
    QuadratureRule,
    Tabulated,
    Uniform,
    default_names,
    last_where,
    stack_columns,
)

_BOUND_TOLERANCE = 5e-4  # relative, for a value that was written with four digits
_CATEGORY_TOLERANCE = 1e-6  # relative, for a value that was kept in single precision


class Transform:
    """The copulas and the marginals of `inputs`, as separate steps.

    Without `inputs`, there are `d` independent uniform inputs, and each step changes nothing.
    If there were inputs, which a file or a pickle could not keep, `why_inputs_lost` says why.
    """

    def __init__(self, inputs: Inputs | None, d: int, lost: str = "") -> None:
        self.inputs, self.d, self.why_inputs_lost = inputs, d, lost

    @property
    def names(self) -> tuple[str, ...]:
        return default_names(self.d) if self.inputs is None else self.inputs.names

    @property
    def blocks(self) -> list[Block]:
        """The copulas, each with its columns."""
        return [] if self.inputs is None else self.inputs._blocks

    @property
    def has_marginals(self) -> bool:
        """Whether there is a ``u``, which `Conditionals` lack."""
        return self.inputs is None or self.inputs._has_marginals

    @property
    def region(self) -> Region | None:
        """The feasible region, if there are constraints."""
        return None if self.inputs is None else self.inputs._region

    @property
    def nonuniform_columns(self) -> list[int]:
        """The columns of shares and of constrained inputs, whose ``u`` is not uniform."""
        return [] if self.inputs is None else self.inputs._nonuniform_columns

    def check_feasible(self, x: Values, source: str) -> None:
        """Refuse points that were made elsewhere, and that the inputs rule out."""
        for columns, shares in [] if self.inputs is None else self.inputs._shares:
            sums = x[:, columns].astype(np.float64).sum(axis=1)
            if (rows := np.flatnonzero(~shares._match_total(sums))).size:
                raise ValueError(
                    f"The shares {listing([self.names[j] for j in columns])} must sum to "
                    f"{shares.total:g}, but do not in rows {listing(rows)} of `{source}`: row "
                    f"{rows[0]} gives {sums[rows[0]]:.6g}."
                )
        if self.region and (rows := np.flatnonzero(~self.region.is_feasible(x, rounded=True))).size:
            raise ValueError(f"Rows {listing(rows)} of `{source}` break the inputs' constraints.")

    def apply_copulas(self, z: Floats) -> Floats:
        """Return ``u``, or `z` itself if there are no copulas. This ignores any constraints."""
        return map_blocks(self.blocks, "inverse_rosenblatt", z)

    def undo_copulas(self, u: Floats) -> Floats:
        """Undo `apply_copulas` exactly, by the Rosenblatt transform."""
        return map_blocks(self.blocks, "rosenblatt", u)

    def to_independent(self, u: Floats) -> Floats:
        """Return ``z`` as `undo_copulas` does, but with ranks for the constrained inputs."""
        z = self.undo_copulas(u)
        return z if self.region is None else self.region.with_ranks(z, u)

    def quantiles(self, u: Floats, tails: Floats | None = None) -> tuple[Values, tuple[str, ...]]:
        """Return ``x``, and the type of each column on its own. `tails` is a precise ``1 - z``."""
        if self.inputs is None:
            return u, ("float64",) * self.d
        return self.inputs._quantiles(u, tails)

    def steps(self, ranked: bool = False) -> tuple[Floats | None, ...]:
        """Return for each column of ``z`` where ``x`` jumps, if it acts on one discrete input only.

        A column without effect has no steps, and any other column has ``None``. In a design that is
        `ranked`, ``z`` has the dependence already, so the columns of copulas count too.
        """
        if (inputs := self.inputs) is None:
            return (None,) * self.d
        direct = dict(enumerate(inputs._marginals.values())) if ranked else inputs._outside_blocks()
        steps = {j: marginal.steps for j, marginal in direct.items()}
        for columns, shares in inputs._shares:
            drawn = shares._order[:-1]  # the last share is what the others leave
            steps |= {j: np.empty(0) for k, j in enumerate(columns) if k not in drawn}
        steps |= dict.fromkeys(self.region.columns if self.region else (), None)
        return tuple(steps.get(j) for j in range(self.d))

    def typical_marginals(self) -> list[Marginal]:
        """Return for each column of ``z`` the distribution by which to cut it into cells."""
        return [Uniform(0, 1)] * self.d if self.inputs is None else self.inputs._typical_marginals()

    @property
    def has_fast_quantiles(self) -> bool:
        """Whether many thousands of points can be mapped at once, without the user's code."""
        dists = [dist for dist in self.typical_marginals() if isinstance(dist, Distribution)]
        return self.has_marginals and not any(dist.searches_for_quantiles for dist in dists)

    def tabulated(self) -> "Transform":
        """Return a quick stand-in, for the very many points on which a surrogate is integrated."""
        if self.inputs is None:
            return self
        inputs = copy.copy(self.inputs)
        inputs._marginals = {
            name: Tabulated(dist) if isinstance(dist, Distribution) and dist.continuous else dist
            for name, dist in inputs._marginals.items()
        }
        return Transform(inputs, self.d)

    def nodes(self) -> list[QuadratureRule]:
        """Return a quadrature rule for each input's marginal distribution."""
        return [marginal.nodes() for marginal in self.typical_marginals()]

    def continuous_outside_blocks(self) -> dict[int, Marginal]:
        """Return the marginals of the continuous inputs outside all copulas, by column."""
        if self.inputs is None:
            return dict(enumerate(self.typical_marginals()))
        return {j: dist for j, dist in self.inputs._outside_blocks().items() if dist.continuous}

    def __deepcopy__(self, memo: Any) -> "Transform":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickle.dumps(self.inputs)
        except Exception:  # finished runs must travel, even if their inputs hold a lambda
            return Transform, (None, self.d, "The inputs could not be pickled.")
        return Transform, (self.inputs, self.d, self.why_inputs_lost)


class Located(NamedTuple):
    """Values in their input's type, each with the interval of probabilities that yields it."""

    x: Values
    low: Floats
    high: Floats


def numeric_inputs(inputs: Inputs) -> list[bool]:
    """Return for each input whether all its values are numbers."""
    return [
        not isinstance(marginal, Categories)
        or isinstance(marginal.choice.values, range)
        or all(map(is_number, marginal.choice.values))
        for marginal in inputs._marginals.values()
    ]


def locate(inputs: Inputs, columns: Sequence[Values], source: str) -> list[Located]:
    """Find the ``u`` of each column's values, or their ``z`` for `Conditionals`."""
    located: list[Located] = []
    for (name, marginal), x in zip(inputs._marginals.items(), columns, strict=True):
        if isinstance(inputs, Conditionals) and name in inputs._functions:
            before = stack_columns([earlier.x for earlier in located], len(x))
            quantile = partial(inputs._conditional, name, before=before)
            column, is_outside = _locate_by_bisection(quantile, x)
            support = "its conditional distribution"
        else:
            column, is_outside = _locate_column(marginal, x)
            support = repr(marginal)
        if (rows := np.flatnonzero(is_outside)).size:
            raise ValueError(
                f"Column {name!r} of `{source}` lies outside the support of {support} in rows "
                f"{listing(rows)}: row {rows[0]} has {brief(x[rows[:1]].tolist()[0])}. Check the "
                "units and the spelling, or state the distribution that these runs were drawn from."
            )
        located.append(column)
    return located


def _locate_column(marginal: Marginal, x: Values) -> tuple[Located, Flags]:
    """Locate the values `x`, and flag those that lie outside the support."""
    if isinstance(marginal, Categories):
        values = marginal.choice.values
        if not isinstance(values, range) or marginal.steps is not None:
            return _locate_categories(marginal, x)
        if values.step < 0:  # bisection needs an increasing quantile function
            negated, is_outside = _locate_by_bisection(lambda u: -marginal.quantile(u), -x)
            return negated._replace(x=-negated.x), is_outside
    if not marginal.continuous:
        return _locate_by_bisection(marginal.quantile, x)
    x = x.astype(np.float64)
    if isinstance(marginal, Distribution) and not hasattr(marginal.dist, "cdf"):
        return _locate_by_bisection(marginal.quantile, x)
    u = open_cube(marginal.cdf(x).astype(np.float64))
    with np.errstate(all="ignore"):
        bounds = marginal.quantile(np.array([0.0, 1.0]))
    low, high = bounds + np.array([-1, 1]) * _rounding_slack(bounds, x)
    return Located(x, u, u.copy()), (x < low) | (x > high)


def _rounding_slack(bounds: Floats, x: Values) -> Floats:
    return np.asarray(_BOUND_TOLERANCE * np.minimum(abs(bounds), np.ptp(x)))


def _locate_categories(marginal: Categories, x: Values) -> tuple[Located, Flags]:
    values, probabilities, _ = marginal._nodes_between(marginal._inner_edges())
    if x.dtype.kind in "biuf" and values.dtype.kind in "biuf":
        order = values.argsort(kind="stable")
        ascending = values[order].astype(np.float64)
        index = order[np.searchsorted(ascending[1:] / 2 + ascending[:-1] / 2, x)]  # the nearest
        is_outside = ~np.isclose(x, values[index], rtol=_CATEGORY_TOLERANCE, atol=0)
    else:
        # A file holds a category's text, perhaps retyped. An exact match takes precedence.
        by_text = {normalised_label(value): j for j, value in enumerate(values.tolist())}
        by_text |= {str(value): j for j, value in enumerate(values.tolist())}
        index = np.array(
            [by_text.get(str(v), by_text.get(normalised_label(v), -1)) for v in x.tolist()]
        )
        is_outside = index < 0
    edges = np.append(0, probabilities.cumsum()).clip(max=1)
    return Located(values[index], edges[index], edges[index + 1]), is_outside


def _locate_by_bisection(quantile: Callable[[Floats], Values], x: Values) -> tuple[Located, Flags]:
    """Invert any increasing quantile function, with or without steps."""
    low = last_where(lambda u: quantile(u) < x, len(x))
    high = last_where(lambda u: quantile(u) <= x, len(x))
    nearest = quantile(open_cube(low / 2 + high / 2))
    if nearest.dtype.kind != "f":
        return Located(nearest, low, high), nearest != x
    return Located(x.astype(np.float64), low, high), abs(nearest - x) > _rounding_slack(nearest, x)
