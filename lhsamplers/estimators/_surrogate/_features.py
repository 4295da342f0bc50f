"""What a surrogate sees of a point ``z``."""

import importlib.util
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer

from ..._arrays import Floats, Values
from ...design._design import Design
from ...inputs._inputs import Inputs


class Features:
    """The inputs in their own units if their law is known, and otherwise ``z`` itself.

    They come as a frame where some are categories, or where the surrogate picks columns.
    """

    def __init__(self, design: Design, inputs: Inputs | None, surrogate: Any) -> None:
        self._design, self._inputs = design, inputs
        self.in_own_units = inputs is not None or np.array_equal(design.x, design.z)
        steps = [surrogate, *surrogate.get_params().values()]
        wanted = design.x.dtype == object or any(isinstance(s, ColumnTransformer) for s in steps)
        self.as_frame = wanted and self.in_own_units and bool(importlib.util.find_spec("pandas"))

    def of_runs(self, rows: Any = slice(None)) -> Any:
        return self._table((self._design.x if self.in_own_units else self._design.z)[rows].copy())

    def at(self, z: Floats) -> Any:
        """For independent columns `z`."""
        return self._table(z if self._inputs is None else self._inputs.transform(z))

    def _table(self, x: Values) -> Any:
        if not self.as_frame:
            return x
        import pandas as pd

        columns = zip(self._design.names, x.T, self._design._dtypes, strict=True)
        return pd.DataFrame({name: column.astype(dtype) for name, column, dtype in columns})
