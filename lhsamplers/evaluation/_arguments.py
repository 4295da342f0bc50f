"""A design's points in the form in which a model takes them."""

import inspect
from collections.abc import Callable
from typing import Any

from .._arrays import Integers, Values
from .._checks import listing
from ..design._categories import StandIn
from ..design._design import Design


class Arguments:
    """Points as one array, or as a column for each name. The model gets copies of them."""

    def __init__(self, x: Values | dict[str, Values]) -> None:
        self._x = x

    @classmethod
    def of(cls, design: Design, by_name: bool) -> "Arguments":
        return cls(design._columns() if by_name else design.x)

    @property
    def by_name(self) -> bool:
        return isinstance(self._x, dict)

    @property
    def d(self) -> int:
        return len(self._x) if isinstance(self._x, dict) else self._x.shape[1]

    @property
    def holds_objects(self) -> bool:
        return not isinstance(self._x, dict) and self._x.dtype == object

    def take(self, rows: Integers) -> "Arguments":
        if isinstance(self._x, dict):
            return Arguments({name: column[rows] for name, column in self._x.items()})
        return Arguments(self._x[rows])

    def call(self, func: Callable[..., Any], rows: int | slice) -> Any:
        """Run the model on one row, or on a slice of rows."""
        if not isinstance(self._x, dict):
            return func(self._x[rows].copy())
        if isinstance(rows, slice):
            return func(**{name: column[rows].copy() for name, column in self._x.items()})
        return func(**{name: column.item(rows) for name, column in self._x.items()})


def check_signature(func: Callable[..., Any], names: tuple[str, ...], by_name: bool) -> None:
    """Refuse a model that cannot take these inputs."""
    try:
        signature = inspect.signature(func, follow_wrapped=False)
    except (TypeError, ValueError):  # compiled functions may not tell
        return
    try:
        signature.bind(**dict.fromkeys(names)) if by_name else signature.bind(None)
    except TypeError as error:
        how = (
            f"with the inputs by name ({listing(names)})"
            if by_name
            else "with one array of inputs; for one argument an input, use "
            "Integrand(func, by_name=True)"
        )
        raise TypeError(f"The integrand takes {signature}, but is called {how}: {error}.") from None


def check_no_stand_ins(design: Design, rows: Integers) -> None:
    """Refuse to give a model the mere names that a file keeps of some objects."""
    for name, dtype, column in zip(design.names, design._dtypes, design.x.T, strict=True):
        if dtype == "object" and StandIn in set(map(type, column[rows])):
            raise ValueError(
                f"This design came from a file, which holds only the names of the objects that are "
                f"categories of {name!r}, so it cannot be run. Draw it again from the same seed; "
                "loaded runs can then be passed as `finished`."
            )
