"""Each estimator's time with BLAS at its default threads, over its time on one thread.

Run it with no thread settings in the environment. It times an idle machine, and then one on which
other processes keep all cores but one busy. It takes about two minutes.
"""

import os
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack, contextmanager

import numpy as np
from error_bars import table
from threadpoolctl import threadpool_limits

import lhsamplers as lhs
from lhsamplers.problems import borehole, flood, weibull_borehole

SECONDS = 1.5  # of timing for each cell, or at least three rounds


def estimate(estimator, n, case=borehole, engine=lhs.LatinHypercube, **options):
    return lambda: estimator(engine(inputs=case.inputs, rng=0), case.func, **options).estimate(n)


def tasks():
    runs = estimate(lhs.MeanEstimator, 1024)().runs
    sampler = lhs.LatinHypercube(inputs=borehole.inputs, rng=0)
    return {
        "Mean, 128 runs": estimate(lhs.MeanEstimator, 128),
        "Mean, 1,024 runs": estimate(lhs.MeanEstimator, 1024),
        "Mean, 32,768 runs": estimate(lhs.MeanEstimator, 2**15),
        "Mean, 8 replicates of 128": estimate(lhs.MeanEstimator, 1024, replicates=8),
        "Mean, dependent inputs, 1,024 runs": estimate(lhs.MeanEstimator, 1024, flood),
        "Mean, hyper-rectangle, 128 runs": estimate(
            lhs.MeanEstimator, 128, weibull_borehole, lhs.LatinHyperRectangle
        ),
        "Mean to a tolerance": lambda: lhs.MeanEstimator(
            sampler.reset(), borehole.func
        ).estimate_until(rtol=0.01),
        "Variance, 1,024 runs": estimate(lhs.VarianceEstimator, 1024),
        "50 probabilities, 1,024 runs": estimate(lhs.CDFEstimator, 1024, at=np.arange(50, 100)),
        "Quantile, 1,024 runs": estimate(lhs.QuantileEstimator, 1024, q=0.9),
        "Ensemble, 1,024 runs": estimate(
            lhs.EnsembleEstimator, 1024, engine=lhs.SlicedLHS, coefficients=[1, -1]
        ),
        "Main effects, 1,024 runs": lambda: lhs.main_effects(runs),
        "Surrogate mean, 128 runs": estimate(lhs.SurrogateMeanEstimator, 128),
        "Surrogate mean, 1,024 runs": estimate(lhs.SurrogateMeanEstimator, 1024),
    }


def median_times(task):
    """On default threads and on one, in turns, so that a drift of the machine meets both."""
    times, end = [], time.perf_counter() + SECONDS
    while len(times) < 6 or time.perf_counter() < end:
        for limit in (None, 1):
            with threadpool_limits(limit):
                start = time.perf_counter()
                task()
                times.append(time.perf_counter() - start)
    return np.median(times[::2]), np.median(times[1::2])


@contextmanager
def other_cores_busy():
    spin = "import time\nend = time.time() + 600\nwhile time.time() < end: pass"
    with ExitStack() as stack:
        for _ in range(os.cpu_count() - 1):
            process = stack.enter_context(subprocess.Popen([sys.executable, "-c", spin]))
            stack.callback(process.kill)
        yield


def row(name, task):
    idle, idle_one = median_times(task)
    with other_cores_busy():
        busy, busy_one = median_times(task)
    return [name, f"{1000 * idle:.3g}", f"{idle / idle_one:.2f}", f"{busy / busy_one:.2f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", lhs.WeightWarning)
    header = ["Task", "Time (ms)", "Over one thread, idle", "Over one thread, other core busy"]
    table(header, (row(name, task) for name, task in tasks().items()))
