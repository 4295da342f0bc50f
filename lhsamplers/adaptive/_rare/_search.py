"""Which rules choose the next batch of runs, and when the search stops."""

import math
from typing import NamedTuple

import numpy as np

from ... import _tuned as tuned
from ..._arrays import Floats, Integers
from ...design import Role
from ...surrogates import LimitState
from .._scores import NormalSpace, widened_scores
from . import _rules as rules
from ._evidence import Evidence, Stream
from ._probability import is_surrogate_trusted


class Batch(NamedTuple):
    """Normal scores to run, with the role of each and its likelihood ratio, or else zero."""

    scores: Floats
    roles: Integers
    ratios: Floats


def first_batch(space: NormalSpace, runs_left: int, rng: np.random.Generator) -> Batch:
    """Return a widened Latin hypercube, which leaves at least a third of the runs if it can."""
    ideal_size = max(20, min(4 * space.d, 2 * space.d + 10))
    affordable_size = max(runs_left // 2, min(space.d + 10, 2 * runs_left // 3), 1)
    size = min(ideal_size, affordable_size)
    return Batch(widened_scores(space, size, rng), np.full(size, Role.FIRST), np.zeros(size))


def next_batch(evidence: Evidence, size: int, max_runs: int, is_precise: bool) -> Batch | None:
    """Return about `size` runs, or ``None`` to stop.

    The search first looks for a failure, and then improves the surrogate near the threshold. Once
    the estimate `is_precise`, it tests the surrogate and stops. If the surrogate does not become
    trustworthy in time, the remaining runs are importance-sampled.
    """
    runs_left, n_sampled = max_runs - evidence.n, evidence.count(Role.IMPORTANCE_SAMPLED)
    rng = evidence.rng(Stream.NEXT_BATCH)
    if runs_left <= 0 or (n_sampled and is_precise):
        return None
    if not evidence.count(Role.FIRST):
        return first_batch(evidence.scores, runs_left, rng)
    if not evidence.fails.any() or evidence.is_constant:
        if is_precise and not _needs_exploring(evidence):
            return None
        size = max(size, evidence.n - tuned.MAX_SEARCH_RUNS_FITTED)
        return _batch_before_any_failure(evidence, min(size, runs_left), rng)
    if n_sampled or _should_abandon_surrogate(evidence, max_runs):
        # Little is learnt from a few more runs, so these come in ever larger multiples of `size`.
        min_count = max(tuned.MIN_SAMPLED_RUNS, n_sampled // 2)
        count = min(size * math.ceil(min_count / size), runs_left)
        points, ratios = rules.importance_sampled(evidence, count, rng)
        return Batch(points, np.full(count, Role.IMPORTANCE_SAMPLED), ratios)
    if evidence.n - evidence.count(Role.PREEXISTING) >= tuned.MAX_SEARCH_RUNS_FITTED:
        return None
    if is_precise and not len(evidence.low_outliers()):
        return _verification_batch(evidence, min(size, runs_left), rng)
    return _learning_batch(evidence, min(size, runs_left), rng)


def _batch_before_any_failure(evidence: Evidence, size: int, rng: np.random.Generator) -> Batch:
    """Put half of the runs where the surrogate finds failure likeliest, and half at random."""
    learning = np.empty((0, evidence.scores.d))
    if not evidence.is_constant and evidence.n < tuned.MAX_SEARCH_RUNS_FITTED:
        learning = rules.near_threshold(evidence, _count_multiples(2, evidence.n, size), rng)
    exploring = rules.wider_hypercube(evidence, size - len(learning), rng)
    return _assemble_batch(evidence, {Role.LEARNING: learning, Role.EXPLORING: exploring}, rng)


def _learning_batch(evidence: Evidence, size: int, rng: np.random.Generator) -> Batch:
    """Put most runs near the threshold, two thirds of them at any outliers, and explore too."""
    count = size - _count_multiples(tuned.RUNS_PER_EXPLORING_RUN, evidence.n, size)
    tests = rules.near_outliers(evidence, count - _count_multiples(3, evidence.n, count), rng)
    learning = rules.near_threshold(evidence, count - len(tests), rng)
    exploring = rules.exploring(evidence, size - len(tests) - len(learning), rng)
    by_role = {Role.TESTING: tests, Role.LEARNING: learning, Role.EXPLORING: exploring}
    return _assemble_batch(evidence, by_role, rng)


def _verification_batch(evidence: Evidence, size: int, rng: np.random.Generator) -> Batch | None:
    """Return runs that test a precise estimate, or ``None`` once the latest runs confirm it."""
    n_tests = evidence.count(Role.TESTING)
    min_tests, max_tests = tuned.TESTING_RUNS
    if _needs_exploring(evidence):
        count = _count_multiples(2, evidence.n, size) if n_tests < min_tests else 0
        tests = rules.testing(evidence, count, rng)
    elif n_tests < min_tests or Role.LEARNING in evidence.roles[-size:]:
        tests = rules.testing(evidence, size, rng)
    elif n_tests < max_tests and rules.widest_gap(evidence, rng) > tuned.WIDEST_GAP:
        tests = rules.in_gaps(evidence, size, rng)
    elif _latest_runs_contradict_surrogate(evidence):
        tests = rules.testing(evidence, size, rng)
    else:
        return None
    exploring = rules.exploring(evidence, size - len(tests), rng)
    return _assemble_batch(evidence, {Role.TESTING: tests, Role.EXPLORING: exploring}, rng)


def _assemble_batch(
    evidence: Evidence, by_role: dict[Role, Floats], rng: np.random.Generator
) -> Batch:
    """Join the points of all roles, and divert some to regions that the runs say nothing of."""
    if not evidence.has_output.all():
        # About half of the exploring runs test how far the region without outputs reaches.
        exploring = by_role[Role.EXPLORING]
        edge = rules.on_edge_of_no_output(evidence, rng.binomial(len(exploring), 0.5), rng)
        tests = np.vstack([by_role.get(Role.TESTING, edge[:0]), edge])
        by_role = by_role | {Role.TESTING: tests, Role.EXPLORING: exploring[len(edge) :]}
    points = np.vstack(list(by_role.values()))
    roles = np.repeat(list(by_role), [len(group) for group in by_role.values()]).astype(np.int64)
    # The surrogate knows nothing of a level that no run had, so the last points move to those.
    for k, unrun in evidence.unrun_levels.items():
        centres = evidence.scores.levels[k].centres[unrun][: len(points)]
        moved = points.copy()
        moved[::-1][: len(centres), k] = centres
        is_feasible = evidence.scores.is_feasible(moved)
        points[is_feasible] = moved[is_feasible]
    return Batch(points, roles, np.zeros(len(roles)))


def _count_multiples(period: int, start: int, size: int) -> int:
    """Count the multiples of `period` in ``(start, start + size]``, so small batches take turns."""
    return (start + size) // period - start // period


def _needs_exploring(evidence: Evidence) -> bool:
    has_too_few = evidence.count(Role.EXPLORING) < tuned.EXPLORING_PER_INPUT * evidence.scores.d
    return has_too_few or evidence.unrun_probability > 0


def _should_abandon_surrogate(evidence: Evidence, max_runs: int) -> bool:
    """Tell whether it has had its share of the runs, and was untrusted in the last few batches."""
    base_runs, runs_per_input = tuned.RUNS_FOR_SURROGATE
    if evidence.n < min(max_runs // 2, base_runs + runs_per_input * evidence.scores.d):
        return False
    if max_runs - evidence.n < tuned.MIN_SAMPLED_RUNS:
        return False
    if evidence.count(Role.LEARNING) < tuned.MIN_LEARNING_RUNS and not evidence.is_classified:
        return False
    earlier = range(len(evidence.batch_sizes) - 1, 0, -1)[: tuned.UNTRUSTED_BATCHES]
    return not (
        is_surrogate_trusted(evidence)
        or any(is_surrogate_trusted(evidence.after_batches(k)) for k in earlier)
    )


def _latest_runs_contradict_surrogate(evidence: Evidence) -> bool:
    """Tell whether any of the latest runs contradicts the surrogates that were fitted before them.

    It does if it lies far outside its prediction interval, and its error is also a large part of
    its distance from the threshold. Smaller errors would not change the side of any point nearby.
    """
    batch_ends = np.cumsum(evidence.batch_sizes)
    n_old_batches = int((batch_ends <= evidence.n - tuned.RECENT_RUNS_CHECKED).sum())
    if not n_old_batches:
        return False
    n_old_runs = evidence.has_output[: batch_ends[n_old_batches - 1]].sum()
    latest_x = evidence.points.x[evidence.has_output][n_old_runs:]
    if n_old_runs < 8 or not len(latest_x):
        return False
    old_surrogates = evidence.fit_surrogates(n_old_batches)
    for surrogate, margins in zip(old_surrogates, evidence.margins, strict=True):
        if isinstance(model := surrogate.model, LimitState):
            means, deviations = model.predict(latest_x, return_std=True)
            errors = abs(model.warp(margins.values[n_old_runs:]) - means)
            allowed_errors = np.maximum(
                tuned.MAX_ERROR_DEVIATIONS * model.deviation_factor * deviations,
                tuned.MAX_RELATIVE_ERROR * np.maximum(abs(means), tuned.MARGIN_FLOOR),
            )
            if not (errors <= allowed_errors).all():
                return True
    return False
