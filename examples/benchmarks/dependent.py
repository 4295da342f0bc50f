"""Compare the methods and the orders of conditioning for dependent inputs, and time a copula.

Usage: dependent.py [methods|order|speed ...]. The last part needs the extra `bench` and a quiet
machine. Each part takes a few minutes at most.
"""

import itertools
import sys
import warnings
from functools import partial

import numpy as np
from error_bars import mean_cell, problem, table
from scipy import stats
from speed import seconds

import lhsamplers as lhs
from lhsamplers import problems


def families(tau, d):
    """Return a copula of each family, with Kendall's `tau` between all pairs of `d` inputs."""
    matrix = np.where(np.eye(d), 1, tau)
    return {
        "gaussian": lhs.GaussianCopula.from_kendall(matrix),
        "student": lhs.StudentCopula.from_kendall(matrix, 4),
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
    skewed, normal, copulas = [stats.lognorm(0.5)] * 5, [stats.norm()] * 5, families(0.5, 5)
    cases = [
        problems.flood,
        problems.logistic,
        problem("sum of 5, Gaussian", skewed, lambda x: x.sum(axis=1), copulas["gaussian"]),
        problem("sum of 5, Gumbel", skewed, lambda x: x.sum(axis=1), copulas["gumbel"]),
        problem("x1 x2, Gaussian", normal, lambda x: x[:, 0] * x[:, 1], copulas["gaussian"]),
        problem("range of 5, Gaussian", normal, lambda x: np.ptp(x, axis=1), copulas["gaussian"]),
        problem("largest of 5, Clayton", skewed, lambda x: x.max(axis=1), copulas["clayton"]),
        problem("all 5 high, Student", normal, lambda x: 1.0 * (x > 0).all(1), copulas["student"]),
    ]

    def samplers(case):
        make = partial(lhs.DependentLHS, inputs=case.inputs, rng=1)
        gaussian = case.name == "flood" or case.name.endswith("Gaussian")
        return [make(), make(method="rank"), make(method="iman-conover") if gaussian else None]

    def precision(case, n):
        measure = partial(errors, func=case.func, mean=case.mean, n=n, repeats=10_000)
        random_error = measure(lhs.MonteCarlo(inputs=case.inputs, rng=1)).std()
        for deviations in (sampler and measure(sampler) for sampler in samplers(case)):
            rms_error = None if deviations is None else np.sqrt(np.mean(deviations**2))
            yield (
                f"{rms_error / random_error:.2f} ({abs(deviations.mean()) / rms_error:.2f})"
                if rms_error
                else ""
            )

    names = ["conditional", "rank", "iman-conover"]
    print("Cells: the error over that of random sampling (the bias over the error).")
    table(
        ["Problem", *(f"{name}, {n}" for n in (30, 128) for name in names)],
        ([case.name, *precision(case, 30), *precision(case, 128)] for case in cases),
    )
    table(
        ["Error bar, 128 runs", *names],
        (
            [
                case.name,
                *(
                    mean_cell(sampler_or_none, case, 128, 1000) if sampler_or_none else ""
                    for sampler_or_none in samplers(case)
                ),
            ]
            for case in cases
        ),
    )


def order(n=64, repeats=1500):
    """Compare the variances of a mean under the six orders of conditioning three inputs.

    Each row is over 20 random models, which take the five families in turn.
    """
    rng, orders = np.random.default_rng(0), list(itertools.permutations(range(3)))
    marginals = {"normal": stats.norm(), "uniform": (-2, 2), "exponential": stats.expon()}

    def variances(marginal, sizes, seed):
        copula = list(families(rng.uniform(0.2, 0.7), 3).values())[seed % 5]
        slopes, bends = sizes * rng.choice([-1, 1], 3), rng.uniform(-0.3, 0.3, 3)
        for permutation in orders:
            inputs = lhs.Inputs([marginal] * 3, copula, order=permutation)
            sampler = lhs.DependentLHS(inputs=inputs, rng=seed)
            yield errors(sampler, lambda x: (x + bends * x**2) @ slopes, 0, n, repeats).var()

    def row(name, sizes):
        by_model = np.array([list(variances(marginals[name], sizes, seed)) for seed in range(20)])
        ratios = by_model[:, -1] / by_model[:, 0], by_model[:, 0] / by_model.min(axis=1)
        return [f"{name}, {' : '.join(map(str, sizes))}", *map(median_and_range, ratios)]

    table(
        ["Inputs and slopes", "Rising order over falling", "Falling order over the best"],
        (row(name, sizes) for sizes in [(1, 0.3, 0.1), (1, 0.8, 0.6)] for name in marginals),
    )


def median_and_range(ratios):
    return f"{np.median(ratios):.3g} ({ratios.min():.2g} to {ratios.max():.3g})"


def speed(n=100_000):
    import openturns as ot

    copula = families(0.5, 5)["gaussian"]
    peer_copula = ot.NormalCopula(ot.CorrelationMatrix(copula.corr.tolist()))
    times = seconds(
        partial(lhs.DependentLHS(inputs=copula, rng=0).random, n),
        ot.LHSExperiment(peer_copula, n).generate,
        rounds=9,
    )
    table(
        [f"{n:,} points", "lhsamplers", f"OpenTURNS {ot.__version__}"],
        [["Gaussian copula, 5 inputs", *(f"{1e3 * duration:.1f} ms" for duration in times)]],
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["methods", "order", "speed"]:
        {"methods": methods, "order": order, "speed": speed}[part]()
