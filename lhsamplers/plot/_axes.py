"""The axes to draw on, and the checks that all plots share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .._checks import brief, check_count
from .._optional import import_optional
from ..design import Design, Runs, axis_of, column_names, find_output, has_names
from ..estimators import sampled_runs

_PANEL_INCHES, _LARGEST_INCHES = 2.6, 14.0
_MOST_COLUMNS = 4
#: More points are drawn as an image, which keeps a vector file small.
MOST_AS_SHAPES = 1000


def grid_of_axes(ax: Any, rows: int, columns: int, **sharing: Any) -> Values:
    """The user's axes in this shape, or those of a new figure."""
    if ax is not None:
        axes = np.asarray(ax, dtype=object)
        if axes.size != rows * columns:
            raise ValueError(f"`ax` must hold {rows} by {columns} axes, not {axes.size}.")
        return axes.reshape(rows, columns)
    panel = min(_PANEL_INCHES, _LARGEST_INCHES / columns)
    size = None if rows * columns == 1 else (panel * columns + 0.8, panel * rows + 0.4)
    pyplot = import_optional("matplotlib.pyplot", "plot")
    options = {"figsize": size, "squeeze": False, "layout": "constrained"}
    return np.asarray(pyplot.subplots(rows, columns, **options, **sharing)[1])


def one_axes(ax: Any) -> Any:
    return grid_of_axes(ax, 1, 1).item()


def panels(ax: Any, count: int, label: str) -> Values:
    """Axes for `count` inputs, with this `label` beside the first of each row."""
    if not count:
        raise ValueError("`names` is empty; it needs at least one input.")
    rows = 1 if ax is not None else math.ceil(count / _MOST_COLUMNS)
    columns = math.ceil(count / rows)
    axes = grid_of_axes(ax, rows, columns, sharey=True).ravel()
    for k, panel in enumerate(axes):
        place = panel.get_subplotspec()
        if k == 0 or (place is not None and place.is_first_col()):
            panel.set_ylabel(label)
        panel.set_visible(k < count)
    return axes[:count]


def legend(ax: Any, shapes: Sequence[Any], names: Sequence[str]) -> Any:
    """Matplotlib would leave out a name that starts with an underscore."""
    texts = ax.legend(shapes, ["?"] * len(names)).get_texts()
    for text, name in zip(texts, names, strict=True):
        text.set_text(as_text(name))
    return ax


def steps_of(times: Any, columns: Sequence[str]) -> tuple[Values, str]:
    """The horizontal axis of a curve whose `columns` have these names, and its label."""
    count = len(columns)
    if times is None:
        axis = axis_of(columns)
        return (np.array(axis.values), as_text(axis.name)) if axis else (np.arange(count), "step")
    if np.shape(times) != (count,):
        raise ValueError(
            f"`times` must have one entry for each of the {count} steps, not shape "
            f"{np.shape(times)}."
        )
    return np.asarray(times), as_text(str(getattr(times, "name", None) or "time"))


def check_type(value: Any, name: str, expected_type: type, source: str) -> None:
    if not isinstance(value, expected_type):
        raise TypeError(
            f"`{name}` must be {expected_type.__name__}, from {source}, not {brief(value)}."
        )


def check_output(output: str | int | None, count: int, names: tuple[str, ...] | None) -> int:
    """Which of `count` entries to show, whose columns have these `names`, in one row or several."""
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
        by_name = f", or by name, as in `output={names[0]!r}`" if names else ""
        raise ValueError(
            f"Choose one of the {count} outputs, with `output` from 0 to {count - 1}{by_name}."
        )
    return output


def name_of(runs: Runs, entry: int, default: str) -> str:
    """For an axis' label: the name of the output to which this entry belongs, if it has one."""
    names = column_names(runs)
    return as_text(names[entry % len(names)]) if has_names(runs) else default


def as_text(name: str) -> str:
    """Matplotlib would read what lies between two dollar signs as a formula."""
    return name.replace("$", r"\$")


def plain_part(runs: Runs) -> tuple[Runs, str]:
    """The runs that show the output's distribution, and a title if some chosen ones do not."""
    check_type(runs, "runs", Runs, "an estimate's `runs`")
    part = sampled_runs(runs)
    return part, f"The {len(part)} space-filling runs of {len(runs)}" * (part is not runs)


def relative_weights(design: Design) -> Floats:
    """For the points' areas. Adaptive runs have no weights, and are all drawn alike."""
    return np.nan_to_num(len(design) * design.weights, nan=1)


def plottable(values: Values) -> Values:
    """Numbers as they are, and other categories as their names."""
    return (
        np.array([as_text(str(value)) for value in values]) if values.dtype.kind in "Ob" else values
    )
