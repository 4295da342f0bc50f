"""A design's points, in each pair of inputs."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .._checks import check_option, listing
from .._exceptions import BiasWarning
from .._labels import escape_dollars
from ..design import Design, batch_of, sample_of
from ..inputs import Transform, columns_of
from ._axes import axes_grid, plottable, relative_weights

_MAX_CELLS, _MAX_INPUTS, _MAX_COLOURS = 64, 12, 10


def pairs(
    design: Any, *, names: Sequence[str | int] | None = None, units: str = "x", ax: Any = None
) -> Any:
    """Draw a design's points in each pair of inputs.

    Slices have colours, and a point's area is in proportion to its weight. The cells of a Latin
    design of up to 64 points are drawn where they are known in these units.

    Parameters
    ----------
    design : Design, or array_like of shape (n, d)
        An array holds points in the unit cube.
    names : list of names or positions, optional
        At least two inputs, and at most 12; by default all.
    units : {"x", "u", "z"}
        The inputs' own units, or the unit cube after or before the copulas.
    ax : Axes, or array of Axes, optional
        One for two inputs; for m inputs, m - 1 by m - 1.

    Returns
    -------
    Axes, or array of Axes
        Those that were drawn on.

    See Also
    --------
    lhsamplers.metrics.report : Measures how well the points are spread.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.SlicedLHS(inputs={"load": (40, 60), "span": (3, 4)}, slices=3).design(12)
    >>> lhs.plot.pairs(design).get_xlabel()
    'load'
    """
    if not isinstance(design, Design):
        with warnings.catch_warnings(
            action="ignore", category=BiasWarning
        ):  # Nothing is estimated.
            design = Design.from_array(design)
    units = check_option(units, "units", ("x", "u", "z"))
    if units == "u" and design.u is None:
        raise ValueError('Inputs given as Conditionals have no u. Use units="x" or "z".')
    shown = columns_of(design.names if names is None else names, design.names, "names")
    if not 2 <= len(shown) <= _MAX_INPUTS:
        raise ValueError(
            f"Pairs need from 2 to {_MAX_INPUTS} inputs, not {len(shown)}. Choose `names` among "
            f"{listing(design.names)}."
        )
    values = {j: _column(design, j, units) for j in shown}
    edges = {j: _cell_edges(design, j, units) for j in shown}
    size = len(shown) - 1
    areas = np.clip(1500 / max(len(design), 1) / size**0.5, 2, 36) * relative_weights(design)
    axes = axes_grid(ax, size, size, sharex="col", sharey="row")
    for (row, column), panel in np.ndenumerate(axes):
        if column > row:
            panel.set_visible(False)
            continue
        x_input, y_input = shown[column], shown[row + 1]
        for j, axis in (x_input, panel.xaxis), (y_input, panel.yaxis):
            axis.update_units(values[j][design.z[:, j].argsort()])  # Categories keep their order.
        _scatter_by_slice(panel, design, values[x_input], values[y_input], areas)
        for j, draw_line in (x_input, panel.axvline), (y_input, panel.axhline):
            for edge in edges[j]:
                draw_line(edge, color="0.85", linewidth=0.5, zorder=0)
        panel.set_xlabel(escape_dollars(design.names[x_input]) if row == size - 1 else "")
        panel.set_ylabel(escape_dollars(design.names[y_input]) if column == 0 else "")
    handles, labels = axes[0, 0].get_legend_handles_labels()
    if ax is None and 1 < len(handles) <= _MAX_COLOURS:
        axes[0, 0].figure.legend(handles, labels, loc="outside right upper")
    return axes.item() if size == 1 else axes


def _column(design: Design, j: int, units: str) -> Values:
    if units == "x":
        return plottable(batch_of(design).columns()[design.names[j]])
    return np.asarray(getattr(design, units)[:, j])


def _scatter_by_slice(ax: Any, design: Design, x: Values, y: Values, areas: Floats) -> None:
    slices = np.zeros(len(design), dtype=np.int64) if design.slices is None else design.slices
    for number in np.unique(slices):
        rows, label = slices == number, None if design.slices is None else f"slice {number}"
        ax.scatter(x[rows], y[rows], s=areas[rows], color=f"C{number}", linewidths=0, label=label)


def _cell_edges(design: Design, j: int, units: str) -> Floats:
    """Return the inner edges of input j's cells, or none if they are unknown or too many."""
    sample, inputs = sample_of(design), design.inputs
    count = sum(sample.slice_sizes) or sum(sample.batch_sizes())
    if not sample.kind.is_latin or count > _MAX_CELLS:
        return np.empty(0)
    edges = np.arange(1, count) / count if sample.cells is None else sample.cells[j].cumsum()[:-1]
    if np.array_equal(_column(design, j, units), design.z[:, j]):
        return edges
    if units == "x" and inputs is not None and design.u is not None:
        # A quantile function keeps the cells apart, unless a copula has moved the points.
        marginal = Transform(inputs, inputs.d).typical_marginals()[j]
        if marginal.continuous and np.array_equal(design.u[:, j], design.z[:, j]):
            return marginal.quantile(edges)
    return np.empty(0)
