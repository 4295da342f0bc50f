"""Distributions from three-point estimates, moments and quantiles."""

import itertools
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import brentq, least_squares
from scipy.special import ndtri

from .._arrays import Floats
from .._checks import brief, check_finite, is_number, listing
from .._exceptions import warn
from ._families import continuous_family, frozen_parameters, shape_names
from ._truncation import Limits, within_limits

#: Positive families with one shape. Between these two shapes, the coefficient of variation is
#: finite, monotone, and computed by SciPy to at least five digits.
SHAPE_RANGES = {
    "gamma": (1e-8, 1e16),
    "lognorm": (1e-5, 10.0),
    "weibull_min": (0.05, 1e5),
    "invweibull": (2.000001, 1e5),
    "invgamma": (2.000001, 1e10),
    "fisk": (2.000001, 1e4),
    "pareto": (2.000001, 1e10),
}
_STARTING_SHAPES, _MAX_STARTS = (1.0, 4.0, 0.3, 20.0), 16
_LARGE_MISFIT = 9  # replaces one that is not finite
#: In normal scores. It is one percentile at the median, so rounded figures are no contradiction.
_QUANTILE_TOLERANCE = 0.025
#: For the mean and the standard deviation, as a share of the latter.
_MOMENT_TOLERANCE = 0.025
#: As a probability, and as a share of the interquartile range. A fit's rounding errors are less.
_NEGLIGIBLE = 1e-6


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
    triangular, from_quantiles : Distributions from other figures.
    truncated : Cuts a distribution at two limits.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> float(lhs.distributions.pert(2, 4, 9).mean())
    4.5
    """
    peak = _relative_mode(low, mode, high)
    return within_limits(
        stats.beta(1 + 4 * peak, 5 - 4 * peak, loc=low, scale=high - low), truncate
    )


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
    pert, from_quantiles : Distributions from other figures.
    truncated : Cuts a distribution at two limits.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> float(lhs.distributions.triangular(2, 4, 9).mean())
    5.0
    """
    return within_limits(
        stats.triang(_relative_mode(low, mode, high), loc=low, scale=high - low), truncate
    )


def _relative_mode(low: float, mode: float, high: float) -> float:
    """Check a three-point estimate, and return its mode as a fraction of its range."""
    check_finite(low=low, mode=mode, high=high)
    if low >= high:
        advice = f" For a constant, give the number {low} itself." if low == high else ""
        raise ValueError(f"`low`, {low}, must be below `high`, {high}.{advice}")
    if not low <= mode <= high:
        raise ValueError(
            f"`mode`, {mode}, must lie between `low`, {low}, and `high`, {high}. The arguments "
            "come in the order low, mode, high."
        )
    return (mode - low) / (high - low)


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
    pert, triangular, from_quantiles : Distributions from other figures.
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
    log_variance = math.log1p((sd / mean) ** 2)
    untruncated = stats.lognorm(math.sqrt(log_variance), scale=mean * math.exp(-log_variance / 2))
    distribution = within_limits(untruncated, truncate)
    _warn_of_moved_moments(untruncated, distribution)
    return distribution


def from_moments(
    family: Any,
    *,
    mean: float,
    sd: float | None = None,
    truncate: Limits | None = None,
    **fixed: float,
) -> Any:
    """The member of a family that has this mean and standard deviation.

    A positive family with a shape, such as the Weibull or the gamma, starts at 0 unless `loc` is
    fixed. A beta distribution lies between 0 and 1 unless `loc` or `scale` is.

    Parameters
    ----------
    family : str, or a continuous family of scipy.stats
        A common name such as ``"normal"``, ``"weibull"`` or ``"gumbel"``, or SciPy's.
    mean, sd : float
        Those of the values themselves. A positive family without a shape, such as the exponential,
        needs only the mean.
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
        If no member has these moments, or they do not settle its parameters.

    Warns
    -----
    UserWarning
        If truncation changes the moments, or the member of a positive family can be negative.

    See Also
    --------
    from_quantiles : A distribution from percentiles.
    truncated : Cuts a distribution at two limits.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> wind = lhs.distributions.from_moments("weibull", mean=8, sd=4)
    >>> round(float(wind.median()), 2)
    7.59
    """
    family = continuous_family(family)
    check_finite(mean=mean, **({} if sd is None else {"sd": sd}))
    _check_fixed(family, fixed)
    if sd is not None and sd <= 0:
        raise ValueError(f"`sd` must be above 0, not {sd}. For a constant, give the number itself.")
    untruncated = family(**_match_moments(family, mean, sd, fixed))
    distribution = within_limits(untruncated, truncate)
    _warn_of_moved_moments(untruncated, distribution)
    _warn_outside_natural_range(untruncated, distribution, mean, fixed)
    return distribution


def _check_fixed(family: Any, fixed: dict[str, float]) -> list[str]:
    """Check the parameters that the user fixed, and return the names of all the family's."""
    check_finite(**fixed)
    names = [*shape_names(family), "loc", "scale"]
    if unknown := [name for name in fixed if name not in names]:
        raise TypeError(f"{family.name} has the parameters {listing(names)}, not {unknown[0]}.")
    return names


def _is_positive_family(family: Any) -> bool:
    """Whether its members take all large values and no negative ones, unless ``loc`` moves them."""
    return bool(family.a >= 0 and family.b == float("inf"))


def _match_moments(
    family: Any, mean: float, sd: float | None, fixed: dict[str, float]
) -> dict[str, float]:
    """Return the parameters that give these moments.

    The unknowns are a shape and the scale; or else, with `sd`, the location and the scale; or else
    the scale alone.
    """
    shapes = {name: fixed[name] for name in shape_names(family) if name in fixed}
    free_shapes = [name for name in shape_names(family) if name not in fixed]
    if sd is None and (free_shapes or not _is_positive_family(family)):
        raise ValueError(f"The `mean` alone does not settle {family.name}. Give `sd` too.")
    if sd is not None and family.name == "beta" and not shapes:
        return _beta_parameters(mean, sd, **fixed)
    if free_shapes and family.name not in SHAPE_RANGES:
        raise ValueError(
            f"`mean` and `sd` do not settle {family.name}. Also give {listing(free_shapes)}."
        )
    keeps_lower_bound = sd is None or bool(free_shapes)
    if surplus := fixed.keys() & ({"scale"} if keeps_lower_bound else {"loc", "scale"}):
        raise ValueError(f"The moments settle `{min(surplus)}` of {family.name}. Leave it out.")
    loc = fixed.get("loc", 0)
    if keeps_lower_bound and mean <= loc:
        raise ValueError(f"`mean` must be above {loc}, where {family.name} starts, not {mean}.")
    if sd is not None and free_shapes:
        shapes = {free_shapes[0]: _shape_with_variation(family, sd / (mean - loc))}
    standard_mean, standard_sd = float(family.mean(**shapes)), float(family.std(**shapes))
    if not math.isfinite(standard_mean + standard_sd):
        raise ValueError(
            f"This {family.name} distribution has no finite mean and standard deviation. State it "
            "by its quantiles."
        )
    if sd is None or free_shapes:  # the lower bound stays, and the mean gives the scale
        return shapes | {"loc": loc, "scale": (mean - loc) / standard_mean}
    scale = sd / standard_sd
    return shapes | {"loc": mean - scale * standard_mean, "scale": scale}


def _shape_with_variation(family: Any, variation: float) -> float:
    """Return the shape with this coefficient of variation, which does not depend on the scale."""

    def variation_at(log_shape: float) -> float:
        return float(family.std(math.exp(log_shape)) / family.mean(math.exp(log_shape)))

    bracket = [math.log(shape) for shape in SHAPE_RANGES[family.name]]
    lowest, highest = sorted(map(variation_at, bracket))
    if not lowest < variation < highest:
        raise ValueError(
            f"For {family.name}, `sd` must be between {lowest:.2g} and {highest:.2g} times the "
            f"`mean`, not {variation:.2g} times. Check them, or choose another family."
        )
    return math.exp(brentq(lambda log_shape: variation_at(log_shape) - variation, *bracket))


def _beta_parameters(mean: float, sd: float, loc: float = 0, scale: float = 1) -> dict[str, float]:
    """Solve m = a / (a + b) and variance = m (1 - m) / (a + b + 1), with m the mean on (0, 1)."""
    largest_variance = (mean - loc) * (loc + scale - mean)
    if scale <= 0 or sd**2 >= largest_variance:
        raise ValueError(
            f"No beta distribution between {loc} and {loc + scale} has the mean {mean} and the sd "
            f"{sd}. Give its lower bound as `loc` and its width as `scale`, or a smaller `sd`."
        )
    shape_sum, unit_mean = largest_variance / sd**2 - 1, (mean - loc) / scale
    a, b = unit_mean * shape_sum, (1 - unit_mean) * shape_sum
    return {"a": a, "b": b, "loc": loc, "scale": scale}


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
    pert, triangular : Distributions from other figures.
    truncated : Cuts a distribution at two limits.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> cost = lhs.distributions.from_quantiles("lognorm", {0.1: 10, 0.9: 40})
    >>> cost.ppf([0.1, 0.5, 0.9]).round(6)
    array([10., 20., 40.])
    """
    family, (q, x) = continuous_family(family), _read_quantiles(quantiles)
    names, fixed_by_user = _check_fixed(family, fixed), set(fixed)
    # With too few quantiles, the lower bound stays where SciPy has it, and then the upper bound.
    if len(names) - len(fixed) > len(q) and math.isfinite(family.a):
        fixed = {"loc": 0} | fixed
    if len(names) - len(fixed) > len(q) and math.isfinite(family.b) and "loc" in fixed:
        fixed = {"scale": 1} | fixed
    if len(free := [name for name in names if name not in fixed]) > len(q):
        raise ValueError(
            f"{len(q)} quantiles cannot settle {listing(free)} of {family.name}. Give "
            f"{len(free)}, or fix a parameter, as in `{free[0]}=...`."
        )
    parameters, misfit = _match_quantiles(family, fixed, q, x)
    if not misfit <= _QUANTILE_TOLERANCE:
        subject = f"No {family.name} distribution"
        if fixed:
            subject += f" with {listing([f'{name}={value}' for name, value in fixed.items()])}"
        nearest = "The figures lie outside its support"
        if misfit < np.inf:
            nearest = f"The nearest has {_figures(family.ppf(q, **parameters), digits=4)}"
        raise ValueError(
            f"{subject} has the quantiles {listing(x)}. {nearest}. Check them, or choose another "
            "family or other fixed parameters."
        )
    untruncated = family(**parameters)
    distribution = within_limits(untruncated, truncate)
    _warn_of_moved_quantiles(untruncated, distribution, q, x)
    _warn_outside_natural_range(untruncated, distribution, x[-1], fixed_by_user)
    return distribution


def _read_quantiles(quantiles: Any) -> tuple[Floats, Floats]:
    """Return the probabilities in ascending order, and their values."""
    pairs = list(quantiles.items()) if hasattr(quantiles, "items") else []
    if not pairs or not all(is_number(x) and math.isfinite(x) for x in itertools.chain(*pairs)):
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


def _match_quantiles(
    family: Any, fixed: dict[str, float], q: Floats, x: Floats
) -> tuple[dict[str, float], float]:
    """Return the parameters that best give the values `x` at the probabilities `q`, and the misfit.

    Only the free shapes are searched, from several starts. For any shapes, ``x = loc + scale *
    standard_quantiles`` is a weighted linear regression. The misfit is the largest difference in
    normal scores between a stated probability and the fitted one. At the probabilities 0 and 1, it
    is the residual. The misfit only ranks the starts; the search minimises the squared residuals.
    """
    shapes = shape_names(family)
    free_shapes = [name for name in shapes if name not in fixed]
    # The values may span many decades, so each residual is divided by the gap to the nearest value.
    # A fixed `loc` counts as a value. A value without a neighbour is divided by its own size.
    distances = abs(x[:, None] - np.append(x, fixed.get("loc", x[0])))
    gaps = np.where(distances > 0, distances, np.inf).min(axis=1)
    gaps = np.nan_to_num(gaps, posinf=abs(x[0]) or 1)
    weights = (gaps.min() / gaps) ** 2
    weights /= weights.sum()

    def regress(shape_values: Floats) -> tuple[dict[str, float], Floats]:
        """Return all parameters, and the residuals, which are infinite if those are invalid."""
        parameters = dict(zip(free_shapes, shape_values.tolist(), strict=True)) | fixed
        standard = family.ppf(q, **{name: parameters[name] for name in shapes})
        if not np.isfinite(standard).all():
            return parameters, np.full(len(q), np.inf)
        # The line passes through the weighted means, or through (0, loc) if loc is fixed.
        standard_0, x_0 = (0, fixed["loc"]) if "loc" in fixed else (weights @ standard, weights @ x)
        centred = standard - standard_0
        slope = weights * centred @ (x - x_0) / (weights @ centred**2 + 1e-300)
        scale = parameters.setdefault("scale", float(slope))
        loc = parameters.setdefault("loc", float(x_0 - scale * standard_0))
        residuals = (loc + scale * standard - x) / gaps
        return parameters, residuals if scale > 0 else np.full(len(q), np.inf)

    def objective(point: Floats, to_shapes: Callable[[Floats], Floats]) -> Floats:
        return np.nan_to_num(regress(to_shapes(point))[1], nan=_LARGE_MISFIT, posinf=_LARGE_MISFIT)

    best_parameters, best_misfit = dict[str, float](), np.inf
    starts = itertools.product(_STARTING_SHAPES, repeat=len(free_shapes))
    options = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14, "max_nfev": 100}
    # Most shapes are positive, and are best sought by their logarithms. sinh allows either sign.
    for start, link in itertools.product(itertools.islice(starts, _MAX_STARTS), (np.exp, np.sinh)):
        with np.errstate(all="ignore"):
            point = np.log(start)
            if free_shapes:
                point = least_squares(objective, point, args=(link,), **options).x
            parameters, misfits = regress(link(point))
            if np.isfinite(misfits).all():
                in_scores = abs(ndtri(family.cdf(x, **parameters)) - ndtri(q))
                in_scores[~np.isfinite(in_scores)] = _LARGE_MISFIT
                misfits = np.where((q > 0) & (q < 1), in_scores, misfits)  # 0 and 1 have no score
        if (misfit := float(abs(misfits).max())) < best_misfit:
            best_parameters, best_misfit = parameters, misfit
        if best_misfit < 1e-9:
            break
    return best_parameters, best_misfit


def _warn_of_moved_quantiles(untruncated: Any, truncated: Any, q: Floats, x: Floats) -> None:
    """Warn if the values `x`, which `untruncated` has at the probabilities `q`, no longer hold."""
    if truncated is untruncated:
        return
    resulting, is_inner = truncated.ppf(q), (q > 0) & (q < 1)
    shifts = ndtri(truncated.cdf(x[is_inner])) - ndtri(q[is_inner])
    has_same_ends = np.allclose(resulting[~is_inner], untruncated.ppf(q[~is_inner]), atol=0)
    if (abs(shifts) > _QUANTILE_TOLERANCE).any() or not has_same_ends:
        _warn_of_truncation(untruncated, f"quantiles at {_figures(q)}", x, resulting)


def _warn_of_moved_moments(untruncated: Any, truncated: Any) -> None:
    """Warn if the stated moments, which are those of `untruncated`, no longer hold."""
    if truncated is untruncated:
        return
    stated, resulting = (np.array([dist.mean(), dist.std()]) for dist in (untruncated, truncated))
    if (abs(resulting - stated) > _MOMENT_TOLERANCE * stated[1]).any():
        _warn_of_truncation(untruncated, "mean and the standard deviation", stated, resulting)


def _warn_of_truncation(untruncated: Any, subject: str, stated: Floats, resulting: Floats) -> None:
    warn(
        f"After truncation, the {subject} are {_figures(resulting)}, and not the stated "
        f"{_figures(stated)}, which hold before it. Widen the limits, or choose a family that lies "
        f"within them. If this is meant, truncate {_as_call(untruncated)} instead.",
        UserWarning,
    )


def _warn_outside_natural_range(
    untruncated: Any, truncated: Any, largest_stated: float, fixed: Collection[str]
) -> None:
    """Warn if a fitted ``loc`` lets a positive family be negative, or ``scale`` a beta exceed 1.

    `fixed` names the parameters that the user chose. Bounds that follow from them are meant.
    """
    family, margin = untruncated.dist, _NEGLIGIBLE * np.ptp(untruncated.ppf([0.25, 0.75]))
    is_beta = family.name == "beta"
    probabilities = {}
    if (_is_positive_family(family) or is_beta) and "loc" not in fixed:
        probabilities["negative"] = truncated.cdf(-margin)
    if is_beta and largest_stated <= 1 and "scale" not in fixed:
        probabilities["above 1"] = truncated.sf(1 + margin)
    for outside, probability in probabilities.items():
        if probability > _NEGLIGIBLE:
            warn(
                f"The distribution that has these figures, {_as_call(untruncated)}, is {outside} "
                f"{100 * probability:.2g}% of the time, unlike the usual {family.name}. Give one "
                "figure fewer, or choose another family. If this is meant, state it by those "
                "parameters.",
                UserWarning,
            )


def _figures(values: Floats, digits: int = 6) -> str:
    return listing([f"{value:.{digits}g}" for value in values])


def _as_call(dist: Any) -> str:
    arguments = listing([f"{name}={value:.6g}" for name, value in frozen_parameters(dist).items()])
    return f"{dist.dist.name}({arguments})"
