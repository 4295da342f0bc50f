"""Choosing the next runs from the outputs so far: one loop, and rules for each kind of target."""

from ._calibrating import calibrating_batch
from ._candidates import chance_to_fail, rng_after
from ._far_quantile import FarQuantile, tail_batch, tail_share_without_output, widened_batch
from ._loop import Search, tell
from ._rare._evidence import Evidence
from ._rare._failure_points import failure_points_of_runs, failure_points_of_surrogate
from ._rare._probability import (
    WIDE_ROLES,
    Probability,
    by_sampling,
    by_surrogate,
    effective_hits,
    is_sampled,
    is_trusted,
    probability,
    probability_without_output,
)
from ._rare._search import first_batch, next_batch
from ._refinement import (
    Goal,
    on_probabilities,
    on_quantiles,
    on_variance,
    refining_batch,
    share_without_output,
)
from ._scores import WIDENING, Scores

__all__ = [
    "WIDENING",
    "WIDE_ROLES",
    "Evidence",
    "FarQuantile",
    "Goal",
    "Probability",
    "Scores",
    "Search",
    "by_sampling",
    "by_surrogate",
    "calibrating_batch",
    "chance_to_fail",
    "effective_hits",
    "failure_points_of_runs",
    "failure_points_of_surrogate",
    "first_batch",
    "is_sampled",
    "is_trusted",
    "next_batch",
    "on_probabilities",
    "on_quantiles",
    "on_variance",
    "probability",
    "probability_without_output",
    "refining_batch",
    "rng_after",
    "share_without_output",
    "tail_batch",
    "tail_share_without_output",
    "tell",
    "widened_batch",
]
