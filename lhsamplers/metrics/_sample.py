"""Reading the `sample` of a metric."""

from typing import Any, cast

from numpy.typing import ArrayLike

from .._arrays import Floats
from .._checks import check_points
from .._labels import labelled_to_array


def is_design(sample: Any) -> bool:
    """Recognise a `Design` by its attributes, since importing it here would be circular."""
    return all(hasattr(type(sample), name) for name in ("z", "weights", "select_slice"))


def read_sample(sample: ArrayLike) -> Floats:
    """Return a copy of the points. Of a design, take ``z``: its array form has other units."""
    points = cast(Any, sample).z if is_design(sample) else sample
    return check_points(labelled_to_array(points, "sample"), "sample")


def check_sample(sample: ArrayLike, fewest_points: int = 0) -> Floats:
    """Return `read_sample`, which must have at least one column and `fewest_points` rows."""
    points = read_sample(sample)
    if points.shape[1] == 0:
        raise ValueError(f"`sample` must have at least one column, not shape {points.shape}.")
    if len(points) < fewest_points:
        minimum = "one point" if fewest_points == 1 else f"{fewest_points} points"
        raise ValueError(f"`sample` must have at least {minimum}, not shape {points.shape}.")
    return points
