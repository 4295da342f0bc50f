"""A calibration: its posterior against its prior, and its fit against the measurements."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Values
from .._labels import escape_dollars
from ..design import column_names, find_output
from ..estimators import Calibration, as_numbers, fitted_outputs_of, prior_samples_of
from ..inputs import columns_of
from ._axes import axes_grid, check_type, curve_axis

_MAX_INPUTS, _MAX_CURVES, _MAX_POINTS, _BINS = 6, 6, 1500, 30
_GREY = "0.75"


def posterior(
    result: Calibration,
    names: Sequence[str | int] | None = None,
    *,
    zoom: bool = False,
    ax: Any = None,
) -> Any:
    """Draw the posterior of each input and of each pair, over the prior in grey.

    Parameters
    ----------
    result : Calibration
        From `CalibrationEstimator`.
    names : list of str or int, optional
        The inputs to show. By default, the first six that vary.
    zoom : bool
        True shows only the posterior's range, which may be a small part of the prior's.
    ax : square array of Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    square array of Axes
        Those above the diagonal are hidden.

    See Also
    --------
    measurements : Draws the fitted outputs.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(2, rng=0).design(16)
    >>> runs = lhs.Runs(design, design.x.sum(axis=1))
    >>> axes = lhs.plot.posterior(lhs.CalibrationEstimator(observed=1, noise=0.1).from_runs(runs))
    """
    check_type(result, "result", Calibration, "CalibrationEstimator")
    prior = prior_samples_of(result)
    varying = [j for j, column in enumerate(prior.T) if len(set(map(str, column))) > 1]
    shown = varying[:_MAX_INPUTS] if names is None else columns_of(names, result.names, "names")
    if not shown:
        raise ValueError("`names` is empty; it needs at least one input.")
    axes = axes_grid(ax, len(shown), len(shown), sharex="col")
    scales = [_InputScale(result.samples[:, j], prior[:, j], zoom) for j in shown]
    for (row, column), panel in np.ndenumerate(axes):
        x, y = scales[column], scales[row]
        panel.set_visible(column <= row)
        for label, colour in ("prior", _GREY), ("posterior", "C0"):
            if column == row:
                shares = np.histogram(x.samples[label], x.edges)[0] / len(x.samples[label])
                panel.stairs(shares, x.edges, fill=True, color=colour, alpha=0.8, label=label)
            elif column < row:
                points = x.samples[label][:_MAX_POINTS], y.samples[label][:_MAX_POINTS]
                panel.scatter(*points, s=3, color=colour, linewidths=0, rasterized=True)
        if column == row:
            panel.set_yticks([])
        elif column < row:
            y.apply(panel.yaxis, panel.set_ylim)
            panel.tick_params(labelleft=column == 0)
        x.apply(panel.xaxis, panel.set_xlim)
    for k, j in enumerate(shown):
        axes[-1, k].set_xlabel(escape_dollars(result.names[j]))
        axes[k, 0].set_ylabel(escape_dollars(result.names[j]) if k else "")
    legend = axes[0, 0].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    legend.set_in_layout(len(shown) == 1)  # Otherwise it lies over a hidden panel.
    return axes


def _level_label(level: float) -> str:
    """Write whole numbers in full, so that large neighbours keep different labels."""
    return f"{level:.15g}" if level % 1 == 0 else f"{level:g}"


class _InputScale:
    """One input's prior and posterior `samples` as positions on an axis, and its bins' `edges`."""

    def __init__(self, posterior: Values, prior: Values, zoom: bool) -> None:
        both, n = np.concatenate([posterior, prior]), len(posterior)
        x, self._categories = as_numbers(both), None
        if x is None or len(np.unique(x)) <= _BINS / 2:
            levels, codes = np.unique(both.astype(str) if x is None else x, return_inverse=True)
            self._categories = list(map(escape_dollars if x is None else _level_label, levels))
            # Without this jitter, the points of one category would hide each other.
            x = codes + np.random.default_rng(0).uniform(-0.3, 0.3, len(both))
            self.edges = np.arange(len(levels) + 1) - 0.5
        else:
            ends = np.quantile(x[:n], [0.001, 0.999])
            if not zoom:
                ends = np.append(ends, np.quantile(x[n:], [0.005, 0.995]))
            self.edges = np.histogram_bin_edges(ends, _BINS)
        self.samples = {"posterior": x[:n], "prior": x[n:]}

    def apply(self, axis: Any, set_limits: Any) -> None:
        margin = np.ptp(self.edges) / 40
        set_limits(self.edges[0] - margin, self.edges[-1] + margin)
        if self._categories is not None:
            axis.set_ticks(range(len(self._categories)), self._categories)


def measurements(result: Calibration, output: str | None = None, *, ax: Any = None) -> Any:
    """Draw the calibrated model's outputs beside the measurements.

    A curve gets a column of two panels: the values, and the residuals in units of the noise. Single
    numbers share one column. If the model is right, 95% of the residuals lie between -2 and 2.

    Parameters
    ----------
    result : Calibration
        From `CalibrationEstimator`.
    output : str, optional
        The one output to show. By default, all single numbers and the first six curves.
    ax : array of Axes, optional
        Where to draw, in two rows; by default on a new figure.

    Returns
    -------
    array of Axes, in two rows
        Those that were drawn on.

    See Also
    --------
    posterior : Draws the inputs.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(1, rng=0).design(16)
    >>> runs = lhs.Runs(design, design.x * [1, 2])
    >>> estimator = lhs.CalibrationEstimator(observed=[0.4, 1.1], noise=0.1)
    >>> axes = lhs.plot.measurements(estimator.from_runs(runs))
    """
    check_type(result, "result", Calibration, "CalibrationEstimator")
    fitted, labels = fitted_outputs_of(result), column_names(result.runs)
    outputs = dict(fitted.outputs)
    if output is not None:
        if output not in outputs:
            find_output(output, labels, "`output`")  # This refuses a name that is unknown.
            raise ValueError(f"`output` must be one of those measured, {list(outputs)}.")
        outputs = {output: outputs[output]}
    curves = [name for name, entries in outputs.items() if entries.size > 1][:_MAX_CURVES]
    scalars = [name for name, entries in outputs.items() if entries.size == 1]
    axes = axes_grid(ax, 2, len(curves) + bool(scalars), sharex="col")
    if ax is None:
        axes[0, 0].figure.set_size_inches(min(1.5 + 4.5 * axes.shape[1], 16), 5.5)
    for name, panels in zip(curves, axes.T, strict=False):
        columns = fitted.columns[outputs[name]]
        steps, x_label = curve_axis(None, [labels[k] for k in columns])
        if x_label == "step":  # Steps that were not measured must keep their numbers.
            in_curve = (k for k, label in enumerate(labels) if label.startswith(f"{name}["))
            steps = columns - next(in_curve, 0)
        order = steps.argsort()
        _draw_fit(panels, steps[order], fitted, outputs[name][order], is_curve=True)
        panels[0].set_ylabel(escape_dollars(name))
        panels[1].set_xlabel(x_label)
    if scalars:
        entries = np.concatenate([outputs[name] for name in scalars])
        _draw_fit(axes[:, -1], np.arange(len(scalars)), fitted, entries, is_curve=False)
        axes[0, -1].set_ylabel("output")
        for panel in axes[:, -1]:
            panel.set_xticks(range(len(scalars)), list(map(escape_dollars, scalars)))
            panel.set_xlim(-0.5, len(scalars) - 0.5)
    axes[0, 0].legend()
    return axes


def _draw_fit(panels: Values, steps: Values, fitted: Any, entries: Values, is_curve: bool) -> None:
    """Draw these `entries` of the measurements and the fit, and below them their residuals."""
    observed, noise = fitted.observed[entries], fitted.noise_deviations[entries]
    quantiles = fitted.quantiles[:, entries]  # The lower limit, the median and the upper limit.
    dots = {"color": "0.2", "marker": ".", "markersize": 3 if len(entries) > 50 else 7, "ls": ""}
    panels[0].plot(steps, observed, label="measured", **dots)
    panels[1].plot(steps, (observed - quantiles[1]) / noise, **dots)
    bands, label = (quantiles, (quantiles - quantiles[1]) / noise), "model, 95% interval"
    for panel, (low, median, high) in zip(panels, bands, strict=True):
        if is_curve:
            panel.plot(steps, median, color="C0", label=label)
            panel.fill_between(steps, low, high, color="C0", alpha=0.3, linewidth=0)
        else:
            lengths = median - low, high - median
            panel.errorbar(steps + 0.1, median, lengths, fmt="_", color="C0", label=label)
    for limit in -2, 2:
        panels[1].axhline(limit, color=_GREY, linestyle="--", linewidth=1)
    panels[1].set_ylabel("residual / noise")
