"""Time the discrepancy beside SciPy's, and the metrics whose work is limited by a constant.

Run it while nothing else runs.
"""

import os
from functools import partial

import numpy as np
import scipy
from error_bars import table
from scipy.stats import qmc
from speed import seconds

from lhsamplers import metrics

COSTLY_METRICS = [
    (metrics.t_value, 2**16, 8),
    (metrics.coverage, 2**16, 4),
    (metrics.coverage, 256, 8),
    (metrics.report, 2**14, 8),
    (metrics.report, 2**20, 8),
]


def sobol(n, d):
    return qmc.Sobol(d, rng=0).random(n)


def speed_row(points, workers):
    calls = [partial(library.discrepancy, points, workers=workers) for library in (metrics, qmc)]
    ours, theirs = seconds(*calls, rounds=3)
    return [str(workers), f"{ours:.3f} s", f"{theirs:.2f} s", f"{theirs / ours:.1f}"]


def metric_row(metric, n, d):
    points = sobol(n, d)
    (duration,) = seconds(partial(metric, points), rounds=1)
    return [f"`{metric.__name__}`", f"{n:,} x {d}", f"{duration:.3f} s"]


def main():
    print(f"NumPy {np.__version__}, SciPy {scipy.__version__}, Sobol' points")
    points, threads = sobol(2**14, 8), sorted({1, os.cpu_count() or 1})
    table(
        ["Threads for the discrepancy of 16,384 x 8", "lhsamplers", "SciPy", "SciPy's time / ours"],
        (speed_row(points, workers) for workers in threads),
    )
    table(["Metric", "Size", "Time"], (metric_row(*case) for case in COSTLY_METRICS))


if __name__ == "__main__":
    main()
