"""Compare adaptively chosen runs with a Latin hypercube, and measure far quantiles.

Usage: adaptive.py [tuned|fresh|until|targets|quantiles|times ...] [repeats]. It needs the extra
`bench`. Each part takes five to twenty minutes on two cores.

Both designs get the same surrogate. A gain is the hypercube's root mean square error over that of
the chosen runs.
"""

import itertools
import sys
import time
import warnings
import zlib
from functools import cache

import numpy as np
from error_bars import table
from joblib import Parallel, delayed
from rare_problems import along, case_named, normals
from scipy import stats
from scipy.special import ndtr, ndtri
from scipy.stats import gmean, qmc
from surrogate import FRESH_NAMES, KINDS, cells, problem, runs_of, truths

import lhsamplers as lhs

N, BATCH = 128, 22
#: The rule for choosing runs was tuned on these problems.
TUNED = [
    *("narrow peak", "peak on a slope", "corner peak", "kinks", "maximum", "slanted jump"),
    *("payoff", "heavy tails", "resonance", "queue", "distance", "cliff", "ridge", "weakest link"),
    *("bearing", "shaft", "plume", "two directions", "Piston", "RobotArm", "DampedOscillator"),
    "Ignition",
]


def sampler_for(name, repeat):
    rng = np.random.default_rng([repeat, zlib.crc32(name.encode())])
    return lhs.LatinHypercube(inputs=problem(name).inputs, rng=rng)


def covers_truth(result, name, kind=0):
    """Tell whether the interval covers the truth, allowing for the truth's standard error."""
    exact, error = truths(name)[:, kind]
    return result.interval[0] - 2.4 * error <= exact <= result.interval[1] + 2.4 * error


def figures(result, name):
    """Return the squared errors of the mean and predictions, the standard error and coverage."""
    case = problem(name)
    x = case.inputs.transform(qmc.Sobol(case.inputs.d, rng=99).random(min(case.points, 2**12)))
    squares = (result.surrogate.predict(x) - case.func(x)) ** 2
    error = result.value - truths(name)[0, 0]
    return [error**2, squares.mean(), result.standard_error, covers_truth(result, name)]


def by_hypercube(name, repeat):
    warnings.simplefilter("ignore")
    return figures(lhs.SurrogateMeanEstimator().from_runs(runs_of(name, N, repeat)), name)


def by_chosen_runs(name, repeat):
    warnings.simplefilter("ignore")
    estimator = lhs.SurrogateMeanEstimator(
        sampler_for(name, repeat), problem(name).func, adaptive=True, batch_size=BATCH
    )
    return figures(estimator.estimate(N), name)


def repeated(study, names, repeats):
    """Return the figures of `study`, by problem and repeat."""
    jobs = (delayed(study)(name, repeat) for name in names for repeat in range(repeats))
    return np.reshape(Parallel(-1, batch_size=1)(jobs), (len(names), repeats, -1))


def report(names, plain, chosen):
    gains = np.sqrt(plain[..., :2].mean(axis=1) / chosen[..., :2].mean(axis=1))
    widths = np.median(chosen[..., 2], axis=1) / np.sqrt(chosen[..., 0].mean(axis=1))
    by_problem = np.c_[gains, widths, chosen[..., 3].mean(axis=1)]
    rows = [[name, *cells(*row)] for name, row in zip(names, by_problem, strict=True)]
    rows += [["Geometric mean", *cells(*gmean(by_problem[:, :3]), chosen[..., 3].mean())]]
    rows += [["Median", *cells(*np.median(by_problem, axis=0))]]
    table(["Problem", "Gain of the mean", "Of predictions", "Width", "Coverage"], rows)


def tuned(repeats=3, names=TUNED):
    report(
        names, repeated(by_hypercube, names, 2 * repeats), repeated(by_chosen_runs, names, repeats)
    )


def study_to_tolerance(name, repeat):
    """Run a study until the mean is known to 3% of the output's standard deviation."""
    warnings.simplefilter("ignore")
    estimator = lhs.SurrogateMeanEstimator(
        sampler_for(name, 100 + repeat), problem(name).func, adaptive=True
    )
    result = estimator.estimate_until(atol=0.03 * truths(name)[0, 1] ** 0.5, max_runs=96)
    return [result.converged, result.n_evaluations, covers_truth(result, name)]


def until(repeats=2):
    converged, runs, is_covered = (
        repeated(study_to_tolerance, FRESH_NAMES, repeats).reshape(-1, 3).T
    )
    figures = converged.mean(), np.median(runs), is_covered.mean(), is_covered[converged > 0].mean()
    table(["Converged", "Median runs", "Coverage", "Where converged"], [cells(*figures)])


def study_of_other_targets(name, repeat):
    """Return, by target, the squared errors of a hypercube and of chosen runs, and the coverage."""
    warnings.simplefilter("ignore")
    exact, plain, rows = truths(name)[0], runs_of(name, 96, repeat), []
    estimators = (
        lhs.VarianceEstimator(),
        lhs.QuantileEstimator(q=0.95),
        lhs.CDFEstimator(at=exact[2]),
    )
    for kind, estimator in enumerate(estimators, 1):
        estimator.set_params(sampler=sampler_for(name, repeat), integrand=problem(name).func)
        by_plain = estimator.set_params(surrogate=lhs.Surrogate()).from_runs(plain)
        result = estimator.set_params(adaptive=True, batch_size=28).estimate(96)
        errors = np.array([by_plain.value, result.value]) - exact[kind]
        rows.append([*errors**2, covers_truth(result, name, kind)])
    return rows


def targets(repeats=1):
    results = repeated(study_of_other_targets, FRESH_NAMES, repeats).mean(axis=1).reshape(-1, 3, 3)
    rows = [
        [kind, *cells(gmean(gains := np.sqrt(plain / chosen)), np.median(gains), is_covered.mean())]
        for kind, (plain, chosen, is_covered) in zip(
            KINDS[1:], results.transpose(1, 2, 0), strict=True
        )
    ]
    table(["Target, 96 runs", "Gain", "Median", "Coverage"], rows)


def times():
    rows = []
    for name in "two bumps", "heat exchanger", "tolerance stack":
        runs = runs_of(name, N, 0)
        start = time.process_time()
        lhs.Surrogate(problem(name).inputs).fit(runs.design.x, runs.y)
        fit_seconds = time.process_time() - start
        lhs.refine(runs, 1)  # This caches the fit, so that the next call only chooses.
        start = time.process_time()
        lhs.refine(runs, 16)
        rows.append([str(problem(name).inputs.d), *cells(fit_seconds, time.process_time() - start)])
    table(["Inputs", "Seconds for a fit", "For choosing 16 runs"], rows)


def far_cases():
    """Return, by name, the inputs, a smooth model, and its quantile function if that is known."""
    lognormals = lhs.Inputs([stats.lognorm(0.2)] * 6)
    correlated = lhs.Inputs([stats.norm()] * 2, lhs.GaussianCopula(0.62))
    return {
        "sinh, 3 inputs": (
            normals(3),
            lambda x: np.sinh(along(x) / 2),
            lambda q: np.sinh(ndtri(q) / 2),
        ),
        "linear, 20 inputs": (normals(20), along, ndtri),
        "product, 6 inputs": (
            lognormals,
            lambda x: x.prod(1) - 1,
            stats.lognorm(0.2 * 6**0.5, -1).ppf,
        ),
        "squares, 4 inputs": (normals(4), lambda x: ((x + 2) ** 2).sum(1), stats.ncx2(4, 16).ppf),
        "sum of 10 skewed": (
            lhs.Inputs([stats.expon()] * 10),
            lambda x: x.sum(1),
            stats.gamma(10).ppf,
        ),
        "dependent": (
            correlated,
            lambda x: np.tanh(along(x) / 5),
            lambda q: np.tanh(1.62**0.5 * ndtri(q) / 5),
        ),
        **{
            name: (*case_named(name)[1:3], None)
            for name in ("beam", "borehole", "flood", "UndampedOscillator")
        },
    }


@cache
def quantile_by_brute_force(name, q):
    """Estimate a quantile by importance sampling, from four million widened Sobol' points."""
    inputs, func, _ = far_cases()[name]
    net, deviation, parts = qmc.Sobol(inputs.d, bits=52, rng=0), 1 + 2.5 / inputs.d**0.5, []
    for _ in range(64):
        scores = ndtri(net.random(2**16))
        density_ratios = deviation**inputs.d * np.exp(
            (1 - deviation**2) * (scores**2).sum(axis=1) / 2
        )
        parts.append(
            [func(inputs.transform(ndtr((deviation * scores).clip(-7, 7)))), density_ratios]
        )
    y, density_ratios = np.hstack(parts)
    order = np.argsort(y if q < 0.5 else -y)
    return y[order[np.searchsorted(density_ratios[order].cumsum() / len(y), min(q, 1 - q))]]


def far_quantile(name, q, repeat):
    """Return the error, the half-width, and whether the interval covers the truth.

    The first two are relative to the quantile's distance from the median.
    """
    warnings.simplefilter("ignore")
    inputs, func, exact = far_cases()[name]
    truth = exact(q) if exact else quantile_by_brute_force(name, q)
    median = np.median(func(inputs.transform(qmc.Sobol(inputs.d, rng=0).random(2**14))))
    sampler = lhs.LatinHypercube(inputs=inputs, rng=repeat)
    estimator = lhs.QuantileEstimator(sampler, func, q=q, adaptive=True, batch_size=32)
    result, distance = estimator.estimate(200), abs(truth - median)
    low, high = result.interval
    slack = 0 if exact else 0.002 * distance  # A truth from brute force has an error too.
    is_covered = low - slack <= truth <= high + slack
    return [abs(result.value - truth) / distance, (high - low) / 2 / distance, is_covered]


def quantiles(repeats=1):
    names, levels = list(far_cases()), [1e-3, 1 - 1e-5, 1e-7, 1 - 1e-7]
    jobs = itertools.product(names, levels, range(repeats))
    results = Parallel(-1, batch_size=1)(delayed(far_quantile)(*job) for job in jobs)
    results = np.reshape(results, (len(names), len(levels), repeats, 3))
    rows = [
        [name, *(f"{error:.2%} ({width:.2%})" for error, width, _ in by_level.mean(axis=1))]
        for name, by_level in zip(names, results, strict=True)
    ]
    table(["Error (half-width)", *(f"q = {q:.8g}" for q in levels)], rows)
    print(f"Median error {np.median(results[..., 0]):.2%}, coverage {results[..., 2].mean():.2f}")


def fresh(repeats=2):
    tuned(repeats, FRESH_NAMES)


if __name__ == "__main__":
    # Worker processes can find the functions of this module by its name, but not in `__main__`.
    import adaptive

    options = [int(word) for word in sys.argv[1:] if word.isdigit()]
    parts = ("tuned", "fresh", "until", "targets", "quantiles", "times")
    for part in [part for part in parts if part in sys.argv] or parts:
        getattr(adaptive, part)(*options)
