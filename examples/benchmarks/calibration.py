"""Compare `CalibrationEstimator` with exact posteriors, emcee and a weighted hypercube.

Usage: calibration.py accuracy | peers | coverage | chosen [problem ...]

If no problem is named, it runs all of them. Exact posteriors are kept in the folder
`exact-posteriors`.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from calibration_problems import FRESH, TUNING, errors, exact_posterior, log_likelihood
from scipy.special import softmax

import lhsamplers as lhs
from lhsamplers.estimators._calibration._analysis import posterior_of
from lhsamplers.estimators._calibration._observed import Observed
from lhsamplers.estimators._fit import fit_of
from lhsamplers.surrogates import Effort
from lhsamplers.targets import Particles

PROBLEMS = TUNING | FRESH
SIZES = 2 ** np.arange(7, 19)


def problem_with_truth(name):
    """Return the problem, its synthetic measurements, and samples of their exact posterior."""
    problem, path = PROBLEMS[name], Path("exact-posteriors", f"{name}.npy")
    observed = problem.measure(np.random.default_rng(0))
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        np.save(path, exact_posterior(problem, observed))
    return problem, observed, np.load(path)


def is_accurate(mean, std, exact):
    error, least, most = errors(mean, std, exact)
    return error <= 0.3 and least >= 0.85 and most <= 1.2


def accuracy(name):
    """Calibrate once, and describe the errors and the time.

    Beyond six inputs, the batches have 32 runs, which saves time here.
    """
    problem, observed, exact = problem_with_truth(name)
    sampler, runs = lhs.LatinHypercube(inputs=problem.prior, rng=0), None
    estimator = lhs.CalibrationEstimator(
        sampler, observed=observed, noise=problem.noise, batch_size=8 if problem.runs == 100 else 32
    )
    start = time.process_time()
    while (batch := estimator.ask(problem.runs, runs)) is not None:
        runs = estimator.tell(batch, problem.model(batch.x), runs)
    before_fit = time.process_time()
    fit_of(runs, problem.prior, lhs.Surrogate())  # The fit is cached, and `from_runs` reuses it.
    one_fit = time.process_time() - before_fit
    result = estimator.from_runs(runs)
    seconds = time.process_time() - start
    error, least, most = errors(result.mean, result.std, exact)
    warned = [note.text[:40] for note in result._notes if note.category]
    return (
        f"{problem.prior.d} inputs, {len(observed)} values: mean {error:.2f}, deviations "
        f"{least:.2f} to {most:.2f}, reducible {result.reducible.max():.2f}, {seconds:.0f} s = "
        f"{seconds / one_fit:.1f} fits {warned}"
    )


def weighted_hypercube(problem, observed, seed):
    """Yield the posterior's mean and standard deviation from a hypercube of each size."""
    for size in SIZES:
        x = lhs.LatinHypercube(inputs=problem.prior, rng=seed).design(size).x
        parts = np.array_split(x, -(-size // 4096))
        weights = softmax(np.concatenate([log_likelihood(problem, observed, p) for p in parts]))
        yield weights @ x, np.sqrt(weights @ (x - weights @ x) ** 2)


def ensemble_sampler(problem, observed, seed):
    """Yield the posterior's mean and standard deviation from emcee, after each number of runs.

    Its 32 walkers start from the prior, and the first half of each chain is burn-in.
    """
    import emcee

    def log_posterior(z):
        logs = log_likelihood(problem, observed, problem.prior.transform(z.clip(1e-9, 1 - 1e-9)))
        return np.where(((z > 0) & (z < 1)).all(axis=1), logs, -np.inf)

    d = problem.prior.d
    sampler = emcee.EnsembleSampler(32, d, log_posterior, vectorize=True)
    sampler.random_state = np.random.RandomState(seed).get_state()
    state = np.random.default_rng(seed).random((32, d))
    for size in SIZES:
        state = sampler.run_mcmc(state, size // 32 - sampler.iteration)
        x = problem.prior.transform(sampler.get_chain(discard=size // 64, flat=True))
        yield x.mean(axis=0), x.std(axis=0)


def peers(name):
    """Return the first size at which each peer is accurate.

    That favours the peers, since a user could not tell when to stop.
    """
    problem, observed, exact = problem_with_truth(name)
    needed = {}
    for method in ensemble_sampler, weighted_hypercube:
        attempts = zip(SIZES, method(problem, observed, 0), strict=True)
        sizes = (int(size) for size, figures in attempts if is_accurate(*figures, exact))
        needed[method.__name__] = next(sizes, f"over {SIZES[-1]}")
    return needed


def coverage_of(problem, intervals_for, repeats):
    """Describe the coverage of credible intervals, with truths that are drawn from the prior.

    The standard error is taken over the truths, so it allows for the dependence between inputs.
    """
    rng, coverages = np.random.default_rng(2), []
    for truth in problem.prior.transform(rng.random((repeats, problem.prior.d))):
        low, high = intervals_for(problem.measure(rng, truth))
        coverages.append(np.mean((low <= truth) & (truth <= high)))
    return (
        f"{np.mean(coverages):.3f} ± {np.std(coverages) / repeats**0.5:.3f} from {repeats} truths"
    )


def coverage(name, repeats=50):
    """Measure the coverage from one hypercube.

    To save time, it draws a quarter of the samples that `from_runs` would, and makes no checks.
    """
    problem = PROBLEMS[name]
    design = lhs.LatinHypercube(inputs=problem.prior, rng=0).design(problem.runs)
    runs, rng = lhs.Integrand(problem.model).evaluate(design), np.random.default_rng(0)

    def intervals_for(observed):
        measured = Observed(observed, problem.noise)
        posterior = posterior_of(runs, problem.prior, measured, lhs.Surrogate(), Effort())
        x = posterior.inputs_at(Particles(posterior, 256, rng).draws_after_burn_in(4))[1]
        return np.quantile(x, [0.025, 0.975], axis=0)

    return coverage_of(problem, intervals_for, repeats)


def chosen(name, repeats=20):
    """Measure the coverage of whole studies of 48 runs, with chosen batches."""
    problem = PROBLEMS[name]
    sampler = lhs.LatinHypercube(inputs=problem.prior, rng=0)

    def intervals_for(observed):
        options = {"observed": observed, "noise": problem.noise, "batch_size": 12}
        return lhs.CalibrationEstimator(sampler, problem.model, **options).estimate(48).interval

    return coverage_of(problem, intervals_for, repeats)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    tasks = {task.__name__: task for task in (accuracy, peers, coverage, chosen)}
    for name in sys.argv[2:] or PROBLEMS:
        print(
            f"{name} ({'fresh' if name in FRESH else 'tuning'}):",
            tasks[sys.argv[1]](name),
            flush=True,
        )
