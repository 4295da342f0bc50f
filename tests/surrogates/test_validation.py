"""What `Surrogate` says of itself holds on new points, also where a fit can deceive itself."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import lhsamplers as lhs
from lhsamplers import _tuned
from lhsamplers.surrogates._anova import tune_anova, tune_anova_once
from lhsamplers.surrogates._domain import Domain
from lhsamplers.surrogates._process import Process
from lhsamplers.surrogates._stack import stacking_weights


def coverage(surrogate, x, y):
    predicted, deviation = surrogate.predict(x, return_std=True)
    return np.mean(abs(predicted - y) <= 1.96 * deviation)


@pytest.mark.parametrize("copies", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_pure_noise_is_not_explained(copies):
    rng = np.random.default_rng(0)
    x, y = lhs.LatinHypercube(30, rng=0).random(64), rng.normal(size=64)
    surrogate = lhs.Surrogate().fit(np.tile(x, (copies, 1)), np.tile(y, copies))
    assert surrogate.loo_score_ < 0.25
    # A 95% level that is set from 64 residuals covers less than 85% once in 100 times.
    assert coverage(surrogate, rng.random((2000, 30)), rng.normal(size=2000)) > 0.85
    # The control: leaving runs out of a kernel that they have tuned.
    standard = ((y - y.mean()) / y.std())[:, None]
    process = Process(tune_anova_once(Domain.of_data(list(x.T), 64), x, standard), x, standard)
    assert 1 - np.mean((process.leave_out(np.arange(64))[0] - standard) ** 2) > 0.7


def test_giving_every_row_twice_proves_nothing():
    x = lhs.LatinHypercube(2, rng=0).random(20)
    y = np.sin(9 * x[:, 0] * x[:, 1])
    once, twice = (
        lhs.Surrogate([(0, 1)] * 2).fit(np.tile(x, (k, 1)), np.tile(y, k)) for k in (1, 2)
    )
    assert 1 - twice.loo_score_ > (1 - once.loo_score_) / 2 > 0.1  # run by run, it would be zero


def test_noisy_repeats_of_a_point_do_not_vouch_for_each_other():
    rng = np.random.default_rng(0)
    x = rng.random((16, 3)).repeat(3, axis=0)
    y = rng.normal(size=16).repeat(3) + rng.normal(0, 0.01, 48)
    assert lhs.Surrogate().fit(x, y).loo_score_ < 0.5  # run by run, it would be 0.9999


@pytest.mark.parametrize("shape", [np.square, lambda x: np.sin(5 * x)], ids=["square", "wave"])
def test_a_grid_is_tested_between_its_levels(shape):
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 4)] * 3), axis=-1).reshape(-1, 3)
    surrogate = lhs.Surrogate().fit(grid, shape(grid - 0.3).sum(axis=1))
    x = np.random.default_rng(0).random((500, 3))
    assert coverage(surrogate, x, shape(x - 0.3).sum(axis=1)) > 0.85
    if shape is np.square:
        assert surrogate.predict([[0.2] * 3]) == pytest.approx(0.03, abs=0.005)  # not 0.084


def test_a_sweep_vouches_for_its_lines_alone():
    x = np.full((19, 3), 0.5)
    for j in range(3):
        x[1 + 6 * j : 7 + 6 * j, j] = [0, 0.1, 0.3, 0.6, 0.8, 1]
    surrogate = lhs.Surrogate().fit(x, x.sum(axis=1))
    _, (on_line, off_lines) = surrogate.predict([[0.2, 0.5, 0.5], [0.2, 0.9, 0.5]], return_std=True)
    assert on_line < 0.05
    assert off_lines >= 1


SLANT = np.linspace(-1, 2, 10)
SHAPES = {
    "ridge": (10, lambda x: np.tanh((x - 0.5) @ SLANT), 3),
    "break": (3, lambda x: abs(x @ [1, 2, -1] - 1) + x[:, 0], 1.5),
    "sparse": (40, lambda x: 3 * x[:, 0] + 2 * x[:, 1] + np.sin(1e6 * x[:, 2]) / 2, 1.3),
}


@pytest.mark.parametrize(
    ("shape", "repeats"),
    # One study of the noisy model would say little, so that one has no quick case.
    [("ridge", 1), ("break", 1), *(pytest.param(s, 6, marks=pytest.mark.slow) for s in SHAPES)],
)
def test_each_kind_of_member_beats_the_anova_kernel_on_its_shape(shape, repeats):
    d, func, gain = SHAPES[shape]
    new, errors = np.random.default_rng(0).random((1000, d)), []
    new[:, 2] *= d < 40  # this silences the noise
    for seed in range(repeats):
        x = lhs.LatinHypercube(d, rng=seed).random(48)
        mean, deviation = func(x).mean(), func(x).std()
        y = ((func(x) - mean) / deviation)[:, None]
        alone = Process(tune_anova_once(Domain.of_data(list(x.T), 48), x, y), x, y).predict(new)[
            :, 0
        ]
        stacked = lhs.Surrogate().fit(x, func(x)).predict(new)
        errors.append(
            [np.std(values - func(new)) for values in (stacked, mean + deviation * alone)]
        )
    stacked, alone = np.exp(np.log(errors).mean(axis=0))
    assert stacked < alone / gain


def test_a_second_search_finds_an_interaction_that_the_first_has_lost():
    def friedman(x):
        a, b, c, d, e = x[:, :5].T
        return (10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e - 14.4) / 4.9

    new, errors = np.random.default_rng(0).random((500, 10)), []
    for seed in range(12):
        x = lhs.LatinHypercube(10, rng=seed).random(40)
        domain, y = Domain.of_data(list(x.T), 40), friedman(x)[:, None]
        fits = [Process(search(domain, x, y), x, y) for search in (tune_anova, tune_anova_once)]
        errors.append([np.std(fit.predict(new)[:, 0] - friedman(new)) for fit in fits])
    failures_of_two, failures_of_one = (np.array(errors) > 0.1).sum(axis=0)
    assert failures_of_two < failures_of_one


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 5))
def test_the_weights_are_the_best_mixture(seed, count):
    rng = np.random.default_rng(seed)
    errors = rng.choice([-1, 1], (count, 40)) * rng.lognormal(0, 0.5, (count, 1))  # no outliers
    gram = errors @ errors.T * (1 + _tuned.WEIGHT_SHRINKAGE / 40 * np.eye(count))
    best = minimize(
        lambda weights: weights @ gram @ weights / gram.trace(),
        np.ones(count) / count,
        bounds=[(0, 1)] * count,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        tol=1e-12,
    ).x
    best[best < _tuned.MIN_WEIGHT] = 0
    assert_allclose(
        stacking_weights(errors[..., None], np.arange(40) % 5), best / best.sum(), atol=1e-3
    )
