"""Time a large Latin hypercube beside SciPy's, and measure what an error bar costs.

Run it while nothing else runs. It takes under a minute.
"""

import subprocess
import sys
import time
import tracemalloc
from functools import partial

import numpy as np
import scipy
from scipy.stats import qmc

import lhsamplers as lhs


def seconds(*calls, rounds):
    """Return each call's median time, after one round to warm up.

    The calls take turns, so that a drift in the machine's speed affects all alike.
    """
    times = np.empty((rounds + 1, len(calls)))
    for row in times:
        for column, call in enumerate(calls):
            start = time.perf_counter()
            call()
            row[column] = time.perf_counter() - start
    return np.median(times[1:], axis=0)


def peak_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def first_call_seconds(module):
    script = (
        f"import time; from {module} import qmc; start = time.perf_counter(); "
        "qmc.LatinHypercube(10).random(10**6); print(time.perf_counter() - start)"
    )
    return float(subprocess.check_output([sys.executable, "-c", script]))


def main():
    print(f"NumPy {np.__version__}, SciPy {scipy.__version__}\n")
    draws = [partial(library.LatinHypercube(10, rng=0).random, 10**6) for library in (lhs, qmc)]
    ours, theirs = seconds(*draws, rounds=11)
    print(f"A hypercube of 1,000,000 x 10: {ours:.2f} s; SciPy {theirs:.2f} s")
    ours, theirs = map(first_call_seconds, ("lhsamplers", "scipy.stats"))
    print(f"The same as a new process's first call: {ours:.2f} s; SciPy {theirs:.2f} s")

    for n, d, k in [(128, 8, 1), (128, 8, 200), (100_000, 20, 1)]:
        design = lhs.LatinHypercube(d, rng=0).design(n)
        runs = lhs.Runs(design, np.exp(np.outer(design.x.mean(axis=1), np.linspace(1, 2, k))))
        analyse = partial(lhs.MeanEstimator().from_runs, runs)
        (duration,) = seconds(analyse, rounds=3)
        memory = peak_megabytes(analyse)
        print(f"Error bar, {n:,} x {d}, {k} outputs: {duration:.3f} s, {memory:.0f} MB")


if __name__ == "__main__":
    main()
