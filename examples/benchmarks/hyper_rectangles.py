"""Measure what `LatinHyperRectangle` gains and loses, its coverage, and the time for its cells.

Usage: hyper_rectangles.py [repeats]. The default of 2,000 takes up to 15 minutes. A gain is the
mean squared error of a Latin hypercube over that of the hyper-rectangle.
"""

import sys
import time
import warnings

import numpy as np
from error_bars import mean_cell, table
from scipy import special, stats

import lhsamplers as lhs
from lhsamplers import problems

EXPONENTIAL, GAMMA = stats.expon(), stats.gamma(2)
LOGNORMAL, WEIBULL = stats.lognorm(1), stats.weibull_min(0.5)
SKEWED = [LOGNORMAL, WEIBULL]


def additive(name, laws, effect=lambda x: x, copula=None):
    mean = sum(law.expect(effect) for law in laws)
    return problems.Problem(name, lhs.Inputs(laws, copula), lambda x: effect(x).sum(axis=1), mean)


def product(name, laws):
    mean = np.prod([law.mean() for law in laws])
    return problems.Problem(name, lhs.Inputs(laws), lambda x: x.prod(axis=1), mean)


def light_tailed():
    return [
        additive("one exponential", [EXPONENTIAL]),
        additive("one normal, squared", [stats.norm()], np.square),
        additive("exponential + uniform", [EXPONENTIAL, stats.uniform()]),
        additive("exponential + gamma", [EXPONENTIAL, GAMMA]),
        product("exponential * gamma", [EXPONENTIAL, GAMMA]),
        additive("normal + normal", [stats.norm()] * 2),
        additive("sum of 8 exponentials", [EXPONENTIAL] * 8),
        problems.flood,
        problems.logistic,
        additive("log(lognormal) + log(Weibull)", SKEWED, np.log),
        additive("tanh(lognormal) + tanh(Weibull)", SKEWED, np.tanh),
        problems.Problem(
            "exp(-x / 2e-6), x log-uniform from 1e-6 to 1",
            lhs.Inputs([stats.loguniform(1e-6, 1)]),
            lambda x: np.exp(-x[:, 0] / 2e-6),
            special.exp1(0.5) / np.log(1e6),
        ),
    ]


def heavy_tailed():
    return [
        additive("one lognormal", [LOGNORMAL]),
        additive("lognormal + Weibull", SKEWED),
        additive("the same, correlation 0.7", SKEWED, copula=lhs.GaussianCopula(0.7)),
        additive("the same, correlation -0.7", SKEWED, copula=lhs.GaussianCopula(-0.7)),
        product("lognormal * Weibull", SKEWED),
        product("product of 3 lognormals", [stats.lognorm(0.7)] * 3),
        additive("Pareto + lognormal", [stats.pareto(3), LOGNORMAL]),
        problems.weibull_borehole,
    ]


def squared_error(sampler, case, n, repeats):
    """Return the mean squared error of the weighted mean, from all repeats in one design."""
    design = sampler.design(n * repeats, replicates=repeats)
    y = case.func(design.x)
    anchored = design.anchor is not None
    at_anchor = lhs.Integrand(case.func).evaluate(sampler.design(n)).y_anchor if anchored else 0
    values = at_anchor + repeats * np.bincount(design.replicates, design.weights * (y - at_anchor))
    return np.mean((values - case.mean) ** 2)


def row(case, repeats):
    plain, ours = (
        engine(inputs=case.inputs, rng=1)
        for engine in (lhs.LatinHypercube, lhs.LatinHyperRectangle)
    )
    gains = [
        squared_error(plain, case, n, times * repeats)
        / squared_error(ours, case, n, times * repeats)
        for n, times in ((20, 100), (128, 20))
    ]
    coverages = [mean_cell(sampler, case, 128, repeats) for sampler in (ours, plain)]
    return [case.name, *(f"{float(f'{gain:.2g}'):g}" for gain in gains), *coverages]


def speed():
    laws = {"normal": stats.norm(), "`exponnorm`, whose `ppf` searches": stats.exponnorm(1.5)}
    rows = []
    for name, law in laws.items():
        start = time.perf_counter()
        lhs.LatinHyperRectangle(inputs=[law]).cells(20)
        rows.append([name, f"{time.perf_counter() - start:.2f}"])
    table(["Distribution", "Seconds for 20 cells"], rows)


def main(repeats):
    for category in (lhs.WeightWarning, lhs.ErrorBarWarning):
        warnings.simplefilter("ignore", category)
    speed()
    columns = ["Gain, 20 runs", "Gain, 128 runs", "Its error bar", "A hypercube's"]
    for title, cases in (("Light-tailed", light_tailed()), ("Heavy-tailed", heavy_tailed())):
        table([f"{title} output", *columns], (row(case, repeats) for case in cases))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
