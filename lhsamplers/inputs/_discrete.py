"""Discrete distributions whose quantile function does not give their values exactly."""

from typing import Any

import numpy as np
from scipy import stats

from .._checks import is_number
from ._choice import Choice
from ._marginals import (
    BEYOND_FLOATS,
    LARGEST_EXACT_INTEGER,
    Categories,
    Distribution,
    Marginal,
    RoundedDistribution,
)

_PROBES = np.array([0.0137, 0.1931, 0.4173, 0.6379, 0.8291, 0.9871])  # unlikely to be at a jump
#: SciPy adds `randint`'s offset before it rounds. Beyond this many times the number of values,
#: that moves more than a millionth of the probability to the wrong ones.
_FARTHEST_OFFSET = 2**33


def exact_randint(marginal: Distribution, label: str) -> Marginal | None:
    """A ``randint`` that floats cannot serve, as a range; ``None`` for any other distribution."""
    if not (values := _as_range(marginal.dist)):
        return None
    count, farthest = values.stop - values.start, max(abs(values[0]), abs(values[-1]))
    if count > LARGEST_EXACT_INTEGER:
        raise ValueError(f"{label}, {marginal}, {BEYOND_FLOATS} The same values are {values}.")
    too_far = farthest >= min(LARGEST_EXACT_INTEGER, _FARTHEST_OFFSET * count)
    return Categories(Choice(values)) if too_far else None


def with_exact_values(marginal: Distribution, label: str) -> Marginal:
    """`marginal`, rounded if it asks for that; an error if its values would not be its own."""
    dist, subject = marginal.dist, f"{label}, {marginal},"
    if getattr(dist, "interpret_as_integer", False):  # chaospy, which rounds only in `sample`
        marginal = RoundedDistribution(dist)
    elif interpolates(marginal):
        raise ValueError(
            f"{subject} is discrete, or built from a discrete distribution, but its quantile "
            "function also gives the numbers between its values. Write a range, "
            "Choice(values, probabilities) or a SciPy distribution such as stats.binom(n, p)."
        )
    if _largest_integer(marginal) >= LARGEST_EXACT_INTEGER:
        raise ValueError(f"{subject} {BEYOND_FLOATS}")
    return marginal


def interpolates(marginal: Distribution) -> bool:
    """Whether another library's distribution is discrete, but its quantiles are no steps."""
    if not (marginal.continuous and _says_discrete(marginal.dist)):
        return False
    here, beside = np.split(marginal.real_quantile(np.append(_PROBES, _PROBES + 1e-5)), 2)
    whole = (here == np.rint(here)).all()
    return bool(not whole and (here != beside).mean() > 0.5)


def _says_discrete(dist: Any) -> bool:
    if _is_scipys(dist):
        return False
    flags = (getattr(dist, name, None) for name in ("is_discrete", "discrete", "isDiscrete"))
    return (
        any((flag() if callable(flag) else flag) is True for flag in flags)
        or (hasattr(dist, "pmf") and not hasattr(dist, "pdf"))
        or _has_rounded_part(dist)
    )


def _has_rounded_part(dist: Any) -> bool:
    """chaospy forgets that a distribution is discrete once it is shifted, scaled or truncated."""
    if not hasattr(dist, "interpret_as_integer"):
        return False
    parts = [*getattr(dist, "_parameters", {}).values(), getattr(dist, "_dist", None)]
    return bool(dist.interpret_as_integer) or any(map(_has_rounded_part, parts))


def _is_scipys(dist: Any) -> bool:
    return any(base.__module__.startswith("scipy.") for base in type(dist).__mro__)


def _as_range(dist: Any) -> range | None:
    """The values of a frozen ``randint``, from its arguments, since its support is rounded too."""
    if type(getattr(dist, "dist", None)) is not type(stats.randint):
        return None
    parameters = {
        "loc": 0,
        **dict(zip(("low", "high", "loc"), dist.args, strict=False)),
        **dist.kwds,
    }
    if not all(is_number(value) and float(value).is_integer() for value in parameters.values()):
        return None
    return range(*(int(parameters[end]) + int(parameters["loc"]) for end in ("low", "high")))


def _largest_integer(marginal: Distribution) -> float:
    """The size of its likely values if they are integers, and otherwise 0."""
    dist = marginal.dist
    if not _is_scipys(dist):
        median = np.asarray((dist.icdf if hasattr(dist, "icdf") else dist.ppf)(0.5))
        integers = not marginal.continuous or median.dtype.kind in "iuO" or _says_discrete(dist)
        return abs(marginal.real_quantile(_PROBES)).max() if integers else 0
    if marginal.continuous or marginal.is_table_of_floats:
        return 0
    # A search in a far tail can take minutes, so tails are checked when they are drawn.
    listed = getattr(getattr(dist, "dist", dist), "xk", [])
    return max(abs(float(value)) for value in [marginal.real_quantile(0.5), *listed])
