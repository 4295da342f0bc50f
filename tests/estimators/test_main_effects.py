import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lhsamplers as lhs
from lhsamplers.problems import ishigami

from ..sampling import SIGMAS, agrees
from .designs import each_plan, some_runs

FIRST = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2
ISHIGAMI = np.array([FIRST, 49 / 8, 0]) / (49 / 8 + 0.1 * np.pi**4 / 5 + 0.01 * np.pi**8 / 18 + 0.5)


def effects_of(inputs, func, n, engine=lhs.LatinHypercube, rng=0, **options):
    design = engine(inputs=inputs, rng=rng, **options).design(n)
    return lhs.main_effects(lhs.Integrand(func).evaluate(design))


@pytest.mark.parametrize("engine", [lhs.LatinHypercube, lhs.MonteCarlo])
def test_agrees_with_ishigamis_indices_within_its_own_errors(engine):
    repeated_effects = [
        effects_of(ishigami.inputs, ishigami.func, 512, engine, seed) for seed in range(50)
    ]
    shares = np.array([one.shares for one in repeated_effects])
    assert agrees(shares[:, :2], ISHIGAMI[:2])
    errors = np.median([one.standard_error for one in repeated_effects], axis=0)
    assert_allclose(errors[:2], shares.std(axis=0)[:2], rtol=4 / np.sqrt(2 * 50))
    # No share is negative, so one of zero is too high on average; but by less than its error.
    uncorrected = [one.curve("x3").effect.var() / 13.84 for one in repeated_effects]
    assert shares[:, 2].mean() < min(errors[2], np.mean(uncorrected) / 2)


def additive(*inputs):
    variances = np.array([one.var() for one in inputs])
    return list(inputs), lambda x: x.sum(axis=1), variances / variances.sum()


@pytest.mark.parametrize(
    ("inputs", "func", "truth"),
    [
        additive(stats.lognorm(1), stats.lognorm(1)),
        additive(stats.expon(), stats.expon()),
        additive(stats.t(5), stats.uniform(0, 4)),
        additive(stats.bernoulli(0.035), stats.uniform(0, 0.6)),
        additive(stats.poisson(0.7), stats.norm()),
        ([stats.expon()] * 2, lambda x: x.prod(axis=1), np.array([1, 1]) / 3),
    ],
    ids=["lognormal", "exponential", "Student", "unbalanced", "Poisson", "product"],
)
@pytest.mark.slow
def test_errors_count_the_end_cells_and_unbalanced_categories(inputs, func, truth):
    sampler = lhs.LatinHypercube(inputs=inputs, rng=0)
    designs = (sampler.design(100) for _ in range(100))
    repeated_effects = [lhs.main_effects(lhs.Runs(design, func(design.x))) for design in designs]
    errors = np.array([one.shares for one in repeated_effects]) - truth
    standard_errors = np.array([one.standard_error for one in repeated_effects])
    within = (abs(errors) <= 2 * standard_errors).mean(axis=0)
    assert (within > 0.95 - SIGMAS * np.sqrt(0.95 * 0.05 / 100)).all()
    assert (np.median(standard_errors, axis=0) < 2 * np.sqrt(np.mean(errors**2, axis=0))).all()


def test_an_input_that_never_varied_is_not_ruled_out():
    rare = lhs.Choice([0, 100], [1 - 1e-6, 1e-6])
    with pytest.warns(lhs.ErrorBarWarning, match="same category of x0"):
        effects = effects_of([rare, (0, 1)], lambda x: x.sum(axis=1), 50)
    assert "never drawn" in str(effects)


def test_curves_are_the_conditional_means():
    effects = effects_of(ishigami.inputs, ishigami.func, 8192)
    _, x, effect = effects.curve("x2")
    assert (np.diff(x) > 0).all()
    assert np.sqrt(np.mean((effect - 7 * np.sin(x) ** 2 + 3.5) ** 2)) < 0.15
    assert effects.unexplained == pytest.approx(1 - ISHIGAMI.sum(), abs=0.02)


@each_plan
def test_weights_and_several_outputs(make, replicates):
    runs = some_runs(
        make, replicates, lambda x: 1e9 + np.column_stack([x.prod(axis=1), x[:, 0]]), n=4096
    )
    effects = lhs.main_effects(runs)
    assert (abs(effects.shares[:, 0] - [1 / 2, 1 / 3]) < 4 * effects.standard_error[:, 0]).all()
    assert_allclose(effects.shares[:, 1], [1, 0], atol=1e-3)
    assert effects.curve("x1").effect.shape == (4096, 2)
    assert effects.to_frame().loc[("x0", 1), "share"] == effects.shares[0, 1]
    assert "output 1" in str(effects)


@pytest.mark.parametrize(("order", "later"), [(["x0"], "x1"), (["x1"], "x0")])
def test_under_dependence_the_first_input_takes_what_is_shared(order, later):
    inputs = lhs.Inputs(stats.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]]), order=order)
    effects = effects_of(inputs, lambda x: x.sum(axis=1), 500)
    assert effects.to_frame().share[later] == pytest.approx(0.2, abs=0.01)
    assert (effects.conditioned, effects.curve(later).x) == ((later,), None)
    assert f"{later}*" in str(effects)


def test_conditionals_categories_and_constants():
    inputs = lhs.Conditionals(
        {"a": ["low", "high"], "b": 3, "c": (0, 1), "d": lambda z, x: z + x[:, 2]}
    )
    effects = effects_of(inputs, lambda x: 1.0 * (x[:, 0] == "high"), 40)
    assert_allclose(effects.shares, [1, 0, 0, 0], atol=1e-9)
    assert effects.conditioned == ("d",)
    curve = effects.curve("a")
    assert_allclose(curve.effect, (curve.x == "high") - 0.5, atol=1e-9)
    assert not effects_of([(0, 1)], lambda x: 0 * x[:, 0], 10).shares.any()


def test_many_levels_in_no_order():
    effects = effects_of([range(30), (0, 1)], lambda x: x[:, 0] % 2 + x[:, 1], 300)
    assert_allclose(effects.shares, [0.75, 0.25], atol=0.002)


def test_a_biased_design_warns():
    with pytest.warns(lhs.BiasWarning):
        assert "biased" in str(effects_of([(0, 1)], np.sin, 10, scramble=False))


def test_bad_input():
    with pytest.raises(ValueError, match="of 8 inputs need at least 15 runs"):
        effects_of([(0, 1)] * 8, lambda x: x[:, 0], 14)
    with pytest.raises(ValueError, match="paired by ranks"):
        effects_of(lhs.GaussianCopula(0.5), lambda x: x[:, 0], 50, lhs.DependentLHS, method="rank")
    with pytest.raises(ValueError, match="Did you mean 'x0'"):
        effects_of([(0, 1)], lambda x: x[:, 0], 10).curve("X0")
    with pytest.raises(lhs.NonFiniteOutputError):
        lhs.main_effects(lhs.Runs(lhs.MonteCarlo(1).design(9), [np.nan] * 9))
    with pytest.raises(TypeError, match="must be Runs"):
        lhs.main_effects(np.ones(9))
