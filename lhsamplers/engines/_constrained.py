"""Designs for inputs with constraints, whose feasible region no Latin hypercube fits.

A large pool of feasible points is split into two halves that are as alike as possible, and a fair
coin keeps one of them, until n points are left. However the halves were found, each point of the
pool has the same chance to stay, so the design is unbiased.
"""

from typing import cast

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._arrays import Floats, Integers
from .._exceptions import warn
from ..design import Balanced, Bias, Design, sample_of
from ..inputs import Region
from ..optimize import Optimizer
from ._base import Draw, Engine, stream_for_extension
from ._constructions._latin_points import latin_points

# The pool has this size, within limits on its ratio to the design's. The pool's sampling error then
# adds at most 1 / 16 of the variance of random points, and 1 / 256 at 128 points.
_POOL_SIZE, _MIN_POOL_RATIO, _MAX_POOL_RATIO = 2**15, 16, 256
_COSINE_TERMS = 8  # the terms of each input's main effect that are balanced
_MAX_PAIRED_INPUTS, _INTERACTION_WEIGHT = 16, 0.3  # up to so many, interactions are balanced too
_PAIRS_PER_CHUNK = 2**11
_MAX_PAIRS_FOR_DOUBLE_FLIPS = 256
_MAXIMIN_CANDIDATES, _MAXIMIN_ROUNDS = 2**13, 12


def _optimizer(engine: Engine) -> Optimizer | None:
    optimization = engine.optimization
    return Optimizer(optimization) if isinstance(optimization, str) else optimization


def check_constrained_options(engine: Engine) -> None:
    if engine._transform.region is None:
        return
    if not engine.scramble:
        raise ValueError(
            "`scramble=False` puts points at the centres of cells, and inputs with constraints "
            "have none. Leave it out."
        )
    if (optimizer := _optimizer(engine)) and optimizer.criterion != "maximin":
        raise ValueError(
            f"optimization={optimizer.criterion!r} judges points against the whole cube, so it "
            "cannot serve inputs with constraints. Use 'maximin'."
        )


def constrained_draw(
    engine: Engine, n: int, rng: np.random.Generator, old: Floats | None = None
) -> Draw:
    """Draw `n` balanced points, or maximin points that also keep away from the `old` ones."""
    transform = engine._transform
    region, optimizer = cast(Region, transform.region), _optimizer(engine)
    if optimizer is None:
        z = latin_points(rng, n, engine.d, True)  # for the inputs that no constraint involves
        feasible, pool_size = _balanced_points(region, n, rng)
        u = region.merged(transform.apply_copulas(z), feasible)
        return Draw(region.with_ranks(z, u), Balanced(pool=pool_size), u=u)
    kind = Balanced(pool=n)
    pool_size = region.affordable_count(int(max(_MAXIMIN_CANDIDATES, 8 * n) * optimizer.effort))
    pool, columns = region.draw(max(pool_size, 2 * n), rng), engine._columns_to_spread(kind)
    u = pool[_maximin_rows(pool[:, columns], n, None if old is None else old[:, columns])]
    return Draw(transform.to_independent(u), kind, biases=(Bias.OPTIMISED,), u=u)


def constrained_extension(engine: Engine, design: Design, k: int) -> Draw:
    """Draw a separate design to add to each replicate, which is unbiased for any `k`."""
    old, rng = sample_of(design), stream_for_extension(engine.rng, len(design))
    replicates = [cast(Floats, design.u)[rows] for rows in old.replicate_rows()]
    n, n_new = len(replicates[0]), k // len(replicates)
    draws = [constrained_draw(engine, n_new, rng, points) for points in replicates]
    # A pool adds the variance 1 / size, times the square of its share of the points.
    old_pool, new_pool = getattr(old.kind, "pool", n), cast(Balanced, draws[0].kind).pool
    effective_pool = (n + n_new) ** 2 / (n**2 / old_pool + n_new**2 / new_pool)
    return draws[0]._replace(
        z=np.vstack([draw.z for draw in draws]),
        u=np.vstack([cast(Floats, draw.u) for draw in draws]),
        kind=Balanced(pool=effective_pool, batch_sizes=(*old.batch_sizes(), n_new)),
    )


def _balanced_points(region: Region, n: int, rng: np.random.Generator) -> tuple[Floats, int]:
    """Return `n` feasible points ``u``, found by halving a pool, and the size of that pool."""
    target_size = n * int(np.clip(_POOL_SIZE // n, _MIN_POOL_RATIO, _MAX_POOL_RATIO))
    affordable_ratio = max(region.affordable_count(target_size), n) / n
    halvings = max(int(np.log2(affordable_ratio)), 1 if n < _POOL_SIZE else 0)
    pool = region.draw(n << halvings, rng)
    ranks, rows = region.ranks(pool), np.arange(len(pool))
    for _ in range(halvings if region.columns else 0):
        rows = rows[_balanced_half(ranks[rows], rng)]
    return pool[rng.permutation(rows)[:n]], len(pool)


def _features(ranks: Floats) -> Floats:
    """Return the functions to balance, each scaled to its typical size in a smooth model."""
    degrees, d = np.arange(1, _COSINE_TERMS + 1), ranks.shape[1]
    cosines = np.cos(np.pi * ranks[..., None] * degrees) / degrees
    first, second = np.triu_indices(d if d <= _MAX_PAIRED_INPUTS else 0, 1)
    interactions = _INTERACTION_WEIGHT * cosines[:, first, 0] * cosines[:, second, 0]
    return np.hstack([cosines.reshape(len(ranks), -1), interactions])


def _balanced_half(ranks: Floats, rng: np.random.Generator) -> Integers:
    """Return one row of each pair of neighbours, such that both halves have like feature sums.

    A pair's sign says which of its rows goes to which half. Each sign in turn is chosen to shorten
    the imbalance, which is the signed sum of the differences between the pairs' features.
    """
    pairs = rng.permutation(_kd_tree_order(ranks).reshape(-1, 2))
    signs: Integers = np.ones(len(pairs), dtype=np.int64)
    imbalance = np.zeros(_features(ranks[:1]).shape[1])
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
    coin = rng.choice([-1, 1])
    return np.where(signs == coin, pairs[:, 1], pairs[:, 0])


def _kd_tree_order(points: Floats) -> Integers:
    """Return the rows in the order of the leaves of a k-d tree, in which neighbours are close."""
    tree = KDTree(points, leafsize=1)
    if hasattr(tree, "indices"):  # SciPy does not document it
        return tree.indices
    warn("This SciPy has no `KDTree.indices`, so constrained designs take longer.", RuntimeWarning)

    def split_at_median(rows: Integers) -> Integers:
        if len(rows) == 1:
            return rows
        widest = np.ptp(points[rows], axis=0).argmax()
        halves = np.split(rows[points[rows, widest].argsort()], [len(rows) // 2])
        return np.concatenate([split_at_median(half) for half in halves])

    return split_at_median(np.arange(len(points)))


def _improve_signs(signs: Integers, gram: Floats) -> Integers:
    """Flip one or two signs at a time, while that lowers ``signs @ gram @ signs``."""
    while True:
        gains = signs * (gram @ signs) - gram.diagonal()  # a quarter of what each flip saves
        rows, gain = [int(gains.argmax())], gains.max()
        if len(signs) <= _MAX_PAIRS_FOR_DOUBLE_FLIPS:
            double_gains = np.triu(gains[:, None] + gains - 2 * gram * np.outer(signs, signs), 1)
            if double_gains.max() > gain:
                rows = list(divmod(int(double_gains.argmax()), len(signs)))
                gain = double_gains.max()
        if gain <= 1e-9:
            return signs
        signs[rows] *= -1


def _maximin_rows(pool: Floats, n: int, fixed: Floats | None) -> Integers:
    """Return `n` rows of `pool` that are far from each other and from any `fixed` points.

    They are picked the farthest first. Then each in turn moves to the row that is farthest from all
    the others. All distances are squared, and `nearest` is each row's to the nearest point in use.
    """
    to_fixed = np.full(len(pool), np.inf) if fixed is None else KDTree(fixed).query(pool)[0] ** 2
    chosen, nearest = np.empty(n, dtype=np.int64), to_fixed.copy()

    def distances(row: int) -> Floats:
        return cdist(pool[[row]], pool, "sqeuclidean")[0]

    def choose_farthest(k: int) -> None:
        chosen[k] = nearest.argmax()
        np.minimum(nearest, distances(chosen[k]), out=nearest)

    for k in range(n):
        choose_farthest(k)
    for _ in range(_MAXIMIN_ROUNDS if 1 < n <= _MAXIMIN_CANDIDATES // 8 else 0):
        before = chosen.copy()
        for k in range(n):
            freed = distances(chosen[k]) <= nearest  # the rows whose nearest point was point k
            to_others = cdist(pool[freed], pool[np.delete(chosen, k)], "sqeuclidean").min(axis=1)
            nearest[freed] = np.minimum(to_fixed[freed], to_others)
            choose_farthest(k)
        if (chosen == before).all():
            break
    return chosen
