"""What the estimators with a ``surrogate`` share: its blend with the plain estimate, and search."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Integers
from .._checks import check_count, check_flag
from .._exceptions import attaching_runs_to_errors
from ..adaptive import (
    Goal,
    NormalSpace,
    Search,
    refining_batch,
    share_without_output,
    tail_share_without_output,
)
from ..design import (
    Adaptive,
    Design,
    ResampledRows,
    Role,
    Runs,
    Sample,
    as_if_independent,
    column_labels_of,
    is_adaptive,
    is_finite_row,
    sample_of,
    space_filling_runs,
)
from ..engines import Engine, as_engine, design_near_size
from ..inputs import Transform
from ..surrogates import NamedSurrogate, Surrogate, validates_itself
from . import _wording as wording
from ._base import Estimator, WithAskAndTell, check_sampler, first_batch_size, issue_warnings
from ._estimate import (
    Estimate,
    error_from_limits,
    make_limits_rise,
    numbers_of,
    with_note,
    with_numbers,
)
from ._fit import MIN_FITTED_RUNS, Fit, cached, check_surrogate, finite_part, fit_of, inputs_for
from ._refine import check_some_vary, inputs_of_new_runs, next_points
from ._stopping import Tolerance, interim_confidence
from ._unseen import PLACEMENT_BIASES, design_notes, warn_of_design
from ._variance_rules import checked_space_filling_runs, output_matrix


class WithSurrogate(Estimator, WithAskAndTell):
    """Base of the estimators that have the parameters `surrogate` and `adaptive`."""

    #: The least and the largest value that the estimated quantity can have.
    _bounds = (-np.inf, np.inf)

    def __init__(
        self,
        sampler: Any = None,
        integrand: Any = None,
        *,
        surrogate: Any = None,
        adaptive: bool = False,
        batch_size: int = 8,
        replicates: int = 1,
        confidence: float = 0.95,
    ) -> None:
        super().__init__(sampler, integrand, replicates=replicates, confidence=confidence)
        self.surrogate = surrogate
        self.adaptive = adaptive
        self.batch_size = batch_size

    @abstractmethod
    def _plain(self, runs: Runs, confidence: float) -> Estimate:
        """Return the estimate without a surrogate, from runs that are a sample of the inputs."""

    @abstractmethod
    def _from_fit(self, runs: Runs, fit: Fit, confidence: float) -> Estimate:
        """Read the estimate off the `fit`, and `_blend` it with the plain one."""

    @abstractmethod
    def _goal(self) -> Goal:
        """Return what adaptive runs are chosen for."""

    @property
    def _regressor(self) -> Any:
        """The regressor to fit, or ``None`` for the plain estimate."""
        return Surrogate() if self.surrogate is None and self.adaptive else self.surrogate

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_surrogate(self.surrogate)
        check_flag(self.adaptive, "adaptive")
        check_count(self.batch_size, "batch_size", 1)

    def _check_design(self, design: Design) -> None:
        if self._regressor is None:
            super()._check_design(design)
        elif len(design) < MIN_FITTED_RUNS:
            raise ValueError(
                f"A surrogate needs at least {MIN_FITTED_RUNS} runs, not {len(design)}. The "
                "plain estimators, such as MeanEstimator, take fewer."
            )

    def _usable_runs(self, runs: Runs) -> Runs:
        return checked_space_filling_runs(runs) if self._regressor is None else runs

    def _sample_of(self, design: Design) -> Sample:
        sample = sample_of(design)
        biases = tuple(bias for bias in sample.biases if bias not in PLACEMENT_BIASES)
        return replace(sample, biases=biases) if validates_itself(self._regressor) else sample

    def _fit(self, runs: Runs) -> Fit:
        return fit_of(runs, inputs_for(runs, self.sampler, self._regressor), self._regressor)

    def _compute(self, runs: Runs, confidence: float) -> Estimate:
        if self._regressor is None:
            return self._plain_from_sample(runs, confidence)
        with attaching_runs_to_errors(lambda: runs):  # the user's regressor may fail
            if not sample_of(runs.design).empirical:
                return self._from_fit(runs, self._fit(runs), confidence)
            plain = with_note(self._plain_from_sample(runs, confidence), wording.EMPIRICAL)
            return self._attach_surrogate(plain, self._fit(runs))

    def _plain_from_sample(self, runs: Runs, confidence: float) -> Estimate:
        """Return the plain estimate from the space-filling runs, or NaN if there are none."""
        if (part := space_filling_runs(runs)) is not None:
            note = wording.space_filling_part(len(part), len(runs))
            return replace(with_note(self._plain(part, confidence), note), runs=runs)
        template = self._plain(as_if_independent(runs), confidence)  # for its shape and labels
        zeros = 0 * np.ravel(template.value)
        unknown = with_numbers(template, np.add.outer([np.nan, np.inf, *self._bounds], zeros))
        note = wording.NO_SAMPLE
        return replace(unknown, method=note, runs=runs, _caution=note, _methods=())

    def _attach_surrogate(self, estimate: Estimate, fit: Fit) -> Estimate:
        runs, design = estimate.runs, estimate.runs.design
        inputs = inputs_for(runs, self.sampler, self._regressor)
        if inputs is None and not np.array_equal(design.x, design.z):
            return with_note(
                estimate,
                "The design came without its inputs' distribution"
                f"{wording.reason_for_no_inputs(design)}, so the surrogate was fitted in the unit "
                "cube and is not kept; give the estimator the sampler for that.",
            )
        regressor, as_frame = fit.fitted_regressor()
        surrogate = NamedSurrogate(regressor, design.names, as_frame, column_labels_of(runs))
        return replace(estimate, surrogate=surrogate)

    def _blend(
        self,
        plain: Estimate,
        numbers: Sequence[Floats],
        fit: Fit,
        error_to_beat: Floats | None = None,
        rising_order: Integers | None = None,
    ) -> Estimate:
        """Average the surrogate's value, error and limits, the `numbers`, with the `plain` ones.

        The surrogate's weight falls from 1 to 0 as its error passes `error_to_beat`, by default the
        plain standard error; `_surrogate_weight` has the exceptions. The average of two standard
        errors bounds that of the averaged value, however the two are correlated. Values and
        limits are made to rise along the thresholds or probabilities in `rising_order`.
        """
        runs, by_design = plain.runs, numbers_of(plain)
        by_fit = np.reshape(numbers, by_design.shape)
        with np.errstate(divide="ignore", invalid="ignore"):  # errors may be zero or infinite
            weight = _surrogate_weight(runs.design, fit, by_fit, by_design, error_to_beat)
            blended = weight * by_fit + (1 - weight) * by_design
        is_used = weight > 0
        # An infinite number must not turn into NaN where its weight is zero.
        blended = np.select([weight == 1, is_used], [by_fit, blended], by_design)
        if fit.has_untested_pairs:  # such runs cannot bound the result
            blended[1], blended[2], blended[3] = np.inf, *self._bounds
        if rising_order is not None:
            _make_rising(blended, is_used, rising_order)
        blended[0][np.isnan(by_design[0]) & ~is_used] = np.nan  # neither has a value

        # `biases` has all the design's serious ones, and `sample` lacks those a surrogate removes.
        sample, biases = self._sample_of(runs.design), sample_of(runs.design).serious_biases
        is_constant = np.ptp(output_matrix(runs), axis=0) == 0
        caution, bias = fit.caution(), ""
        # Any number that is still the plain one keeps its warnings. It also gets one for a bias
        # which the design's warning left out because a surrogate was expected to remove it.
        if not (is_used.any() and (is_used | is_constant).all()):
            caution, bias = wording.sentences(caution, plain._caution), plain._bias
            if sample.serious_biases != biases:
                note = "The surrogate cannot make up for that in every estimate."
                bias = wording.sentences(wording.biased(biases), note, bias)
        notes, columns = design_notes(sample), list(range(len(is_constant)))
        method = _blend_method(plain, fit, is_used, is_constant, notes, columns)
        methods = [_blend_method(plain, fit, is_used, is_constant, notes, [k]) for k in columns]
        plain = replace(plain, method=method, _methods=tuple(methods), _caution=caution, _bias=bias)
        return self._attach_surrogate(with_numbers(plain, blended), fit)

    # Choosing the runs.

    def _first_batch(self, engine: Engine, size: int, max_runs: int) -> Design:
        design = design_near_size(engine, size, self.replicates, max_runs, MIN_FITTED_RUNS)
        check_some_vary(design)
        warn_of_design(self._sample_of(design))
        return design

    def _next_batch(self, runs: Runs, count: int) -> Design:
        return next_points(runs, self.sampler, self._regressor, self._goal(), count)

    def _scores(self, runs: Runs) -> NormalSpace:
        """Return the map between the inputs and normal scores, in which tails are searched."""
        inputs = inputs_of_new_runs(runs, self.sampler, self._regressor)
        if isinstance(inputs, ResampledRows):
            raise ValueError(
                "A far quantile rests on the tails of the inputs, which a table does not show. "
                "Give `Runs.from_frame` the inputs' distribution as `inputs`."
            )
        transform = Transform(inputs, len(runs.design.names))
        return cached(runs, (NormalSpace, inputs), lambda: NormalSpace(transform))

    def _probability_without_output(self, runs: Runs) -> float:
        """Return the probability of the inputs at which the model fails; 0 for a plain design."""
        if np.isfinite(runs.y).all() or not is_adaptive(runs.design):
            return 0
        if has_runs_in_tails(runs.design):
            return tail_share_without_output(self._scores(runs), runs)
        return share_without_output(runs, inputs_for(runs, self.sampler, self._regressor))

    def _search(self, n: int, finished: Runs | None, tolerance: Tolerance | None) -> Search:
        return _RefiningSearch(self, n, "n", finished, tolerance)

    def estimate(self, n: int, *, finished: Runs | None = None) -> Estimate:
        """Run the integrand `n` times, and estimate from that.

        The runs are the sampler's next design. With ``adaptive=True``, that is only the first
        batch, and a surrogate chooses the others.

        Parameters
        ----------
        n : int
            The total number of runs, with any that are `finished`.
        finished : Runs, optional
            With ``adaptive=True``, runs to go on from: those of any design on these inputs, of an
            earlier result, or of an error. Their rows that failed are run again.

        Returns
        -------
        Estimate
            The value, with its standard error and confidence interval.

        Raises
        ------
        NonFiniteOutputError, IntegrandError
            If some runs failed. An adaptive study first makes all its other runs, away from those.
            The error has all runs, for ``from_runs(error.runs, drop_failed=True)``.
        """
        self._check_parameters()
        if not self.adaptive:
            if finished is not None:
                raise ValueError("`finished` needs an estimator with `adaptive=True`.")
            return super().estimate(n)
        runs = self._search(n, finished, None).run(self.integrand)
        return issue_warnings(self._analyse(runs, float(self.confidence)))

    def _run_until(
        self, tolerance: Tolerance, max_runs: int, first_runs: int | None, finished: Runs | None
    ) -> Estimate:
        if not self.adaptive:
            return super()._run_until(tolerance, max_runs, first_runs, finished)
        limit = max(tuned.MAX_CONDITIONED_RUNS, len(finished) if isinstance(finished, Runs) else 0)
        max_runs = min(check_count(max_runs, "max_runs", MIN_FITTED_RUNS), limit)
        search = _RefiningSearch(self, max_runs, "max_runs", finished, tolerance, first_runs)
        runs = search.run(self.integrand)
        with attaching_runs_to_errors(lambda: runs):
            estimate = tolerance.conclude(search.interims, float(self.confidence), max_runs)
            return issue_warnings(replace(estimate, runs=runs))


def _surrogate_weight(
    design: Design, fit: Fit, by_fit: Floats, by_design: Floats, error_to_beat: Floats | None
) -> Floats:
    """Return the weight of each estimate `by_fit`. Both arrays are laid out as by `numbers_of`."""
    (value, error, low, high), (plain_value, plain_error, _, _) = by_fit, by_design
    if is_adaptive(design):  # the plain estimate has too few of the runs to compete
        return np.where((error < np.inf) | (np.isinf(low) != np.isinf(high)), 1.0, 0.0)
    to_beat = plain_error if error_to_beat is None else error_to_beat
    if sample_of(design).serious_biases:  # no standard error shows a bias, so a good fit wins
        to_beat = np.maximum(to_beat, np.where(fit.fits_well, np.inf, abs(plain_value - value)))
    if fit.is_on_grid:  # the plain estimate knows nothing of what lies between the levels
        to_beat = np.full(error.shape, np.inf)
    weight = np.interp(np.nan_to_num(error / to_beat, nan=np.inf), tuned.BLENDING_RATIOS, (1, 0))
    return weight * ((fit.unexplained < tuned.USELESS_FIT) | fit.is_on_grid)


def _make_rising(numbers: Floats, is_from_fit: Flags, order: Integers) -> None:
    """Make the values and the limits among `numbers` rise along the rows in `order`, in place."""
    value, _, low, high = numbers
    # A plain value is the less certain, so it is clipped to the surrogate's on either side of it.
    from_fit = np.where(is_from_fit, value, np.nan)[order]
    floor, ceiling = np.fmax.accumulate(from_fit), np.fmin.accumulate(from_fit[::-1])[::-1]
    value[order] = np.maximum.accumulate(np.fmin(np.fmax(value[order], floor), ceiling))
    low[:], high[:] = np.minimum(low, value), np.maximum(high, value)
    make_limits_rise(low, high, order)


def _blend_method(
    plain: Estimate,
    fit: Fit,
    is_used: Flags,
    is_constant: Flags,
    notes: list[str],
    columns: list[int],
) -> str:
    """Return the method for these `columns` of the outputs, given where the surrogate `is_used`."""
    places = np.arange(is_used.size).reshape(is_used.shape)[:, columns]
    is_used, caution = is_used[:, columns], fit.caution(columns)
    plain_places = places[~is_used & ~is_constant[columns]] if is_used.any() else places.ravel()
    methods = {plain._methods[k] for k in plain_places % len(is_constant) if plain._methods}
    plain_method = methods.pop() if len(methods) == 1 else plain.method
    if not is_used.any():
        verdict = "The surrogate was no more precise than the runs, so this is the plain estimate."
        return wording.sentences(plain_method, verdict, caution)
    unexplained = fit.unexplained[columns][is_used.any(axis=0)]
    amount = wording.percentage(min(unexplained.max(), 1))
    if len(unexplained) > 1 and not amount.startswith("under"):
        amount = f"up to {amount}"
    kind = "the runs and a cross-fitted" if fit.is_cross_fitted else "a Gaussian process"
    basis = f"{kind} surrogate, whose held-out predictions miss {amount} of the variance."
    unused = wording.surrogate_unused([plain._label(place) for place in plain_places], plain_method)
    return wording.sentences(basis, *notes, caution, unused)


def has_runs_in_tails(design: Design) -> bool:
    kind = sample_of(design).kind
    tail_roles = [Role.FIRST, Role.EXPLORING]
    return isinstance(kind, Adaptive) and bool(np.isin(kind.roles, tail_roles).any())


def widen_for_failed(estimate: Estimate, low: Any, high: Any, probability: float) -> Estimate:
    """Give `estimate` the limits that allow for inputs of this `probability` to have any output."""
    low, high = np.minimum(low, estimate.value), np.maximum(high, estimate.value)
    error = error_from_limits(low, high, estimate.confidence)
    return with_note(
        replace(estimate, interval=(low, high), standard_error=error),
        f"The model seems to give no output for inputs with a probability of {probability:.2g}, "
        "so the interval allows for any output there.",
    )


class _RefiningSearch(Search):
    """One call with ``adaptive=True``, in which `max_runs` is the argument called `name`."""

    min_runs = MIN_FITTED_RUNS // 2

    def __init__(
        self,
        estimator: WithSurrogate,
        max_runs: int,
        name: str,
        finished: Runs | None,
        tolerance: Tolerance | None,
        first_runs: int | None = None,
    ) -> None:
        estimator._check_parameters()
        if not estimator.adaptive:
            raise ValueError("`ask` needs an estimator with `adaptive=True`.")
        super().__init__(check_count(max_runs, name, MIN_FITTED_RUNS), name, finished)
        if max_runs > (limit := tuned.MAX_CONDITIONED_RUNS):
            raise ValueError(
                f"`{name}` is {max_runs}, but a surrogate takes at most {limit} runs, so no more "
                "are chosen. For so many, leave `adaptive` out."
            )
        if first_runs is not None:
            check_count(first_runs, "first_runs", MIN_FITTED_RUNS)
            if first_runs > max_runs:
                raise ValueError(
                    f"`first_runs` is {first_runs}, which is more than `{name}`, {max_runs}."
                )
        if finished is not None:
            estimator._check_design(finished.design)
        check_sampler(estimator.sampler, finished)
        self._estimator, self._tolerance, self._first_runs = estimator, tolerance, first_runs
        #: With a tolerance, the estimate after each batch.
        self.interims: list[Estimate] = []

    def next_batch(self, runs: Runs | None) -> Design | None:
        estimator = self._estimator
        if runs is None:
            engine = as_engine(estimator.sampler)
            size = first_batch_size(tuned.FIRST_RUNS_PER_INPUT * engine.d, self.max_runs)
            return estimator._first_batch(engine, self._first_runs or size, self.max_runs)
        can_fit = is_finite_row(runs.y).sum() >= MIN_FITTED_RUNS
        if self._tolerance is not None and can_fit:
            confidence = interim_confidence(estimator.confidence)
            interim = estimator._analyse(finite_part(runs), confidence)
            self.interims.append(estimator._allow_for_failed(interim, runs))
            if self._tolerance.excess(self.interims[-1]) <= 1:
                return None
        if not (count := self.next_batch_size(runs, estimator.batch_size)):
            return None
        if can_fit:
            return estimator._next_batch(runs, count)
        inputs = inputs_of_new_runs(runs, estimator.sampler, estimator._regressor)
        return refining_batch(runs, [], inputs, estimator._goal(), count)
