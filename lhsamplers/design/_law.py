"""A design's link to the inputs that it was drawn for."""

import pickle
from dataclasses import dataclass
from typing import Any

from ..inputs._inputs import Inputs


@dataclass(frozen=True, eq=False)
class Law:
    """Only a surrogate needs it. Inputs can hold any code, so files do not keep it."""

    inputs: Inputs | None = None

    def __deepcopy__(self, memo: Any) -> "Law":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickle.dumps(self.inputs)
        except Exception:  # finished runs must travel, even if their inputs hold a lambda
            return Law, ()
        return Law, (self.inputs,)
