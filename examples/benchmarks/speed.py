"""Time and memory beside SciPy. Run it while nothing else runs; it takes about a minute."""

import subprocess
import sys
import time
import tracemalloc
from functools import partial

import numpy as np
import scipy
from scipy.stats import qmc

import lhsamplers as lhs


def seconds(*calls, rounds, loops=1):
    """Each call's median time, warm, with the calls taking turns so that drift hits all alike."""
    times = np.empty((rounds + 1, len(calls)))
    for row in times:
        for column, call in enumerate(calls):
            start = time.perf_counter()
            for _ in range(loops):
                call()
            row[column] = (time.perf_counter() - start) / loops
    return np.median(times[1:], axis=0)


def peak_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def draws(n, d, **options):
    return [
        partial(library.LatinHypercube(d, rng=0, **options).random, n) for library in (lhs, qmc)
    ]


def make_and_draw(library, n, d):
    return library.LatinHypercube(d, rng=0).random(n)


def compare(label, calls, **timing):
    ours, theirs = seconds(*calls, **timing)
    print(f"| {label} | {1e3 * ours:.3g} ms | {1e3 * theirs:.4g} ms | {theirs / ours:.2f} |")


def first_call_seconds(module):
    script = (
        f"import time; from {module} import qmc; start = time.perf_counter(); "
        "qmc.LatinHypercube(10).random(10**6); print(time.perf_counter() - start)"
    )
    return float(subprocess.check_output([sys.executable, "-c", script]))


def import_seconds():
    script = (
        "import time, scipy.stats; start = time.perf_counter(); import lhsamplers; "
        "print(time.perf_counter() - start)"
    )
    return np.median(
        [float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(5)]
    )


def main():
    print(f"NumPy {np.__version__}, SciPy {scipy.__version__}\n")
    print("| Design | lhsamplers | SciPy | SciPy's time / ours |\n|---|---|---|---|")
    for n, d in [(1, 1), (10, 2), (100, 5), (1000, 10), (10_000, 10)]:
        compare(f"{n:,} x {d}", draws(n, d), rounds=31, loops=max(20_000 // (n * d + 100), 2))
    fresh = [partial(make_and_draw, library, 100, 5) for library in (lhs, qmc)]
    compare("100 x 5, with the constructor", fresh, rounds=31, loops=50)
    numba_loaded = "numba" in sys.modules
    compare("1,000,000 x 10", draws(10**6, 10), rounds=11)
    compare("44,521 x 10, strength 2", draws(211**2, 10, strength=2), rounds=3)

    print(f"\nImporting lhsamplers after scipy.stats: {import_seconds():.3f} s")
    print(f"Numba loaded by the small designs: {numba_loaded}")
    ours, theirs = map(peak_megabytes, draws(10**6, 10))
    print(f"Peak memory for 1,000,000 x 10: {ours:.0f} MB; SciPy {theirs:.0f} MB")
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
