"""Compare the time and the error of `BOSLHS` with Sobol' points, and measure its error bars.

Usage: boslhs.py [repeats]. Run it while nothing else runs.
"""

import sys
import warnings

import numpy as np
from error_bars import REFERENCE, coverage_cell, figures_of, other_problems, problem, table
from scipy import stats
from scipy.stats import qmc
from speed import seconds

import lhsamplers as lhs
from lhsamplers import problems


def speed(n=2**20, d=8):
    calls = (lambda engine=engine: engine(d, rng=0).random(n) for engine in (lhs.BOSLHS, qmc.Sobol))
    times = [f"{1e3 * duration:.3g} ms" for duration in seconds(*calls, rounds=11)]
    table(["With the constructor", "`BOSLHS`", "SciPy's Sobol'"], [[f"{n:,} x {d}", *times]])


def uniform_problem(name, d, func, mean):
    return problems.Problem(name, lhs.Inputs([(-1, 1)] * d), func, mean)


def even_and_odd():
    """Return models that are even or odd about the centre. Antithetic pairs cancel the odd part."""
    return [
        uniform_problem(
            "even: product of 6 cosines", 6, lambda x: np.cos(x).prod(1), np.sin(1) ** 6
        ),
        uniform_problem(
            "even: cosine of a sum of 6", 6, lambda x: np.cos(x.sum(1)), np.sin(1) ** 6
        ),
        uniform_problem(
            "mostly odd: exp(mean of 6)", 6, lambda x: np.exp(x.mean(1)), (6 * np.sinh(1 / 6)) ** 6
        ),
    ]


def errors(cases, repeats):
    def error(engine, case, n):
        sampler = lhs.WrappedEngine(engine(case.inputs.d, rng=1), inputs=case.inputs)
        y = case.func(sampler.design(n * repeats, replicates=repeats).x)
        return np.sqrt(np.mean((y.reshape(repeats, n).mean(axis=1) - case.mean) ** 2))

    def ratio(case, n):
        return f"{error(lhs.BOSLHS, case, n) / error(qmc.Sobol, case, n):.2g}"

    table(
        ["Error over that of Sobol'", "128 runs", "2,048 runs"],
        ([case.name, ratio(case, 128), ratio(case, 2048)] for case in cases),
    )


def error_bars(cases, repeats):
    """Measure the conservative rule, which applies where no surrogate fits the model."""

    def cell(case, n, replicates):
        samplers = (lhs.BOSLHS(inputs=case.inputs, rng=seed) for seed in range(repeats))
        estimators = (
            lhs.MeanEstimator(s, case.func, replicates=replicates, calibrate=False)
            for s in samplers
        )
        return coverage_cell(
            [figures_of(estimator.estimate(n)) for estimator in estimators], case.mean
        )

    table(
        ["`BOSLHS`", "32 runs", "128 runs", "8 replicates of 16", "8 replicates of 128"],
        (
            [case.name, *(cell(case, *plan) for plan in ((32, 1), (128, 1), (128, 8), (1024, 8)))]
            for case in cases
        ),
    )


def main(repeats):
    for category in (lhs.StructureWarning, lhs.ErrorBarWarning):
        warnings.simplefilter("ignore", category)
    speed()
    cases = [*REFERENCE, *even_and_odd()]
    errors(cases, repeats // 2)
    hard = [
        uniform_problem("x1 x2, among 30 inputs", 30, lambda x: x[:, :2].prod(axis=1), 0.0),
        uniform_problem("x1 x2 x3 x4, among 8 inputs", 8, lambda x: x[:, :4].prod(axis=1), 0.0),
        uniform_problem("cos(2 pi sum z), 4 inputs", 4, lambda x: np.cos(np.pi * x.sum(1)), 0.0),
        problem("linear, capped once in 100", [stats.norm()] * 5, lambda x: x.sum(1).clip(max=5.2)),
    ]
    print("\nCells: coverage, median standard error over the true one.")
    error_bars(cases + other_problems()[:7] + hard, repeats)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
