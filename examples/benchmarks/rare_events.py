"""Measure the errors and intervals of `RareEventEstimator` from 200 runs, beside OpenTURNS.

Usage: rare_events.py [outside|tuning|fresh|hard|later|peers ...] [repeats].

Each part takes about five minutes on two cores. An error is the root mean square of the relative
error.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import rare_problems
from error_bars import table
from joblib import Parallel, delayed
from rare_problems import FRESH, HARD, LATER, TUNING, case_named, truth
from scipy.special import ndtr

import lhsamplers as lhs

N, TARGET_ERROR = 200, 0.03


class Outcome(NamedTuple):
    """The figures of one study. The error and the half-width are relative to the truth."""

    error: float
    half_width: float
    runs: int
    is_covered: bool
    is_importance_sampled: bool
    has_warned: bool
    #: The estimate is off by a factor of two, and neither its interval nor a warning shows it.
    is_silent_miss: bool


def one_study(name, rng):
    case = case_named(name)
    with warnings.catch_warnings(record=True, action="always") as caught:
        sampler = lhs.LatinHypercube(inputs=case.inputs, rng=rng)
        result = lhs.RareEventEstimator(sampler, case.func, **case.options or {}).estimate(N)
    exact, standard_error = truth(case)
    low, high = result.interval
    is_covered = low - 2 * standard_error <= exact <= high + 2 * standard_error
    return Outcome(
        error=result.value / exact - 1,
        half_width=(high - low) / 2 / exact,
        runs=result.n_evaluations,
        is_covered=is_covered,
        is_importance_sampled="importance-sampled runs," in result.method,
        has_warned=bool(caught),
        is_silent_miss=not (is_covered or caught or 0.5 < result.value / exact < 2),
    )


def problem_row(case, outcomes):
    """Format the outcomes of one problem, which have one row for each repeat."""
    repeats = Outcome(*outcomes.T)
    flags = repeats.is_covered, repeats.is_importance_sampled, repeats.has_warned
    return [
        case.name,
        f"{truth(case)[0]:.2e}",
        f"{np.mean(repeats.error**2) ** 0.5:.1%}",
        f"{np.median(repeats.half_width):.1%}",
        f"{repeats.runs.mean():.0f}",
        *(f"{flag.sum():.0f}" for flag in flags),
    ]


def study(cases, repeats):
    Parallel(-1)(delayed(truth_of)(case.name) for case in cases)
    jobs = (delayed(one_study)(case.name, 1000 + k) for case in cases for k in range(repeats))
    results = np.reshape(Parallel(-1, batch_size=1)(jobs), (len(cases), repeats, -1))
    header = ["Problem", "Probability", "Error", "Half-width", "Runs"]
    header += [f"Covered, of {repeats}", "Sampled", "Warned"]
    table(header, map(problem_row, cases, results))
    pooled = Outcome(*results.T)
    print(
        f"\nPooled coverage {pooled.is_covered.mean():.3f}; {pooled.is_silent_miss.sum():.0f} off "
        "by a factor of 2, uncovered and unwarned."
    )


def truth_of(name):
    return truth(case_named(name))


def outside(repeats=4):
    study(rare_problems.outside(), repeats)


def tuning(repeats=4):
    study(TUNING, repeats)


def fresh(repeats=4):
    study(FRESH, repeats)


def hard(repeats=4):
    study(HARD, repeats)


def later(repeats=4):
    study(LATER, repeats)


def with_openturns(name, method, size, seed):
    """Return the relative error and the runs, with `size` runs after FORM or at each level."""
    import openturns as ot

    case, runs = case_named(name), 0
    d = case.inputs.d

    def model(scores):
        nonlocal runs
        runs += len(scores)
        return case.func(case.inputs.transform(ndtr(np.clip(scores, -7, 7))))[:, None]

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    output = ot.CompositeRandomVector(
        ot.PythonFunction(d, 1, func_sample=model), ot.RandomVector(ot.Normal(d))
    )
    event = ot.ThresholdEvent(output, ot.Less(), 0.0)
    if method == "subset":
        algorithm = ot.SubsetSampling(event)
    else:
        solver = ot.SQP()
        solver.setStartingPoint(np.random.default_rng(seed).normal(0, 0.1, d))
        form = ot.FORM(solver, event)
        form.run()
        algorithm = ot.PostAnalyticalImportanceSampling(form.getResult())
    algorithm.setBlockSize(size // 10)
    algorithm.setMaximumOuterSampling(10)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate() / truth(case)[0] - 1, runs


def runs_needed(name, method, repeats):
    """Double the size until the error meets the target, and format the runs and the error."""
    for size in 500 * 2 ** np.arange(9):
        errors, runs = np.transpose(
            [with_openturns(name, method, int(size), k) for k in range(repeats)]
        )
        if (error := np.mean(errors**2) ** 0.5) <= TARGET_ERROR:
            break
    return f"{runs.mean():,.0f}", f"{error:.1%}"


def peers(repeats=10):
    names = [case.name for case in rare_problems.outside()]
    jobs = (
        delayed(runs_needed)(name, method, repeats)
        for name in names
        for method in ("form", "subset")
    )
    results = np.reshape(Parallel(-1)(jobs), (len(names), 4))
    header = [
        "Problem",
        "FORM and importance sampling: runs",
        "Error",
        "Subset sampling: runs",
        "Error",
    ]
    table(header, ([name, *row] for name, row in zip(names, results, strict=True)))


if __name__ == "__main__":
    # Worker processes can find the functions of this module by its name, but not in `__main__`.
    import rare_events

    options = [int(word) for word in sys.argv[1:] if word.isdigit()]
    parts = ("outside", "peers", "tuning", "fresh", "hard", "later")
    for part in [part for part in parts if part in sys.argv] or parts:
        getattr(rare_events, part)(*options)
