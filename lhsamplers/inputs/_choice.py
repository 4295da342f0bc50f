"""Categorical inputs, as users state them."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, ReadOnlyArrays, read_only
from .._checks import brief, check_floats
from .._exceptions import warn
from .._labels import by_label, counts_up, match, plain_labels, read_labelled
from ._lookalikes import magnitude

_FREQUENCY_NAMES = ("count", "counts", "len", "proportion", "frequency", "probability")


class Choice(ReadOnlyArrays):
    """An input that takes one of a list of values.

    Each value owns a stretch of the unit interval as long as its probability, so a Latin
    hypercube balances the values: where ``n * probability`` is whole for all of them, each
    comes exactly that often.

    Parameters
    ----------
    values : sequence
        Numbers, strings or any other objects. Their order matters only under a copula, which
        takes the first for the lowest.
    probabilities : array_like, Series or dict, optional
        One for each value, summing to 1. By default all values are equally likely. A Series or a
        dict is matched to the values by its labels.

    See Also
    --------
    Inputs : Takes it as a marginal.
    Empirical : The values of a column of data.

    Notes
    -----
    Under a copula only the first input is balanced exactly. Numbers, dates, intervals and ordered
    categoricals get a warning there unless they ascend, since an order by frequency, as from
    ``value_counts``, would weaken the dependence or reverse it.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> soil = lhs.Choice(["clay", "sand"], [0.25, 0.75])
    >>> design = lhs.LatinHypercube(inputs={"soil": soil}, rng=0).design(8)
    >>> list(design.x[:, 0]).count("clay")
    2
    """

    _ranks: list[int | None] | None = None

    def __init__(
        self,
        values: Sequence[Any] | ArrayLike,
        probabilities: ArrayLike | Mapping[Any, float] | None = None,
    ) -> None:
        self._values = _check_values(values)
        self._probabilities = None
        if probabilities is not None:
            rows = getattr(values, "index", None) if hasattr(values, "iloc") else None
            ordered = _in_order_of_values(probabilities, self._values, rows)
            self._probabilities = _check_probabilities(ordered, self._values)
        if (ranks := _declared_ranks(values)) is not None:
            self._ranks = ranks
        if (probabilities is None or probabilities is values) and _are_frequencies(values):
            warn(
                "`values` looks like frequencies, as from value_counts, so the frequencies "
                "themselves would be drawn. To draw what was counted, write p = p.sort_index(); "
                "Choice(p.index, p / p.sum()), or for a table t = t.sort(name); Choice(t[name], "
                "t['count'] / t['count'].sum()). To draw these very values, pass them as a list.",
                UserWarning,
            )

    @property
    def values(self) -> Sequence[Any]:
        """The values, in the order given."""
        return self._values

    @property
    def probabilities(self) -> Floats | None:
        """Their probabilities, or ``None`` where they are equally likely."""
        return self._probabilities

    def _descent(self) -> tuple[Any, Any] | None:
        """A value and a lower one that follows it, if the values have an order of their own."""
        values = self.values[:2] if isinstance(self.values, range) else self.values
        places: list[Any] = self._ranks or [magnitude(value) for value in values]
        weights = [1] * len(values) if self.probabilities is None else self.probabilities
        placed = [j for j, place in enumerate(places) if place is not None and weights[j]]
        try:
            falls = ((values[i], values[j]) for i, j in pairwise(placed) if places[i] > places[j])
            return next(falls, None)
        except (TypeError, ValueError):  # of kinds that do not compare
            return None

    def rvs(self, *, random_state: Any = None) -> Any:
        """One value at random, for scikit-learn's searches.

        Parameters
        ----------
        random_state : int or RandomState, optional
            The source of randomness.

        Returns
        -------
        object
            One of the values.
        """
        rng = np.random.default_rng(random_state)
        return self.values[rng.choice(count_values(self.values), p=self.probabilities)]

    def __repr__(self) -> str:
        values = brief(self.values if isinstance(self.values, range) else list(self.values))
        if self.probabilities is None:
            return f"Choice({values})"
        return f"Choice({values}, {brief(self.probabilities.tolist())})"


def count_values(values: Sequence[Any]) -> int:
    """As ``len``, which fails for a range of 2**63 values or more."""
    if isinstance(values, range) and values:
        return values.index(values[-1]) + 1
    return len(values)


def _check_values(values: Any) -> Sequence[Any]:
    if not isinstance(values, Sequence) and np.ndim(values) > 0:
        values = np.asarray(values)
    elif isinstance(values, (str, bytes)) or not isinstance(values, Sequence):
        raise TypeError(
            f"`values` must be a list, tuple, range or array, which fixes their order, "
            f"not {brief(values)}."
        )
    if count_values(values) == 0:
        raise ValueError("`values` is empty; there must be at least one value to choose from.")
    return values if isinstance(values, range) else tuple(values)


def _check_probabilities(probabilities: ArrayLike, values: Sequence[Any]) -> Floats:
    checked = check_floats(probabilities, "probabilities")
    if checked.shape != (count_values(values),):
        raise ValueError(
            f"`probabilities` must have one entry for each of the {count_values(values)} values, "
            f"not shape {checked.shape}."
        )
    if not (checked >= 0).all():
        raise ValueError(f"`probabilities` must not be negative or NaN: {brief(checked.tolist())}.")
    total = checked.sum()
    if abs(total - 1) > 1e-6:
        raise ValueError(
            f"`probabilities` must sum to 1, not {total:.9g}. Divide them by their sum."
        )
    return read_only(checked / total)


def _in_order_of_values(probabilities: Any, values: Sequence[Any], rows: Any) -> Any:
    """Labels are the values, or else the `rows` of a Series that the values came as."""
    table = read_labelled(probabilities, "probabilities")
    if table is None:
        return probabilities
    if table.columns is not None:
        if not _are_frequencies(probabilities):
            return table.array()
        probabilities = dict(zip(*table.data, strict=True))
    elif len(table.labels) != count_values(values):
        return table.array()  # for the message on the shape
    elif rows is not None:
        row_labels, labels = plain_labels(rows), table.labels
        shared = row_labels == labels and not counts_up(row_labels)
        if shared or (set(row_labels) == set(labels) != set(plain_labels(values))):
            return table.array()[
                match(labels, row_labels, "probabilities", "values", numbered=False)
            ]
    return by_label(probabilities, values, "probabilities", "values", numbered=False)


def _are_frequencies(values: Any) -> bool:
    """Whether `given` is like what `value_counts` or a grouped count returns."""
    if hasattr(values, "columns"):
        return len(values.columns) == 2 and values.columns[1] in _FREQUENCY_NAMES
    if not hasattr(values, "name") or np.ndim(values) != 1:
        return False
    numbers = np.asarray(values)
    if numbers.dtype.kind not in "iuf" or not (numbers >= 0).all():
        return False
    whole, sum_to_one = numbers.dtype.kind != "f", len(numbers) > 1 and np.isclose(numbers.sum(), 1)
    index = getattr(values, "index", None)
    if index is None:  # Polars counts in a type that data seldom have
        return values.name in _FREQUENCY_NAMES and (numbers.dtype == np.uint32 or not whole)
    if type(index).__name__ == "RangeIndex" and index.name is None:  # a plain column
        return values.name in _FREQUENCY_NAMES and not whole
    counted = whole and any(index.names) and values.name in (None, *index.names)
    return bool(values.name in _FREQUENCY_NAMES or counted or (sum_to_one and not whole))


def _declared_ranks(values: Any) -> list[int | None] | None:
    """The places of an ordered categorical's values among its categories."""
    dtype: Any = getattr(values, "dtype", None)
    if getattr(dtype, "ordered", False) is not True and type(dtype).__name__ != "Enum":
        return None
    places = {category: place for place, category in enumerate(dtype.categories)}
    return [places.get(value) for value in values]
