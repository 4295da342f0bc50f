"""Reading marginals in the forms that users give them."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import stats

from .._checks import brief
from .._exceptions import warn
from ._choice import Choice
from ._discrete import exact_randint, with_exact_values
from ._empirical import Empirical
from ._foreign import OpenTurns, is_bounds, is_openturns, openturns_marginals, uniform_marginals
from ._lookalikes import (
    is_plain_pair,
    list_lookalike_message,
    refuse_problem,
    remedy_for_bounds,
    table_lookalike_message,
)
from ._marginals import Categories, Constant, Distribution, Marginal, Uniform


def default_names(d: int) -> tuple[str, ...]:
    """The names of inputs that were given none."""
    return tuple(f"x{column}" for column in range(d))


def is_distribution(argument: Any) -> bool:
    """Whether `given` offers a quantile function."""
    return hasattr(argument, "ppf") or hasattr(argument, "icdf")


def parse_marginals(marginals: Any) -> dict[str, Marginal]:
    """Each input's distribution, by name."""
    if is_bounds(marginals):
        marginals = uniform_marginals(marginals, None, None)
    elif is_openturns(marginals):
        marginals = openturns_marginals(marginals)
    named = name_marginals(marginals)
    table_warning = table_lookalike_message(marginals)
    try:
        parsed = {name: _parse(argument, f"Input {name!r}") for name, argument in named.items()}
    except (TypeError, ValueError) as error:
        if not table_warning:
            raise
        raise type(error)(f"{error} {table_warning}") from None
    lists = {
        f"Input {name!r}": argument
        for name, argument in named.items()
        if isinstance(argument, list)
    }
    messages = (
        [table_warning]
        if table_warning
        else [list_lookalike_message(categories, label) for label, categories in lists.items()]
    )
    for message in filter(None, messages):
        warn(message, UserWarning)
    return parsed


def check_ascending(marginals: dict[str, Marginal], joined: Iterable[int]) -> None:
    """Warn of categories that a copula on the columns `joined` would rank against their order."""
    items = list(marginals.items())
    for name, marginal in (items[j] for j in joined):
        if isinstance(marginal, Categories) and (descent := marginal.choice._descent()):
            warn(
                f"Input {name!r} lists {descent[0]} before {descent[1]}. A copula takes the first "
                "value for the lowest and the last for the highest, so the dependence will be "
                "weaker than stated, or have the opposite sign. List the values in ascending "
                "order; for frequencies p, write p = p.sort_index(); Choice(p.index, p).",
                UserWarning,
            )


def name_marginals(marginals: Any) -> dict[str, Any]:
    """What was given for each input, by name."""
    if isinstance(marginals, Mapping):
        refuse_problem(marginals)
        for name in marginals:
            if not isinstance(name, str):
                raise TypeError(f"The names of inputs must be strings, not {brief(name)}.")
        named = dict(marginals)
    elif isinstance(marginals, (list, tuple)):
        if is_plain_pair(marginals):
            raise ValueError(
                f"The marginals {marginals} would be two constants. For one uniform input write "
                f"[{tuple(marginals)}]; for two constants use a dict by name."
            )
        named = dict(zip(default_names(len(marginals)), marginals, strict=True))
    elif hasattr(marginals, "shape"):
        raise TypeError(
            "The marginals must be a list or a dict, not an array. For an array of bounds, one "
            "row an input, write Inputs.from_bounds(bounds)."
        )
    else:
        raise TypeError(
            "The marginals must be a list or a dict by name with one entry for each input, such as "
            f"{{'load': stats.norm(5, 1), 'width': (2, 3)}}, not {brief(marginals)}."
        )
    return named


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
    raise TypeError(
        f"{label} must be a univariate SciPy distribution, a tuple (low, high), a Choice, a range, "
        f"a list of categories or a number, not {brief(argument)}."
        + " For a column of data write Empirical(data)." * hasattr(argument, "shape")
        + " For a conditional quantile function use Conditionals." * callable(argument)
        + " Write a dict's bounds as (low, high), and its values as a Choice."
        * isinstance(argument, Mapping)
    )


def _parse_categories(categories: list[Any] | range, label: str) -> Marginal:
    if not categories:
        raise ValueError(f"{label} is {categories}, which is empty; it needs at least one value.")
    if isinstance(categories, list) and is_plain_pair(categories):
        raise ValueError(
            f"{label} is {categories}, which is ambiguous. Write {tuple(categories)} for a uniform input "
            f"between the two, or Choice({categories}) for just these two values. Inputs.from_bounds "
            "takes rows of bounds as they are."
        )
    return Categories(Choice(categories))


def _parse_bounds(bounds: tuple[Any, ...], label: str) -> Marginal:
    if not is_plain_pair(bounds):
        remedy = remedy_for_bounds(bounds)
        raise TypeError(
            f"{label} is the tuple {brief(bounds)}, but a tuple must be two numbers, (low, high). "
            + f"For bounds, {remedy}. " * bool(remedy)
            + "For a lowest, likeliest and highest value, use distributions.pert. "
            * (len(bounds) == 3)
            + "For categories use a list or a Choice."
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
    if isinstance(dist, (stats.rv_continuous, stats.rv_discrete)) and (
        dist.numargs or getattr(stats, dist.name, None) is dist
    ):
        raise TypeError(
            f"{label} is the family {dist.name}, not a frozen distribution. Call it with its "
            f"parameters: stats.{dist.name}(...)."
        )
    marginal = Distribution(dist)
    if (exact := exact_randint(marginal, label)) is not None:
        return exact
    try:
        with np.errstate(all="ignore"):
            median = marginal.real_quantile(0.5)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{label}, {marginal}, has invalid parameters: {error}") from error
    if median.ndim:
        raise ValueError(
            f"{label} has array parameters, so it is {median.size} distributions. Give each its "
            "own input."
        )
    if not np.isfinite(median):
        raise ValueError(
            f"{label}, {marginal}, has invalid parameters: its median is {median}. Check that "
            "scales and shapes are positive and that bounds are in order."
        )
    return with_exact_values(marginal, label)
