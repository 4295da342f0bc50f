"""Dalbey and Karystinos' order of octants, in which near neighbours are far apart.

An octant is an integer with a bit for each negative axis, and stands for its opposite too. An
orientation, the octants at the ends of d orthogonal axes, is a coset of the first-order Reed-Muller
code. The cosets are listed along a chain of ever larger codes, each with the greatest distance.
"""

from functools import cache

import numpy as np

from ..._arrays import Integers


@cache
def spaced_octants(d: int) -> Integers:
    """All 2**(d - 1), such that each aligned run of a power of two is a coset of such a code."""
    words, axes = np.arange(2**d), np.arange(d)
    weights = np.bitwise_count(words)
    distance = np.minimum(weights, d - weights)
    octants = np.zeros(1, dtype=np.int64)
    for k in range(d - 1):
        step = (axes >> k & 1) @ 2**axes if 2**k < d else distance.argmax()
        octants = np.append(octants, octants ^ step)
        distance = np.minimum(distance, distance[words ^ step])
    return octants


def octants_for(rng: np.random.Generator, n: int, d: int) -> Integers:
    """One for each of `n` points in Z-order: a new order for each 2**d, there and back again."""
    octants = spaced_octants(d)
    length, count = min(n, len(octants)), max(n >> d, 1)
    orientations = np.zeros((count, 1), dtype=np.int64)
    for _ in range((len(octants) // d).bit_length() - 1):  # swap the halves of every set, or not
        swapped = rng.integers(2, size=(*orientations.shape, 1))
        orientations = (2 * orientations[..., None] + (swapped ^ [0, 1])).reshape(count, -1)
    positions = d * orientations[:, : length // d, None] + np.arange(d)
    forward = octants[rng.permuted(positions, axis=2).reshape(count, length)]
    return np.hstack([forward, forward[:, ::-1]]).ravel()[:n]
