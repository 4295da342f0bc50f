"""Which runs of a study have finished or failed, by its checkpoints or by tables of results."""

import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Flags, Floats
from .._checks import listing
from .._exceptions import SolverWarning, StorageError, StorageWarning, warn
from ..design import (
    Design,
    OutputNames,
    Runs,
    anchor_runs_of,
    columns_by_name,
    is_finite_row,
    labels_or_name_of,
    make_runs,
    merge_parts,
    output_columns,
    select_outputs,
    space_filling_design,
)
from ..evaluation import (
    CheckpointSummary,
    DeclaredOutputs,
    OtherModelError,
    OutputShape,
    failed_runs,
    lacking_outputs,
    stored_runs,
)
from ..storage import read_results_for_design
from ._console import errors_in_option_terms, in_option_terms, notify, runs_in_words, short_path
from ._model import declared_outputs_of, integrand_of, model_table, repeat_warnings, workdir_of
from ._study_file import StudyError
from ._workspace import Workspace

_MAX_LISTED_FAILURES = 20
#: These arguments ask for all outputs in the study's checkpoints.
NO_ARGUMENTS = Namespace(files=(), outputs=None)


class Progress(NamedTuple):
    """The runs on a whole design, with NaN for those that have failed or are waiting."""

    runs: Runs
    #: For each run that has failed and not finished since, its folder and the reason, if known.
    failures: dict[int, str]
    #: If some runs only lack an output that was added later: all runs, with the shared outputs.
    partial_runs: Runs | None = None

    @property
    def is_finished(self) -> Flags:
        return is_finite_row(self.runs.y)

    def describe(self, among: Flags | None = None) -> str:
        """Count the runs, or those flagged in `among`, by their status, and list the failures."""
        among = np.ones(len(self.runs), dtype=bool) if among is None else among
        failures = {run: text for run, text in self.failures.items() if among[run]}
        finished, total = int((self.is_finished & among).sum()), int(among.sum())
        lines = [
            f"{runs_in_words(total)}: {finished} finished, {len(failures)} failed, "
            f"{total - finished - len(failures)} waiting."
        ]
        if any(failures.values()):
            lines += [f"  run {run}: {failures[run]}" for run in failures][:_MAX_LISTED_FAILURES]
            if len(failures) > _MAX_LISTED_FAILURES:
                lines.append(f"  and {len(failures) - _MAX_LISTED_FAILURES} more")
        elif failures:
            run_ids = listing(list(failures))
            lines.append(f"  These runs have an output that is empty or no number: {run_ids}")
        return "\n".join(lines)


def progress_of(workspace: Workspace, design: Design, arguments: Namespace) -> Progress:
    """Read the tables or checkpoints that the arguments name, or else the study's checkpoints."""
    files: Sequence[Path] = arguments.files
    if any(path.suffix != ".db" for path in files):
        return _progress_from_tables(workspace, design, arguments)
    checkpoints = _open_checkpoints(workspace, files)
    repeat_warnings(workspace.study, design, checkpoints)
    declared = None if files else declared_outputs_of(workspace.study)
    if declared and arguments.outputs and declared.keys() >= set(arguments.outputs):
        declared = {name: declared[name] for name in arguments.outputs}
    runs = finished_runs(design, checkpoints, declared)
    partial_runs, warning = runs_with_shared_outputs(runs, checkpoints, declared)
    if warning:
        warn(warning, SolverWarning)
    if arguments.outputs and is_finite_row(runs.y).any():
        columns = [output_columns(runs, name).ravel() for name in arguments.outputs]
        runs = select_outputs(runs, np.concatenate(columns))
    return Progress(runs, failures_of(workspace, runs), partial_runs)


def reportable_progress(workspace: Workspace, design: Design, arguments: Namespace) -> Progress:
    """Return `progress_of`, but count runs that only lack a newly added output as finished."""
    progress = progress_of(workspace, design, arguments)
    if progress.partial_runs is not None:
        progress = Progress(progress.partial_runs, failures_of(workspace, progress.partial_runs))
    if not arguments.files:
        warn_of_other_model(workspace, design)
    return progress


def failures_of(workspace: Workspace, runs: Runs) -> dict[int, str]:
    """Return `Progress.failures`, from the folders that failed runs leave behind."""
    is_finished = is_finite_row(runs.y)
    return {
        run: f"{short_path(failure.folder)}: {failure.problem}"
        for run, failure in failed_runs(workdir_of(workspace.study), runs.design).items()
        if not is_finished[run]
    }


def _open_checkpoints(workspace: Workspace, files: Sequence[Path]) -> list[CheckpointSummary]:
    """Open `files`, or else the study's checkpoints. Only `files` may be of different models."""
    if missing := [path for path in files if not path.is_file()]:
        raise FileNotFoundError(f"There is no checkpoint {missing[0]}.")
    checkpoints = [
        CheckpointSummary.of(path.resolve()) for path in files or workspace.checkpoint_files()
    ]
    path_by_model = {name: stored.path for stored in checkpoints for name in stored.model_ids}
    if len(path_by_model) > 1:
        problem = (
            f"{listing([short_path(path) for path in path_by_model.values()])} hold the runs of "
            "different models: the command or its files changed between them."
        )
        if not files:
            raise StorageError(
                f"{problem} Delete the outdated checkpoints and run again. If all are right, keep "
                f"them with `lhsamplers accept {workspace.study.name}`."
            )
        warn(problem, StorageWarning)
    return checkpoints


def finished_runs(
    design: Design, checkpoints: list[CheckpointSummary], declared: DeclaredOutputs | None
) -> Runs:
    """Gather the stored runs on `design`. If outputs are `declared`, a run must have them all."""
    parts = [stored_runs(checkpoint.path, design, declared) for checkpoint in checkpoints]
    if len({labels for checkpoint in checkpoints for labels in checkpoint.labels}) > 1:
        # A run that was repeated for a new output may differ a little, so only its first counts.
        is_taken = np.zeros(len(design), dtype=bool)
        for k, part in enumerate(parts):
            y = part.y.copy()
            y[is_taken] = np.nan
            is_taken |= is_finite_row(y)
            parts[k] = with_outputs(part, y)
    runs = merge_parts(design, parts)[0]
    first_design = space_filling_design(design)
    if first_design is None or first_design.slices is None:
        return runs
    # A checkpoint identifies a run by its slice too, and a design with chosen runs has no slices.
    return merge_parts(design, [runs, finished_runs(first_design, checkpoints, declared)])[0]


def with_outputs(runs: Runs, y: Floats) -> Runs:
    return make_runs(runs.design, y, labels_or_name_of(runs), anchor_runs_of(runs))


def runs_with_shared_outputs(
    complete: Runs, checkpoints: list[CheckpointSummary], declared: DeclaredOutputs | None
) -> tuple[Runs | None, str]:
    """Return all finished runs with only the outputs that they share, and a warning about that.

    `complete` holds the runs that have every `declared` output. If the checkpoints have no other
    finished runs, the result is ``(None, "")``.
    """
    if declared is None:
        return None, ""
    stored_labels = [labels for checkpoint in checkpoints for labels in checkpoint.labels]
    outdated = [labels for labels in stored_labels if isinstance(labels, OutputNames)]
    outdated = [labels for labels in outdated if lacking_outputs(labels, declared)]
    if not outdated:
        return None, ""
    lacking = {name: None for labels in outdated for name in lacking_outputs(labels, declared)}
    shared = {name: shape for name, shape in declared.items() if name not in lacking}
    if not shared:  # Every output has changed, so only the old ones can be reported.
        shared = dict.fromkeys(columns_by_name(outdated[0]), OutputShape())
    runs = finished_runs(complete.design, checkpoints, shared)
    incomplete_count = (is_finite_row(runs.y) & ~is_finite_row(complete.y)).sum()
    if not incomplete_count:
        return None, ""
    return runs, (
        f"{incomplete_count} of the finished runs were made before the outputs changed, and lack "
        f"{listing(list(map(repr, lacking)))}. They are kept, and `lhsamplers run` makes them "
        f"again. Until then, `report` gives only what all runs have: {listing(runs.output_names)}."
    )


def warn_of_other_model(workspace: Workspace, design: Design) -> None:
    """Warn if the model has changed since its runs were stored."""
    try:
        if paths := workspace.checkpoint_files():
            model = integrand_of(workspace.study)
            CheckpointSummary.of(paths[0]).check_model(model.func, model.model_id, design)
    except OtherModelError as error:
        warn(other_model_message(workspace, error), StorageWarning)
    except StudyError:
        pass  # The solver need not be installed where its runs are analysed.


def other_model_message(workspace: Workspace, error: OtherModelError) -> str:
    difference = error.difference.replace("func.", "").replace("args", "command")
    return (
        f"The runs in {short_path(workspace.checkpoint_folder)} are those of another model: "
        f"{difference}. If the finished runs are still right, as after a fix for those that "
        f"failed, keep them with `lhsamplers accept {workspace.study.name}`. If not, move that "
        "folder away, and run again."
    )


@contextmanager
def reading_tables(arguments: Namespace) -> Iterator[dict[str, Any]]:
    """Yield the keywords for `read_results`, and let its messages name options in their place."""
    options = {key: getattr(arguments, key) for key in ("outputs", "decimal", "encoding", "sheet")}
    with errors_in_option_terms(), warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: notify("warning", in_option_terms(message))
        yield options | {"ignore": arguments.ignore or ()}


def _progress_from_tables(workspace: Workspace, design: Design, arguments: Namespace) -> Progress:
    outputs = model_table(workspace.study).get("outputs")
    names = list(outputs) if isinstance(outputs, dict) else []
    with reading_tables(arguments) as options:
        if (space_filling_design(design) or design).slices is not None:
            options["ignore"] = [*options["ignore"], "slice"]
        runs, is_listed, has_inputs = read_results_for_design(
            arguments.files, design, **options, usual=names
        )
    if not has_inputs and (old_designs := workspace.replaced_design_files()):
        warn(
            "This study had another design before, and the results have no inputs' columns to tell "
            "which one they are for. If they are for the present design, delete "
            f"{listing(list(map(short_path, old_designs)))}.",
            StorageWarning,
        )
    # This copy shows later commands that the design has results. A read-only folder does without.
    with suppress(OSError):
        runs.save(workspace.results_file)
    failed_rows = np.flatnonzero(is_listed & ~is_finite_row(runs.y)).tolist()
    return Progress(runs, dict.fromkeys(failed_rows, ""))
