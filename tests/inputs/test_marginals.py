import copy
import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lhsamplers as lhs
from lhsamplers.inputs import Transform

Z = np.array([0.1, 0.4, 0.9])
HISTOGRAM = stats.rv_histogram(([1, 1], [0, 1, 2]), density=False)


def quantiles(marginal, z=Z):
    return lhs.Inputs({"a": marginal}).transform(np.reshape(z, (-1, 1)))[:, 0]


@pytest.mark.parametrize(
    ("marginal", "expected"),
    [
        ((2, 4), [2.2, 2.8, 3.8]),
        (stats.expon(scale=2), -2 * np.log(1 - Z)),
        (stats.randint(1, 5), [1, 2, 4]),
        (stats.Normal(mu=1, sigma=2), stats.norm(1, 2).ppf(Z)),
        (stats.truncate(stats.Normal(), -1, 2), stats.truncnorm(-1, 2).ppf(Z)),
        (stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=2)]), 2 * Z),
        (HISTOGRAM, 2 * Z),
        (stats.rv_discrete(values=([0.5, 1.5], [0.5, 0.5])), [0.5, 0.5, 1.5]),
        (range(10, 0, -3), [10, 7, 1]),
        (range(10**12), 10**12 * Z),
        (range(2), [0, 0, 1]),
        ([5, 1.5, 3], [5, 1.5, 3]),
        ([False, True], [0, 0, 1]),
        (lhs.Choice(np.array([1, 2])), [1, 1, 2]),
        (lhs.Choice([1, 2, 3], [0.2, 0, 0.8]), [1, 3, 3]),
        (9.81, [9.81] * 3),
    ],
)
def test_numeric_marginals(marginal, expected):
    x = quantiles(marginal)
    assert x.dtype == np.float64
    assert_allclose(x, expected)


def test_other_values_stay_the_objects_they_are():
    shapes = [(1, 2), (3, 4), None]
    inputs = lhs.Inputs([range(3), shapes, ["a", "b"], lhs.Choice([2**60 + 1]), (0, 2)])
    x = inputs.transform(np.full((1, 5), 0.5))
    assert x.tolist() == [[1, (3, 4), "b", 2**60 + 1, 1.0]]
    assert x[0, 1] is shapes[1]
    assert type(x[0, 0]) is int


@pytest.mark.parametrize(
    "marginal",
    [
        range(1, 5),
        [1, 2, 3, 4],
        stats.randint(1, 5),
        lhs.Choice([0, 1, 2, 3, 4, 5], [0, 0.25, 0.25, 0.25, 0.25, 0]),
    ],
)
def test_levels_are_balanced_and_the_ends_stay_in_range(marginal):
    for seed in range(20):
        x = lhs.LatinHypercube(inputs=[marginal], rng=seed).design(20).x
        assert Counter(x[:, 0]) == {1: 5, 2: 5, 3: 5, 4: 5}
    assert_array_equal(quantiles(marginal, [0, 1]), [1, 4])


@given(st.lists(st.integers(0, 9), min_size=1, max_size=8).filter(any), st.integers(0, 2**32))
def test_categories_come_as_often_as_their_probabilities_say(counts, seed):
    n, names = sum(counts), [f"level {k}" for k in range(len(counts))]
    choice = lhs.Choice(names, np.array(counts) / n)
    seen = Counter(lhs.LatinHypercube(inputs=choice, rng=seed).design(n).x[:, 0])
    assert [seen[name] for name in names] == counts


@pytest.mark.parametrize(
    ("marginal", "steps"),
    [
        (stats.binom(2, 0.5), [0.25, 0.75]),
        (stats.rv_discrete(values=([0.5, 70], [0.3, 0.7])), [0.3]),
        (lhs.Choice(["a", "b", "c"], [0.1, 0, 0.9]), [0.1]),
        (range(4), [0.25, 0.5, 0.75]),
        (7, []),
    ],
)
def test_discrete_inputs_know_where_they_jump(marginal, steps):
    assert_allclose(Transform(lhs.Inputs([marginal]), 1).steps()[0], steps)


def test_inputs_with_many_levels_count_as_continuous():
    inputs = lhs.Inputs([stats.randint(0, 10**6), range(10**6), (0, 1)])
    assert Transform(inputs, 3).steps() == (None,) * 3


@pytest.mark.parametrize(
    ("marginal", "error", "message"),
    [
        ((9, 7), ValueError, r"swapped.*Write \(7, 9\)"),
        ((3, 3), ValueError, "For a constant write 3"),
        ((0, np.inf), ValueError, "must be finite"),
        ((0, np.nan), ValueError, "must be finite"),
        ((1, 2, 3), TypeError, "use a list or a Choice"),
        (("a", "b"), TypeError, "use a list or a Choice"),
        ([7, 9], ValueError, r"ambiguous.*\(7, 9\).*Choice\(\[7, 9\]\)"),
        ([], ValueError, "empty"),
        (range(5, 1), ValueError, "empty"),
        (np.nan, ValueError, "must be finite"),
        (stats.norm, TypeError, "not a frozen distribution"),
        (stats.poisson, TypeError, "not a frozen distribution"),
        (stats.Normal, TypeError, "the class Normal"),
        (stats.norm(0, -1), ValueError, r"norm\(0, -1\), has invalid parameters"),
        (stats.randint(5, 1), ValueError, "invalid parameters"),
        (stats.Normal(sigma=-1), ValueError, "invalid parameters"),
        (stats.norm([0, 1]), ValueError, "array parameters"),
        (stats.multivariate_normal([0, 0]), ValueError, "a tuple of as many names"),
        ("steel", TypeError, "list of categories"),
        (None, TypeError, "must be"),
    ],
)
def test_a_bad_marginal_is_named(marginal, error, message):
    with pytest.raises(error, match=f"Input 'height'.*{message}"):
        lhs.Inputs({"width": (0, 1), "height": marginal})


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([],), ValueError, "empty"),
        (("abc",), TypeError, "must be a list"),
        (({1, 2},), TypeError, "fixes their order"),
        (([1, 2], [1]), ValueError, "each of the 2 values"),
        (([1, 2], [1.5, -0.5]), ValueError, "negative"),
        (([1, 2], [30, 70]), ValueError, "sum to 1, not 100"),
    ],
)
def test_a_bad_choice(arguments, error, message):
    with pytest.raises(error, match=message):
        lhs.Choice(*arguments)


@pytest.mark.parametrize(
    "law",
    [
        stats.Normal(),
        stats.Normal(mu=3, sigma=2),
        stats.truncate(2 * stats.Normal(mu=3, sigma=2), 5, 9),
        stats.Mixture([stats.Normal(mu=3, sigma=2), stats.Normal(mu=-1, sigma=1)]),
    ],
)
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda i: pickle.loads(pickle.dumps(i))])
def test_new_style_normals_survive_copying(law, duplicate):
    assert_allclose(duplicate(lhs.Inputs([law])).transform(Z[:, None])[:, 0], law.icdf(Z))


def test_probabilities_labelled_in_another_order_are_matched():
    data = pd.Series([5, 1, 1, 1])
    shares = data.value_counts(normalize=True)
    assert_array_equal(lhs.Choice(data.unique(), shares).probabilities, [0.25, 0.75])
    assert_array_equal(quantiles(lhs.Choice(shares.index, shares)), [1, 1, 5])


def test_an_infinite_input_is_refused():
    with pytest.raises(ValueError, match=r"Input 'a'.*not finite in rows 1"):
        quantiles(stats.norm(), [0.5, 1])


def test_a_choice_keeps_its_own_copy():
    values = ["a", "b"]
    choice = pickle.loads(pickle.dumps(lhs.Choice(values, [0.5, 0.5])))
    values.clear()
    assert repr(choice) == "Choice(['a', 'b'], [0.5, 0.5])"
    assert not choice.probabilities.flags.writeable


def test_a_discrete_law_whose_levels_scipy_cannot_list():
    x = lhs.LatinHypercube(inputs=[stats.zipf(2.5)], rng=0).design(20).x
    assert abs((x == 1).sum() - 20 * stats.zipf(2.5).pmf(1)) < 1


def test_a_choice_draws_from_the_random_state_that_scikit_learn_passes():
    def draws():
        state = np.random.RandomState(0)
        return [
            lhs.Choice(["a", "b", "c"], [0.5, 0, 0.5]).rvs(random_state=state) for _ in range(40)
        ]

    assert draws() == draws()
    assert set(draws()) == {"a", "c"}
