"""The outputs of the runs: their distribution, against each input, and along a curve."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Flags, Floats
from .._checks import brief, check_floats
from .._labels import escape_dollars
from ..design import Runs, batch_of, column_names, has_output_names, is_finite_row, output_columns
from ..estimators import CDFEstimator, checked_space_filling_runs
from ..inputs import columns_of
from ._axes import (
    MAX_PANELS,
    MAX_VECTOR_POINTS,
    add_legend,
    check_type,
    curve_axis,
    input_panels,
    output_index,
    output_label,
    plottable,
    relative_weights,
    single_axes,
)

_MAX_BINS, _MAX_THRESHOLDS = 60, 200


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
    runs, title = _space_filling_part(runs)
    y, k = _one_output(runs, output)
    is_finished, failure_title = _finished_rows(y)
    y, weights = y[is_finished], runs.design.weights[is_finished]
    if bins is None:
        bins = min(int(2 * len(y) ** (1 / 3)) + 2, _MAX_BINS)  # Rice's rule, with a margin.
        if np.ptp(y) < 1e-12 * abs(y[0]):  # The range is too narrow to divide.
            bins = y[0] + abs(y[0]) * np.linspace(-0.5, 0.5, 12)
        elif (y % 1 == 0).all() and np.ptp(y) < _MAX_BINS:  # Each integer gets its own bin.
            bins = np.arange(y.min(), y.max() + 2) - 0.5
    ax = single_axes(ax)
    ax.hist(y, bins, weights=weights / weights.sum(), edgecolor="white", linewidth=0.5)
    ax.set(xlabel=output_label(runs, k, "output"), ylabel="probability")
    ax.set_title(failure_title or title)
    return ax


def cdf(
    runs: Runs,
    *,
    confidence: float = 0.95,
    output: str | int | None = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw the output's distribution function, with `CDFEstimator`'s intervals as a band.

    The band holds at each threshold on its own, not at all of them together.

    Parameters
    ----------
    runs : Runs
        The finished runs.
    confidence : float
        The confidence level of the intervals.
    output : str or int, optional
        The name or position of the output to show, where there are several.
    label : str, optional
        For the legend, where several share the axes.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.

    See Also
    --------
    lhsamplers.CDFEstimator : The figures behind it.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(2, rng=0).design(50)
    >>> ax = lhs.plot.cdf(lhs.Runs(design, design.x.sum(axis=1)))
    """
    runs, title = _space_filling_part(runs)
    y, k = _one_output(runs, output)
    at = _cdf_thresholds(y, runs.design.weights)
    estimate = CDFEstimator(at=at, confidence=confidence).from_runs(Runs(runs.design, y))
    ax = single_axes(ax)
    (line,) = ax.step(at, estimate.value, where="post", label=label)
    ax.fill_between(at, *estimate.interval, step="post", color=line.get_color(), alpha=0.25, lw=0)
    quantity = "cumulative probability" if has_output_names(runs) else "P(output ≤ y)"
    ax.set_xlabel(output_label(runs, k, "y"))
    ax.set_ylabel(f"{quantity}, with {100 * confidence:g}% intervals")
    ax.set_title(title or ax.get_title())
    if label is not None:
        ax.legend()
    return ax


def _cdf_thresholds(y: Floats, weights: Floats) -> Floats:
    """Return the outputs at which the distribution function steps, and one beyond each end."""
    is_finite = np.isfinite(y)
    if not is_finite.any():  # The estimator raises the error for this.
        return np.zeros(1)
    steps, step_of_run = np.unique(y[is_finite], return_inverse=True)
    if len(steps) > _MAX_THRESHOLDS:  # Evenly spaced probabilities keep every large step.
        cumulative = np.bincount(step_of_run, weights[is_finite]).cumsum()
        probabilities = np.linspace(0, cumulative[-1], _MAX_THRESHOLDS)
        steps = np.unique(steps[np.searchsorted(cumulative[:-1], probabilities)])
    margin = 0.05 * (np.ptp(steps) or abs(steps[0]) or 1)
    return np.concatenate([steps[:1] - margin, steps, steps[-1:] + margin])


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
    check_type(runs, "runs", Runs, "an estimate's `runs`")
    y, k = _one_output(runs, output)
    design, is_finished = runs.design, np.isfinite(y)
    if names is None:
        # The inputs are uniform in the unit cube, so this orders them by Spearman's correlation.
        u = design.z if design.u is None else design.u
        centred_ranks = y[is_finished].argsort().argsort() - (is_finished.sum() - 1) / 2
        order = np.argsort(-abs(centred_ranks @ u[is_finished]), kind="stable")
        shown = sorted(order[:MAX_PANELS])
    else:
        shown = columns_of(names, design.names, "names")
    axes = input_panels(ax, len(shown), output_label(runs, k, "output"))
    columns = batch_of(design).columns()
    areas = np.clip(1500 / len(y), 2, 20) * relative_weights(design)
    style = {"linewidths": 0, "alpha": 0.8, "rasterized": len(y) > MAX_VECTOR_POINTS}
    for panel, j in zip(axes, shown, strict=True):
        x = plottable(columns[design.names[j]])
        panel.xaxis.update_units(x[design.z[:, j].argsort()])  # Categories keep their order.
        panel.scatter(x[is_finished], y[is_finished], s=areas[is_finished], **style)
        if len(failed := x[~is_finished]):
            lower_edge = {"transform": panel.get_xaxis_transform(), "clip_on": False}
            crosses = panel.plot(failed, np.zeros(len(failed)), "x", color="C3", **lower_edge)
            if panel is axes[0]:
                add_legend(panel, crosses, ["failed"])
        panel.set_xlabel(escape_dollars(design.names[j]))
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
    runs, title = _space_filling_part(runs)
    if output is None and has_output_names(runs):
        curves = [name for name in runs.output_names if output_columns(runs, name).size > 1]
        if len(curves) != 1:
            choice = f"there are {brief(curves)}" if curves else "these outputs are single numbers"
            raise ValueError(f"Choose an output that is a curve with `output`; {choice}.")
        output = curves[0]
    y, names = runs.y.reshape(len(runs), -1), column_names(runs)
    columns = np.arange(y.shape[1]) if output is None else output_columns(runs, output).ravel()
    if len(columns) < 2:
        raise ValueError("A band needs an output that is a curve. For a number, use `histogram`.")
    widest_first = np.sort(check_floats(levels, "levels").ravel())[::-1]
    if not ((widest_first > 0) & (widest_first <= 1)).all():
        raise ValueError(
            f"`levels` must be probabilities, such as (0.5, 0.9), not {brief(levels)}."
        )
    steps, x_label = curve_axis(times, [names[j] for j in columns])
    is_finished, failure_title = _finished_rows(y[:, columns])
    y, weights = y[:, columns][is_finished], runs.design.weights[is_finished]

    def quantiles(q: Any) -> Floats:
        return np.quantile(y, q, axis=0, weights=weights, method="inverted_cdf")

    ax = single_axes(ax)
    (median,) = ax.plot(steps, quantiles(0.5))
    (mean,) = ax.plot(steps, weights @ y / weights.sum(), "--", color="0.2", linewidth=1)
    handles, labels = [median, mean], ["median", "mean"]
    for k, level in enumerate(widest_first, 1):
        low, high = quantiles([(1 - level) / 2, (1 + level) / 2])
        style = {"color": median.get_color(), "alpha": 0.3 * k / len(widest_first), "lw": 0}
        handles.append(ax.fill_between(steps, low, high, **style))
        labels.append(f"middle {100 * level:g}%")
    y_label = escape_dollars(str(output)) if has_output_names(runs) else "output"
    ax.set(xlabel=x_label, ylabel=y_label, title=failure_title or title)
    add_legend(ax, handles, labels)
    return ax


def _space_filling_part(runs: Runs) -> tuple[Runs, str]:
    """Return the runs that are a sample of the inputs, and a title if there are chosen ones too."""
    check_type(runs, "runs", Runs, "an estimate's `runs`")
    part = checked_space_filling_runs(runs)
    return part, "" if part is runs else f"The {len(part)} space-filling runs of {len(runs)}"


def _one_output(runs: Runs, output: str | int | None) -> tuple[Floats, int]:
    """Return the column that `output` means, and its index."""
    columns = runs.y.reshape(len(runs), -1)
    k = output_index(output, columns.shape[1], column_names(runs))
    return columns[:, k], k


def _finished_rows(y: Floats) -> tuple[Flags, str]:
    """Return which runs have finished, and a title if some have failed."""
    is_finished = is_finite_row(y)
    if not is_finished.any():
        raise ValueError("All runs failed, so there is nothing to draw.")
    failed = (~is_finished).sum()
    return is_finished, f"{failed} of {len(y)} runs failed, and are left out" if failed else ""
