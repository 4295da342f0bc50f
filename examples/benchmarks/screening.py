"""Find the 6 inputs that matter among 60 or 100, beside SALib's Morris method.

Usage: screening.py [repeats]. It needs the extra `bench`, and takes five minutes on two cores.

Both get two runs for each input, which are two of Morris's trajectories. The other inputs share 2%
of the variance. An input is *found* if it ranks among the first six. It can be *fixed* if the upper
limit of its total index is below 0.05.
"""

import sys
import warnings

import numpy as np
from error_bars import table
from joblib import Parallel, delayed
from SALib.analyze import morris as analysis
from SALib.sample import morris

import lhsamplers as lhs

MODELS = {
    "Sum of curves": lambda x: (np.sin(2.5 * x + np.arange(6)) * np.linspace(1, 2, 6)).sum(axis=1),
    "Ratio of products": lambda x: (1 + x[:, :4]).prod(axis=1) / (1 + x[:, 4:]).prod(axis=1),
    "Slanted step": lambda x: np.tanh(2 * (x - 0.5) @ [1, -1, 0.8, 0.8, -0.6, 0.6]),
    "Pairs": lambda x: ((x[:, :3] - 0.3) * (x[:, 3:] - 0.3)).sum(axis=1),
    "Kinks": lambda x: ((abs(4 * x - 2) + 1.5) / 2.5).prod(axis=1),
}


def one_study(name, d, repeat):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([repeat, d])
    active, slopes = rng.permutation(d)[:6], rng.normal(size=d)
    slopes[active] = 0
    slopes *= MODELS[name](rng.random((10_000, 6))).std() * (0.02 * 12 / (slopes @ slopes)) ** 0.5

    def model(x):
        return MODELS[name](x[:, active]) + x @ slopes

    design = lhs.LatinHypercube(d, rng=rng).design(2 * d)
    indices = lhs.sobol_indices(lhs.Runs(design, model(design.x)))
    cube = {"num_vars": d, "names": list(design.names), "bounds": [[0, 1]] * d}
    x = morris.sample(cube, 2, seed=repeat + 1)
    morris_effects = analysis.analyze(cube, x, model(x), seed=repeat + 1)["mu_star"]
    detected_shares = [
        np.isin(np.argsort(-s)[:6], active).mean() for s in (indices.total_order, morris_effects)
    ]
    is_fixed = indices.total_order_interval[1] < 0.05
    return [*detected_shares, np.delete(is_fixed, active).mean(), is_fixed[active].mean()]


def main(repeats=3):
    cases = [(name, d) for d in (60, 100) for name in MODELS]
    jobs = (delayed(one_study)(*case, repeat) for case in cases for repeat in range(int(repeats)))
    shares = np.reshape(Parallel(-1)(jobs), (len(cases), -1, 4)).mean(axis=1)
    labels = [*(f"{name}, {d} inputs" for name, d in cases), "All"]
    rows = zip(labels, [*shares, shares.mean(axis=0)], strict=True)
    header = ["Model", "Found", "Found by Morris", "Others fixed", "Of the six, fixed"]
    table(header, ([label, *(f"{share:.2f}" for share in row)] for label, row in rows))


if __name__ == "__main__":
    # Worker processes can find the functions of this module by its name, but not in `__main__`.
    import screening

    screening.main(*sys.argv[1:])
