import numpy as np
import pytest

import lhsamplers as lhs
from lhsamplers.problems import flood

from ..sampling import agrees, latin_by_counting
from .contract import EngineContract


class TestDependentLHS(EngineContract):
    def make(self, d=None, **options):
        return lhs.DependentLHS(d, **options)


def flood_errors(engine, n=100, repeats=2000, dependent=True):
    design = engine(inputs=flood.inputs, rng=0).design(n * repeats, replicates=repeats)
    x = design.x if dependent else flood.inputs._quantiles(design.z)[0]
    return flood.func(x).reshape(repeats, n).mean(axis=1) - flood.mean


def test_flood_mean_is_unbiased_and_precise():
    errors = flood_errors(lhs.DependentLHS)
    assert agrees(errors, 0)
    assert np.mean(100 * errors**2) <= 0.005


def test_flood_controls():
    assert agrees(100 * flood_errors(lhs.MonteCarlo) ** 2, 0.88)
    assert not agrees(flood_errors(lhs.DependentLHS, dependent=False), 0)


def test_the_first_input_of_each_block_stays_exactly_latin():
    design = lhs.DependentLHS(inputs=flood.inputs, rng=0).design(100)
    latin = [latin_by_counting(column[:, None]) for column in design.u.T]
    assert latin == [True, False, True, False, True, True, True, False]
    assert latin_by_counting(design.z)


def test_a_misspelt_method_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'conditional'"):
        lhs.DependentLHS(2, method="conditonal")
