"""The predictions, estimates and error bars of `Surrogate`.

Usage: surrogate.py [tuned|fresh|designs|members|nets ...] [repeats]. It needs the extra `bench`.
Each part takes from five to twenty minutes on two cores.

A gain is the root mean square error of the plain estimate from a Latin hypercube of the same size,
over that of the method, capped at 1,000. A width is the median standard error over the true one.
"""

import sys
import warnings
import zlib
from functools import cache
from unittest import mock

import numpy as np
from error_bars import table
from fresh_problems import FRESH
from joblib import Parallel, delayed
from outside_problems import (
    DECEPTIVE,
    ENGINEERING,
    HARD,
    IGNITION,
    TWELVE,
    published,
    published_names,
    truth,
)
from scipy.stats import gmean, qmc, sem

import lhsamplers as lhs

CAP = 1000
OURS = {case.name: case for case in [IGNITION, *HARD, *ENGINEERING, *DECEPTIVE, *FRESH]}
FRESH_NAMES = [case.name for case in FRESH]
ENGINES = {
    "Latin hypercube": lhs.LatinHypercube,
    "BOSLHS": lhs.BOSLHS,
    "Sobol'": lambda inputs, rng: lhs.WrappedEngine(qmc.Sobol(inputs.d, rng=rng), inputs=inputs),
}
KINDS = ("Mean", "Variance", "Quantile 0.95", "Probability 0.95")


def problem(name):
    return OURS.get(name) or published(name)


def tuning_names():
    return [*published_names(), *(name for name in OURS if name not in FRESH_NAMES)]


def runs_of(name, n, repeat, engine="Latin hypercube"):
    case, rng = problem(name), np.random.default_rng([repeat, n, zlib.crc32(name.encode())])
    design = ENGINES[engine](inputs=case.inputs, rng=rng).design(n)
    return lhs.Runs(design, case.func(design.x))


@cache
def new_runs(name):
    """A thousand random points, and the outputs there."""
    case = problem(name)
    x = case.inputs.transform(np.random.default_rng(99).random((1000, case.inputs.d)))
    return x, case.func(x)


def truths(name):
    """Of each of `KINDS`; and in a second row, their standard errors."""
    case = problem(name)
    exact, y = truth(case), new_runs(name)[1]
    if (y == exact[0, 2]).any():  # many outputs tie with the quantile
        return np.c_[exact, [np.mean(y <= exact[0, 2]), sem(y <= exact[0, 2])]]
    # The quantile's own error moves the probability below it by about this much.
    return np.c_[exact, [0.95, 0.5 * (0.95 * 0.05 / 8 / case.points) ** 0.5]]


@cache
def baseline(name, n):
    """The errors of the plain estimates from a Latin hypercube. A slow model gets fewer repeats."""
    case, exact = problem(name), truths(name)[0]
    repeats = min(max(4 * case.points // n, 16), 200)
    x = lhs.LatinHypercube(inputs=case.inputs, rng=0).design(repeats * n, repeats).x
    y = case.func(x).reshape(repeats, n)
    quantiles = np.quantile(y, 0.95, axis=1, method="hazen")
    values = np.c_[y.mean(axis=1), y.var(axis=1), quantiles, (y <= exact[2]).mean(axis=1)]
    return np.sqrt(np.mean((values - exact) ** 2, axis=0))


def one_study(name, runs):
    """Figures of the predictions, and a row of figures for each kind of estimate."""
    (exact, errors), surrogate, rows = truths(name), lhs.Surrogate(), []
    estimators = [
        lhs.SurrogateMeanEstimator(),
        lhs.VarianceEstimator(surrogate=surrogate),
        lhs.QuantileEstimator(q=0.95, surrogate=surrogate),
        lhs.CDFEstimator(at=exact[2], surrogate=surrogate),
    ]
    for estimator, value, error in zip(estimators, exact, errors, strict=True):
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = estimator.from_runs(runs)
        low, high = result.interval
        is_covered = low - 2.4 * error <= value <= high + 2.4 * error  # the truth has an error too
        has_warned = any(warning.category is lhs.ErrorBarWarning for warning in caught)
        rows.append([result.value - value, result.standard_error, is_covered, has_warned])
    x, y = new_runs(name)
    predicted, deviation = result.surrogate.predict(x, return_std=True)
    unexplained = np.mean((predicted - y) ** 2) / y.var()
    excess = max(result.surrogate.loo_score_, 0) - max(1 - unexplained, 0)
    within = np.mean(abs(predicted - y) <= 1.96 * deviation)
    return [unexplained, excess, within, runs.y.mean() - exact[0]], rows


def measured(name, n, repeats, engine):
    warnings.simplefilter("ignore")
    studies = [runs_of(name, n, repeat, engine) for repeat in range(repeats)]
    if not np.ptp(new_runs(name)[1]) or not all(np.ptp(runs.y) for runs in studies):
        return None  # the output is constant but for a tiny region
    of_predictions, of_estimates = zip(*(one_study(name, runs) for runs in studies), strict=True)
    unexplained, excess, within, plain_errors = np.transpose(of_predictions)
    errors, standard_errors, is_covered, has_warned = np.transpose(of_estimates, (2, 0, 1))
    error = np.sqrt(np.mean(errors**2, axis=0)) + 1e-300
    # An error that is as small as the truth's own, or as rounding, gives no width.
    is_known = (error > 2 * truths(name)[1] + 1e-200) & (unexplained.mean() > 1e-10)
    return {
        "inputs": problem(name).inputs.d,
        "prediction": np.sqrt(unexplained.mean()),
        "excess": excess.mean(),
        "within": within.mean(),
        "over plain": error[0] / np.sqrt(np.mean(plain_errors**2) + 1e-300),
        "error": error,
        "gain": np.minimum((baseline(name, n) + 1e-300) / error, CAP),
        "coverage": is_covered.mean(axis=0),
        "unless warned": np.maximum(is_covered, has_warned).mean(axis=0),
        "warned": has_warned.mean(axis=0),
        "width": np.where(is_known, np.median(standard_errors, axis=0) / error, np.nan),
    }


def study(names, n, repeats, engine="Latin hypercube"):
    jobs = (delayed(measured)(name, n, repeats, engine) for name in names)
    results = zip(names, Parallel(-1, batch_size=1)(jobs), strict=True)
    return {name: figures for name, figures in results if figures}


def column(results, key):
    return np.array([figures[key] for figures in results.values()])


def cells(*numbers):
    return [f"{number:.3g}" for number in numbers]


def report(by_title):
    header = ["", "Within 1.96", "Least", "Reported less true R²", "Most", "Mean over plain, most"]
    rows = [
        [title, *cells(within.mean(), within.min(), excess.mean(), excess.max(), over.max())]
        for title, results in by_title.items()
        for within, excess, over in [
            [column(results, key) for key in ("within", "excess", "over plain")]
        ]
    ]
    table(header, rows)
    rows = []
    for title, results in by_title.items():
        keys = "gain", "coverage", "unless warned", "warned", "width"
        by_kind = np.transpose([column(results, key) for key in keys], (2, 0, 1))
        for kind, (gain, coverage, unless, warned, width) in zip(KINDS, by_kind, strict=True):
            gains, width = (gmean(gain), np.median(gain)), width[np.isfinite(width) & (width > 0)]
            figures = coverage.mean(), unless.min(), warned.mean(), gmean(width)
            rows.append([title, kind, *cells(*gains, *figures)])
    header = ["Gain", "Median", "Coverage", "Least, unless warned", "Warned", "Width"]
    table(["", "Estimate", *header], rows)


def tuned(repeats=3):
    sizes = {32: repeats, 48: repeats + 1, 128: repeats, 512: 1}
    report({f"{n} runs": study(tuning_names(), n, count) for n, count in sizes.items()})


def fresh(repeats=10):
    by_title = {f"{n} runs": study(FRESH_NAMES, n, repeats) for n in (48, 128)}
    report(by_title)
    for title, results in by_title.items():
        rows = [
            [name, *cells(one["prediction"], one["within"], one["gain"][0], *one["coverage"])]
            for name, one in results.items()
        ]
        table([title, "Prediction error", "Within 1.96", "Gain of the mean", *KINDS], rows)


def designs(repeats=3):
    report({engine: study(FRESH_NAMES, 128, repeats, engine) for engine in ENGINES})


def without(kind, name, n, repeats):
    """The error of prediction, with one kind of kernel and those that build on it left out."""
    from lhsamplers.surrogates import Effort, _stack

    kinds = []
    for other, recipe in _stack.RECIPES.items():
        kinds += [other] * (other != kind and recipe.parent in (None, *kinds))
    (x, y), errors = new_runs(name), []
    with mock.patch.object(Effort.__new__, "__defaults__", (tuple(kinds), *Effort()[1:])):
        for runs in (runs_of(name, n, repeat) for repeat in range(repeats)):
            errors.append(lhs.Surrogate(problem(name).inputs).fit(runs.design.x, runs.y).predict(x))
    return np.sqrt(np.mean((np.array(errors) - y) ** 2) / y.var()) + 1e-4


def members(repeats=2):
    kinds = [None, "anova", "radial", "ridge", "two ridges", "break", "sparse"]
    names = [*TWELVE, *(case.name for case in [*HARD, *ENGINEERING, *DECEPTIVE])]
    jobs = (delayed(without)(kind, name, 48, repeats) for kind in kinds for name in names)
    errors = np.reshape(Parallel(-1)(jobs), (len(kinds), -1))
    rows = [
        [kind, *cells(gmean(ratios), ratios.max()), names[ratios.argmax()]]
        for kind, ratios in zip(kinds[1:], errors[1:] / errors[0], strict=True)
    ]
    table(["Without", "Error of prediction, 48 runs", "Most", "On"], rows)


def errors_over_plain(name, engine, advantages, repeats):
    """Return the error of the mean over the plain one, for each value of `ADVANTAGE_OF_NETS`."""
    from lhsamplers import _tuned

    warnings.simplefilter("ignore")
    means = []
    for runs in (runs_of(name, 64, repeat, engine) for repeat in range(repeats)):
        means.append([runs.y.mean()])
        for advantage in advantages:
            with mock.patch.object(_tuned, "ADVANTAGE_OF_NETS", advantage):
                means[-1].append(lhs.SurrogateMeanEstimator().from_runs(runs).value)
    errors = np.sqrt(np.mean((np.array(means) - truths(name)[0, 0]) ** 2, axis=0)) + 1e-12
    return np.maximum(errors[1:] / errors[0], 1 / CAP)


def nets(repeats=3):
    advantages = (1, 1.7, 3)
    studies = [(case.name, engine) for case in HARD for engine in ("BOSLHS", "Sobol'")]
    jobs = (delayed(errors_over_plain)(*study, advantages, repeats) for study in studies)
    rows = [
        cells(advantage, gmean(ratios), np.mean(ratios > 1.3), ratios.max())
        for advantage, ratios in zip(advantages, np.transpose(Parallel(-1)(jobs)), strict=True)
    ]
    table(["Advantage", "Error over the plain one, 64 runs", "Share above 1.3", "Most"], rows)


if __name__ == "__main__":
    import surrogate  # workers can import this one

    options = [int(word) for word in sys.argv[1:] if word.isdigit()]
    parts = ("tuned", "fresh", "designs", "members", "nets")
    for part in [part for part in parts if part in sys.argv] or parts:
        getattr(surrogate, part)(*options)
