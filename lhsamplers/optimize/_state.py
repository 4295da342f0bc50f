"""What a search keeps up to date, so that a swap costs O(n).

A criterion is measured in scopes: scope 0 is the whole design, and scope 1 + c is slice c. Level 0
is the whole, and level 1 all the slices.
"""

from typing import NamedTuple

from .._arrays import Floats, Integers

MAXIMIN, MAXPRO, CENTRED, WRAP_AROUND, CORRELATION = range(5)


class State(NamedTuple):
    criterion: int
    squarings: int  # terms of maximin and MaxPro are ratios to the power ``2**squarings``
    gap_scale: float  # on each of MaxPro's gaps, which keeps their product near one
    tabulated: bool  # whether `table` has a row for every point, or only two to work in
    columns: Floats  # (d, padded n)
    table: Floats  # of pairs of points; for the correlation, (scopes * d, d) sums of products
    row_sums: Floats  # (levels, padded n): the sum of each row's terms
    row_products: (
        Floats  # (2, n): each row's products of `centred_factors`, for the centred discrepancy
    )
    groups: Integers  # (levels, n): that of each row
    group_bounds: Integers  # (scopes, 2): the first row and the end of each
    scales: Floats  # (scopes,): the numerator of those ratios
    energies: Floats  # (scopes,)
    weights: Floats  # (scopes,): the search lowers the sum of ``weights * log(energies)``
    peak_energies: Floats  # (scopes,): the greatest energies since they were last computed afresh
    energy_changes: (
        Floats  # (levels, 2): what the swap on trial adds to the energy of each row's scope
    )
    row_sum_changes: Floats  # (levels, 2): and to the crowding of each row
