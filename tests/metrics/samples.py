"""Samples that several tests of the metrics share."""

import numpy as np
from hypothesis import strategies as st

seeds = st.integers(0, 2**32)


def uniform(n, d, seed=0):
    return np.random.default_rng(seed).random((n, d))


def grid(side, d):
    return (np.indices([side] * d).reshape(d, -1).T + 0.5) / side


def rearranged(points, seed):
    """The same shape in the cube, with rows and columns shuffled and some axes reversed."""
    rng = np.random.default_rng(seed)
    points = rng.permutation(rng.permutation(points), axis=1)
    return np.where(rng.random(points.shape[1]) < 0.5, points, 1 - points)
