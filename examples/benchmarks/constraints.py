"""Measure the errors and confidence intervals of means under constraints and for shares.

Usage: constraints.py [repeats]. The default of 100 takes a few minutes on two cores. A gain is the
error of as many random feasible points over ours. The true means come from brute force in plain
NumPy, and each design serves six models.
"""

import sys
import warnings

import numpy as np
from error_bars import table
from joblib import Parallel, delayed
from scipy import stats
from scipy.optimize import LinearConstraint
from scipy.stats import gmean

import lhsamplers as lhs

N, BRUTE_FORCE_POINTS = 128, 2**22
SHARE_BOUNDS = [(0.05, 0.4), (0.1, 0.5), (0, 0.3), (0.05, 0.6), (0, 0.25)]


def cube(d, is_feasible, constraints=None):
    """Return a constrained unit cube, and a function that samples it by rejection."""

    def brute(rng):
        return (x := rng.random((BRUTE_FORCE_POINTS, d)))[is_feasible(x)]

    return lhs.Inputs([(0, 1)] * d, constraints=constraints or is_feasible), brute


def bounded_shares(rng):
    x, (low, high) = rng.dirichlet(np.ones(5), 2 * BRUTE_FORCE_POINTS), np.transpose(SHARE_BOUNDS)
    return x[((x > low) & (x < high)).all(axis=1)]


def skewed(rng):
    x = np.column_stack(
        [rng.lognormal(0, 0.5, BRUTE_FORCE_POINTS), rng.normal(1, 0.5, (BRUTE_FORCE_POINTS, 2))]
    )
    x = np.column_stack([x, rng.integers(1, 5, BRUTE_FORCE_POINTS)])
    return x[x[:, 0] * x[:, 3] < 2 + x[:, 1]]


def far_normals(rng):
    """Draw four normals with a sum in its far tail. The sum is independent of the residuals."""
    x = rng.standard_normal((BRUTE_FORCE_POINTS // 2, 4))
    return x - x.mean(axis=1, keepdims=True) + stats.norm.isf(1e-6 * rng.random((len(x), 1))) / 2


def cases():
    """Return, by name, the inputs and a function that draws many feasible points by brute force."""
    rising = LinearConstraint(np.diff(np.eye(10), axis=0), lb=0)
    mixed = [stats.lognorm(0.5), stats.norm(1, 0.5), stats.norm(1, 0.5), range(1, 5)]
    far = LinearConstraint(np.ones(4), lb=2 * stats.norm.isf(1e-6))
    return {
        "Five bounded shares": (lhs.Inputs(lhs.Simplex(SHARE_BOUNDS)), bounded_shares),
        "An ordered pair among 4 inputs": cube(4, lambda x: x[:, 0] < x[:, 1]),
        "A sum of 6 inputs below 3": cube(6, lambda x: x.sum(axis=1) < 3),
        "A sum of 16 inputs below 8": cube(16, lambda x: x.sum(axis=1) < 8),
        "A disc": cube(2, lambda x: ((x - 0.5) ** 2).sum(axis=1) < 0.25),
        "Two separate corners": cube(3, lambda x: abs(x.sum(axis=1) - 1.5) > 0.6),
        "Skewed and discrete inputs": (
            lhs.Inputs(mixed, constraints=lambda x: x[:, 0] * x[:, 3] < 2 + x[:, 1]),
            skewed,
        ),
        "10 ordered inputs (3e-7 feasible)": (
            lhs.Inputs([(0, 1)] * 10, constraints=rising),
            lambda rng: np.sort(rng.random((BRUTE_FORCE_POINTS // 2, 10))),
        ),
        "A far tail of 4 normals (1e-6 feasible)": (
            lhs.Inputs([stats.norm()] * 4, constraints=far),
            far_normals,
        ),
        "An equality of 4 inputs": (
            lhs.Inputs([(0, 1)] * 4, constraints=LinearConstraint(np.ones(4), 1, 1)),
            lambda rng: rng.dirichlet(np.ones(4), BRUTE_FORCE_POINTS),
        ),
    }


def models(s):
    """Evaluate six models at the standardised inputs `s`. The first four are smooth."""
    slopes = np.cos(1 + 2.3 * np.arange(s.shape[1])) / np.sqrt(s.shape[1])
    along = s @ slopes
    smooth = [along, np.exp(along / 2), np.sin(s[:, 0]) + s[:, -1] ** 2 / 4 + s[:, 0] * s[:, 1] / 4]
    return np.column_stack([*smooth, np.sqrt(1 + (s**2).sum(axis=1)), s.max(axis=1), along > 0.3])


def region_row(name, repeats):
    inputs, draw_feasible = cases()[name]
    x = draw_feasible(np.random.default_rng(0))
    centre, scale = x.mean(axis=0), x.std(axis=0)
    y = models((x - centre) / scale)
    truth, truth_tolerance, rows = y.mean(axis=0), 2 * stats.sem(y), []
    for rng in range(repeats):
        design = lhs.LatinHypercube(inputs=inputs, rng=1000 + rng).design(N)
        runs = lhs.Runs(design, models((design.x - centre) / scale))
        with warnings.catch_warnings(action="ignore"):
            estimate = lhs.MeanEstimator().from_runs(runs)
        covered = (estimate.interval[0] < truth + truth_tolerance) & (
            truth - truth_tolerance < estimate.interval[1]
        )
        rows.append([estimate.value - truth, estimate.standard_error, covered])
    errors, standard_errors, covered = np.transpose(rows, (1, 0, 2))
    rms_error = np.sqrt((errors**2).mean(axis=0))
    gains, bias = y.std(axis=0) / N**0.5 / rms_error, errors.mean(axis=0)
    return [
        *(name, f"{gmean(gains[:4]):.1f}", f"{gains[:4].min():.1f}", f"{gmean(gains[4:]):.1f}"),
        f"{abs(bias / np.hypot(stats.sem(errors), truth_tolerance / 2)).max():.1f}",
        *(f"{covered.mean():.2f}", f"{covered.mean(axis=0).min():.2f}"),
        f"{gmean(np.sqrt((standard_errors**2).mean(axis=0)) / rms_error):.2f}",
    ]


def main(repeats):
    header = ["Inputs", "Gain, smooth", "Least", "Gain, rough", "Largest bias, in standard errors"]
    rows = Parallel(-1)(delayed(region_row)(name, repeats) for name in cases())
    table([*header, "Coverage", "Least coverage", "Width"], rows)


if __name__ == "__main__":
    # Worker processes can find the functions of this module by its name, but not in `__main__`.
    import constraints

    constraints.main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
