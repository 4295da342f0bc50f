"""The four L2 discrepancies that SciPy offers."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from .._arrays import Floats
from .._checks import brief, check_flag, check_workers, suggestion
from ._pairs import is_small, over_pairs
from ._sample import check_sample


class _Kernel(NamedTuple):
    """One coordinate's factor ``k(x, y)`` in the product kernel of a discrepancy.

    ``k(x, y) = point_term(x) + point_term(y) + linear * |x - y| + quadratic * |x - y|**2``
    """

    point_term: Callable[[Floats], Floats]
    linear: float
    quadratic: float
    mean_over_y: Callable[[Floats], Floats] | None  # None where it does not depend on x
    mean: Fraction  # over both x and y


_KERNELS = {
    "CD": _Kernel(
        point_term=lambda x: (1 + abs(x - 0.5)) / 2,
        linear=-0.5,
        quadratic=0.0,
        mean_over_y=lambda x: 1 + (abs(x - 0.5) - (x - 0.5) ** 2) / 2,
        mean=Fraction(13, 12),
    ),
    "WD": _Kernel(
        point_term=lambda x: np.full_like(x, 0.75),
        linear=-1.0,
        quadratic=1.0,
        mean_over_y=None,
        mean=Fraction(4, 3),
    ),
    "MD": _Kernel(
        point_term=lambda x: 15 / 16 - abs(x - 0.5) / 4,
        linear=-0.75,
        quadratic=0.5,
        mean_over_y=lambda x: (20 - 3 * (abs(x - 0.5) + (x - 0.5) ** 2)) / 12,
        mean=Fraction(19, 12),
    ),
    "L2-star": _Kernel(
        point_term=lambda x: (1 - x) / 2,
        linear=-0.5,
        quadratic=0.0,
        mean_over_y=lambda x: (1 - x) * (1 + x) / 2,
        mean=Fraction(1, 3),
    ),
}


def discrepancy(
    sample: ArrayLike, *, iterative: bool = False, method: str = "CD", workers: int = 1
) -> float:
    """Measure how far the points are from uniform, as `scipy.stats.qmc.discrepancy` does.

    Parameters
    ----------
    sample : array_like, shape (n, d)
        Points in the unit cube.
    iterative : bool, default False
        Divide the sums as if there were one more point, which is the start that
        `scipy.stats.qmc.update_discrepancy` needs.
    method : {"CD", "WD", "MD", "L2-star"}, default "CD"
        The centred, wrap-around, mixture or star discrepancy.
    workers : int, default 1
        The number of threads, or -1 for one a processor. The result does not depend on it.

    Returns
    -------
    float
        Lower is better. As in SciPy, this is the square of the discrepancy, except for
        ``"L2-star"``. Papers often print the root.

    See Also
    --------
    report : All quick metrics at once.

    Notes
    -----
    The cost is O(d n**2). The square is a small difference of large sums, so samples of more than
    1,024 points go through compiled code with compensated summation. A square beyond the range
    of floats, which takes 600 dimensions or more, is an error.

    Examples
    --------
    >>> from lhsamplers import metrics
    >>> round(metrics.discrepancy([[0.25, 0.75], [0.75, 0.25]]), 6)
    0.062283
    """
    points = check_sample(sample, fewest_points=1)
    iterative = check_flag(iterative, "iterative")
    if not isinstance(method, str) or method not in _KERNELS:
        raise ValueError(
            f"`method` must be {' or '.join(map(repr, _KERNELS))}, not {brief(method)}."
            f"{suggestion(method, _KERNELS)}"
        )
    workers = check_workers(workers)
    n, d = points.shape
    if is_small(n, d):  # so few terms need no compensation
        value = float(qmc.discrepancy(points, iterative=iterative, method=method))
    else:
        square = _squared_discrepancy(points, _KERNELS[method], n + iterative, workers)
        value = math.sqrt(square) if method == "L2-star" else square
    if not math.isfinite(value) or (method == "L2-star" and value**2 < np.finfo(float).tiny):
        raise ValueError(
            f"The square of the {method} discrepancy in {d:,} dimensions is beyond the range of "
            "floats. Measure fewer columns at a time."
        )
    return value


def _squared_discrepancy(points: Floats, kernel: _Kernel, n: int, workers: int) -> float:
    """Return the squared discrepancy, or infinity on overflow.

    With the product kernel K and uniform X and Y, it is
    ``E K(X, Y) - 2 / n * sum_i E K(x_i, Y) + 1 / n**2 * sum_ij K(x_i, x_j)``.
    """
    from ._pair_kernels import sum_of_min_products, sum_of_products

    point_terms = kernel.point_term(points)
    if kernel is _KERNELS["L2-star"]:  # its factor comes to min(1 - x, 1 - y), which is quicker
        tile_sums = over_pairs(sum_of_min_products, 1 - points, workers)
    else:
        tile = partial(sum_of_products, kernel.linear, kernel.quadratic)
        tile_sums = over_pairs(tile, np.hstack([points, point_terms]), workers)
    mean = kernel.mean ** points.shape[1]
    try:
        with np.errstate(over="ignore", under="ignore"):
            diagonal_sum = _precise_sum((2 * point_terms).prod(axis=1).tolist())
            pair_sum = diagonal_sum + 2 * _precise_sum(tile_sums)
            cross_term = mean
            if kernel.mean_over_y is not None:
                cross_term = _precise_sum(kernel.mean_over_y(points).prod(axis=1).tolist()) / n
        return float(mean - 2 * cross_term + pair_sum / n**2)
    except OverflowError:
        return math.inf


def _precise_sum(terms: list[float]) -> Fraction:
    """Return the sum to twice a float's precision, since its leading digits will cancel."""
    rounded = math.fsum(terms)
    if not math.isfinite(rounded):
        raise OverflowError
    return Fraction(rounded) + Fraction(math.fsum([*terms, -rounded]))
