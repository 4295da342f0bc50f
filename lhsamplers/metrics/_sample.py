"""The check of a sample for which a metric needs a least size."""

from numpy.typing import ArrayLike

from .._arrays import Floats
from .._checks import check_points


def check_sample(sample: ArrayLike, fewest_points: int = 0) -> Floats:
    """As `check_points`, with at least one column and `fewest_points` rows."""
    points = check_points(sample, "sample")
    if points.shape[1] == 0:
        raise ValueError(f"`sample` must have at least one column, not shape {points.shape}.")
    if len(points) < fewest_points:
        wanted = "one point" if fewest_points == 1 else f"{fewest_points} points"
        raise ValueError(f"`sample` must have at least {wanted}, not shape {points.shape}.")
    return points
