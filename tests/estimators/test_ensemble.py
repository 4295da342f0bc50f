import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

import lhsamplers as lhs
from lhsamplers import problems

from ..sampling import Study, agrees, run_python
from ..test_documentation import ROOT

EQUAL, UNEQUAL = [1 / 4] * 4, [1 / 2, 1 / 6, 1 / 6, 1 / 6]


def total(x):
    return x.sum(axis=1)


def product(x):
    return x.prod(axis=1)


def as_if_independent(estimate, coefficients):
    return np.sqrt(
        np.square(coefficients) @ [slice_estimate.variance for slice_estimate in estimate.slices]
    )


@pytest.mark.parametrize(
    "cases", [[problems.log_product] * 4, problems.log_roots], ids=["example 3", "example 4"]
)
@pytest.mark.slow
def test_covers_qians_examples(cases):
    sampler = lhs.SlicedLHS(inputs=cases[0].inputs, slices=4, rng=0)
    estimator = lhs.EnsembleEstimator(sampler, [case.func for case in cases])
    equal = [estimator.estimate(160) for _ in range(400)]
    unequal = [lhs.EnsembleEstimator(coefficients=UNEQUAL).from_runs(r.runs) for r in equal]
    means = [case.mean for case in cases]
    studies = [Study.of(equal, np.dot(EQUAL, means)), Study.of(unequal, np.dot(UNEQUAL, means))]
    studies += [Study.of([r.slices[c] for r in equal], means[c]) for c in range(4)]
    for result in studies:
        assert agrees(result.errors, 0)
        assert result.covers_at_least(0.95)
        assert 0.8 <= result.width <= 1.25
    assert np.mean([result.coverage for result in studies[2:]]) >= 0.92
    assert np.median([as_if_independent(r, EQUAL) for r in equal]) > 1.3 * studies[0].true_error


@pytest.mark.parametrize("coefficients", [[1, 1, 1], [1, -1, 0], [0.2, 3, -1]])
@pytest.mark.parametrize("slopes", [[1, 1, 1], [1, -2, 5]])
def test_additive_models_get_their_true_variance(coefficients, slopes):
    def effect(z):
        return stats.norm.ppf(z) + 4 * z**2

    models = [lambda x, s=s: s * (7 + effect(x[:, 0])) for s in slopes]
    sampler = lhs.SlicedLHS(1, slices=3, rng=0)
    result = lhs.EnsembleEstimator(sampler, models, coefficients=coefficients).estimate(48)
    means = effect(lhs.SlicedLHS(40_000, slices=3, rng=1).random(48)).reshape(3, 16, -1).mean(1)
    squares = (np.multiply(coefficients, slopes) @ (means - 4 / 3)) ** 2
    assert agrees(squares, result.variance)
    assert not agrees(squares, as_if_independent(result, coefficients) ** 2)


@pytest.mark.parametrize(
    ("slices", "n", "replicates"), [(3, 60, 1), ([9, 20, 31], 60, 1), (3, 18, 1), (3, 96, 8)]
)
@pytest.mark.slow
def test_covers_unlike_models_of_dependent_and_discrete_inputs(slices, n, replicates):
    inputs = lhs.Inputs(
        {"a": stats.norm(), "b": stats.norm(), "level": lhs.Choice([0, 3, 12])},
        copula={("a", "b"): lhs.GaussianCopula(0.6)},
    )
    models = [total, lambda x: 50 + np.sin(x[:, 0] + x[:, 1]), lambda x: x[:, 2] * np.cos(x[:, 1])]
    sampler = lhs.SlicedLHS(inputs=inputs, slices=slices, rng=0)
    estimator = lhs.EnsembleEstimator(
        sampler, models, coefficients=[1, 2, -1], replicates=replicates
    )
    result = Study.of([estimator.estimate(n) for _ in range(200)], 105 - 5 * np.exp(-0.5))
    assert result.covers_at_least(0.95)
    assert result.width < 2.5


@pytest.mark.slow
def test_covers_in_unequal_cells():
    base = lhs.SlicedLHS(2, rng=0)
    sampler = lhs.LatinHyperRectangle(inputs=[stats.expon(), stats.gamma(2)], base=base)
    estimator = lhs.EnsembleEstimator(sampler, [total, lambda x: 1000 + product(x)])
    estimates = [estimator.estimate(128) for _ in range(200)]
    for result in (Study.of(estimates, 1005 / 2), Study.of([r.slices[0] for r in estimates], 3)):
        assert agrees(result.errors, 0)
        assert result.covers_at_least(0.95)
        assert result.width < 2.5
    assert "replicates give a calibrated" in estimates[0].method


def test_the_error_bar_of_the_whole_allows_for_tiny_slices():
    """In slices of two, the signs of two centred inputs agree in both rows or in neither."""
    sampler = lhs.SlicedLHS(2, slices=32, rng=0)
    estimator = lhs.MeanEstimator(sampler, lambda x: product(np.sign(x - 0.5)))
    result = Study.of([estimator.estimate(64) for _ in range(300)], 0)
    assert result.covers_at_least(0.95)
    assert agrees(result.errors**2, 1 / 32)
    assert not agrees(result.errors**2, 1 / 63)


def test_a_slice_can_be_analysed_before_the_others_have_run():
    def sampler():
        return lhs.SlicedLHS(2, slices=[20, 30], rng=0)

    design = sampler().design(50)
    first = lhs.Integrand(product).evaluate(design.select_slice(0))
    early = lhs.MeanEstimator().from_runs(first)
    second = lhs.Integrand(total).evaluate(design.select_slice(1))
    late = lhs.EnsembleEstimator().from_runs(lhs.Runs.join(design, [first, second]))
    at_once = lhs.EnsembleEstimator(sampler(), [product, total]).estimate(50)
    assert early.interval == late.slices[0].interval == at_once.slices[0].interval
    assert late.interval == at_once.interval
    assert late.value == pytest.approx((first.y.mean() + second.y.mean()) / 2)
    assert early.slices is None


def test_one_model_in_batches_gives_the_mean_of_all_runs():
    result = lhs.EnsembleEstimator(lhs.SlicedLHS(2, slices=[10, 30], rng=0), product).estimate(40)
    assert result.value == pytest.approx(result.runs.y.mean())
    assert result.interval == lhs.MeanEstimator().from_runs(result.runs).interval


@given(st.sampled_from([1e-200, -3.0, 1e200]), st.sampled_from([1e-90, -2.0, 1e90]))
def test_outputs_and_coefficients_scale_the_result(scale, factor):
    design = lhs.SlicedLHS(2, slices=2, rng=0).design(40)
    y = np.exp(total(design.x)) + design.slices
    plain = lhs.EnsembleEstimator(coefficients=[1, -3]).from_runs(lhs.Runs(design, y))
    estimator = lhs.EnsembleEstimator(coefficients=[factor, -3 * factor])
    scaled = estimator.from_runs(lhs.Runs(design, scale * y))
    assert_allclose(scaled.value, factor * scale * plain.value)
    assert_allclose(scaled.standard_error, abs(factor * scale) * plain.standard_error, rtol=1e-5)


@pytest.mark.parametrize("large", [lambda x: 1e20 * total(x), lambda x: np.full(len(x), 1e20)])
@pytest.mark.parametrize("replicates", [1, 4])
def test_models_in_far_apart_units_lose_no_precision(large, replicates):
    models = [large, product]
    sampler = lhs.SlicedLHS(2, rng=0)
    estimator = lhs.EnsembleEstimator(sampler, models, coefficients=[0, 1], replicates=replicates)
    result = estimator.estimate(80)
    assert_allclose(result.interval, result.slices[1].interval, rtol=1e-6)


def test_each_of_several_outputs_gets_what_it_would_alone():
    design = lhs.SlicedLHS(2, slices=3, rng=0).design(60)
    y = product(design.x)
    outputs = np.column_stack([y, y + 9 * design.slices, np.sin(9 * y * design.slices), 0 * y])
    together = lhs.EnsembleEstimator().from_runs(lhs.Runs(design, outputs))
    alone = [lhs.EnsembleEstimator().from_runs(lhs.Runs(design, y)) for y in outputs.T[:3]]
    assert_allclose(np.transpose(together.interval)[:3], [r.interval for r in alone], rtol=1e-6)
    assert "no spread in 1 of 4 outputs" in together.method
    assert together.slices[2].value.shape == (4,)


def test_constant_slices_warn_once():
    models = [lambda x: np.ones(len(x)), lambda x: np.full(len(x), 5.0)]
    with pytest.warns(lhs.ErrorBarWarning, match="no spread") as caught:
        result = lhs.EnsembleEstimator(lhs.SlicedLHS(2, rng=0), models).estimate(20)
    assert [warning.filename for warning in caught] == [__file__]
    assert_allclose(result.interval, 3)


def test_clones_pickles_and_prints():
    estimator = lhs.EnsembleEstimator(
        lhs.SlicedLHS(2, rng=0), [total, product], coefficients=[1, 2]
    )
    result = clone(estimator).estimate(20)
    assert pickle.loads(pickle.dumps(estimator)).estimate(20).interval == result.interval
    assert pickle.loads(pickle.dumps(result)).slices[1].value == result.slices[1].value
    assert [line[:8] for line in str(result).splitlines()[1:]] == [
        "slice 0:",
        "slice 1:",
        "20 runs;",
    ]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"extra_models": []}, ValueError, "holds 1 models, but the design has 2 slices"),
        ({"extra_models": [3.0]}, TypeError, "`integrand` must be a function"),
        ({"extra_models": [lambda a, b: a]}, TypeError, "by_name=True"),
        ({"coefficients": [1, 2, 3]}, ValueError, "holds 3 numbers, but the design has 2 slices"),
        ({"coefficients": 0.5}, TypeError, "sequence of numbers"),
        ({"coefficients": ["1", "2"]}, TypeError, "sequence of numbers"),
        ({"coefficients": {0: 1, 1: 2}}, TypeError, "sequence of numbers"),
        ({"coefficients": [1, np.nan]}, ValueError, "must be finite"),
        ({"coefficients": [0, 0]}, ValueError, "not all zero"),
        ({"sampler": lhs.LatinHypercube(2)}, ValueError, "needs a design with slices"),
        ({"sampler": lhs.SlicedLHS(2, slices=[9, 1])}, ValueError, "slices 1 have 1"),
    ],
)
def test_bad_input_is_refused_before_any_run(options, error, message):
    def costly(x):
        pytest.fail("The model ran.")

    options = {"sampler": lhs.SlicedLHS(2), **options}
    models = [costly, *options.pop("extra_models", [costly])]
    with pytest.raises(error, match=message):
        lhs.EnsembleEstimator(integrand=models, **options).estimate(10)


def test_one_slice_is_pointed_to_the_mean_estimator():
    part = lhs.SlicedLHS(2, rng=0).design(20).select_slice(0)
    with pytest.raises(ValueError, match="MeanEstimator analyses it alone"):
        lhs.EnsembleEstimator().from_runs(lhs.Runs(part, total(part.x)))


@pytest.mark.slow
def test_qians_tables_are_reproduced():
    output = run_python(str(ROOT / "examples" / "papers" / "qian.py"), "10000")
    assert float(output.split()[-1].rstrip("%.")) <= 8


@pytest.mark.parametrize("estimator", [lhs.MeanEstimator, lhs.EnsembleEstimator])
def test_a_bad_integrand_leaves_the_sampler_where_it_was(estimator):
    sampler = lhs.SlicedLHS(2, rng=0)
    with pytest.raises(TypeError, match="`integrand` must be"):
        estimator(sampler, 3.0).estimate(10)
    assert sampler.num_generated == 0
