"""Measure each estimator's coverage and width on each sampler, and each sampler's error.

Usage: estimators.py [coverage|until|samplers ...] [problem ...]. All parts together take about an
hour on one core. If no problem is named, it runs all of them.
"""

import sys
import warnings
from functools import cache

import numpy as np
from error_bars import REFERENCE, coverage_and_width, table
from scipy.stats import qmc

import lhsamplers as lhs

N = 128


def plans(inputs, rng=1):
    """Return, by name, a sampler and the replicates that it needs for a calibrated interval."""
    options = {"inputs": inputs, "rng": rng}
    halves = [2] * min(inputs.d, 6) + [1] * (inputs.d - 6)
    sobol = qmc.Sobol(inputs.d, rng=rng)
    return {
        "MonteCarlo": (lhs.MonteCarlo(**options), 1),
        "LatinHypercube": (lhs.LatinHypercube(**options), 1),
        "Strength 2": (lhs.LatinHypercube(strength=2, **options), 1),
        "Stratified": (lhs.Stratified(bins=halves, **options), 1),
        "LatinHyperRectangle": (lhs.LatinHyperRectangle(**options), 1),
        "SlicedLHS": (lhs.SlicedLHS(slices=4, **options), 1),
        "ScrambledNet": (lhs.ScrambledNet(base=2 if inputs.d <= 3 else 11, **options), 1),
        "BOSLHS": (lhs.BOSLHS(**options), 1),
        "BOSLHS, 8 replicates": (lhs.BOSLHS(**options), 8),
        "Sobol', 8 replicates": (lhs.WrappedEngine(sobol, inputs=inputs), 8),
    }


def size(sampler, n=N):
    """Return the number of runs. A net in base 11 cannot have 128, so it gets 121."""
    return 121 if getattr(sampler, "base", None) == 11 else n


@cache
def outputs(case):
    """Return two million outputs, which stand for their true distribution."""
    return case.func(lhs.BOSLHS(inputs=case.inputs, rng=0).design(2**21).x)


def cell(estimates, truth):
    return ", ".join(coverage_and_width(estimates, truth))


def repeated_runs(sampler, replicates, case, repeats):
    model = lhs.Integrand(case.func)
    samplers = [sampler] * repeats
    if isinstance(sampler, lhs.BOSLHS) and replicates == 1:
        # Successive designs of one BOSLHS continue a sequence, so they are not independent.
        samplers = [lhs.BOSLHS(inputs=case.inputs, rng=seed) for seed in range(repeats)]
    return [model.evaluate(engine.design(size(engine), replicates)) for engine in samplers]


def by_engine(title, cases, measure):
    names = plans(cases[0].inputs)
    rows = ([name, *(measure(case, *plans(case.inputs)[name]) for case in cases)] for name in names)
    table([title, *(case.name for case in cases)], rows)


def coverage(cases, repeats=1000):
    def quantile(case, q):
        return np.quantile(outputs(case), q)

    kinds = {
        "Mean": lambda case: (lhs.MeanEstimator(calibrate=False), case.mean),
        "Variance": lambda case: (lhs.VarianceEstimator(), outputs(case).var()),
        "Probability 0.9": lambda case: (lhs.CDFEstimator(at=quantile(case, 0.9)), 0.9),
        "Quantile 0.75": lambda case: (lhs.QuantileEstimator(q=0.75), quantile(case, 0.75)),
    }
    rows_by_kind = {}
    for case in cases:
        targets = {kind: make(case) for kind, make in kinds.items()}
        for name, plan in plans(case.inputs).items():
            runs = repeated_runs(*plan, case, repeats)
            for kind, (estimator, truth) in targets.items():
                row = rows_by_kind.setdefault(kind, {}).setdefault(name, [name])
                row.append(cell(map(estimator.from_runs, runs), truth))
    for kind, rows in rows_by_kind.items():
        table([kind, *(case.name for case in cases)], rows.values())


def until(cases, repeats=400):
    """Measure the coverage of `estimate_until`.

    The tolerance is half of the first interval's half-width, so most studies take three steps.
    """

    def measure(case, sampler, replicates):
        estimator = lhs.MeanEstimator(sampler, case.func, replicates=replicates)
        firsts = [estimator.estimate_until(atol=1e12) for _ in range(15)]
        atol = np.median([np.ptp(first.interval) / 2 for first in firsts]) / 2
        return cell([estimator.estimate_until(atol=atol) for _ in range(repeats)], case.mean)

    by_engine("`estimate_until`", cases, measure)


def samplers(cases, repeats=2000):
    def errors(case):
        all_plans, inputs = plans(case.inputs), case.inputs
        chosen = {
            name: sampler for name, (sampler, replicates) in all_plans.items() if replicates == 1
        }
        chosen["Sobol'"] = lhs.WrappedEngine(qmc.Sobol(inputs.d, rng=1), inputs=inputs)
        options = {"repeats": repeats, "truth": case.mean}
        return {
            name: lhs.compare([sampler], case.func, size(sampler), **options).error[0]
            for name, sampler in chosen.items()
        }

    by_case = [errors(case) for case in cases]
    rows = (
        [name, *(f"{error[name] / error['MonteCarlo']:.2g}" for error in by_case)]
        for name in by_case[0]
    )
    table(["Error over that of random sampling", *(case.name for case in cases)], rows)


if __name__ == "__main__":
    for category in (lhs.ErrorBarWarning, lhs.ConvergenceWarning, lhs.WeightWarning):
        warnings.simplefilter("ignore", category)
    parts = [part for part in (coverage, until, samplers) if part.__name__ in sys.argv]
    for part in parts or (coverage, until, samplers):
        part([case for case in REFERENCE if case.name in sys.argv] or REFERENCE)
