"""Designs within a feasible region, which no Latin hypercube fits.

A large pool of feasible points is split into two halves that are as alike as possible, and a fair
coin keeps one of them, until n points are left. However the halves were found, each point of the
pool has the same chance to stay, so the design is unbiased.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..._arrays import Floats, Integers
from ...inputs import Region

# The pool has this many points, within limits for each of the design's. Its own error then adds a
# sixteenth of the variance of random points at most, and 1 / 256 at 128 points.
_POOL, _MIN_POOL_RATIO, _MAX_POOL_RATIO = 2**15, 16, 256
# Terms of each input's main effect that are balanced, and the most inputs whose pairs are too.
_TERMS, _MAX_PAIRED_INPUTS, _INTERACTION_WEIGHT = 8, 16, 0.3
_PAIRS_PER_CHUNK, _CANDIDATES, _MAXIMIN_ROUNDS = 2**11, 2**13, 12


def balanced_points(region: Region, n: int, rng: np.random.Generator) -> tuple[Floats, int]:
    """`n` points ``u``, and the size of the pool."""
    target_size = n * int(np.clip(_POOL // n, _MIN_POOL_RATIO, _MAX_POOL_RATIO))
    halvings = max(int(np.log2(max(region.affordable(target_size), n) / n)), 1 if n < _POOL else 0)
    pool = region.draw(n << halvings, rng)
    ranks, rows = region.ranks(pool), np.arange(len(pool))
    for _ in range(halvings if region.columns else 0):
        rows = rows[_balanced_half(ranks[rows], rng)]
    return pool[rng.permutation(rows)[:n]], len(pool)


def _features(ranks: Floats) -> Floats:
    """Each term counts as much as it typically does in a smooth model."""
    degrees = np.arange(1, _TERMS + 1)
    cosines = np.cos(np.pi * ranks[..., None] * degrees) / degrees
    first, second = np.triu_indices(ranks.shape[1] * (ranks.shape[1] <= _MAX_PAIRED_INPUTS), 1)
    pairs = _INTERACTION_WEIGHT * cosines[:, first, 0] * cosines[:, second, 0]
    return np.hstack([cosines.reshape(len(ranks), -1), pairs])


def _balanced_half(ranks: Floats, rng: np.random.Generator) -> Integers:
    """One of each pair of neighbours, such that the sums of their features nearly agree."""
    pairs = rng.permutation(KDTree(ranks, leafsize=1).indices.reshape(-1, 2))
    signs: Integers = np.ones(len(pairs), dtype=np.int64)
    imbalance = 0 * _features(ranks[:1])[0]
    for start in range(0, len(pairs), _PAIRS_PER_CHUNK):
        chunk = pairs[start : start + _PAIRS_PER_CHUNK]
        differences = _features(ranks[chunk[:, 0]]) - _features(ranks[chunk[:, 1]])
        for k, difference in enumerate(differences, start):
            if difference @ imbalance > 0:
                signs[k] = -1
                imbalance -= difference
            else:
                imbalance += difference
    if len(pairs) <= _PAIRS_PER_CHUNK:
        signs = _improve_signs(signs, differences @ differences.T)
    return np.asarray(pairs[np.arange(len(pairs)), (signs * rng.choice([-1, 1]) > 0).astype(int)])


def _improve_signs(signs: Integers, products: Floats) -> Integers:
    """Flip the signs that shorten the sum most: one at a time, or two where that is affordable."""
    while True:
        gains = signs * (products @ signs) - products.diagonal()
        both = (
            gains[:, None] + gains - 2 * products * np.outer(signs, signs)
            if len(signs) <= 256
            else None
        )
        rows = [int(gains.argmax())]
        gain = gains[rows[0]]
        if both is not None and (upper := np.triu(both, 1)).max() > gain:
            rows, gain = list(divmod(int(upper.argmax()), len(signs))), upper.max()
        if gain <= 1e-9:
            return signs
        signs[rows] *= -1


def maximin_points(
    region: Region,
    n: int,
    fixed: Floats,
    columns: list[int],
    effort: float,
    rng: np.random.Generator,
) -> Floats:
    """Points far from each other and from the `fixed` ones, in these `columns` of ``u``.

    They are picked from a pool, the farthest first. Then each in turn moves to the place in the
    pool that is farthest from all the others.
    """
    pool = region.draw(max(region.affordable(int(max(_CANDIDATES, 8 * n) * effort)), 2 * n), rng)
    points, old = pool[:, columns], fixed[:, columns]
    to_fixed = KDTree(old).query(points)[0] ** 2 if len(old) else np.full(len(pool), np.inf)
    chosen, nearest = np.empty(n, dtype=np.int64), to_fixed.copy()

    def distances(row: int) -> Floats:
        return np.asarray(cdist(points[[row]], points, "sqeuclidean")[0])

    for k in range(n):
        chosen[k] = nearest.argmax()
        np.minimum(nearest, distances(chosen[k]), out=nearest)
    for _ in range(_MAXIMIN_ROUNDS if 1 < n <= _CANDIDATES // 8 else 0):
        before = chosen.copy()
        for k in range(n):
            freed, others = distances(chosen[k]) <= nearest, points[np.delete(chosen, k)]
            nearest[freed] = np.minimum(
                to_fixed[freed], cdist(points[freed], others, "sqeuclidean").min(axis=1)
            )
            chosen[k] = nearest.argmax()
            np.minimum(nearest, distances(chosen[k]), out=nearest)
        if (chosen == before).all():
            break
    return pool[chosen]
