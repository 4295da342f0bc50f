"""The compiled tile functions for `over_pairs`, which explains their arguments.

Each point of the block has its own running result. So the inner loops vectorise without
reordering any sum, and the bits do not depend on the processor's vector width. Each function
follows its plain NumPy form, which serves where Numba's compiler is switched off.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import logsumexp

from .._arrays import Floats
from .._compiled import compiled, compiled_or

#: A product that falls below this is divided by it. That prevents underflow if no gap is smaller.
MIN_GAP = 2.0**-200


def _pairs_by_row(block: Floats, rows: Floats, n_partners: int) -> Iterator[tuple[Floats, Floats]]:
    """Yield each row as a column vector, with the points of the block that it is paired with."""
    return ((row[:, None], block[:, : n_partners + i]) for i, row in enumerate(rows))


def _plain_products(linear: float, quadratic: float, *tile: Any) -> float:
    sums = []
    for x, y in _pairs_by_row(*tile):
        d = len(x) // 2
        gaps = abs(x[:d] - y[:d])
        sums.append((x[d:] + y[d:] + gaps * (linear + quadratic * gaps)).prod(axis=0).sum())
    return _kahan_total(np.array(sums), np.zeros(1))


@compiled_or(_plain_products)
def sum_of_products(
    linear: float, quadratic: float, block: Floats, rows: Floats, n_partners: int
) -> float:
    """Return the sum over pairs of ``prod(f(x) + f(y) + linear * gap + quadratic * gap**2)``.

    A point's d coordinates are followed by their d values of f, the kernel's `point_term`.
    """
    d, size = block.shape[0] // 2, block.shape[1]
    products, sums, excess = np.empty(size), np.zeros(size), np.zeros(size)
    for i in range(len(rows)):
        count = min(n_partners + i, size)
        for j in range(count):
            products[j] = 1.0
        for k in range(d):
            x, point_term = rows[i, k], rows[i, d + k]
            for j in range(count):
                gap = abs(x - block[k, j])
                products[j] *= point_term + block[d + k, j] + gap * (linear + quadratic * gap)
        for j in range(count):
            sums[j], excess[j] = _kahan_add(sums[j], excess[j], products[j])
    return _kahan_total(sums, excess)


def _plain_min_products(*tile: Any) -> float:
    sums = [np.minimum(x, y).prod(axis=0).sum() for x, y in _pairs_by_row(*tile)]
    return _kahan_total(np.array(sums), np.zeros(1))


@compiled_or(_plain_min_products)
def sum_of_min_products(block: Floats, rows: Floats, n_partners: int) -> float:
    """Return the sum over pairs of ``prod(min(x, y))``."""
    d, size = block.shape
    products, sums, excess = np.empty(size), np.zeros(size), np.zeros(size)
    for i in range(len(rows)):
        count = min(n_partners + i, size)
        for j in range(count):
            products[j] = 1.0
        for k in range(d):
            x = rows[i, k]
            for j in range(count):
                products[j] *= min(x, block[k, j])
        for j in range(count):
            sums[j], excess[j] = _kahan_add(sums[j], excess[j], products[j])
    return _kahan_total(sums, excess)


def _plain_min_distance(*tile: Any) -> float:
    return min(((x - y) ** 2).sum(axis=0).min() for x, y in _pairs_by_row(*tile))


@compiled_or(_plain_min_distance)
def min_squared_distance(block: Floats, rows: Floats, n_partners: int) -> float:
    """Return the smallest squared distance of a pair."""
    d, size = block.shape
    squares, min_squares = np.empty(size), np.full(size, np.inf)
    for i in range(len(rows)):
        count = min(n_partners + i, size)
        for j in range(count):
            squares[j] = 0.0
        for k in range(d):
            x = rows[i, k]
            for j in range(count):
                gap = x - block[k, j]
                squares[j] += gap * gap
        for j in range(count):
            min_squares[j] = min(min_squares[j], squares[j])
    return min_squares.min()


def _plain_inverse_squares(*tile: Any) -> float:
    logs = [np.log(abs(x - y)).sum(axis=0) for x, y in _pairs_by_row(*tile)]
    return logsumexp(-2 * np.concatenate(logs))


@compiled_or(_plain_inverse_squares)
def log_sum_of_inverse_squares(block: Floats, rows: Floats, n_partners: int) -> float:
    """Return the logarithm of the sum over pairs of ``1 / prod(gap**2)``.

    A logarithm for each pair would be slow. So a product is held as ``product * MIN_GAP**k``, and
    a sum as ``sum / MIN_GAP**(2 * k)``, where k counts the scalings that kept it within range.
    The caller must make sure that no gap is below `MIN_GAP`.
    """
    d, size = block.shape
    products, scalings = np.empty(size), np.empty(size)
    sums, sum_scalings = np.zeros(size), np.zeros(size)
    for i in range(len(rows)):
        count = min(n_partners + i, size)
        for j in range(count):
            products[j], scalings[j] = 1.0, 0.0
        for k in range(d):
            x = rows[i, k]
            for j in range(count):
                product = products[j] * abs(x - block[k, j])
                is_tiny = product < MIN_GAP
                products[j] = product * (1 / MIN_GAP if is_tiny else 1.0)
                scalings[j] += 1.0 if is_tiny else 0.0
        for j in range(count):
            max_scalings = max(scalings[j], sum_scalings[j])
            term = _rescale(1 / (products[j] * products[j]), max_scalings - scalings[j])
            sums[j] = _rescale(sums[j], max_scalings - sum_scalings[j]) + term
            sum_scalings[j] = max_scalings
    max_scalings, total = sum_scalings.max(), 0.0
    for j in range(size):
        total += _rescale(sums[j], max_scalings - sum_scalings[j])
    return np.log(total) - 2 * max_scalings * np.log(MIN_GAP)


@compiled
def _rescale(value: float, steps: float) -> float:
    """Return an inverse square after `steps` more scalings. After two it is lost in rounding."""
    return value * (1.0 if steps == 0 else MIN_GAP * MIN_GAP if steps == 1 else 0.0)


@compiled
def _kahan_add(total: float, excess: float, term: float) -> tuple[float, float]:
    """Take a step of Kahan's summation. Return the total, and how much rounding added to it."""
    term -= excess
    new_total = total + term
    return new_total, (new_total - total) - term


@compiled
def _kahan_total(sums: Floats, excess: Floats) -> float:
    total, total_excess = 0.0, excess.sum()
    for term in sums:
        total, total_excess = _kahan_add(total, total_excess, term)
    return total - total_excess
