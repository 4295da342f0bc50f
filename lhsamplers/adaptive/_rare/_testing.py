"""The rule that tests the surrogate where it is confident, before a search stops early.

The other rules go where the surrogate is unsure, or far out. They cannot show that it is sure and
wrong, as at a kink that it has smoothed over, or in a narrow band of an input that no run has met.
"""

import numpy as np

from ... import _tuned as tuned
from ..._arrays import Floats
from ...design import Role
from ...surrogates import LimitState
from .._pool import spread_out
from .._scores import WIDENING
from ._evidence import Evidence
from ._exploring import candidate_points, farthest_from_runs


def testing(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """Of every four points, one is beside the boundary, one is ordinary, and two fill gaps."""
    turns = (evidence.count(Role.TESTING) + np.arange(count)) % 4
    beside = _beside_boundary(evidence, (turns == 0).sum(), rng)
    ordinary = _ordinary(evidence, (turns == 2).sum(), rng)
    others = in_gaps(evidence, count - len(beside) - len(ordinary), rng)
    return np.vstack([beside, ordinary, others])


def _beside_boundary(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """Likely points near the boundary, on whose side the interval relies, and far from all runs."""
    pool = evidence.pool
    distances = abs(pool.margins / (evidence.optimism * pool.deviations))
    rows = np.flatnonzero((distances > 2) & (evidence.runnable_ratios > 0))
    rows = rows[abs(pool.margins[rows]).argsort()[: len(rows) // 16]]
    rows = rows[spread_out(pool.scores[rows], pool.ratios[rows], 8 * count, rng)]
    return farthest_from_runs(evidence, pool.scores[rows], count)


def _ordinary(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """Draws from the inputs, in the likeliest holes between the runs.

    A hole's probability is about the density times its radius to the power d.
    """
    points = candidate_points(evidence, count, rng, 1)
    density_root = np.exp(-(points**2).mean(axis=1) / 2)
    return farthest_from_runs(evidence, points, count, density_root)


def in_gaps(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """Points that split the widest gaps between the runs, in every input at once.

    So a narrow band of any one input is met by as few runs, however many inputs there are.
    """
    pool_points = candidate_points(evidence, count, rng, WIDENING)
    points = np.empty((count, evidence.scores.d))
    for k, sorted_candidates in enumerate(np.sort(pool_points, axis=0).T):
        shares = _shares_below(evidence.points.scores[:, k], sorted_candidates)
        for row in rng.permutation(count):
            gaps = np.diff(shares)
            widest = gaps.argmax()
            # Into the fewest equal parts that are narrow enough, of which this cuts off half.
            parts = max(gaps[widest] // (0.9 * tuned.WIDEST_GAP) + 1, 2)
            cut = shares[widest] + gaps[widest] * (parts // 2) / parts
            points[row, k], shares = (
                sorted_candidates[int(cut * len(sorted_candidates))],
                np.insert(shares, widest + 1, cut),
            )
    return np.where(evidence.can_run(points)[:, None], points, pool_points[:count])


def widest_gap(evidence: Evidence, rng: np.random.Generator) -> float:
    """The largest share of the widened inputs that lies between two runs, in any one input."""
    columns = np.sort(candidate_points(evidence, 1, rng, WIDENING), axis=0).T
    shares = map(_shares_below, evidence.points.scores.T, columns)
    return float(np.diff(list(shares)).max())


def _shares_below(values: Floats, sorted_candidates: Floats) -> Floats:
    """The empirical distribution function of `rising` at the sorted `values`, between 0 and 1."""
    return np.sort(np.r_[0, np.searchsorted(sorted_candidates, values) / len(sorted_candidates), 1])


def is_surprised(evidence: Evidence) -> bool:
    """Whether any of the latest runs contradicts the surrogates that were fitted before them.

    It does if it lies far outside its prediction interval, and its error is also a large part of
    its distance from the threshold. Smaller errors would not change the side of any point nearby.
    """
    ends = np.cumsum(evidence.batch_sizes)
    batches = int((ends <= evidence.n - tuned.RUNS_WITHOUT_SURPRISE).sum())
    if not batches or (start := evidence.has_output[: ends[batches - 1]].sum()) < 8:
        return False
    x = evidence.points.x[evidence.has_output][start:]
    earlier = evidence.surrogates_of_first(batches) if len(x) else []
    for surrogate, margins in zip(earlier, evidence.margins, strict=False):
        if isinstance(model := surrogate.model, LimitState):
            means, deviations = model.predict(x, return_std=True)
            errors = abs(model.on_scale(margins.values[start:]) - means)
            allowed = np.maximum(
                tuned.SURPRISE_DEVIATIONS * model.optimism * deviations,
                tuned.SURPRISE_SHARE * np.maximum(abs(means), tuned.SURPRISE_LEAST_MARGIN),
            )
            if not (errors <= allowed).all():
                return True
    return False
