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
    if not (values := _as_range(marginal.law)):
        return None
    count, farthest = values.stop - values.start, max(abs(values[0]), abs(values[-1]))
    if count > LARGEST_EXACT_INTEGER:
        raise ValueError(f"{label}, {marginal}, {BEYOND_FLOATS} The same values are {values}.")
    too_far = farthest >= min(LARGEST_EXACT_INTEGER, _FARTHEST_OFFSET * count)
    return Categories(Choice(values)) if too_far else None


def with_exact_values(marginal: Distribution, label: str) -> Marginal:
    """`marginal`, rounded if it asks for that; an error if its values would not be its own."""
    law, subject = marginal.law, f"{label}, {marginal},"
    if getattr(law, "interpret_as_integer", False):  # chaospy, which rounds only in `sample`
        marginal = RoundedDistribution(law)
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
    if not (marginal.continuous and _says_discrete(marginal.law)):
        return False
    here, beside = np.split(marginal.real_quantile(np.append(_PROBES, _PROBES + 1e-5)), 2)
    whole = (here == np.rint(here)).all()
    return bool(not whole and (here != beside).mean() > 0.5)


def _says_discrete(law: Any) -> bool:
    if _is_scipys(law):
        return False
    flags = (getattr(law, name, None) for name in ("is_discrete", "discrete", "isDiscrete"))
    return (
        any((flag() if callable(flag) else flag) is True for flag in flags)
        or (hasattr(law, "pmf") and not hasattr(law, "pdf"))
        or _has_rounded_part(law)
    )


def _has_rounded_part(law: Any) -> bool:
    """chaospy forgets that a distribution is discrete once it is shifted, scaled or truncated."""
    if not hasattr(law, "interpret_as_integer"):
        return False
    parts = [*getattr(law, "_parameters", {}).values(), getattr(law, "_dist", None)]
    return bool(law.interpret_as_integer) or any(map(_has_rounded_part, parts))


def _is_scipys(law: Any) -> bool:
    return any(base.__module__.startswith("scipy.") for base in type(law).__mro__)


def _as_range(law: Any) -> range | None:
    """The values of a frozen ``randint``, from its arguments, since its support is rounded too."""
    if type(getattr(law, "dist", None)) is not type(stats.randint):
        return None
    given = {"loc": 0, **dict(zip(("low", "high", "loc"), law.args, strict=False)), **law.kwds}
    if not all(is_number(value) and float(value).is_integer() for value in given.values()):
        return None
    return range(*(int(given[end]) + int(given["loc"]) for end in ("low", "high")))


def _largest_integer(marginal: Distribution) -> float:
    """The size of its likely values if they are integers, and otherwise 0."""
    law = marginal.law
    if not _is_scipys(law):
        median = np.asarray((law.icdf if hasattr(law, "icdf") else law.ppf)(0.5))
        integers = not marginal.continuous or median.dtype.kind in "iuO" or _says_discrete(law)
        return abs(marginal.real_quantile(_PROBES)).max() if integers else 0
    if marginal.continuous or marginal.is_table_of_floats:
        return 0
    # A search in a far tail can take minutes, so tails are checked when they are drawn.
    listed = getattr(getattr(law, "dist", law), "xk", [])
    return max(abs(float(value)) for value in [marginal.real_quantile(0.5), *listed])
