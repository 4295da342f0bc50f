"""The pictures of the page and their captions. Each ``draw_`` function returns HTML."""

from contextlib import suppress
from typing import Any

import numpy as np

from .. import _tuned as tuned
from .. import plot
from .._arrays import Values
from .._labels import escape_dollars
from ..design import axis_of, column_names, has_output_names, space_filling_runs
from ..estimators import (
    Calibration,
    RareEventEstimate,
    SobolIndices,
    inputs_with_curves,
    interim_estimates,
    unexplained_note,
)
from ..surrogates import Surrogate
from ._canvas import Canvas
from ._output import Output

_MAX_PANELS = 8
_FROM_SURROGATE = "from the surrogate, as in the table"


def draw_distribution(output: Output, canvas: Canvas) -> str:
    """Draw the distribution from the source that the table used: the surrogate or the runs."""
    runs, surrogate_share = output.mean.runs, output.distributions.from_surrogate
    has_sample = space_filling_runs(runs) is not None
    if not np.isfinite(output.mean.interval).any():  # A picture would show more than is known.
        return canvas.take_figures()
    if output.step_count > 1:
        caption = "The mean at each step, and how far the output varies about it, "
        if surrogate_share.any():
            caption += _FROM_SURROGATE
            if not surrogate_share[np.ptp(runs.y, axis=0).ravel() > 0].all():
                caption += ", or from the runs where that fits poorly"
            with canvas.picture(f"{caption}.") as ax:
                _surrogate_band(output, ax)
        elif has_sample:
            with canvas.picture(f"{caption}from the runs alone.") as ax:
                plot.band(runs, ax=ax)
        return canvas.take_figures()
    if surrogate_share.item() > 0.5:
        caption = f"The histogram {_FROM_SURROGATE}. It leaves out 0.1% at each end."
        with canvas.picture(caption) as ax:
            ax.stairs(
                output.distributions.masses[:, 0], output.distributions.edges[:, 0], fill=True
            )
            ax.set(xlabel=escape_dollars(output.name), ylabel="probability")
    elif has_sample:
        with canvas.picture("The histogram of the runs.") as ax:
            plot.histogram(runs, ax=ax)
    if surrogate_share.any():
        caption = f"The distribution function {_FROM_SURROGATE}."
        with canvas.picture(f"{caption} The band has the quantiles' intervals.") as ax:
            _surrogate_cdf(output, ax)
    elif has_sample:
        with canvas.picture("The distribution function, from the runs alone.") as ax:
            plot.cdf(runs, confidence=output.mean.confidence, ax=ax)
    return canvas.take_figures()


def _surrogate_cdf(output: Output, ax: Any) -> None:
    probabilities, quantiles = output.distributions.probabilities, output.distributions.quantiles
    value, limits = quantiles[0, :, 0], quantiles[1:, :, 0]
    ax.plot(value, probabilities, marker=".", markersize=4)
    ax.plot(limits.T, probabilities, linestyle="")  # This only widens the axis.
    ends = ax.get_xlim()  # An infinite limit is drawn at the edge.
    ax.fill_betweenx(probabilities, *np.clip(limits, *ends), color="C0", alpha=0.25, linewidth=0)
    ax.set(xlabel=escape_dollars(output.name), ylabel="cumulative probability")
    ax.set(xlim=ends, ylim=(0, 1))


def _surrogate_band(output: Output, ax: Any) -> None:
    axis, distributions = axis_of(column_names(output.mean.runs)), output.distributions
    steps = np.array(axis.values) if axis else np.arange(output.step_count)
    quantile = dict(zip(distributions.probabilities, distributions.quantiles[0], strict=True))
    ax.plot(steps, quantile[0.5], label="median")
    ax.plot(steps, np.ravel(output.mean.value), "--", color="0.2", linewidth=1, label="mean")
    for low, high, alpha in (0.05, 0.95, 0.15), (0.25, 0.75, 0.3):
        style = {"color": "C0", "alpha": alpha, "linewidth": 0, "label": f"middle {high - low:.0%}"}
        ax.fill_between(steps, quantile[low], quantile[high], **style)
    ax.set(xlabel=escape_dollars(axis.name) if axis else "step", ylabel=escape_dollars(output.name))
    ax.legend()


def draw_drivers(output: Output, indices: SobolIndices, canvas: Canvas) -> str:
    """Draw the indices, the surrogate's validation, and the effects of the main inputs.

    Titles and labels leave out the output's name, which is in the heading above and may be long.
    """
    if output.has_useful_fit:
        with canvas.picture("The largest Sobol' indices.") as ax:
            plot.sobol_indices(indices.aggregate(), ax=ax).set_title("")
        if output.effects is not None:
            with canvas.picture("The largest Shapley effects.") as ax:
                plot.shapley_effects(output.effects.aggregate(), ax=ax).set_title("")
        if output.step_count > 1:
            with canvas.picture("The total indices at each step.") as ax:
                plot.sobol_indices(indices, ax=ax).set_title("")
    mean, at_step = output.mean, ""
    if output.step_count > 1:
        step = output.widest_step
        mean, indices = mean[step], indices[step]
        at_step = f" This is for {output.step_name(step)}, where the runs vary most."
    if isinstance(mean.surrogate, Surrogate):
        caption = "Validation: each run against the surrogate's prediction from the other runs."
        with canvas.picture(caption + at_step) as ax:
            plot.validation(mean, ax=ax)
            ax.set(xlabel="the run", ylabel="predicted from the other runs")
            # This share agrees with the text, where chosen runs are weighted by their probability.
            ax.set_title(unexplained_note(float(indices.unexplained)))

    # An independent input gets an effect curve if the fit is useful. Others get a scatter plot.
    is_useful = output.has_useful_fit and indices.unexplained <= tuned.USELESS_FIT
    with_curve = inputs_with_curves(indices) if is_useful else ()
    order = np.argsort(-indices.total_order, kind="stable")
    ranked = [name for group in order for name in indices.groups[indices.names[group]]]
    if names := [name for name in ranked if name in with_curve][:_MAX_PANELS]:
        caption = (
            "Main effects: how far the mean output lies above the overall mean, given one input. "
            "The titles are the first-order indices."
        )
        with canvas.panels(caption + at_step, len(names)) as axes:
            for ax in plot.main_effects(indices, names=names, ax=axes):
                ax.set_ylabel("effect")
    varying = _varying_inputs(mean.runs.design.names, mean.runs.design.x)
    without_curve = [name for name in ranked if name in varying and name not in with_curve]
    if names := without_curve[:_MAX_PANELS]:
        reason = "they depend on others" if is_useful else "the surrogate explains too little"
        caption = f"The runs against inputs that have no effect curve, as {reason}."
        with canvas.panels(caption + at_step, len(names)) as axes:
            for ax in plot.scatter(mean.runs, names=names, ax=axes):
                ax.set_ylabel("output")
    return canvas.take_figures()


def _varying_inputs(names: tuple[str, ...], x: Values) -> list[str]:
    return [name for name, column in zip(names, x.T, strict=True) if (column != column[:1]).any()]


def draw_search(estimate: RareEventEstimate, canvas: Canvas) -> str:
    """Draw the two halves of `plot.rare_event` as separate pictures."""
    if len(interim_estimates(estimate)) > 1:
        with canvas.picture("The estimate after each batch of runs.") as ax:
            plot.rare_event(estimate, ax=[ax, canvas.scratch_axes()])
            ax.set_title("")  # The table has the probability.
    with canvas.picture("Each run beside the threshold.") as ax:
        plot.rare_event(estimate, ax=[canvas.scratch_axes(), ax])
    return canvas.take_figures()


def draw_calibration(calibration: Calibration, canvas: Canvas) -> str:
    if names := _varying_inputs(calibration.names, calibration.samples)[: 2 * _MAX_PANELS]:
        caption = (
            "Each input given the measurements in blue, over its assumed distribution in grey."
        )
        with canvas.panels(caption, len(names)) as axes:
            for name, ax in zip(names, axes, strict=True):
                plot.posterior(calibration, [name], ax=ax)
                ax.get_legend().remove()
    caption = "The calibrated model beside the measurements."
    for output in calibration.runs.output_names if has_output_names(calibration.runs) else [None]:
        # An output that was not measured raises the error, and gets no picture.
        with suppress(ValueError), canvas.picture(caption, rows=2) as axes:
            plot.measurements(calibration, output, ax=axes)
    return canvas.take_figures()
