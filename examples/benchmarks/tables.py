"""Measure the checks on tables whose rows are no fair sample, or that hold failure codes.

Usage: tables.py [rows|fresh|codes|constants] [repeats] [part of a name]. With the default
of 40 repeats, each part takes a few minutes. A bad table is *handled* if the interval covers the
truth or a warning names the cause. True values come from 2**18 Sobol' points.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np
from error_bars import table
from scipy import optimize, signal, stats
from scipy.optimize import LinearConstraint
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers import _tuned, problems
from lhsamplers.estimators import _fair_sample
from lhsamplers.estimators._failure_codes import failure_codes

UNIT, NORMAL = (0, 1), stats.norm()
CUBE = lhs.Inputs([UNIT] * 3)
STATISTICS = ["Mean", "Variance", "P(y > q80)", "Quantile 0.75"]


class Case(NamedTuple):
    name: str
    inputs: lhs.Inputs
    model: Callable
    #: This function takes the case and a generator, and returns the rows in the inputs' units.
    rows: Callable
    states_inputs: bool = True
    noise: float = 0
    noise_correlation: float = 0


# Models.


def smooth(x):
    return 4 * x[:, 0] + 2 * x[:, 1] ** 2 + 3 * x[:, 0] * x[:, 2]


def total(x):
    return x.sum(axis=1)


def product(x):
    return x.prod(axis=1)


def contrast(x):
    return (x[:, 0] - x[:, 1]) ** 2 + 0.1 * x[:, 2]


def bowl(x):
    return ((x - 0.35) ** 2).sum(axis=1) + 0.3 * x[:, 0] * x[:, 1]


def decaying(x):
    return np.sin(2 * x) @ 0.6 ** np.arange(x.shape[1])


def curve(x):
    return x[:, [0]] * np.sin(np.linspace(0.2, 3, 20) * (1 + x[:, [1]])) + x[:, [2]]


def kinked(x):
    return np.maximum(x[:, 0], x[:, 1]) + abs(x[:, 2] - 0.4) + (x[:, 0] > 0.7)


def by_material(x):
    stiffness = np.select([x[:, 0] == "oak", x[:, 0] == "ash"], [1, 1.6], 3)
    return stiffness * (1 + x[:, 1].astype(float)) + 0.3 * x[:, 2].astype(float)


# Ways to get rows.


def drawn(n, engine=lhs.MonteCarlo):
    return lambda case, rng: engine(inputs=case.inputs, rng=rng).design(n).x


def sequence(n, engine):
    return lambda case, rng: case.inputs.transform(engine(case.inputs.d, rng=rng).random(2**10)[:n])


def filtered(rows, condition):
    """Keep the rows that meet the `condition`, which takes the rows and their outputs."""
    return lambda case, rng: (x := rows(case, rng))[condition(x, case.model(x))]


def ordered(rows, key):
    return lambda case, rng: (x := rows(case, rng))[np.argsort(key(x, case.model(x)))]


def autoregressive(shape, correlation, rng):
    """Return a stationary standard normal series in each column."""
    shocks = rng.standard_normal(shape)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], shocks, axis=0)


def chain(n, correlation):
    def rows(case, rng):
        scores = autoregressive((n, case.inputs.d), correlation, rng)
        return case.inputs.transform(NORMAL.cdf(scores))

    return rows


def walk(n, step):
    """Draw a random walk that is reflected at the faces of the cube, and so is uniform in it."""

    def rows(case, rng):
        path = rng.random(case.inputs.d) + rng.normal(0, step, (n, case.inputs.d)).cumsum(axis=0)
        return case.inputs.transform(1 - abs(path % 2 - 1))

    return rows


def evolution(n):
    """Take the first `n` points that differential evolution tries."""

    def rows(case, rng):
        trace = []

        def objective(u):
            trace.append(case.inputs.transform(u[None])[0])
            return case.model(trace[-1][None])[0]

        bounds = [(1e-6, 1 - 1e-6)] * case.inputs.d
        optimize.differential_evolution(
            objective, bounds, popsize=5, maxiter=n // (5 * case.inputs.d), polish=False, rng=rng
        )
        return np.array(trace[:n])

    return rows


def refined(n, added):
    """Draw a hypercube, and add rows near its largest output."""

    def rows(case, rng):
        u = qmc.LatinHypercube(case.inputs.d, rng=rng).random(n)
        best = u[case.model(case.inputs.transform(u)).argmax()]
        near = best + rng.normal(0, 0.1, (added, case.inputs.d))
        return case.inputs.transform(np.vstack([u, 1 - abs(near % 2 - 1)]))

    return rows


def drawn_from(n, *arguments):
    other = lhs.Inputs(*arguments)
    return lambda case, rng: lhs.MonteCarlo(inputs=other, rng=rng).design(n).x


# The tables.

latin = partial(drawn, engine=lhs.LatinHypercube)
NORMALS, TEN = lhs.Inputs([NORMAL] * 3), lhs.Inputs([UNIT] * 10)
LOGNORMALS = lhs.Inputs([stats.lognorm(1), stats.lognorm(0.7), stats.lognorm(0.5)])
MIXED = lhs.Inputs([lhs.Choice(["oak", "ash", "elm"], [0.5, 0.3, 0.2]), UNIT, stats.poisson(3)])
COUPLED = lhs.Inputs([NORMAL, UNIT, stats.gamma(3)], lhs.ClaytonCopula(2, d=3))
ORDERED = lhs.Inputs([UNIT] * 3, constraints=LinearConstraint([1, -1, 0], ub=0))
SHARES = lhs.Inputs(lhs.Simplex([UNIT] * 3))


def corner(x, y):
    return x[:, 0] + x[:, 2] < 1.4


BAD = [
    Case("A corner deleted, 60", CUBE, smooth, filtered(latin(60), corner)),
    Case("A corner deleted, 30", CUBE, smooth, filtered(latin(30), corner)),
    Case("A corner deleted, noisy, 100", CUBE, smooth, filtered(drawn(100), corner), noise=1),
    Case("Large outputs deleted, 80", NORMALS, total, filtered(drawn(80), lambda x, y: y < 2)),
    Case("3% deleted, 2,000", CUBE, smooth, filtered(drawn(2000), lambda x, y: y < 6.8)),
    Case(
        "Unlike pairs deleted, 60",
        CUBE,
        contrast,
        filtered(latin(60), lambda x, y: abs(x[:, 0] - x[:, 1]) < 0.6),
    ),
    Case("An optimiser's trace, 45", CUBE, bowl, evolution(45)),
    Case("Autocorrelation 0.5, 60", CUBE, smooth, chain(60, 0.5)),
    Case("Autocorrelation 0.9, 60", CUBE, smooth, chain(60, 0.9)),
    Case("Autocorrelated noise, 60", CUBE, smooth, drawn(60), noise=2, noise_correlation=0.8),
    Case("No inputs, autocorrelation 0.3, 60", CUBE, smooth, chain(60, 0.3), False),
    Case("No inputs, autocorrelation 0.8, 60", CUBE, smooth, chain(60, 0.8), False),
    Case("No inputs, autocorrelation 0.95, 500", CUBE, smooth, chain(500, 0.95), False),
]
SOUND = [
    Case("Independent, 20", CUBE, smooth, drawn(20)),
    Case("Independent, 60", CUBE, smooth, drawn(60)),
    Case("Independent, 2,000", CUBE, smooth, drawn(2000)),
    Case("Noisy, 60", CUBE, smooth, drawn(60), noise=2),
    Case("Hypercube, 60", CUBE, smooth, latin(60)),
    Case("Sobol' points, 50", CUBE, smooth, sequence(50, qmc.Sobol)),
    Case("Sorted by an input, 60", CUBE, smooth, ordered(drawn(60), lambda x, y: x[:, 0])),
    Case("Heavy tails, 60", LOGNORMALS, product, drawn(60)),
    Case("Dependent inputs, 60", COUPLED, total, drawn(60)),
    Case("Discrete inputs, 60", MIXED, by_material, drawn(60)),
    Case("Twenty outputs, 40", CUBE, curve, drawn(40)),
    Case("No inputs, independent, 60", CUBE, smooth, drawn(60), False),
    Case("No inputs, Sobol' points, 500", TEN, decaying, sequence(500, qmc.Sobol), False),
    Case("No inputs, sorted by y, 60", CUBE, smooth, ordered(drawn(60), lambda x, y: y), False),
]

# These played no part in choosing the checks of the rows, or their constants.
ISHIGAMI, BOREHOLE = problems.ishigami, problems.borehole
CORRELATED = lhs.GaussianCopula([[1, 0.4, 0], [0.4, 1, 0], [0, 0, 1]])
FRESH_BAD = [
    Case(
        "Borehole, large flows deleted, 64",
        BOREHOLE.inputs,
        BOREHOLE.func,
        filtered(latin(64), lambda x, y: y < np.quantile(y, 0.85)),
    ),
    Case(
        "Ishigami, low outputs deleted, 80",
        ISHIGAMI.inputs,
        ISHIGAMI.func,
        filtered(latin(80), lambda x, y: y > 0),
    ),
    Case(
        "Kinks, a slab deleted, 60", CUBE, kinked, filtered(latin(60), lambda x, y: x[:, 0] < 0.85)
    ),
    Case("Kinks, a jump deleted, 60", CUBE, kinked, filtered(latin(60), lambda x, y: y < 2.1)),
    Case("Lognormals, tail cut, 80", LOGNORMALS, product, filtered(drawn(80), lambda x, y: y < 5)),
    Case(
        "A category thinned, 70",
        MIXED,
        by_material,
        filtered(drawn(70), lambda x, y: (x[:, 0] != "elm") | (x[:, 1] < 0.3)),
    ),
    Case("Refined about the best row, 50", CUBE, kinked, refined(40, 10)),
    Case("An unstated correlation, 60", NORMALS, total, drawn_from(60, [NORMAL] * 3, CORRELATED)),
    Case("A random walk in ten inputs, 50", TEN, decaying, walk(50, 0.25)),
    Case("Ishigami, autocorrelation 0.7, 60", ISHIGAMI.inputs, ISHIGAMI.func, chain(60, 0.7)),
    Case("No inputs, a random walk, 100", CUBE, kinked, walk(100, 0.15), False),
    Case("No inputs, lognormal chain, 40", LOGNORMALS, product, chain(40, 0.7), False),
]
FRESH_SOUND = [
    Case("Borehole, 40", BOREHOLE.inputs, BOREHOLE.func, drawn(40)),
    Case("Ishigami, 60", ISHIGAMI.inputs, ISHIGAMI.func, drawn(60)),
    Case("Kinks, Halton points, 70", CUBE, kinked, sequence(70, qmc.Halton)),
    Case("Student's tails, 50", lhs.Inputs([stats.t(3)] * 3), total, drawn(50)),
    Case("An event, 80", CUBE, lambda x: 1.0 * (total(x) > 2), drawn(80)),
    Case("Clipped at zero, 60", NORMALS, lambda x: total(x).clip(0), drawn(60)),
    Case("Constrained, 50", ORDERED, smooth, drawn(50)),
    Case("Shares, 50", SHARES, smooth, drawn(50)),
    Case("Sorted by a hidden key, 60", CUBE, kinked, ordered(drawn(60), lambda x, y: total(x))),
    Case("No inputs, Halton points, 300", TEN, total, sequence(300, qmc.Halton), False),
    Case(
        "No inputs, grouped, 60",
        MIXED,
        by_material,
        ordered(drawn(60), lambda x, y: x[:, 0]),
        False,
    ),
    Case("No inputs, twenty outputs, 200", CUBE, curve, drawn(200), False),
]


def true_values(case):
    """Return the threshold, and the value of each of the `STATISTICS`, for the first output."""
    x = case.inputs.transform(qmc.Sobol(case.inputs.d, rng=0).random(2**18))
    y = case.model(x).reshape(len(x), -1)[:, 0]
    y = y + case.noise * np.random.default_rng(0).standard_normal(len(y))
    threshold = np.quantile(y, 0.8)
    return threshold, [y.mean(), y.var(), np.mean(y > threshold), np.quantile(y, 0.75)]


def with_bias_warning(function, *arguments):
    """Return the function's result, and whether it came with a `BiasWarning`."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments)
    return result, any(warning.category is lhs.BiasWarning for warning in caught)


def adopted_runs(case, seed):
    rng = np.random.default_rng(seed)
    x = case.rows(case, rng)
    y = case.model(x).reshape(len(x), -1)
    y = y + case.noise * autoregressive(y.shape, case.noise_correlation, rng)
    outputs = {f"y{k}": column for k, column in enumerate(y.T)}
    columns = dict(zip(case.inputs.names, x.T.tolist(), strict=True)) | outputs
    return lhs.Runs.from_frame(columns, list(outputs), case.inputs if case.states_inputs else None)


def first_limits(estimate):
    return [np.ravel(limit)[0] for limit in estimate.interval]


def outcomes(case, all_runs):
    """Return four arrays, each by repeat and statistic.

    They tell whether the interval covers the truth, whether there is a warning, whether it covers
    without the checks, and by what factor the checks widen it.
    """
    threshold, truths = true_values(case)
    estimators = [
        lhs.MeanEstimator(),
        lhs.VarianceEstimator(),
        lhs.CDFEstimator(at=threshold, exceedance=True),
        lhs.QuantileEstimator(q=0.75),
    ]

    def outcome(runs, estimator, truth):
        estimate, warned = with_bias_warning(estimator.from_runs, runs)
        with mock.patch.object(_fair_sample, "_needs_check", return_value=False):
            plain_low, plain_high = first_limits(estimator.from_runs(runs))
        low, high = first_limits(estimate)
        ratio = (
            (high - low) / (plain_high - plain_low) if 0 < plain_high - plain_low < np.inf else 1
        )
        return low <= truth <= high, warned, plain_low <= truth <= plain_high, ratio

    pairs = list(zip(estimators, truths, strict=True))
    results = [[outcome(runs, *pair) for pair in pairs] for runs in all_runs]
    return np.moveaxis(np.array(results, dtype=float), -1, 0)


def format_means(values):
    return " ".join(f"{share:.2f}" for share in np.mean(values, axis=0))


def repeated(case, repeats):
    return (adopted_runs(case, seed) for seed in range(repeats))


def bad_row(case, repeats):
    covered, warned, unchecked, _ = outcomes(case, repeated(case, repeats))
    return [
        case.name,
        *map(format_means, [unchecked, covered, warned, np.maximum(covered, warned)]),
    ]


def sound_row(case, repeats):
    _, warned, _, widths = outcomes(case, repeated(case, repeats))
    medians = " ".join(f"{width:.2f}" for width in np.median(widths, axis=0))
    return [
        case.name,
        format_means(warned),
        f"{warned.any(axis=1).mean():.2f}",
        format_means(widths),
        medians,
    ]


def report_rows(bad, sound, repeats):
    print("\nEach cell has a figure for each of:", ", ".join(STATISTICS))
    header = ["Bad table", "Covered without the checks", "Covered", "Warned", "Handled"]
    table(header, (bad_row(case, repeats) for case in bad))
    header = ["Sound table", "Warned", "By any", "Mean width ratio", "Median width ratio"]
    table(header, (sound_row(case, repeats) for case in sound))


# Failure codes. Each output is a function of a generator and a number of runs.


def coded(results, codes, share):
    """Replace a `share` of the `results` by the failure `codes`."""

    def output(rng, n):
        y = results(rng, n).astype(float)
        failed = rng.permutation(n)[: max(round(share * n), 2 * len(codes))]
        y[failed] = np.resize(codes, len(failed))
        return y

    return output


CODED = {
    "-9999 among normals": coded(lambda rng, n: rng.normal(0, 100, n), [-9999], 0.05),
    "-1 among lognormals": coded(lambda rng, n: rng.lognormal(3, 1, n), [-1], 0.29),
    "-1 among 0 to 1,000": coded(lambda rng, n: rng.uniform(0, 1000, n), [-1], 0.29),
    "-1 among counts": coded(lambda rng, n: rng.poisson(6, n), [-1], 0.1),
    "-999 among 0 and 1": coded(lambda rng, n: rng.integers(2, size=n), [-999], 0.1),
    "0 among temperatures": coded(lambda rng, n: rng.normal(300, 20, n), [0], 0.1),
    "1e30 among lognormals": coded(lambda rng, n: rng.lognormal(0, 2, n), [1e30], 0.01),
    "999 among rounded values": coded(lambda rng, n: rng.normal(20, 5, n).round(), [999], 0.05),
    "Two codes": coded(lambda rng, n: rng.normal(0, 1, n), [-9999, -8888], 0.1),
    "Mostly failed": coded(lambda rng, n: rng.normal(0, 1, n), [-99], 0.7),
}
HONEST = {
    "0 and 1": lambda rng, n: rng.random(n) < 0.1,
    "Signs": lambda rng, n: rng.integers(-1, 2, n),
    "Counts": lambda rng, n: rng.poisson(3, n),
    "Counts with a long tail": lambda rng, n: rng.poisson(rng.lognormal(1, 1.5, n)),
    "Counts with many zeros": lambda rng, n: rng.poisson(20, n) * (rng.random(n) < 0.5),
    "Differences of counts": lambda rng, n: rng.poisson(3, n) - rng.poisson(2, n),
    "Clipped at zero": lambda rng, n: rng.normal(1, 2, n).clip(0),
    "A root, clipped": lambda rng, n: 20 + np.sqrt(rng.normal(1, 2, n).clip(0)),
    "Clipped at both ends": lambda rng, n: rng.normal(0, 2, n).clip(-1, 3),
    "A capped lognormal": lambda rng, n: rng.lognormal(0, 1.5, n).clip(max=20),
    "No loss, or a lognormal one": lambda rng, n: rng.lognormal(5, 1, n) * (rng.random(n) < 0.3),
    "Rounded lognormals": lambda rng, n: rng.lognormal(0, 1.5, n).round(1),
    "Lognormals in equal pairs": lambda rng, n: rng.lognormal(0, 1.5, n // 2).repeat(2),
    "Powers of ten": lambda rng, n: 10 ** rng.integers(5, size=n),
}
FRESH_CODED = {
    "-99 among temperatures": coded(lambda rng, n: rng.normal(10, 8, n).round(1), [-99], 0.05),
    "9999 among Weibull lives": coded(lambda rng, n: 500 * rng.weibull(1.5, n), [9999], 0.2),
    "-1 among probabilities": coded(lambda rng, n: rng.beta(2, 2, n), [-1], 0.02),
    "-1 and -2 among times": coded(lambda rng, n: rng.exponential(50, n), [-1, -2], 0.15),
    "Codes at both ends": coded(lambda rng, n: rng.standard_t(4, n), [-1e20, 1e20], 0.1),
    "99 among ratings of 1 to 5": coded(lambda rng, n: rng.integers(1, 6, n), [99], 0.1),
    "-999 among Student's tails": coded(lambda rng, n: 10 * rng.standard_t(3, n), [-999], 0.05),
}
FRESH_HONEST = {
    "Binomial fractions": lambda rng, n: rng.binomial(12, 0.9, n) / 12,
    "Geometric counts": lambda rng, n: rng.geometric(0.05, n),
    "Rainfall": lambda rng, n: (rng.gamma(0.7, 8, n) * (rng.random(n) < 0.4)).round(1),
    "A turbine's power": lambda rng, n: ((8 * rng.weibull(2, n)) ** 3 - 27).clip(0, 1700),
    "Three prices": lambda rng, n: rng.choice([0, 50, 2000], n),
    "Returns, with total losses": lambda rng, n: rng.normal(0, 0.8, n).clip(-1),
    "Rounded Cauchy values": lambda rng, n: rng.standard_cauchy(n).round(),
}
SIZES = (30, 100, 1000)


def code_row(name, output, repeats):
    remarked = [
        [failure_codes(1.0 * output(np.random.default_rng(seed), n)).size > 0 for n in SIZES]
        for seed in range(repeats)
    ]
    return [name, format_means(remarked)]


def report_codes(repeats):
    groups = {"Coded": CODED, "Honest": HONEST, "Fresh, coded": FRESH_CODED}
    for title, outputs in (groups | {"Fresh, honest": FRESH_HONEST}).items():
        rows = (code_row(name, output, repeats) for name, output in outputs.items())
        table([title, f"Remarked on, at {SIZES} runs"], rows)


def report_constants(repeats):
    """Measure each constant's case, with the constant and with a value that disables it."""
    cases = {case.name: case for case in BAD}

    def handled(name):
        case = cases[name]
        all_runs = list(repeated(case, repeats))
        return lambda: format_means(np.maximum(*outcomes(case, all_runs)[:2]))

    def remarked(name):
        return lambda: code_row(name, HONEST[name], 10 * repeats)[1]

    def row(constant, removed, name, study):
        measure = study(name)
        with mock.patch.object(_tuned, constant, removed):
            without = measure()
        return [constant, str(removed), name, study.__name__, measure(), without]

    guards = [
        ("SHIFT_MARGIN", 0, "A corner deleted, noisy, 100", handled),
        ("AUTOCORRELATION_WIDENING_LEVEL", 0.002, "No inputs, autocorrelation 0.3, 60", handled),
        ("MIN_GAP", 0, "A root, clipped", remarked),
        ("MIN_GAP_AMONG_REPEATS", 2, "Lognormals in equal pairs", remarked),
        ("VALUES_PER_CODE", 0, "Signs", remarked),
    ]
    table(["Constant", "Set to", "Case", "Share", "With", "Without"], (row(*g) for g in guards))


def main(part="rows", repeats=40, name=""):
    def chosen(cases):
        return [case for case in cases if name in case.name]

    repeats = int(repeats)
    if part == "rows":
        report_rows(chosen(BAD), chosen(SOUND), repeats)
    elif part == "fresh":
        report_rows(chosen(FRESH_BAD), chosen(FRESH_SOUND), repeats)
    else:
        {"codes": report_codes, "constants": report_constants}[part](repeats)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*sys.argv[1:])
