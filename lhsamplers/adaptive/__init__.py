"""Choosing the next runs from the outputs so far: one loop, and rules for each kind of target."""

from ._calibrating import calibrating_batch
from ._candidates import chance_of_no_output, rng_from_runs
from ._far_quantile import FarQuantile, tail_batch, tail_share_without_output, widened_batch
from ._loop import Search, tell
from ._rare._evidence import Evidence
from ._rare._failure_points import failure_points_of_runs, failure_points_of_surrogate
from ._rare._probability import (
    WIDE_ROLES,
    Probability,
    effective_failures,
    event_probability,
    is_surrogate_trusted,
    probability_by_sampling,
    probability_by_surrogate,
    probability_without_output,
    uses_importance_sampling,
)
from ._rare._search import first_batch, next_batch
from ._refinement import (
    Goal,
    influence_on_probabilities,
    influence_on_quantiles,
    influence_on_variance,
    refining_batch,
    share_without_output,
)
from ._scores import WIDENING, NormalSpace

__all__ = [
    "WIDENING",
    "WIDE_ROLES",
    "Evidence",
    "FarQuantile",
    "Goal",
    "NormalSpace",
    "Probability",
    "Search",
    "calibrating_batch",
    "chance_of_no_output",
    "effective_failures",
    "event_probability",
    "failure_points_of_runs",
    "failure_points_of_surrogate",
    "first_batch",
    "influence_on_probabilities",
    "influence_on_quantiles",
    "influence_on_variance",
    "is_surrogate_trusted",
    "next_batch",
    "probability_by_sampling",
    "probability_by_surrogate",
    "probability_without_output",
    "refining_batch",
    "rng_from_runs",
    "share_without_output",
    "tail_batch",
    "tail_share_without_output",
    "tell",
    "uses_importance_sampling",
    "widened_batch",
]
