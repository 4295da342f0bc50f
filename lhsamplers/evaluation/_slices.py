"""Running a sliced design one slice after another, so that a failure loses no other's runs."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .._checks import listing
from .._exceptions import IntegrandError, OutputError, attach_runs, keeping_runs, warn
from ..design import Design, Runs, batch_of, check_finite, gather, lined_up, output_shape, rows_of
from ._integrand import Integrand
from ._model import Failures
from ._study import Study, failure, known_runs


def run_model_by_slice(model: Integrand, design: Design, finished: Sequence[Runs] = ()) -> Runs:
    """Run `model` on each slice in turn. Workers need not wait at the end of each, and do not."""
    if finished:
        return model.evaluate(design, finished)
    assert design.slices is not None
    groups = [np.flatnonzero(design.slices == label) for label in np.unique(design.slices)]
    runs = Study(model, design, design).run(groups)
    check_finite(runs)
    return runs


def run_models_by_slice(
    models: Sequence[Integrand], design: Design, finished: Sequence[Runs] = ()
) -> Runs:
    """Run each model on its slice. Any error carries all runs, in the rows of `design`."""
    slices = [design.select_slice(c) for c in range(len(models))]
    earlier_runs = [known_runs(part, finished) for part in slices] if finished else []
    # A wrong signature or checkpoint shows before any run is paid for.
    with keeping_runs(lambda: gather(design, earlier_runs)[0] if earlier_runs else None):
        studies = [
            Study(model, part, design, earlier_runs[c] if earlier_runs else None)
            for c, (model, part) in enumerate(zip(models, slices, strict=True))
        ]
    parts: list[Runs] = []
    for study in studies:
        try:
            _run_next(study, parts)
        except BaseException as error:
            ids = listing(batch_of(study.design).ids)
            error.add_note(f"This arose in the batch of runs {ids}, whose rows count from 0.")
            if (unfinished := _runs_in(error, study)) is not None and unfinished not in parts:
                with suppress(OutputError):
                    _check_consistent(unfinished, parts)
                    parts.append(unfinished)
            attach_runs(error, gather(design, parts + earlier_runs[len(parts) :])[0])
            raise
    runs, _ = gather(design, parts)
    if len((failures := _all_failures(studies, design)).rows):
        raise failure(runs, failures)
    check_finite(runs)
    return runs


def _run_next(study: Study, parts: list[Runs]) -> None:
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
    runs = vars(error).get("runs")
    return runs if isinstance(runs, Runs) and runs.design.z is study.design.z else None


def _all_failures(studies: Sequence[Study], design: Design) -> Failures:
    failed, outputs, breakdown = [], dict[int, object](), None
    causes: dict[int, BaseException] = {}
    for study in studies:
        rows, failures = rows_of(study.design, design), study.failures
        failed.append(rows[failures.rows])
        causes |= {int(rows[row]): cause for row, cause in failures.causes.items()}
        outputs |= {int(rows[row]): output for row, output in failures.outputs.items()}
        breakdown = breakdown or failures.breakdown
    return Failures(np.concatenate(failed), causes, outputs, breakdown)


def _check_consistent(runs: Runs, earlier: Sequence[Runs]) -> list[str]:
    """Refuse outputs of another shape or with other labels, and return any doubts about these."""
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
            lined_up([*earlier, runs], "output", label_warnings.append)
        except ValueError as error:
            problem = f"The integrand's {error}"
        else:
            return label_warnings[-1:]
    raise OutputError(
        f"{problem} What it returned is in this error's `output`.",
        output=runs.y,
        design=runs.design,
    )
