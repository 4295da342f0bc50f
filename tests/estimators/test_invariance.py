"""What must not change an estimate or its interval."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import qmc

import lhsamplers as lhs

from ..sampling import SIGMAS, mean_by_rule, study
from .designs import PLANS, some_runs, total

pytestmark = pytest.mark.filterwarnings("ignore::lhsamplers.ErrorBarWarning")

seeds = st.integers(0, 2**32)
INPUTS = [stats.gamma(2), (0, 1), range(3)]
MODELS = [
    lambda x: x[:, 0] * x[:, 1] + x[:, -1],
    lambda x: 10 * (x[:, 1] > 0.37) + x[:, 0],
    lambda x: np.maximum(x[:, 0] - 3, 0),
]
#: Engines whose structure can be read off their points.
ADOPTED = {
    "random": lambda rng: lhs.MonteCarlo(3, rng=rng).random(49),
    "latin": lambda rng: lhs.LatinHypercube(3, rng=rng).random(49),
    "array": lambda rng: lhs.LatinHypercube(3, strength=2, rng=rng).random(49),
    "antithetic": lambda rng: lhs.BOSLHS(3, rng=rng).random(64),
}


def numbers(result):
    return np.array([result.value, *result.interval])


def results(runs, surrogate=False):
    """Of every estimator, as one array."""
    estimators = [
        mean_by_rule(),
        lhs.VarianceEstimator(),
        lhs.CDFEstimator(at=2.2),
        lhs.QuantileEstimator(q=0.7),
        *[lhs.SurrogateMeanEstimator()] * surrogate,
    ]
    return np.array([numbers(estimator.from_runs(runs)) for estimator in estimators])


def reordered_with_a_constant(u, order, place):
    column = lhs.MonteCarlo(1, rng=0).random(len(u))[:, 0]
    inputs = [INPUTS[j] for j in order]
    inputs.insert(place, 9.81)
    return lhs.Design.from_array(np.insert(u[:, order], place, column, axis=1), inputs)


@settings(max_examples=20)
@given(
    st.sampled_from(list(ADOPTED)),
    seeds,
    st.sampled_from(MODELS),
    st.permutations(range(3)),
    st.integers(0, 3),
)
def test_the_order_of_the_inputs_and_a_constant_among_them(kind, seed, model, order, place):
    u = ADOPTED[kind](seed)
    design, other = lhs.Design.from_array(u, INPUTS), reordered_with_a_constant(u, order, place)
    runs, others = lhs.Runs(design, model(design.x)), lhs.Runs(other, model(design.x))
    assert_allclose(results(others), results(runs), rtol=1e-5)
    ours, theirs = lhs.main_effects(runs), lhs.main_effects(others)
    for part in ("shares", "standard_error"):
        expected = np.insert(getattr(ours, part)[order], place, 0)
        assert_allclose(getattr(theirs, part), expected, atol=1e-5)


@pytest.mark.parametrize("kind", ["latin", "antithetic"])
def test_nor_do_they_change_a_surrogates_mean(kind):
    u = ADOPTED[kind](0)
    design, other = lhs.Design.from_array(u, INPUTS), reordered_with_a_constant(u, [2, 0, 1], 1)
    ours, theirs = (
        lhs.SurrogateMeanEstimator().from_runs(lhs.Runs(adopted_design, MODELS[0](design.x)))
        for adopted_design in (design, other)
    )
    assert_allclose(numbers(theirs), numbers(ours), atol=ours.standard_error / 20)


@given(
    st.sampled_from(list(PLANS)),
    st.sampled_from([total, lambda x: 1.0 * (total(x) > 7), lambda x: np.maximum(total(x), 6)]),
    st.floats(-1e4, 1e4),
    st.sampled_from([1e-30, 0.3, 7, 1e30]),
    st.sampled_from([-1, 1]),
)
def test_shifting_and_scaling_the_output(plan, model, shift, scale, sign):
    def moved(y):
        return sign * scale * (y + shift)

    def back(estimate):
        value, *limits = numbers(estimate) / (sign * scale) - shift
        return [value, *limits[::sign]]

    runs, other = some_runs(*PLANS[plan], model), some_runs(*PLANS[plan], lambda x: moved(model(x)))
    mean, variance = mean_by_rule(), lhs.VarianceEstimator()
    close = {"rtol": 1e-5, "atol": 1e-8}
    assert_allclose(back(mean.from_runs(other)), numbers(mean.from_runs(runs)), **close)
    assert_allclose(
        numbers(variance.from_runs(other)) / scale**2, numbers(variance.from_runs(runs)), **close
    )
    at = runs.y.mean()
    assert_allclose(
        numbers(lhs.CDFEstimator(at=moved(at), exceedance=sign < 0).from_runs(other)),
        numbers(lhs.CDFEstimator(at=at).from_runs(runs)),
        **close,
    )
    if sign > 0:  # a quantile of tied outputs has a side
        quantile = lhs.QuantileEstimator(q=0.7)
        assert_allclose(back(quantile.from_runs(other)), numbers(quantile.from_runs(runs)), **close)
    ours, theirs = lhs.main_effects(runs), lhs.main_effects(other)
    assert_allclose(
        [theirs.shares, theirs.standard_error], [ours.shares, ours.standard_error], **close
    )


def test_shifting_and_scaling_a_surrogates_output():
    # With both signs, as a logarithm would not survive the shift.
    runs = some_runs(*PLANS["latin"], lambda x: np.sin(x[:, 0]) * np.sqrt(x[:, 1]))
    ours, theirs = (
        lhs.SurrogateMeanEstimator().from_runs(lhs.Runs(runs.design, y))
        for y in (runs.y, 1e-9 * (runs.y + 1e4))
    )
    assert_allclose(1e9 * numbers(theirs) - 1e4, numbers(ours), atol=ours.standard_error / 20)


@settings(max_examples=10)
@given(seeds, st.sampled_from(MODELS))
def test_the_same_points_through_scipys_hypercube(seed, model):
    wrapped = lhs.WrappedEngine(qmc.LatinHypercube(3, rng=seed), inputs=INPUTS)
    ours, theirs = (
        results(lhs.Integrand(model).evaluate(engine.design(49)))
        for engine in (lhs.LatinHypercube(inputs=INPUTS, rng=seed), wrapped)
    )
    assert_allclose(theirs, ours)


class Replay(qmc.LatinHypercube):
    """SciPy's engine of strength 2, but with given points."""

    def _random(self, n=1, *, workers=1):
        return self.points


@settings(max_examples=10)
@given(seeds, st.sampled_from(MODELS))
def test_the_same_array_through_scipys_engine_or_adopted(seed, model):
    design = lhs.LatinHypercube(inputs=INPUTS, strength=2, rng=seed).design(49)
    scipys = Replay(3, strength=2)
    scipys.points = design.z
    expected = results(lhs.Runs(design, model(design.x)))
    wrapped = lhs.WrappedEngine(scipys, inputs=INPUTS).design(49)
    assert_allclose(results(lhs.Runs(wrapped, model(design.x))), expected)
    assert "strength 2" in repr(lhs.Design.from_array(design.z))


def test_scipys_array_covers_as_ours_does():
    def product(x):
        return x.prod(axis=1)

    inputs = [(-1, 1)] * 3
    wrapped = lhs.WrappedEngine(qmc.LatinHypercube(3, strength=2, rng=0), inputs=inputs)
    ours, theirs = (
        study(engine, product, 0, 25, 400)
        for engine in (lhs.LatinHypercube(inputs=inputs, strength=2, rng=0), wrapped)
    )
    assert alike(ours.standard_errors, theirs.standard_errors)
    assert not alike(ours.standard_errors, theirs.standard_errors * 4 / 5)  # as for strength 1


def alike(one, other):
    return abs(stats.ttest_ind(one, other, equal_var=False).statistic) < SIGMAS


def jump(x):
    return 10 * (x[:, 0] > 0.37) + x[:, 1]


@pytest.mark.parametrize("engine", [lhs.LatinHypercube, lhs.BOSLHS])
@pytest.mark.slow
def test_an_unused_input_leaves_replicates_their_floor_for_a_jump(engine):
    def run(*unused):
        sampler = engine(inputs=[(0, 1), (0, 1), *unused], rng=0)
        return study(sampler, jump, 6.8, 128, 80, replicates=8)

    plain = run()
    for other in run(9.81), run(range(2)), run(lhs.Choice([1, 2, 3], [0.2, 0.3, 0.5]), 0):
        assert other.covers_at_least(0.95)
        assert other.standard_errors.min() > 0.8 * plain.standard_errors.min() > 0.05


@pytest.mark.parametrize(
    ("blur", "mean"),
    [(lambda x: 12 * x[:, 1], 6), (lambda x: -12 * x[:, 0], -6), (lambda x: 3 * x[:, 2], 4.5)],
    ids=["another input", "its own slope", "categories"],
)
def test_other_effects_do_not_hide_the_jump(blur, mean):
    sampler = lhs.BOSLHS(inputs=[(0, 1), (0, 1), range(4)], rng=0)
    result = study(sampler, lambda x: jump(x) + blur(x), 6.8 + mean, 128, 80, replicates=8)
    assert result.covers_at_least(0.95)


def test_the_jump_of_a_balanced_category_is_no_error():
    sampler = lhs.LatinHypercube(inputs=[range(2), (0, 1)], rng=0)
    result = study(sampler, lambda x: 10 * x[:, 0] + x[:, 1], 5.5, 128, 80, replicates=8)
    assert 0.7 < result.width < 1.3


@pytest.mark.parametrize("unused", [9.81, range(3)], ids=str)
@pytest.mark.parametrize(
    ("engine", "options", "n"),
    [
        (lhs.LatinHypercube, {}, 128),
        (lhs.LatinHyperRectangle, {}, 128),
        (lhs.SlicedLHS, {"slices": 4}, 128),
        (lhs.LatinHypercube, {"strength": 2}, 121),
        (lhs.BOSLHS, {}, 128),
        (lhs.MonteCarlo, {}, 128),
    ],
)
@pytest.mark.slow
def test_an_unused_input_in_a_new_design(engine, options, n, unused):
    def run(*more):
        inputs = [stats.norm(1, 0.3), (0, 1), *more]
        model, samplers = lhs.Integrand(lambda x: x[:, 0] * x[:, 1]), range(30)
        designs = (engine(inputs=inputs, rng=seed, **options).design(n) for seed in samplers)
        estimates = np.array([results(model.evaluate(design))[[0, 1, 3]] for design in designs])
        return np.hstack([estimates[:, :, 0], np.log(estimates[:, :, 2] - estimates[:, :, 1])])

    assert alike(run(), run(unused)).all()
