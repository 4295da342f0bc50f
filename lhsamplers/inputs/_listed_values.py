"""The marginals that users state by listing values: categories, and columns of data."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, ReadOnlyArrays, Values, read_only
from .._checks import brief, check_flag, check_floats, is_number, listing
from .._exceptions import warn
from .._labels import are_default_labels, by_label, match_labels, plain_labels, read_labelled
from ._lookalikes import sort_key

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

    def __init__(
        self,
        values: Sequence[Any] | ArrayLike,
        probabilities: ArrayLike | Mapping[Any, float] | None = None,
    ) -> None:
        self._values, self._probabilities = _check_values(values), None
        if probabilities is not None:
            index = getattr(values, "index", None) if hasattr(values, "iloc") else None
            ordered = _in_order_of_values(probabilities, self._values, index)
            self._probabilities = _check_probabilities(ordered, self._values)
        self._ranks = _declared_ranks(values)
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

    def _first_descent(self) -> tuple[Any, Any] | None:
        """Return a value and a lower one that follows it, if the values have a natural order."""
        values = self.values[:2] if isinstance(self.values, range) else self.values
        keys: list[Any] = self._ranks or [sort_key(value) for value in values]
        weights = [1] * len(values) if self.probabilities is None else self.probabilities
        comparable = [j for j, key in enumerate(keys) if key is not None and weights[j]]
        with suppress(TypeError, ValueError):  # values of different kinds may not compare
            for i, j in pairwise(comparable):
                if keys[i] > keys[j]:
                    return values[i], values[j]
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
        try:
            rng = np.random.default_rng(random_state)
        except TypeError:  # NumPy 2.0 takes no RandomState here
            if not isinstance(random_state, np.random.RandomState):
                raise
            rng = np.random.default_rng(random_state.randint(2**63, dtype=np.int64))
        return self.values[rng.choice(count_values(self.values), p=self.probabilities)]

    def __repr__(self) -> str:
        values = brief(self.values if isinstance(self.values, range) else list(self.values))
        if self.probabilities is None:
            return f"Choice({values})"
        return f"Choice({values}, {brief(self.probabilities.tolist())})"


def count_values(values: Sequence[Any]) -> int:
    """Return the length, even of a range of 2**63 values or more, for which ``len`` fails."""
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


def _in_order_of_values(probabilities: Any, values: Sequence[Any], index: Any) -> Any:
    """Match labelled probabilities to the values, or to the `index` of a Series of the values."""
    table = read_labelled(probabilities, "probabilities")
    if table is None:
        return probabilities
    if table.columns is not None:
        if not _are_frequencies(probabilities):
            return table.array()
        probabilities = dict(zip(*table.data, strict=True))
    elif len(table.labels) != count_values(values):
        return table.array()  # `_check_probabilities` will refuse its shape
    elif index is not None:
        rows, labels = plain_labels(index), table.labels
        has_same_index = rows == labels and not are_default_labels(rows)
        only_index_matches = set(rows) == set(labels) != set(plain_labels(values))
        if has_same_index or only_index_matches:
            return table.array()[
                match_labels(labels, rows, "probabilities", "values", numbered=False)
            ]
    return by_label(probabilities, values, "probabilities", "values", numbered=False)


def _are_frequencies(values: Any) -> bool:
    """Whether `values` is like what ``value_counts`` or a grouped count returns."""
    if hasattr(values, "columns"):
        return len(values.columns) == 2 and values.columns[1] in _FREQUENCY_NAMES
    if not hasattr(values, "name") or np.ndim(values) != 1:
        return False
    numbers = np.asarray(values)
    if numbers.dtype.kind not in "iuf" or not (numbers >= 0).all():
        return False
    has_name, are_floats = values.name in _FREQUENCY_NAMES, numbers.dtype.kind == "f"
    index = getattr(values, "index", None)
    if index is None:  # Polars counts in a type that data seldom have
        return has_name and (numbers.dtype == np.uint32 or are_floats)
    if type(index).__name__ == "RangeIndex" and index.name is None:  # a plain column
        return has_name and are_floats
    if are_floats:
        return has_name or bool(len(numbers) > 1 and np.isclose(numbers.sum(), 1))
    return has_name or (any(index.names) and values.name in (None, *index.names))


def _declared_ranks(values: Any) -> list[int | None] | None:
    """Return the position of each value among the categories, if it is an ordered categorical."""
    dtype: Any = getattr(values, "dtype", None)
    if getattr(dtype, "ordered", False) is not True and type(dtype).__name__ != "Enum":
        return None
    ranks = {category: rank for rank, category in enumerate(dtype.categories)}
    return [ranks.get(value) for value in values]


class Empirical(ReadOnlyArrays):
    """An input whose distribution is that of a column of data.

    It has the data's mean, and never leaves their range. Where the tails matter, fit a SciPy
    distribution instead.

    Parameters
    ----------
    data : array_like, shape (m,)
        Finite numbers, in any order.
    interpolate : bool
        False draws only the values that were seen, each as often as it was. True also fills the
        gaps between them, linearly, with the k-th smallest as the quantile ``(k - 0.5) / m``.

    See Also
    --------
    fit_copula : Finds the dependence between columns.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> depths = [2.0, 5.0, 3.0, 2.0]
    >>> lhs.Empirical(depths).ppf([0.1, 0.6, 0.8])
    array([2., 3., 5.])
    >>> lhs.Empirical(depths, interpolate=True).ppf([0.1, 0.6, 0.8])
    array([2. , 2.9, 4.4])
    """

    def __init__(self, data: ArrayLike, *, interpolate: bool = False) -> None:
        self._sorted = read_only(np.sort(check_column(data, "`data`")))
        self._interpolate = check_flag(interpolate, "interpolate")
        if not self._sorted.size:
            raise ValueError("`data` is empty; it needs at least one value.")

    def ppf(self, q: ArrayLike) -> Floats:
        """The quantiles at the probabilities `q`.

        Parameters
        ----------
        q : array_like
            Probabilities from 0 to 1.

        Returns
        -------
        ndarray
            In the shape of `q`.
        """
        m, q = len(self._sorted), check_floats(q, "q")
        if not ((q >= 0) & (q <= 1)).all():
            raise ValueError("`q` must hold probabilities, from 0 to 1.")
        if self._interpolate:
            return np.interp(q, (np.arange(m) + 0.5) / m, self._sorted)
        return self._sorted[np.minimum(q * m, m - 1).astype(np.intp)].astype(np.float64)

    def _as_choice(self) -> Choice | None:
        """Return the same distribution as categories, if it has no continuous part."""
        values, counts = np.unique(self._sorted, return_counts=True)
        if self._interpolate and len(values) > 1:
            return None
        return Choice(values.tolist(), counts / counts.sum())

    def __repr__(self) -> str:
        data = f"<{len(self._sorted)} values from {self._sorted[0]} to {self._sorted[-1]}>"
        return f"Empirical({data}{', interpolate=True' if self._interpolate else ''})"


def check_column(column: Any, label: str) -> Values:
    """Return `column` as a vector of finite numbers; integers stay integers."""
    values = np.asarray(column)
    if values.ndim != 1:
        raise ValueError(f"{label} must be one column of numbers, not of shape {values.shape}.")
    missing = np.ma.getmaskarray(column) if np.ma.isMaskedArray(column) else False
    if hasattr(column, "isna"):
        missing = np.asarray(column.isna())
    if values.dtype.kind not in "biuf":
        missing = missing | np.array([value is None for value in values], dtype=bool)
        for value in values[~missing]:
            if values.dtype != object or not (is_number(value) or isinstance(value, bool)):
                raise TypeError(
                    f"{label} must hold numbers, but has {brief(value)}. Convert text that stands "
                    "for numbers, and code ordered categories as 0, 1, 2."
                )
        values = np.where(missing, np.nan, values).astype(np.float64)
    if (rows := np.flatnonzero(missing | ~np.isfinite(values))).size:
        raise ValueError(
            f"{label} has missing or infinite values, in rows {listing(rows)}. Drop or fill them "
            "first; which is fair depends on why they are missing."
        )
    return values
