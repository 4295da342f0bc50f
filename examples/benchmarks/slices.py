"""Measure the errors and the error bars of sliced and extended designs.

Usage: slices.py [repeats]. The default of 2,000 takes about half an hour.
"""

import sys
import warnings
from functools import partial

import numpy as np
from error_bars import coverage_cell, figures_of, other_problems, table
from scipy import stats

import lhsamplers as lhs
from lhsamplers import problems

UNEQUAL = [1 / 2, 1 / 6, 1 / 6, 1 / 6]


def ensemble_row(name, cases, slices, n, repeats, coefficients=None, engine=None, replicates=1):
    sampler = lhs.SlicedLHS(inputs=cases[0].inputs, slices=slices, rng=1)
    if engine is not None:
        sampler = engine(inputs=sampler.inputs, base=lhs.SlicedLHS(sampler.d, slices=slices, rng=1))
    coefficients = coefficients or [1 / len(cases)] * len(cases)
    models = [case.func for case in cases]
    estimator = lhs.EnsembleEstimator(
        sampler, models, coefficients=coefficients, replicates=replicates
    )
    results = (estimator.estimate(n) for _ in range(repeats))
    whole, first = zip(*((figures_of(r), figures_of(r.slices[0])) for r in results), strict=True)
    truth = np.dot(coefficients, [case.mean for case in cases])
    return [name, coverage_cell(whole, truth), coverage_cell(first, cases[0].mean)]


def shifted(case, factor, offset):
    def func(x):
        return factor * case.func(x) + offset

    return problems.Problem("", case.inputs, func, factor * case.mean + offset)


def ensembles(repeats):
    logs, roots, others = [problems.log_product] * 4, problems.log_roots, other_problems()
    flood, borehole, categories = problems.flood, problems.borehole, others[2]
    laws = [stats.expon(), stats.gamma(2)]
    skewed = problems.Problem("", lhs.Inputs(laws), lambda x: x.sum(axis=1), 3.0)
    apart = [borehole, shifted(borehole, 1, 1e3)]
    opposed = [problems.ishigami, shifted(problems.ishigami, -2, 100)]
    row = partial(ensemble_row, repeats=repeats)
    rows = [
        partial(row, "log_product, 4 x 40", logs, 4, 160),
        partial(row, "the same, unequal coefficients", logs, 4, 160, coefficients=UNEQUAL),
        partial(row, "log_roots, 4 x 40", roots, 4, 160),
        partial(row, "the same, unequal coefficients", roots, 4, 160, coefficients=UNEQUAL),
        partial(row, "difference of two log_roots, 2 x 40", roots[:2], 2, 80, coefficients=[1, -1]),
        partial(row, "log_roots, 4 x 5", roots, 4, 20),
        partial(row, "log_roots, 10 + 20 + 50 + 80", roots, [10, 20, 50, 80], 160),
        partial(row, "log_roots, 8 replicates of 4 x 5", roots, 4, 160, replicates=8),
        partial(row, "flood, 3 x 40", [flood] * 3, 3, 120),
        partial(row, "flood, 41 + 40 + 40", [flood] * 3, 3, 121),
        partial(row, "borehole, 16 x 4", [borehole] * 16, 16, 64),
        partial(row, "two boreholes 1,000 apart, 2 x 40", apart, 2, 80),
        partial(row, "two opposed ishigami, 2 x 64", opposed, 2, 128),
        partial(row, "categories that dominate, 3 x 30", [categories] * 3, 3, 90),
        partial(
            row, "exponential + gamma, unequal cells, 2 x 64", [skewed] * 2, 2, 128,
            engine=lhs.LatinHyperRectangle,
        ),
    ]  # fmt: skip
    table(["Ensemble", "Combination", "First slice"], (make() for make in rows))


def error_and_coverage(case, repeats, draw):
    """Return the error of the mean over the designs that `draw` makes, and its error bar's cell."""
    designs = (draw() for _ in range(repeats))
    estimates = (lhs.MeanEstimator().from_runs(lhs.Runs(d, case.func(d.x))) for d in designs)
    results = np.array(list(map(figures_of, estimates)))
    return np.sqrt(np.mean((results[:, 0] - case.mean) ** 2)), coverage_cell(results, case.mean)


def layouts(repeats):
    def row(case):
        plain = lhs.LatinHypercube(inputs=case.inputs, rng=1)
        draws = [
            lambda: plain.design(100),
            lambda: plain.design(100, replicates=2),
            *(lambda n=n: plain.extend(plain.design(n), 100 - n) for n in (50, 40, 80)),
            *(
                partial(lhs.SlicedLHS(inputs=case.inputs, slices=slices, rng=1).design, 100)
                for slices in (4, 3, [7, 32, 61])
            ),
        ]
        (reference, _), *others = [error_and_coverage(case, repeats, draw) for draw in draws]
        return [case.name, *(f"{error / reference:.2f} ({bar})" for error, bar in others)]

    header = ["Two of 50", "50, then 50", "40, then 60", "80, then 20"]
    header += ["4 slices", "3 slices", "7 + 32 + 61"]
    cases = [problems.flood, problems.borehole, problems.ishigami, problems.log_product]
    table(["100 runs", *header], map(row, cases + other_problems()[:3]))


def main(repeats):
    warnings.simplefilter("ignore", lhs.BiasWarning)
    print("\nCells: coverage, median standard error over the true one.")
    ensembles(repeats)
    print("\nCells: the error over that of one hypercube of 100, and its error bar as above.")
    layouts(repeats)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
