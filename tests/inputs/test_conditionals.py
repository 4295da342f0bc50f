import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lhsamplers as lhs

from ..sampling import agrees, anchored_estimates, latin_by_counting, study

Z = np.random.default_rng(0).random((50, 2))


def given_rate(z, before):
    return stats.expon.ppf(z, scale=before[:, 0])


#: The product of the two has the mean E[scale**2] = 12.
CHAIN = lhs.Conditionals({"scale": stats.gamma(3), "wait": given_rate})


def test_the_papers_logistic_law_by_its_conditionals():
    def second(z, before):
        first, root = stats.logistic.cdf(before[:, 0]), np.sqrt(z)
        return stats.logistic.ppf(first * root / (1 - root + first * root))

    inputs = lhs.Conditionals([lambda z, before: stats.logistic.ppf(z), second])
    assert (inputs.d, inputs.names, inputs.dependent) == (2, ("x0", "x1"), True)
    assert_allclose(inputs.transform(Z), lhs.problems.logistic.inputs.transform(Z))


def test_a_design_has_z_and_x_but_no_u():
    sampler = lhs.DependentLHS(inputs=CHAIN, rng=0)
    for call in (sampler.random, lambda n: sampler.integers(5, n=n), CHAIN.inverse_rosenblatt):
        with pytest.raises(ValueError, match=r"design\(n\)\.x"):
            call(10)
    design = sampler.design(10)
    assert design.u is None
    assert_array_equal(design.z, lhs.LatinHypercube(2, rng=0).random(10))
    assert_array_equal(design.x, CHAIN.transform(design.z))
    assert_array_equal(lhs.Design.from_array(design.z, CHAIN).x, design.x)
    assert sampler.design(0).x.shape == (0, 2)


def test_designs_can_be_extended_sliced_and_pickled():
    sampler = pickle.loads(pickle.dumps(lhs.LatinHypercube(inputs=CHAIN, rng=0)))
    larger = sampler.extend(sampler.design(10), 20)
    assert (larger.u, latin_by_counting(larger.z)) == (None, True)
    assert_array_equal(larger.x, CHAIN.transform(larger.z))
    assert lhs.SlicedLHS(inputs=CHAIN).design(10).select_slice(1).to_frame().shape == (5, 2)


def test_the_error_bar_holds():
    estimates = study(lhs.DependentLHS(inputs=CHAIN, rng=0), lambda x: x[:, 1], 3, 100, 200)
    assert estimates.covers_at_least(0.95)
    assert np.median(estimates.standard_errors) < 0.6 * np.median(estimates.naive_standard_errors)


def test_hyper_rectangles_cut_each_conditional_by_its_typical_law():
    sampler = lhs.LatinHyperRectangle(inputs=CHAIN, rng=0)
    assert (np.ptp(sampler.cells(20).probabilities, axis=1) > 0.01).all()
    assert_allclose(sampler.design(20).anchor, CHAIN.transform([[0.5, 0.5]])[0])
    estimates = anchored_estimates(sampler, lambda x: x.prod(axis=1), 20, 2000)
    assert agrees(estimates, 12)
    assert not agrees(estimates, 9)


def test_discrete_inputs_keep_their_types():
    def count(z, before):
        return stats.poisson.ppf(z, np.where(before[:, 0] == "wet", 9, 1)).astype(int)

    inputs = lhs.Conditionals(
        {"season": ["dry", "wet"], "storms": count, "loss": lambda z, before: z * before[:, 1]}
    )
    frame = lhs.LatinHyperRectangle(inputs=inputs, rng=0).design(400).to_frame()
    assert [frame.storms.dtype, frame.loss.dtype] == [np.int64, np.float64]
    assert agrees(frame.storms[frame.season == "wet"], 9)
    assert "'storms': count" in repr(inputs)


def test_a_function_may_change_its_arguments():
    def careless(z, before):
        before[:] = 0
        z *= 2
        return z

    assert_array_equal(lhs.Conditionals([(0, 1), careless]).transform(Z), Z * [1, 2])


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda z, x: np.where(z > 0.9, np.nan, z), ValueError, "NaN.*Row 2 has z = 0.91"),
        (lambda z, x: np.ma.masked_greater(z, 0.9), ValueError, "NaN"),
        (lambda z, x: x + z, ValueError, r"shape \(50,\).*\(50, 50\).*before\[:, j\]"),
        (lambda z, x: 1.0, ValueError, r"shape \(50,\)"),
        (lambda z, x: z * 1j, TypeError, "real numbers"),
        (lambda z, x: [None] * len(z), TypeError, "real numbers"),
        (lambda z, x: x[:, 1], IndexError, r"called with shapes \(50,\) and \(50, 1\)"),
        (lambda z: z, TypeError, r"q\(z, before\)"),
    ],
)
def test_a_faulty_conditional_is_named(function, error, message):
    with pytest.raises(error, match=f"(?s)input 'b'.*{message}"):
        lhs.Conditionals({"a": (0, 1), "b": function}).transform(Z)


def test_bad_arguments():
    with pytest.raises(TypeError, match="distribution's method"):
        lhs.Conditionals([stats.norm.ppf])
    with pytest.raises(TypeError, match="`quantiles` must be a list"):
        lhs.Conditionals(given_rate)
    with pytest.raises(TypeError, match="use Conditionals"):
        lhs.Inputs([(0, 1), given_rate])
    with pytest.raises(ValueError, match="needs each input's marginal"):
        lhs.DependentLHS(inputs=CHAIN, method="rank")
