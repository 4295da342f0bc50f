"""The rule for a surrogate that is not trusted: runs whose weighted count is the estimate."""

import numpy as np
from scipy.special import ndtr

from ... import _tuned as tuned
from ..._arrays import Floats
from ._evidence import Evidence


def importance_sampled(
    evidence: Evidence, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Points and their likelihood ratios (Dubourg, Sudret and Deheeger, 2013).

    They are independent draws from the pool, so the weighted runs are unbiased for any surrogate.
    The variance is least if a point is drawn by its likelihood ratio times the root of its chance
    of failure. Some are drawn with no regard to that chance, which bounds the ratios.
    """
    pool, blind_share, inflations = evidence.pool, tuned.BLIND_SHARE, tuned.SAMPLING_INFLATIONS
    chances = np.full(len(pool.ratios), blind_share / len(pool.ratios))
    for inflation in inflations:
        optimal_weights = (
            pool.ratios * np.sqrt(ndtr(-pool.standard_margins(0.5, inflation))) + 1e-300
        )
        chances += (1 - blind_share) / len(inflations) * optimal_weights / optimal_weights.sum()
    # Points that may give no output are drawn less often. To leave them out would bias the count.
    chances *= np.maximum(1 - evidence.chance_of_no_output(pool.scores), blind_share)
    chances *= evidence.scores.is_feasible(pool.scores)
    chances /= chances.sum()
    rows = rng.choice(len(chances), count, p=chances)
    return pool.scores[rows], pool.ratios[rows] / (len(chances) * chances[rows])
