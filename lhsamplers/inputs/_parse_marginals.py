"""Reading marginals in the forms that users give them."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import Bounds

from .._checks import brief, is_number
from .._exceptions import warn
from . import _lookalikes
from ._families import FAMILY_TYPES, family_of, frozen_parameters, is_scipy
from ._foreign import is_openturns, openturns_marginals, uniform_marginals
from ._listed_values import Choice, Empirical
from ._lookalikes import is_number_pair
from ._marginals import (
    BEYOND_FLOATS,
    LARGEST_EXACT_INTEGER,
    Categories,
    Constant,
    Distribution,
    Marginal,
    OpenTurns,
    RoundedDistribution,
    Uniform,
    default_names,
)

_PROBES = np.array([0.0137, 0.1931, 0.4173, 0.6379, 0.8291, 0.9871])  # unlikely to be at a jump
#: SciPy adds `randint`'s offset before it rounds. Beyond this many times the number of values,
#: that moves more than a millionth of the probability to the wrong ones.
_MAX_RANDINT_OFFSET = 2**33


def is_distribution(argument: Any) -> bool:
    """Whether `argument` has a quantile function."""
    return hasattr(argument, "ppf") or hasattr(argument, "icdf")


def parse_marginals(marginals: Any) -> dict[str, Marginal]:
    """Return each input's distribution by name, and warn of lists that look like something else."""
    if isinstance(marginals, Bounds):
        marginals = uniform_marginals(marginals)
    elif is_openturns(marginals):
        marginals = openturns_marginals(marginals)
    arguments = name_marginals(marginals)
    table_message = _lookalikes.table_message(marginals)
    try:
        parsed = {name: _parse(arguments[name], f"Input {name!r}") for name in arguments}
    except (TypeError, ValueError) as error:
        if not table_message:
            raise
        raise type(error)(f"{error} {table_message}") from None
    if table_message:
        warn(table_message, UserWarning)
        return parsed
    for name, argument in arguments.items():
        if isinstance(argument, list) and (message := _lookalikes.list_message(argument, name)):
            warn(message, UserWarning)
    return parsed


def name_marginals(marginals: Any) -> dict[str, Any]:
    """Return what the user wrote for each input, by name."""
    if isinstance(marginals, Mapping):
        _lookalikes.refuse_problem(marginals)
        for name in marginals:
            if not isinstance(name, str):
                raise TypeError(f"The names of inputs must be strings, not {brief(name)}.")
        return dict(marginals)
    if isinstance(marginals, (list, tuple)):
        if is_number_pair(marginals):
            raise ValueError(
                f"The marginals {marginals} would be two constants. For one uniform input write "
                f"[{tuple(marginals)}]; for two constants use a dict by name."
            )
        return dict(zip(default_names(len(marginals)), marginals, strict=True))
    if hasattr(marginals, "shape"):
        raise TypeError(
            "The marginals must be a list or a dict, not an array. For an array of bounds, one "
            "row an input, write Inputs.from_bounds(bounds)."
        )
    raise TypeError(
        "The marginals must be a list or a dict by name with one entry for each input, such as "
        f"{{'load': stats.norm(5, 1), 'width': (2, 3)}}, not {brief(marginals)}."
    )


def _parse(argument: Any, label: str) -> Marginal:
    if isinstance(argument, Choice):
        return Categories(argument)
    if isinstance(argument, Empirical) and (choice := argument._as_choice()) is not None:
        return Categories(choice)
    if isinstance(argument, (list, range)):
        return _parse_categories(argument, label)
    if isinstance(argument, tuple):
        return _parse_bounds(argument, label)
    if isinstance(argument, (numbers.Real, np.bool_)):
        if not (isinstance(argument, numbers.Integral) or math.isfinite(argument)):
            raise ValueError(f"{label} is the constant {argument}; a constant must be finite.")
        return Constant(argument)
    if is_openturns(argument):
        if argument.getDimension() != 1:
            raise ValueError(f"{label} has several dimensions. Give each `getMarginal(j)` a name.")
        argument = OpenTurns(argument)
    if is_distribution(argument):
        return _parse_distribution(argument, label)
    advice = " For a column of data write Empirical(data)." if hasattr(argument, "shape") else ""
    if callable(argument):
        advice += " For a conditional quantile function use Conditionals."
    if isinstance(argument, Mapping):
        advice += " Write a dict's bounds as (low, high), and its values as a Choice."
    raise TypeError(
        f"{label} must be a univariate SciPy distribution, a tuple (low, high), a Choice, a range, "
        f"a list of categories or a number, not {brief(argument)}.{advice}"
    )


def _parse_categories(values: list[Any] | range, label: str) -> Marginal:
    if not values:
        raise ValueError(f"{label} is {values}, which is empty; it needs at least one value.")
    if isinstance(values, list) and is_number_pair(values):
        raise ValueError(
            f"{label} is {values}, which is ambiguous. Write {tuple(values)} for a uniform input "
            f"between the two, or Choice({values}) for just these two values. Inputs.from_bounds "
            "takes rows of bounds as they are."
        )
    return Categories(Choice(values))


def _parse_bounds(bounds: tuple[Any, ...], label: str) -> Marginal:
    if not is_number_pair(bounds):
        remedy = _lookalikes.remedy_for_bounds(bounds)
        advice = f"For bounds, {remedy}. " if remedy else ""
        if len(bounds) == 3:
            advice = "For a lowest, likeliest and highest value, use distributions.pert. "
        raise TypeError(
            f"{label} is the tuple {brief(bounds)}, but a tuple must be two numbers, (low, high). "
            f"{advice}For categories use a list or a Choice."
        )
    low, high = map(float, bounds)
    if not math.isfinite(high - low):
        raise ValueError(
            f"{label} has bounds {bounds}, which must be finite. For an unbounded input give a "
            "SciPy distribution."
        )
    if low > high:
        raise ValueError(f"{label} has its bounds swapped: {bounds}. Write {bounds[::-1]}.")
    if low == high:
        raise ValueError(f"{label} has equal bounds: {bounds}. For a constant write {bounds[0]}.")
    return Uniform(low, high)


def _parse_distribution(dist: Any, label: str) -> Marginal:
    if isinstance(dist, type):
        raise TypeError(
            f"{label} is the class {dist.__name__}, not a distribution. Call it with its "
            f"parameters: {dist.__name__}(...)."
        )
    # A histogram or a table of values has no parameters to freeze.
    if isinstance(dist, FAMILY_TYPES) and (dist.numargs or getattr(stats, dist.name, None) is dist):
        raise TypeError(
            f"{label} is the family {dist.name}, not a frozen distribution. Call it with its "
            f"parameters: stats.{dist.name}(...)."
        )
    marginal = Distribution(dist)
    subject = f"{label}, {marginal},"
    if values := _randint_values(dist):
        count, largest = values.stop - values.start, max(abs(values[0]), abs(values[-1]))
        if count > LARGEST_EXACT_INTEGER:
            raise ValueError(f"{subject} {BEYOND_FLOATS} The same values are {values}.")
        if largest >= min(LARGEST_EXACT_INTEGER, _MAX_RANDINT_OFFSET * count):
            return Categories(Choice(values))
    try:
        with np.errstate(all="ignore"):
            median = marginal.real_quantile(0.5)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{subject} has invalid parameters: {error}") from error
    if median.ndim:
        raise ValueError(
            f"{label} has array parameters, so it is {median.size} distributions. Give each its "
            "own input."
        )
    if not np.isfinite(median):
        raise ValueError(
            f"{subject} has invalid parameters: its median is {median}. Check that scales and "
            "shapes are positive and that bounds are in order."
        )
    if getattr(dist, "interpret_as_integer", False):  # chaospy, which rounds only in `sample`
        marginal = RoundedDistribution(dist)
    elif has_interpolated_quantiles(marginal):
        raise ValueError(
            f"{subject} is discrete, or built from a discrete distribution, but its quantile "
            "function also gives the numbers between its values. Write a range, "
            "Choice(values, probabilities) or a SciPy distribution such as stats.binom(n, p)."
        )
    if _largest_integer(marginal) >= LARGEST_EXACT_INTEGER:
        raise ValueError(f"{subject} {BEYOND_FLOATS}")
    return marginal


def has_interpolated_quantiles(marginal: Distribution) -> bool:
    """Whether another library's distribution says it is discrete, but has continuous quantiles."""
    if not marginal.continuous or is_scipy(marginal.dist) or not _says_discrete(marginal.dist):
        return False
    x, nearby_x = np.split(marginal.real_quantile(np.append(_PROBES, _PROBES + 1e-5)), 2)
    are_integers = (x == np.rint(x)).all()
    return bool(not are_integers and (x != nearby_x).mean() > 0.5)


def _says_discrete(dist: Any) -> bool:
    flags = (getattr(dist, name, None) for name in ("is_discrete", "discrete", "isDiscrete"))
    return (
        any((flag() if callable(flag) else flag) is True for flag in flags)
        or (hasattr(dist, "pmf") and not hasattr(dist, "pdf"))
        or _has_rounded_part(dist)
    )


def _has_rounded_part(dist: Any) -> bool:
    """Whether a chaospy distribution is built from a discrete one, which it does not report."""
    if not hasattr(dist, "interpret_as_integer"):
        return False
    parts = [*getattr(dist, "_parameters", {}).values(), getattr(dist, "_dist", None)]
    return bool(dist.interpret_as_integer) or any(map(_has_rounded_part, parts))


def _randint_values(dist: Any) -> range | None:
    """Return the values of a frozen ``randint`` from its arguments, as its support is rounded."""
    if not isinstance(family_of(dist), type(stats.randint)):
        return None
    parameters = {"loc": 0} | frozen_parameters(dist)
    if not all(is_number(value) and float(value).is_integer() for value in parameters.values()):
        return None
    low, high, loc = (int(parameters[name]) for name in ("low", "high", "loc"))
    return range(low + loc, high + loc)


def _largest_integer(marginal: Distribution) -> float:
    """Return the largest magnitude among its likely values if they are integers, or else 0."""
    dist = marginal.dist
    if not is_scipy(dist):
        median = np.asarray((dist.icdf if hasattr(dist, "icdf") else dist.ppf)(0.5))
        is_integer = not marginal.continuous or median.dtype.kind in "iuO" or _says_discrete(dist)
        return abs(marginal.real_quantile(_PROBES)).max() if is_integer else 0
    if marginal.continuous or marginal.is_table_of_floats:
        return 0
    # A search in a far tail can take minutes, so tails are checked when they are drawn.
    table_values = getattr(family_of(dist), "xk", [])
    return max(abs(float(value)) for value in [marginal.real_quantile(0.5), *table_values])
