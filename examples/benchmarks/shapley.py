"""Measure `shapley_effects`, and how often correlated columns of a table are noticed.

Usage: shapley.py [errors|fresh|unstated|draws|time|tables ...] [repeats].

An error is the largest over a problem's inputs. Each part takes a few minutes on one core.
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path
from time import process_time

import numpy as np
from error_bars import table
from shapley_problems import (
    FLOOD,
    FRESH,
    LINEAR,
    NORMAL,
    TUNING,
    curved,
    exchangeable,
    linear,
)
from sklearn.base import BaseEstimator

import lhsamplers as lhs

PROBLEMS = LINEAR | FLOOD | TUNING | FRESH
HEADER = ["Problem", "Typical error", "Largest error", "Coverage", "Half-width"]


def truth(name):
    """Return the effects, with their standard errors in a second row."""
    path = Path(tempfile.gettempdir(), f"lhsamplers-shapley-{name}.json")
    if not path.exists():
        path.write_text(json.dumps(np.array(PROBLEMS[name].truth()).tolist()))
    return np.array(json.loads(path.read_text()))


def runs_of(problem, n, rng, engine=lhs.LatinHypercube):
    design = engine(inputs=problem.inputs, rng=rng).design(n)
    return lhs.Runs(design, problem.func(design.x))


def table_of(problem, n, rng):
    return lhs.Runs.from_frame(runs_of(problem, n, rng, lhs.MonteCarlo).to_frame(), "y")


def study(title, names, n, repeats, make=runs_of):
    rows, pooled = [], []
    for name in names:
        (exact, standard_error), measures = truth(name), []
        for rng in range(1000, 1000 + repeats):
            result = lhs.shapley_effects(make(PROBLEMS[name], n, rng))
            low, high = result.interval
            covered = (low - standard_error <= exact + 1e-12) & (exact <= high + standard_error)
            error = abs(result.effects - exact).max()
            measures.append([error, covered.mean(), (high - low).max() / 2])
        rows.append([name, *cells(measures)])
        pooled += measures
    table([f"{title}, {n} runs", *HEADER[1:]], [*rows, ["All", *cells(pooled)]])


def cells(measures):
    error, coverage, half_width = np.transpose(measures)
    numbers = np.median(error), error.max(), coverage.mean(), np.median(half_width)
    return [f"{number:.3g}" for number in numbers]


def errors(repeats=8):
    study("Linear", LINEAR, 64, repeats)
    study("Flood", FLOOD, 128, repeats)
    study("Tuning", TUNING, 128, repeats)


def fresh(repeats=8):
    study("Fresh", FRESH, 128, repeats)
    study("Fresh", FRESH, 32, repeats)


def unstated(repeats=4):
    """Measure the effects from tables whose input distribution is not stated."""
    names = [*list(LINEAR)[:3], *FLOOD, *FRESH]
    study("A table without `inputs`", names, 128, repeats, make=table_of)


class Exact(BaseEstimator):
    """The model itself as a regressor, which leaves only the error of the draws."""

    def __init__(self, func):
        self.func = func

    def fit(self, x, y):
        return self

    def predict(self, x):
        return self.func(x)


def draws(repeats=8):
    """Measure the bias of the conditional draws, with the model as its own surrogate."""
    rows = []
    for name, problem in TUNING.items():
        effects = [
            lhs.shapley_effects(runs_of(problem, 32, rng), surrogate=Exact(problem.func)).effects
            for rng in range(repeats)
        ]
        bias, spread = np.mean(effects, axis=0) - truth(name)[0], np.std(effects, axis=0, ddof=1)
        rows.append([name, f"{abs(bias).max():.4f}", f"{spread.max() / repeats**0.5:.4f}"])
    table(["Problem", "Largest bias", "Its standard error"], rows)


def time(repeats=3):
    copulas = {
        "Independent": None,
        "Gaussian": lhs.GaussianCopula(exchangeable(20, 0.5)),
        "Clayton": lhs.ClaytonCopula(2, d=20),
        "Student": lhs.StudentCopula(exchangeable(20, 0.5), 4),
    }
    models = {
        "linear": (64, lambda x: x @ np.linspace(0, 1, 20)),
        "curved": (128, lambda x: curved(x) + x.sum(axis=1) / 5),
    }
    rows = []
    for name, copula in copulas.items():
        for kind, (n, func) in models.items():
            seconds, inputs = np.zeros(2), lhs.Inputs([NORMAL] * 20, copula)
            for rng in range(repeats):
                design = lhs.LatinHypercube(inputs=inputs, rng=rng).design(n)
                for k, analysis in enumerate((lhs.sobol_indices, lhs.shapley_effects)):
                    start = process_time()
                    # A fit is cached with its runs, so new runs make each time include a fit.
                    result = analysis(lhs.Runs(design, func(design.x)))
                    seconds[k] += (process_time() - start) / repeats
            figures = *seconds, seconds[1] / seconds[0], np.ptp(result.interval, axis=0).max() / 2
            rows.append([f"{name}, {kind}, {n} runs", *(f"{figure:.2g}" for figure in figures)])
    table(["20 inputs", "`sobol_indices`, s", "`shapley_effects`, s", "Ratio", "Half-width"], rows)


def tables(repeats=40):
    """Analyse tables of 60 rows of y = a - b + c, where a and b may be correlated."""
    rows = []
    for rho in 0, 0.2, 0.4:
        problem = linear([[1, rho, 0], [rho, 1, 0], [0, 0, 1]], [1, -1, 1])
        exact, counts = problem.truth()[0], np.zeros(4)
        for rng in range(repeats):
            runs = table_of(problem, 60, rng)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                indices, (low, high) = lhs.sobol_indices(runs), lhs.shapley_effects(runs).interval
            is_noted = any("to be independent" in caveat for caveat in indices.caveats)
            covered = ((low <= exact) & (exact <= high)).mean()
            counts += len(indices.names) < 3, bool(caught), is_noted, covered
        rows.append([str(rho), *(f"{count / repeats:.3g}" for count in counts)])
    table(["Correlation", "Joined", "Warned of", "Assumption stated", "Shapley's coverage"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    options = [int(word) for word in sys.argv[1:] if word.isdigit()]
    parts = (errors, fresh, unstated, draws, time, tables)
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part(*options)
