"""A small probability as a result: which evidence it rests on, and what to warn of."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ... import _tuned as tuned
from ..._arrays import Values
from ..._checks import listing
from ..._tables import Table, abridged_range
from ...adaptive import (
    WIDE_ROLES,
    Evidence,
    Probability,
    effective_failures,
    failure_points_of_runs,
    failure_points_of_surrogate,
    is_surrogate_trusted,
    probability_by_surrogate,
    probability_without_output,
    uses_importance_sampling,
)
from ...design import Event, Role, Runs, column_names, has_output_names, select_outputs
from .. import _wording as wording
from .._estimate import Estimate, error_from_limits

_POINTS_SHOWN, _INPUTS_SHOWN = 4, 12
#: The command line replaces these very words with its own advice.
_MORE_RUNS = "with more runs, and these as `finished`"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RareEventEstimate(Estimate):
    """A small probability, from `RareEventEstimator`. It has all attributes of `Estimate`.

    Its `standard_error` is the interval's width over that of a standard normal one. Its `runs` have
    all the model's outputs, and can be saved, and passed as ``finished`` to go on.

    Attributes
    ----------
    failure_points : ndarray, shape (m, d)
        The most likely point of each failure region, in the inputs' own units, the likeliest first.
        As in the first-order reliability method, that is the point nearest to the origin in normal
        scores. Where the surrogate is not trusted, they are the likeliest runs that failed.

    See Also
    --------
    RareEventEstimator : Returns this.
    lhsamplers.plot.rare_event : Draws it.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> sampler = lhs.LatinHypercube(1, rng=0)
    >>> result = lhs.RareEventEstimator(sampler, lambda x: x[:, 0], at=1e-4).estimate(40)
    >>> f"{result:.0e}", result.failure_points.shape
    ('1e-04', (1, 1))
    """

    failure_points: Values
    _event: Event
    #: The runs with only the event's output, or with the margin of a system.
    _event_runs: Runs

    def _without_other_outputs(self) -> Estimate:
        attributes = {field.name: getattr(self, field.name) for field in fields(Estimate)}
        return replace(Estimate(**attributes), runs=self._event_runs)

    def __getitem__(self, output: str | int) -> Estimate:
        return self._without_other_outputs()[output]

    def _label(self, place: int) -> str:
        is_named = has_output_names(self.runs) or len(self._event.thresholds) > 1
        names = column_names(self.runs)
        conditions = [
            f"{names[column] if is_named else 'y'} {'>' if exceedance else '<='} {at:.15g}"
            for at, exceedance, column in self._event.thresholds
        ]
        shown = ["..." if k is None else conditions[k] for k in abridged_range(len(conditions), 4)]
        return f"P({(' and ' if self._event.is_parallel else ' or ').join(shown)})"

    def _places_shown(self) -> list[int | None]:
        return [0]

    def _failure_tables(self) -> list[Table]:
        points, names = self.failure_points[:_POINTS_SHOWN], self.runs.design.names
        rows = [["most likely failure", *(f"point {k + 1}" for k in range(len(points)))]]
        for j in abridged_range(len(names), _INPUTS_SHOWN):
            cells = ["..."] * (1 + len(points)) if j is None else [names[j], *points[:, j]]
            rows.append([f"{x:.5g}" if isinstance(x, float) else str(x) for x in cells])
        return [Table(rows)] if len(points) else []

    def __str__(self) -> str:
        return "\n".join([super().__str__(), *map(str, self._failure_tables())])

    def _display(self) -> list[Table | str]:
        return [*super()._display(), *self._failure_tables()]


def event_of(estimate: RareEventEstimate) -> Event:
    return estimate._event


def event_runs_of(estimate: RareEventEstimate) -> Runs:
    return estimate._event_runs


def interim_estimate(
    evidence: Evidence, runs: Runs, probability: Probability, confidence: float
) -> Estimate:
    value, low, high = map(float, probability)
    basis = "the uncertainty of a surrogate of the threshold, and its importance sampling"
    if uses_importance_sampling(evidence):
        count = evidence.count(Role.IMPORTANCE_SAMPLED)
        basis = f"the spread of {count} importance-sampled runs, as the surrogate fitted too poorly"
    return Estimate(
        value=value,
        standard_error=float(error_from_limits(low, high, confidence)),
        interval=(low, high),
        confidence=confidence,
        method=basis,
        runs=_event_runs(evidence, runs),
    )


def _event_runs(evidence: Evidence, runs: Runs) -> Runs:
    """Return runs with only the event's output, or for a system the deciding, scaled margin."""
    thresholds, is_parallel = evidence.event
    if len(thresholds) == 1:
        return select_outputs(runs, np.array(thresholds[0].column))
    margins, y = np.array([part.values for part in evidence.margins]), np.full(len(runs), np.nan)
    y[evidence.has_output] = margins.max(axis=0) if is_parallel else margins.min(axis=0)
    outputs: Any = {"system": y}
    return select_outputs(Runs(runs.design, outputs), np.array(0))


def final_estimate(evidence: Evidence, runs: Runs, last: Estimate) -> RareEventEstimate:
    """Return the `last` of the interim estimates, with its cautions and its failure points."""
    has_both_sides = evidence.fails.any() and not evidence.all_fail
    if has_both_sides and not uses_importance_sampling(evidence) and is_surrogate_trusted(evidence):
        points = failure_points_of_surrogate(evidence)
    else:
        points = failure_points_of_runs(evidence)
    crashes = ""
    if count := int((~evidence.has_output).sum()):
        crashes = (
            f"{count} of the {evidence.n} runs gave no output. The region around them has a "
            f"probability of up to {probability_without_output(evidence, last.confidence):.2g}, "
            "which the upper limit counts as failure and the lower limit as safe. The value rests "
            "on the surrogate there, which no run could check."
        )
    caution = _gravest_caution(evidence, runs)
    note = caution or "A failure region that no run came near may have been missed."
    method = wording.sentences(f"{last.method}.", crashes, note)
    estimate = replace(last, runs=runs, method=method, _caution=wording.sentences(crashes, caution))
    return RareEventEstimate(
        **vars(estimate), failure_points=points, _event=evidence.event, _event_runs=last.runs
    )


def _gravest_caution(evidence: Evidence, runs: Runs) -> str:
    """Return the gravest reason why the interval may be wrong, if there is any."""
    exploring = int(np.isin(evidence.roles[evidence.has_output], WIDE_ROLES).sum())
    may_be_larger = f"so the probability may lie above the interval. Go on {_MORE_RUNS}."
    if not evidence.fails.any():
        support = f"{exploring} runs spread widely over the inputs" if exploring else "these runs"
        return (
            "No run failed, so the result is only an upper bound. It rests on the surrogate, and "
            f"on {support}, which would have met any likelier failure region with a flat boundary "
            "(a half-space in normal scores). A narrow region or a corner may be likelier."
        )
    if evidence.all_fail:
        return (
            "Every run failed, so this is no rare event. Check `at`, and `exceedance`, which "
            "chooses the side of it."
        )
    if evidence.count(Role.IMPORTANCE_SAMPLED) >= tuned.MIN_SAMPLED_RUNS:
        if not (hits := effective_failures(evidence)):
            cause = "The surrogate fits too poorly, and none of the importance-sampled runs failed"
            return f"{cause}, {may_be_larger}"
        if hits < tuned.MIN_EFFECTIVE_FAILURES:
            cause = f"The importance-sampled runs that failed count as only {hits:.0f}"
            return f"{cause} of equal weight, {may_be_larger}"
    elif not is_surrogate_trusted(evidence):
        return (
            "The surrogate is unsure where the threshold lies, and too few runs were importance-"
            f"sampled to make up for it, so even the interval is rough. Go on {_MORE_RUNS}."
        )
    elif len(evidence.low_outliers()):
        cause = "One of the last runs came far nearer to failure than the surrogate can explain"
        return f"{cause}, {may_be_larger}"
    if evidence.unrun_probability > probability_by_surrogate(evidence, 0.95).value / 10:
        return (
            "Some categories of the inputs were never run, so the upper limit counts all of their "
            f"probability. Go on {_MORE_RUNS}."
        )
    parts = zip(evidence.event.thresholds, evidence.surrogates, strict=True)
    if constant := [threshold.column for threshold, surrogate in parts if surrogate.model is None]:
        names = listing([column_names(runs)[j] for j in constant])
        return (
            f"All runs gave the same value of {names}, so the result takes that to hold "
            "everywhere. Return a margin whose size tells how near a run came to failing."
        )
    if exploring < tuned.MIN_WIDE_PER_INPUT * evidence.scores.d:
        subject = f"Only {exploring} runs have" if exploring else "No run has"
        return (
            f"{subject} searched the tails of the {evidence.scores.d} inputs, so a further failure "
            f"region may well have been missed. Unless the model has only one, go on {_MORE_RUNS}."
        )
    return ""
