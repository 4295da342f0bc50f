"""The outputs of the runs as they are: their histogram, against each input, and over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Flags, Floats
from .._checks import brief, check_floats
from ..design import Runs, batch_of, column_names, has_names, output_columns
from ..inputs import columns_of
from ._axes import (
    MOST_AS_SHAPES,
    as_text,
    check_output,
    check_type,
    legend,
    name_of,
    one_axes,
    panels,
    plain_part,
    plottable,
    relative_weights,
    steps_of,
)

_MOST_BY_DEFAULT, _MOST_BINS = 12, 60


def histogram(
    runs: Runs, *, output: str | int | None = None, bins: Any = None, ax: Any = None
) -> Any:
    """Draw the output's histogram, in which each run counts by its weight.

    Parameters
    ----------
    runs : Runs
        Failed runs are left out, and the title counts them.
    output : str or int, optional
        The name or position of the output to show, where there are several.
    bins : int or array_like, optional
        The number of bins, or their edges.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.

    See Also
    --------
    cdf : The distribution function, with confidence intervals.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(2, rng=0).design(50)
    >>> ax = lhs.plot.histogram(lhs.Runs(design, design.x.sum(axis=1)))
    """
    runs, title = plain_part(runs)
    y, name = _one_output(runs, output)
    is_finished, ax = _finished(y), one_axes(ax)
    y, weights = y[is_finished], runs.design.weights[is_finished]
    if bins is None:
        bins = min(int(2 * len(y) ** (1 / 3)) + 2, _MOST_BINS)
        if np.ptp(y) < 1e-12 * abs(y[0]):  # too narrow to divide
            bins = y[0] + abs(y[0]) * np.linspace(-0.5, 0.5, 12)
        elif (y % 1 == 0).all() and np.ptp(y) < _MOST_BINS:  # or some bins hold more integers
            bins = np.arange(y.min(), y.max() + 2) - 0.5
    ax.hist(y, bins, weights=weights / weights.sum(), edgecolor="white", linewidth=0.5)
    ax.set(xlabel=name, ylabel="probability", title=_failures(is_finished) or title)
    return ax


def scatter(
    runs: Runs,
    *,
    names: Sequence[str | int] | None = None,
    output: str | int | None = None,
    ax: Any = None,
) -> Any:
    """Draw the output against each input.

    A point's area is in proportion to its weight. Failed runs are marked on the lower edge.

    Parameters
    ----------
    runs : Runs
        The finished runs.
    names : list of names or positions, optional
        By default all inputs; of more than 12, those most correlated with the output.
    output : str or int, optional
        The name or position of the output to show, where there are several.
    ax : Axes, or array of Axes, optional
        One for each input.

    Returns
    -------
    array of Axes
        One for each input.

    See Also
    --------
    main_effects : The fitted effect of each input.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (0, 2)}, rng=0).design(50)
    >>> [ax.get_xlabel() for ax in lhs.plot.scatter(lhs.Runs(design, design.x.sum(axis=1)))]
    ['a', 'b']
    """
    y, name = _one_output(runs, output)
    design, is_finished = runs.design, np.isfinite(y)
    if names is None:
        z = design.z if design.u is None else design.u
        ranks = y[is_finished].argsort().argsort() - (is_finished.sum() - 1) / 2
        shown = sorted(np.argsort(-abs(ranks @ z[is_finished]), kind="stable")[:_MOST_BY_DEFAULT])
    else:
        shown = columns_of(names, design.names, "names")
    axes, columns = panels(ax, len(shown), name), batch_of(design).columns()
    areas = np.clip(1500 / len(y), 2, 20) * relative_weights(design)
    for panel, j in zip(axes, shown, strict=True):
        x = plottable(columns[design.names[j]])
        panel.xaxis.update_units(x[design.z[:, j].argsort()])  # categories in their order
        style = {"linewidths": 0, "alpha": 0.8, "rasterized": len(y) > MOST_AS_SHAPES}
        panel.scatter(x[is_finished], y[is_finished], s=areas[is_finished], **style)
        if not is_finished.all():
            edge = {"transform": panel.get_xaxis_transform(), "clip_on": False}
            crosses = panel.plot(
                x[~is_finished], np.zeros((~is_finished).sum()), "x", color="C3", **edge
            )
            if panel is axes[0]:
                legend(panel, crosses, ["failed"])
        panel.set_xlabel(as_text(design.names[j]))
    return axes


def band(
    runs: Runs,
    *,
    output: str | None = None,
    times: Any = None,
    levels: Sequence[float] = (0.5, 0.9),
    ax: Any = None,
) -> Any:
    """Draw an output that is a curve: its mean and median at each step, and bands of its spread.

    The bands lie between quantiles of the runs, at each step on its own. They show how much the
    output varies, and are no confidence intervals.

    Parameters
    ----------
    runs : Runs
        Failed runs are left out, and the title counts them.
    output : str, optional
        The name of the curve, where there are several outputs.
    times : array_like, optional
        The place of each step on the horizontal axis; by default the curve's own axis.
    levels : sequence of float
        The probability within each band.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.

    See Also
    --------
    histogram : The spread of one number.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> import numpy as np
    >>> design, times = lhs.LatinHypercube(1, rng=0).design(50), np.linspace(0, 3, 40)
    >>> ax = lhs.plot.band(lhs.Runs(design, np.exp(-design.x * times)), times=times)
    """
    runs, title = plain_part(runs)
    y, name = runs.y.reshape(len(runs), -1), "output"
    if has_names(runs):
        arrays = [
            output_name
            for output_name in runs.output_names
            if output_columns(runs, output_name).size > 1
        ]
        if output is None and len(arrays) != 1:
            raise ValueError(
                "Choose an output that is a curve with `output`; "
                + (f"there are {brief(arrays)}." if arrays else "these outputs are single numbers.")
            )
        name = output = arrays[0] if output is None else output
    columns = np.arange(y.shape[1]) if output is None else output_columns(runs, output).ravel()
    y, names = y[:, columns], column_names(runs)
    if y.shape[1] < 2:
        raise ValueError("A band needs an output that is a curve. For a number, use `histogram`.")
    inside = np.sort(check_floats(levels, "levels").ravel())[::-1]
    if not ((inside > 0) & (inside <= 1)).all():
        raise ValueError(
            f"`levels` must be probabilities, such as (0.5, 0.9), not {brief(levels)}."
        )
    (steps, label), is_finished = steps_of(times, [names[j] for j in columns]), _finished(y)
    y, weights, ax = y[is_finished], runs.design.weights[is_finished], one_axes(ax)

    def quantiles(q: Any) -> Floats:
        return np.quantile(y, q, axis=0, weights=weights, method="inverted_cdf")

    shapes = ax.plot(steps, quantiles(0.5))
    colour = shapes[0].get_color()
    shapes += ax.plot(steps, weights @ y / weights.sum(), "--", color="0.2", linewidth=1)
    for k, level in enumerate(inside, 1):
        limits, alpha = quantiles([(1 - level) / 2, (1 + level) / 2]), 0.3 * k / len(inside)
        shapes.append(ax.fill_between(steps, *limits, color=colour, alpha=alpha, lw=0))
    ax.set(xlabel=label, ylabel=as_text(str(name)), title=_failures(is_finished) or title)
    return legend(ax, shapes, ["median", "mean", *(f"middle {100 * level:g}%" for level in inside)])


def _one_output(runs: Runs, output: str | int | None) -> tuple[Floats, str]:
    check_type(runs, "runs", Runs, "an estimate's `runs`")
    columns = runs.y.reshape(len(runs), -1)
    k = check_output(output, columns.shape[1], column_names(runs))
    return columns[:, k], name_of(runs, k, "output")


def _finished(y: Floats) -> Flags:
    is_finished = np.isfinite(y.reshape(len(y), -1)).all(axis=1)
    if not is_finished.any():
        raise ValueError("All runs failed, so there is nothing to draw.")
    return np.asarray(is_finished)


def _failures(is_finished: Flags) -> str:
    return f"{(~is_finished).sum()} of {len(is_finished)} runs failed, and are left out" * (
        not is_finished.all()
    )
