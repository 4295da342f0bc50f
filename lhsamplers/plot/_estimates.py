"""Estimates with their errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._checks import brief
from .._labels import match
from ..design import Runs, column_names, has_names, labels_of
from ..estimators import (
    CDFEstimator,
    Comparison,
    Estimate,
    compared_outputs,
    interim_checks,
    listed_values,
    matched_truth,
)
from ._axes import check_output, check_type, name_of, one_axes, plain_part

_MOST_THRESHOLDS = 200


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
        estimates = interim_checks(estimates)
    if not isinstance(estimates, Sequence) or not estimates:
        raise TypeError(
            f"`estimates` must be an Estimate or a list of them, not {brief(estimates)}."
        )
    for estimate in estimates:
        check_type(estimate, "estimates", Estimate, "an estimator")
    checks = sorted(estimates, key=lambda estimate: estimate.n_evaluations)
    last, runs = checks[-1], [one.n_evaluations for one in checks]
    k = check_output(output, np.size(checks[0].value), column_names(last.runs))
    value, low, high = np.transpose(
        [[_like(checks[-1], one, part)[k] for part in (one.value, *one.interval)] for one in checks]
    )
    if truth is not None:
        truth = matched_truth(truth, checks[-1].runs, listed_values(checks[-1]))
    ax = one_axes(ax)
    (line,) = ax.plot(runs, value, marker="o", label=label)
    half_widths = np.array([value - low, high - value])
    bounded = np.isfinite(half_widths)
    ax.errorbar(runs, value, np.where(bounded, half_widths, 0), fmt="none", color=line.get_color())
    for side, place in np.argwhere(~bounded):  # an arrow to the edge of the axes
        ax.annotate(
            "",
            (runs[place], side),
            (runs[place], value[place]),
            xycoords=("data", "axes fraction"),
            textcoords="data",
            arrowprops={"arrowstyle": "->", "color": line.get_color()},
        )
    _draw_truth(ax.axhline, truth if np.ndim(truth) == 0 else np.ravel(truth)[k])
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    what = f"{name_of(last.runs, k, '')}: estimate".removeprefix(": ")
    ax.set(xlabel="runs", ylabel=f"{what} and {100 * last.confidence:g}% interval")
    return _with_legend(ax, label)


def _like(last: Estimate, estimate: Estimate, values: Any) -> Floats:
    """The flattened `values` of `estimate`, with labelled outputs in the order of the `last`."""
    if labels := labels_of(estimate.runs):
        order = match(labels, labels_of(last.runs), "estimates", "last one's outputs")
        values = values[..., order]
    return np.ravel(values)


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
    runs, title = plain_part(runs)
    columns = runs.y.reshape(len(runs), -1)
    k = check_output(output, columns.shape[1], column_names(runs))
    y = columns[:, k]
    at = _thresholds(y, runs.design.weights)
    estimate = CDFEstimator(at=at, confidence=confidence).from_runs(Runs(runs.design, y))
    ax = one_axes(ax)
    (line,) = ax.step(at, estimate.value, where="post", label=label)
    ax.fill_between(at, *estimate.interval, step="post", color=line.get_color(), alpha=0.25, lw=0)
    what = "cumulative probability" if has_names(runs) else "P(output ≤ y)"
    ax.set(xlabel=name_of(runs, k, "y"), ylabel=f"{what}, with {100 * confidence:g}% intervals")
    ax.set_title(title or ax.get_title())
    return _with_legend(ax, label)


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
    k = check_output(output, result.bias[0].size, compared_outputs(result))
    places = np.arange(len(result.names))
    values = result.values.reshape(*result.values.shape[:2], -1)[:, :, k]
    bias, errors = (part.reshape(len(places), -1)[:, k] for part in (result.bias, result.error))
    lowest, low, middle, high, highest = np.quantile(
        values, [0.025, 0.25, 0.5, 0.75, 0.975], axis=1
    )
    ax = one_axes(ax)
    ax.hlines(places, lowest, highest, color="C0")
    ax.hlines(places, low, high, color="C0", linewidth=8)
    ax.plot(middle, places, "|", color="black", markersize=14)
    _draw_truth(ax.axvline, None if np.isnan(bias[0]) else values[0].mean() - bias[0])
    labels = [
        f"{name}\nerror {error:.2g}" for name, error in zip(result.names, errors, strict=True)
    ]
    ax.set_yticks(places, labels)
    ax.set(xlabel="estimates: median, quartiles and middle 95%", ylim=(len(places) - 0.5, -0.5))
    return ax


def _thresholds(y: Floats, weights: Floats) -> Floats:
    """Where the curve steps, and a margin. Of many steps, enough to leave little between."""
    finite = np.isfinite(y)
    if not finite.any():  # the estimator will say so
        return np.zeros(1)
    steps, groups = np.unique(y[finite], return_inverse=True)
    if len(steps) > _MOST_THRESHOLDS:
        fractions = np.bincount(groups, weights[finite]).cumsum()
        spaced = np.linspace(0, fractions[-1], _MOST_THRESHOLDS)
        steps = np.unique(steps[np.searchsorted(fractions[:-1], spaced)])
    margin = 0.05 * (np.ptp(steps) or abs(steps[0]) or 1)
    return np.concatenate([steps[:1] - margin, steps, steps[-1:] + margin])


def _draw_truth(line: Any, truth: float | None) -> None:
    if truth is not None:
        line(truth, color="0.4", linestyle="--", linewidth=1, zorder=0)


def _with_legend(ax: Any, label: str | None) -> Any:
    if label is not None:
        ax.legend()
    return ax
