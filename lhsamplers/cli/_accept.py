"""``lhsamplers accept``: keep the finished runs after a harmless change of the model."""

from argparse import Namespace

from ..evaluation import CheckpointSummary
from ._console import SUCCESS, notify
from ._model import declared_outputs_of, integrand_of
from ._progress import finished_runs, runs_with_shared_outputs
from ._workspace import Workspace


def accept(arguments: Namespace) -> int:
    workspace = Workspace(arguments.study)
    if not (paths := workspace.checkpoint_files()):
        raise workspace.study.error("", "It has no finished runs yet. Use `lhsamplers run`.")
    for path in paths:
        integrand_of(workspace.study, checkpoint=path).accept_changes()
    print("The finished runs now count for the model as it is. Later changes will be noticed.")
    if (design := workspace.stored_design()) is not None:
        checkpoints, declared = (
            list(map(CheckpointSummary.of, paths)),
            declared_outputs_of(workspace.study),
        )
        complete = finished_runs(design, checkpoints, declared)
        _, warning = runs_with_shared_outputs(complete, checkpoints, declared)
        if warning:
            notify("warning", warning)
    return SUCCESS
