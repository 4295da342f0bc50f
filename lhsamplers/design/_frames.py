"""The way to and from pandas, which is optional."""

import sys
from typing import TYPE_CHECKING, Any

from .._arrays import Integers, Values
from .._checks import listing

if TYPE_CHECKING:
    import pandas as pd

RUN_ID = "run"


def make_frame(columns: dict[str, Values], ids: Integers) -> "pd.DataFrame":
    """A frame indexed by run id."""
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError(
            "`to_frame` needs pandas, which is optional. Install it with `pip install pandas`."
        ) from error
    return pd.DataFrame(columns, index=pd.Index(ids, name=RUN_ID))


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, (pandas.Series, pandas.DataFrame))


def looks_reordered(y: Any) -> bool:
    """Whether `y` is a pandas Series or frame whose index is 0, 1, 2, ... in another order."""
    if not is_pandas(y):
        return False
    return not y.index.is_monotonic_increasing and set(y.index) == set(range(len(y)))


def in_run_order(y: Any, run_ids: Integers, anchored: bool = False) -> Any:
    """Put the rows of a pandas Series or frame in the order of their run ids; pass all else.

    Where the design is `anchored`, the last of `run_ids` is the anchor's, and may be missing.
    """
    if not is_pandas(y):
        return y
    if y.ndim == 2 and "Unnamed: 0" in y.columns:
        raise ValueError(
            "`y` has the column 'Unnamed: 0', a saved index that would count as an output. Read "
            "the file with `index_col=0`, or select the outputs' columns."
        )
    if y.ndim == 2 and RUN_ID in y.columns and y.index.name != RUN_ID:
        y = y.set_index(RUN_ID)
    ids = y.index.to_flat_index()
    without_anchor = anchored and int(run_ids[-1]) not in ids
    expected = sys.modules["pandas"].Index(run_ids[: len(run_ids) - without_anchor])
    faults = {
        "missing": expected[~expected.isin(ids)],
        "repeated": ids[ids.duplicated()].unique(),
        "unknown": ids[~ids.isin(expected)],
    }
    found = [
        f"{fault}: {listing(list(map(repr, bad)))}" for fault, bad in faults.items() if len(bad)
    ]
    if found:
        raise ValueError(
            f"`y` is matched to the design by its index or its {RUN_ID!r} column, which must hold "
            f"each {_describe(expected)} once ({'; '.join(found)}). If the rows are in the "
            "design's order and have no ids, pass `y.to_numpy()`."
        )
    return y.sort_index()


def _describe(ids: Any) -> str:
    if len(ids) and ids[-1] - ids[0] == len(ids) - 1:
        return f"run id from {ids[0]} to {ids[-1]}"
    return "of the design's run ids"
