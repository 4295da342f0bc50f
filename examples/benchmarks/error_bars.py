"""Measure the coverage and the width of the mean's 95% confidence interval.

Usage: error_bars.py [repeats]. The default of 2,000 takes a few minutes. The other benchmarks
import their tables and their cells of coverage from here.
"""

import sys
import warnings

import numpy as np
from scipy import stats
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers import problems

REFERENCE = [
    problems.flood,
    problems.borehole,
    problems.ishigami,
    problems.logistic,
    problems.log_product,
    problems.weibull_borehole,
]


def problem(name, marginals, func, copula=None):
    """Return a problem whose true mean comes from a million Sobol' points."""
    inputs = lhs.Inputs(marginals, copula)
    design = lhs.WrappedEngine(qmc.Sobol(inputs.d, rng=0), inputs=inputs).design(2**20)
    return problems.Problem(name, inputs, func, func(design.x).mean())


def other_problems():
    """Return problems that played no part in choosing the additive fit."""
    normal, lognormal = stats.norm, stats.lognorm
    chain = lhs.GaussianCopula(0.7 ** abs(np.subtract.outer(range(5), range(5))))
    return [
        problem(
            "beam, 4 normal inputs",
            [normal(50, 5), normal(4, 0.1), normal(200, 10), normal(0.3, 0.01)],
            lambda x: x[:, 0] * x[:, 1] ** 3 / (x[:, 2] * x[:, 3] ** 4),
        ),
        problem(
            "sum of 6 skewed costs",
            [stats.gamma(2), stats.gumbel_r(), lognormal(0.4), stats.beta(2, 5)] + [normal()] * 2,
            lambda x: x @ [1, 2, 3, 4, 1, 0.1],
        ),
        problem(
            "categories that dominate",
            [lhs.Choice([0, 90, 20, 50]), stats.poisson(3), (0, 1)],
            lambda x: x[:, 0] + np.sqrt(x[:, 1]) + x[:, 1] * x[:, 2],
        ),
        problem(
            "5 correlated inputs",
            [stats.weibull_min(2)] * 5,
            lambda x: np.sqrt((x**2).sum(axis=1)),
            chain,
        ),
        problem(
            "longest of 3 paths",
            [stats.triang(0.3)] * 6,
            lambda x: (x[:, :3] + x[:, 3:]).max(axis=1),
        ),
        problem(
            "30 inputs",
            [(0, 1)] * 30,
            lambda x: np.log1p(x @ 0.8 ** np.arange(30)),
        ),
        problem(
            "failure, probability 0.08",
            [normal(), normal()],
            lambda x: 1.0 * (x.sum(axis=1) > 2),
        ),
        problem(
            "failure, probability 0.01",
            [normal(), normal()],
            lambda x: 1.0 * (x.sum(axis=1) > 3.29),
        ),
        problem(
            "product of 3 lognormals",
            [lognormal(0.7)] * 3,
            lambda x: x.prod(axis=1),
        ),
    ]


def figures_of(estimate):
    """Return the value, the standard error and the two limits, as `coverage_cell` takes them."""
    return estimate.value, estimate.standard_error, *estimate.interval


def coverage_cell(results, truth):
    """Format the coverage, and the median standard error over the true one."""
    values, standard_errors, low, high = np.transpose(results)
    width = np.median(standard_errors) / np.sqrt(np.mean((values - truth) ** 2))
    return f"{np.mean((low <= truth) & (truth <= high)):.3f}, {width:.2f}"


def mean_cell(sampler, case, n, repeats):
    """Estimate the mean `repeats` times by the sampler's variance rule, and format the summary."""
    estimator = lhs.MeanEstimator(sampler, case.func, calibrate=False)
    return coverage_cell([figures_of(estimator.estimate(n)) for _ in range(repeats)], case.mean)


def coverage_and_width(estimates, truth):
    """Format the coverage, and the median interval's width over that of an exact normal one."""
    values, low, high = np.transpose([[result.value, *result.interval] for result in estimates])
    exact_width = 2 * 1.96 * np.sqrt(np.mean((values - truth) ** 2))
    coverage = np.mean((low <= truth) & (truth <= high))
    return [f"{coverage:.2f}", f"{np.median(high - low) / exact_width:.1f}"]


def table(header, rows):
    """Print a Markdown table. Each row appears as soon as it has been computed."""
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def main(repeats):
    warnings.simplefilter("ignore", lhs.ErrorBarWarning)
    print("Cells: coverage, median standard error over the true one.")
    table(
        ["One Latin hypercube", "32 runs", "128 runs"],
        (
            [case.name]
            + [
                mean_cell(lhs.LatinHypercube(inputs=case.inputs, rng=1), case, n, repeats)
                for n in (32, 128)
            ]
            for case in REFERENCE + other_problems()
        ),
    )
    triple = problems.Problem("", lhs.Inputs([(-1, 1)] * 3), lambda x: x.prod(axis=1), 0.0)
    array = lhs.LatinHypercube(inputs=triple.inputs, strength=2, rng=1)
    sizes = (16, 25, 49, 128)
    table(
        ["x1 * x2 * x3 on (-1, 1)", *(f"{n} runs" for n in sizes)],
        [["LatinHypercube, strength 2", *(mean_cell(array, triple, n, repeats) for n in sizes)]],
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
