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
from ..evaluation import CheckpointSummary, Integrand, OtherModelError
from ._console import FAILED_RUNS, SUCCESS, in_study_terms, notify
from ._model import declared_outputs_of, integrand_of
from ._progress import Progress, failures_of, finished_runs, other_model_message
from ._questions import MeanQuestion, Question, TooManyFailedError, question_of
from ._study_file import StudyError, StudyFile
from ._workspace import History, Workspace

_SECONDS_TO_CONNECT = 15
Failure = IntegrandError | NonFiniteOutputError


def run(arguments: Namespace) -> int:
    workspace, task = Workspace(arguments.study), arguments.task
    study, checkpoint = workspace.study, workspace.checkpoint_file(task)
    model = integrand_of(study)
    question = _question_to_search(study, arguments)
    design = _design_to_run(workspace, question, is_task=task is not None)
    task_number, task_count = task or (1, 1)
    is_in_task = np.arange(len(design)) % task_count == task_number - 1

    # The other tasks of this array hold none of our rows, and may be many. Only one of them is
    # opened, to check that its model is ours. Any other checkpoint may hold runs that we can reuse.
    others = [path for path in workspace.checkpoint_files() if path != checkpoint]
    siblings = [path for path in others if task and path.name.endswith(f"-of-{task_count}.db")]
    earlier = [CheckpointSummary.of(path) for path in sorted(set(others) - set(siblings))]
    workspace.checkpoint_folder.mkdir(exist_ok=True)
    try:
        for stored in (*earlier, *map(CheckpointSummary.of, siblings[:1])):
            stored.check_model(model.func, model.model_id, design)
        for stored in earlier:
            stored.warn_of_earlier_release(model.func, design)
        if is_adaptive(design) and checkpoint.exists():
            # Its first runs may be stored with slice numbers, which an adaptive design lacks.
            earlier.append(CheckpointSummary.of(checkpoint))
        finished = [finished_runs(design, earlier, declared_outputs_of(study))] if earlier else []

        with _cluster(arguments.scheduler) as cluster, _sigterm_as_ctrl_c(), chdir(study.folder):
            model = integrand_of(
                study, checkpoint=checkpoint, n_jobs=arguments.jobs, executor=cluster
            )
            runs, failure = _evaluate(model, design, finished, np.flatnonzero(is_in_task))
            if question is not None and task is None:
                runs, failure = _search(workspace, question, model, runs, failure)
    except StudyError:
        raise
    except OtherModelError as error:
        raise study.error("model", other_model_message(workspace, error)) from None
    except ValueError as error:
        raise study.error("model", in_study_terms(error)) from None

    progress = Progress(runs, failures_of(workspace, runs))
    print(f"This task has {progress.describe(is_in_task)}" if task else progress.describe())
    if failure is None:
        return SUCCESS
    notify("error", _describe_failure(failure, progress))
    return FAILED_RUNS


def _question_to_search(study: StudyFile, arguments: Namespace) -> Question | None:
    """Return the study's question, adjusted to the options. With --until, there always is one."""
    question = question_of(study)
    if arguments.max_runs and (question or not arguments.until):
        raise ValueError(
            "--max-runs limits --until. For [failure] or [calibration], set `max_runs` there."
        )
    if arguments.until:
        if arguments.task:
            raise ValueError(
                "A --task cannot choose runs. Use `design --refine K` between job arrays."
            )
        if "calibration" in study.tables:
            raise study.error("calibration", "It always goes on to `max_runs`. Leave --until out.")
        settings = {"max_runs": arguments.max_runs} if arguments.max_runs else {}
        question = question or MeanQuestion(study, "--until", settings)
        question.rtol = arguments.until
    if question is not None and "batch_size" not in question.settings:
        question.batch_size = max(question.batch_size, arguments.jobs or 1)  # No job stays idle.
    return question


def _design_to_run(workspace: Workspace, question: Question | None, is_task: bool) -> Design:
    """Return the stored design, or store a new one. A task never replaces what others may run."""
    if is_task and workspace.design_file.exists():
        return workspace.current_design()
    design, is_new = workspace.planned_design()
    if question is not None:
        question.check(design)
    if not is_new:
        return design
    save = workspace.save_if_absent if is_task else workspace.save_new
    save(design)
    return workspace.current_design()  # Another task may have stored its design first.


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
    """Choose and run batches until the search ends. Return all runs, and the latest failure."""
    # Single failed runs do not end the search, unless they made the evaluation itself stop.
    while failure is None or not failure.stop_reason:
        try:
            design = question.next_design(workspace, runs)
        except TooManyFailedError as error:
            notify("error", error)
            break
        if design is None:
            if np.isfinite(runs.y).any():
                _report_search(question, runs, workspace.history())
            break
        # The batch is stored before it is run, so that an interrupted search resumes with it.
        workspace.save_batch(design, len(runs), question.label(runs))
        notify("note", f"Chose the runs {len(runs)} to {len(design) - 1}.")
        runs, batch_failure = _evaluate(model, design, [runs], np.arange(len(runs), len(design)))
        failure = batch_failure or failure
    return runs, failure


def _report_search(question: Question, runs: Runs, history: History) -> None:
    """Say whether the 95% intervals meet any --until, and give the notes on the search."""
    is_mean = isinstance(question, MeanQuestion)
    if question.rtol is not None:
        estimate = question.answer(question.prepare_runs(runs, history), 0.95)
        half_width = np.abs(np.subtract(estimate.interval, estimate.value)).max(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = np.where(half_width > 0, half_width / np.abs(estimate.value), 0).max()
        if 0 < relative <= question.rtol:
            subject = "Every mean" if is_mean else "The probability"
            print(f"{subject} is known to within {100 * relative:.2g}%.")
        else:
            # Runs that all give one output do not bound the error, and nor does a value of 0.
            size = f"of {100 * relative:.3g}%" if 0 < relative < np.inf else "that is unknown"
            message = f"{len(runs)} runs leave a relative error {size}."
            if len(runs) >= question.max_runs:
                message += f" To go on, raise {'--max-runs' if is_mean else '`max_runs`'}."
            notify("warning", f"--until {100 * question.rtol:g}% was NOT met: {message}")
    if not is_mean:
        for note in question.search_notes(runs, history):
            notify("note", note)


def _describe_failure(failure: Failure, progress: Progress) -> str:
    """Return the solver's full error for the first failed run, or else what befell the workers."""
    failed = [run for run in failure.rows if run in progress.failures or run in failure.outputs]
    if not failed or failure.__cause__ is None:
        return str(failure)
    return "\n".join(filter(None, [failure.stop_reason, f"run {failed[0]}: {failure.__cause__}"]))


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
def _sigterm_as_ctrl_c() -> Iterator[None]:
    """Let SIGTERM, with which a scheduler ends a job, raise ``KeyboardInterrupt``."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
