"""Sobol' indices."""

from typing import Any

import numpy as np

from ..design import column_names, has_names
from ..estimators import SobolIndices
from ._axes import as_text, check_type, legend, one_axes, steps_of

_MOST_BARS, _MOST_LINES = 20, 8


def sobol_indices(
    indices: SobolIndices, *, output: str | int | None = None, times: Any = None, ax: Any = None
) -> Any:
    """Draw the first-order and total indices as bars, with their confidence intervals.

    The inputs with the largest total indices come first, up to 20. For a curve, the total indices
    of up to 8 inputs are drawn along its steps; pass ``indices.aggregate()`` for bars.

    Parameters
    ----------
    indices : SobolIndices
        From `lhsamplers.sobol_indices`.
    output : str or int, optional
        The name or position of the output to show, where there are several.
    times : array_like, optional
        For a curve: the place of each step on the horizontal axis; by default its own axis.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.

    See Also
    --------
    lhsamplers.sobol_indices : Finds the indices.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (0, 2)}, rng=0).design(50)
    >>> ax = lhs.plot.sobol_indices(lhs.sobol_indices(lhs.Runs(design, design.x.sum(axis=1))))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['b', 'a', '(unexplained)']
    """
    check_type(indices, "indices", SobolIndices, "`lhsamplers.sobol_indices`")
    indices = indices if output is None else indices[output]
    if has_names(indices.runs) and len(names := indices.output_names) > 1:
        raise ValueError(f"Choose one of the {len(names)} outputs, as in `output={names[0]!r}`.")
    if np.isnan(indices.unexplained).all():
        raise ValueError("This output is constant, so it has no Sobol' indices to draw.")
    order = np.argsort(-indices.aggregate().total_order, kind="stable")
    title = as_text(indices.output_names[0]) * has_names(indices.runs)
    level = f"with {100 * indices.confidence:g}% intervals"
    if indices.total_order.ndim > 1:
        steps, label = steps_of(times, column_names(indices.runs))
        ax, lines = one_axes(ax), []
        for j in order[:_MOST_LINES]:
            lines += ax.plot(steps, indices.total_order[j])
            limits = (side[j] for side in indices.total_order_interval)
            ax.fill_between(steps, *limits, color=lines[-1].get_color(), alpha=0.2, lw=0)
        ax.set(xlabel=label, ylabel=f"total Sobol' index, {level}", ylim=(0, 1.02), title=title)
        return legend(ax, lines, [indices.names[j] for j in order[:_MOST_LINES]])
    shown, ax, bars = order[:_MOST_BARS], one_axes(ax), []
    places = np.arange(len(shown) + 1)
    for shift, value, (low, high) in (
        (-0.2, indices.first_order, indices.first_order_interval),
        (0.2, indices.total_order, indices.total_order_interval),
    ):
        reach = np.array([value - low, high - value])[:, shown]
        style = {"xerr": reach, "error_kw": {"elinewidth": 1, "capsize": 2, "ecolor": "0.2"}}
        bars.append(ax.barh(places[:-1] + shift, value[shown], 0.4, **style))
    ax.barh(places[-1], indices.unexplained, 0.4, color="0.6")
    ax.set_yticks(places, [*(as_text(indices.names[j]) for j in shown), "(unexplained)"])
    ax.set(xlabel=f"part of the variance, {level}", ylim=(places[-1] + 0.6, -0.6), title=title)
    return legend(ax, bars, ["first order", "total"])
