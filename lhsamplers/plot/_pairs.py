"""A design's points, in each pair of inputs."""

import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .._checks import check_option, listing
from .._exceptions import BiasWarning
from ..design import Design, batch_of, inputs_of, sample_of
from ..inputs import Transform, columns_of
from ._axes import as_text, grid_of_axes, plottable, relative_weights

_MOST_CELLS = 64
_MOST_INPUTS = 12
_MOST_COLOURS = 10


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
        with warnings.catch_warnings(action="ignore", category=BiasWarning):  # nothing is estimated
            design = Design.from_array(design)
    units = check_option(units, "units", ("x", "u", "z"))
    if units == "u" and design.u is None:
        raise ValueError('Inputs given as Conditionals have no u. Use units="x" or "z".')
    shown = _shown_columns(design, names)
    values = {j: _column(design, j, units) for j in shown}
    size = len(shown) - 1
    axes = grid_of_axes(ax, size, size, sharex="col", sharey="row")
    for row, column in itertools.product(range(size), repeat=2):
        panel, across, up = axes[row, column], shown[column], shown[row + 1]
        if column > row:
            panel.set_visible(False)
            continue
        for j, axis in ((across, panel.xaxis), (up, panel.yaxis)):
            axis.update_units(values[j][design.z[:, j].argsort()])  # categories in their order
        _scatter(panel, design, values[across], values[up], size)
        _draw_cells(panel, _edges(design, across, units), _edges(design, up, units))
        panel.set_xlabel(as_text(design.names[across]) if row == size - 1 else "")
        panel.set_ylabel(as_text(design.names[up]) if column == 0 else "")
    if ax is None and 1 < len(axes[0, 0].get_legend_handles_labels()[0]) <= _MOST_COLOURS:
        axes[0, 0].figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right upper")
    return axes.item() if size == 1 else axes


def _shown_columns(design: Design, names: Sequence[str | int] | None) -> list[int]:
    shown = columns_of(design.names if names is None else names, design.names, "names")
    if not 2 <= len(shown) <= _MOST_INPUTS:
        raise ValueError(
            f"Pairs need from 2 to {_MOST_INPUTS} inputs, not {len(shown)}. Choose `names` among "
            f"{listing(design.names)}."
        )
    return shown


def _column(design: Design, j: int, units: str) -> Values:
    if units == "x":
        return plottable(batch_of(design).columns()[design.names[j]])
    return np.asarray(getattr(design, units)[:, j])


def _scatter(ax: Any, design: Design, across: Values, up: Values, panels: int) -> None:
    n = len(design)
    areas = np.clip(1500 / max(n, 1) / panels**0.5, 2, 36) * relative_weights(design)
    slices = np.zeros(n, dtype=np.int64) if design.slices is None else design.slices
    for label in np.unique(slices):
        in_slice = slices == label
        name = None if design.slices is None else f"slice {label}"
        ax.scatter(
            across[in_slice],
            up[in_slice],
            s=areas[in_slice],
            color=f"C{label}",
            linewidths=0,
            label=name,
        )


def _edges(design: Design, j: int, units: str) -> Floats:
    """The inner edges of column j's cells, or none."""
    sample, inputs = sample_of(design), inputs_of(design)
    count = sum(sample.slice_sizes) or sum(sample.batch_sizes())
    if not sample.kind.is_latin or count > _MOST_CELLS:
        return np.empty(0)
    edges = np.arange(1, count) / count if sample.cells is None else sample.cells[j].cumsum()[:-1]
    if np.array_equal(_column(design, j, units), design.z[:, j]):
        return edges
    if units == "x" and inputs is not None and design.u is not None:
        marginal = Transform(inputs, inputs.d).typical_marginals()[j]
        if marginal.continuous and np.array_equal(design.u[:, j], design.z[:, j]):
            return marginal.quantile(edges)
    return np.empty(0)


def _draw_cells(ax: Any, across: Floats, up: Floats) -> None:
    for edges, line in ((across, ax.axvline), (up, ax.axhline)):
        for edge in edges:
            line(edge, color="0.85", linewidth=0.5, zorder=0)
