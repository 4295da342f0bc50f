"""Draw the error of the mean against the number of runs, beside SciPy and OpenTURNS.

Usage: error_by_runs.py [picture] [repeats]. It needs the extra `bench`, and takes ten minutes. An
error is the root mean square over the repeats, relative to the output's standard deviation, and
then the geometric mean over the problems.
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from error_bars import table
from fresh_problems import FRESH
from outside_problems import TWELVE, published, truth
from scipy.stats import gmean, qmc
from surrogate_peers import chaos, ours

import lhsamplers as lhs

SIZES = (32, 64, 128, 256)
#: Without this floor, one problem that is fitted exactly would decide the geometric mean.
MIN_ERROR = 1e-5


def plain(engine):
    def mean(case, n, rng):
        return case.func(case.inputs.transform(engine(case.inputs.d, rng=rng).random(n))).mean()

    return mean


def fitted(surrogate):
    def mean(case, n, rng):
        design = lhs.LatinHypercube(inputs=case.inputs, rng=rng).design(n)
        return surrogate(case, design, case.func(design.x))[1]

    return mean


#: Each method comes with a factor on the number of repeats, which is larger for the cheap ones.
METHODS = {
    "SciPy: Latin hypercube": (plain(qmc.LatinHypercube), 20),
    "SciPy: Sobol' points": (plain(qmc.Sobol), 20),
    "OpenTURNS: polynomial chaos": (fitted(chaos), 1),
    "lhsamplers: SurrogateMeanEstimator": (fitted(ours), 1),
}


def error(case, method, n, repeats):
    mean, variance, _ = truth(case)[0]
    estimates = np.array([method(case, n, rng) for rng in range(2000, 2000 + repeats)])
    return max(np.sqrt(np.mean((estimates - mean) ** 2) / variance), MIN_ERROR)


def main(picture="error-by-runs.png", repeats=2):
    sets = {
        "12 published test functions (used in tuning)": list(map(published, TWELVE)),
        "16 fresh problems (not used in tuning)": FRESH,
    }
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    for ax, (title, cases) in zip(axes, sets.items(), strict=True):
        rows = []
        for (name, (method, repeat_factor)), marker in zip(METHODS.items(), "s^Do", strict=True):
            errors = [
                gmean([error(case, method, n, int(repeats) * repeat_factor) for case in cases])
                for n in SIZES
            ]
            ax.loglog(SIZES, errors, marker=marker, label=name)
            rows.append([name, *(f"{value:.2g}" for value in errors)])
        table([title, *(f"{n} runs" for n in SIZES)], rows)
        ax.set(title=title, xlabel="Model runs")
        ax.set_xticks(SIZES, map(str, SIZES))
        ax.set_xticks([], minor=True)
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("Error of the mean / standard deviation")
    axes[1].legend(loc="lower left")
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ot.Log.Show(ot.Log.NONE)
    main(*sys.argv[1:])
