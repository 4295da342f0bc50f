"""Compare optimised designs with those of egobox, SMT, OpenTURNS, pyDOE and SciPy.

Usage: optimization.py [peers|plot|catalogues|compilation|surrogates|means ...]. It needs the extra
`bench`. Each part takes up to four minutes. Run the timed ones while nothing else runs.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import egobox
import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
import pydoe
from error_bars import table
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from smt.sampling_methods import LHS

import lhsamplers as lhs
from lhsamplers import metrics

SIZES = [(50, 5), (100, 10), (500, 10)]
CRITERIA = ["maximin", "maxpro", "random-cd", "wrap-around", "correlation", "lloyd"]
# These are the least squared distances, in cells, of the designs of spacefillingdesigns.nl.
BEST_DISTANCES = {
    2: {20: 18, 50: 52, 100: 109},
    3: {20: 66, 50: 213, 100: 554},
    5: {20: 210, 50: 834, 100: 2401},
    10: {20: 645, 50: 2991, 100: 10233},
}
# These are the squared centred discrepancies of PyUniDOE's designs.
BEST_DISCREPANCIES = {
    (20, 2): 0.000769353,
    (30, 3): 0.00101516,
    (30, 5): 0.00510147,
    (100, 5): 0.000785135,
    (100, 10): 0.0138393,
}


def ours(criterion, n, d, seed, effort=1, scramble=True):
    optimizer = criterion and lhs.Optimizer(criterion, effort)
    engine = lhs.LatinHypercube(d, optimization=optimizer, scramble=scramble, rng=seed)
    return engine.random(n)


def by_openturns(criterion, n, d, seed, effort=1):
    ot.RandomGenerator.SetSeed(seed)
    experiment = ot.LHSExperiment(ot.JointDistribution([ot.Uniform(0, 1)] * d), n, True)
    # At an effort of 1, this is OpenTURNS' default.
    cooling = ot.GeometricProfile(10, 0.95 ** (1 / effort), 2000 * effort)
    return np.array(ot.SimulatedAnnealingLHS(experiment, criterion(), cooling).generate())


def by_pydoe(function, n, d, seed, effort=1):
    return function(n, d, iterations=200 * effort, seed=seed)


def by_egobox(n, d, seed):
    return egobox.lhs([[0.0, 1.0]] * d, n, seed=seed)


def by_smt(n, d, seed):
    return LHS(xlimits=np.array([[0.0, 1.0]] * d), criterion="ese", seed=seed)(n)


def by_scipy(optimization, n, d, seed):
    return qmc.LatinHypercube(d, optimization=optimization, rng=seed).random(n)


def root_discrepancy(z):
    return metrics.discrepancy(z) ** 0.5


# Each maker comes with the efforts at which the plot shows it, if it has such a setting.
OUR_EFFORTS = (0.01, 0.1, 1, 10, 100)
CONTESTS = {
    "Smallest distance (higher is better)": (
        metrics.min_distance,
        {
            "lhsamplers": (partial(ours, "maximin"), OUR_EFFORTS),
            "egobox": (by_egobox, ()),
            "SMT": (by_smt, ()),
            "OpenTURNS": (partial(by_openturns, ot.SpaceFillingPhiP), (1, 4, 20)),
            "pyDOE": (partial(by_pydoe, pydoe.maximin_design), (1, 20, 400)),
        },
    ),
    "Centred discrepancy, root (lower is better)": (
        root_discrepancy,
        {
            "lhsamplers": (partial(ours, "random-cd"), OUR_EFFORTS),
            "SciPy": (partial(by_scipy, "random-cd"), ()),
            "OpenTURNS": (partial(by_openturns, ot.SpaceFillingC2), (1, 20, 400)),
        },
    ),
    "MaxPro (lower is better)": (
        metrics.maxpro,
        {
            "lhsamplers": (partial(ours, "maxpro"), OUR_EFFORTS),
            "pyDOE": (partial(by_pydoe, pydoe.maxpro_design), (1, 6, 40)),
        },
    ),
}


def medians(make, measure, n, d, seeds):
    """Return the median quality and the median seconds over the seeds."""
    rows = []
    for seed in range(seeds):
        start = time.perf_counter()
        z = make(n, d, seed)
        seconds = time.perf_counter() - start
        rows.append((measure(z), seconds))
    return np.median(rows, axis=0)


def peers():
    def cells(make, measure, sizes):
        make(20, 2, 0)
        return ["{:.4g} in {:.3f} s".format(*medians(make, measure, *size, 5)) for size in sizes]

    for title, (measure, makers) in CONTESTS.items():
        rows = ([name, *cells(make, measure, SIZES)] for name, (make, _) in makers.items())
        table([title, *(f"{n} x {d}" for n, d in SIZES)], rows)


def plot():
    figure, panels = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
    names = dict.fromkeys(name for _, makers in CONTESTS.values() for name in makers)
    styles = {name: f"C{i}{'osD^vP'[i]}-" for i, name in enumerate(names)}
    for panel, (title, (measure, makers)) in zip(panels, CONTESTS.items(), strict=True):
        for name, (make, efforts) in makers.items():
            make(20, 2, 0)
            settings = [partial(make, effort=effort) for effort in efforts] or [make]
            quality, seconds = np.transpose([medians(s, measure, 100, 10, 3) for s in settings])
            panel.semilogx(seconds, quality, styles[name], label=name)
            usual = efforts.index(1) if efforts else 0
            panel.plot(seconds[usual], quality[usual], "ko", markersize=13, fillstyle="none")
        panel.set(title=title, xlabel="Seconds")
        panel.grid(alpha=0.3)
    lines = {line.get_label(): line for panel in panels for line in panel.lines}
    figure.legend(handles=[lines[name] for name in names], loc="outside right center")
    figure.suptitle("100 points in 10 dimensions; rings mark each library's default")
    figure.savefig(Path(__file__).parents[2] / "docs" / "images" / "optimization.png", dpi=90)


def distances():
    def cell(n, d):
        make = partial(ours, "maximin", effort=100, scramble=False)
        squared_distance, seconds = medians(
            make, lambda z: (n * metrics.min_distance(z)) ** 2, n, d, 3
        )
        return f"{squared_distance:.0f} ({BEST_DISTANCES[d][n]}), {seconds:.1f} s"

    rows = ([str(n), *(cell(n, d) for d in BEST_DISTANCES)] for n in (20, 50, 100))
    table(["n; ours (catalogue)", *(f"d = {d}" for d in BEST_DISTANCES)], rows)


def catalogues():
    """Compare our designs at `effort=100` with the best known ones."""
    distances()
    make = partial(ours, "random-cd", effort=100, scramble=False)

    def row(size, best):
        discrepancy, seconds = medians(make, metrics.discrepancy, *size, 3)
        return ["{} x {}".format(*size), f"{discrepancy / best:.3f}", f"{seconds:.1f} s"]

    header = ["Size", "Squared discrepancy / catalogue's", "Time"]
    table(header, (row(*item) for item in BEST_DISCREPANCIES.items()))


def first_call_seconds(criterion, n, d, **environment):
    script = f"""
import time, lhsamplers as lhs
start = time.perf_counter()
lhs.LatinHypercube({d}, optimization={criterion!r}, rng=0).random({n})
print(time.perf_counter() - start)
"""
    output = subprocess.check_output([sys.executable, "-c", script], env=os.environ | environment)
    return float(output)


def compilation():
    """Time a first call in a new process, without and with the cache of compiled code."""

    def first_calls(criterion, d):
        with tempfile.TemporaryDirectory() as cache:
            times = [first_call_seconds(criterion, 100, d, NUMBA_CACHE_DIR=cache) for _ in range(2)]
        return [f"{criterion}, 100 x {d}", *(f"{seconds:.1f} s" for seconds in times)]

    cases = [("maximin", 10), ("maximin", 2), ("lloyd", 10)]
    table(["First call", "Compiling", "From the cache"], (first_calls(*case) for case in cases))


def surrogates():
    """Compare the designs by the error of a Gaussian process that is trained on them."""
    problem = lhs.problems.borehole
    tests = qmc.Sobol(8, rng=1).random(4096)
    truth = problem.func(problem.inputs.transform(tests))

    def error(engine, n):
        design = engine.design(n)
        kernel = ConstantKernel(1, (1e-2, 1e6)) * RBF(np.full(8, 2.0), (0.1, 1e3))
        process = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True)
        predicted = process.fit(design.z, problem.func(design.x)).predict(tests)
        return np.sqrt(np.mean((predicted - truth) ** 2))

    def cell(make, n):
        logs = np.log([error(make(inputs=problem.inputs, rng=seed), n) for seed in range(40)])
        mean = np.exp(logs.mean())
        return f"{mean:.3f} ± {mean * logs.std(ddof=1) / len(logs) ** 0.5:.3f}"

    makers = {
        "MonteCarlo": lhs.MonteCarlo,
        "LatinHypercube": lhs.LatinHypercube,
        "BOSLHS": lhs.BOSLHS,
        **{name: partial(lhs.LatinHypercube, optimization=name) for name in CRITERIA},
    }
    sizes = (32, 64, 128)
    with warnings.catch_warnings(action="ignore"):  # Length scales often reach their bounds.
        rows = ([name, *(cell(make, n) for n in sizes)] for name, make in makers.items())
        table(["Test error on the borehole", *(f"{n} runs" for n in sizes)], rows)


def means():
    """Measure the bias that optimising a design gives to a plain mean."""

    def cells(criterion, problem):
        sampler = lhs.LatinHypercube(inputs=problem.inputs, optimization=criterion, rng=0)
        results = [lhs.MeanEstimator(sampler, problem.func).estimate(64) for _ in range(400)]
        errors = np.array([result.value for result in results]) - problem.mean
        covered = [result.interval[0] <= problem.mean <= result.interval[1] for result in results]
        bias = f"{errors.mean():+.3f} ± {errors.std(ddof=1) / len(errors) ** 0.5:.3f}"
        return [bias, f"{np.mean(errors**2) ** 0.5:.3f}", f"{np.mean(covered):.2f}"]

    def peak(x):  # It is scaled to have a mean of 1.
        return np.prod(np.exp(-4 * (x - 0.5) ** 2) / (np.pi**0.5 / 2 * math.erf(1)), axis=1)

    problems = lhs.problems.borehole, SimpleNamespace(inputs=[(0, 1)] * 6, func=peak, mean=1)
    header = [
        "64 runs",
        "Borehole: bias",
        "Error",
        "Coverage",
        "Peak: bias",
        "Error",
        "Coverage",
    ]
    with warnings.catch_warnings(action="ignore", category=lhs.BiasWarning):
        rows = (
            [name or "none", *(cell for problem in problems for cell in cells(name, problem))]
            for name in [None, *CRITERIA]
        )
        table(header, rows)


PARTS = {part.__name__: part for part in (peers, plot, catalogues, compilation, surrogates, means)}

if __name__ == "__main__":
    print(*(f"{name} {version(name)}" for name in ("egobox", "smt", "openturns", "pyDOE", "scipy")))
    ours("maximin", 20, 2, 0)  # This compiles the search before anything is timed.
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
