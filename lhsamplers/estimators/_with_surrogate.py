"""What the estimators with a ``surrogate`` share: one fit for the same runs, and the fall back."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Integers
from .._checks import brief
from ..design import (
    Design,
    ResampledRows,
    Runs,
    Sample,
    as_if_independent,
    inputs_of,
    is_adaptive,
    labels_of,
    sample_of,
    space_filling_runs,
    why_no_inputs,
)
from ..engines import check_same_inputs, pairs_by_ranks
from ..inputs import Inputs, as_inputs
from ..surrogates import FOLDS, NamedSurrogate, validates_itself
from . import _wording as wording
from ._base import Estimator
from ._estimate import Estimate, make_estimate, with_note
from ._fit import Fit, fit_of, kept_with
from ._unseen import CURABLE, design_notes
from ._variance_rules import sampled_runs

FEWEST_RUNS = 2 * FOLDS


def check_surrogate(surrogate: Any) -> None:
    is_one = all(hasattr(surrogate, name) for name in ("fit", "predict", "get_params"))
    if surrogate is not None and (not is_one or isinstance(surrogate, type)):
        raise TypeError(
            "`surrogate` must be Surrogate(), or a scikit-learn regressor or pipeline such as "
            f"Ridge(), not {brief(surrogate)}."
        )


def inputs_for(runs: Runs, sampler: Any, surrogate: Any) -> Inputs | ResampledRows | None:
    """The design's own, or else those of the surrogate or the sampler, or of a table's rows."""
    design = runs.design
    if (of_design := inputs_of(design)) is not None:
        return of_design
    of_surrogate = surrogate.inputs if validates_itself(surrogate) else None
    sample = sample_of(design)
    is_known = getattr(sampler, "inputs", None) if sample.constrained else pairs_by_ranks(sampler)
    if sample.needs_inputs and of_surrogate is None and not is_known:
        reason = "has constraints" if sample.constrained else "was paired by ranks"
        raise ValueError(
            f"This design {reason}, and came without its inputs' distribution, over "
            f"which to integrate the surrogate{wording.because(why_no_inputs(design))}. Give the "
            "estimator the sampler that drew it."
        )
    inputs: Inputs | None = (
        getattr(sampler, "inputs", None) if of_surrogate is None else as_inputs(of_surrogate)
    )
    if inputs is not None:
        check_same_inputs(design, inputs.d, inputs)
    elif sample.empirical:
        return kept_with(runs, ResampledRows, lambda: ResampledRows(sampled_runs(runs).design))
    return inputs


class WithSurrogate(Estimator):
    """Base of the estimators that have the parameter `surrogate`."""

    surrogate: Any
    #: Of the values that the estimate can take.
    _range = (-np.inf, np.inf)

    @property
    def _regressor(self) -> Any:
        """``None`` for the plain estimate."""
        return self.surrogate

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_surrogate(self.surrogate)

    def _check_design(self, design: Design) -> None:
        if self._regressor is None:
            super()._check_design(design)
        elif len(design) < FEWEST_RUNS:
            raise ValueError(
                f"A surrogate needs at least {FEWEST_RUNS} runs, not {len(design)}. The plain "
                "estimators, such as MeanEstimator, take fewer."
            )

    def _usable(self, runs: Runs) -> Runs:
        return sampled_runs(runs) if self._regressor is None else runs

    def _as_analysed(self, sample: Sample) -> Sample:
        """`Surrogate` does not mind how the points were placed."""
        kept = tuple(bias for bias in sample.biases if bias not in CURABLE)
        return replace(sample, biases=kept) if validates_itself(self._regressor) else sample

    def _analyse(self, runs: Runs, confidence: float) -> Estimate:
        if self._regressor is None or not sample_of(runs.design).empirical:
            return super()._analyse(runs, confidence)
        plain = with_note(self._plain_from_sample(runs, confidence), wording.EMPIRICAL)
        return self._with_fit(plain, self._fit(runs))

    @abstractmethod
    def _plain(self, runs: Runs, confidence: float) -> Estimate:
        """The estimate without a surrogate."""

    def _plain_from_sample(self, runs: Runs, confidence: float) -> Estimate:
        """The plain estimate from the space-filling part, or an unbounded one if there is none."""
        if (part := space_filling_runs(runs)) is not None:
            note = wording.space_filling_part(len(part), len(runs))
            return replace(with_note(self._plain(part, confidence), note), runs=runs)
        template = self._plain(as_if_independent(runs), confidence)  # for its shape and labels
        zero = 0 * template.value
        low, high = (cast(Any, zero + limit) for limit in self._range)
        return replace(
            template,
            value=zero + np.nan,
            standard_error=zero + np.inf,
            interval=(low, high),
            method=wording.NO_SAMPLE,
            runs=runs,
            _caution=wording.NO_SAMPLE,
            _methods=(),
        )

    def _inputs(self, runs: Runs) -> Inputs | ResampledRows | None:
        return inputs_for(runs, self.sampler, self._regressor)

    def _fit(self, runs: Runs) -> Fit:
        return fit_of(runs, self._inputs(runs), self._regressor)

    def _with_fit(self, estimate: Estimate, fit: Fit) -> Estimate:
        """Attach the surrogate, unless it was fitted to ``z`` for want of the inputs."""
        runs, design = estimate.runs, estimate.runs.design
        if self._inputs(runs) is None and not np.array_equal(design.x, design.z):
            note = wording.surrogate_on_z(why_no_inputs(design))
            return with_note(estimate, note)
        model, as_frame = fit.regressor()
        named = NamedSurrogate(model, design.names, as_frame, labels_of(runs))
        return replace(estimate, surrogate=named)

    def _merged(
        self,
        plain: Estimate,
        numbers: Sequence[Floats],
        fit: Fit,
        rival: Floats | None = None,
        rising: Integers | None = None,
    ) -> Estimate:
        """Pass from the surrogate's value, error and limits to the `plain` ones as it loses.

        It competes with the standard error `rival`, by default the plain one. The mixed interval
        holds however the two errors are correlated. The values and the limits are made to rise
        along these `rising` rows.
        """
        runs, sample, shape = plain.runs, sample_of(plain.runs.design), numbers[0].shape
        of_plain = np.reshape([plain.value, plain.standard_error, *plain.interval], (4, *shape))
        rival = of_plain[1] if rival is None else rival
        if sample.serious_biases:  # no rule shows a bias, so a fit that follows the runs wins
            bias = np.where(fit.follows_runs, np.inf, abs(of_plain[0] - numbers[0]))
            rival = np.maximum(rival, bias)
        if fit.has_levels:  # the plain estimate knows nothing of what lies between them
            rival = np.full(shape, np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):  # errors may be zero or infinite
            ratio = np.nan_to_num(numbers[1] / rival, nan=np.inf)
            share = np.interp(ratio, tuned.PASSING_OVER, (1, 0))
            share *= (fit.unexplained < tuned.USELESS_FIT) | fit.has_levels
            if is_adaptive(runs.design):  # the plain estimate has too few of the runs to compete
                has_one_limit = np.isinf(numbers[2]) != np.isinf(numbers[3])
                share = 1.0 * ((numbers[1] < np.inf) | has_one_limit)
            mixed = share * np.array(numbers) + (1 - share) * of_plain
        merged, used = (
            np.where(share == 1, numbers, np.where(share > 0, mixed, of_plain)),
            share > 0,
        )
        if fit.has_untested_pairs:
            merged[1:] = np.reshape([np.inf, *self._range], (3, *[1] * len(shape)))
        if rising is not None:
            value, _, low, high = merged
            # Where a plain value is out of step with the surrogate's, the less certain gives way.
            ours = np.where(used, value, np.nan)[rising]
            floor, ceiling = np.fmax.accumulate(ours), np.fmin.accumulate(ours[::-1])[::-1]
            value[rising] = np.maximum.accumulate(np.fmin(np.fmax(value[rising], floor), ceiling))
            low[rising] = np.minimum.accumulate(np.minimum(low, value)[rising][::-1])[::-1]
            high[rising] = np.maximum.accumulate(np.maximum(high, value)[rising])
        merged[0][np.isnan(of_plain[0]) & ~used] = np.nan
        constant = np.ptp(runs.y.reshape(len(runs), -1), axis=0) == 0
        complete = used.any() and (used | constant).all()
        caution = wording.sentences(*fit.cautions())
        notes = [*design_notes(self._as_analysed(sample)), caution]
        count = len(constant)
        methods = [_method(plain, used, constant, fit, notes, [j]) for j in range(count)]
        method = _method(plain, used, constant, fit, notes, list(range(count)))
        cured = self._as_analysed(sample).serious_biases != sample.serious_biases
        still_biased = wording.still_biased(sample.serious_biases) * cured
        shaped = make_estimate(runs, list(merged), plain.confidence, [], [], at=plain._at)
        estimate = replace(
            plain,
            value=shaped.value,
            standard_error=shaped.standard_error,
            interval=shaped.interval,
            method=method,
            _methods=tuple(methods),
            _caution=wording.sentences(caution, plain._caution * (not complete)),
            _bias="" if complete else wording.sentences(still_biased, plain._bias),
        )
        return self._with_fit(estimate, fit)


def _method(
    plain: Estimate,
    used: Flags,
    constant: Flags,
    fit: Fit,
    notes: list[str],
    outputs: list[int],
) -> str:
    """For these `outputs` alone. The last of the `notes` holds for the plain estimate too."""
    places = np.arange(used.size).reshape(-1, len(constant))[:, outputs]
    is_used = used.ravel()[places]
    lacking = places[~is_used & ~constant[outputs]]
    columns = (lacking if is_used.any() else places.ravel()) % len(constant)
    plain_methods = {plain._methods[j] for j in columns} if plain._methods else set()
    rest = plain_methods.pop() if len(plain_methods) == 1 else plain.method
    if not is_used.any():
        return wording.sentences(rest, wording.NOT_TRUSTED, notes[-1])
    basis = wording.emulated(fit.unexplained[outputs][is_used.any(axis=0)], fit.is_corrected)
    labels = [plain._label(place) for place in lacking]
    return wording.method([basis], [*notes, wording.partly(labels, rest) * bool(labels)])
