"""Results with a row for each label, and perhaps a column for each output, as text or a frame."""

from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ._arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

_MOST_OUTPUTS = 4


def import_pandas() -> ModuleType:
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            "`to_frame` needs pandas, which is optional. Install it with `pip install pandas`."
        ) from error
    return pandas


def labelled_frame(title: str, labels: Sequence[str], columns: dict[str, Floats]) -> "pd.DataFrame":
    """Arrays with more than one axis get a second level of rows, ``output``."""
    pandas, size = import_pandas(), next(iter(columns.values()))[0].size
    index = pandas.Index(labels, name=title)
    if next(iter(columns.values())).ndim > 1:
        index = pandas.MultiIndex.from_product([labels, range(size)], names=[title, "output"])
    return pandas.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index)


def text_table(title: str, labels: Sequence[str], columns: dict[str, tuple[Floats, str]]) -> str:
    """From each column's values and format. NaN is left blank, and each output gets a table."""
    first, _ = next(iter(columns.values()))
    if first.ndim == 1:
        return _one_table(title, labels, columns)
    flat = {name: (v.reshape(len(labels), -1), form) for name, (v, form) in columns.items()}
    tables = [
        _one_table(f"output {k}", labels, {name: (v[:, k], f) for name, (v, f) in flat.items()})
        for k in range(min(first[0].size, _MOST_OUTPUTS))
    ]
    if (more := first[0].size - _MOST_OUTPUTS) > 0:
        tables.append(f"... and {more} more outputs, which `to_frame` has")
    return "\n\n".join(tables)


def _one_table(title: str, labels: Sequence[str], columns: dict[str, tuple[Floats, str]]) -> str:
    width = max(map(len, [title, *labels]))
    lines = [label.ljust(width) for label in [title, *labels]]
    for name, (values, form) in columns.items():
        cells = [name, *("" if np.isnan(value) else format(value, form) for value in values)]
        width = max(map(len, cells))
        lines = [f"{line}  {cell:>{width}}" for line, cell in zip(lines, cells, strict=True)]
    return "\n".join(map(str.rstrip, lines))
