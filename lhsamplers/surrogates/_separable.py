"""A sum or a product of one function for each input, whose integrals are exact.

It serves as a control variate. Each input's quadrature rule follows it far into the tails, so the
integration's points need only see the interactions.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Flags, Floats, Values
from ._domain import Basis

LARGEST_EXPONENT = 150  # the fourth power of its exponential does not overflow


class Variances(NamedTuple):
    """The variance of the output, and its Sobol' parts by group of inputs. Outputs come last."""

    whole: Floats
    first: Floats
    total: Floats
    second: Floats


@dataclass(frozen=True)
class Separable:
    """``level + sum(effects)``, or ``level * exp(sum(effects))`` if it `is_product`.

    The effect of each input in `columns` is its basis times its `coefficients`, but at most `cap`.
    """

    columns: list[int]
    bases: list[Basis]
    coefficients: Floats
    level: Floats
    is_product: bool
    cap: Any = np.inf

    def effects(self, x: Values) -> Floats:
        """Return the effects by input, point and output."""
        terms = zip(self.columns, self.bases, self.coefficients, strict=True)
        effects = [basis(basis.encode(x[:, j])) @ weights for j, basis, weights in terms]
        return np.minimum(effects, self.cap)

    def from_sum(self, summed_effects: Floats) -> Floats:
        if self.is_product:
            return self.level * np.exp(np.minimum(summed_effects, LARGEST_EXPONENT))
        return self.level + summed_effects

    def __call__(self, x: Values) -> Floats:
        return self.from_sum(self.effects(x).sum(axis=0))

    def moments(self, clip: Any = None) -> Floats:
        """Return the mean and variance of each input's term or factor, and the error of that mean.

        ``clip(values, column)`` may change the values of an input first.
        """
        rows = []
        for j, basis, coefficients in zip(self.columns, self.bases, self.coefficients, strict=True):
            x, weights, check = basis.nodes
            values = basis.at_nodes if clip is None else basis(basis.encode(clip(x, j)))
            values = np.minimum(values @ coefficients, self.cap)
            values = np.exp(values) if self.is_product else values
            mean = weights @ values
            error = 0 * mean if check is None else check @ values
            rows.append([mean, weights @ (values - mean) ** 2, error])
        return np.swapaxes(rows, 0, 1)

    def mean(self) -> tuple[Floats, Floats]:
        """Return the mean, and the squared error that the quadrature rules leave in it."""
        means, _, errors = self.moments()
        if not self.is_product:
            return self.level + means.sum(axis=0), (errors**2).sum(axis=0)
        mean = self.level * means.prod(axis=0)
        return mean, mean**2 * ((errors / means) ** 2).sum(axis=0)

    def decomposition(self, membership: Flags, clip: Any = None) -> Variances:
        """Return the variances of groups of inputs, from the `membership_matrix` of `columns`."""
        means, variances, _ = self.moments(clip)
        if not self.is_product:
            first = membership @ variances
            return Variances(first.sum(axis=0), first, first, 0 * first[:, None] * first)
        # Let m be the mean, and r the squared coefficient of variation of a group's factor. The
        # ANOVA term of a set of groups has the variance m² prod(r). The mean squares of
        # independent factors multiply, so log(1 + r) is a sum over the group's inputs.
        logs = membership @ np.log1p(variances / means**2)
        squared_mean, ratios = (self.level * means.prod(axis=0)) ** 2, np.expm1(logs)
        first = squared_mean * ratios
        total = first * np.exp(logs.sum(axis=0) - logs)
        whole = squared_mean * np.expm1(logs.sum(axis=0))
        return Variances(whole, first, total, first[:, None] * ratios)
