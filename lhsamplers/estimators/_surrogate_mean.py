"""The mean of the output, with a surrogate as control variate."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.multioutput import MultiOutputRegressor

from .._arrays import Floats
from .._checks import brief
from .._exceptions import keeping_runs
from .._progress import progress_bar
from ..design import Design, Runs, Sample, inputs_of, labels_of, sample_of
from ..engines import check_same_inputs, pairs_by_ranks
from ..inputs import Inputs
from ..surrogates import (
    FOLDS,
    SCRAMBLES,
    CrossFit,
    Features,
    GaussianProcess,
    NamedSurrogate,
    fitted,
)
from . import _wording as wording
from ._base import Estimator
from ._estimate import ROUNDING, Estimate, Outputs, student_estimate, weighting_note
from ._unseen import design_notes
from ._variance_rules import MeanError, dof_of_squares, error_of_mean

_FEWEST_RUNS = 2 * FOLDS
_REFLECTIONS = 32  # they give the design's squared error on the surrogate to about a quarter

# Tuned constants, which examples/benchmarks/guards.py measures.
# Partial corrections, for a surrogate that is partly right. With 0 and 1 alone: a tenth wider.
_COEFFICIENTS = np.linspace(0, 1, 5)
# The gain needed where the rule is conservative. Without it, an array's error rises by 2/3.
_CLEAR_GAIN = 2
# Standard errors by which the least of several variances is low. Without it, a step covers less.
_LUCK = 2
# The part of an extrapolation that counts as error. Without it, a sum of skewed inputs covers 87%.
_DISTRUST = 0.15
# The integration's variance over the whole. Without it, an exact surrogate errs 35 times more.
_TOLERATED = 0.05


class SurrogateMeanEstimator(Estimator):
    """Estimate the mean of a model's output, with a surrogate to cut the error.

    The runs are split into 8 folds, and each is predicted by a surrogate that was fitted to the
    others. Those are integrated on many cheap points, which shows the error that the design makes
    on them; that is taken off the plain mean. A poor surrogate costs precision but adds next to no
    bias, and the correction shrinks away where it does not beat the design's own error.

    The error bar includes the error of that integration. It is too short if the model does
    something rare and large between or beyond the runs. `Estimate.surrogate` is the surrogate
    fitted to all runs. It has ``feature_names_in_``, and matches a table's columns to those.

    Parameters
    ----------
    sampler, integrand, replicates, confidence
        As for `MeanEstimator`. `from_runs` takes the inputs' distribution from the sampler, for a
        design that was loaded from a file.
    surrogate : scikit-learn regressor or pipeline, optional
        It is cloned, and fitted to the inputs in their own units: an array, or a frame if some
        are categories or it has a ``ColumnTransformer``. By default a Gaussian process that scales
        inputs and outputs itself.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> problem = lhs.problems.borehole
    >>> sampler = lhs.LatinHypercube(inputs=problem.inputs, rng=0)
    >>> result = lhs.SurrogateMeanEstimator(sampler, problem.func).estimate(64)
    >>> result.standard_error < lhs.MeanEstimator().from_runs(result.runs).standard_error / 5
    True
    """

    def __init__(
        self,
        sampler: Any = None,
        integrand: Any = None,
        *,
        surrogate: Any = None,
        replicates: int = 1,
        confidence: float = 0.95,
    ) -> None:
        super().__init__(sampler, integrand, replicates=replicates, confidence=confidence)
        self.surrogate = surrogate

    def _check_parameters(self) -> None:
        super()._check_parameters()
        needs = ("fit", "predict", "get_params")
        is_one = all(hasattr(self.surrogate, name) for name in needs)
        if self.surrogate is not None and (not is_one or isinstance(self.surrogate, type)):
            raise TypeError(
                "`surrogate` must be a scikit-learn regressor or pipeline, such as Ridge(), not "
                f"{brief(self.surrogate)}."
            )

    def _check_design(self, design: Design) -> None:
        if len(design) < _FEWEST_RUNS:
            raise ValueError(
                f"Cross-fitting a surrogate needs at least {_FEWEST_RUNS} runs, not {len(design)}. "
                "MeanEstimator takes fewer."
            )

    def _inputs_of(self, design: Design) -> Inputs | None:
        if (own := inputs_of(design)) is not None:
            return own
        if sample_of(design).is_ranked and not pairs_by_ranks(self.sampler):
            raise ValueError(
                "This design was paired by ranks, and came without its inputs' distribution, over "
                "which to integrate the surrogate. Give the estimator the sampler that drew it."
            )
        inputs: Inputs | None = getattr(self.sampler, "inputs", None)
        if inputs is not None:
            check_same_inputs(design, inputs.d, inputs)
        return inputs

    def _from_finite_runs(self, runs: Runs, confidence: float) -> Estimate:
        design, (sample, y, at_anchor) = runs.design, Outputs.of(runs)
        surrogate = GaussianProcess() if self.surrogate is None else self.surrogate
        features = Features(design, self._inputs_of(design), surrogate)
        found, origins, units = [], [], []
        with keeping_runs(lambda: runs), progress_bar(y.shape[1], "Fitting", "output") as advance:
            for k, column in enumerate(y.T):
                fit = CrossFit(surrogate, features, sample, column)
                anchor = None if at_anchor is None else (at_anchor[k] - fit.origin) / fit.unit
                found.append(_corrected(sample, (column - fit.origin) / fit.unit, anchor, fit))
                origins.append(fit.origin)
                units.append(fit.unit)
                advance(1)
            whole = surrogate if runs.y.ndim == 1 else MultiOutputRegressor(surrogate)
            kept = fitted(whole, features.of_runs(), runs.y) if features.in_own_units else None
        coefficients, values, errors = zip(*found, strict=True)
        variance, dof = (np.concatenate([error[i] for error in errors]) for i in (0, 1))
        notes = [*design_notes(sample), weighting_note(runs), wording.control_variate(coefficients)]
        estimate = student_estimate(
            runs,
            np.array(origins) + np.multiply(units, values),
            np.array(units),
            MeanError(variance, dof, errors[0].basis),
            [*notes, wording.SURROGATE_ON_Z * (kept is None)],
            (variance < ROUNDING**2) | (y == y[0]).all(axis=0),
            confidence,
        )
        if kept is not None:
            kept = NamedSurrogate(kept, design.names, features.as_frame, labels_of(runs))
        return replace(estimate, surrogate=kept)


class _Correction(NamedTuple):
    """In the units of the `CrossFit`."""

    coefficient: float
    value: float
    error: MeanError


def _corrected(sample: Sample, y: Floats, at_anchor: Floats | None, fit: CrossFit) -> _Correction:
    """Choose the control-variate coefficient for one output `y`, already in the units of `fit`.

    What the surrogate has to beat is the design's own error. Its predictions for held-out runs
    carry noise that no design evens out, so on a rough model a full correction does harm.
    """
    residuals = y - fit.held_out
    residuals -= sample.weights @ residuals
    noise = max((sample.weights**2 @ residuals**2).item(), fit.instability)
    while fit.integration_variance > _TOLERATED * noise and fit.refine():
        pass
    control = fit.held_out - fit.integrals.mean(axis=0)[fit.folds]
    anchors = (
        None
        if at_anchor is None
        else at_anchor + _COEFFICIENTS * (fit.integrals.mean() - at_anchor)
    )
    outputs = Outputs(sample, y[:, None] - _COEFFICIENTS * control[:, None], anchors).centred()
    error = error_of_mean(sample, outputs.deviations)
    variances = np.maximum(error.variance * outputs.scale**2, _COEFFICIENTS**2 * fit.instability)
    variances += _COEFFICIENTS**2 * (fit.integration_variance + (_DISTRUST * fit.extrapolated) ** 2)
    if sample.is_ranked or (error.calibrated and not sample.serious_biases):
        luck = _LUCK * np.sqrt(2 / error.dof) * np.minimum(variances / (variances[0] or 1), 1)
        variances[1:] *= 1 + luck[1:]
        best = int(variances.argmin())
    else:
        gain = _variance_of_surrogate(sample, fit)
        best = -1 if gain > _CLEAR_GAIN * (noise + fit.integration_variance) else 0
    dof = error.dof[[best]]
    if best:
        dof = np.minimum(dof, dof_of_squares(sample, outputs.deviations[:, [best]]))
        part = _COEFFICIENTS[best] ** 2 * fit.integration_variance / (variances[best] or 1)
        dof = 1 / ((1 - part) ** 2 / dof + part**2 / (SCRAMBLES - 1))
    bar = MeanError(variances[[best]], dof, error.basis)
    return _Correction(_COEFFICIENTS[best], outputs.mean[best], bar)


def _variance_of_surrogate(sample: Sample, fit: CrossFit) -> float:
    """The squared error that this design makes on the surrogate, where its rule is conservative.

    Reflecting some columns keeps any design's structure, and gives its error anew.
    """
    flips = fit.random_columns(_REFLECTIONS)
    z, weights = map(np.array, zip(*(sample.reflected(flip) for flip in flips), strict=True))
    values = fit.mean_at(z.reshape(-1, z.shape[2])).reshape(weights.shape)
    errors = (weights * values).sum(axis=1) / weights.sum(axis=1) - fit.integrals.mean()
    return float(np.mean(errors**2) - fit.integration_variance)
