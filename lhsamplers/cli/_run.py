"""``lhsamplers run``: run the model where it has not finished yet, and then at chosen points."""

import signal
import threading
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import chdir, contextmanager

import numpy as np

from .._arrays import Integers
from .._exceptions import IntegrandError, NonFiniteOutputError
from .._optional import import_optional
from ..design import Design, Runs, is_adaptive
from ..evaluation import Integrand, OtherModelError, Overview
from ._console import FAILED_RUNS, SUCCESS, in_study_terms, tell
from ._model import declared_outputs_of, integrand_of
from ._progress import Progress, other_model, with_failures
from ._question import Question, TooManyFailedError
from ._search import choose_batch, question_of, runs_for, search_notes
from ._stored import finished_runs
from ._study_file import StudyError, StudyFile
from ._workspace import Workspace

_SECONDS_TO_CONNECT = 15
Failure = IntegrandError | NonFiniteOutputError


def run(arguments: Namespace) -> int:
    workspace, task = Workspace(arguments.study), arguments.task
    study, checkpoint_path = workspace.study, workspace.checkpoint(task)
    model = integrand_of(study)
    question = _question(study, arguments)
    design = _design(workspace, question, is_task=task is not None)
    index, count = task or (1, 1)
    is_in_task = np.arange(len(design)) % count == index - 1
    # The other tasks of this array have none of our rows, and may be many. One tells their model.
    others = [path for path in workspace.checkpoints() if path != checkpoint_path]
    siblings = [path for path in others if task and path.name.endswith(f"-of-{count}.db")]
    earlier = list(map(Overview.of, sorted(set(others) - set(siblings))))
    workspace.checkpoint_folder.mkdir(exist_ok=True)
    try:
        for checkpoint in (*earlier, *map(Overview.of, siblings[:1])):
            checkpoint.check_model(model.func, model.model_id, design)
        for checkpoint in earlier:
            checkpoint.warn_of_earlier_runs(model.func, design)
        if (
            is_adaptive(design) and checkpoint_path.exists()
        ):  # its first runs may be known by their slices
            earlier.append(Overview.of(checkpoint_path))
        finished = [finished_runs(design, earlier, declared_outputs_of(study))] if earlier else []
        with (
            _cluster(arguments.scheduler) as executor,
            _stopping_cleanly(),
            chdir(study.path.parent),
        ):
            model = integrand_of(
                study, checkpoint=checkpoint_path, n_jobs=arguments.jobs, executor=executor
            )
            runs, failure = _evaluate(model, design, finished, np.flatnonzero(is_in_task))
            if question is not None and task is None:
                runs, failure = _search(workspace, question, model, runs, failure)
    except StudyError:
        raise
    except OtherModelError as error:
        raise study.error("model", other_model(workspace, error)) from None
    except ValueError as error:
        raise study.error("model", in_study_terms(error)) from None
    progress = with_failures(workspace, runs)
    print("This task has " * bool(task) + progress.describe(is_in_task if task else None))
    if failure is None:
        return SUCCESS
    tell("error", _first_failure(failure, progress))
    return FAILED_RUNS


def _question(study: StudyFile, arguments: Namespace) -> Question | None:
    question = question_of(study)
    if arguments.until or arguments.max_runs:
        from ._until import until_precise

        question = until_precise(study, question, arguments)
    if question is not None and "batch_size" not in question.settings:  # so that no job is idle
        question.batch_size = max(question.batch_size, arguments.jobs or 1)
    return question


def _evaluate(
    model: Integrand, design: Design, finished: list[Runs], rows: Integers
) -> tuple[Runs, Failure | None]:
    try:
        return model.evaluate(design, finished, only=rows), None
    except (IntegrandError, NonFiniteOutputError) as error:
        return error.runs, error


def _search(
    workspace: Workspace, question: Question, model: Integrand, runs: Runs, failure: Failure | None
) -> tuple[Runs, Failure | None]:
    """Each batch is stored before it is run, so an interrupted search resumes with that batch."""
    while not (stop_reason := getattr(failure, "stop_reason", None)):
        try:
            design = choose_batch(workspace, question, runs)
        except TooManyFailedError as error:
            tell("error", error)
            return runs, failure
        if design is None:
            break
        workspace.keep_chosen(design, len(runs), question.label(runs))
        tell("note", f"Chose the runs {len(runs)} to {len(design) - 1}.")
        runs, latest = _evaluate(model, design, [runs], np.arange(len(runs), len(design)))
        failure = latest or failure
    if stop_reason or not np.isfinite(runs.y).any():
        return runs, failure
    if question.rtol is not None:
        from ._until import tell_precision

        tell_precision(question, runs_for(workspace, question, runs), question.rtol)
    if question.key in workspace.study.tables:
        for note in search_notes(workspace, question, runs):
            tell("note", note)
    return runs, failure


def _first_failure(failure: Failure, progress: Progress) -> str:
    """In full, with the solver's error lines; or else what happened to the workers."""
    failed = [run for run in failure.rows if run in progress.failures or run in failure.outputs]
    if not failed or failure.__cause__ is None:
        return str(failure)
    return "\n".join(filter(None, [failure.stop_reason, f"run {failed[0]}: {failure.__cause__}"]))


def _design(workspace: Workspace, question: Question | None, is_task: bool) -> Design:
    """A task never replaces a design, which its siblings may be running."""
    if not (is_task and workspace.design_file.exists()):
        design, is_new = workspace.planned_design()
        if question is not None:
            question.check(design)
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
