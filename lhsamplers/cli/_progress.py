"""How far a study has come, by its checkpoints or by tables of results."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Flags
from .._checks import listing
from .._exceptions import SolverWarning, StorageError, StorageWarning, warn
from ..design import (
    Design,
    Runs,
    is_finite_row,
    output_columns,
    select_outputs,
    space_filling_design,
)
from ..evaluation import OtherModelError, Overview, failed_runs
from ..storage import read_returned
from ._console import counted, shown, tell, with_options
from ._model import declared_outputs_of, integrand_of, model_table, repeat_warnings, workdir_of
from ._stored import EarlierOutputs, earlier_outputs, finished_runs
from ._study_file import StudyError
from ._workspace import Workspace

_MOST_NAMED = 20


class Progress(NamedTuple):
    runs: Runs
    #: For each run that has failed and not finished since, where to look and why, if that is known.
    failures: dict[int, str]
    #: Where some runs count as waiting only because they lack an output that was added later.
    earlier: EarlierOutputs | None = None

    @property
    def finished(self) -> Flags:
        return is_finite_row(self.runs.y)

    def describe(self, among: Flags | None = None) -> str:
        """Of all runs, or of one task's."""
        is_counted = np.ones(len(self.runs), dtype=bool) if among is None else among
        failures = {run: text for run, text in self.failures.items() if is_counted[run]}
        finished, total = int((self.finished & is_counted).sum()), int(is_counted.sum())
        lines = [
            f"{counted(total, 'run')}: {finished} finished, {len(failures)} failed, "
            f"{total - finished - len(failures)} waiting."
        ]
        if any(failures.values()):
            lines += [f"  run {run}: {text}" for run, text in failures.items()][:_MOST_NAMED]
            lines += [f"  and {len(failures) - _MOST_NAMED} more"] * (len(failures) > _MOST_NAMED)
        elif failures:
            lines.append(
                f"  These runs have an output that is empty or no number: {listing(list(failures))}"
            )
        return "\n".join(lines)


def progress_of(workspace: Workspace, design: Design, arguments: Namespace) -> Progress:
    """Checkpoints that are named on the command line count as they are, whatever their models."""
    files: list[Path] = arguments.files
    if files and not all(path.suffix == ".db" for path in files):
        return _from_tables(workspace, design, arguments)
    if missing := [path for path in files if not path.is_file()]:
        raise FileNotFoundError(f"There is no checkpoint {missing[0]}.")
    checkpoints = [Overview.of(path.resolve()) for path in files or workspace.checkpoints()]
    by_model = {name: stored.path for stored in checkpoints for name in stored.model_ids}
    if len(by_model) > 1:
        problem = (
            f"{listing([shown(path) for path in by_model.values()])} hold the runs of "
            "different models: the command or its files changed between them."
        )
        if not files:
            raise StorageError(
                f"{problem} Delete the outdated checkpoints and run again. If all are right, keep "
                f"them with `lhsamplers accept {workspace.study.name}`."
            )
        warn(problem, StorageWarning)
    repeat_warnings(workspace.study, design, checkpoints)
    declared = None if files else declared_outputs_of(workspace.study)
    if declared and arguments.outputs and declared.keys() >= set(arguments.outputs):
        declared = {name: declared[name] for name in arguments.outputs}
    runs = finished_runs(design, checkpoints, declared)
    if earlier := earlier_outputs(runs, checkpoints, declared):
        warn(earlier.describe(), SolverWarning)
    if arguments.outputs and is_finite_row(runs.y).any():
        columns = [output_columns(runs, name).ravel() for name in arguments.outputs]
        runs = select_outputs(runs, np.concatenate(columns))
    return with_failures(workspace, runs)._replace(earlier=earlier)


def reportable_progress(
    workspace: Workspace, arguments: Namespace, design: Design | None = None
) -> Progress:
    """As `progress_of`, but runs that lack an output which was added later count as finished."""
    design = design or workspace.design()
    progress = progress_of(workspace, design, arguments)
    if progress.earlier is not None:
        progress = with_failures(workspace, progress.earlier.runs)
    if not arguments.files:
        warn_of_other_model(workspace, design)
    return progress


def warn_of_other_model(workspace: Workspace, design: Design) -> None:
    try:
        for path in workspace.checkpoints()[:1]:
            model = integrand_of(workspace.study)
            Overview.of(path).check_model(model.func, model.model_id, design)
    except OtherModelError as error:
        warn(other_model(workspace, error), StorageWarning)
    except StudyError:
        pass  # the solver need not be installed where its runs are analysed


def other_model(workspace: Workspace, error: OtherModelError) -> str:
    how = error.how.replace("func.", "").replace("args", "command")
    return (
        f"The runs in {shown(workspace.checkpoint_folder)} are those of another model: {how}. If "
        "the finished runs are still right, as after a fix for those that failed, keep them with "
        f"`lhsamplers accept {workspace.study.name}`. If not, move that folder away, and run again."
    )


def with_failures(workspace: Workspace, runs: Runs) -> Progress:
    finished = is_finite_row(runs.y)
    failed = failed_runs(workdir_of(workspace.study), runs.design)
    return Progress(
        runs,
        {
            run: f"{shown(failure.folder)}: {failure.problem}"
            for run, failure in failed.items()
            if not finished[run]
        },
    )


@contextmanager
def reading_tables(arguments: Namespace) -> Iterator[dict[str, Any]]:
    """Give the options of `read_results`, and put its messages in their terms."""
    options = {key: getattr(arguments, key) for key in ("outputs", "decimal", "encoding", "sheet")}
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *where: tell("warning", with_options(str(text)))
            yield options | {"ignore": arguments.ignore or ()}
    except (ValueError, TypeError) as error:
        raise ValueError(with_options(str(error))) from None


def _from_tables(workspace: Workspace, design: Design, arguments: Namespace) -> Progress:
    stated = model_table(workspace.study).get("outputs")
    with reading_tables(arguments) as options:
        if (space_filling_design(design) or design).slices is not None:
            options["ignore"] = [*options["ignore"], "slice"]
        usual = list(stated) if isinstance(stated, dict) else []
        runs, listed, is_checked = read_returned(arguments.files, design, **options, usual=usual)
    if not is_checked and (earlier := workspace.earlier_designs()):
        warn(
            "This study had another design before, and the results have no inputs' columns to tell "
            "which one they are for. If it is today's, delete "
            f"{listing(list(map(shown, earlier)))}.",
            StorageWarning,
        )
    workspace.keep_results(runs)
    return Progress(
        runs, dict.fromkeys(np.flatnonzero(listed & ~is_finite_row(runs.y)).tolist(), "")
    )
