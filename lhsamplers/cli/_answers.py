"""The answers in a report, to ``--above``, ``--below`` and the study's question."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._exceptions import BiasWarning, ErrorBarWarning
from ..design import Runs, column_names, is_adaptive, output_columns, select_outputs
from ..estimators import (
    Calibration,
    CDFEstimator,
    Estimate,
    as_numbers,
    error_from_limits,
    rounded_numbers,
    with_note,
)
from ..surrogates import Surrogate
from ._console import collecting_warnings, in_study_terms, runs_in_words
from ._progress import with_outputs
from ._questions import MIN_SURROGATE_RUNS, Question


class Answer(NamedTuple):
    """One result, with its `text` for the terminal and its `record` for the JSON."""

    result: Estimate | Calibration
    text: str
    record: dict[str, Any]


def threshold_answer(runs: Runs, output: str, side: str, at: float, confidence: float) -> Answer:
    """Return the probability that the output lies on this `side`, "above" or "below", of `at`."""
    try:
        columns = output_columns(runs, output)
        if columns.size > 1:
            step = column_names(runs)[columns.flat[-1]]
            raise ValueError(f"{output!r} is a curve. Name one step, as in '{step}={at:g}'.")
    except ValueError as error:
        raise ValueError(f"--{side}: {error}") from None
    runs = select_outputs(runs, columns.reshape(()))
    has_output = np.isfinite(runs.y)
    estimator = CDFEstimator(at=at, exceedance=side == "above", confidence=confidence)
    surrogate = Surrogate() if has_output.sum() >= MIN_SURROGATE_RUNS else None
    with collecting_warnings(UserWarning) as caveats:
        estimate = estimator.set_params(surrogate=surrogate).from_runs(runs, drop_failed=True)
        # With chosen runs, the estimator allows for the failed ones itself.
        if not has_output.all() and not is_adaptive(runs.design):
            estimate = _widen_for_failed_runs(estimate, estimator.set_params(surrogate=None), at)
    estimate = replace(estimate, method=in_study_terms(estimate.method))
    tail = min(float(estimate), 1 - float(estimate))
    if tail < 0.1 and estimate.interval[1] - estimate.interval[0] > tail:
        estimate = with_note(
            estimate,
            "These runs are too few for so rare an event. State it as [failure] in the study file, "
            "and `lhsamplers run` chooses runs for it.",
        )
    value, _, low, high = rounded_numbers(estimate, 0)
    sign = ">" if side == "above" else "<="
    text = (
        f"P({output} {sign} {at:.15g}): {value}, {100 * confidence:.10g}% interval ({low}, "
        f"{high})\n{estimate.n_evaluations} runs; error from {estimate.method}"
    )
    record = {"output": output, side: at, **_estimate_record(estimate), "caveats": caveats}
    return Answer(estimate, text, record)


def _widen_for_failed_runs(
    estimate: Estimate, plain_estimator: CDFEstimator, at: float
) -> Estimate:
    """Extend the interval to the cases that all failed runs lie below `at`, or all above it.

    Solvers often crash just where the output is extreme, so failed runs are no random sample.
    """
    runs = estimate.runs
    limits: list[Any] = list(estimate.interval)
    has_output = np.isfinite(runs.y)
    for substitute in (at, np.nextafter(at, np.inf)):
        filled = with_outputs(runs, np.where(has_output, runs.y, substitute))
        with warnings.catch_warnings(action="ignore", category=ErrorBarWarning):
            warnings.simplefilter("ignore", BiasWarning)
            limits += plain_estimator.from_runs(filled).interval
    low, high = float(np.min(limits)), float(np.max(limits))
    error = error_from_limits(low, high, estimate.confidence)
    failed = runs_in_words(int((~has_output).sum()))
    estimate = replace(estimate, interval=(low, high), standard_error=error)
    return with_note(estimate, f"The interval allows for any output in the {failed} without one.")


def question_answer(question: Question, runs: Runs, confidence: float) -> Answer:
    with collecting_warnings(UserWarning) as caveats:
        result = question.answer(runs, confidence)
    record: dict[str, Any]
    if isinstance(result, Calibration):
        inputs = _posterior_record(result)
        record = {"inputs": inputs, "noise": result.noise, "converged": result.converged}
    else:
        result = replace(result, method=in_study_terms(result.method))
        event_keys, names = ("output", "above", "below", "system"), runs.design.names
        record = {key: question.settings[key] for key in event_keys if key in question.settings}
        points = [dict(zip(names, x, strict=True)) for x in result.failure_points.tolist()]
        record |= {**_estimate_record(result), "failure_points": points}
    return Answer(result, in_study_terms(result), record | {"caveats": caveats})


def _estimate_record(estimate: Estimate) -> dict[str, Any]:
    low, high = map(float, estimate.interval)
    return {"value": float(estimate), "low": low, "high": high, "method": estimate.method}


def _posterior_record(result: Calibration) -> dict[str, Any]:
    """Return each input's posterior statistics, or the probabilities of its categories."""
    keys = ("mean", "standard deviation", "low", "high")
    statistics = np.transpose([result.mean, result.std, *result.interval]).tolist()
    inputs: dict[str, Any] = {}
    for name, samples, numbers in zip(result.names, result.samples.T, statistics, strict=True):
        if as_numbers(samples) is not None:
            inputs[name] = dict(zip(keys, numbers, strict=True))
        else:
            values, counts = np.unique(samples.astype(str), return_counts=True)
            shares = (counts / len(samples)).tolist()
            inputs[name] = {"probabilities": dict(zip(values.tolist(), shares, strict=True))}
    return inputs
