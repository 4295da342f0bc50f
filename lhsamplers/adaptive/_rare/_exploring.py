"""The rule that looks for further failure regions, in the tails of the inputs."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from ... import _tuned as tuned
from ..._arrays import Floats
from .._scores import WIDENING, widened_scores
from ._evidence import Evidence
from ._probability import by_surrogate

_CANDIDATES = 2**10


def exploring_points(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """Points that pass for safe, far from all runs, and a little beyond the known failures.

    Any half-space that would add much to the probability has some of them in it.
    """
    d = evidence.scores.d
    reliability_index = np.clip(-ndtri(by_surrogate(evidence, 0.95).value), 1, 5.5)
    deviation = (reliability_index + 1.5) / 2.5
    points = deviation * rng.standard_normal((max(_CANDIDATES, 4 * count), d))
    radius = max(reliability_index + 2, deviation * d**0.5)
    points *= np.minimum(radius / np.linalg.norm(points, axis=1, keepdims=True), 1)
    points = points[evidence.can_run(points)]
    if len(points) < 4 * count:
        points = candidate_points(evidence, count, rng, WIDENING)
    is_safe = evidence.predict(points, False)[0] > 0
    return farthest_from_runs(evidence, points, count, np.where(is_safe, 1, 1e-3))


def wider_points(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """While no run has failed: a hypercube that is wider than the first."""
    deviation = WIDENING * tuned.FURTHER_WIDENING
    points = widened_scores(evidence.scores, count, rng, deviation)
    if (is_barred := ~evidence.can_run(points)).any():
        points[is_barred] = candidate_points(evidence, count, rng, deviation)[: is_barred.sum()]
    return points


def candidate_points(
    evidence: Evidence, count: int, rng: np.random.Generator, deviation: float
) -> Floats:
    """Many points from which to choose `count` runs, with this standard `deviation` of scores.

    They lie outside the region without outputs, or else as little inside it as they can.
    """
    points = widened_scores(evidence.scores, max(_CANDIDATES, 4 * count), rng, deviation)
    chances = evidence.chance_of_no_output(points)
    return points[chances <= max(tuned.NO_OUTPUT_CHANCE, np.sort(chances)[count])]


def farthest_from_runs(
    evidence: Evidence, points: Floats, count: int, weights: Floats | float = 1
) -> Floats:
    """Greedy maximin: in turn, the point whose weighted distance from all runs is largest."""
    distances, rows = cdist(points, evidence.points.scores).min(axis=1), []
    for _ in range(min(count, len(points))):
        rows.append((weights * distances).argmax())
        distances = np.minimum(distances, np.linalg.norm(points - points[rows[-1]], axis=1))
    return points[rows]
