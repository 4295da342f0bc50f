"""The way to and from pandas, which is optional."""

import sys
from typing import TYPE_CHECKING, Any

from .._arrays import Integers, Values
from .._optional import import_optional
from .._tables import Table, abridged

if TYPE_CHECKING:
    import pandas as pd

RUN_ID = "run"
_MOST_ROWS, _MOST_COLUMNS = 10, 16


def make_frame(columns: dict[str, Values], ids: Integers) -> "pd.DataFrame":
    """A frame indexed by run id."""
    if RUN_ID in columns:
        raise ValueError(
            f"An input is named {RUN_ID!r}, as a frame's run ids are, and a file would mix the two "
            "up. Give that input another name."
        )
    pandas = import_optional("pandas", "pandas")
    return pandas.DataFrame(columns, index=pandas.Index(ids, name=RUN_ID))


def preview(columns: dict[str, Values], ids: Integers) -> Table:
    """The first and last rows and columns of what `make_frame` would hold."""
    names, rows = list(columns), abridged(len(ids), _MOST_ROWS)
    shown = [None if j is None else names[j] for j in abridged(len(names), _MOST_COLUMNS)]

    def cell(name: str | None, row: int | None) -> str:
        if name is None or row is None:
            return "..."
        value = columns[name][row]
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    body = [["..." if i is None else str(ids[i]), *(cell(name, i) for name in shown)] for i in rows]
    return Table([[RUN_ID, *("..." if name is None else name for name in shown)], *body])


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, (pandas.Series, pandas.DataFrame))
