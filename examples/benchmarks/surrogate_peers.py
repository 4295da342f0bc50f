"""Compare the error and the time of `Surrogate` with other libraries' surrogates.

Usage: surrogate_peers.py [peers|times ...] [repeats]. The peers take about ten minutes on two
cores, and the times five. The peers are compared on problems that none of them was tuned on.
"""

import resource
import sys
import time
import warnings

import numpy as np
import openturns as ot
from error_bars import table
from joblib import Parallel, delayed
from scipy.special import comb, ndtri
from scipy.stats import gmean
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from smt.surrogate_models import KRG
from surrogate import FRESH_NAMES, cells, new_runs, problem, runs_of

import lhsamplers as lhs

MAX_TERMS = 1800


def ours(case, design, y):
    """Fit a surrogate. Like every peer, it returns a predictor of (z, x), and its mean or None."""
    result = lhs.SurrogateMeanEstimator().from_runs(lhs.Runs(design, y))
    return (lambda z, x: result.surrogate.predict(x)), result.value


def fitted_chaos(case, design, y):
    """Fit a polynomial chaos by least-angle regression.

    Uniform inputs get Legendre polynomials, and the others get Hermite's of their normal scores.
    """
    d = case.inputs.d
    uniform = np.array(
        [
            "low" in marginal and len(marginal) == 2
            for marginal in case.inputs.to_dict()["marginals"].values()
        ]
    )

    def standard(z):
        return np.where(uniform, 2 * z - 1, ndtri(z))

    factories = [
        ot.LegendreFactory() if is_uniform else ot.HermiteFactory() for is_uniform in uniform
    ]
    basis = ot.OrthogonalProductPolynomialFactory(factories)
    terms = max(k for p in range(1, 15) if (k := comb(d + p, p, exact=True)) <= MAX_TERMS)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    strategies = ot.FixedStrategy(basis, terms), ot.LeastSquaresStrategy(selection)
    fit = ot.FunctionalChaosAlgorithm(
        standard(design.z), y[:, None], basis.getMeasure(), *strategies
    )
    fit.run()
    return fit.getResult(), standard


def chaos(case, design, y):
    result, standard = fitted_chaos(case, design, y)
    model, mean = result.getMetaModel(), ot.FunctionalChaosRandomVector(result)
    return (lambda z, x: np.ravel(model(standard(z)))), mean.getMean()[0]


def standardised(fit):
    def peer(case, design, y):
        centre, scale = design.x.mean(axis=0), design.x.std(axis=0)
        predict = fit((design.x - centre) / scale, (y - y.mean()) / y.std())
        return (lambda z, x: y.mean() + y.std() * np.ravel(predict((x - centre) / scale))), None

    return peer


@standardised
def smt_kriging(x, y):
    model = KRG(print_global=False, n_start=2)
    model.set_training_values(x, y)
    model.train()
    return lambda new: np.concatenate(list(map(model.predict_values, np.array_split(new, 16))))


@standardised
def scikit_learn(x, y):
    kernel = ConstantKernel() * RBF([2.0] * x.shape[1]) + WhiteKernel(1e-4, (1e-10, 1))
    return GaussianProcessRegressor(kernel).fit(x, y).predict


@standardised
def extra_trees(x, y):
    return ExtraTreesRegressor(random_state=0).fit(x, y).predict


PEERS = {
    "Ours": ours,
    "scikit-learn": scikit_learn,
    "SMT": smt_kriging,
    "OpenTURNS": chaos,
    "Extra trees": extra_trees,
}


def error_of(peer, name, n, repeats):
    """Return the error of prediction at new points, over the output's standard deviation."""
    warnings.simplefilter("ignore")
    ot.Log.Show(ot.Log.NONE)
    case, (x, y), errors = problem(name), new_runs(name), []
    z = np.random.default_rng(99).random(x.shape)  # `new_runs` draws the same points.
    for runs in (runs_of(name, n, repeat) for repeat in range(repeats)):
        errors.append(PEERS[peer](case, runs.design, runs.y)[0](z, x) - y)
    return np.sqrt(np.mean(np.square(errors)) / y.var())


def peers(repeats=3):
    for n in 48, 128:
        jobs = (delayed(error_of)(peer, name, n, repeats) for name in FRESH_NAMES for peer in PEERS)
        errors = np.reshape(Parallel(-1, batch_size=1)(jobs), (len(FRESH_NAMES), -1))
        errors = np.c_[errors, errors[:, 0] / errors[:, 1:].min(axis=1)]
        labels = [*FRESH_NAMES, "Geometric mean", "Median"]
        rows = zip(labels, [*errors, gmean(errors), np.median(errors, axis=0)], strict=True)
        header = [f"Error of prediction, {n} runs", *PEERS, "Ours over the best peer"]
        table(header, ([label, *cells(*row)] for label, row in rows))


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def times(repeats=2):
    """Time the fits and `summarize`, one after another. The machine should be idle."""
    rows = []
    for name in "Borehole", "Flood", "RobotArm", "shaft", "plume", "ridge":
        case, studies = problem(name), [runs_of(name, 128, repeat) for repeat in range(repeats)]
        by_study = [[seconds(p, case, r.design, r.y) for p in PEERS.values()] for r in studies]
        rows.append(np.mean(by_study, axis=0))
    table(["Seconds", *PEERS], [["A fit of 128 x 8", *cells(*np.mean(rows, axis=0))]])

    def model(x):
        return np.exp(np.sin(x @ (1 / np.arange(2, x.shape[1] + 2)))) + x[:, 0] * x[:, 1]

    rows = []
    for n, d in (128, 20), (1000, 5), (1000, 50), (10_000, 50):
        runs = lhs.Integrand(model).evaluate(lhs.LatinHypercube(d, rng=0).design(n))
        taken = seconds(lhs.summarize, runs)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        rows.append([f"{n:,} x {d}", *cells(taken), f"{peak:.0f}"])
    table(["`summarize`", "Seconds", "Peak memory so far, MB"], rows)


if __name__ == "__main__":
    # Worker processes can find the functions of this module by its name, but not in `__main__`.
    import surrogate_peers

    warnings.simplefilter("ignore")
    ot.Log.Show(ot.Log.NONE)
    options = [int(word) for word in sys.argv[1:] if word.isdigit()]
    for part in [part for part in ("times", "peers") if part in sys.argv] or ("times", "peers"):
        getattr(surrogate_peers, part)(*options)
