"""How much each input matters: Sobol' indices, Shapley effects and main effects."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Floats, Integers
from .._labels import escape_dollars
from ..design import column_names, has_output_names, sample_of
from ..estimators import (
    MainEffects,
    ShapleyEffects,
    SobolIndices,
    inputs_with_curves,
    runs_of_main_effects,
)
from ..inputs import columns_of
from ._axes import (
    MAX_PANELS,
    add_legend,
    check_type,
    curve_axis,
    input_panels,
    output_index,
    output_label,
    plottable,
    single_axes,
)

_MAX_BARS, _MAX_LINES = 20, 8
_Result = SobolIndices | ShapleyEffects
#: One kind of share of the variance: its label, its values and their interval.
_Shares = tuple[str, Floats, tuple[Floats, Floats]]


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
    _check_one_output(indices, "Sobol' indices")
    order = np.argsort(-indices.aggregate().total_order, kind="stable")
    first = "first order", indices.first_order, indices.first_order_interval
    total = indices.total_order, indices.total_order_interval
    if indices.total_order.ndim > 1:
        return _draw_lines(indices, ("total Sobol' index", *total), order, times, ax)
    return _draw_bars(indices, [first, ("total", *total)], order, ax)


def shapley_effects(
    effects: ShapleyEffects, *, output: str | int | None = None, times: Any = None, ax: Any = None
) -> Any:
    """Draw the Shapley effects as bars, with their confidence intervals.

    The inputs with the largest effects come first, up to 20. For a curve, the effects of up to 8
    inputs are drawn along its steps; pass ``effects.aggregate()`` for bars.

    Parameters
    ----------
    effects : ShapleyEffects
        From `lhsamplers.shapley_effects`.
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
    lhsamplers.shapley_effects : Finds the effects.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (0, 2)}, rng=0).design(50)
    >>> ax = lhs.plot.shapley_effects(lhs.shapley_effects(lhs.Runs(design, design.x.sum(axis=1))))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['b', 'a', '(unexplained)']
    """
    check_type(effects, "effects", ShapleyEffects, "`lhsamplers.shapley_effects`")
    effects = effects if output is None else effects[output]
    _check_one_output(effects, "Shapley effects")
    order = np.argsort(-effects.aggregate().effects, kind="stable")
    shares = "Shapley effect", effects.effects, effects.interval
    if effects.effects.ndim > 1:
        return _draw_lines(effects, shares, order, times, ax)
    return _draw_bars(effects, [shares], order, ax)


def _check_one_output(result: _Result, title: str) -> None:
    if has_output_names(result.runs) and len(names := result.output_names) > 1:
        raise ValueError(f"Choose one of the {len(names)} outputs, as in `output={names[0]!r}`.")
    if np.isnan(result.unexplained).all():
        raise ValueError(f"This output is constant, so it has no {title} to draw.")


def _draw_lines(result: _Result, shares: _Shares, order: Integers, times: Any, ax: Any) -> Any:
    label, values, (low, high) = shares
    steps, x_label = curve_axis(times, column_names(result.runs))
    shown, ax, lines = order[:_MAX_LINES], single_axes(ax), []
    for j in shown:
        lines += ax.plot(steps, values[j])
        ax.fill_between(steps, low[j], high[j], color=lines[-1].get_color(), alpha=0.2, lw=0)
    ax.set(xlabel=x_label, ylabel=f"{label}, with {100 * result.confidence:g}% intervals")
    ax.set(ylim=(0, 1.02), title=_title(result))
    add_legend(ax, lines, [result.names[j] for j in shown])
    return ax


def _draw_bars(result: _Result, kinds: list[_Shares], order: Integers, ax: Any) -> Any:
    """Draw a row for each input, with a bar for each kind, and a last row for the unexplained."""
    shown, ax, bars = order[:_MAX_BARS], single_axes(ax), []
    rows, height = np.arange(len(shown) + 1), 0.8 / len(kinds)
    for k, (_, values, (low, high)) in enumerate(kinds):
        shift = (k + 0.5) * height - 0.4
        lengths = np.array([values - low, high - values])[:, shown]
        style = {"xerr": lengths, "error_kw": {"elinewidth": 1, "capsize": 2, "ecolor": "0.2"}}
        bars.append(ax.barh(rows[:-1] + shift, values[shown], height, **style))
    ax.barh(rows[-1], result.unexplained, height, color="0.6")
    ax.set_yticks(rows, [*(escape_dollars(result.names[j]) for j in shown), "(unexplained)"])
    ax.set_xlabel(f"part of the variance, with {100 * result.confidence:g}% intervals")
    ax.set(ylim=(rows[-1] + 0.6, -0.6), title=_title(result))
    add_legend(ax, bars, [label for label, *_ in kinds])
    return ax


def _title(result: _Result) -> str:
    return escape_dollars(result.output_names[0]) if has_output_names(result.runs) else ""


def main_effects(
    effects: MainEffects | SobolIndices,
    *,
    names: Sequence[str | int] | None = None,
    output: str | int | None = None,
    ax: Any = None,
) -> Any:
    """Draw each input's effect on one scale, with its first-order Sobol' index as the title.

    Parameters
    ----------
    effects : MainEffects or SobolIndices
        The curves of the second are those of its surrogate, and dependent inputs have none.
    names : list of names or positions, optional
        By default the inputs with the largest indices, up to 12, largest first.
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
    scatter : The runs themselves against each input.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (0, 2)}, rng=0).design(50)
    >>> axes = lhs.plot.main_effects(lhs.main_effects(lhs.Runs(design, design.x.sum(axis=1))))
    >>> [ax.get_xlabel() for ax in axes]
    ['b', 'a']
    """
    if not isinstance(effects, SobolIndices):
        check_type(effects, "effects", MainEffects, "`lhsamplers.main_effects`")
    runs = effects.runs if isinstance(effects, SobolIndices) else runs_of_main_effects(effects)
    k, inputs = output_index(output, runs.y[0].size, column_names(runs)), runs.design.names
    titles = _effect_titles(effects, k)
    if names is not None:
        shown = [inputs[j] for j in columns_of(names, inputs, "names")]
    elif not (shown := list(titles)[:MAX_PANELS]):
        raise ValueError("No input has an effect curve: they are dependent, or were aggregated.")
    curves, output_name = list(map(effects.curve, shown)), output_label(runs, k, "")
    axes = input_panels(ax, len(shown), f"effect on {output_name}" if output_name else "effect")
    for panel, name, (z, x, effect) in zip(axes, shown, curves, strict=True):
        style = "-" if sample_of(runs.design).steps[inputs.index(name)] is None else "o"
        panel.axhline(0, color="0.85", linewidth=1)
        panel.plot(z if x is None else plottable(x), effect.reshape(len(z), -1)[:, k], style)
        panel.set_xlabel(escape_dollars(f"{name}: conditional quantile" if x is None else name))
        panel.set_title(titles[name])
    limits = [limit for panel in axes for limit in panel.get_ylim()]
    for panel in axes:  # The user's own axes may not share a scale.
        panel.set_ylim(min(limits), max(limits))
    return axes


def _effect_titles(effects: MainEffects | SobolIndices, k: int) -> dict[str, str]:
    """Return the first-order index for output `k` of each input with a curve, the largest first."""
    if isinstance(effects, MainEffects):
        shares = effects.shares.reshape(len(effects.names), -1)[:, k]
        errors = effects.standard_error.reshape(len(effects.names), -1)[:, k]
        order = np.argsort(-shares, kind="stable")
        return {effects.names[j]: f"{shares[j]:.1%} ± {errors[j]:.1%}" for j in order}
    indices = effects[k]
    titles: dict[str, str] = {}
    with_curve, groups = inputs_with_curves(indices), list(indices.groups.items())
    for j in np.argsort(-indices.first_order, kind="stable"):
        group, members = groups[j]
        suffix = f" ({escape_dollars(group)})" if len(members) > 1 else ""
        title = f"{indices.first_order[j]:.1%}{suffix}"
        titles |= {name: title for name in members if name in with_curve}
    return titles
