"""Distributions from three-point estimates, moments and quantiles."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import least_squares
from scipy.special import ndtri

from .._arrays import Floats
from .._checks import brief, check_finite, is_number, listing
from ._departures import (
    QUANTILE_TOLERANCE,
    warn_of_moved_moments,
    warn_of_moved_quantiles,
    warn_outside_natural_range,
)
from ._families import continuous_family, shape_names
from ._truncation import Limits, cut

_STARTS = (1.0, 4.0, 0.3, 20.0)  # for each shape parameter


def pert(low: float, mode: float, high: float, *, truncate: Limits | None = None) -> Any:
    """The beta distribution of a three-point estimate, with mean ``(low + 4 mode + high) / 6``.

    Parameters
    ----------
    low, mode, high : float
        The least, the likeliest and the greatest value.
    truncate : (low, high), optional
        Limits at which the stated distribution is then cut, as by `truncated`.

    Returns
    -------
    frozen SciPy distribution
        For `lhsamplers.Inputs`.

    See Also
    --------
    triangular : A three-point estimate with straight sides.
    from_quantiles : A distribution from percentiles.
    truncated : Cuts a distribution at two limits.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> float(lhs.distributions.pert(2, 4, 9).mean())
    4.5
    """
    peak = _peak(low, mode, high)
    return cut(stats.beta(1 + 4 * peak, 5 - 4 * peak, loc=low, scale=high - low), truncate)


def triangular(low: float, mode: float, high: float, *, truncate: Limits | None = None) -> Any:
    """The triangular distribution of a three-point estimate.

    Parameters
    ----------
    low, mode, high : float
        The least, the likeliest and the greatest value.
    truncate : (low, high), optional
        Limits at which the stated distribution is then cut, as by `truncated`.

    Returns
    -------
    frozen SciPy distribution
        For `lhsamplers.Inputs`.

    See Also
    --------
    pert : A smooth three-point estimate.
    from_quantiles : A distribution from percentiles.
    truncated : Cuts a distribution at two limits.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> float(lhs.distributions.triangular(2, 4, 9).mean())
    5.0
    """
    return cut(stats.triang(_peak(low, mode, high), loc=low, scale=high - low), truncate)


def lognormal(*, mean: float, sd: float, truncate: Limits | None = None) -> Any:
    """The lognormal distribution with this mean and standard deviation.

    Parameters
    ----------
    mean, sd : float
        Those of the values themselves, and not of their logarithms.
    truncate : (low, high), optional
        As for `pert`. If that changes the moments, a warning gives those that result.

    Returns
    -------
    frozen SciPy distribution
        For `lhsamplers.Inputs`.

    See Also
    --------
    pert : A smooth three-point estimate.
    triangular : A three-point estimate with straight sides.
    from_quantiles : A distribution from percentiles.
    truncated : Cuts a distribution at two limits.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> round(float(lhs.distributions.lognormal(mean=30, sd=6).median()), 2)
    29.42
    """
    check_finite(mean=mean, sd=sd)
    if mean <= 0 or sd <= 0:
        raise ValueError(
            f"`mean` and `sd` must both be above 0, not {mean} and {sd}. They are those of the "
            "values; for those of the logarithms, write stats.lognorm(sd, scale=np.exp(mean))."
        )
    variance = math.log1p((sd / mean) ** 2)
    uncut = stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))
    distribution = cut(uncut, truncate)
    warn_of_moved_moments(uncut, distribution)
    return distribution


def _peak(low: float, mode: float, high: float) -> float:
    check_finite(low=low, mode=mode, high=high)
    if low >= high:
        advice = f" For a constant, give the number {low} itself." * (low == high)
        raise ValueError(f"`low`, {low}, must be below `high`, {high}.{advice}")
    if not low <= mode <= high:
        raise ValueError(
            f"`mode`, {mode}, must lie between `low`, {low}, and `high`, {high}. The arguments "
            "come in the order low, mode, high."
        )
    return (mode - low) / (high - low)


def from_quantiles(
    family: Any, quantiles: Mapping[float, float], *, truncate: Limits | None = None, **fixed: float
) -> Any:
    """The member of one of SciPy's families that has these quantiles.

    Each quantile settles one parameter. If they are too few, a family that has a lower bound keeps
    it where SciPy has it, as a rule at 0; and then one that has an upper bound keeps that too.

    Parameters
    ----------
    family : str, or a continuous family of scipy.stats
        A common name such as ``"lognormal"`` or ``"weibull"``, or SciPy's.
    quantiles : dict
        From probabilities to values, such as ``{0.1: 12, 0.9: 30}``.
    truncate : (low, high), optional
        As for `pert`.
    **fixed
        Parameters that are known, under SciPy's names, such as ``df=4`` or ``loc=10``.

    Returns
    -------
    frozen SciPy distribution
        For `lhsamplers.Inputs`.

    Raises
    ------
    ValueError
        If the quantiles are too few, or no member meets them to within about a percentile.

    Warns
    -----
    UserWarning
        If truncation moves the quantiles, with those that result. Also if the member of a positive
        family can be negative, or a beta distribution of values up to 1 can exceed 1.

    See Also
    --------
    pert : A smooth three-point estimate.
    triangular : A three-point estimate with straight sides.
    truncated : Cuts a distribution at two limits.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> cost = lhs.distributions.from_quantiles("lognorm", {0.1: 10, 0.9: 40})
    >>> cost.ppf([0.1, 0.5, 0.9]).round(6)
    array([10., 20., 40.])
    """
    family, (q, x) = continuous_family(family), _read_quantiles(quantiles)
    names, fixed_by_user = [*shape_names(family), "loc", "scale"], set(fixed)
    check_finite(**fixed)
    if unknown := [name for name in fixed if name not in names]:
        raise TypeError(f"{family.name} has the parameters {listing(names)}, not {unknown[0]}.")
    for name, value, bound in ("loc", 0, family.a), ("scale", 1, family.b):
        if (
            len(names) - len(fixed) > len(q)
            and math.isfinite(bound)
            and (value == 0 or "loc" in fixed)
        ):
            fixed = {name: value} | fixed
    if len(free := [name for name in names if name not in fixed]) > len(q):
        raise ValueError(
            f"{len(q)} quantiles cannot settle {listing(free)} of {family.name}. Give "
            f"{len(free)}, or fix a parameter, as in `{free[0]}=...`."
        )
    parameters, misfit = _fitted(family, names[:-2], fixed, q, x)
    if not misfit <= QUANTILE_TOLERANCE:
        held = f" with {listing([f'{name}={value}' for name, value in fixed.items()])}" * bool(
            fixed
        )
        nearest = "The figures lie outside its support"
        if misfit < np.inf:
            nearest = (
                f"The nearest has {listing([f'{v:.4g}' for v in family.ppf(q, **parameters)])}"
            )
        raise ValueError(
            f"No {family.name} distribution{held} has the quantiles {listing(x)}. {nearest}. Check "
            "them, or choose another family or other fixed parameters."
        )
    uncut = family(**parameters)
    distribution = cut(uncut, truncate)
    warn_of_moved_quantiles(uncut, distribution, q, x)
    warn_outside_natural_range(uncut, distribution, x[-1], fixed_by_user)
    return distribution


def _read_quantiles(quantiles: Any) -> tuple[Floats, Floats]:
    pairs = list(quantiles.items()) if hasattr(quantiles, "items") else []
    if not pairs or not all(
        is_number(figure) and math.isfinite(figure) for pair in pairs for figure in pair
    ):
        raise TypeError(
            "`quantiles` must be a dict from probabilities to finite values, such as "
            f"{{0.1: 12, 0.9: 30}}, not {brief(quantiles)}."
        )
    q, x = np.array(sorted(pairs), dtype=np.float64).T
    if q[0] < 0 or q[-1] > 1:
        raise ValueError(
            f"The keys of `quantiles` must be probabilities, not {listing(q)}. For a percentile, "
            "divide by 100."
        )
    if (np.diff(x) <= 0).any():
        raise ValueError(
            f"`quantiles` must rise with their probabilities, but are {listing(x)}. Each key is "
            "the probability of lying below its value; for a chance of exceeding it, give 1 minus "
            "that."
        )
    return q, x


def _fitted(
    family: Any, shapes: list[str], fixed: dict[str, float], q: Floats, x: Floats
) -> tuple[dict[str, float], float]:
    """A search among the shapes, for each of which the location and the scale follow at once."""
    free = [name for name in shapes if name not in fixed]
    # Each misfit counts against the gap to the next value, as the values may span many decades.
    gaps = abs(x[:, None] - np.append(x, fixed.get("loc", x[0])))
    unit = np.nan_to_num(np.where(gaps > 0, gaps, np.inf).min(axis=1), posinf=abs(x[0]) or 1)
    weights = (unit.min() / unit) ** 2 / ((unit.min() / unit) ** 2).sum()

    def member(values: Floats) -> tuple[dict[str, float], Floats]:
        parameters = dict(zip(free, values.tolist(), strict=True)) | fixed
        standard = family.ppf(q, **{name: parameters[name] for name in shapes})
        if not np.isfinite(standard).all():
            return parameters, np.full(len(q), np.inf)
        centre, origin = (
            (0, parameters["loc"]) if "loc" in parameters else (weights @ standard, weights @ x)
        )
        apart = standard - centre
        parameters.setdefault(
            "scale", float(weights * apart @ (x - origin) / (weights @ apart**2 + 1e-300))
        )
        parameters.setdefault("loc", float(origin - parameters["scale"] * centre))
        misfits = (parameters["loc"] + parameters["scale"] * standard - x) / unit
        return parameters, misfits if parameters["scale"] > 0 else np.full(len(q), np.inf)

    best: tuple[dict[str, float], float] = {}, np.inf
    starts = itertools.islice(itertools.product(_STARTS, repeat=len(free)), 16)
    # Most shapes are positive, and are best sought by their logarithms.
    for start, scale in itertools.product(starts, (np.exp, np.sinh)):
        with np.errstate(all="ignore"):
            coordinates = np.log(start)
            if free:
                coordinates = least_squares(
                    lambda t: np.nan_to_num(member(scale(t))[1], nan=9, posinf=9),  # noqa: B023
                    coordinates,
                    xtol=1e-14,
                    ftol=1e-14,
                    gtol=1e-14,
                    max_nfev=100,
                ).x
            parameters, misfits = member(scale(coordinates))
            if np.isfinite(misfits).all():
                scores = np.nan_to_num(
                    ndtri(family.cdf(x, **parameters)) - ndtri(q), nan=9, posinf=9, neginf=9
                )
                misfits = np.where((q > 0) & (q < 1), scores, misfits)
        best = min(best, (parameters, float(abs(misfits).max())), key=lambda one: one[1])
        if best[1] < 1e-9:
            break
    return best
