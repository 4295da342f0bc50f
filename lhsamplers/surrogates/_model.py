"""The one interface between a fitted model and whatever is read off it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Flags, Floats, Integers, Values
from ._domain import Basis
from ._process import swap_groups

#: Lists of columns of the inputs.
Groups = Sequence[Sequence[int]]


class Model(ABC):
    """A fit that predicts some outputs, and knows its errors on runs that it has not seen.

    A subclass sets the attributes, and implements `predict` and `error_covariance`. The other
    methods are optional short cuts. All values are scaled as ``(output - origin) / unit``.

    Attributes
    ----------
    outputs
        The positions of the model's outputs among all outputs.
    y, held_out, held_out_std
        By run and output: the outputs; their predictions, in whose tuning and fit the run had no
        part; and the standard deviations of those.
    groupings
        Ways to label the runs, in each of which runs with one label may err alike.
    folds
        For each run, the `fold` whose predictions it was held out from.
    needs_correction
        False for a posterior mean. Any other model may be biased, so its integrals are corrected by
        its held-out errors.
    undrawn_probability
        The probability of the categories of which the runs say nothing.
    has_untested_pairs
        Whether the runs say nothing of some interactions, as in a one-at-a-time sweep.
    """

    outputs: Integers
    origin: Floats
    unit: Floats
    y: Floats
    held_out: Floats
    held_out_std: Floats
    groupings: Sequence[Integers]
    folds: Integers
    needs_correction = True
    undrawn_probability = 0.0
    has_untested_pairs = False

    @abstractmethod
    def predict(self, x: Values, return_std: bool = False, fold: int | None = None) -> Any:
        """Predict by point and output, from all runs or without those of one `fold`."""

    def to_output_units(self, means: Floats, deviations: Floats | float) -> tuple[Floats, Floats]:
        return self.origin + self.unit * means, self.unit * deviations

    def fold_of(self, replicate: int) -> int:
        """Return the fold that predicts in a replicate of an integral. The folds take turns."""
        return int(replicate % (self.folds.max() + 1))

    @property
    def residuals(self) -> Floats:
        return self.y - self.held_out

    @property
    def unexplained(self) -> Floats:
        """The part of each output's variance that the held-out predictions miss."""
        return (self.residuals**2).mean(axis=0) / self.y.var(axis=0)

    def predict_swaps(self, pairs: Values, groups: Groups, fold: int) -> Floats:
        """Predict at the points of `swap_groups`, by side, swap, pair and output."""
        x = swap_groups(pairs, membership_matrix(groups, range(pairs.shape[2])))
        return self.predict(x.reshape(-1, x.shape[3]), fold=fold).reshape(*x.shape[:3], -1)

    def interactions(self, z: Floats, groups: Groups) -> Floats | None:
        """Return `predict_swaps` of a function with this one's interactions but no main effects.

        Only the variances of the interactions are the same. The pairs are uniform points `z`.
        """
        return None

    @abstractmethod
    def error_covariance(self, x: Values) -> tuple[Floats, Floats]:
        """Return the covariance of the errors at the points `x`, and the noise variance at each.

        Both are means over the outputs, and need only be right up to one factor.
        """

    def error_correlation(self, first: Values, second: Values) -> float | None:
        """Return `Process.error_correlation`, from two independent samples of the inputs."""
        return None

    def exact_mean(self) -> Floats | None:
        """Return the mean prediction over the inputs."""
        return None

    def main_effects(self, free: Sequence[int] | None) -> "Separable | None":
        """Return an approximation with exact integrals, in the independent inputs `free`.

        With ``None`` it may use all inputs, and only its mean needs to be exact.
        """
        return None


def membership_matrix(groups: Groups, columns: Sequence[int]) -> Any:
    """Return, by group and column, whether the column belongs to the group."""
    return np.array([np.isin(columns, group) for group in groups])


def spread_of(y: Floats) -> Floats:
    """Return the standard deviations of outputs that vary, even if their squares would overflow."""
    half_range = y.max(axis=0) / 2 - y.min(axis=0) / 2
    return half_range * ((y / 2 - y[0] / 2) / half_range).std(axis=0) * 2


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
    Each input's quadrature rule follows it far into the tails. So with this as a control variate,
    the integration's points need only see the interactions.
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
