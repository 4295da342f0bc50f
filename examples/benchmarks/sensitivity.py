"""Measure the errors and intervals of `sobol_indices`, beside OpenTURNS, SALib and SciPy.

Usage: sensitivity.py [errors|fresh|few_runs|peers|scipy ...] [repeats].

An error is the largest over a problem's inputs, as a root mean square over the repeats, and over
problems the geometric mean. Each part takes from five to twenty minutes on two cores.
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from error_bars import table
from fresh_problems import FRESH
from joblib import Parallel, delayed
from outside_problems import HARD, TWELVE, Problem, published
from scipy import stats
from scipy.stats import gmean, qmc

import lhsamplers as lhs
from lhsamplers.problems import weibull_borehole

N, UNIT, NORMAL = 128, (0, 1), stats.norm()
#: The last input of these problems is noise, which the analysis is not shown.
NOISY = [
    Problem(
        "noisy",
        lhs.Inputs([UNIT] * 4 + [NORMAL]),
        lambda x: 3 * x[:, :4].prod(axis=1) + x[:, 1] + 0.2 * x[:, 4],
    ),
    Problem(
        "uneven noise",
        lhs.Inputs([UNIT] * 3 + [NORMAL]),
        lambda x: np.exp(x[:, 1] + x[:, 2] * (1 + 0.3 * x[:, 3])),
    ),
]
SKEWED = [stats.lognorm(0.8), stats.expon(), stats.weibull_min(0.8), stats.t(6)]
#: These problems have heavy tails. Only the first three were used in tuning.
TAILS = [
    Problem("skewed length", lhs.Inputs(SKEWED), lambda x: np.hypot(x[:, 0], x[:, 1]) - x[:, 3]),
    Problem("skewed pairs", lhs.Inputs(SKEWED), lambda x: x[:, 0] * x[:, 3] + x[:, 1] * x[:, 2]),
    Problem(
        "growth in a tail",
        lhs.Inputs([NORMAL] * 3),
        lambda x: np.exp(0.8 * x[:, 0]) * x[:, 1] + x[:, 2],
    ),
    Problem(
        "skewed ratio", lhs.Inputs(SKEWED), lambda x: x[:, 0] / (1 + x[:, 1]) - np.sqrt(x[:, 2])
    ),
    Problem(
        "capped tail", lhs.Inputs(SKEWED), lambda x: np.log1p(x[:, 0] * x[:, 2]) + np.tanh(x[:, 3])
    ),
    Problem("weibull borehole", weibull_borehole.inputs, weibull_borehole.func),
]
#: These problems have one input, or one group of dependent inputs, so their indices are trivial.
LEFT_OUT = ("chirp", "dependent", "cusp", "ringing", "joint tails")
TUNING = [case.name for case in [*HARD, *TAILS[:3]] if case.name not in LEFT_OUT]
UNSEEN = [case.name for case in [*FRESH, *TAILS[3:]] if case.name not in LEFT_OUT]


def problem(name):
    return {case.name: case for case in [*HARD, *FRESH, *NOISY, *TAILS]}.get(name) or published(
        name
    )


def by_brute_force(case, seed):
    """Estimate the first-order indices by Janon's formula, and the total ones by Jansen's."""
    d = case.inputs.d
    points = qmc.Sobol(2 * d, bits=52, rng=seed).random(2**15)
    a, b = map(case.inputs.transform, np.hsplit(points, 2))
    y_a, y_b = case.func(a), case.func(b)
    variance, partial_variances = np.var([y_a, y_b]), []
    for j in range(d):
        y = case.func(np.where(np.arange(d) == j, b, a))
        partial_variances.append(
            [np.mean((y_b - y_b.mean()) * (y - y_a)), np.mean((y - y_a) ** 2) / 2]
        )
    return np.transpose(partial_variances) / variance


def of_lognormal_product(case):
    """Return the exact indices of a product of powers of nine lognormal inputs."""
    centre, moved = (case.inputs.transform(z) for z in (0.5 + 0 * np.eye(9), 0.5 + 0.3 * np.eye(9)))
    ratios = np.expm1((np.log(case.func(moved) / case.func(centre)) / NORMAL.ppf(0.8)) ** 2)
    product = np.prod(1 + ratios)
    return np.array([ratios, ratios * product / (1 + ratios)]) / (product - 1)


def truth(name):
    """Return the first-order and total indices, with their standard errors in a second row."""
    case, path = problem(name), Path(tempfile.gettempdir(), f"lhsamplers-indices-{name}.json")
    if name == "Sulfur":  # Its tail is too heavy for brute force.
        return of_lognormal_product(case) * np.array([1, 0])[:, None, None]
    if not path.exists():
        rows = [by_brute_force(case, seed) for seed in range(8)]
        path.write_text(json.dumps([np.mean(rows, axis=0).tolist(), stats.sem(rows).tolist()]))
    return np.array(json.loads(path.read_text()))[..., : case.inputs.d - (case in NOISY)]


def runs_of(name, n, rng):
    case = problem(name)
    if case not in NOISY:
        return lhs.Integrand(case.func).evaluate(
            lhs.LatinHypercube(inputs=case.inputs, rng=rng).design(n)
        )
    design = lhs.LatinHypercube(case.inputs.d - 1, rng=rng).design(n)
    noise = np.random.default_rng([rng, 1]).standard_normal(n)
    return lhs.Runs(design, case.func(np.column_stack([design.x, noise])))


def figures_of_problem(name, n, repeats):
    """Return the figures of `HEADER` for one problem."""
    warnings.simplefilter("ignore")
    (exact, truth_error), rows = truth(name), []
    for rng in range(1000, 1000 + repeats):
        indices = lhs.sobol_indices(runs_of(name, n, rng))
        value = np.array([indices.first_order, indices.total_order])
        low, high = np.swapaxes([indices.first_order_interval, indices.total_order_interval], 0, 1)
        covered = (low - 3.5 * truth_error <= exact + 1e-12) & (exact <= high + 3.5 * truth_error)
        errors, widths = abs(value - exact).max(axis=1), (high - low).max(axis=1) / 2
        rows.append([*errors**2, *covered.mean(axis=1), *widths])
    means = np.mean(rows, axis=0)
    return [*means[:2] ** 0.5, *means[2:]]


KINDS = ("first order", "total")
HEADER = [f"{what}, {kind}" for what in ("Error", "Coverage", "Half-width") for kind in KINDS]


def study(names, n, repeats):
    jobs = (delayed(figures_of_problem)(name, n, repeats) for name in names)
    return np.array(Parallel(-1, batch_size=1)(jobs))


def pooled(figures):
    return cells([*gmean(figures[:, :2]), *figures[:, 2:4].mean(axis=0), *gmean(figures[:, 4:6])])


def cells(numbers):
    return [f"{number:.3g}" for number in numbers]


def by_problem(names, repeats):
    figures = study(names, N, repeats)
    rows = [[name, *cells(row)] for name, row in zip(names, figures, strict=True)]
    table(["Problem", *HEADER], [*rows, ["All", *pooled(figures)]])


def errors(repeats=3):
    by_problem(TWELVE, repeats)
    by_problem(TUNING, repeats)


def fresh(repeats=3):
    by_problem(UNSEEN, repeats)


def few_runs(repeats=2):
    """Measure the coverage from only 32 runs, which is the evidence for `TERMS_OF_AN_EFFECT`."""
    table(["Runs", *HEADER], [["32", *pooled(study(TWELVE, 32, repeats))]])


def ours(case, rng):
    indices = lhs.sobol_indices(runs_of(case.name, N, rng))
    return indices.first_order, indices.total_order


def openturns(case, rng):
    import openturns as ot
    from surrogate_peers import fitted_chaos

    ot.Log.Show(ot.Log.NONE)
    runs = runs_of(case.name, N, rng)
    indices = ot.FunctionalChaosSobolIndices(fitted_chaos(case, runs.design, runs.y)[0])
    kinds = indices.getSobolIndex, indices.getSobolTotalIndex
    return [[kind(j) for j in range(case.inputs.d)] for kind in kinds]


def salib_problem(case):
    d = case.inputs.d
    return {"num_vars": d, "names": list(case.inputs.names), "bounds": [[0, 1]] * d}


def salib_sobol(case, rng):
    from SALib.analyze import sobol as analysis
    from SALib.sample import sobol

    cube, options = salib_problem(case), {"calc_second_order": False, "seed": rng}
    u = sobol.sample(cube, N // (case.inputs.d + 2), **options)
    indices = analysis.analyze(cube, case.func(case.inputs.transform(u)), **options)
    return indices["S1"], indices["ST"]


def error_of(method, name, repeats):
    warnings.simplefilter("ignore")
    estimates = np.array([method(problem(name), rng) for rng in range(1000, 1000 + repeats)])
    return np.sqrt((abs(estimates - truth(name)[0]).max(axis=2) ** 2).mean(axis=0))


PEERS = {
    "Ours": ours,
    "OpenTURNS, chaos": openturns,
    "SALib, Sobol'": salib_sobol,
}


def peers(repeats=4):
    jobs = (
        delayed(error_of)(method, name, repeats) for name in TWELVE for method in PEERS.values()
    )
    rms_errors = np.reshape(Parallel(-1, batch_size=1)(jobs), (len(TWELVE), len(PEERS), 2))
    for k, kind in enumerate(KINDS):
        rows = zip(
            [*TWELVE, "Geometric mean"],
            [*rms_errors[..., k], gmean(rms_errors[..., k])],
            strict=True,
        )
        table([f"Error, {kind}", *PEERS], ([name, *cells(row)] for name, row in rows))


def with_scipy(name, n, repeats):
    def method(case, rng):
        indices = stats.sobol_indices(
            func=lambda u: case.func(case.inputs.transform(u.T))[None],
            n=n,
            dists=[stats.uniform()] * case.inputs.d,
            rng=rng,
        )
        return indices.first_order, indices.total_order

    return [n * (problem(name).inputs.d + 2), *error_of(method, name, repeats)]


def scipy(repeats=4):
    rows = []
    for n in 2 ** np.arange(4, 18, 2):
        runs, *rms_errors = gmean(
            Parallel(-1)(delayed(with_scipy)(name, n, repeats) for name in TWELVE)
        )
        rows.append([f"{n:,}", f"{runs:,.0f}", *cells(rms_errors)])
    table(["SciPy's n", "Runs", *HEADER[:2]], rows)


if __name__ == "__main__":
    # Worker processes can find the functions of this module by its name, but not in `__main__`.
    import sensitivity

    warnings.simplefilter("ignore")
    options = [int(word) for word in sys.argv[1:] if word.isdigit()]
    parts = ("errors", "fresh", "few_runs", "peers", "scipy")
    for part in [part for part in parts if part in sys.argv] or parts:
        getattr(sensitivity, part)(*options)
