"""The way to and from pandas, which is optional."""

import sys
from typing import TYPE_CHECKING, Any

from .._arrays import Integers, Values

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
