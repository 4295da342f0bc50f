"""Matrices built column by column, each column doubling the net with the least discrepancy.

With the other inputs' entries fixed, sums over a binary tree price all of one input's entries at
once. A beam of the best starts is kept while nets are small. The last columns only get the rank.
"""

import numpy as np
from net_criteria import basis_of, kernel, net, reduced

from lhsamplers.engines._constructions._sobol_matrices import DIGITS


class NextColumn:
    """The columns that may follow `columns`: their first digits must be new, to bin optimally."""

    def __init__(self, columns):
        self.m, self.d = len(columns) + 1, len(columns[0])
        self.depth = -(-self.m // self.d)
        self.basis = basis_of(map(self.first_digits, columns))

    def first_digits(self, column):
        digits = (column >> DIGITS - self.depth).tolist()
        return sum(digit << self.depth * j for j, digit in enumerate(digits))

    def is_allowed(self, column):
        return reduced(self.first_digits(column), self.basis) > 0

    def entry(self, free_digits):
        return 2 * free_digits + 1 << DIGITS - self.m

    def random(self, rng):
        while not self.is_allowed(
            column := self.entry(rng.integers(2 ** (self.m - 1), size=self.d))
        ):
            pass
        return column

    def improved(self, column, points, rng):
        """Return a locally optimal column, and what its new points add to the discrepancy's sum."""
        products = np.prod(
            [
                kernel(coordinates ^ entry)
                for coordinates, entry in zip(points, column, strict=True)
            ],
            0,
        )
        for j in np.concatenate([rng.permutation(self.d) for _ in range(3)]):
            products /= kernel(points[j] ^ column[j])
            by_cell = np.empty_like(products)
            by_cell[points[j] >> DIGITS - self.m + 1] = products - 1
            prices = tree_sums(by_cell).reshape(2**self.depth, -1)
            for digits, row in enumerate(prices):
                column[j] = digits << DIGITS - self.depth
                row += 0 if self.is_allowed(column) else np.inf
            column[j] = self.entry(prices.argmin())
            products *= kernel(points[j] ^ column[j])
        return column, (products - 1).sum()


def tree_sums(values):
    """For each cell, sum all `values` times the kernel between the two cells, up to a constant."""
    if len(values) == 1:
        return np.zeros(1)
    return tree_sums(values[::2] + values[1::2]).repeat(2) + values / len(values)


def search(d, rng):
    first = np.full(d, 1 << DIGITS - 1)
    beam = [(0.0, (kernel(net([first])).prod(axis=0) - 1).sum(), [first])]
    for m in range(2, (22 if d <= 12 else 20) + 1):
        candidates = {}
        for score, total, columns in beam:
            options, points = NextColumn(columns), net(columns)
            for _ in range(4 if m <= 16 else 1):
                column, added = options.improved(options.random(rng), points, rng)
                new_score = 0.7 * score + np.log(total + added)
                candidates[round(new_score, 9)] = new_score, total + added, [*columns, column]
        width = 400 // d if m < 13 else 4 if m < 16 else 1
        beam = [candidates[key] for key in sorted(candidates)[:width]]
    columns = beam[0][2]
    while len(columns) < DIGITS:
        columns.append(NextColumn(columns).random(rng))
    return np.array(columns)
