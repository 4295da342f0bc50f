"""``lhsamplers report``: the summary of a study's runs, or of any table."""

import json
import warnings
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import listing
from .._exceptions import BiasWarning, SolverWarning
from .._optional import import_optional
from .._tables import Table, abridged_range
from ..design import Runs, is_finite_row
from ..estimators import share_tables, summary_estimates
from ..storage import read_results
from ..summary import StudyDetails, Summary, summary_of, with_caveats, write_report
from ._answers import question_answer, threshold_answer
from ._console import FAILED_RUNS, SUCCESS, collecting_warnings, errors_in_option_terms, notify
from ._inputs import inputs_of_study
from ._model import solver_of
from ._progress import NO_ARGUMENTS, Progress, reading_tables, reportable_progress
from ._questions import Question, question_of
from ._study_file import StudyFile
from ._workspace import Workspace

_MAX_OUTPUTS, _MAX_DRIVERS = 12, 8
_PRIOR_NOTE = "The outputs' means, quantiles and drivers are those before calibration."


def report(arguments: Namespace) -> int:
    if arguments.html is not None:
        import_optional("matplotlib", "plot")
        if arguments.html.suffix.lower() not in (".html", ".htm") and arguments.html.exists():
            raise ValueError(f"--html would overwrite {arguments.html}. Name an .html file.")
    if arguments.study is None and not arguments.data:
        raise ValueError("Name a study file, or a table with --data and its --outputs.")
    workspace = None if arguments.data else Workspace(arguments.study)
    study = workspace.study if workspace else arguments.study and StudyFile(arguments.study)
    question = study and question_of(study)
    with collecting_warnings(SolverWarning) as caveats:
        if workspace is None:
            progress, groups = _read_data(study, arguments)
        else:
            progress = reportable_progress(workspace, workspace.current_design(), arguments)
            groups = workspace.sampler.inputs.groups
    if obstacle := _why_not_report(progress, arguments.drop_failed):
        notify("error", f"{progress.describe()}\n{obstacle}")
        return FAILED_RUNS

    def show(*parts: object) -> None:
        if not arguments.json:
            for part in parts:
                print(part, flush=True)

    # Each part is shown as soon as it is known, and the indices, which take longest, come last.
    runs, confidence = progress.runs, arguments.confidence
    details = StudyDetails(study.title, solver_of(study), study.units) if study else StudyDetails()
    units = ", ".join(f"{name} in {unit}" for name, unit in details.units.items() if unit)
    summary = _summarize(runs, groups, arguments, with_indices=False)
    show(*filter(None, [details.title, units and f"Units: {units}."]), summary)
    results = []
    records: dict[str, Any] = {}
    for side in ("above", "below"):
        for output, at in getattr(arguments, side):
            answer = threshold_answer(runs, output, side, at, confidence)
            results.append(answer.result)
            records.setdefault("probabilities", []).append(answer.record)
            show("", answer.text)
    if question:
        question_runs, notes = _runs_and_notes(workspace, question, runs, arguments)
        answer = question_answer(question, question_runs, confidence)
        results.append(answer.result)
        records[question.key] = answer.record
        answer.record["caveats"] += notes
        caveats += notes
        show("", answer.text, *notes)
    if not arguments.no_indices:
        shown_caveats = summary.caveats
        summary = _summarize(runs, groups, arguments, with_indices=True)
        show(*_index_tables(summary))
        show(*(caveat for caveat in summary.caveats if caveat not in shown_caveats))

    # The terminal has shown these caveats as warnings, but a file is read without the terminal.
    summary = with_caveats(summary, caveats)
    if arguments.json:
        heading = {"title": details.title, "units": details.units}
        heading = {key: value for key, value in heading.items() if value}
        print(json.dumps(heading | summary.to_dict() | records, indent=2))
    if arguments.html is not None:
        write_report(arguments.html, summary, replace(details, answers=results))
        notify("note", f"Wrote {arguments.html}.")
    return SUCCESS


def _read_data(study: StudyFile | None, arguments: Namespace) -> tuple[Progress, Any]:
    """Return the runs of --data, and the groups of inputs. A study only gives the inputs here."""
    if not arguments.outputs:
        raise ValueError("--data needs the outputs' columns, as in --outputs cost.")
    if arguments.files:
        raise ValueError(f"Give each table a --data of its own, also {arguments.files[0]}.")
    inputs = inputs_of_study(study) if study else None
    with reading_tables(arguments) as options:
        runs = read_results(arguments.data, inputs=inputs, **options)
    if inputs is None:
        names = listing(runs.design.names)
        notify("note", f"The inputs are {names}; --ignore leaves a column out.")
    failed_rows = np.flatnonzero(~is_finite_row(runs.y)).tolist()
    return Progress(runs, dict.fromkeys(failed_rows, "")), inputs and inputs.groups


def _why_not_report(progress: Progress, drop_failed: bool) -> str | None:
    if progress.is_finished.all():
        return None
    if not progress.is_finished.any():
        return "There is nothing to report until some have finished."
    advice = "Run them again, or accept that with --drop-failed."
    return None if drop_failed else f"Leaving runs out may bias the figures. {advice}"


def _summarize(runs: Runs, groups: Any, arguments: Namespace, with_indices: bool) -> Summary:
    """Return what `summarize` does. A second call with the same runs reuses the surrogate."""
    q, confidence = arguments.quantiles, arguments.confidence
    # The summary has any bias among its caveats, so the warning would repeat it.
    with errors_in_option_terms(), warnings.catch_warnings(action="ignore", category=BiasWarning):
        return summary_of(
            summary_estimates(
                runs, q, groups, None, confidence, drop_failed=True, with_indices=with_indices
            )
        )


def _runs_and_notes(
    workspace: Workspace | None, question: Question, runs: Runs, arguments: Namespace
) -> tuple[Runs, list[str]]:
    """Return the runs that answer the study's question, and what a reader must know of them."""
    notes = [_PRIOR_NOTE] if question.key == "calibration" else []
    if workspace is None:
        return runs, notes
    if arguments.outputs and not arguments.files:  # The question may be about other outputs.
        runs = reportable_progress(workspace, workspace.current_design(), NO_ARGUMENTS).runs
    history = workspace.history()
    return question.prepare_runs(runs, history), notes + question.search_notes(runs, history)


def _index_tables(summary: Summary) -> Iterator[str]:
    """Yield the tables of Sobol' indices and Shapley effects, each under its output's name."""
    names = summary.runs.output_names
    for name in (names[k] for k in abridged_range(len(names), _MAX_OUTPUTS) if k is not None):
        output, heading = summary[name], name if len(names) > 1 else None
        for shares in filter(None, [output.sobol_indices, output.shapley_effects]):
            for part in filter(None, share_tables(shares, _MAX_DRIVERS, heading)):
                yield f"\n{part}" if isinstance(part, Table) else part
