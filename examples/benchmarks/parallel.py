"""Measure the speed-up on two cores, and the cost of a checkpoint.

Run it while nothing else runs. It takes under two minutes.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

import lhsamplers as lhs

RUN_SECONDS = 0.05


def busy(x):
    """Hold a core and the GIL for 50 ms of processor time, however fast the core is just then."""
    end = time.thread_time() + RUN_SECONDS
    while time.thread_time() < end:
        sum(range(1000))
    return x.sum()


def seconds(func, n, **options):
    design = lhs.LatinHypercube(8, rng=0).design(n)
    model = lhs.Integrand(func, vectorized=False, progress=False, **options)
    start = time.perf_counter()
    model.evaluate(design)
    return time.perf_counter() - start


def speed(folder, n=800, n_serial=160, rounds=3):
    times = [
        [seconds(busy, n_serial), seconds(busy, n_serial, checkpoint=folder / f"{k}.db")]
        for k in range(rounds)
    ]
    plain, stored = np.median(times, axis=0) / n_serial
    print("| 50 ms model | Runs | Time a run | Speed-up |\n|---|---|---|---|")

    def row(label, count, run_seconds):
        print(
            f"| {label} | {count} | {1e3 * run_seconds:.2f} ms | {plain / run_seconds:.3f} |",
            flush=True,
        )

    row("In this process", n_serial, plain)
    row("With a checkpoint", n_serial, stored)
    row("`n_jobs=2`", n, seconds(busy, n, n_jobs=2) / n)
    shares = ", ".join(f"{100 * (b / a - 1):.1f}%" for a, b in times)
    print(f"\nIn each round, the checkpoint added {shares}.")


if __name__ == "__main__":
    # The usual temporary folder may be in memory, which would make a checkpoint look too cheap.
    with tempfile.TemporaryDirectory(dir=".") as folder:
        speed(Path(folder))
