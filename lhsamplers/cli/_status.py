"""``lhsamplers status``: count the finished, failed and waiting runs."""

from argparse import Namespace

from ._console import FAILED_RUNS, SUCCESS
from ._progress import progress_of
from ._questions import question_of
from ._workspace import Workspace


def status(arguments: Namespace) -> int:
    workspace = Workspace(arguments.study)
    needs_stored_design = workspace.design_file.exists() or arguments.files
    design = workspace.current_design() if needs_stored_design else workspace.sampler.draw()
    progress = progress_of(workspace, design, arguments)
    print(progress.describe())
    if (question := question_of(workspace.study)) and progress.is_finished.any():
        for note in question.search_notes(progress.runs, workspace.history()):
            print(note)
    return FAILED_RUNS if progress.failures else SUCCESS
