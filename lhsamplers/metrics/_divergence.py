"""The Kullback-Leibler divergence of a sample from a distribution."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.special import digamma, gammaln

from .._arrays import Floats
from .._checks import brief, check_count, check_floats, listing
from .._labels import Labels, are_default_labels, labelled_to_array, last_axis_labels, match_labels
from ._sample import is_design


def kl_divergence(sample: ArrayLike, target: Any, *, k: int = 10) -> float:
    """Estimate how far the distribution of a sample is from a target, in nats; lower is better.

    The divergence is the mean of ``-log(f)`` over the points, less their entropy, which comes from
    each point's distances to its k nearest neighbours [1]_. Columns are scaled to one standard
    deviation for that, so their units do not matter.

    It tends to 0 for independent points from the target. It is biased, and may be negative, for
    few or stratified points, many dimensions, strong skew or nearly collinear columns. So compare
    only samples of one shape against one target.

    Parameters
    ----------
    sample : array_like, shape (n, d) or (n,)
        Equally weighted points, in the units of `target`. Of a `Design` this takes ``x``. Named
        columns are matched to the labels of a copula that has any.
    target : distribution, copula or callable
        Anything with ``logpdf``, or a function from the points to their n log densities.
    k : int
        More neighbours give less noise and more bias.

    Returns
    -------
    float
        Infinite if the target's density is zero at some point.

    See Also
    --------
    discrepancy : The distance from the uniform distribution.

    References
    ----------
    .. [1] A. Mondal and A. Mandal, "Stratified random sampling for dependent inputs",
       arXiv:1904.00555, 2019. Equation (4.4).

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> from scipy import stats
    >>> dist = stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]])
    >>> for inputs in (dist, [stats.norm()] * 2):
    ...     design = lhs.LatinHypercube(inputs=inputs, rng=0).design(10_000)
    ...     print(f"{abs(lhs.metrics.kl_divergence(design, dist)):.1f}")
    0.0
    1.3
    """
    k = check_count(k, "k", 1)
    points = _check_points(sample, k)
    target_labels = getattr(target, "_labels", None) or None
    if (labels := _column_labels(sample)) and len(labels) == points.shape[1]:
        points = points[:, match_labels(labels, target_labels, "sample", "inputs of `target`")]
    return float(-_log_densities(target, points).mean() - _entropy(points, k))


def _column_labels(sample: Any) -> Labels | None:
    if not is_design(sample):
        return last_axis_labels(sample, "sample")
    return None if are_default_labels(sample.names) else sample.names


def _check_points(sample: Any, k: int) -> Floats:
    if is_design(sample) and (sample.weights != sample.weights[:1]).any():
        raise ValueError(
            "`sample` must have equal weights: its points alone do not follow its distribution."
        )
    points = check_floats(labelled_to_array(sample, "sample"), "sample")
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or len(points) <= k or points.size == 0:
        raise ValueError(
            f"`sample` must have shape (n, d), with more than k = {k} points, not {points.shape}."
        )
    if (rows := np.flatnonzero(~np.isfinite(points).all(axis=1))).size:
        raise ValueError(f"`sample` must be finite, but is not in rows {listing(rows)}.")
    if (columns := np.flatnonzero((points == points[0]).all(axis=0))).size:
        raise ValueError(
            f"`sample` must have a density, but columns {listing(columns)} are constant."
        )
    return points


def _log_densities(target: Any, points: Floats) -> Floats:
    function = getattr(target, "logpdf", target)
    if not callable(function):
        raise TypeError(
            "`target` must have a method `logpdf`, or be a function that gives log densities, not "
            f"{brief(target)}."
        )
    values = check_floats(function(points.copy()), "target(sample)")
    if values.shape not in ((len(points),), (len(points), 1)):
        raise ValueError(
            f"`target` must give one joint log density for each of the {len(points)} points, not "
            f"shape {values.shape}."
        )
    if (rows := np.flatnonzero(~(values < np.inf))).size:
        raise ValueError(f"The log density of `target` is NaN or +inf in rows {listing(rows)}.")
    return values


def _entropy(points: Floats, k: int) -> float:
    """Return Kozachenko and Leonenko's estimate, averaged over the first `k` neighbours."""
    (n, d), spans = points.shape, np.ptp(points, axis=0)
    # Dividing by the spans first keeps the squares within the range of floats.
    scales = spans * (points / spans).std(axis=0)
    scaled = (points - points.mean(axis=0)) / scales
    ranks = np.arange(1, k + 1)
    distances = KDTree(scaled).query(scaled, k=ranks + 1)[0]
    if (rows := np.flatnonzero(distances[:, 0] == 0)).size:
        raise ValueError(f"`sample` must have a density, but repeats the rows {listing(rows)}.")
    # This is the unit ball of the scaled points, measured in the original units.
    log_ball_volume = d / 2 * np.log(np.pi) - gammaln(d / 2 + 1) + np.log(scales).sum()
    return float(
        digamma(n) - digamma(ranks).mean() + log_ball_volume + d * np.log(distances).mean()
    )
