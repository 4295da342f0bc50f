"""Dalbey and Karystinos, "Fast generation of space-filling Latin hypercube sample designs".

Usage: dalbey_karystinos.py [quick]. Prints Tables 1 to 12, with `net` and Sobol' added, and checks
formulas (6) to (9). "quick" stops at 4,096 points. The paper's figures are in the CSV file beside
this one. Means are over 40 designs as there, but over 8 above 4,096 points and for large hulls
(2 if quick). The full run takes about 15 minutes, and the quick one 3.
"""

import csv
import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers import metrics

ENGINES = {
    "reflect": partial(lhs.BOSLHS, method="reflect", scramble=False),
    "Latin": partial(lhs.LatinHypercube, scramble=False),
    "random": lhs.MonteCarlo,
    "jittered": lhs.Stratified,
    "tensor": partial(lhs.Stratified, scramble=False),
    "net": lhs.BOSLHS,
    "Sobol'": qmc.Sobol,
}


def discrepancy(points, method):
    return np.sqrt(metrics.discrepancy(points, method=method, workers=-1))


#: In the order of Tables 1 to 6, for 4 inputs, and again of Tables 7 to 12, for 8.
MEASURES = {
    "centred discrepancy": partial(discrepancy, method="CD"),
    "wrap-around discrepancy": partial(discrepancy, method="WD"),
    "coverage": metrics.coverage,
    "condition number": metrics.condition_number,
    "(g, s)": metrics.binning,
    "t-value": metrics.t_value,
}


def mean_measure(name, engine, d, n, costly_repeats):
    costly = n > 4096 or (name == "coverage" and d == 8 and n > 64)
    seeds = range(1 if engine == "tensor" else costly_repeats if costly else 40)
    values = [MEASURES[name](ENGINES[engine](d, rng=[n, seed]).random(n)) for seed in seeds]
    return np.atleast_1d(np.mean(values, axis=0))


def shown(values):
    return ", ".join(f"{value:.4g}" for value in values)


def table(number, printed, costly_repeats):
    name, d = list(MEASURES)[(number - 1) % 6], 4 if number <= 6 else 8
    print(f"\nTable {number}: {name}, d = {d}; ours (the paper's)\n")
    print(f"| n | {' | '.join(ENGINES)} |\n{'|---' * (len(ENGINES) + 1)}|")
    ratios = []
    for row in printed:
        cells = []
        for engine in ENGINES:
            if row.get(engine) == "":
                cells.append("")
                continue
            ours = mean_measure(name, engine, d, int(row["n"]), costly_repeats)
            theirs = [float(value) for value in row.get(engine, "").split()]
            cells.append(shown(ours) + f" ({shown(theirs)})" * bool(theirs))
            if engine == "reflect" and "discrepancy" in name:
                ratios.append(ours[0] / theirs[0])
        print(f"| {row['n']} | {' | '.join(cells)} |", flush=True)
    if ratios:
        print(f"\n`reflect` is within {100 * abs(np.subtract(ratios, 1)).max():.1f}% of the paper.")


def formulas(repeats=2000):
    """They are exact for the root of the mean square, a little above the mean that they name."""
    print("\nThe wrap-around discrepancy's root mean square\n")
    print("| Formula | d | n | Its value | Simulated |\n|---|---|---|---|---|")
    for d, q in ((2, 4), (4, 2), (4, 4)):
        n, grid = q**d, lhs.Stratified(d, scramble=False).random(q**d)
        rng = np.random.default_rng(0)

        def jittered(alpha, d=d, q=q, n=n, grid=grid, rng=rng):
            all_pairs = (4 / 3 + (1 - alpha) ** 2 / (6 * q**2)) ** d
            same_cell = (3 / 2 - alpha / (3 * q) + alpha**2 / (6 * q**2)) ** d
            value = all_pairs + ((3 / 2) ** d - same_cell) / n
            return value, lambda: grid + alpha * (rng.random((n, d)) - 0.5) / q

        cases = {
            "(6), tensor": ((4 / 3 + 1 / (6 * q**2)) ** d, grid.copy),
            "(7), random": (
                (3 / 2) ** d / n + (1 - 1 / n) * (4 / 3) ** d,
                partial(rng.random, (n, d)),
            ),
            "(8), jittered": jittered(1),
            "(8), half jittered": jittered(1 / 2),
            "(9), Latin": (
                (3 / 2) ** d / n + (1 - 1 / n) * (4 / 3 - 1 / (6 * n)) ** d,
                partial(ENGINES["Latin"](d, rng=0).random, n),
            ),
        }
        for name, (mean_kernel, draw) in cases.items():
            squares = [metrics.discrepancy(draw(), method="WD") for _ in range(repeats)]
            simulated, value = np.sqrt(np.mean(squares)), np.sqrt(mean_kernel - (4 / 3) ** d)
            error = np.std(squares) / np.sqrt(repeats) / (2 * simulated)
            print(f"| {name} | {d} | {n} | {value:.5f} | {simulated:.5f} ± {error:.5f} |")


if __name__ == "__main__":
    largest, costly_repeats = (4096, 2) if "quick" in sys.argv[1:] else (65_536, 8)
    with Path(__file__).with_suffix(".csv").open() as file:
        rows = [row for row in csv.DictReader(file) if int(row["n"]) <= largest]
    for number in range(1, 13):
        table(number, [row for row in rows if int(row["table"]) == number], costly_repeats)
    formulas()
