"""The one interface between a fitted model and whatever is read off it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Floats, Integers, Values
from ._process import swap_groups
from ._separable import Separable

#: Lists of columns of the inputs.
Groups = Sequence[Sequence[int]]


class Model(ABC):
    """Predicts some outputs, and knows its errors on runs that it has not seen.

    A subclass sets the attributes, and implements `predict` and `error_covariance`. The other
    methods are optional short cuts.

    All values are measured from `origin`, in `unit`.

    Attributes
    ----------
    outputs
        Their places among all outputs.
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
        """As in scikit-learn, but always by point and output. By default it rests on all runs."""

    @property
    def residuals(self) -> Floats:
        return self.y - self.held_out

    @property
    def unexplained(self) -> Floats:
        """The part of each output's variance that the held-out predictions miss."""
        return np.asarray((self.residuals**2).mean(axis=0) / self.y.var(axis=0))

    def predict_swaps(self, pairs: Values, groups: Groups, fold: int) -> Floats:
        """The predictions at `_process.swaps` of some `pairs`, with the outputs on a last axis."""
        x = swap_groups(pairs, membership_matrix(groups, range(pairs.shape[2])))
        return self.predict(x.reshape(-1, x.shape[3]), fold=fold).reshape(*x.shape[:3], -1)

    def interactions(self, z: Floats, groups: Groups) -> Floats | None:
        """As `swapped`, for any function with the ANOVA terms of this one but the main effects.

        The pairs are given as independent uniform columns `z`.
        """
        return None

    @abstractmethod
    def error_covariance(self, x: Values) -> tuple[Floats, Floats]:
        """That of the errors at some points, and the variance of the noise at each.

        Both are means over the outputs, and need only be right up to one factor.
        """

    def error_correlation(self, first: Values, second: Values) -> float | None:
        """As `Process.error_correlation`."""
        return None

    def exact_mean(self) -> Floats | None:
        """The mean prediction over the inputs."""
        return None

    def main_effects(self, free: Sequence[int] | None) -> Separable | None:
        """A stand-in with exact integrals, in these `free` inputs, which depend on no others.

        With ``None``, only its mean needs to be exact.
        """
        return None


def membership_matrix(groups: Groups, columns: Sequence[int]) -> Any:
    """By group and column, whether it belongs there."""
    return np.array([np.isin(columns, group) for group in groups])


def spread_of(y: Floats) -> Floats:
    """The standard deviation of outputs that vary, even if their squares would overflow."""
    half_range = y.max(axis=0) / 2 - y.min(axis=0) / 2
    return np.asarray(half_range * ((y / 2 - y[0] / 2) / half_range).std(axis=0) * 2)
