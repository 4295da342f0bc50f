"""Mondal and Mandal, "Stratified random sampling for dependent inputs": Tables 1 to 4, 6 and 7.

Usage: mondal_mandal.py [repeats]. The default is the paper's 10,000, and takes three minutes.

Each cell is ours, then the paper's. These differ from the print:

- Its biases mostly show the error of its reference mean. Ours are from the true mean, so compare
  the differences between methods.
- It does not give the normal law of Tables 1 and 2. Ours is drawn by its recipe, and chosen to
  match one row, the MSE at n = 30. So it shows that the printed order can occur. The last table
  shows how often it does: LHSD and Stein's method win about equally often.
- Its divergences add the entropy where (4.4) subtracts it: those of Table 4 tend to twice the
  logistic law's entropy, 7.61, and not to 0. "mean" and "variance" follow it; "true" does not.
- At n = 75 a centred design has x1 = 0, where the logistic problem is infinite. The paper's figure
  is for n = 75 nonetheless; ours is for 76. In Table 1 that size puts x1 on its mean, near the
  singularity too, which spoils the centred design there.
"""

import csv
import sys
from pathlib import Path

import numpy as np
from scipy import integrate, stats

import lhsamplers as lhs
from lhsamplers import problems

SIZES = (20, 30, 75, 100)
METHODS = ("LHSD", "LHSDc", "LHS(ind)", "LHS(Stein)", "SRS")
FLOOD_PAIRS = {"Q Ks": (0, 1, 0.5), "Zv Zm": (2, 3, 0.3), "L B": (6, 7, 0.3)}


def func(x):
    return x[:, 0] + x[:, 1] * (x[:, 2] / 2 - np.log(abs(x[:, 0]))) + np.exp(x[:, 3] / 4)


def normal_laws(count):
    """Draw means and covariances by the recipe of section 4.1."""
    rng = np.random.default_rng(0)
    draws = ((rng.normal(size=4), rng.normal(size=(4, 4))) for _ in range(count))
    return [(mean, factor.T @ factor) for mean, factor in draws]


def law_like_the_papers():
    """Return the one of 4,000 laws that is nearest to Table 1 at n = 30.

    A rough comparison leaves 40 of them, which are then simulated.
    """
    scores = stats.norm.ppf(lhs.BOSLHS(4, rng=0).random(4096))

    def rough_mismatch(law):
        mean, cov = law
        joint = func(mean + scores @ np.linalg.cholesky(cov).T)
        apart = func(mean + scores * np.sqrt(cov.diagonal()))
        divergence = (np.linalg.inv(cov).diagonal() @ cov.diagonal() - 4) / 2
        figures = np.array([joint.var(), apart.mean() - joint.mean(), divergence])
        return np.sum((figures / [16.6, -1.48, 47] - 1) ** 2)

    def simulated_mismatch(law):
        errors = squared_errors(normal_problem(*law)[0], 30, 1000)
        return np.sum(np.log(errors / printed_tables()[1, 30, "MSE"]) ** 2)

    return min(sorted(normal_laws(4000), key=rough_mismatch)[:40], key=simulated_mismatch)


def normal_problem(mean, cov):
    """Return the problem of section 4.1, and its law's log density."""

    def log_term(x):
        second = mean[1] + cov[0, 1] / cov[0, 0] * (x - mean[0])
        return second * np.log(abs(x)) * stats.norm.pdf(x, mean[0], np.sqrt(cov[0, 0]))

    truth = mean[0] + (cov[1, 2] + mean[1] * mean[2]) / 2 + np.exp(mean[3] / 4 + cov[3, 3] / 32)
    truth -= integrate.quad(log_term, -np.inf, 0)[0] + integrate.quad(log_term, 0, np.inf)[0]
    law = stats.multivariate_normal(mean, cov)
    return problems.Problem("normal", lhs.Inputs(law), func, truth), law.logpdf


def logistic_log_density(x):
    return np.log(2) - x.sum(axis=1) - 3 * np.log1p(np.exp(-x).sum(axis=1))


def samplers(problem):
    inputs = problem.inputs
    engines = (
        lhs.DependentLHS(inputs=inputs, rng=1),
        lhs.DependentLHS(inputs=inputs, scramble=False, rng=2),
        lhs.LatinHypercube(inputs=inputs.independent(), rng=3),
        lhs.DependentLHS(inputs=inputs, method="rank", rng=4),
        lhs.MonteCarlo(inputs=inputs, rng=5),
    )
    return dict(zip(METHODS, engines, strict=True))


def samples(sampler, n, repeats):
    """Return independent designs, in shape (repeats, n, d)."""
    return sampler.design(n * repeats, replicates=repeats).x.reshape(repeats, n, -1)


def errors_of_mean(problem, sampler, n, repeats):
    """Return the bias, the variance and the MSE of sqrt(n) times the estimate."""
    comparison = lhs.compare([sampler], problem.func, n, repeats=repeats, truth=problem.mean)
    return {
        "bias": n**0.5 * comparison.bias[0],
        "variance": n * comparison.variance[0],
        "MSE": n * comparison.error[0] ** 2,
    }


def squared_errors(problem, n, repeats):
    """Return n times the mean squared error of each method."""
    comparison = lhs.compare(
        samplers(problem), problem.func, n, repeats=repeats, truth=problem.mean
    )
    return n * comparison.error**2


def divergences(log_density, x):
    true = np.array([lhs.metrics.kl_divergence(sample, log_density) for sample in x])
    printed = -2 * log_density(x.reshape(-1, x.shape[2])).reshape(x.shape[:2]).mean(axis=1) - true
    return {"mean": printed.mean(), "variance": printed.var(), "true mean": true.mean()}


def errors_of_correlations(x):
    scores = stats.zscore(x, axis=1)
    errors = np.einsum("rni,rnj->rij", scores, scores) / x.shape[1]
    others = np.triu(np.ones((8, 8), dtype=bool), 1)
    for i, j, corr in FLOOD_PAIRS.values():
        errors[:, i, j] -= corr
        others[i, j] = False
    figures = {}
    for quantity, matrix in [("bias", errors.mean(axis=0)), ("MSE", np.mean(errors**2, axis=0))]:
        figures |= {f"{quantity} {pair}": matrix[i, j] for pair, (i, j, _) in FLOOD_PAIRS.items()}
        figures[f"{quantity} other"] = abs(matrix[others]).max()
    return figures


def printed_tables():
    """Read the paper's figure for each method, by table, size and quantity."""
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8") as file:
        _, *rows = csv.reader(file)
    return {(int(t), int(n), name): list(map(float, rest)) for t, n, name, *rest in rows}


def our_tables(repeats, sizes=SIZES):
    """Compute our figures, in the form of `printed_tables`."""
    normal, normal_log_density = normal_problem(*law_like_the_papers())
    figures = {}
    for n in sizes:
        for method in METHODS:
            even = n + n % 2 * (method == "LHSDc")
            gaussian, logistic, flood = (
                samplers(case)[method] for case in (normal, problems.logistic, problems.flood)
            )
            tables = {
                1: errors_of_mean(normal, gaussian, n, repeats),
                2: divergences(normal_log_density, samples(gaussian, n, repeats)),
                3: errors_of_mean(problems.logistic, logistic, even, repeats),
                4: divergences(logistic_log_density, samples(logistic, even, repeats)),
                6: errors_of_mean(problems.flood, flood, n, repeats),
                7: errors_of_correlations(samples(flood, n, repeats)) if n == 30 else {},
            }
            for table, quantities in tables.items():
                for name, value in quantities.items():
                    figures.setdefault((table, n, name), []).append(value)
    return figures


def print_other_laws(repeats, count=40, n=30):
    cases = (normal_problem(*law)[0] for law in normal_laws(count))
    errors = np.array([squared_errors(problem, n, repeats) for problem in cases])
    print(f"\n| {count} laws of the recipe, n = {n} | {' | '.join(METHODS)} |\n{'|---' * 6}|")
    ratios, wins = np.median(errors / errors[:, -1:], axis=0), (errors > errors[:, :1]).sum(axis=0)
    print(f"| Median MSE over that of SRS | {' | '.join(f'{ratio:.2f}' for ratio in ratios)} |")
    print(f"| Laws in which LHSD is better | {' | '.join(map(str, wins))} |")


def main(repeats):
    printed, computed = printed_tables(), our_tables(repeats)
    for number in sorted({key[0] for key in computed}):
        print(f"\nTable {number}\n\n| n | | {' | '.join(METHODS)} | Same order |\n{'|---' * 8}|")
        for key in (key for key in computed if key[0] == number):
            cells = [f"{value:.{3 + (number == 6)}f}" for value in computed[key]]
            same = ""
            if key in printed:
                cells = [f"{a} ({b:g})" for a, b in zip(cells, printed[key], strict=True)]
                if number < 6 and key[2] != "bias":
                    same = (
                        "yes"
                        if all(np.argsort(computed[key]) == np.argsort(printed[key]))
                        else "no"
                    )
            print(f"| {key[1]} | {key[2]} | {' | '.join(cells)} | {same} |")
    print_other_laws(repeats // 4)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
