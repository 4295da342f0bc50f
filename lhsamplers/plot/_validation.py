"""How well a surrogate predicts runs that it has not seen."""

from typing import Any

import numpy as np

from .._checks import brief
from ..design import column_names
from ..estimators import Estimate, unexplained_part
from ..surrogates import Surrogate
from ._axes import MOST_AS_SHAPES, check_output, name_of, one_axes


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
    k = check_output(output, np.size(fit.loo_score_), None if runs is None else column_names(runs))
    y, predicted, deviation = (
        array.reshape(len(array), -1)[:, k]
        for array in (fit.y_train_, fit.loo_predictions_, fit.loo_std_)
    )
    missed, ax = abs(predicted - y) > 2 * deviation, one_axes(ax)
    ax.plot([y.min(), y.max()], [y.min(), y.max()], color="0.6", linewidth=1)
    for rows, colour, word in (~missed, "C0", "within"), (missed, "C3", "beyond"):
        label = f"{rows.sum()} {word} two standard deviations"
        style = {"fmt": "o", "markersize": 3, "elinewidth": 0.7, "color": colour, "label": label}
        style["rasterized"] = len(y) > MOST_AS_SHAPES
        ax.errorbar(y[rows], predicted[rows], 2 * deviation[rows], **style)
    name = "output" if runs is None else name_of(runs, k, "output")
    ax.set(xlabel=f"{name}: the run", ylabel=f"{name}: predicted from the other runs")
    unexplained = min(1 - np.ravel(fit.loo_score_)[k], 1)
    ax.set_title(unexplained_part(unexplained), fontsize="medium")
    ax.legend(loc="upper left")
    return ax
