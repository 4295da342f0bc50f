"""The most likely point of each failure region: the nearest to the origin, in normal scores."""

import numpy as np
from scipy.special import log_ndtr

from ..._arrays import Floats, Values
from .._scores import Scores
from ._evidence import Evidence

_MAX_POINTS, _STEPS, _FINITE_DIFFERENCE = 8, 15, 0.02
# Points this near each other are of one region.
_MIN_DISTANCE = 1.5
# A region with less than this part of the likeliest one's probability is left out.
_MIN_SHARE = 0.01
# The search along a ray refines a grid of so many cells so many times, from a radius of 10.
_CELLS, _REFINEMENTS = 40, 4


def failure_points_of_runs(evidence: Evidence) -> Values:
    """The likeliest among the runs that failed."""
    scores, x = evidence.points.take(evidence.fails)
    return x[_distinct_rows(scores, evidence.scores)]


def failure_points_of_surrogate(evidence: Evidence) -> Values:
    """From each component of the mixture, by Hasofer and Lind's iteration, keeping only gains."""
    pool, scores, mixture = evidence.pool, evidence.scores, evidence.mixture
    failing = pool.scores[(pool.margins <= 0) & scores.is_feasible(pool.scores)]
    failing = failing[(failing**2).sum(axis=1).argsort()]
    components, nearest = np.unique(mixture.log_terms(failing).argmax(axis=1), return_index=True)
    points = _nearer_to_origin(failing[nearest], _first_failure(evidence, failing[nearest]))
    points = _nearer_to_origin(points, _first_failure(evidence, mixture.centres[components]))
    offsets = _FINITE_DIFFERENCE * np.eye(scores.d)
    for step in range(_STEPS):
        ahead, behind = (_margins(evidence, points[:, None] + k * offsets) for k in (1, -1))
        downhill = behind - ahead
        radii, slopes = np.linalg.norm([points, downhill], axis=2, keepdims=True)
        # At the nearest point, the margin falls fastest straight away from the origin.
        move = 0.5 ** (step % 3) * (downhill * radii / (slopes + 1e-300) - points)
        points = _nearer_to_origin(points, _first_failure(evidence, points + move))
    return scores.exact_x(points[_distinct_rows(points, scores)])


def _margins(evidence: Evidence, points: Floats) -> Floats:
    """For points in an array of any shape."""
    margins, _ = evidence.predict(points.reshape(-1, evidence.scores.d), False)
    return margins.reshape(points.shape[:-1])


def _first_failure(evidence: Evidence, directions: Floats) -> Floats:
    """The nearest feasible failure along each ray from the origin, or else infinity."""
    unit_vectors = directions / (np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300)
    radii, has_failure = np.zeros(len(unit_vectors)), np.ones(len(unit_vectors), dtype=bool)
    for step in 10 / _CELLS ** np.arange(1.0, 1 + _REFINEMENTS):
        grid = np.maximum(radii[:, None] - _CELLS * step, 0) + step * np.arange(_CELLS + 2)
        points = grid[..., None] * unit_vectors[:, None]
        fails = _margins(evidence, points) <= 0
        fails[fails] = evidence.scores.is_feasible(points[fails])
        radii = grid[np.arange(len(grid)), fails.argmax(axis=1)]
        has_failure &= fails.any(axis=1)
    return np.where(has_failure[:, None], radii[:, None] * unit_vectors, np.inf)


def _nearer_to_origin(old: Floats, new: Floats) -> Floats:
    return np.where(((new**2).sum(axis=1) < (old**2).sum(axis=1))[:, None], new, old)


def _distinct_rows(points: Floats, scores: Scores) -> list[int]:
    """The likeliest first, without those that lie behind a likelier one."""
    radii, distinct = np.linalg.norm(points, axis=1), list[int]()
    log_probabilities = log_ndtr(-radii) + scores.log_level_ratios(points)
    for row in (-log_probabilities).argsort(kind="stable"):
        is_new = all(
            np.linalg.norm(points[row] - points[other]) > _MIN_DISTANCE
            and points[row] @ points[other] < 0.9 * radii[other] ** 2
            for other in distinct
        )
        if is_new and log_probabilities[row] > log_probabilities.max() + np.log(_MIN_SHARE):
            distinct.append(row)
    return distinct[:_MAX_POINTS]
