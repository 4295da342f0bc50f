"""Categorical inputs, as users state them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, ReadOnlyArrays, read_only
from .._checks import brief, check_floats


class Choice(ReadOnlyArrays):
    """An input that takes one of a list of values.

    Each value owns a stretch of the unit interval as long as its probability, so a Latin
    hypercube balances the values: where ``n * probability`` is whole for all of them, each
    comes exactly that often.

    Parameters
    ----------
    values : sequence
        Numbers, strings or any other objects. Their order matters only under a copula.
    probabilities : array_like, optional
        One for each value, summing to 1. By default all values are equally likely.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> soil = lhs.Choice(["clay", "sand"], [0.25, 0.75])
    >>> design = lhs.LatinHypercube(inputs={"soil": soil}, rng=0).design(8)
    >>> list(design.x[:, 0]).count("clay")
    2
    """

    def __init__(
        self, values: Sequence[Any] | ArrayLike, probabilities: ArrayLike | None = None
    ) -> None:
        self._values = _check_values(values)
        self._probabilities = (
            None if probabilities is None else _check_probabilities(probabilities, self._values)
        )

    @property
    def values(self) -> Sequence[Any]:
        """The values, in the order given."""
        return self._values

    @property
    def probabilities(self) -> Floats | None:
        """Their probabilities, or ``None`` where they are equally likely."""
        return self._probabilities

    def __repr__(self) -> str:
        values = brief(self.values if isinstance(self.values, range) else list(self.values))
        if self.probabilities is None:
            return f"Choice({values})"
        return f"Choice({values}, {brief(self.probabilities.tolist())})"


def _check_values(values: Any) -> Sequence[Any]:
    if not isinstance(values, Sequence) and np.ndim(values) > 0:
        values = np.asarray(values)
    elif isinstance(values, (str, bytes)) or not isinstance(values, Sequence):
        raise TypeError(
            f"`values` must be a list, tuple, range or array, which fixes their order, "
            f"not {brief(values)}."
        )
    if len(values) == 0:
        raise ValueError("`values` is empty; there must be at least one value to choose from.")
    return values if isinstance(values, range) else tuple(values)


def _check_probabilities(probabilities: ArrayLike, values: Sequence[Any]) -> Floats:
    checked = check_floats(probabilities, "probabilities")
    if checked.shape != (len(values),):
        raise ValueError(
            f"`probabilities` must have one entry for each of the {len(values)} values, "
            f"not shape {checked.shape}."
        )
    if _labelled_in_another_order(probabilities, values):
        raise ValueError(
            "`probabilities` is labelled with the values, but in another order than `values`. "
            "Write Choice(probabilities.index, probabilities)."
        )
    if not (checked >= 0).all():
        raise ValueError(f"`probabilities` must not be negative or NaN: {brief(checked.tolist())}.")
    total = checked.sum()
    if abs(total - 1) > 1e-6:
        raise ValueError(
            f"`probabilities` must sum to 1, not {total:.9g}. Divide them by their sum."
        )
    return read_only(checked / total)


def _labelled_in_another_order(probabilities: Any, values: Sequence[Any]) -> bool:
    """As a pandas Series from `value_counts` is, which sorts by frequency."""
    if not hasattr(probabilities, "reindex"):
        return False
    labels = probabilities.index
    return bool(labels.isin(values).all() and list(labels) != list(values))
