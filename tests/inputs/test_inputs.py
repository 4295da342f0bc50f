import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lhsamplers as lhs

CUBE = dict.fromkeys("abcd", (0, 1))
PAIR = lhs.GaussianCopula(0.5)
Z = np.random.default_rng(0).random((10, 4))


class UsersCopula:
    dim = 2

    def __init__(self, function):
        self.inverse_rosenblatt = function


def test_names():
    assert lhs.Inputs(CUBE).names == ("a", "b", "c", "d")
    assert (lhs.Inputs([(0, 1), 5]).names, lhs.Inputs([]).d) == (("x0", "x1"), 0)


@pytest.mark.parametrize("block", [("d", "b"), (3, 1), ("d", 1)])
def test_a_block_conditions_in_its_own_order_and_leaves_the_columns_in_place(block):
    expected = Z.copy()
    expected[:, [3, 1]] = PAIR.inverse_rosenblatt(Z[:, [3, 1]])
    assert_array_equal(lhs.Inputs(CUBE, {block: PAIR}).transform(Z), expected)


def test_independent_keeps_only_the_marginals():
    inputs = lhs.Inputs(CUBE, {("a", "b"): PAIR})
    assert_array_equal(inputs.independent().transform(Z), Z)
    assert inputs.dependent
    with pytest.raises(ValueError, match="no known marginals"):
        lhs.Conditionals([(0, 1)]).independent()


def test_blocks_equal_one_block_diagonal_copula():
    corr = np.eye(4)
    corr[0, 2] = corr[2, 0] = 0.5
    corr[1, 3] = corr[3, 1] = -0.3
    blocks = {("a", "c"): PAIR, ("b", "d"): lhs.GaussianCopula(-0.3)}
    whole = lhs.Inputs(CUBE, lhs.GaussianCopula(corr))
    assert_allclose(lhs.Inputs(CUBE, blocks).transform(Z), whole.transform(Z))


def test_a_users_copula_may_work_in_place():
    def mirror(z):
        z[:, 1] = 1 - z[:, 0]
        return z

    design = lhs.LatinHypercube(inputs=UsersCopula(mirror), rng=0).design(10)
    assert_allclose(design.x.sum(axis=1), 1)
    assert_array_equal(design.z, lhs.LatinHypercube(2, rng=0).random(10))


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda z: z * np.nan, "NaN"), (lambda z: z.T, "shape"), (lambda z: z[:1], "1 rows for 10")],
)
def test_a_users_copula_is_checked(function, message):
    with pytest.raises(ValueError, match=f"UsersCopula.inverse_rosenblatt.*{message}"):
        lhs.LatinHypercube(inputs=UsersCopula(function)).random(10)


@pytest.mark.parametrize(
    ("inputs", "d"), [(PAIR, 2), (stats.norm(), 1), (range(3), 1), (((0, 1), (1, 2)), 2), (CUBE, 4)]
)
def test_engines_take_bare_marginals_and_copulas(inputs, d):
    assert lhs.LatinHypercube(inputs=inputs).design(5).x.shape == (5, d)


@pytest.mark.parametrize(
    ("marginals", "copula", "error", "message"),
    [
        ((0, 1), None, ValueError, r"write \[\(0, 1\)\]"),
        (np.zeros((3, 2)), None, TypeError, "array of bounds"),
        (3, None, TypeError, "a list or a dict"),
        ({1: (0, 1)}, None, TypeError, "must be strings"),
        (CUBE, PAIR, ValueError, "joins 2 inputs, but there are 4"),
        (CUBE, np.eye(4), TypeError, r"GaussianCopula\(corr\)"),
        (CUBE, {("a", "b"): 0.5}, TypeError, r"GaussianCopula\(corr\)"),
        (CUBE, {"ab": PAIR}, TypeError, "must be tuples"),
        (CUBE, {("a", "b", "c"): PAIR}, ValueError, "joins 2 inputs, not 3"),
        (CUBE, {("a", "B"): PAIR}, ValueError, "unknown input 'B'.*Did you mean 'b'"),
        (CUBE, {(0, 4): PAIR}, ValueError, "position 4"),
        (CUBE, {("a", "a"): PAIR}, ValueError, "'a' more than once"),
        (CUBE, {("a", "b"): PAIR, ("b", "c"): PAIR}, ValueError, "'b' more than once"),
    ],
)
def test_bad_arguments(marginals, copula, error, message):
    with pytest.raises(error, match=message):
        lhs.Inputs(marginals, copula)


@pytest.mark.parametrize(("z", "message"), [(Z[:, :3], r"\(n, 4\)"), (Z + 1, "unit cube")])
def test_transform_refuses_bad_points(z, message):
    with pytest.raises(ValueError, match=message):
        lhs.Inputs(CUBE).transform(z)


def test_a_labelled_matrix_must_name_the_inputs_of_its_block():
    copula = lhs.GaussianCopula(pd.DataFrame(Z, columns=list("abdc")).corr())
    with pytest.raises(ValueError, match="labelled"):
        lhs.Inputs(
            CUBE, {("b", "c"): lhs.GaussianCopula(pd.DataFrame(np.eye(2), columns=["a", "b"]))}
        )
    assert lhs.Inputs(CUBE, {tuple("abdc"): copula}).dependent


def test_repr():
    inputs = lhs.Inputs({"a": stats.norm(1, scale=2), "b": range(3), "c": 4}, {(1, 0): PAIR})
    assert repr(inputs) == (
        "Inputs({'a': norm(1, scale=2), 'b': Choice(range(0, 3)), 'c': 4}, "
        "copula={('b', 'a'): GaussianCopula(0.5)})"
    )
