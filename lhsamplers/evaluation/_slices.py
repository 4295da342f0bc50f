"""Running a sliced design one slice after another, so that a failure loses no other's runs."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .._checks import listing
from .._exceptions import IntegrandError, OutputError, attach_runs, attaching_runs_to_errors, warn
from ..design import (
    Design,
    Runs,
    align_outputs,
    batch_of,
    check_finite_outputs,
    merge_parts,
    output_shape,
    rows_of_part,
)
from ._dispatch import Failures
from ._integrand import Integrand
from ._study import Study, failure_error, gather_finished


def run_model_by_slice(model: Integrand, design: Design, finished: Sequence[Runs] = ()) -> Runs:
    """Run `model` on a sliced design. A plain function gets one call for each slice."""
    if finished:
        return model.evaluate(design, finished)
    assert design.slices is not None
    groups = [np.flatnonzero(design.slices == label) for label in np.unique(design.slices)]
    runs = Study(model, design, design).run(groups)
    check_finite_outputs(runs)
    return runs


def run_models_by_slice(
    models: Sequence[Integrand], design: Design, finished: Sequence[Runs] = ()
) -> Runs:
    """Run each model on its slice. Any error carries all runs, in the rows of `design`."""
    slices = [design.select_slice(index) for index in range(len(models))]
    earlier = [gather_finished(part, finished) for part in slices] if finished else []
    # A wrong signature or checkpoint shows before any run is paid for.
    with attaching_runs_to_errors(lambda: merge_parts(design, earlier)[0] if earlier else None):
        studies = [
            Study(model, slices[index], design, earlier[index] if earlier else None)
            for index, model in enumerate(models)
        ]
    parts: list[Runs] = []
    for study in studies:
        try:
            _run_slice(study, parts)
        except BaseException as error:
            ids = listing(batch_of(study.design).ids)
            error.add_note(f"This arose in the batch of runs {ids}, whose rows count from 0.")
            unfinished = _runs_in(error, study)
            if unfinished is not None and unfinished not in parts:
                with suppress(OutputError):
                    _check_consistent(unfinished, parts)
                    parts.append(unfinished)
            attach_runs(error, merge_parts(design, parts + earlier[len(parts) :])[0])
            raise
    runs, _ = merge_parts(design, parts)
    failures = _all_failures(studies, design)
    if len(failures.rows):
        raise failure_error(runs, failures)
    check_finite_outputs(runs)
    return runs


def _run_slice(study: Study, parts: list[Runs]) -> None:
    """Add the runs of `study` to `parts`, even if some failed."""
    try:
        runs = study.run()
    except IntegrandError as error:
        if _runs_in(error, study) is None:  # from a study inside the model
            raise
        runs = error.runs
    label_warnings = _check_consistent(runs, parts)
    parts.append(runs)
    for message in label_warnings:
        warn(message)


def _runs_in(error: BaseException, study: Study) -> Runs | None:
    """Return the runs that `error` carries, if they are those of `study`."""
    runs = vars(error).get("runs")
    return runs if isinstance(runs, Runs) and runs.design.z is study.design.z else None


def _all_failures(studies: Sequence[Study], design: Design) -> Failures:
    """Return the failures of all slices, by their rows in the whole `design`."""
    failed, outputs, stop_reason = [], dict[int, object](), None
    causes: dict[int, BaseException] = {}
    for study in studies:
        rows, failures = rows_of_part(study.design, design), study.failures
        failed.append(rows[failures.rows])
        causes |= {int(rows[row]): cause for row, cause in failures.causes.items()}
        outputs |= {int(rows[row]): output for row, output in failures.outputs.items()}
        stop_reason = stop_reason or failures.stop_reason
    return Failures(np.concatenate(failed), causes, outputs, stop_reason)


def _check_consistent(runs: Runs, earlier: Sequence[Runs]) -> list[str]:
    """Refuse outputs of another shape or other labels than `earlier` has. Return any warning."""
    label_warnings: list[str] = []
    try:
        output_shape([*earlier, runs])
    except ValueError:
        problem = (
            f"The integrand returned shape {runs.y.shape[1:]} for each run, after "
            f"{output_shape(earlier)} in earlier ones."
        )
    else:
        try:
            align_outputs([*earlier, runs], "output", label_warnings.append)
            return label_warnings[-1:]
        except ValueError as error:
            problem = f"The integrand's {error}"
    message = f"{problem} What it returned is in this error's `output`."
    raise OutputError(message, output=runs.y, design=runs.design)
