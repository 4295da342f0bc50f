"""The inputs as a surrogate sees them: a basis for each that varies, and points to integrate on."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._arrays import Floats, Integers, Values
from .._checks import is_number
from ..inputs import Inputs, Nodes, Transform
from ._basis import Basis, Indicators, Waves, category_keys

_SAMPLED_NODES = 2**12
# Data show less than the whole range, so the bases reach this part of it further on each side.
_MARGIN = 0.1


def basis_size(n: int, d: int) -> int:
    """Few inputs or many runs resolve finer detail. At 128 runs and 8 inputs it is 24: with 14, the
    gain on the published problems fell by 8%, and 40 added nothing."""
    return int(np.clip(8 + 128 / max(d, 1) * (n / 128) ** (1 / 3), 20, 80))


class Domain:
    """For `n` runs.

    Attributes
    ----------
    columns, bases
        The inputs that vary, and the basis of each.
    exact
        Whether each basis has mean zero under its input's true distribution.
    independent
        Whether products of different inputs' functions then have mean zero too.
    is_continuous
        For each basis, whether its input has values between any two that were run.
    """

    def __init__(self, nodes: Sequence[Nodes], n: int, exact: bool, independent: bool) -> None:
        self.exact, self.independent = exact, exact and independent
        distinct = list(map(_merge_equal_nodes, nodes))
        self.columns = [j for j, column_nodes in enumerate(distinct) if len(column_nodes.x) > 1]
        self.size = basis_size(n, len(self.columns))
        self.bases: list[Basis] = [
            Indicators(column_nodes, self.size)
            if column_nodes.x.dtype == object
            else Waves(column_nodes, self.size, 0 if exact else _MARGIN)
            for column_nodes in (distinct[j] for j in self.columns)
        ]
        continuous = [_is_continuous(distinct[j], exact) for j in self.columns]
        self.is_continuous = np.array(continuous, dtype=bool)

    @classmethod
    def of_inputs(cls, inputs: Inputs, n: int) -> "Domain":
        transform = Transform(inputs, inputs.d)
        if transform.has_marginals and not transform.reshaped:
            return cls(transform.nodes(), n, exact=True, independent=not inputs.dependent)
        x = inputs.transform(qmc.Sobol(inputs.d, bits=52, rng=0).random(_SAMPLED_NODES))
        return cls.of_data(list(x.T), n)

    @classmethod
    def of_data(cls, columns: Sequence[Values], n: int) -> "Domain":
        step = -(-len(columns[0]) // _SAMPLED_NODES)
        # Of many numbers, evenly spaced ones in their order will do.
        thinned = [column if column.dtype == object else _thin(column, step) for column in columns]
        nodes = [Nodes(column, np.full(len(column), 1 / len(column))) for column in thinned]
        return cls(nodes, n, exact=False, independent=False)

    def undrawn_probability(self, columns: Sequence[Values]) -> float:
        """The probability of the categories of which these runs can say nothing.

        That is any that was not drawn, unless it is a number among others that show a trend.
        """
        total = 0.0
        for j, basis in zip(self.columns, self.bases, strict=True):
            x, weights, _ = basis.nodes
            if isinstance(basis, Indicators):
                total += weights[~np.isin(category_keys(x), category_keys(columns[j]))].sum()
            elif len(drawn := np.unique(columns[j].astype(np.float64))) < 3:
                total += weights[~np.isin(x, drawn)].sum()
        return total

    def encode(self, x: Values) -> Floats:
        """Points in the inputs' units as floats, with a column for each input that varies."""
        points = np.empty((len(self.bases), len(x)))
        for row, j, basis in zip(points, self.columns, self.bases, strict=True):
            row[:] = basis.encode(x[:, j])
        return points.T

    def features(self, points: Floats, inputs: Sequence[int]) -> Floats:
        """The bases of these `inputs` at encoded points, by input, point and function."""
        features = np.empty((len(inputs), self.size, len(points)))
        for place, j in enumerate(inputs):
            features[place] = self.bases[j](points[:, j]).T
        return features.transpose(0, 2, 1)

    @cached_property
    def input_of_coordinate(self) -> Integers:
        """A category has one for each of its values."""
        counts = [basis.coordinates(np.zeros(0)).shape[2] for basis in self.bases]
        return np.repeat(np.arange(len(counts)), counts)

    def coordinates(self, points: Floats) -> Floats:
        """`Basis.coordinates` of all inputs, side by side."""
        by_input = [basis.coordinates(points[:, j]) for j, basis in enumerate(self.bases)]
        return np.concatenate(by_input, axis=2)


def _is_continuous(nodes: Nodes, exact: bool) -> bool:
    """Data do not tell, so there two values, or whole numbers in a row, count as discrete."""
    if exact or nodes.x.dtype == object:
        return nodes.check is not None
    return len(nodes.x) > 2 and bool((np.diff(nodes.x) != 1).any())


def _thin(column: Values, step: int) -> Values:
    ordered = np.sort(column)
    return ordered if step == 1 else np.append(ordered[::step], ordered[-1])


def _merge_equal_nodes(nodes: Nodes) -> Nodes:
    """With equal values joined, and as floats if they are all numbers."""
    arrays: list[Any] = [
        array if array is None else array[nodes.weights > 1e-15] for array in nodes
    ]
    x, weights, check = arrays
    is_numeric = all(map(_is_finite_number, x)) if x.dtype == object else np.isfinite(x).all()
    x = x.astype(np.float64 if is_numeric else object)
    _, first, places = np.unique(x if is_numeric else category_keys(x), True, True)
    sums: list[Any] = [
        None if array is None else np.bincount(places, array) for array in (weights, check)
    ]
    return Nodes(x[first], *sums)


def _is_finite_number(value: Any) -> bool:
    return (is_number(value) or isinstance(value, bool)) and abs(value) < 1e300
