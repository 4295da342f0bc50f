"""``lhsamplers export``: every run's inputs, outputs and status, as one table."""

import warnings
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import numpy as np

from .._arrays import Values
from .._exceptions import StorageError
from .._tables import RUN_ID
from ..design import Runs, column_names, is_adaptive, space_filling_design
from ..storage import check_replaceable, read_results_for_design, table_columns, write_columns
from ._console import SUCCESS, notify
from ._progress import Progress, reportable_progress
from ._workspace import Workspace


def export(arguments: Namespace) -> int:
    path, workspace = arguments.output, Workspace(arguments.study)
    progress = reportable_progress(workspace, workspace.current_design(), arguments)
    runs = progress.runs
    columns = table_columns(runs if np.isfinite(runs.y).any() else runs.design)
    non_result_headings = list(table_columns(runs.design))
    for name, column in _status_columns(progress, len(columns[RUN_ID])).items():
        while name in columns:  # An input or an output has this name already.
            name += "_"
        columns[name] = column
        non_result_headings.append(name)
    try:
        check_replaceable(path, non_result_headings)
    except StorageError:  # The file holds outputs, which only an earlier export may.
        check_replaceable(path, columns)
        _check_no_result_lost(path, runs)
    write_columns(columns, path)
    print(f"{progress.describe()}\nWrote {path}.")
    if is_adaptive(runs.design):
        notify("note", "Chosen runs are no sample of the inputs, so do not average over them.")
    return SUCCESS


def _status_columns(progress: Progress, row_count: int) -> dict[str, Values]:
    """Return the columns that describe each run. A row beyond the design's is its anchor."""
    design, failed = progress.runs.design, list(progress.failures)
    status = np.full(row_count, "anchor", object)
    origin = np.full(row_count, "design", object)
    problem = np.full(row_count, "", object)
    status[: len(design)] = np.where(progress.is_finished, "finished", "waiting")
    status[failed], problem[failed] = "failed", list(progress.failures.values())
    origin[len(space_filling_design(design) or design) : len(design)] = "chosen"
    return {"status": status, "origin": origin, "problem": problem}


def _check_no_result_lost(path: Path, runs: Runs) -> None:
    """Refuse to replace a table that has any output which `runs` lack or contradict."""
    is_safe = False
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        old = read_results_for_design(
            path, runs.design, column_names(runs), decimal="."
        ).runs.y.ravel()
        is_safe = bool((np.isnan(old) | np.isclose(old, runs.y.ravel(), rtol=1e-14, atol=0)).all())
    if not is_safe:
        raise StorageError(
            f"{path} is no earlier export of these runs, and may hold other results. Write to "
            "another file, or delete this one first."
        )
