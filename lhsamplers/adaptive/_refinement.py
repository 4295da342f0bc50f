"""A batch of runs that improves a surrogate where the inputs are likely, for some target."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .. import _tuned as tuned
from .._arrays import Floats, Integers, Values
from ..design import Design, ResampledRows, Runs
from ..inputs import Inputs
from ..surrogates import Model
from ._candidates import Candidates, is_new, rng_after
from ._failed_runs import chance_to_fail
from ._variance_reduction import Errors, most_informative

#: From predictions and their standard deviations, by point and output and in the outputs' units,
#: to the derivative of each target by the output at each point, by point and target.
Influence = Callable[[Floats, Floats], Floats]


def on_mean(predictions: Floats, deviations: Floats) -> Floats:
    return np.ones((len(predictions), 1))


def on_variance(predictions: Floats, deviations: Floats) -> Floats:
    centred = predictions - predictions.mean(axis=0)
    return np.asarray(centred / (abs(centred).max(axis=0) + 1e-300))


def on_probabilities(predictions: Floats, deviations: Floats, thresholds: Floats) -> Floats:
    """The density of each output at its `thresholds`, which are by threshold and output.

    It is blurred to hold some points even if the surrogate is sure, or no point comes near.
    """
    distances = abs(predictions - thresholds[:, None])
    blur = np.quantile(distances, tuned.SHARE_NEAR_THRESHOLD, axis=1, keepdims=True)
    widths = np.hypot(deviations, blur) + 1e-300
    densities = np.exp(-(np.minimum(distances / widths, 30) ** 2) / 2) * widths.min() / widths
    return np.hstack(list(densities))


def on_quantiles(predictions: Floats, deviations: Floats, q: Floats) -> Floats:
    return on_probabilities(predictions, deviations, np.quantile(predictions, q, axis=0))


class Goal(NamedTuple):
    """What runs are chosen for. `name` is stored with them, and no `columns` stands for all."""

    name: str
    influence: Influence = on_mean
    columns: Integers | None = None


def refining_batch(
    runs: Runs,
    models: Sequence[Model],
    inputs: Inputs | ResampledRows | None,
    goal: Goal,
    count: int,
    seed: int = 0,
) -> Design:
    """`count` new points of the `inputs`. The `models` are of those `runs` that did not fail."""
    n_picks = min(count, tuned.MOST_PICKS)
    n_candidates = 1 << (tuned.CANDIDATES + 2 * (count - n_picks) - 1).bit_length()
    candidates = Candidates(runs, inputs, n_candidates, rng_after(runs, seed))
    x, preference = candidates.x[: tuned.CANDIDATES], _preference(runs, candidates.x)
    errors = list(filter(None, (_errors_for_goal(model, x, goal) for model in models)))
    picked_rows = most_informative(errors, preference[: len(x)], n_picks)
    # Any others are the next Sobol' points that can be run.
    extra_rows = len(x) + np.argsort(preference[len(x) :] < 1e-50, kind="stable")[: count - n_picks]
    return candidates.batch(np.append(picked_rows, extra_rows), goal.name)


def share_without_output(runs: Runs, inputs: Inputs | ResampledRows | None) -> float:
    """The probability of the inputs at which the model seems to fail."""
    x = Candidates(runs, inputs, 8 * tuned.CANDIDATES, rng_after(runs)).x
    return float(chance_to_fail(runs, x).mean())


def _errors_for_goal(model: Model, x: Values, goal: Goal) -> Errors | None:
    is_wanted = np.isin(model.outputs, model.outputs if goal.columns is None else goal.columns)
    if not is_wanted.any():
        return None
    predictions, deviations = model.predict(x, return_std=True)
    predictions, deviations = model.origin + model.unit * predictions, model.unit * deviations
    influence = goal.influence(predictions[:, is_wanted], deviations[:, is_wanted])
    return Errors(*model.error_covariance(x), influence)


def _preference(runs: Runs, x: Values) -> Floats:
    """Next to none for a point that has been run, and little for one that is likely to fail."""
    chance = chance_to_fail(runs, x)
    # The surrogate's error stays large where no run succeeds, so a mere discount will not do.
    is_wanted = is_new(runs.design.x, x) & (chance < tuned.MOST_CHANCE_TO_FAIL)
    return np.where(is_wanted, 1, 1e-100) * (1 - chance)
