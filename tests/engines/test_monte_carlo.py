import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lhsamplers as lhs

from .contract import EngineContract


class TestMonteCarlo(EngineContract):
    can_centre = False

    def make(self, d=None, **options):
        return lhs.MonteCarlo(d, **options)


def test_is_numpys_stream_however_it_is_cut():
    engine = lhs.MonteCarlo(3, seed=4)
    points = np.vstack([engine.random(5), engine.random(7)])
    assert_array_equal(points, np.random.default_rng(4).random((12, 3)))


def test_refuses_to_optimise():
    with pytest.raises(ValueError, match="no longer be independent"):
        lhs.MonteCarlo(2, optimization="lloyd")
