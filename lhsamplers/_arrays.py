"""Array types, and the read-only arrays that keep results immutable."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Values = NDArray[Any]

_Array = TypeVar("_Array", bound=Values)


def read_only(array: _Array) -> _Array:
    """Make an array read-only in place, and return it."""
    array.flags.writeable = False
    return array


class ReadOnlyArrays:
    """A base of frozen records, whose arrays stay read-only after copying or unpickling."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            for element in value if isinstance(value, tuple) else (value,):
                if isinstance(element, np.ndarray):
                    read_only(element)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        ReadOnlyArrays.__post_init__(self)
