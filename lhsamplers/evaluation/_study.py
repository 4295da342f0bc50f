"""One model at work on one design: its workers, its checkpoint, its anchor and its failures."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from .._arrays import Flags, Floats, Integers
from .._checks import listing
from .._exceptions import (
    BiasWarning,
    FailedOutputError,
    IntegrandError,
    OutputError,
    SolverWarning,
    StorageError,
    StorageWarning,
    WorkerWarning,
    attaching_runs_to_errors,
    warn,
)
from .._progress import progress_bar
from .._threads import users_blas_threads
from ..design import (
    Batch,
    Design,
    Runs,
    align_outputs,
    anchor_runs_of,
    batch_of,
    column_labels_of,
    labels_or_name_of,
    merge_parts,
    read_outputs,
    reorder_columns,
    reorder_outputs,
    run_anchor_or_spares,
    sample_of,
)
from ._checkpoint._checkpoint import Checkpoint
from ._collector import Job, MinorityFormError, OutputCollector
from ._command._command import Command, declared_outputs
from ._declared import with_declared_outputs
from ._dispatch import Dispatcher, Failures
from ._model import (
    Arguments,
    Options,
    check_no_stand_ins,
    check_signature,
    fails_only_its_run,
    read_batch,
)
from ._task import MAX_DESCRIBED_FAILURES, PackedModel, Report
from ._workers import InThisProcess, OnExecutor, Processes, Workers, count_processes


class Study:
    """One model at work on one design, with its workers and its checkpoint.

    The constructor checks the model and reads the checkpoint, but runs nothing. `design` is
    `whole`, or the slice of it that this model runs. The finite rows of `earlier_runs`, which are
    on `design`, are not repeated. If only some rows are `requested`, the anchor goes with row 0.
    """

    def __init__(
        self,
        integrand: Options,
        design: Design,
        whole: Design,
        earlier_runs: Runs | None = None,
        requested: Flags | None = None,
    ) -> None:
        check_signature(integrand, design.names)
        self.design = design if earlier_runs is None else earlier_runs.design
        self._earlier_runs = _usable_for(integrand.func, earlier_runs)
        self._users_func, self._requested = integrand.func, requested
        self._options = options = copy.copy(integrand)  # to be adjusted for this study
        by_id = options.with_run_id
        if isinstance(options.func, Command):
            points = batch_of(design, with_anchor=True)
            options.func = options.func._for_study(points, options.timeout, options.checkpoint)
            options.timeout = None  # a command keeps to the time limit by itself
            by_id = options.func._uses_run_id(design.names)
        if options.timeout is not None and not (options.vectorized and options.batch_size):
            options.batch_size = 1  # only a whole task can be timed and killed
        self._packed_model = PackedModel(options.func)
        self._n_processes = count_processes(options)
        self._workers: Workers | None = None
        self.failures = Failures(np.empty(0, dtype=np.int64), {}, {})
        self._open_checkpoint = partial(Checkpoint, options, design, whole, by_id)
        self._recall_runs()

    def _recall_runs(self) -> None:
        """Start a new collection of outputs with the earlier runs and those in the checkpoint."""
        n, earlier = len(self.design), self._earlier_runs
        self._outputs = outputs = OutputCollector(n, self._requested)
        if earlier is not None:
            outputs.add_outputs(np.arange(n), earlier.y, labels_or_name_of(earlier), from_user=True)
            if outputs.finished.sum() > 1:  # they have won a vote, or the user has chosen them
                outputs.close_vote()
        path = self._options.checkpoint
        self._checkpoint = self._open_checkpoint(path, outputs) if path and n else None

    def _new_workers(self) -> Workers:
        options = self._options
        if options.executor is not None:
            return OnExecutor(options.executor, options.n_jobs)
        if self._n_processes:
            return Processes.for_model(self._users_func, self._n_processes, options.timeout)
        return InThisProcess()

    def run(self, groups: Sequence[Integers] | None = None) -> Runs:
        """Run all missing rows, and then the anchor.

        A vectorised model that needs no workers is called once, or once for each of `groups`.
        These are the rows of each slice, and are ignored if the model runs in batches. Failed runs
        raise an `IntegrandError` at the end, which holds the other runs.
        """
        if len(self.design) == 0:
            return Runs(self.design, [])
        is_one_call = not (self._options._runs_in_batches or groups) and self._earlier_runs is None

        def finished_runs() -> Runs | None:
            return None if is_one_call and self._outputs.shape is None else self._runs()

        try:
            with attaching_runs_to_errors(finished_runs):
                self._run_rows(groups)
                # After `accept_changes`, stored runs may outvote new ones that have other outputs.
                is_outvoted = self._outputs.outvoted.any()
                if is_outvoted and self._checkpoint and self._checkpoint.shows_new_outputs():
                    self._recall_runs()  # the stored runs now count by the new set of outputs
                    self._run_rows(groups)
            n_failed, outputs = len(self.failures.rows), self._outputs
            all_failed = n_failed == outputs.requested.sum() and not outputs.finished.any()
            runs = self._complete(with_anchor=bool(outputs.requested[0] and not all_failed))
        finally:
            if self._workers is not None:
                self._workers.release()
        if isinstance(self._options.func, Command):
            points = batch_of(runs.design, with_anchor=runs.y_anchor is not None)
            is_finished = np.append(outputs.finished, True)[: len(points.ids)]  # True: the anchor
            self._options.func._clear_up(points.take(np.flatnonzero(is_finished)))
        if n_failed:
            raise failure_error(runs, self.failures)
        return runs

    def _runs(self) -> Runs:
        """Return the runs so far, with any earlier output at the anchor that has their shape."""
        at_anchor = None if self._earlier_runs is None else anchor_runs_of(self._earlier_runs)
        y_anchor = None if at_anchor is None else at_anchor.y
        if y_anchor is not None and self._outputs.shape not in (None, y_anchor.shape):
            at_anchor = None
        return self._outputs.runs(self.design, at_anchor)

    def _run_rows(self, groups: Sequence[Integers] | None) -> None:
        job = Job(batch_of(self.design), self._outputs, self.design)
        self.failures = self._run_job(job, self._options.progress, groups)

    def _complete(self, with_anchor: bool) -> Runs:
        """Run the anchor, and return the runs in their final order. No failure there loses any."""
        runs, causes = self._runs(), list[BaseException]()
        labels, order = column_labels_of(runs), self._outputs.order

        def output_at(point: Batch) -> Floats | None:
            try:
                return reorder_columns(labels, self._output_at_anchor(point), order.first)
            except (StorageError, StorageWarning, SolverWarning, WorkerWarning):
                raise  # these would arise at a spare anchor too
            except Exception as error:
                causes.append(error)
                return None

        with attaching_runs_to_errors(lambda: runs):
            for latest_runs in run_anchor_or_spares(runs, output_at) if with_anchor else ():
                runs = latest_runs
            if causes and runs.y_anchor is None:
                warn(
                    "The integrand gave no output at the anchor, so the weights will be "
                    "normalised, which has a small bias. The last try ended in "
                    f"{type(causes[-1]).__name__}: {causes[-1]}",
                    BiasWarning,
                )
            runs = reorder_outputs(order.final(), runs)
            order.emit_deferred_warning()
        return runs

    def _output_at_anchor(self, point: Batch) -> Floats:
        """Return the finite output at this point, from the checkpoint or from a new run."""
        checkpoint, outputs = self._checkpoint, self._outputs.for_anchor()
        if checkpoint is None or not checkpoint.recalled.recall_anchor(point, outputs):
            self._run_anchor(Job(point, outputs, design=None))
        if not outputs.finished.all():
            raise FloatingPointError(f"the output was {outputs.y()[0]}")
        return np.asarray(outputs.y()[0])

    def _run_anchor(self, job: Job) -> None:
        try:
            with np.errstate(all="ignore"):
                failures = self._run_job(job, progress=False)
            if len(failures.rows):
                raise failures.causes.get(0) or failures.stop_reason or RuntimeError()
        except OutputError as error:
            # A model may or may not squeeze a single point's outputs, so try the study's shape.
            try:
                y, labels = read_outputs(error.output, one_run=True)
                if y.squeeze().ndim > 1 or not np.isfinite(y).all():
                    raise error
                y = y.reshape(1, *(job.outputs.shape or ()))
                job.outputs.check_form(y, labels)
            except ValueError:
                raise error from error.__cause__
            job.outputs.add_outputs(np.arange(1), y, labels)
            if self._checkpoint:
                self._checkpoint.writer.add(job, np.arange(1), y, labels, Report())
                self._checkpoint.writer.finish()

    def _run_job(
        self, job: Job, progress: bool | Literal["auto"], groups: Sequence[Integers] | None = None
    ) -> Failures:
        options, missing = self._options, job.outputs.missing()
        no_failures = Failures(missing[:0], {}, {})
        if not len(missing):
            return no_failures
        check_no_stand_ins(job.batch, missing)
        bar = progress_bar(len(missing), "Model runs", "run", progress)
        with bar as advance, users_blas_threads():
            if options._runs_in_batches:
                workers = self._workers = self._workers or self._new_workers()
                writer = self._checkpoint.writer if self._checkpoint else None
                return Dispatcher(options, self._packed_model, workers, writer, job, advance).run()
            for rows in groups or [missing]:
                try:
                    self._call_directly(job, rows)
                except SystemExit as error:
                    if not fails_only_its_run(error):
                        raise
                    # A model's exit must not end the user's script as if all were well.
                    return Failures(job.outputs.missing(), {int(rows[0]): error}, {})
        return no_failures

    def _call_directly(self, job: Job, rows: Integers) -> None:
        """Call a vectorised model on `rows`, without workers."""
        # On a square array, a model that wants (d, n) would go unnoticed. Two halves reveal it.
        is_square = len(rows) == len(job.batch.names) > 1
        for part in np.split(rows, [len(rows) // 2]) if is_square else [rows]:
            points = job.batch if len(part) == len(job.batch.ids) else job.batch.take(part)
            arguments = Arguments(points, self._options)
            output = arguments.call_on_all(self._options.func)
            try:
                y, labels = read_batch(output, arguments)
                job.outputs.check_form(y, labels)
            except ValueError as error:
                raise job.output_error(str(error), output, rows) from None
            job.outputs.add_outputs(part, y, labels)


def _usable_for(func: Callable[..., Any], runs: Runs | None) -> Runs | None:
    """Return `runs` with the outputs that `func` declares, or ``None`` if they lack some."""
    declared = declared_outputs(func)
    if runs is None or declared is None:
        return runs
    usable = with_declared_outputs(runs, declared)
    if usable is None:
        warn(
            f"The `finished` runs have the outputs {listing(runs.output_names)}, but the command "
            f"reads {listing(list(declared))}, so they are made again.",
            SolverWarning,
        )
    return usable


def gather_finished(design: Design, finished: Sequence[Runs]) -> Runs:
    """Return what `finished` holds of `design`, with NaN in the other rows.

    If `design` is one slice, only that slice is taken from runs on the whole design.
    """
    index, parts = sample_of(design).slice_index, []
    for runs in finished:
        if index is not None and sample_of(runs.design).has_all_slices:
            runs = runs.select_slice(index)
        parts.append(runs)
    return merge_parts(design, align_outputs(parts, "finished"))[0]


def failure_error(runs: Runs, failures: Failures) -> IntegrandError:
    """Return the error that describes the failed runs, and carries all the others."""
    rows, causes, outputs, stop_reason = failures
    described = sorted(causes)[:MAX_DESCRIBED_FAILURES]
    if stop_reason is None:
        message = "The integrand failed in "
    else:
        message = f"{stop_reason}, so there are no outputs for "
    message += f"{len(rows)} of {len(runs)} runs, in rows {listing(rows)}. "
    batch = batch_of(runs.design)
    for row in described:
        message += f"Row {row} has {batch.describe(row)}, and {_describe_cause(causes[row])}"
    unusable = ", and what could not be used in its `outputs`" if outputs else ""
    message += (
        f"The other runs are kept in this error's `runs`{unusable}. Pass those as `finished` to "
        "try the failed ones again, or to `from_runs` with `drop_failed=True` to accept a bias."
    )
    if any(isinstance(cause, MinorityFormError) for cause in causes.values()):
        message += (
            " If it is those that are right, make `Runs` of them, with NaN in the other rows, and "
            "pass that as `finished`."
        )
    error = (FailedOutputError if outputs else IntegrandError)(message, runs=runs, rows=rows)
    if isinstance(error, OutputError):
        error.outputs, error.output, error.design = outputs, outputs[min(outputs)], runs.design
    if stop_reason is not None:
        error.stop_reason, error.__cause__ = f"{stop_reason}.", stop_reason.__cause__
    if described:
        error.__cause__ = causes[described[0]]
    return error


def _describe_cause(cause: BaseException) -> str:
    """Return the end of a sentence on a failure. A `Command` adds some lines of its log."""
    text = str(cause)
    if "\n" in text:
        return f"raised {type(cause).__name__}: {text}\n"
    if isinstance(cause, OutputError):
        return f"failed: {text[:1].lower()}{text[1:]} "
    return f"raised {cause!r}. "
