"""The rule that follows up a run whose margin is far lower than all others would suggest.

A surrogate takes one such run for noise, since it cannot tell which inputs caused it. But the same
cause may make runs fail where the surrogate expects a small margin.
"""

import numpy as np

from ..._arrays import Floats
from ._evidence import Evidence
from ._near_threshold import near_threshold


def near_outliers(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """Up to `count` points, which take each input from an outlier or from a point on the boundary.

    They come in complementary pairs, so if one input is the cause, one of each pair has it.
    """
    if not len(outliers := evidence.low_outliers()):
        return outliers
    partners = near_threshold(evidence, -(-count // 2), rng)
    outliers = outliers[rng.integers(len(outliers), size=len(partners))]
    d = evidence.scores.d
    is_from_outlier = rng.permuted(np.tile(np.arange(d) < d / 2, (len(partners), 1)), axis=1)
    points = np.vstack(
        [np.where(side, outliers, partners) for side in (is_from_outlier, ~is_from_outlier)]
    )
    # In one input, these would only repeat the outlier.
    return points[evidence.can_run(points)][: count if d > 1 else 0]
