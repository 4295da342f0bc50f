"""One model at work on one design: its workers, its checkpoint, its anchor and its failures."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, Protocol, cast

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
    keeping_runs,
    warn,
)
from .._progress import progress_bar
from .._threads import users_blas_threads
from ..design import (
    Batch,
    Design,
    Runs,
    anchor_runs_of,
    batch_of,
    gather,
    given_labels,
    in_order_of,
    labels_of,
    lined_up,
    read_outputs,
    sample_of,
    select_part,
    trying_anchors,
    with_outputs_in,
)
from ._checkpoint._checkpoint import Checkpoint
from ._collector import MinorityFormError, OutputCollector
from ._command._command import Command, declared_outputs
from ._command._folders import failed_runs
from ._declared import with_declared_outputs
from ._dispatch import Dispatcher, Plan, Remarks, Store
from ._first_runs import FirstRuns
from ._model import (
    Arguments,
    Failures,
    call_vectorized,
    check_no_stand_ins,
    check_signature,
    is_failure,
    read_batch,
)
from ._processes import Processes, can_start_workers, process_count
from ._task import MAX_DESCRIBED_FAILURES, PackedModel
from ._workers import InThisProcess, OnExecutor, Workers

_IF_MOST_ARE_WRONG = (
    " If it is those that are right, make `Runs` of them, with NaN in the other rows, and pass "
    "that as `finished`."
)


class Model(Protocol):
    """What a study reads of an `Integrand`."""

    func: Callable[..., Any]
    vectorized: bool
    by_name: bool
    with_run_id: bool
    n_jobs: int | None
    executor: Executor | None
    checkpoint: Path | None
    model_id: str | None
    retries: int
    timeout: float | None
    batch_size: int | None
    progress: bool | Literal["auto"]

    @property
    def _runs_in_batches(self) -> bool: ...


class Study:
    """One model at work on one design, with its workers and its checkpoint.

    It checks them when it is made, and runs nothing until it is told to. `design` is `whole`, or
    the slice of it that this model runs. The finite rows of `known`, on `design`, are not repeated.
    If only some rows are `wanted`, the anchor goes with the first row.
    """

    def __init__(
        self,
        model: Model,
        design: Design,
        whole: Design,
        earlier_runs: Runs | None = None,
        requested: Flags | None = None,
    ) -> None:
        check_signature(model.func, design.names, model.by_name, model.with_run_id)
        self.design = design if earlier_runs is None else earlier_runs.design
        self._model, self._func, self._earlier_runs = (
            model,
            model.func,
            _usable_for(model.func, earlier_runs),
        )
        self._timeout, by_id = model.timeout, model.with_run_id
        if isinstance(model.func, Command):  # it keeps to the time limit by itself
            points = batch_of(design, with_anchor=True)
            ready = model.func._for_study(points, model.timeout, model.checkpoint)
            self._func, self._timeout, by_id = ready, None, ready._uses_run_id(design.names)
        self._n_processes = _count_processes(model, self._timeout)
        self._workers: Workers | None = None
        self.failures = Failures(np.empty(0, dtype=np.int64), {}, {})
        self._recall = partial(self._recall_runs, design, whole, requested, by_id)
        self._recall()

    def _recall_runs(
        self, design: Design, whole: Design, requested: Flags | None, by_id: bool
    ) -> None:
        """Collect the runs that are known already, or that the checkpoint holds."""
        model, earlier_runs = self._model, self._earlier_runs
        self._checkpoint: Checkpoint | None = None
        self._outputs = outputs = OutputCollector(len(design), requested)
        if earlier_runs is not None:
            outputs.add_outputs(
                np.arange(len(design)), earlier_runs.y, given_labels(earlier_runs), from_user=True
            )
            if outputs.finished.sum() > 1:  # they have been through a vote, or the user's hands
                outputs.close_vote()
        is_new = not outputs.finished.any()
        if model.checkpoint is not None and len(design):
            self._checkpoint = Checkpoint(
                model.checkpoint, self._func, model.model_id, design, whole, outputs, by_id
            )
            if is_new:
                self._checkpoint.warn_if_nothing_matches()

    @cached_property
    def _plan(self) -> Plan:
        """Kept for the whole study, so that the model is pickled once."""
        model, size = self._model, self._model.batch_size
        if self._timeout is not None and not (model.vectorized and size):
            size = 1  # a task is what can be timed and killed
        options = model.vectorized, model.by_name, model.with_run_id, model.retries, size
        return Plan(PackedModel(self._func), *options)

    def _new_workers(self) -> Workers:
        model = self._model
        if model.executor is not None:
            return OnExecutor(model.executor, model.n_jobs)
        if self._n_processes:
            return Processes.for_model(model.func, self._n_processes, self._timeout)
        return InThisProcess()

    def run(self, groups: Sequence[Integers] | None = None) -> Runs:
        """Run all that is missing, and then the anchor. A plain call takes `groups` in turn."""
        if len(self.design) == 0:
            return Runs(self.design, [])
        in_steps = (
            self._model._runs_in_batches or self._earlier_runs is not None or groups is not None
        )

        def finished() -> Runs | None:
            return self._runs() if in_steps or self._outputs.shape is not None else None

        try:
            with keeping_runs(finished):
                self._run_rows(groups)
                is_outvoted = self._outputs.outvoted.any()
                if is_outvoted and self._checkpoint and self._checkpoint.shows_new_outputs():
                    self._recall()
                    self._run_rows(groups)
            rows = self.failures.rows
            has_none = (
                len(rows) == self._outputs.requested.sum() and not self._outputs.finished.any()
            )
            runs = self._completed(with_anchor=bool(self._outputs.requested[0] and not has_none))
        finally:
            if self._workers is not None:
                self._workers.release()
        if isinstance(self._func, Command):
            points = batch_of(runs.design, with_anchor=runs.y_anchor is not None)
            is_finished = np.append(self._outputs.finished, True)[: len(points.ids)]
            self._func._clear_up(points.take(np.flatnonzero(is_finished)))
        if len(rows):
            raise failure(runs, self.failures)
        return runs

    def _runs(self) -> Runs:
        at_anchor = None if self._earlier_runs is None else anchor_runs_of(self._earlier_runs)
        if (
            at_anchor
            and at_anchor.y is not None
            and self._outputs.shape not in (None, at_anchor.y.shape)
        ):
            at_anchor = None
        return self._outputs.runs(self.design, at_anchor)

    def _design_of(self, rows: Integers) -> Design:
        """For an `OutputError`, from whose repaired outputs the user can then make `Runs`."""
        design, slices = self.design, self.design.slices
        if len(rows) == len(design):
            return design
        if slices is not None and np.array_equal(rows, np.flatnonzero(slices == slices[rows[0]])):
            return design.select_slice(slices[rows[0]])
        return select_part(design, rows)

    def _run_rows(self, groups: Sequence[Integers] | None) -> None:
        outputs, checkpoint = self._outputs, self._checkpoint
        store = Store() if checkpoint is None else checkpoint.store_for_rows()
        batch, show = batch_of(self.design), self._model.progress
        self.failures = self._run(batch, outputs, store, self._design_of, show, groups)

    def _completed(self, with_anchor: bool) -> Runs:
        """Run the anchor, after which the order of the outputs is settled.

        No failure there can take the other runs away.
        """
        runs, causes = self._runs(), cast(list[BaseException], [])
        labels, order = labels_of(runs), self._outputs.order

        def output_at(point: Batch) -> Floats | None:
            try:
                return in_order_of(labels, self._output_at_anchor(point), order.first)
            except (StorageError, StorageWarning, SolverWarning, WorkerWarning):  # not its fault
                raise
            except Exception as error:
                causes.append(error)
                return None

        with keeping_runs(lambda: runs):
            for tried in trying_anchors(runs, output_at) if with_anchor else ():
                runs = tried
            if causes and runs.y_anchor is None:
                warn(
                    "The integrand gave no output at the anchor, so the weights will be "
                    "normalised, which has a small bias. The last try ended in "
                    f"{type(causes[-1]).__name__}: {causes[-1]}",
                    BiasWarning,
                )
            runs = with_outputs_in(order.final(), runs)
            order.warn_of_doubts()
        return runs

    def _output_at_anchor(self, point: Batch) -> Floats:
        checkpoint, outputs = self._checkpoint, self._outputs.for_anchor()
        if checkpoint is None or not checkpoint.recall_point(point, outputs):
            store = Store() if checkpoint is None else checkpoint.store_for(point)
            self._run_alone(point, outputs, store)
        if not outputs.finished.all():
            raise FloatingPointError(f"the output was {outputs.y()[0]}")
        return np.asarray(outputs.y()[0])

    def _run_alone(self, point: Batch, outputs: OutputCollector, store: Store) -> None:
        row = np.arange(1)
        try:
            with np.errstate(all="ignore"):
                failures = self._run(point, outputs, store, lambda rows: None, False)
            if len(failures.rows):
                raise failures.causes.get(0) or failures.breakdown or RuntimeError()
        except OutputError as error:  # a model may squeeze a single point's outputs, or not
            try:
                y, labels = read_outputs(error.output, one_run=True)
                if y.squeeze().ndim > 1 or not np.isfinite(y).all():
                    raise error
                outputs.align(y := y.reshape(1, *outputs.shape or ()), labels)
            except ValueError:
                raise error from error.__cause__
            outputs.add_outputs(row, y, labels)
            store.add(row, y, labels, 0.0, Remarks())
            store.finish()

    def _run(
        self,
        batch: Batch,
        outputs: OutputCollector,
        store: Store,
        design_of: Callable[[Integers], Design | None],
        show: bool | Literal["auto"],
        groups: Sequence[Integers] | None = None,
    ) -> Failures:
        model, missing = self._model, outputs.missing()
        if len(missing):
            check_no_stand_ins(batch, missing)
            bar = progress_bar(len(missing), "Model runs", "run", show)
            with bar as advance, users_blas_threads():
                if model._runs_in_batches:
                    workers = self._workers = self._workers or self._new_workers()
                    arguments = self._plan, workers, store, batch, outputs, design_of, advance
                    return Dispatcher(*arguments, self._first_runs(batch, outputs)).run()
                for rows in groups or [missing]:
                    try:
                        self._call(batch, rows, outputs, design_of)
                    except (
                        SystemExit
                    ) as error:  # or the user's script would end, as if all was well
                        if not is_failure(error):
                            raise
                        return Failures(outputs.missing(), {int(rows[0]): error}, {})
        return Failures(missing[:0], {}, {})

    def _first_runs(self, batch: Batch, outputs: OutputCollector) -> FirstRuns | None:
        if not isinstance(command := self._func, Command):
            return None
        return FirstRuns(
            outputs, lambda: np.isin(batch.ids, list(failed_runs(command.workdir, self.design)))
        )

    def _call(
        self,
        batch: Batch,
        rows: Integers,
        outputs: OutputCollector,
        design_of: Callable[[Integers], Design | None],
    ) -> None:
        """Run a vectorised model on `rows`, as a rule in one call."""
        n = len(rows)
        points = batch if n == len(batch.ids) else batch.take(rows)
        arguments = Arguments.of(points, self._model.by_name, self._model.with_run_id)
        # On a square array, a model that wants (d, n) would go unnoticed. Two halves show it up.
        for start, stop in pairwise([0, n // 2, n] if n == arguments.d > 1 else [0, n]):
            output = call_vectorized(self._func, arguments, start, stop)
            try:
                y, labels = read_batch(output, stop - start, arguments)
                outputs.align(y, labels)
            except ValueError as error:
                message = f"{error} What it returned is in this error's `output`."
                raise OutputError(message, output=output, design=design_of(rows)) from None
            outputs.add_outputs(rows[start:stop], y, labels)


def _usable_for(func: Callable[..., Any], earlier_runs: Runs | None) -> Runs | None:
    """The `known` runs with the outputs that `func` declares. If they lack some, none are known."""
    if earlier_runs is None or (declared := declared_outputs(func)) is None:
        return earlier_runs
    if (usable := with_declared_outputs(earlier_runs, declared)) is None:
        warn(
            f"The `finished` runs have the outputs {listing(earlier_runs.output_names)}, but the command "
            f"reads {listing(list(declared))}, so they are made again.",
            SolverWarning,
        )
    return usable


def _count_processes(model: Model, timeout: float | None) -> int:
    """The number of worker processes of our own, which may be 0."""
    count = 1 if model.n_jobs is None or model.executor else process_count(model.n_jobs)
    if count == 1 and timeout is None:
        return 0
    if can_start_workers():
        return count
    where = "This process is a daemonic worker, as of a pool or of Dask, and cannot start others"
    if timeout is not None:
        raise ValueError(
            f"{where}, so `timeout` cannot be enforced. Make the model a Command, whose time limit "
            "holds anywhere, or run the study from the main process."
        )
    warn(f"{where}, so `n_jobs` is ignored and the runs are made one by one.", UserWarning)
    return 0


def known_runs(design: Design, finished: Sequence[Runs]) -> Runs:
    """What `finished` holds of `design`, with NaN in the other rows.

    Where `design` is one slice, runs on the whole count with that slice alone.
    """
    index = sample_of(design).only_slice
    parts = [
        runs.select_slice(index)
        if index is not None and sample_of(runs.design).has_all_slices
        else runs
        for runs in finished
    ]
    return gather(design, lined_up(parts, "finished"))[0]


def failure(runs: Runs, failures: Failures) -> IntegrandError:
    """The error for the runs that failed."""
    (rows, causes, outputs, breakdown), batch = failures, batch_of(runs.design)
    described = sorted(causes)[:MAX_DESCRIBED_FAILURES]
    count = f"{len(rows)} of {len(runs)} runs, in rows {listing(rows)}."
    sentences = [
        f"The integrand failed in {count} "
        if breakdown is None
        else f"{breakdown}, so there are no outputs for {count} ",
        *(
            f"Row {row} has {batch.describe(row)}, and {_describe_cause(causes[row])}"
            for row in described
        ),
        "The other runs are kept in this error's `runs`",
        ", and what could not be used in its `outputs`." if outputs else ".",
        " Pass those as `finished` to try the failed ones again, or to `from_runs` with "
        "`drop_failed=True` to accept a bias.",
        _IF_MOST_ARE_WRONG * any(isinstance(cause, MinorityFormError) for cause in causes.values()),
    ]
    kind = FailedOutputError if outputs else IntegrandError
    error = kind("".join(sentences), runs=runs, rows=rows)
    if isinstance(error, OutputError):
        error.outputs, error.output, error.design = outputs, outputs[min(outputs)], runs.design
    error.stop_reason = None if breakdown is None else f"{breakdown}."
    error.__cause__ = causes[described[0]] if described else breakdown and breakdown.__cause__
    return error


def _describe_cause(cause: BaseException) -> str:
    """Our own causes are sentences, and a `Command` adds some lines of its log."""
    text = str(cause)
    if "\n" in text:
        return f"raised {type(cause).__name__}: {text}\n"
    if isinstance(cause, OutputError):
        return f"failed: {text[:1].lower()}{text[1:]} "
    return f"raised {cause!r}. "
