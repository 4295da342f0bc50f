"""Dependent inputs: the methods, the order of conditioning, fitting, and speed beside OpenTURNS.

Usage: dependent.py [methods|order|fitting|speed ...]. Speed needs the extra `bench` and a quiet
machine. All four take about eight minutes.
"""

import itertools
import sys
import warnings
from functools import partial

import numpy as np
from error_bars import cell, problem, table
from scipy import stats
from speed import seconds

import lhsamplers as lhs
from lhsamplers import problems
from lhsamplers.inputs._fit_copula import best_first


def families(tau, d=2, df=4):
    matrix = np.where(np.eye(d), 1, tau)
    return {
        "gaussian": lhs.GaussianCopula.from_kendall(matrix),
        "student": lhs.StudentCopula.from_kendall(matrix, df),
        "clayton": lhs.ClaytonCopula.from_kendall(tau, d),
        "gumbel": lhs.GumbelCopula.from_kendall(tau, d),
        "frank": lhs.FrankCopula.from_kendall(tau, d),
    }


def errors(sampler, func, mean, n, repeats):
    design = sampler.design(n * repeats, replicates=repeats)
    return func(design.x).reshape(repeats, n).mean(axis=1) - mean


def methods():
    warnings.simplefilter("ignore", lhs.BiasWarning)
    warnings.simplefilter("ignore", lhs.ErrorBarWarning)
    skewed, normal, five = [stats.lognorm(0.5)] * 5, [stats.norm()] * 5, families(0.5, 5)
    cases = [
        problems.flood,
        problems.logistic,
        problem("sum of 5, Gaussian", skewed, lambda x: x.sum(axis=1), five["gaussian"]),
        problem("sum of 5, Gumbel", skewed, lambda x: x.sum(axis=1), five["gumbel"]),
        problem("x1 x2, Gaussian", normal, lambda x: x[:, 0] * x[:, 1], five["gaussian"]),
        problem("range of 5, Gaussian", normal, lambda x: np.ptp(x, axis=1), five["gaussian"]),
        problem("largest of 5, Clayton", skewed, lambda x: x.max(axis=1), five["clayton"]),
        problem("all 5 high, Student", normal, lambda x: 1.0 * (x > 0).all(1), five["student"]),
    ]

    def samplers(case):
        make = partial(lhs.DependentLHS, inputs=case.inputs, rng=1)
        gaussian = case.name == "flood" or case.name.endswith("Gaussian")
        return [make(), make(method="rank"), make(method="iman-conover") if gaussian else None]

    def precision(case, n):
        measure = partial(errors, func=case.func, mean=case.mean, n=n, repeats=10_000)
        random = measure(lhs.MonteCarlo(inputs=case.inputs, rng=1)).std()
        for found in (sampler and measure(sampler) for sampler in samplers(case)):
            size = None if found is None else np.sqrt(np.mean(found**2))
            yield f"{size / random:.2f} ({abs(found.mean()) / size:.2f})" if size else ""

    names = ["conditional", "rank", "iman-conover"]
    print("Cells: the error over that of random sampling (the bias over the error).")
    table(
        ["Problem", *(f"{name}, {n}" for n in (30, 128) for name in names)],
        ([case.name, *precision(case, 30), *precision(case, 128)] for case in cases),
    )
    table(
        ["Error bar, 128 runs", *names],
        (
            [case.name, *(cell(one, case, 128, 1000) if one else "" for one in samplers(case))]
            for case in cases
        ),
    )


def order(n=64, repeats=1500):
    """For each row, 20 random models of three inputs, under the five families in turn."""
    rng, orders = np.random.default_rng(0), list(itertools.permutations(range(3)))
    marginals = {"normal": stats.norm(), "uniform": (-2, 2), "exponential": stats.expon()}

    def variances(marginal, sizes, seed):
        copula = list(families(rng.uniform(0.2, 0.7), 3).values())[seed % 5]
        slopes, bends = sizes * rng.choice([-1, 1], 3), rng.uniform(-0.3, 0.3, 3)
        for first in orders:
            inputs = lhs.Inputs([marginal] * 3, copula, order=first)
            sampler = lhs.DependentLHS(inputs=inputs, rng=seed)
            yield errors(sampler, lambda x: (x + bends * x**2) @ slopes, 0, n, repeats).var()

    def row(name, sizes):
        found = np.array([list(variances(marginals[name], sizes, seed)) for seed in range(20)])
        ratios = found[:, -1] / found[:, 0], found[:, 0] / found.min(axis=1)
        return [f"{name}, {' : '.join(map(str, sizes))}", *map(_range, ratios)]

    table(
        ["Inputs and slopes", "Rising order over falling", "Falling order over the best"],
        (row(name, sizes) for sizes in [(1, 0.3, 0.1), (1, 0.8, 0.6)] for name in marginals),
    )


def _range(ratios):
    return f"{np.median(ratios):.3g} ({ratios.min():.2g} to {ratios.max():.3g})"


def fitting(repeats=400):
    def shares(family, copula, levels):
        chosen = []
        for seed in range(repeats if levels is None else repeats // 4):
            data = lhs.MonteCarlo(inputs=copula, rng=seed).random(1000)
            fit = lhs.fit_copula(data if levels is None else np.floor(data * levels))
            nearest = best_first(fit.candidates, "distance")[0]
            chosen.append([fit.family == family, nearest == family])
        return [f"{share:.1%}" for share in np.mean(chosen, axis=0)]

    table(
        ["True family", "By AIC", "By distance", "By AIC, 10 levels", "By distance, 10 levels"],
        (
            [family, *shares(family, copula, None), *shares(family, copula, 10)]
            for family, copula in families(0.5).items()
        ),
    )


def speed(n=100_000):
    import openturns as ot

    def theirs(family, copula):
        if family in ("gaussian", "student"):
            corr = ot.CorrelationMatrix(copula.corr.tolist())
            return (
                ot.NormalCopula(corr) if family == "gaussian" else ot.StudentCopula(copula.df, corr)
            )
        return getattr(ot, type(copula).__name__)(copula.theta)

    def row(family, copula):
        calls = [partial(lhs.DependentLHS(inputs=copula, rng=0).random, n)]
        if copula.d == 2 or family in ("gaussian", "student"):  # its others are only pairs
            calls.append(ot.LHSExperiment(theirs(family, copula), n).generate)
        ours, *peer = seconds(*calls, rounds=9)
        against = [f"{1e3 * peer[0]:.0f} ms", f"{peer[0] / ours:.1f}"] if peer else ["", ""]
        return [f"{family}, d = {copula.d}", f"{1e3 * ours:.1f} ms", *against]

    table(
        [f"{n:,} points", "lhsamplers", f"OpenTURNS {ot.__version__}", "Its time / ours"],
        (row(*item) for d in (2, 5) for item in families(0.5, d, df=4.5).items()),
    )
    corr = 0.9 ** abs(np.subtract.outer(range(500), range(500)))
    data = lhs.MonteCarlo(inputs=families(0.5, 10)["student"], rng=0).random(10_000)
    tasks = {
        "Gaussian, 10,000 x 500, with the constructor": lambda: lhs.DependentLHS(
            inputs=lhs.GaussianCopula(corr)
        ).random(10_000),
        "The same, 100,000 x 500": lambda: lhs.DependentLHS(inputs=lhs.GaussianCopula(corr)).random(
            100_000
        ),
        "`fit_copula`, 1,000 x 2": partial(lhs.fit_copula, data[:1000, :2]),
        "`fit_copula`, 10,000 x 10": partial(lhs.fit_copula, data),
    }
    table(
        ["Task", "Time"],
        ([name, f"{seconds(task, rounds=1)[0]:.2f} s"] for name, task in tasks.items()),
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["methods", "order", "fitting", "speed"]:
        {"methods": methods, "order": order, "fitting": fitting, "speed": speed}[part]()
