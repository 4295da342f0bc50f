"""McKay, Beckman and Conover's study: three plans and three estimators, at N = 16.

Their code, SOLA-PLOOP, is not available. The model here is our own: the pressure in a pipe that has
burst, over 20 ms, from four uniform inputs. So only their findings can be compared, not figures:
all plans are unbiased, and the Latin hypercube is the most precise for the mean, the variance and
the distribution function. For the mean its standard deviation was about a quarter of random
sampling's.

Usage: mckay.py [repeats]. They took 50.
"""

import sys

import numpy as np

import lhsamplers as lhs

N = 16
TIMES = np.array([0.4, 0.8, 1.4, 3, 6, 12, 20])
INPUTS = {"flashing": (0.2, 1), "drag": (0.5, 1.5), "bubbles": (1, 3), "roughness": (0, 0.1)}


def pressure(x):
    """It drops, overshoots until boiling sets in, and then decays as the pipe empties."""
    flashing, drag, bubbles, roughness = x.T[:, :, None]
    boiling = 1 - np.exp(-flashing * bubbles**0.3 * TIMES)
    emptying = np.exp(-TIMES * (1 - roughness) / (18 + 4 * drag))
    return 7 * np.exp(-3 * TIMES) + 3 * boiling * emptying


def main(repeats):
    y = pressure(lhs.BOSLHS(inputs=INPUTS, rng=0).design(2**20).x)
    widest = y.var(axis=0).argmax()
    levels = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    times = [f"{time:g} ms" for time in TIMES]
    studies = {
        "Mean": (times, pressure, None, y.mean(axis=0)),
        "Variance": (times, pressure, lhs.VarianceEstimator(), y.var(axis=0)),
        f"Distribution function at {times[widest]}": (
            [f"F = {level}" for level in levels],
            lambda x: pressure(x)[:, widest],
            lhs.CDFEstimator(at=np.quantile(y[:, widest], levels)),
            levels,
        ),
    }
    print("Cells: the standard deviation over random sampling's (the bias over the deviation).")
    for title, (columns, model, estimator, truth) in studies.items():
        plans = {
            "random": lhs.MonteCarlo(inputs=INPUTS, rng=1),
            "stratified": lhs.Stratified(inputs=INPUTS, bins=2, rng=2),
            "Latin hypercube": lhs.LatinHypercube(inputs=INPUTS, rng=3),
        }
        comparison = lhs.compare(plans, model, N, repeats=repeats, truth=truth, estimator=estimator)
        deviations = np.sqrt(comparison.variance)
        print(f"\n| {title} | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")
        for name, deviation, bias in zip(
            comparison.names, deviations, comparison.bias, strict=True
        ):
            cells = map("{:.2f} ({:+.2f})".format, deviation / deviations[0], bias / deviation)
            print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
