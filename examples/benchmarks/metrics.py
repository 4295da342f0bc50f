"""The discrepancy beside SciPy's, and the time of the other metrics.

Run it while nothing else runs; it takes about two minutes.
"""

import os
from functools import partial

import numpy as np
import scipy
from error_bars import table
from scipy.stats import qmc
from speed import seconds

from lhsamplers import metrics

METHODS = ["CD", "WD", "MD", "L2-star"]
OTHERS = [
    (metrics.is_symmetric, 2**20, 8),
    (metrics.binning, 2**20, 8),
    (metrics.binning, 2**16, 16),
    (metrics.t_value, 2**16, 8),
    (metrics.coverage, 2**16, 4),
    (metrics.coverage, 256, 8),
    (metrics.condition_number, 2**20, 8),
    (metrics.min_distance, 2**20, 4),
    (metrics.min_distance, 2**14, 100),
    (metrics.maxpro, 2**14, 8),
    (metrics.report, 2**14, 8),
    (metrics.report, 2**20, 8),
]


def sobol(n, d):
    return qmc.Sobol(d, rng=0).random(n)


def speed_row(points, method, workers):
    calls = [
        partial(library.discrepancy, points, method=method, workers=workers)
        for library in (metrics, qmc)
    ]
    ours, theirs = seconds(*calls, rounds=3)
    return [method, str(workers), f"{ours:.3f} s", f"{theirs:.2f} s", f"{theirs / ours:.1f}"]


def accuracy_row(n):
    """Cell centres in one dimension have the squared centred discrepancy 1 / (12 n**2)."""
    centres = (np.arange(n)[:, None] + 0.5) / n
    errors = [library.discrepancy(centres) * 12 * n**2 - 1 for library in (metrics, qmc)]
    return [f"{n:,}", *(f"{abs(error):.0e}" for error in errors)]


def other_row(metric, n, d):
    points = sobol(n, d)
    if metric is metrics.is_symmetric:  # or it would stop at the first column
        points[1::2] = 1 - points[::2]
    (duration,) = seconds(partial(metric, points), rounds=1)
    return [f"`{metric.__name__}`", f"{n:,} x {d}", f"{duration:.3f} s"]


def main():
    print(f"NumPy {np.__version__}, SciPy {scipy.__version__}, Sobol' points")
    points, threads = sobol(2**14, 8), sorted({1, os.cpu_count() or 1})
    table(
        ["Discrepancy, 16,384 x 8", "Threads", "lhsamplers", "SciPy", "SciPy's time / ours"],
        (speed_row(points, method, workers) for method in METHODS for workers in threads),
    )
    table(
        ["Cell centres, d = 1", "Relative error of CD", "SciPy's"],
        map(accuracy_row, (5000, 50_000)),
    )
    table(["Metric", "Size", "Time"], (other_row(*case) for case in OTHERS))


if __name__ == "__main__":
    main()
