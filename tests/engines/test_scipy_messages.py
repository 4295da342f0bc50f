"""Refusals that SciPy also makes contain the words that its own tests look for."""

import pytest

import lhsamplers as lhs


@pytest.mark.parametrize(
    "engine", [lhs.LatinHypercube, lhs.BOSLHS, lhs.DependentLHS, lhs.LatinHyperRectangle]
)
def test_an_unknown_optimization(engine):
    with pytest.raises(ValueError, match=r"'toto' is not a valid optimization method.*'maximin'"):
        engine(d=1, scramble=False, seed=0, optimization="toto")


@pytest.mark.parametrize(
    ("d", "strength", "n", "message"),
    [
        (1, 4, 1, "not a valid strength.*1, 2 or 3"),
        (2, 2, 5, "n is not the square of a prime number.*nearest"),
        (5, 2, 9, "n is too small for d.*nearest"),
    ],
)
def test_an_impossible_strength_or_size(d, strength, n, message):
    with pytest.raises(ValueError, match=message):
        lhs.LatinHypercube(d, strength=strength).random(n)
