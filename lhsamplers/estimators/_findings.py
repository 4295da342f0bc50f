"""All estimates that a summary shows, and what weakens them, without any warning."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..design import Runs, sample_of
from ..inputs import Inputs
from ..surrogates import Surrogate
from . import _wording as wording
from ._base import Estimator
from ._calibration._result import Calibration
from ._distributions import Distributions, distributions_of
from ._estimate import Estimate
from ._failure_codes import failure_code_note
from ._fit import kept_with
from ._mean import MeanEstimator
from ._quantile import QuantileEstimator, unbounded_note
from ._sensitivity import usable, why_no_indices
from ._shapley_effects import ShapleyEffects, effects_of
from ._sobol_indices import SobolIndices, indices_of
from ._surrogate_mean import SurrogateMeanEstimator
from ._unseen import design_notes
from ._variance import VarianceEstimator
from ._with_surrogate import FEWEST_RUNS


class Findings(NamedTuple):
    mean: Estimate
    std: Estimate
    q: tuple[float, ...]
    quantiles: Estimate
    indices: SobolIndices | None
    #: Only where inputs are dependent, or columns of a table seem so.
    effects: ShapleyEffects | None
    #: What holds for all outputs, with the `bias` among it; and what holds for each column.
    notes: tuple[str, ...]
    bias: str
    cautions: tuple[tuple[str, ...], ...]
    #: The distribution that the estimates assume, if it was stated.
    inputs: Inputs | None
    #: Only pictures need them, so they are found on demand.
    distributions: Callable[[], Distributions]


def findings(
    runs: Runs,
    q: ArrayLike,
    groups: Any,
    surrogate: Any,
    confidence: float,
    drop_failed: bool,
    with_indices: bool,
) -> Findings:
    by_surrogate = SurrogateMeanEstimator(surrogate=surrogate, confidence=confidence)
    by_surrogate._check_parameters()
    q = QuantileEstimator(q=q)._probabilities("quantiles").ravel()
    runs, confidence = _finished_runs(runs, drop_failed), float(confidence)
    sample, y = sample_of(runs.design), runs.y.reshape(len(runs), -1)
    why_no_shares = why_no_indices(runs, surrogate, SobolIndices._TITLE)
    has_fit = len(runs) >= FEWEST_RUNS and not (why_no_shares and sample.needs_inputs)
    regressor = (Surrogate() if surrogate is None else surrogate) if has_fit else None
    of_mean: Estimator = by_surrogate if has_fit else MeanEstimator()
    of_mean._check_design(runs.design)
    has_indices = with_indices and not why_no_shares
    indices = indices_of(runs, groups, surrogate, confidence) if has_indices else None
    estimators = VarianceEstimator(surrogate=regressor), QuantileEstimator(q=q, surrogate=regressor)
    mean, variance, quantiles = (part._analyse(runs, confidence) for part in (of_mean, *estimators))

    analysed = of_mean._as_analysed(sample)
    bias = (
        mean._bias or variance._bias or quantiles._bias or wording.biased(analysed.serious_biases)
    )
    bias = wording.sentences(failure_code_note(runs), bias)
    notes = [
        *design_notes(replace(sample, biases=analysed.biases))[:-1],
        bias,
        why_no_shares * with_indices,
    ]
    notes += [wording.EMPIRICAL * sample.empirical, *(indices._notes[:-1] if indices else ())]
    fit = by_surrogate._fit(runs) if has_fit else None
    effects = None
    if fit and indices and (max(map(len, fit.blocks)) > 1 or indices._independence.is_doubtful):
        effects = effects_of(runs, groups, surrogate, confidence)
        notes += effects._notes[:-1]
    unbounded = ~np.isfinite(np.reshape(quantiles.interval, (2, len(q), -1))).all(axis=0)
    unbounded &= not (fit and fit.has_untested_pairs)
    cautions = [
        [wording.no_spread(np.ones(1, dtype=bool), several=False)]
        if (column == column[0]).all()
        else [
            *(fit.cautions([k]) if fit else ()),
            unbounded_note(q[is_unbounded], (1 - confidence) / 2),
        ]
        for k, (column, is_unbounded) in enumerate(zip(y.T, unbounded.T, strict=True))
    ]
    inputs = by_surrogate._inputs(runs) if has_fit else runs.design.inputs
    if inputs is None and not sample.empirical and np.array_equal(runs.design.x, runs.design.z):
        inputs = None if sample.needs_inputs else Inputs(dict.fromkeys(sample.names, (0, 1)))
    return Findings(
        mean,
        _square_root(variance),
        tuple(q.tolist()),
        quantiles,
        indices,
        effects,
        tuple(filter(None, dict.fromkeys(notes))),
        bias,
        tuple(tuple(filter(None, part)) for part in cautions),
        inputs if isinstance(inputs, Inputs) else None,
        partial(distributions_of, runs, regressor, confidence),
    )


def label_of(estimate: Estimate, place: int) -> str:
    """What it prints before the value at this place, such as ``P(y > 15), sag``."""
    return estimate._label(place)


def warnings_of(result: Estimate | Calibration) -> list[str]:
    """What the estimator warned of when it made this result."""
    if isinstance(result, Calibration):
        return [note.text for note in result._notes if note.category]
    caution = result._caution
    if np.isfinite(result.value).all():  # it was taken from an estimate of several outputs
        caution = caution.replace(wording.NO_SAMPLE, "").strip()
    return list(filter(None, [result._bias, caution]))


def _finished_runs(runs: Runs, drop_failed: bool) -> Runs:
    """The same object each time, since a fit is kept with the runs that it was made from."""
    finished = usable(runs, drop_failed)
    return runs if finished is runs else kept_with(runs, _finished_runs, lambda: finished)


def _square_root(variance: Estimate) -> Estimate:
    value, low, high = (number**0.5 for number in (variance.value, *variance.interval))
    error = variance.standard_error / (2 * value + (value == 0))
    return replace(variance, value=value, standard_error=error, interval=(low, high))
