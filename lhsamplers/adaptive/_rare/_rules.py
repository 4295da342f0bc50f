"""The rules that place the runs of a search. Each returns points as normal scores."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from ... import _tuned as tuned
from ..._arrays import Floats
from ...design import Role
from .._pool import draw_spread_out
from .._scores import WIDENING, widened_log_ratios, widened_scores
from ._evidence import Evidence
from ._probability import probability_by_surrogate

_CANDIDATES = 2**10


# Learning: runs that improve the surrogate where it is uncertain.


def near_threshold(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """Draw up to `count` points by their probability times the chance of being misclassified.

    That chance is the learning function of AK-MCS (Echard, Gayton and Lemaire, 2011). Until a run
    has failed, the chance of failure takes its place.
    """
    points, z_scores = evidence.pool.scores, evidence.pool.z_scores()
    chances = ndtr(-(abs(z_scores) if evidence.fails.any() else z_scores))
    return points[draw_spread_out(points, evidence.runnable_ratios * chances, count, rng)]


def near_outliers(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """Return up to `count` points that follow up runs whose margin was far below its prediction.

    A surrogate takes such a run for noise, since it cannot tell which inputs caused it. But the
    same cause may make runs fail where a small margin is predicted. So each point takes a random
    half of its inputs from an outlier, and the rest from a point near the threshold. The points
    come in complementary pairs, so if one input is the cause, one of each pair has it.
    """
    outliers, d = evidence.low_outliers(), evidence.scores.d
    if not len(outliers):
        return outliers
    partners = near_threshold(evidence, (count + 1) // 2, rng)
    outliers = outliers[rng.integers(len(outliers), size=len(partners))]
    is_swapped = rng.permuted(np.tile(np.arange(d) < d / 2, (len(partners), 1)), axis=1)
    points = np.vstack([np.where(mask, outliers, partners) for mask in (is_swapped, ~is_swapped)])
    # With a single input, these would only repeat the outlier.
    return points[evidence.can_run(points)][: count if d > 1 else 0]


def on_edge_of_no_output(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """Draw up to `count` likely points in the region without outputs that will probably give one.

    Each that does takes its surroundings out of the region, and so lowers the upper limit.
    """
    points = widened_scores(evidence.scores, 2 * _CANDIDATES, rng)
    chances = evidence.no_output.chance(points)
    points = points[
        (chances > tuned.NO_OUTPUT_REGION_CHANCE) & (chances < tuned.MAX_CHANCE_AT_EDGE)
    ]
    return points[draw_spread_out(points, np.exp(widened_log_ratios(points)), count, rng)]


# Exploring: runs that look for further failure regions, in the tails of the inputs.


def exploring(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """Return points that are predicted safe, far from all runs, and a little beyond the failures.

    Any half-space that would add much to the probability has some of them in it.
    """
    d = evidence.scores.d
    # This is the distance from the origin of a half-space with the estimated probability.
    reliability_index = np.clip(-ndtri(probability_by_surrogate(evidence, 0.95).value), 1, 5.5)
    deviation = (reliability_index + 1.5) / 2.5
    points = deviation * rng.standard_normal((max(_CANDIDATES, 4 * count), d))
    max_radius = max(reliability_index + 2, deviation * d**0.5)
    points *= np.minimum(max_radius / np.linalg.norm(points, axis=1, keepdims=True), 1)
    points = points[evidence.can_run(points)]
    if len(points) < 4 * count:
        points = _candidates(evidence, count, rng, WIDENING)
    is_safe = evidence.predict_margins(points) > 0
    return _farthest_from_runs(evidence, points, count, np.where(is_safe, 1, 1e-3))


def wider_hypercube(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """Return a Latin hypercube that is wider than the first, for as long as no run has failed."""
    deviation = WIDENING * tuned.FURTHER_WIDENING
    points = widened_scores(evidence.scores, count, rng, deviation)
    if (cannot_run := ~evidence.can_run(points)).any():
        points[cannot_run] = _candidates(evidence, count, rng, deviation)[: cannot_run.sum()]
    return points


# Testing: runs where the surrogate is confident, before a search stops early. The other rules
# cannot show that it is confident and wrong, as at a kink that it has smoothed over, or in a narrow
# band of an input that no run has met.


def testing(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """Return test points. Of every four, one is by the boundary, one typical, and two in gaps."""
    turns = (evidence.count(Role.TESTING) + np.arange(count)) % 4
    by_boundary = _beside_boundary(evidence, (turns == 0).sum(), rng)
    typical = _in_likely_holes(evidence, (turns == 2).sum(), rng)
    gap_fillers = in_gaps(evidence, count - len(by_boundary) - len(typical), rng)
    return np.vstack([by_boundary, typical, gap_fillers])


def _beside_boundary(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """Return likely points with a small margin but a confident sign, and far from all runs."""
    pool = evidence.pool
    is_confident = abs(pool.margins / (evidence.deviation_factor * pool.deviations)) > 2
    rows = np.flatnonzero(is_confident & (evidence.runnable_ratios > 0))
    rows = rows[abs(pool.margins[rows]).argsort()[: len(rows) // 16]]
    rows = rows[draw_spread_out(pool.scores[rows], pool.ratios[rows], 8 * count, rng)]
    return _farthest_from_runs(evidence, pool.scores[rows], count)


def _in_likely_holes(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """Return draws from the inputs that lie in the likeliest holes between the runs."""
    points = _candidates(evidence, count, rng, 1)
    # A hole's probability is about density * radius**d, so the radius is weighted by the d-th root.
    density_root = np.exp(-(points**2).mean(axis=1) / 2)
    return _farthest_from_runs(evidence, points, count, density_root)


def in_gaps(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """Return points that split the widest gaps between the runs, in every input at once.

    The runs that it takes to hit a narrow band of one input then do not grow with the inputs.
    """
    candidates = _candidates(evidence, count, rng, WIDENING)
    points = np.empty((count, evidence.scores.d))
    for k, sorted_scores in enumerate(np.sort(candidates, axis=0).T):
        edges = _gap_edges(evidence.points.scores[:, k], sorted_scores)
        for row in rng.permutation(count):
            gaps = np.diff(edges)
            widest = gaps.argmax()
            # The gap needs so many equal parts to be narrow enough. Cut at the middle boundary.
            n_parts = max(gaps[widest] // (0.9 * tuned.WIDEST_GAP) + 1, 2)
            cut = edges[widest] + gaps[widest] * (n_parts // 2) / n_parts
            points[row, k] = sorted_scores[int(cut * len(sorted_scores))]
            edges = np.insert(edges, widest + 1, cut)
    return np.where(evidence.can_run(points)[:, None], points, candidates[:count])


def widest_gap(evidence: Evidence, rng: np.random.Generator) -> float:
    """Return the largest share of the widened inputs between two adjacent runs, in any input."""
    sorted_columns = np.sort(_candidates(evidence, 1, rng, WIDENING), axis=0).T
    edges = list(map(_gap_edges, evidence.points.scores.T, sorted_columns))
    return float(np.diff(edges).max())


def _gap_edges(run_scores: Floats, sorted_scores: Floats) -> Floats:
    """Return 0, 1 and the share of `sorted_scores` that lies below each run, in rising order."""
    return np.sort(np.r_[0, np.searchsorted(sorted_scores, run_scores) / len(sorted_scores), 1])


# Sampling: where the surrogate is not trusted, a weighted count of these runs is the estimate.


def importance_sampled(
    evidence: Evidence, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return points and their likelihood ratios (Dubourg, Sudret and Deheeger, 2013).

    They are independent draws from the pool, so the weighted runs are unbiased for any surrogate.
    The variance is least if a point is drawn by its likelihood ratio times the root of its chance
    of failure. A share is drawn uniformly from the pool instead, which bounds the ratios.
    """
    pool, uniform_share, inflations = evidence.pool, tuned.UNIFORM_SHARE, tuned.SAMPLING_INFLATIONS
    chances = np.full(len(pool.ratios), uniform_share / len(pool.ratios))
    for inflation in inflations:
        weights = pool.ratios * np.sqrt(ndtr(-pool.z_scores(0.5, inflation))) + 1e-300
        chances += (1 - uniform_share) / len(inflations) * weights / weights.sum()
    # Points that may give no output are drawn less often. To leave them out would bias the count.
    chances *= np.maximum(1 - evidence.no_output.chance(pool.scores), uniform_share)
    chances *= evidence.scores.is_feasible(pool.scores)
    chances /= chances.sum()
    rows = rng.choice(len(chances), count, p=chances)
    return pool.scores[rows], pool.ratios[rows] / (len(chances) * chances[rows])


def _candidates(
    evidence: Evidence, count: int, rng: np.random.Generator, deviation: float
) -> Floats:
    """Return many points with this standard `deviation`, from which to choose `count` runs.

    They lie outside the region without outputs, or else as little inside it as they can.
    """
    points = widened_scores(evidence.scores, max(_CANDIDATES, 4 * count), rng, deviation)
    chances = evidence.no_output.chance(points)
    return points[chances <= max(tuned.NO_OUTPUT_REGION_CHANCE, np.sort(chances)[count])]


def _farthest_from_runs(
    evidence: Evidence, points: Floats, count: int, weights: Floats | float = 1
) -> Floats:
    """Pick `count` points greedily, each with the largest weighted distance from all before it."""
    distances, rows = cdist(points, evidence.points.scores).min(axis=1), []
    for _ in range(min(count, len(points))):
        rows.append((weights * distances).argmax())
        distances = np.minimum(distances, np.linalg.norm(points - points[rows[-1]], axis=1))
    return points[rows]
