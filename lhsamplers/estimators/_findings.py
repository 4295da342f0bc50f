"""All the estimates that a summary and its pictures show, and their caveats, without warnings."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from ..design import Runs, sample_of
from ..inputs import Inputs
from ..targets import output_bounds
from . import _wording as wording
from ._base import Estimator, check_confidence
from ._calibration._result import Calibration
from ._estimate import Estimate, is_only_a_bound, numbers_of, with_numbers
from ._failure_codes import failure_code_note
from ._fit import MIN_FITTED_RUNS, check_surrogate, fit_of, inputs_for
from ._mean import MeanEstimator, SurrogateMeanEstimator
from ._quantile import QuantileEstimator, check_probabilities, unbounded_note
from ._sensitivity import checked_runs, why_no_shares
from ._shapley_effects import ShapleyEffects, compute_shapley_effects
from ._sobol_indices import SobolIndices, compute_sobol_indices
from ._unseen import design_notes
from ._variance import VarianceEstimator
from ._variance_rules import output_matrix

_PERCENTILES = (1, 2.5, 5, 10, 17.5, 25, 32.5, 40, 50, 60, 67.5, 75, 82.5, 90, 95, 97.5, 99)
#: A histogram's bins, and the level of its points. Fewer points would leave bumps by chance.
_BINS, _LEVEL_OF_POINTS = 30, 3


class Distributions(NamedTuple):
    """The whole distribution of each output, which is on the last axis of the arrays."""

    probabilities: tuple[float, ...]
    #: The value and the two limits, by probability. A value that the runs only bound is NaN.
    quantiles: Floats
    #: The share of those quantiles that rest on the surrogate.
    from_surrogate: Floats
    #: The surrogate's histogram, without 0.1% at each end: the bins' edges and probabilities.
    edges: Floats
    masses: Floats

    def select_columns(self, columns: tuple[int, ...]) -> "Distributions":
        arrays = self.quantiles, self.from_surrogate, self.edges, self.masses
        return Distributions(self.probabilities, *(array[..., columns] for array in arrays))


class SummaryEstimates(NamedTuple):
    mean: Estimate
    std: Estimate
    q: tuple[float, ...]
    quantiles: Estimate
    indices: SobolIndices | None
    #: These are computed only where inputs are dependent, or columns of a table seem so.
    effects: ShapleyEffects | None
    #: The caveats for all outputs, the one among them to warn of, and those for each column.
    notes: tuple[str, ...]
    bias: str
    column_caveats: tuple[tuple[str, ...], ...]
    #: The distribution that the estimates assume, if it was stated.
    inputs: Inputs | None
    #: Only pictures need these, so they are computed on demand.
    distributions: Callable[[], Distributions]


def summary_estimates(
    runs: Runs,
    q: ArrayLike,
    groups: Any,
    surrogate: Any,
    confidence: float,
    drop_failed: bool,
    with_indices: bool,
) -> SummaryEstimates:
    """Check the arguments of `summarize`, and compute all that it shows."""
    confidence, regressor = check_confidence(confidence), check_surrogate(surrogate)
    q, runs = check_probabilities(q, "quantiles").ravel(), checked_runs(runs, drop_failed)
    design, sample = runs.design, sample_of(runs.design)
    why_no_indices = why_no_shares(runs, regressor, SobolIndices._TITLE)
    if len(runs) < MIN_FITTED_RUNS or (why_no_indices and sample.has_dependent_z):
        regressor = None
    mean_estimator: Estimator = MeanEstimator()
    if regressor is not None:
        mean_estimator = SurrogateMeanEstimator(surrogate=regressor)
    mean_estimator._check_design(design)

    indices = effects = None
    if with_indices and not why_no_indices:
        indices = compute_sobol_indices(runs, groups, regressor, confidence)
    mean = mean_estimator._analyse(runs, confidence)
    variance = VarianceEstimator(surrogate=regressor)._analyse(runs, confidence)
    quantiles = QuantileEstimator(q=q, surrogate=regressor)._analyse(runs, confidence)
    inputs = design.inputs if regressor is None else inputs_for(runs, None, regressor)
    fit = None if regressor is None else fit_of(runs, inputs, regressor)
    if fit and indices and (max(map(len, fit.blocks)) > 1 or indices._independence.is_contradicted):
        effects = compute_shapley_effects(runs, groups, regressor, confidence)

    *notes, design_bias = design_notes(mean_estimator._sample_of(design))
    bias = mean._bias or variance._bias or quantiles._bias or design_bias
    bias = wording.sentences(failure_code_note(runs), bias)
    notes += [bias, why_no_indices if with_indices else ""]
    if sample.empirical:
        notes.append(wording.EMPIRICAL)
    for shares in filter(None, [indices, effects]):
        notes += shares._notes
    _, _, low, high = numbers_of(quantiles)
    is_unbounded = ~(np.isfinite(low) & np.isfinite(high))
    is_unbounded &= not (fit and fit.has_untested_pairs)  # those have a caution already
    cautions = []
    for k, y in enumerate(output_matrix(runs).T):
        unbounded = unbounded_note(q[is_unbounded[:, k]], (1 - confidence) / 2)
        of_output = tuple(filter(None, [fit.caution([k]) if fit else "", unbounded]))
        cautions.append((wording.no_spread(),) if (y == y[0]).all() else of_output)

    is_unit_cube = not sample.empirical and np.array_equal(design.x, design.z)
    if inputs is None and is_unit_cube and not sample.has_dependent_z:
        inputs = Inputs(dict.fromkeys(sample.names, (0, 1)))
    return SummaryEstimates(
        mean,
        _standard_deviation(variance),
        tuple(q.tolist()),
        quantiles,
        indices,
        effects,
        tuple(filter(None, dict.fromkeys(notes))),
        bias,
        tuple(cautions),
        inputs if isinstance(inputs, Inputs) else None,
        partial(_distributions, runs, regressor, confidence),
    )


def warnings_of(result: Estimate | Calibration) -> list[str]:
    """Return what the estimator warned of when it made this result."""
    if isinstance(result, Calibration):
        return [note.text for note in result._notes if note.category]
    caution = result._caution
    if np.isfinite(result.value).all():  # that warning was about another of several outputs
        caution = caution.replace(wording.NO_SAMPLE, "").strip()
    return list(filter(None, [result._bias, caution]))


def _standard_deviation(variance: Estimate) -> Estimate:
    """Return the square root of the `variance`, with its standard error by the delta method."""
    numbers = numbers_of(variance)
    value, low, high = np.sqrt(numbers[[0, 2, 3]])
    return with_numbers(variance, [value, numbers[1] / np.where(value, 2 * value, 1), low, high])


def _distributions(runs: Runs, regressor: Any, confidence: float) -> Distributions:
    """Estimate many quantiles as a summary does, so that its pictures agree with its tables."""
    probabilities, y = tuple(percent / 100 for percent in _PERCENTILES), output_matrix(runs)
    estimator = QuantileEstimator(q=probabilities, surrogate=regressor)
    estimate = estimator._analyse(runs, confidence)
    quantiles = numbers_of(estimate)[[0, 2, 3]]
    plain = numbers_of(estimator._plain_from_sample(runs, confidence))[0]
    from_surrogate = (np.isfinite(quantiles[0]) & (quantiles[0] != plain)).mean(axis=0)
    quantiles[0].flat[[k for k in range(plain.size) if is_only_a_bound(estimate, k)]] = np.nan
    edges, masses = np.zeros((_BINS + 1, y.shape[1])), np.zeros((_BINS, y.shape[1]))
    for integrator in estimator._fit(runs).integrators if from_surrogate.any() else ():
        model, level = integrator.model, min(integrator.last_level, _LEVEL_OF_POINTS)
        # As for the quantiles, each prediction gets a draw of its error.
        draws = np.vstack(list(integrator.predictions(level) + integrator.errors(level)))
        bounds = output_bounds(integrator, y[:, model.outputs])
        draws = (model.origin + model.unit * draws).clip(*bounds)
        for column, values in zip(model.outputs, draws.T, strict=True):
            low, high = np.quantile(values, [0.001, 0.999])
            edges[:, column] = np.linspace(low, high, _BINS + 1)
            masses[:, column] = np.histogram(values, edges[:, column])[0] / len(values)
    return Distributions(probabilities, quantiles, from_surrogate, edges, masses)
