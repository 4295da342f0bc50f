"""``lhsamplers design``: draw, extend or refine the points, and write them as a table."""

from argparse import Namespace
from pathlib import Path

from ..design import Design, is_adaptive
from ..storage import check_replaceable, table_columns, write_columns
from ._console import FAILED_RUNS, SUCCESS, errors_in_option_terms, notify, short_path
from ._progress import progress_of, warn_of_other_model
from ._questions import TooManyFailedError, question_of
from ._workspace import Workspace


def design(arguments: Namespace) -> int:
    workspace, table = Workspace(arguments.study), arguments.output
    if arguments.refine:
        return _refine(workspace, arguments)
    if arguments.files:
        raise ValueError(f"Only --refine reads results. To write {arguments.files[0]}, use -o.")
    planned, is_new = workspace.planned_design()
    if arguments.add and is_adaptive(planned):
        raise ValueError("This design has chosen runs, so --add cannot extend it. Use --refine.")
    final = workspace.sampler.extend(planned, arguments.add) if arguments.add else planned
    if question := question_of(workspace.study):
        question.check(final)
    # The table comes first, so that a command that fails can be repeated without adding twice.
    if table is not None:
        columns = table_columns(final)
        replaced = workspace.stored_design() if is_new else None
        check_replaceable(table, {*columns, *(table_columns(replaced) if replaced else ())})
        write_columns(columns, table)
    if is_new:
        workspace.save_new(final)
    elif arguments.add:
        workspace.save_extended(final)
    _print_design(workspace, final, len(planned), table)
    return SUCCESS


def _refine(workspace: Workspace, arguments: Namespace) -> int:
    """Add one batch for the study's question, or else where the surrogate learns most."""
    old, question = workspace.current_design(), question_of(workspace.study)
    if old.anchor is not None and any(path.suffix != ".db" for path in arguments.files):
        raise ValueError(
            "In tables, the anchor of this design has the id that the first new run would get, so "
            "--refine cannot add to it. Use an engine with equal weights, such as the default."
        )
    progress = progress_of(workspace, old, arguments)
    if not arguments.files:
        warn_of_other_model(workspace, old)
    if progress.is_finished.sum() + len(progress.failures) < len(old):
        advice = "Make the waiting runs first, and name every table of results."
        notify(
            "error", f"{progress.describe()}\nThe next runs depend on all earlier ones. {advice}"
        )
        return FAILED_RUNS
    runs = progress.runs
    if question is None:
        from ..estimators import refine  # The rest of this command needs no scikit-learn.

        with errors_in_option_terms():
            refined, label = refine(runs, arguments.refine), "refinement"
    else:
        question.check(old)
        question.batch_size, label = arguments.refine, question.label(runs)
        try:
            next_design = question.next_design(workspace, runs)
        except TooManyFailedError as error:
            notify("error", f"{progress.describe()}\n{error}")
            return FAILED_RUNS
        if next_design is None:
            for note in question.search_notes(runs, workspace.history()):
                notify("note", note)
            print(f"The search has ended, with {len(old)} runs. Next: lhsamplers report")
            return SUCCESS
        refined = next_design
    if arguments.output is not None:
        new_rows = {name: x[len(old) : len(refined)] for name, x in table_columns(refined).items()}
        check_replaceable(arguments.output, table_columns(old))
        write_columns(new_rows, arguments.output)
    workspace.save_batch(refined, len(old), label)
    _print_design(workspace, refined, len(old), arguments.output)
    return SUCCESS


def _print_design(workspace: Workspace, final: Design, first_new: int, table: Path | None) -> None:
    print(f"{final!r} is kept in {short_path(workspace.design_file)}.")
    if first_new < len(final):
        print(f"The new runs are {first_new} to {len(final) - 1}.")
    if table is not None:
        print(f"Wrote {table}.")
