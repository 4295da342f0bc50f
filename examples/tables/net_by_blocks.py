"""Matrices for few dimensions, where it is hard to beat Sobol's.

A Sobol' matrix falls into blocks of as many rows as its polynomial's degree. Adding a row to an
earlier one of its block keeps the matrix triangular, and keeps Sobol's bound on the t-value.
Annealing over such moves seeks the ranks of binning optimality, and the least discrepancy.
"""

import numpy as np
from net_criteria import basis_of, kernel, net

from lhsamplers.engines._constructions._sobol_matrices import (
    DIGITS,
    polynomial_degrees,
    sobol_columns,
)

SIZES = 2 ** np.arange(3, 17)
#: Each missing rank adds this to the mean logarithm of the discrepancy.
PENALTY = 0.05


def missing_rank(rows, depth):
    """Return the rank that the first `depth` rows of the matrices lack.

    At 0, the first `depth` digits tell apart as many points as there are bins of that depth.
    """
    width = min(depth * len(rows), DIGITS)
    return width - len(basis_of(row % 2**width for matrix in rows for row in matrix[:depth]))


def energy_of(products, missing):
    sums = np.add.reduceat(products - 1, np.append(0, SIZES[:-1])).cumsum()
    return np.log(sums / SIZES).mean() / 2 + PENALTY * sum(missing.values())


def anneal(d, rng):
    columns, places = sobol_columns(d, DIGITS), np.arange(DIGITS)
    rows = ((columns.T[:, None, :] >> places[::-1, None] & 1) @ 2**places).tolist()
    points = net(columns[: int(SIZES[-1]).bit_length() - 1])
    factors = kernel(points)
    products = factors.prod(axis=0)
    missing = {depth: missing_rank(rows, depth) for depth in range(1, -(-DIGITS // d) + 1)}
    moves = [
        (j, row, later)
        for j, degree in enumerate(polynomial_degrees(d).tolist())
        for row in range(len(SIZES))
        for later in range(row + 1, (row // degree + 1) * degree)
    ]
    energy, best = energy_of(products, missing), (np.inf, None)
    for temperature in np.geomspace(0.2, 0.002, 100 * d**2) / d**2:
        j, row, later = moves[rng.integers(len(moves))]
        rows[j][row] ^= rows[j][later]
        moved = points[j] ^ (points[j] >> DIGITS - 1 - later & 1) << DIGITS - 1 - row
        factor = kernel(moved)
        new_products = products / factors[j] * factor
        new_missing = missing | {p: missing_rank(rows, p) for p in missing if row < p <= later}
        new_energy = energy_of(new_products, new_missing)
        if new_energy > energy + temperature * rng.exponential():
            rows[j][row] ^= rows[j][later]
            continue
        points[j], factors[j], products = moved, factor, new_products
        energy, missing = new_energy, new_missing
        if energy < best[0] and not any(missing.values()):
            best = energy, (np.array(rows) >> places[:, None, None] & 1) @ 2 ** places[::-1]
    return best


def search(d, rng):
    return min((anneal(d, rng) for _ in range(20)), key=lambda outcome: outcome[0])[1]
