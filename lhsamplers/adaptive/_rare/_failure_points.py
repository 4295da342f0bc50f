"""The most likely point of each failure region: the nearest to the origin, in normal scores."""

import numpy as np
from scipy.special import log_ndtr

from ..._arrays import Floats, Values
from .._scores import NormalSpace
from ._evidence import Evidence

_MAX_POINTS, _STEPS, _FINITE_DIFFERENCE = 8, 15, 0.02
# Points that are nearer to each other than this belong to one region.
_MIN_DISTANCE = 1.5
# A region with less than this share of the likeliest one's probability is left out.
_MIN_SHARE = 0.01
# The search along a ray divides this radius into so many cells, and then so many times again.
_MAX_RADIUS, _CELLS, _REFINEMENTS = 10, 40, 3


def failure_points_of_runs(evidence: Evidence) -> Values:
    """Return the inputs of the likeliest failed run in each region."""
    scores, x = evidence.points.take(evidence.fails)
    return x[_distinct_rows(scores, evidence.scores)]


def failure_points_of_surrogate(evidence: Evidence) -> Values:
    """Return the inputs at the surrogate's design points, by Hasofer and Lind's iteration.

    Each component of the mixture gives one start: the nearest failing point of the pool among
    those that it explains best. A step is kept only if it comes nearer to the origin.
    """
    pool, space, mixture = evidence.pool, evidence.scores, evidence.mixture
    failing = pool.scores[(pool.margins <= 0) & space.is_feasible(pool.scores)]
    failing = failing[(failing**2).sum(axis=1).argsort()]
    components, nearest = np.unique(mixture.log_terms(failing).argmax(axis=1), return_index=True)
    points = _improve_along_rays(evidence, failing[nearest], failing[nearest])
    points = _improve_along_rays(evidence, points, mixture.centres[components])
    offsets = _FINITE_DIFFERENCE * np.eye(space.d)
    for step in range(_STEPS):
        ahead = evidence.predict_margins(points[:, None] + offsets)
        behind = evidence.predict_margins(points[:, None] - offsets)
        downhill = behind - ahead
        radii, slopes = np.linalg.norm([points, downhill], axis=2, keepdims=True)
        # At a design point, the margin falls fastest straight away from the origin. So each ray
        # turns downhill, by all, half or a quarter of the way, since full steps may oscillate.
        move = 0.5 ** (step % 3) * (downhill * radii / (slopes + 1e-300) - points)
        points = _improve_along_rays(evidence, points, points + move)
    return space.exact_x(points[_distinct_rows(points, space)])


def _improve_along_rays(evidence: Evidence, points: Floats, directions: Floats) -> Floats:
    """Replace each point by the first feasible failure in its direction, if that is nearer."""
    unit_vectors = directions / (np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300)
    radii, has_failure = np.zeros(len(points)), np.ones(len(points), dtype=bool)
    for spacing in _MAX_RADIUS / _CELLS ** np.arange(1.0, 2 + _REFINEMENTS):
        # Each grid covers the cell of the previous one that ends at its first failure.
        grid = np.maximum(radii[:, None] - _CELLS * spacing, 0) + spacing * np.arange(_CELLS + 2)
        trials = grid[..., None] * unit_vectors[:, None]
        fails = evidence.predict_margins(trials) <= 0
        fails[fails] = evidence.scores.is_feasible(trials[fails])
        radii = grid[np.arange(len(grid)), fails.argmax(axis=1)]
        has_failure &= fails.any(axis=1)
    first_failures = radii[:, None] * unit_vectors
    is_nearer = has_failure & ((first_failures**2).sum(axis=1) < (points**2).sum(axis=1))
    return np.where(is_nearer[:, None], first_failures, points)


def _distinct_rows(points: Floats, space: NormalSpace) -> list[int]:
    """Return one row for each region, the likeliest first.

    A point belongs to a likelier one's region if it is near that point, or beyond the plane that
    cuts that point's ray at right angles, at 0.9 of its radius.
    """
    radii, rows = np.linalg.norm(points, axis=1), list[int]()
    log_probabilities = log_ndtr(-radii) + space.log_level_ratios(points)
    for row in (-log_probabilities).argsort(kind="stable"):
        is_new = all(
            np.linalg.norm(points[row] - points[likelier]) > _MIN_DISTANCE
            and points[row] @ points[likelier] < 0.9 * radii[likelier] ** 2
            for likelier in rows
        )
        if is_new and log_probabilities[row] > log_probabilities.max() + np.log(_MIN_SHARE):
            rows.append(row)
    return rows[:_MAX_POINTS]
