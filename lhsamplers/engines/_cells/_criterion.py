"""Mease and Bingham's criterion (14) for unlike inputs.

The criterion is the expected variance of the anchored estimate for a model of one input, scaled to
unit variance, summed over the inputs. For input j, with the sums of `Sums`, it is::

    B * within + (A - B) * from_anchor + (B - 1) * offset

where A and B are the `WeightMoments` of the other columns. This is linear in any one input's sums,
so the others reach that input only as three prices.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ...design import WeightMoments, variance_of_total_weight
from ._layout import Layout
from ._profile import Profile


class Group(NamedTuple):
    """Inputs with one profile and the same cells, which the search moves if they are `free`."""

    profile: Profile
    size: int
    free: bool


class Criterion:
    """The criterion at one `Layout` for each group, plus `penalty` times `weight_variance`."""

    def __init__(
        self, groups: Sequence[Group], layouts: Sequence[Layout], penalty: float = 0.0
    ) -> None:
        self.groups, self.layouts, self.penalty = groups, layouts, penalty
        self.n = len(layouts[0].edges) + 1
        sizes = [group.size for group in groups]
        self._first_columns = np.cumsum(sizes) - sizes
        sums = np.repeat([layout.sums for layout in layouts], sizes, axis=0)
        column_unevenness, self._within, self._from_anchor = sums.T
        self._offset = np.repeat([group.profile.offset for group in groups], sizes)
        self._columns = WeightMoments.of_columns(column_unevenness, self.n)
        self._others = self._columns.of_the_others()
        variances = (
            np.exp(self._others.two_rows) * self._within
            + self._others.gap() * self._from_anchor
            + np.expm1(self._others.two_rows) * self._offset
        )
        self.weight_variance = variance_of_total_weight(column_unevenness, self.n)
        self.value = float(variances.sum()) + penalty * self.weight_variance

    def at(self, layouts: Sequence[Layout]) -> "Criterion":
        return Criterion(self.groups, layouts, self.penalty)

    @cached_property
    def prices(self) -> Floats:
        """The derivatives by the `Sums` of one input of each group, one row a group."""
        same_row, two_rows = np.exp(self._others)
        gap = self._others.gap()
        by_same_row = same_row * self._from_anchor
        by_two_rows = two_rows * (self._from_anchor - self._within - self._offset) / (self.n - 1)
        column_unevenness = (by_same_row.sum() - by_same_row) * np.exp(-self._columns.same_row)
        column_unevenness += (by_two_rows.sum() - by_two_rows) * np.exp(-self._columns.two_rows)
        column_unevenness += self.penalty * gap / self.n
        return np.column_stack([column_unevenness, two_rows, gap])[self._first_columns].clip(0)
