"""Problems with dependent inputs, and their Shapley effects from exact conditional draws.

A problem's `redrawn` takes uniform columns, and the inputs that are known. It returns points, and
the same points with the other inputs drawn anew from their exact conditional distribution. None of
this uses the library's own way to draw them.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.stats import qmc

import lhsamplers as lhs

NORMAL, UNIT = stats.norm(), (0, 1)


class Problem(NamedTuple):
    inputs: lhs.Inputs
    func: Callable
    #: This function returns the effects, and their standard errors.
    truth: Callable


def from_subsets(d, variance_left):
    """Apply Shapley's formula to the variance that is left once each subset of inputs is known."""
    subsets = [known for k in range(d + 1) for known in itertools.combinations(range(d), k)]
    left = {known: variance_left(list(known)) if len(known) < d else 0 for known in subsets}
    effects = np.zeros(d)
    for known, j in itertools.product(subsets, range(d)):
        if j not in known:
            fall = left[known] - left[tuple(sorted([*known, j]))]
            effects[j] += fall / (d * math.comb(d - 1, len(known)))
    return effects / left[()]


def by_brute_force(d, func, redrawn, points=2**14, repeats=4):
    def effects(seed):
        z = qmc.Sobol(2 * d, bits=52, rng=seed).random(points)
        return from_subsets(d, lambda known: np.var(np.subtract(*map(func, redrawn(z, known)))))

    repeated = [effects(seed) for seed in range(repeats)]
    return np.mean(repeated, axis=0), stats.sem(repeated)


def linear(corr, slopes):
    """Return a linear model of standard normal inputs, whose effects have a closed form."""
    corr, slopes = np.array(corr), np.array(slopes, dtype=float)
    d = len(slopes)

    def left(known):
        covariances = corr[known] @ slopes
        explained = covariances @ np.linalg.solve(corr[np.ix_(known, known)], covariances)
        return slopes @ corr @ slopes - explained

    inputs = lhs.Inputs([NORMAL] * d, lhs.GaussianCopula(corr))
    return Problem(inputs, lambda x: x @ slopes, lambda: (from_subsets(d, left), np.zeros(d)))


def equally_correlated(rho, slopes):
    """Return a problem like `linear`, but with too many inputs to list their subsets.

    The variance that k known inputs explain is a quadratic form in their covariances with the
    output, so its mean over all subsets of that size has a closed form.
    """
    slopes = np.array(slopes, dtype=float)
    d, total = len(slopes), slopes.sum()
    covariances = rho * total + (1 - rho) * slopes

    def explained(k, sum_of_squares, square_of_sum):
        return (sum_of_squares - rho * square_of_sum / (1 + (k - 1) * rho)) / (1 - rho)

    effects = np.zeros(d)
    for j, k in itertools.product(range(d), range(d)):
        others, added = np.delete(covariances, j), covariances[j]
        # These are the moments of a sample of k of the others, drawn without replacement.
        squares, mean = k * (others**2).mean(), k * others.mean()
        square = mean**2 + k * others.var() * (d - 1 - k) / (d - 2)
        after = explained(k + 1, squares + added**2, square + 2 * mean * added + added**2)
        effects[j] += after - explained(k, squares, square)
    inputs = lhs.Inputs([NORMAL] * d, lhs.GaussianCopula(exchangeable(d, rho)))
    return Problem(inputs, lambda x: x @ slopes, lambda: (effects / effects.sum(), np.zeros(d)))


def exchangeable(d, rho):
    return rho + (1 - rho) * np.eye(d)


def with_copula(marginals, copula, func):
    """Return a problem whose draws use Rosenblatt's transform, with the known inputs first."""
    d = len(marginals)

    def redrawn(z, known):
        inputs = lhs.Inputs(marginals, copula, order=known or None)
        mixed = np.where(np.isin(range(d), known), z[:, :d], z[:, d:])
        return inputs.transform(z[:, :d]), inputs.transform(mixed)

    return Problem(lhs.Inputs(marginals, copula), func, lambda: by_brute_force(d, func, redrawn))


def flood():
    problem = lhs.problems.flood
    pairs = {(0, 1): 0.5, (2, 3): 0.3, (6, 7): 0.3}
    corr = np.eye(8)
    for (i, j), rho in pairs.items():
        corr[i, j] = corr[j, i] = rho
    independent = problem.inputs.independent()

    def redrawn(z, known):
        order = [*known, *(j for j in range(8) if j not in known)]
        factor = np.linalg.cholesky(corr[np.ix_(order, order)])[np.argsort(order)]
        mixed = np.where(np.arange(8) < len(known), z[:, :8], z[:, 8:])
        return [
            independent.transform(NORMAL.cdf(NORMAL.ppf(w) @ factor.T)) for w in (z[:, :8], mixed)
        ]

    return Problem(
        problem.inputs, problem.func, lambda: by_brute_force(8, problem.func, redrawn, 2**12)
    )


def with_shares(alpha, func):
    """Return a problem of Dirichlet shares. The unknown ones divide the rest by the same law."""
    d = len(alpha)

    def redrawn(z, known):
        first, second = np.hsplit(stats.gamma.ppf(z, [*alpha, *alpha]), 2)
        x, is_drawn = first / first.sum(axis=1, keepdims=True), ~np.isin(range(d), known)
        scale = (x @ is_drawn) / (second @ is_drawn)
        return x, np.where(is_drawn, second * scale[:, None], x)

    return Problem(
        lhs.Inputs(stats.dirichlet(alpha)), func, lambda: by_brute_force(d, func, redrawn)
    )


def with_constraint(marginals, is_feasible, func):
    """Return a problem whose unknown inputs are drawn again until the constraint holds."""
    d, unconstrained = len(marginals), lhs.Inputs(marginals)

    def completed(x, is_drawn, rng):
        x, rows = x.copy(), np.arange(len(x))
        # The very few points that are left after this have hardly any room, and stay as they are.
        for _ in range(500):
            trial = np.where(is_drawn, unconstrained.transform(rng.random((len(rows), d))), x[rows])
            is_met = is_feasible(trial)
            x[rows[is_met]], rows = trial[is_met], rows[~is_met]
        return x

    def redrawn(z, known):
        x = unconstrained.transform(z[:, :d])
        x = x[is_feasible(x)]
        return x, completed(x, ~np.isin(range(d), known), np.random.default_rng(len(x)))

    inputs = lhs.Inputs(marginals, constraints=is_feasible)
    return Problem(inputs, func, lambda: by_brute_force(d, func, redrawn, 2**16))


def restated(problem, inputs):
    """Return the problem with the same distribution stated in another form."""
    return problem._replace(inputs=inputs)


def sloped(x):
    return 3 * x[:, 0] - 2 * x[:, 1] + x[:, 2]


def curved(x):
    return x[:, 0] * x[:, 1] + np.sin(2 * x[:, 2]) + x[:, 0] ** 2 / 2


def in_ball(x):
    return (x**2).sum(axis=1) < 1


def bowl(x):
    return x[:, 0] ** 2 + 2 * x[:, 1] ** 2 + 0.3 * x[:, 2]


def by_grade(x):
    strength = np.select([x[:, 0] == "low", x[:, 0] == "high"], [1.0, 1.5], 3.0)
    return strength * x[:, 1].astype(float) + x[:, 2].astype(float)


def chain(d, rho):
    return rho ** abs(np.subtract.outer(range(d), range(d)))


LINEAR = {
    "2, one ignored": linear(exchangeable(2, 0.8), [1, 0]),
    "3, cancelling": linear([[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]], [1, -1, 0.5]),
    "4, mixed signs": linear(chain(4, -0.6), [1, 2, 0, -1]),
    "10 in a chain": linear(chain(10, 0.8), [3, 0, 0, -1, 0, 2, 0, 0, 1, 0]),
    "20, all correlated": equally_correlated(0.5, [3, -2, 1] + [0.1] * 17),
}
FLOOD = {"flood": flood()}
#: The conditional draws were developed on these.
TUNING = {
    "Gaussian, 3": with_copula([NORMAL] * 3, lhs.GaussianCopula(exchangeable(3, 0.7)), curved),
    "Clayton, 3": with_copula([NORMAL] * 3, lhs.ClaytonCopula(3, d=3), sloped),
    "Clayton, 6": with_copula([NORMAL] * 6, lhs.ClaytonCopula(2, d=6), curved),
    "Student, 5": with_copula([NORMAL] * 5, lhs.StudentCopula(exchangeable(5, 0.3), 3), curved),
    "Shares, 3": with_shares([1, 1, 1], sloped),
    "Shares, 6": with_shares([1, 2, 0.7, 3, 1, 1], lambda x: curved(4 * x)),
    "Ball, 3": with_constraint([(-1, 1)] * 3, in_ball, bowl),
}
#: No constant was tuned on these. The last led to more points for the error of extrapolation.
FRESH = {
    "Gumbel, skewed": with_copula(
        [stats.lognorm(0.5), stats.gamma(2), stats.weibull_min(1.5), UNIT],
        lhs.GumbelCopula(2, d=4),
        lambda x: x[:, 0] * np.sqrt(x[:, 1]) - x[:, 2],
    ),
    "Frank, Ishigami": with_copula(
        [(-np.pi, np.pi)] * 3, {(0, 2): lhs.FrankCopula(-6)}, lhs.problems.ishigami.func
    ),
    "Categories": with_copula(
        [["low", "medium", "high"], (1, 2), NORMAL],
        lhs.GaussianCopula([[1, 0.6, -0.3], [0.6, 1, 0], [-0.3, 0, 1]]),
        by_grade,
    ),
    "Kink": with_copula(
        [NORMAL] * 4,
        {(0, 1): lhs.StudentCopula(0.6, 4), (2, 3): lhs.ClaytonCopula(1)},
        lambda x: np.maximum(x[:, 0], x[:, 2]) + abs(x[:, 1]) / 2,
    ),
    "Lognormal product": with_copula(
        [stats.lognorm(0.4)] * 5,
        lhs.GaussianCopula(chain(5, 0.6)),
        lambda x: x[:, 0] * x[:, 1] ** 2 / x[:, 3],
    ),
    "Ordered": with_constraint(
        [UNIT] * 4,
        lambda x: (x[:, 0] < x[:, 1]) & (x[:, 1] < x[:, 2]),
        lambda x: (x[:, 2] - x[:, 0]) * (1 + x[:, 3]),
    ),
    "Ring": with_constraint(
        [(-1, 1)] * 3,
        lambda x: abs(np.hypot(x[:, 0], x[:, 1]) - 0.8) < 0.2,
        lambda x: np.exp(x[:, 0]) + x[:, 1] ** 2 + x[:, 2] / 2,
    ),
    "Mixture": with_shares([4, 2, 2, 1], lambda x: x[:, 0] * x[:, 1] + np.sqrt(x[:, 3]) / 4),
    "Conditionals": restated(
        with_copula(
            [stats.lognorm(0.5), stats.lognorm(0.5), UNIT],
            {(0, 1): lhs.GaussianCopula(0.6)},
            lambda x: x[:, 0] / x[:, 1] + x[:, 2],
        ),
        lhs.Conditionals(
            [
                stats.lognorm(0.5),
                lambda z, before: before[:, 0] ** 0.6 * np.exp(0.4 * NORMAL.ppf(z)),
                UNIT,
            ]
        ),
    ),
}
