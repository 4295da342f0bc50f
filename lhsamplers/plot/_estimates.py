"""How good an estimate is: its course over the runs, its surrogate, and other samplers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._checks import brief
from .._labels import match_labels
from ..design import Role, column_labels_of, column_names, sample_of
from ..estimators import (
    Comparison,
    Estimate,
    RareEventEstimate,
    compared_output_names,
    event_of,
    event_runs_of,
    interim_estimates,
    match_truth,
    thresholds_or_probabilities,
    unexplained_note,
)
from ..surrogates import Surrogate
from ._axes import (
    MAX_VECTOR_POINTS,
    add_legend,
    axes_grid,
    check_type,
    output_index,
    output_label,
    single_axes,
)

_TRUTH_STYLE = {"color": "0.4", "linestyle": "--", "linewidth": 1, "zorder": 0}
_ROLE_LABELS = {
    Role.PREEXISTING: "given",
    Role.FIRST: "widened hypercube",
    Role.LEARNING: "near the threshold",
    Role.EXPLORING: "exploring",
    Role.IMPORTANCE_SAMPLED: "importance-sampled",
    Role.REFINING: "refining",
    Role.TESTING: "testing",
}


def convergence(
    estimates: Estimate | Sequence[Estimate],
    *,
    truth: Any = None,
    output: str | int | None = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw estimates and their intervals against the number of runs. An arrow marks no limit.

    Parameters
    ----------
    estimates : Estimate, or list of them
        A result of ``estimate_until`` stands for all its interim checks.
    truth : float or array_like, optional
        Drawn as a line. Labels are matched as in `compare`.
    output : str or int, optional
        Which to show, where there are several: an output's name, or a place in the flattened value.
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
    lhsamplers.MeanEstimator.estimate_until : Adds runs until a tolerance is met.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> estimator = lhs.MeanEstimator(lhs.LatinHypercube(2, rng=0), lambda x: x.prod(axis=1))
    >>> ax = lhs.plot.convergence(estimator.estimate_until(atol=0.005), truth=0.25)
    """
    if isinstance(estimates, Estimate):
        estimates = interim_estimates(estimates)
    if not isinstance(estimates, Sequence) or not estimates:
        raise TypeError(
            f"`estimates` must be an Estimate or a list of them, not {brief(estimates)}."
        )
    for estimate in estimates:
        check_type(estimate, "estimates", Estimate, "an estimator")
    estimates = sorted(estimates, key=lambda estimate: estimate.n_evaluations)
    last, counts = estimates[-1], [estimate.n_evaluations for estimate in estimates]
    k = output_index(output, np.size(estimates[0].value), column_names(last.runs))
    value, low, high = np.transpose(
        [_value_and_limits(estimate, last, k) for estimate in estimates]
    )
    if truth is not None:
        truth = match_truth(truth, last.runs, thresholds_or_probabilities(last))
    ax = single_axes(ax)
    (line,) = ax.plot(counts, value, marker="o", label=label)
    lengths, colour = np.array([value - low, high - value]), line.get_color()
    ax.errorbar(counts, value, np.where(np.isfinite(lengths), lengths, 0), fmt="none", color=colour)
    # An infinite limit gets an arrow to the edge of the axes, which is at 0 below and at 1 above.
    arrow = {"arrowprops": {"arrowstyle": "->", "color": colour}, "textcoords": "data"}
    for edge, i in np.argwhere(~np.isfinite(lengths)):
        tip, tail = (counts[i], edge), (counts[i], value[i])
        ax.annotate("", tip, tail, xycoords=("data", "axes fraction"), **arrow)
    if truth is not None:
        ax.axhline(truth if np.ndim(truth) == 0 else np.ravel(truth)[k], **_TRUTH_STYLE)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    quantity = f"{output_label(last.runs, k, '')}: estimate".removeprefix(": ")
    ax.set(xlabel="runs", ylabel=f"{quantity} and {100 * last.confidence:g}% interval")
    if label is not None:
        ax.legend()
    return ax


def _value_and_limits(estimate: Estimate, last: Estimate, index: int) -> Floats:
    """Return one entry of `estimate`, with labelled outputs in the order that `last` has."""
    figures = np.array([estimate.value, *estimate.interval])
    if labels := column_labels_of(estimate.runs):
        order = match_labels(labels, column_labels_of(last.runs), "estimates", "last one's outputs")
        figures = figures[..., order]
    return figures.reshape(3, -1)[:, index]


def comparison(result: Comparison, *, output: str | int | None = None, ax: Any = None) -> Any:
    """Draw the spread of each sampler's estimates: their quartiles, and the middle 95%.

    Parameters
    ----------
    result : Comparison
        From `lhsamplers.compare`.
    output : str or int, optional
        Which to show, where there are several: an output's name, or a place in the flattened value.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.

    See Also
    --------
    lhsamplers.compare : Makes the comparison.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> samplers = [lhs.MonteCarlo(2), lhs.LatinHypercube(2)]
    >>> ax = lhs.plot.comparison(lhs.compare(samplers, lambda x: x.prod(axis=1), 20, truth=0.25))
    """
    check_type(result, "result", Comparison, "`compare`")
    k = output_index(output, result.bias[0].size, compared_output_names(result))
    rows = np.arange(len(result.names))
    values = result.values.reshape(*result.values.shape[:2], -1)[:, :, k]
    bias, errors = (array.reshape(len(rows), -1)[:, k] for array in (result.bias, result.error))
    ax = single_axes(ax)
    ax.hlines(rows, *np.quantile(values, [0.025, 0.975], axis=1), color="C0")
    ax.hlines(rows, *np.quantile(values, [0.25, 0.75], axis=1), color="C0", linewidth=8)
    ax.plot(np.quantile(values, 0.5, axis=1), rows, "|", color="black", markersize=14)
    if not np.isnan(bias[0]):  # The bias is known only if the truth was given.
        ax.axvline(values[0].mean() - bias[0], **_TRUTH_STYLE)
    ax.set_yticks(rows, [f"{result.names[i]}\nerror {errors[i]:.2g}" for i in rows])
    ax.set(xlabel="estimates: median, quartiles and middle 95%", ylim=(len(rows) - 0.5, -0.5))
    return ax


def validation(
    surrogate: Surrogate | Estimate, *, output: str | int | None = None, ax: Any = None
) -> Any:
    """Draw each run's held-out prediction against its output, with two standard deviations.

    For a good fit, the points lie on the diagonal, and about 95% of the bars reach it. Those that
    do not are marked.

    Parameters
    ----------
    surrogate : Surrogate or Estimate
        A fitted `Surrogate`, or an estimate that was made with one.
    output : str or int, optional
        The position of the output to show, where there are several; for an estimate, also its name.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.

    See Also
    --------
    lhsamplers.Surrogate : Has the held-out predictions as attributes.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> sampler = lhs.LatinHypercube(2, rng=0)
    >>> result = lhs.SurrogateMeanEstimator(sampler, lambda x: x.max(axis=1)).estimate(40)
    >>> ax = lhs.plot.validation(result)
    """
    runs = surrogate.runs if isinstance(surrogate, Estimate) else None
    fit = surrogate.surrogate if isinstance(surrogate, Estimate) else surrogate
    if not isinstance(fit, Surrogate) or not hasattr(fit, "loo_score_"):
        raise TypeError(
            "`surrogate` must be a fitted Surrogate, or an estimate that was made with one, not "
            f"{brief(fit)}."
        )
    k = output_index(output, np.size(fit.loo_score_), None if runs is None else column_names(runs))
    arrays = fit.y_train_, fit.loo_predictions_, fit.loo_std_
    y, predicted, std = (array.reshape(len(array), -1)[:, k] for array in arrays)
    is_missed = abs(predicted - y) > 2 * std
    ax = single_axes(ax)
    ax.plot([y.min(), y.max()], [y.min(), y.max()], color="0.6", linewidth=1)
    style = {
        "fmt": "o",
        "markersize": 3,
        "elinewidth": 0.7,
        "rasterized": len(y) > MAX_VECTOR_POINTS,
    }
    for rows, colour, word in (~is_missed, "C0", "within"), (is_missed, "C3", "beyond"):
        label = f"{rows.sum()} {word} two standard deviations"
        ax.errorbar(y[rows], predicted[rows], 2 * std[rows], color=colour, label=label, **style)
    name = "output" if runs is None else output_label(runs, k, "output")
    ax.set(xlabel=f"{name}: the run", ylabel=f"{name}: predicted from the other runs")
    unexplained = min(1 - np.ravel(fit.loo_score_)[k], 1)
    ax.set_title(unexplained_note(unexplained), fontsize="medium")
    ax.legend(loc="upper left")
    return ax


def rare_event(result: RareEventEstimate, *, ax: Any = None) -> Any:
    """Draw the estimate after each batch, and each run's output beside the threshold.

    Parameters
    ----------
    result : RareEventEstimate
        One from ``from_runs`` has only its last estimate.
    ax : array of two Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    array of two Axes
        Those that were drawn on.

    See Also
    --------
    lhsamplers.RareEventEstimator : Makes the estimate.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> estimator = lhs.RareEventEstimator(lhs.LatinHypercube(1, rng=0), lambda x: x[:, 0], at=1e-4)
    >>> by_batch, by_run = lhs.plot.rare_event(estimator.estimate(40))
    """
    check_type(result, "result", RareEventEstimate, "RareEventEstimator")
    axes = axes_grid(ax, 1, 2).ravel()
    if ax is None:
        axes[0].figure.set_size_inches(10, 4)
    _draw_interim_probabilities(axes[0], result)
    _draw_search_runs(axes[1], result)
    return axes


def _draw_interim_probabilities(ax: Any, result: RareEventEstimate) -> None:
    checks = interim_estimates(result)
    counts = [check.n_evaluations for check in checks]
    value, low, high = np.transpose([[check.value, *check.interval] for check in checks])
    # The logarithmic axis reaches at most two decades beyond the last interval.
    floor, ceiling = (low[-1] or value[-1] or high[-1]) / 100, min(100 * high[-1], 1.5)
    (line,) = ax.plot(counts, np.where(value > 0, value, np.nan), marker="o", markersize=3)
    ax.vlines(counts, low.clip(floor), high, color=line.get_color(), alpha=0.5)
    ax.set(xlabel="runs", yscale="log", title=f"{result:.3g}")
    ax.set_ylabel(f"probability, with {100 * result.confidence:g}% intervals")
    bottom, top = ax.get_ylim()
    ax.set_ylim(max(bottom, floor), min(top, ceiling))


def _draw_search_runs(ax: Any, result: RareEventEstimate) -> None:
    """Draw each run's output, or a system's margin, in the colour of the run's role."""
    runs, event, y = result.runs, event_of(result), event_runs_of(result).y
    roles = vars(sample_of(runs.design).kind)["roles"]
    fails, has_output = event.occurs(runs.y.reshape(len(y), -1)), np.isfinite(y)
    if len(event.thresholds) == 1:
        at, label = event.thresholds[0].at, output_label(runs, event.thresholds[0].column, "output")
    else:
        at, label = 0, "deciding margin, over a typical one"
    handles = {}
    for role in map(Role, np.unique(roles)):
        for is_on_side, marker in (fails, "x"), (~fails, "."):  # The legend shows the last.
            rows = np.flatnonzero((roles == role) & is_on_side)
            (handles[_ROLE_LABELS[role]],) = ax.plot(rows, y[rows], marker, color=f"C{role}")
    if not has_output.all():  # These runs have no height, so they are marked on the lower edge.
        rows, edge = np.flatnonzero(~has_output), ax.get_xaxis_transform()
        (handles["no output"],) = ax.plot(rows, np.full(len(rows), 0.02), "k|", transform=edge)
    handles["threshold"] = ax.axhline(at, color="0.3", linewidth=1, zorder=0)
    # A few runs far out in the tails must not flatten all the others.
    low, high = np.quantile(y[has_output], [0.05, 0.95])
    low, high = min(low, at), max(high, at)
    if 0 < 3 * (high - low) < np.ptp(y[has_output]):
        ax.set_ylim(low - (high - low) / 2, high + (high - low) / 2)
    title = f"{fails.sum()} of {len(y)} runs fail by the threshold (x)"
    ax.set(xlabel="run", ylabel=label, title=title)
    add_legend(ax, list(handles.values()), list(handles))
