"""Which rules choose the next batch of runs, and when the search stops."""

from typing import NamedTuple

import numpy as np

from ... import _tuned as tuned
from ..._arrays import Floats, Integers
from ...design import Role
from .._scores import Scores, widened_scores
from ._evidence import Evidence, Stream
from ._exploring import exploring_points, wider_points
from ._importance_sampling import importance_sampled
from ._near_threshold import near_threshold
from ._outliers import near_outliers
from ._probability import is_trusted
from ._testing import in_gaps, is_surprised, testing, widest_gap
from ._without_output import on_edge_of_region


class Batch(NamedTuple):
    """Normal scores to run, with the role and any likelihood ratio of each."""

    scores: Floats
    roles: Integers
    ratios: Floats

    @classmethod
    def of(cls, by_role: dict[Role, Floats]) -> "Batch":
        roles = np.repeat(list(by_role), list(map(len, by_role.values()))).astype(np.int64)
        return cls(np.vstack(list(by_role.values())), roles, np.zeros(len(roles)))


def first_batch(scores: Scores, runs_left: int, rng: np.random.Generator) -> Batch:
    """A widened Latin hypercube, which leaves at least a third of the runs if it can."""
    d = scores.d
    ideal_size = max(20, min(4 * d, 2 * d + 10))
    affordable_size = max(runs_left // 2, min(d + 10, 2 * runs_left // 3), 1)
    return Batch.of({Role.FIRST: widened_scores(scores, min(ideal_size, affordable_size), rng)})


def next_batch(evidence: Evidence, size: int, max_runs: int, is_precise: bool) -> Batch | None:
    """For a study of at `most` so many runs. It may end once its estimate `is_precise`."""
    runs_left, n_sampled = max_runs - evidence.n, evidence.count(Role.SAMPLED)
    rng = evidence.rng(Stream.NEXT_BATCH)
    if runs_left <= 0 or (n_sampled and is_precise):
        return None
    if not evidence.count(Role.FIRST):
        return first_batch(evidence.scores, runs_left, rng)
    if not evidence.fails.any() or evidence.is_constant:
        if is_precise and not _lacks_exploring(evidence):
            return None
        size = max(size, evidence.n - tuned.MOST_SEARCH_RUNS_FITTED)
        return _batch_before_any_failure(evidence, min(size, runs_left), rng)
    if n_sampled or _gives_up_surrogate(evidence, max_runs):
        # Little is learnt from a few more runs, so these come in ever larger batches.
        count = min(size * -(-max(tuned.FEWEST_SAMPLED, n_sampled // 2) // size), runs_left)
        points, ratios = importance_sampled(evidence, count, rng)
        return Batch(points, np.full(count, Role.SAMPLED), ratios)
    if evidence.n - evidence.count(Role.GIVEN) >= tuned.MOST_SEARCH_RUNS_FITTED:
        return None
    is_settled = is_precise and not len(evidence.low_outliers())
    return (_verification_batch if is_settled else _learning_batch)(
        evidence, min(size, runs_left), rng
    )


def _batch_before_any_failure(evidence: Evidence, size: int, rng: np.random.Generator) -> Batch:
    """Half of the runs go where the surrogate finds failure likeliest, and half at random."""
    learning = np.empty((0, evidence.scores.d))
    if not evidence.is_constant and evidence.n < tuned.MOST_SEARCH_RUNS_FITTED:
        learning = near_threshold(evidence, _count_multiples(2, evidence.n, size), rng)
    wide = wider_points(evidence, size - len(learning), rng)
    return _assemble_batch(evidence, {Role.LEARNING: learning, Role.EXPLORING: wide}, rng)


def _learning_batch(evidence: Evidence, size: int, rng: np.random.Generator) -> Batch:
    """Most runs go near the threshold or follow up any outliers, and the others explore."""
    count = size - _count_multiples(tuned.EXPLORING_PERIOD, evidence.n, size)
    tests = near_outliers(evidence, count - _count_multiples(3, evidence.n, count), rng)
    learning = near_threshold(evidence, count - len(tests), rng)
    wide = exploring_points(evidence, size - len(tests) - len(learning), rng)
    by_role = {Role.TESTING: tests, Role.LEARNING: learning, Role.EXPLORING: wide}
    return _assemble_batch(evidence, by_role, rng)


def _verification_batch(evidence: Evidence, size: int, rng: np.random.Generator) -> Batch | None:
    """Explore around a precise estimate and test it. ``None`` once the latest runs bear it out."""
    n_tests, (min_tests, max_tests) = evidence.count(Role.TESTING), tuned.TESTING_RUNS
    if _lacks_exploring(evidence):
        tests = testing(
            evidence, _count_multiples(2, evidence.n, size) if n_tests < min_tests else 0, rng
        )
    elif n_tests < min_tests or Role.LEARNING in evidence.roles[-size:]:
        tests = testing(evidence, size, rng)
    elif n_tests < max_tests and widest_gap(evidence, rng) > tuned.WIDEST_GAP:
        tests = in_gaps(evidence, size, rng)
    elif is_surprised(evidence):
        tests = testing(evidence, size, rng)
    else:
        return None
    wide = exploring_points(evidence, size - len(tests), rng)
    return _assemble_batch(evidence, {Role.TESTING: tests, Role.EXPLORING: wide}, rng)


def _lacks_exploring(evidence: Evidence) -> bool:
    is_short = evidence.count(Role.EXPLORING) < tuned.EXPLORING_PER_INPUT * evidence.scores.d
    return is_short or evidence.unrun_probability > 0


def _gives_up_surrogate(evidence: Evidence, max_runs: int) -> bool:
    """Whether it has had its share of the runs, and was not trusted after the last few batches."""
    base, per_input = tuned.RUNS_FOR_SURROGATE
    if evidence.n < min(max_runs // 2, base + per_input * evidence.scores.d):
        return False
    if max_runs - evidence.n < tuned.FEWEST_SAMPLED:
        return False
    if evidence.count(Role.LEARNING) < tuned.FEWEST_LEARNING and not evidence.is_classified:
        return False
    earlier = range(len(evidence.batch_sizes) - 1, 0, -1)[: tuned.UNTRUSTED_BATCHES]
    return not (is_trusted(evidence) or any(is_trusted(evidence.after_batches(k)) for k in earlier))


def _count_multiples(period: int, start: int, size: int) -> int:
    """How many of the `size` runs after `start` have a number that `period` divides."""
    return (start + size) // period - start // period


def _assemble_batch(
    evidence: Evidence, by_role: dict[Role, Floats], rng: np.random.Generator
) -> Batch:
    """If some runs gave no output, half of the exploring ones test how far that region reaches."""
    if not evidence.has_output.all():
        wide = by_role[Role.EXPLORING]
        edge = on_edge_of_region(evidence, rng.binomial(len(wide), 0.5), rng)
        tests = np.vstack([by_role.get(Role.TESTING, edge[:0]), edge])
        by_role = by_role | {Role.TESTING: tests, Role.EXPLORING: wide[len(edge) :]}
    return _move_to_unrun_levels(evidence, Batch.of(by_role))


def _move_to_unrun_levels(evidence: Evidence, batch: Batch) -> Batch:
    """The surrogate knows nothing of a level that no run had, so the last runs take those."""
    for k, unrun in evidence.unrun_levels.items():
        centres = evidence.scores.levels[k].centres[unrun][: len(batch.scores)]
        moved = batch.scores.copy()
        moved[::-1][: len(centres), k] = centres
        is_feasible = evidence.scores.is_feasible(moved)
        batch.scores[is_feasible] = moved[is_feasible]
    return batch
