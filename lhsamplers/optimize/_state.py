"""The sums that the annealer keeps up to date, so that trying a swap costs O(n).

A criterion is measured on *groups* of rows: group 0 is the whole design, and group 1 + c is slice
c. The groups form up to two *partitions* of the rows: partition 0 is the whole, and partition 1 the
slices. A group's *energy* is a positive form of its criterion, and the annealer lowers the sum of
``weights * log(energies)``. `_pair_criteria` explains the values and the terms of pairs.
"""

from typing import NamedTuple

from .._arrays import Floats, Integers

#: Compiled code knows a criterion by its code.
MAXIMIN, MAXPRO, CENTRED, WRAP_AROUND, CORRELATION = range(5)


class State(NamedTuple):
    columns: Floats  # (d, padded n): the design, transposed
    groups: Integers  # (partitions, n): the group of each row
    group_bounds: Integers  # (groups, 2): the first row and the end of each group
    weights: Floats  # (groups,)
    energies: Floats  # (groups,)
    peak_energies: Floats  # (groups,): the greatest since the energies were last recomputed
    energy_changes: Floats  # (partitions, 2): what the swap on trial adds to its two rows' groups
    # The values of the pairs of rows. For the correlation it has the columns' inner products in
    # each group instead, with shape (groups * d, d).
    table: Floats
    is_tabulated: bool  # whether `table` has a line for every row, or only two to work in
    row_sums: Floats  # (partitions, padded n): the sum of each row's terms within its group
    row_sum_changes: Floats  # (partitions, 2): what the swap on trial adds to those of its rows
    row_products: Floats  # (2, n): the products of `centred_factors` over each row
    scales: Floats  # (groups,): maximin's and MaxPro's terms are (scale / value) ** 2**squarings
    squarings: int
    gap_scale: float  # multiplies each of MaxPro's gaps, which keeps their product near one
