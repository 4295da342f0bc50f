import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.special import logsumexp

from lhsamplers.metrics import maxpro

from .samples import grid, uniform


@pytest.mark.parametrize("d", [1, 3, 400])
def test_agrees_with_exact_fractions(d):
    points = uniform(4, d)
    terms = [1 / math.prod(map(Fraction, x - y)) ** 2 for x, y in itertools.combinations(points, 2)]
    mean = sum(terms) / len(terms)
    expected = math.exp((math.log(mean.numerator) - math.log(mean.denominator)) / d)
    assert maxpro(points) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("n", "d", "scale"),
    [(700, 2, 1), (1025, 3, 1), (1025, 3, 1e-18), (1025, 3, 1e-90), (600, 95, 1), (190, 1000, 1)],
)
def test_large_samples_agree_with_logarithms(n, d, scale):
    points = uniform(n, d) * scale
    logs = sum(-2 * np.log(pdist(column[:, None], "cityblock")) for column in points.T)
    expected = np.exp((logsumexp(logs) - np.log(len(logs))) / d)
    assert maxpro(points) == pytest.approx(expected, rel=1e-11)


def test_is_infinite_for_a_repeated_coordinate():
    assert maxpro(grid(2, 2)) == maxpro(grid(40, 2)) == np.inf
