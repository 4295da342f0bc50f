"""The axes to draw on, and the checks that all plots share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .._checks import brief, check_count
from .._labels import escape_dollars
from .._optional import import_optional
from ..design import Design, Runs, axis_of, column_names, find_output, has_output_names

_PANEL_INCHES, _MAX_WIDTH_INCHES, _MAX_COLUMNS = 2.6, 14.0, 4
#: By default, a plot with a panel for each input shows at most this many.
MAX_PANELS = 12
#: More points are drawn as an image, which keeps a vector file small.
MAX_VECTOR_POINTS = 1000


def axes_grid(ax: Any, rows: int, columns: int, **sharing: Any) -> Values:
    """Return the user's axes in this shape, or else those of a new figure."""
    if ax is not None:
        axes = np.asarray(ax, dtype=object)
        if axes.size != rows * columns:
            raise ValueError(f"`ax` must hold {rows} by {columns} axes, not {axes.size}.")
        return axes.reshape(rows, columns)
    inches = min(_PANEL_INCHES, _MAX_WIDTH_INCHES / columns)
    size = None if rows * columns == 1 else (inches * columns + 0.8, inches * rows + 0.4)
    pyplot = import_optional("matplotlib.pyplot", "plot")
    options = {"figsize": size, "squeeze": False, "layout": "constrained"}
    return np.asarray(pyplot.subplots(rows, columns, **options, **sharing)[1])


def single_axes(ax: Any) -> Any:
    return axes_grid(ax, 1, 1).item()


def input_panels(ax: Any, count: int, y_label: str) -> Values:
    """Return axes for `count` inputs, with the label beside the first of each row."""
    if not count:
        raise ValueError("`names` is empty; it needs at least one input.")
    rows = 1 if ax is not None else math.ceil(count / _MAX_COLUMNS)
    axes = axes_grid(ax, rows, math.ceil(count / rows), sharey=True).ravel()
    for k, panel in enumerate(axes):
        spec = panel.get_subplotspec()
        if k == 0 or (spec is not None and spec.is_first_col()):
            panel.set_ylabel(y_label)
        panel.set_visible(k < count)
    return axes[:count]


def add_legend(ax: Any, handles: Sequence[Any], names: Sequence[str]) -> None:
    """Add a legend. The names are set last, or Matplotlib would omit any that start with "_"."""
    texts = ax.legend(handles, ["?"] * len(names)).get_texts()
    for text, name in zip(texts, names, strict=True):
        text.set_text(escape_dollars(name))


def curve_axis(times: Any, columns: Sequence[str]) -> tuple[Values, str]:
    """Return the horizontal positions of a curve whose `columns` have these names, and a label."""
    if times is None:
        if axis := axis_of(columns):
            return np.array(axis.values), escape_dollars(axis.name)
        return np.arange(len(columns)), "step"
    if np.shape(times) != (len(columns),):
        raise ValueError(
            f"`times` must have one entry for each of the {len(columns)} steps, not shape "
            f"{np.shape(times)}."
        )
    return np.asarray(times), escape_dollars(str(getattr(times, "name", None) or "time"))


def check_type(value: Any, name: str, expected: type, source: str) -> None:
    if not isinstance(value, expected):
        raise TypeError(f"`{name}` must be {expected.__name__}, from {source}, not {brief(value)}.")


def output_index(output: str | int | None, count: int, names: tuple[str, ...] | None) -> int:
    """Return the index that `output` means in a flattened value with `count` entries.

    `names` are those of the output columns. The value may have several rows of those, such as one
    for each threshold.
    """
    if output is None and count == 1:
        return 0
    if isinstance(output, str):
        names = names or tuple(f"y{k}" for k in range(count))
        columns = find_output(output, names, "`output`")
        if columns.size > 1:
            raise ValueError(
                f"The output {output!r} is an array of {columns.size} values. Choose one, such as "
                f"`output={names[columns.flat[0]]!r}`."
            )
        if count == len(names):
            return int(columns.item())
        raise ValueError(
            f"The output {output!r} has a value for each of {count // len(names)} thresholds or "
            f"probabilities. Choose an entry by its position, with `output` from 0 to {count - 1}."
        )
    if output is None or check_count(output, "output") >= count:
        by_name = ""
        if names and len(names) == count:
            by_name = f", or by name, as in `output={names[0]!r}`"
        raise ValueError(
            f"Choose one of the {count} outputs, with `output` from 0 to {count - 1}{by_name}."
        )
    return output


def output_label(runs: Runs, index: int, default: str) -> str:
    """Return the name of the output at this `output_index`, or `default` if it has none."""
    names = column_names(runs)
    return escape_dollars(names[index % len(names)]) if has_output_names(runs) else default


def relative_weights(design: Design) -> Floats:
    """Return the weights over their mean, or 1 for adaptive runs, which have no weights."""
    return np.nan_to_num(len(design) * design.weights, nan=1)


def plottable(values: Values) -> Values:
    """Return numbers as they are, and other categories as text."""
    if values.dtype.kind not in "Ob":
        return values
    return np.array([escape_dollars(str(value)) for value in values])
