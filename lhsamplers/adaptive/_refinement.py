"""The rule for a mean, a variance, a probability or predictions: runs that cut the error most.

To first order, a target's error is the mean over the inputs of the surrogate's error times the
*influence*, which is the derivative of the target by the output at that point. Let C be the
covariance of the surrogate's errors at the candidates. A run at candidate j lowers it by
``outer(C[j], C[j]) / v[j]``, where ``v[j]`` is the variance of that run's output. The candidates
are picked one at a time, to maximise the sum of the relative reductions in:

- the variance of the target, as in Bayesian quadrature (Huszár and Duvenaud, UAI 2012);
- the mean squared error of the influential predictions (Cohn, NIPS 1993). This keeps the runs
  spread out, in case errors that the kernel expects to cancel do not.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .. import _tuned as tuned
from .._arrays import Floats, Integers
from ..design import Design, ResampledRows, Runs
from ..inputs import Inputs
from ..surrogates import Model
from ._candidates import Candidates, chance_of_no_output, preferences


def on_mean(predictions: Floats, deviations: Floats) -> Floats:
    """Return the influence on the mean, which is the same everywhere."""
    return np.ones((len(predictions), 1))


def influence_on_variance(predictions: Floats, deviations: Floats) -> Floats:
    """Return the influence on the variance, which is proportional to ``y - mean(y)``."""
    centred = predictions - predictions.mean(axis=0)
    return np.asarray(centred / (abs(centred).max(axis=0) + 1e-300))


def influence_on_probabilities(
    predictions: Floats, deviations: Floats, thresholds: Floats
) -> Floats:
    """Return the influence on P(y < threshold): the predictive normal density at the threshold.

    `thresholds` has shape (thresholds, outputs). The densities are widened, so that some points
    have influence even if the surrogate is nearly exact, or no prediction is near the threshold.
    """
    distances = abs(predictions - thresholds[:, None])
    min_width = np.quantile(distances, tuned.SHARE_NEAR_THRESHOLD, axis=1, keepdims=True)
    widths = np.hypot(deviations, min_width) + 1e-300
    densities = np.exp(-(np.minimum(distances / widths, 30) ** 2) / 2) * widths.min() / widths
    return np.hstack(list(densities))


def influence_on_quantiles(predictions: Floats, deviations: Floats, q: Floats) -> Floats:
    """Return the influence on quantiles, which is that on the probabilities below them."""
    return influence_on_probabilities(predictions, deviations, np.quantile(predictions, q, axis=0))


class Goal(NamedTuple):
    """The targets that runs are chosen for. The `name` is stored with the runs."""

    name: str
    #: Maps predictions and their standard deviations, in the outputs' units and of shape (points,
    #: outputs), to the influence up to a factor, of shape (points, targets).
    influence: Callable[[Floats, Floats], Floats] = on_mean
    #: The outputs that matter, or ``None`` for all.
    columns: Integers | None = None


class ErrorCovariance:
    """One model's error covariance at the candidates, which also represent the distribution.

    `covariance` and `noise` come from `Model.error_covariance`, and the matrix is overwritten.
    `influence` has shape (candidates, targets).
    """

    def __init__(self, covariance: Floats, noise: Floats, influence: Floats) -> None:
        self._covariance = covariance
        self._noise = noise + tuned.RELATIVE_NUGGET * abs(covariance.diagonal()) + 1e-300
        self._influence = influence / (np.linalg.norm(influence, axis=0) + 1e-300)
        self._squared_influence = (self._influence**2).mean(axis=1)
        #: The covariance of each candidate's error with each target's error.
        self._cross_covariance = covariance @ self._influence

    def _run_variances(self) -> Floats:
        return np.asarray(self._covariance.diagonal().clip(0) + self._noise)

    def gains(self) -> Floats:
        """Return for each candidate the sum of the two relative reductions from a run there."""
        covariance, cross_covariance = self._covariance, self._cross_covariance
        run_variances = self._run_variances()
        target_variances = abs(np.sum(self._influence * cross_covariance, axis=0)) + 1e-300
        target_gains = (cross_covariance**2 / target_variances).mean(axis=1) / run_variances
        squared_error = self._squared_influence @ abs(covariance.diagonal()) + 1e-300
        prediction_gains = self._squared_influence @ covariance**2 / squared_error / run_variances
        return np.asarray(target_gains + prediction_gains)

    def condition_on(self, candidate: int) -> None:
        """Update the covariances for a run at this candidate. They do not depend on its output."""
        slopes = self._covariance[candidate] / self._run_variances()[candidate]
        self._cross_covariance -= np.outer(slopes, self._cross_covariance[candidate])
        self._covariance -= np.outer(slopes, self._covariance[candidate])


def most_informative(errors: Sequence[ErrorCovariance], weights: Floats, count: int) -> Integers:
    """Pick `count` candidates greedily, by their gain over all models times their `weights`."""
    chosen: list[int] = []
    for _ in range(count):
        # Without any model, the candidates are taken in their order, which is evenly spread.
        gains = weights * (sum(covariance.gains() for covariance in errors) + 1e-100)
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        for covariance in errors:
            covariance.condition_on(chosen[-1])
    return np.array(chosen, dtype=np.int64)


def refining_batch(
    runs: Runs,
    models: Sequence[Model],
    inputs: Inputs | ResampledRows | None,
    goal: Goal,
    count: int,
    seed: int = 0,
) -> Design:
    """Return `count` new points for the `goal`. The `models` are fitted to the finite `runs`."""
    # The greedy picks are slow, so a larger batch is filled up with the next suitable candidates.
    n_picks = min(count, tuned.MAX_GREEDY_PICKS)
    n_extra = count - n_picks
    n_candidates = 1 << (tuned.REFINING_CANDIDATES + 2 * n_extra - 1).bit_length()  # a power of two
    candidates = Candidates(runs, inputs, n_candidates, seed)
    weights = preferences(runs, candidates.x, runs.design.x, if_unsuitable=1e-100)
    x, errors = candidates.x[: tuned.REFINING_CANDIDATES], []
    for model in models:
        in_goal = np.isin(model.outputs, model.outputs if goal.columns is None else goal.columns)
        if in_goal.any():
            means, deviations = model.predict(x, return_std=True)
            means, deviations = model.origin + model.unit * means, model.unit * deviations
            influence = goal.influence(means[:, in_goal], deviations[:, in_goal])
            errors.append(ErrorCovariance(*model.error_covariance(x), influence))
    picked_rows = most_informative(errors, weights[: len(x)], n_picks)
    is_unsuitable = weights[len(x) :] < 1e-50
    extra_rows = len(x) + np.argsort(is_unsuitable, kind="stable")[:n_extra]
    return candidates.batch(np.append(picked_rows, extra_rows), goal.name)


def share_without_output(runs: Runs, inputs: Inputs | ResampledRows | None) -> float:
    """Estimate the probability of the inputs at which the model gives no output."""
    x = Candidates(runs, inputs, 8 * tuned.REFINING_CANDIDATES).x
    return float(chance_of_no_output(runs, x).mean())
