"""``lhsamplers run``: run the model at every point that has not finished yet."""

import signal
import threading
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import chdir, contextmanager

import numpy as np

from .._exceptions import IntegrandError, NonFiniteOutputError
from .._optional import import_optional
from ..design import Design
from ..evaluation import OtherModelError, Overview
from ._console import FAILED_RUNS, SUCCESS, in_study_terms, shown, tell
from ._model import declared_outputs_of, integrand_of
from ._progress import Progress, with_failures
from ._stored import finished_runs
from ._workspace import Workspace

_SECONDS_TO_CONNECT = 15


def run(arguments: Namespace) -> int:
    workspace, task = Workspace(arguments.study), arguments.task
    study, own = workspace.study, workspace.checkpoint(task)
    model = integrand_of(study)
    design = _design(workspace, is_task=task is not None)
    index, count = task or (1, 1)
    wanted = np.arange(len(design)) % count == index - 1
    # The other tasks of this array have none of our rows, and may be many. One tells their model.
    others = [path for path in workspace.checkpoints() if path != own]
    siblings = [path for path in others if task and path.name.endswith(f"-of-{count}.db")]
    earlier = list(map(Overview.of, sorted(set(others) - set(siblings))))
    workspace.checkpoint_folder.mkdir(exist_ok=True)
    try:
        for checkpoint in (*earlier, *map(Overview.of, siblings[:1])):
            checkpoint.check_model(model.func, model.model_id, design)
        for checkpoint in earlier:
            checkpoint.warn_of_earlier_runs(model.func, design)
        finished = [finished_runs(design, earlier, declared_outputs_of(study))] if earlier else []
        with (
            _cluster(arguments.scheduler) as executor,
            _stopping_cleanly(),
            chdir(study.path.parent),
        ):
            model = integrand_of(study, checkpoint=own, n_jobs=arguments.jobs, executor=executor)
            runs, failure = model.evaluate(design, finished, only=np.flatnonzero(wanted)), None
    except (IntegrandError, NonFiniteOutputError) as error:
        runs, failure = error.runs, error
    except OtherModelError as error:
        raise study.error("model", other_model(workspace, error)) from None
    except ValueError as error:
        raise study.error("model", in_study_terms(error)) from None
    progress = with_failures(workspace, runs)
    print("This task has " * bool(task) + progress.describe(wanted))
    if failure is None:
        return SUCCESS
    tell("error", _first_failure(failure, progress))
    return FAILED_RUNS


def _first_failure(failure: IntegrandError | NonFiniteOutputError, progress: Progress) -> str:
    """In full, with the solver's error lines; or else what happened to the workers."""
    failed = [run for run in failure.rows if run in progress.failures or run in failure.outputs]
    if not failed or failure.__cause__ is None:
        return str(failure)
    return "\n".join(filter(None, [failure.stop_reason, f"run {failed[0]}: {failure.__cause__}"]))


def other_model(workspace: Workspace, error: OtherModelError) -> str:
    how = error.how.replace("func.", "").replace("args", "command")
    return (
        f"The runs in {shown(workspace.checkpoint_folder)} are those of another model: {how}. If "
        "the finished runs are still right, as after a fix for those that failed, keep them with "
        f"`lhsamplers accept {workspace.study.name}`. If not, move that folder away, and run again."
    )


def _design(workspace: Workspace, is_task: bool) -> Design:
    """A task never replaces a design, which its siblings may be running."""
    if not (is_task and workspace.design_file.exists()):
        design, is_new = workspace.planned_design()
        if not is_new:
            return design
        (workspace.keep_first if is_task else workspace.keep_new)(design)
    return workspace.design()


@contextmanager
def _cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    distributed = import_optional("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that `dask "
            "scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield client.get_executor()


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """A scheduler ends a job with SIGTERM, which then does what Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
