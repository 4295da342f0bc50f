"""The questions that a study chooses runs for: ``[failure]``, ``[calibration]`` and ``--until``.

Estimators are imported only where they are made, so that a plain study runs without scikit-learn.
"""

import hashlib
import json
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._checks import brief, check_count, check_finite, check_option, is_number, listing, suggestion
from .._exceptions import NonFiniteOutputError
from ..design import (
    Adaptive,
    Axis,
    Design,
    Event,
    Runs,
    anchor_runs_of,
    append_batch,
    as_adaptive,
    axis_of,
    column_names,
    columns_by_name,
    labels_or_name_of,
    make_runs,
    replace_contents,
    sample_of,
)
from ..engines import MonteCarlo
from ..evaluation import DeclaredOutputs, OutputShape
from ..storage import read_measurements
from ._console import in_study_terms
from ._model import declared_outputs_of
from ._study_file import StudyFile
from ._workspace import History, Workspace

MIN_SURROGATE_RUNS = 16
_DEFAULT_CHOSEN_RUNS, _DEFAULT_BATCH_SIZE = 200, 8
_SEARCH_KEYS = ("max_runs", "batch_size")
_READING_KEYS = ("decimal", "encoding", "sheet")


class TooManyFailedError(Exception):
    """No further runs can be chosen until some of the failed ones have been repeated."""


class Question(ABC):
    """A search for runs. `key` names the table or the option that holds its `settings`."""

    #: The relative half-width at which the search may stop, if not the estimator's default.
    rtol: float | None = None

    def __init__(self, study: StudyFile, key: str, settings: dict[str, Any]) -> None:
        self.study, self.key, self.settings = study, key, settings
        with self.naming_key():
            n = check_count(study.tables.get("design", {}).get("n", 0), "design.n")
            max_runs = settings.get("max_runs", n + _DEFAULT_CHOSEN_RUNS)
            self.max_runs = check_count(max_runs, "max_runs", MIN_SURROGATE_RUNS)
            if self.max_runs < n:
                raise ValueError(f"`max_runs` is {max_runs}, but counts the design's {n} runs too.")
            batch_size = settings.get("batch_size", _DEFAULT_BATCH_SIZE)
            self.batch_size = check_count(batch_size, "batch_size", 1)

    def naming_key(self) -> AbstractContextManager[None]:
        """Return a context whose errors name this question's key, and use the study's terms."""
        return self.study.naming(
            self.key, lambda error: in_study_terms(error).replace("`n` is", "`max_runs` is")
        )

    @abstractmethod
    def estimator(self, runs: Runs | None) -> Any:
        """Return the estimator for `runs`. Without runs, return ``None`` if it depends on them."""

    @abstractmethod
    def label(self, runs: Runs) -> str:
        """Return a text that changes whenever the question does. `History` stores it."""

    def prepare_runs(self, runs: Runs, history: History) -> Runs:
        """Return `runs` as the estimator needs them, given what their batches were chosen for."""
        return runs

    def check(self, design: Design) -> None:
        """Refuse all that can be seen to be wrong before the first run."""
        with self.naming_key():
            if len(design) < MIN_SURROGATE_RUNS:
                raise ValueError(
                    f"It needs a design of at least {MIN_SURROGATE_RUNS} runs, not {len(design)}. "
                    "Raise `design.n`, or use `lhsamplers design --add K`."
                )
            if (estimator := self.estimator(None)) is not None:
                # Asking for a first batch makes the estimator check its arguments.
                estimator.set_params(sampler=MonteCarlo(inputs=design.inputs, rng=0))
                estimator.ask(self.max_runs)

    def next_design(self, workspace: Workspace, runs: Runs) -> Design | None:
        """Return the design with one more batch, not yet stored, or ``None`` if the search ends."""
        if len(runs) >= self.max_runs:
            return None
        prepared = self.prepare_runs(runs, workspace.history())
        options = {} if self.rtol is None else {"rtol": self.rtol}
        with self.naming_key():
            estimator = self.estimator(prepared).set_params(batch_size=self.batch_size)
            try:
                batch = estimator.ask(self.max_runs, prepared, **options)
            except NonFiniteOutputError:
                raise TooManyFailedError(
                    "No more runs are chosen, since the latest ones all failed, or too few have "
                    "finished. Mend the model, or truncate the inputs that it cannot take."
                ) from None
        if batch is None:
            workspace.mark_completed(runs.design, self.label(runs))
            return None
        return append_batch(prepared.design, batch)

    def answer(self, runs: Runs, confidence: float) -> Any:
        """Return the estimator's result. It allows for failed runs, and says so."""
        with self.naming_key():
            estimator = self.estimator(runs)
            if "confidence" in estimator.get_params():
                estimator.set_params(confidence=confidence)
            return estimator.from_runs(runs, drop_failed=True)

    def search_notes(self, runs: Runs, history: History) -> list[str]:
        """Return notes if the search is unfinished, or runs were chosen for another question."""
        label, notes = self.label(runs), []
        for_this = sum(size for chosen_for, size in history.batches if chosen_for == label)
        for_others = sum(size for chosen_for, size in history.batches if chosen_for != label)
        if for_others:
            notes.append(
                f"{for_others} runs were chosen for another question, and {for_this} for the "
                f"present [{self.key}]. Its surrogate is fitted to all of them."
            )
        if len(runs) >= self.max_runs and not for_this:
            notes.append(
                f"No run was chosen for the present [{self.key}], since the {len(runs)} runs "
                "use up its `max_runs`. Raise that to search."
            )
        if len(runs) < self.max_runs and history.completed != label:
            notes.append(
                f"The search for [{self.key}] is not finished. Go on with `lhsamplers run`, or "
                "with `lhsamplers design --refine K`."
            )
        return notes


def question_of(study: StudyFile) -> Question | None:
    if "failure" in study.tables:
        return FailureQuestion(study)
    return CalibrationQuestion(study) if "calibration" in study.tables else None


class MeanQuestion(Question):
    """The means of all outputs, which ``run --until`` refines if the study has no question."""

    def estimator(self, runs: Runs | None) -> Any:
        from ..estimators import SurrogateMeanEstimator

        return SurrogateMeanEstimator(adaptive=True)

    def label(self, runs: Runs) -> str:
        return "mean"


class FailureQuestion(Question):
    """The small probability that one output, or a system of several, passes a threshold."""

    def __init__(self, study: StudyFile) -> None:
        keys = ("output", "above", "below", "system", *_SEARCH_KEYS)
        table = study.table("failure", keys, ["output"])
        super().__init__(study, "failure", table)
        self._output, self._system = table["output"], table.get("system", "series")
        with self.naming_key():
            if ("above" in table) == ("below" in table):
                raise ValueError("Give the threshold as either `above` or `below`.")
            self._side = "above" if "above" in table else "below"
            self._at = table[self._side]
            self._check_event(self._output, self._at)

    def _check_event(self, output: Any, at: Any) -> None:
        is_system = isinstance(output, list)
        names = output if is_system else [output]
        if not names or not all(isinstance(name, str) for name in names):
            raise TypeError(f"`output` must be a name or a list of names, not {brief(output)}.")
        thresholds = at if is_system and isinstance(at, list) else [at] * len(names)
        if len(thresholds) != len(names):
            raise ValueError(f"`{self._side}` must be one number, or one for each `output`.")
        declared = declared_outputs_of(self.study)
        for name, threshold in zip(names, thresholds, strict=True):
            check_finite(**{self._side: threshold})
            if declared is None:
                continue
            _check_output_name(name, declared, "output")
            if name in declared and declared[name].is_curve and not is_system:
                raise ValueError(
                    f"The `output` {name!r} is a curve. Name one step as `report` does, or write "
                    f'output = ["{name}"] for a failure at any step.'
                )

    def estimator(self, runs: Runs | None) -> Any:
        from ..estimators import RareEventEstimator

        return RareEventEstimator(
            output=self._output, at=self._at, exceedance=self._side == "above", system=self._system
        )

    def label(self, runs: Runs) -> str:
        event = [self._output, self._side, np.array(self._at, float).tolist(), self._system]
        return f"failure {json.dumps(event)}"

    def prepare_runs(self, runs: Runs, history: History) -> Runs:
        labels = [label for label, _ in history.batches if label.startswith("failure ")]
        if not labels or labels[-1] != self.label(runs):
            # Runs that were importance-sampled for another event may only train the surrogate.
            # The empty event differs from any that the design records.
            runs = as_adaptive(runs, Event(()), None)
        # The design records its event by the outputs' positions, which change if the outputs are
        # reordered. The labels have been compared instead, so that record is cleared.
        sample = sample_of(runs.design)
        assert isinstance(sample.kind, Adaptive)
        design = replace_contents(
            runs.design, sample=replace(sample, kind=replace(sample.kind, event=None))
        )
        return make_runs(design, runs.y, labels_or_name_of(runs), anchor_runs_of(runs))


class CalibrationQuestion(Question):
    """The inputs that match some measurements, which the study file or a table holds."""

    def __init__(self, study: StudyFile) -> None:
        keys = ("observed", "noise", *_SEARCH_KEYS, *_READING_KEYS)
        super().__init__(study, "calibration", study.table("calibration", keys, ["observed"]))
        observed = self.settings["observed"]
        with self.naming_key():
            if isinstance(observed, dict):
                _check_numbers(observed, "observed")
            elif not isinstance(observed, str):
                raise TypeError(
                    "`observed` must name the outputs, as in { sag = 7.9 }, or be the path of a "
                    f"table, not {brief(observed)}."
                )
            _check_numbers(self.settings.get("noise", {}), "noise")
            check_option(self.settings.get("decimal", "."), "decimal", (".", ","))
            if isinstance(observed, str) and not study.resolve(observed).is_file():
                raise ValueError(f"There is no file {observed}, which `observed` names.")

    def estimator(self, runs: Runs | None) -> Any:
        from ..estimators import CalibrationEstimator

        shapes = declared_outputs_of(self.study) if runs is None else _output_shapes(runs)
        observed = self.settings["observed"] if shapes is None else self._measurements(shapes)
        if isinstance(observed, str):  # A table can be read only once the outputs are known.
            return None
        noise = self.settings.get("noise")
        if isinstance(noise, list) and len(observed) > 1:
            raise ValueError(
                f"`noise` is a list, but `observed` has the outputs {listing(list(observed))}, "
                "whose order could be mistaken. Give it by name, as in { sag = 0.1, moment = 2 }."
            )
        return CalibrationEstimator(observed=observed, noise=noise)

    def label(self, runs: Runs) -> str:
        with self.naming_key():
            numbers = self._measurements(_output_shapes(runs)), self.settings.get("noise")
        text = json.dumps(numbers, sort_keys=True, default=np.ndarray.tolist)
        return f"calibration {hashlib.sha256(text.encode()).hexdigest()[:12]}"

    def _measurements(self, shapes: DeclaredOutputs) -> dict[str, Any]:
        """Return the measurements by output, after checking them against the outputs' shapes."""
        observed = self.settings["observed"]
        if isinstance(observed, str):
            return self._read_measurements(observed, shapes)
        for name, value in observed.items():
            _check_output_name(name, shapes, "observed")
            is_curve, _, steps = shapes.get(name, OutputShape())
            if not is_curve and np.size(value) > 1:
                raise _repeated_measurement_error(name)
            if steps and np.size(value) != len(steps):
                raise ValueError(
                    f"`observed` has {np.size(value)} values of the curve {name!r}, which has "
                    f"{len(steps)} steps. Write nan where it was not measured."
                )
        return dict(observed)

    def _read_measurements(self, file: str, shapes: DeclaredOutputs) -> dict[str, Any]:
        axes = [shape.axis for shape in shapes.values() if shape.axis]
        headings = list(dict.fromkeys([*shapes, *axes]))
        options = {key: self.settings[key] for key in _READING_KEYS if key in self.settings}
        columns = read_measurements(self.study.resolve(file), headings, self.study.units, **options)
        observed: dict[str, Any] = {}
        for name, shape in shapes.items():
            if (values := columns.get(name)) is None:
                continue
            if not shape.is_curve:
                values = values[~np.isnan(values)]
                if len(values) > 1:
                    raise _repeated_measurement_error(name)
                observed[name] = values.item()
            elif shape.axis is None:
                observed[name] = values
            elif shape.axis not in columns:
                raise ValueError(f"{file} needs a column {shape.axis!r} for the curve {name!r}.")
            else:
                observed[name] = _align_with_steps(name, values, columns[shape.axis], shape)
        return observed


def _check_output_name(name: str, shapes: DeclaredOutputs, key: str) -> None:
    """Refuse a name that is neither an output nor a step of a curve, such as ``T[time=2]``."""
    if name in shapes:
        return
    output = name.partition("[")[0]
    if output not in shapes:
        raise ValueError(
            f"`{key}` names {name!r}, but the outputs are {listing(list(shapes))}."
            + suggestion(name, shapes)
        )
    is_curve, axis, steps = shapes[output]
    if is_curve and not (axis and steps):  # Its steps are known only after a run.
        return
    labels = Axis(axis, steps).labels(output) if axis and steps else [output]
    if name not in labels:
        raise ValueError(f"`{key}`: There is no output {name!r}, only {listing(labels)}.")


def _check_numbers(value: Any, key: str) -> None:
    """Refuse booleans and text at any depth, since NumPy would convert true or "1.250"."""
    if isinstance(value, dict):
        for name, element in value.items():
            _check_numbers(element, f"{key}.{name}")
    elif isinstance(value, list):
        for element in value:
            _check_numbers(element, key)
    elif isinstance(value, bool) or not is_number(value):
        raise TypeError(f"`{key}` must hold numbers, without quotes or units, not {brief(value)}.")


def _output_shapes(runs: Runs) -> DeclaredOutputs:
    labels, shapes = column_names(runs), {}
    for name, columns in columns_by_name(labels).items():
        axis = axis_of([labels[column] for column in columns.flat]) if columns.ndim else None
        shapes[name] = OutputShape(columns.ndim > 0, *(axis or ()))
    return shapes


def _repeated_measurement_error(name: str) -> ValueError:
    return ValueError(
        f"`observed` has several values of {name!r}, which is one number. For m repeated "
        "measurements, give their mean, and divide its `noise` by the square root of m."
    )


def _align_with_steps(name: str, values: Floats, positions: Floats, shape: OutputShape) -> Floats:
    """Return a value for each step of the curve, with NaN where none of `positions` lies."""
    is_measured = ~np.isnan(values)
    if np.isnan(positions[is_measured]).any():
        raise ValueError(f"`observed` has a value of {name!r} whose {shape.axis} is no number.")
    if shape.steps is None:  # The steps are known only after the first run.
        return values
    steps, curve = np.array(shape.steps), np.full(len(shape.steps), np.nan)
    for position, value in zip(positions[is_measured], values[is_measured], strict=True):
        nearest = abs(steps - position).argmin()
        if abs(steps[nearest] - position) > 1e-9 * abs(steps).max():
            raise ValueError(
                f"`observed` has {name!r} at {shape.axis} = {position:.12g}, but the curve's steps "
                f"are {listing(shape.steps)}. List the measured places as `at` in "
                f"model.outputs.{name}."
            )
        if not np.isnan(curve[nearest]):
            raise _repeated_measurement_error(f"{name}[{shape.axis}={position:.12g}]")
        curve[nearest] = value
    return curve
