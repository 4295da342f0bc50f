"""Measure coverage where the runs can miss what matters: in thin strata and in heavy tails.

Usage: hard_cases.py [strata|effects ...]. The second part measures `main_effects`. Together they
take about five minutes.
"""

import sys
import warnings

import numpy as np
from error_bars import coverage_and_width, table
from scipy import stats

import lhsamplers as lhs

LOAD = stats.gumbel_r(10, 2)


def margin(x):
    return x[:, 0] - x[:, 1]


def cut(inputs, at, allocation):
    """Return a sampler with two strata, which meet at the probability `at` of the first input."""
    strata = [((0, 0), (at, 1)), ((at, 0), (1, 1))]
    return lhs.Stratified(inputs=inputs, strata=strata, allocation=allocation, rng=1)


def strata_cases():
    """Return, by name, a sampler, its replicates, a model that fails above zero, and a level q."""
    narrow, wide = [LOAD, stats.norm(22, 3)], [LOAD, stats.norm(22, 5)]
    corner = np.add.outer(np.arange(5), -np.arange(5)).ravel().clip(0) ** 3 + 1
    three = [((0, 0), (0.03, 1)), ((0.03, 0), (0.97, 1)), ((0.97, 0), (1, 1))]
    return {
        "Load cut at 18, 1 : 4": (cut(narrow, LOAD.cdf(18), [1, 4]), 1, margin, 0.99),
        "The same, 5 replicates": (cut(narrow, LOAD.cdf(18), [1, 4]), 5, margin, 0.99),
        "Load cut at 14, 1 : 1": (cut(narrow, LOAD.cdf(14), [1, 1]), 1, margin, 0.95),
        "Wider strength, 1 : 19": (cut(wide, LOAD.cdf(18), [1, 19]), 1, margin, 0.9),
        "A 5 x 5 grid, most runs in a corner": (
            lhs.Stratified(inputs=narrow, bins=5, allocation=corner, rng=1),
            1,
            lambda x: margin(x) + 4,
            0.9,
        ),
        "Both tails of a normal input, 2 : 1 : 2": (
            lhs.Stratified(inputs=[stats.norm()] * 2, strata=three, allocation=[2, 1, 2], rng=1),
            1,
            lambda x: abs(x @ [1, 0.6]) - 2.7,
            0.95,
        ),
        "Lognormal product, top 5%, 1 : 3": (
            cut([stats.lognorm(0.8), stats.lognorm(0.5)], 0.95, [1, 3]),
            1,
            lambda x: x.prod(axis=1) - 8,
            0.97,
        ),
    }


def strata(repeats=500):
    def row(name, sampler, replicates, func, q, n):
        truth = func(lhs.BOSLHS(inputs=sampler.inputs, rng=0).design(2**20).x)
        designs = [sampler.design(n, replicates) for _ in range(repeats)]
        cells = [name, str(n)]
        for estimator, output, exact in [
            (lhs.MeanEstimator(), lambda y: y > 0, np.mean(truth > 0)),
            (lhs.CDFEstimator(at=0, exceedance=True), np.asarray, np.mean(truth > 0)),
            (lhs.QuantileEstimator(q=q), np.asarray, np.quantile(truth, q)),
        ]:
            results = [estimator.from_runs(lhs.Runs(d, output(func(d.x)))) for d in designs]
            cells += coverage_and_width(results, exact)
        return [*cells[:-2], str(q), *cells[-2:]]

    header = ["Strata", "Runs", "Indicator's mean: coverage", "Width", "Probability: coverage"]
    table(
        [*header, "Width", "q", "Quantile: coverage", "Width"],
        (row(name, *case, n) for name, case in strata_cases().items() for n in (200, 1000)),
    )


def additive(*inputs):
    variances = np.array([marginal.var() for marginal in inputs])
    return list(inputs), lambda x: x.sum(axis=1), variances / variances.sum()


def product(*inputs):
    ratios = np.array([marginal.var() / marginal.mean() ** 2 for marginal in inputs])
    return list(inputs), lambda x: x.prod(axis=1), ratios / ((1 + ratios).prod() - 1)


def effect_cases():
    """Return, by name, the inputs, the model, and its first-order Sobol' indices."""
    lognormal, uniform = stats.lognorm, stats.uniform
    return {
        "Sum of two lognormals": additive(lognormal(1), lognormal(1)),
        "Sum of two exponentials": additive(stats.expon(), stats.expon()),
        "Pareto + uniform": additive(stats.pareto(3), uniform(0, 3)),
        "Bernoulli(0.035) + uniform": additive(stats.bernoulli(0.035), uniform(0, 0.6)),
        "Product of two exponentials": product(stats.expon(), stats.expon()),
        "Lognormal * uniform": product(lognormal(1), uniform()),
        "Gumbel + Laplace + geometric": additive(LOAD, stats.laplace(), stats.geom(0.4)),
        "Gamma * Weibull * beta": product(stats.gamma(2), stats.weibull_min(1.5), stats.beta(2, 3)),
    }


def effects(repeats=400):
    def cells(engine, inputs, func, truth):
        sampler = engine(inputs=inputs, rng=1)
        designs = (sampler.design(100) for _ in range(repeats))
        results = [lhs.main_effects(lhs.Runs(design, func(design.x))) for design in designs]
        errors = np.array([result.shares for result in results]) - truth
        standard_errors = np.array([result.standard_error for result in results])
        width = np.median(standard_errors[:, 0]) / np.sqrt(np.mean(errors[:, 0] ** 2))
        return [f"{(abs(errors) <= 2 * standard_errors).mean(axis=0).min():.2f}", f"{width:.1f}"]

    table(
        ["Model", "Hypercube: coverage", "Width", "Random points: coverage", "Width"],
        (
            [name, *cells(lhs.LatinHypercube, *case), *cells(lhs.MonteCarlo, *case)]
            for name, case in effect_cases().items()
        ),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", lhs.ErrorBarWarning)
    for part in sys.argv[1:] or ["strata", "effects"]:
        {"strata": strata, "effects": effects}[part]()
