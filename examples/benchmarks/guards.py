"""Show what each tuned constant of the estimators guards against, with it and without it.

Usage: guards.py [constant ...]. All of them take about five minutes. A new constant gets a row
here, or names the test that fails without it.
"""

import sys
import warnings
from functools import partial
from importlib import import_module
from unittest import mock

import numpy as np
from error_bars import problem, table
from hard_cases import LOAD
from scipy import stats

import lhsamplers as lhs
from lhsamplers.problems import borehole, log_roots

UNIT = (0, 1)
FIT, STOPPING = "surrogates._additive_model", "estimators._stopping"
RULES, UNSEEN = "estimators._variance_rules", "estimators._unseen"
BY_RULE = partial(lhs.MeanEstimator, calibrate=False)


def total(x):
    return x.sum(axis=1)


def mean(case, n, engine=lhs.LatinHypercube, estimator=BY_RULE, repeats=300, **options):
    """Return a study: the problem, a function from a seed to an estimate, and the repeats."""

    def estimate(seed):
        return estimator(engine(inputs=case.inputs, rng=seed), case.func, **options).estimate(n)

    return case, estimate, repeats


def adopted_slices():
    case = problem("adopted slices of 2 and 98", [UNIT] * 2, total)

    def estimate(seed):
        u = lhs.SlicedLHS(2, slices=[2, 98], rng=seed).random(100)
        return lhs.MeanEstimator().from_runs(lhs.Runs(lhs.Design.from_array(u), total(u)))

    return case, estimate, 300


def stopping():
    def estimate(seed):
        sampler = lhs.MonteCarlo(inputs=borehole.inputs, rng=seed)
        return lhs.MeanEstimator(sampler, borehole.func).estimate_until(atol=11)

    return borehole, estimate, 1000


def two_strata(at, allocation):
    strata = [((0, 0), (at, 1)), ((at, 0), (1, 1))]
    return partial(lhs.Stratified, strata=strata, allocation=allocation)


def guards():
    """List each constant's module, its name, a value that disables it, and a study to show that."""
    jump = problem("a jump near the end", [UNIT], lambda x: x[:, 0] + (x[:, 0] > 0.9))
    jump_of_6 = problem("a jump, 6 inputs", [UNIT] * 6, lambda x: x[:, 0] + (x[:, 0] > 0.93))
    lognormal = problem("a lognormal in unequal cells", [stats.lognorm(1)], total)
    in_cells = mean(lognormal, 128, lhs.LatinHyperRectangle, repeats=150)
    wave = problem("cos(2 pi sum z), BOSLHS", [UNIT] * 4, lambda x: np.cos(2 * np.pi * total(x)))
    capped = problem("a capped sum, BOSLHS", [stats.norm()] * 5, lambda x: total(x).clip(max=5.2))
    product = problem("a product, jittered grid", [UNIT] * 2, lambda x: x.prod(axis=1))
    penalty = problem(
        "a penalty that is common in one stratum",
        [UNIT] * 2,
        lambda x: 1000 * ((x[:, 0] > 0.6) | (x[:, 1] > 0.98)) + x[:, 1],
    )
    loss = problem(
        "a loss on top of a cost, tail strata",
        [LOAD, stats.norm(22, 3)],
        lambda x: (x[:, 0] > x[:, 1]) * 1000 * np.sin(x[:, 1]) ** 2 + x[:, 1] / 10,
    )
    return [
        (FIT, "_MIN_RUNS", 3, mean(jump, 5)),
        (FIT, "_MAX_TERMS_PER_RUN", 0.95, mean(jump_of_6, 10)),
        (FIT, "_PLAUSIBLE_ERROR_RATIO", 0, mean(log_roots[0], 128)),
        (FIT, "_PLAUSIBLE_ERROR_RATIO", np.inf, in_cells),
        (FIT, "_UNEVENNESS_FOR_RANK_FIT", np.inf, in_cells),
        (RULES, "_UNEVEN_VARIANCE_RATIO", 1e200, adopted_slices()),
        (RULES, "_BLOCK_COUNTS", (), mean(wave, 128, lhs.BOSLHS)),
        (RULES, "_BLOCK_SPREAD_FACTOR", 1, mean(wave, 128, lhs.BOSLHS)),
        (RULES, "_FEW_PAIRS", 0, mean(capped, 128, lhs.BOSLHS, replicates=8)),
        (UNSEEN, "_MIN_TIES", 1, mean(product, 81, lhs.Stratified)),
        (UNSEEN, "_CLEAR_GAP", 1, mean(penalty, 200, two_strata(0.6, [1, 9]))),
        (UNSEEN, "_RARE_EVENT_DISTANCE", 1e200, mean(loss, 200, two_strata(LOAD.cdf(18), [1, 4]))),
        (STOPPING, "_FRACTION_OF_MISSES", 1, stopping()),
    ]


def measure(case, estimate, repeats):
    """Return the coverage, the median width of the interval, and the root mean square error."""
    results = map(estimate, range(repeats))
    values, low, high = np.transpose([[result.value, *result.interval] for result in results])
    covered = np.mean((low <= case.mean) & (case.mean <= high))
    return covered, np.median(high - low), np.sqrt(np.mean((values - case.mean) ** 2))


def row(module, name, removed, study):
    covered, width, error = measure(*study)
    with mock.patch.object(import_module(f"lhsamplers.{module}"), name, removed):
        without = measure(*study)
    numbers = [covered, without[0], without[1] / width, without[2] / error]
    return [f"`{name}`", str(removed), study[0].name, *(f"{number:.2f}" for number in numbers)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = ["Constant", "Set to", "Case", "Coverage", "Without", "Width ratio", "Error ratio"]
    chosen = [guard for guard in guards() if guard[1] in sys.argv or len(sys.argv) == 1]
    table(header, (row(*guard) for guard in chosen))
