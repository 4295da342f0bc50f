"""``lhsamplers accept``: keep the finished runs after a harmless change of the model."""

from argparse import Namespace

from ..evaluation import Overview
from ._console import SUCCESS, tell
from ._model import declared_outputs_of, integrand_of
from ._stored import earlier_outputs, finished_runs
from ._workspace import Workspace


def accept(arguments: Namespace) -> int:
    workspace = Workspace(arguments.study)
    if not (paths := workspace.checkpoints()):
        raise workspace.study.error("", "It has no finished runs yet. Use `lhsamplers run`.")
    for path in paths:
        integrand_of(workspace.study, checkpoint=path).accept_changes()
    print("The finished runs now count for the model as it is. Later changes will be noticed.")
    if (design := workspace.kept_design()) is not None:
        checkpoints, declared = list(map(Overview.of, paths)), declared_outputs_of(workspace.study)
        complete = finished_runs(design, checkpoints, declared)
        if earlier := earlier_outputs(complete, checkpoints, declared):
            tell("warning", earlier.describe())
    return SUCCESS
