"""A model, how to call it, and the study that runs it on a design."""

import copy
import math
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, cast

import numpy as np

from .._arrays import Floats, Integers
from .._checks import brief, check_count, check_flag, check_path, listing
from .._exceptions import (
    BiasWarning,
    IntegrandError,
    OutputError,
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
    OutputOrder,
    Runs,
    anchor_runs_of,
    as_parts,
    batch_of,
    check_design,
    check_finite,
    gather,
    in_order_of,
    labels_of,
    lined_up,
    make_runs,
    read_outputs,
    sample_of,
    select_part,
    trying_anchors,
    with_outputs_in,
)
from ._checkpoint._checkpoint import Checkpoint
from ._dispatch import Dispatch, Plan, Store
from ._model import (
    Arguments,
    Collected,
    Failures,
    call_vectorized,
    check_no_stand_ins,
    check_signature,
    other_shape,
    read_batch,
)
from ._task import MOST_DESCRIBED, Parcel
from ._workers import OnExecutor, Processes, Workers, process_count

_DEFAULTS = {
    "vectorized": True,
    "by_name": False,
    "n_jobs": None,
    "executor": None,
    "checkpoint": None,
    "model_id": None,
    "retries": 0,
    "batch_size": None,
    "progress": "auto",
}


class Integrand:
    """A model, and how to call it. A plain function stands for ``Integrand(func)``.

    The model gets copies of the inputs, which it may change. With `n_jobs`, `executor`,
    `checkpoint`, `retries` or `batch_size`, a vectorised model gets the rows in several calls, so
    each row's outputs must depend on that row alone.

    Parameters
    ----------
    func : callable
        By default it takes ``x`` of shape ``(n, d)``, one point a row, and returns shape ``(n,)``,
        or ``(n, k)`` for k outputs. Outputs with labels, as in a Series for each run or the columns
        of a frame, are matched by label. They keep their order if it is the same in all runs, and
        are otherwise sorted by label.
    vectorized : bool
        False calls it once for each point, of shape ``(d,)``, for a number or k numbers. If some
        calls fail, the others still run, and `IntegrandError` carries them.
    by_name : bool
        True passes each input as a keyword argument, in its own type: integers stay integers.
    n_jobs : int, optional
        The number of joblib's worker processes; -1 means one for each core. Lambdas and closures
        work. With an `executor` it is instead the number of tasks in flight, by default two for
        each worker.
    executor : concurrent.futures.Executor, optional
        Runs the model, and is left open. For a Dask cluster, pass ``client.get_executor()``.
    checkpoint : str or path, optional
        A file to which runs are written as they finish. Points that it holds are not run again.
        It is refused if it has other input names, or another model: one whose code differs, or
        the values that this reads. See `read_checkpoint`.
    model_id : str, optional
        A name by which the checkpoint knows the model, in place of its code and values. Keep it
        across edits that leave the outputs as they are; change it when an external program does.
    retries : int
        How often a run is tried again if it raises, crashes its worker, or is not finite.
    batch_size : int, optional
        The number of rows in a task, and so in a call of a vectorised model. By default it
        follows from the time that they take.
    progress : "auto" or bool
        "auto" shows a bar after two seconds, in a terminal or a notebook.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> def volume(width, layers):
    ...     return sum(width**2 for _ in range(layers))
    >>> design = lhs.LatinHypercube(inputs={"width": (1, 2), "layers": range(1, 4)}).design(9)
    >>> lhs.Integrand(volume, vectorized=False, by_name=True).evaluate(design).y.shape
    (9,)
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> with ThreadPoolExecutor(2) as threads:
    ...     model = lhs.Integrand(volume, vectorized=False, by_name=True, executor=threads)
    ...     model.evaluate(design).y.shape
    (9,)
    """

    def __init__(
        self,
        func: Callable[..., Any],
        *,
        vectorized: bool = True,
        by_name: bool = False,
        n_jobs: int | None = None,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        model_id: str | None = None,
        retries: int = 0,
        batch_size: int | None = None,
        progress: bool | Literal["auto"] = "auto",
    ) -> None:
        if not callable(func):
            raise TypeError(f"`func` must be the model as a callable, not {brief(func)}.")
        self.func = func
        self.vectorized = check_flag(vectorized, "vectorized")
        self.by_name = check_flag(by_name, "by_name")
        self.executor = _check_executor(executor)
        self.n_jobs = _check_n_jobs(n_jobs, executor)
        self.checkpoint = None if checkpoint is None else check_path(checkpoint, "checkpoint")
        self.model_id = _check_model_id(model_id)
        self.retries = check_count(retries, "retries")
        self.batch_size = None if batch_size is None else check_count(batch_size, "batch_size", 1)
        self.progress = _check_progress(progress)

    def evaluate(self, design: Design, finished: Runs | Iterable[Runs] = ()) -> Runs:
        """Run the model at every point of `design`, and then at its anchor if it has one.

        Where the model fails at the anchor, or its output there is not finite or extreme, the
        inputs' medians take its place, or else a point beside them; the result's `design` has it.

        Parameters
        ----------
        design : Design
        finished : Runs, or a list of them, optional
            Runs that are not to be repeated: those of the design that `design` extends, of some of
            its slices, or of an error. Their rows with NaN or infinite outputs are run again.

        Returns
        -------
        Runs

        Raises
        ------
        OutputError
            If the outputs have the wrong shape, are not numbers, or change their labels.
        NonFiniteOutputError
            If some are NaN or infinite.
        IntegrandError
            If the model fails at some points; the others still run. Only a vectorised model that
            gets all points in one call raises its own exception.
        StorageError
            If the checkpoint is damaged, cannot be written, or is another model's.

        Warns
        -----
        StorageWarning
            If the checkpoint has runs but none on `design`, if writing to it fails in mid-study,
            or if it cannot compare a part of the model.
        WorkerWarning
            If a worker's copy of the user's modules differs from this process's, or did so for
            runs that the checkpoint holds.
        """
        check_design(design)
        parts = as_parts(finished, "finished")
        known = known_runs(design, parts) if parts else None
        with keeping_runs(lambda: known):
            study = Study(self, design, design, known)
        runs = study.run()
        check_finite(runs)
        return runs

    @property
    def _runs_in_batches(self) -> bool:
        """Whether it is anything but one plain call on all rows."""
        options = (self.executor, self.checkpoint, self.batch_size)
        in_processes = self.n_jobs not in (None, 1)
        return (
            not self.vectorized
            or in_processes
            or self.retries > 0
            or any(option is not None for option in options)
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> "Integrand":
        """A copy, as scikit-learn's ``clone`` makes, shares the executor."""
        twin = copy.copy(self)
        twin.func = copy.deepcopy(self.func, memo)
        return twin

    def __repr__(self) -> str:
        name = getattr(self.func, "__name__", None) or brief(self.func)
        given = {key: getattr(self, key) for key in _DEFAULTS} | {
            "checkpoint": self.checkpoint and str(self.checkpoint)
        }
        options = [
            f"{key}={brief(value)}" for key, value in given.items() if value != _DEFAULTS[key]
        ]
        return f"Integrand({', '.join([name, *options])})"


def _check_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):
        raise TypeError("`executor` is a Dask client. Pass `client.get_executor()`.")
    if executor is None or (hasattr(executor, "submit") and not isinstance(executor, type)):
        return executor
    raise TypeError(
        "`executor` must be an instance of concurrent.futures.Executor, such as "
        f"ThreadPoolExecutor(4), not {brief(executor)}. For a number of processes, use `n_jobs`."
    )


def _check_n_jobs(n_jobs: Any, executor: Executor | None) -> int | None:
    if n_jobs is None:
        return None
    if executor is not None:
        return check_count(n_jobs, "n_jobs", 1)
    is_integer = isinstance(n_jobs, (int, np.integer)) and not isinstance(n_jobs, bool)
    if is_integer and n_jobs != 0:
        return int(n_jobs)
    raise (ValueError if is_integer else TypeError)(
        f"`n_jobs` must be a number of processes, or -1 for one a core, not {brief(n_jobs)}."
    )


def _check_model_id(model_id: Any) -> str | None:
    if model_id is None or (isinstance(model_id, str) and model_id):
        return model_id
    raise (ValueError if isinstance(model_id, str) else TypeError)(
        f"`model_id` must be a name such as 'solver 2.1', not {brief(model_id)}."
    )


def _check_progress(progress: Any) -> bool | Literal["auto"]:
    if isinstance(progress, (bool, np.bool_)):
        return bool(progress)
    if isinstance(progress, str) and progress == "auto":
        return "auto"
    raise (ValueError if isinstance(progress, str) else TypeError)(
        f"`progress` must be 'auto', True or False, not {brief(progress)}."
    )


def as_integrand(integrand: Any) -> Integrand:
    """Read an ``integrand`` argument."""
    if isinstance(integrand, Integrand):
        return integrand
    if not callable(integrand):
        raise TypeError(
            f"`integrand` must be a function of x or an Integrand, not {brief(integrand)}. For "
            "outputs that you have already, use `from_runs(Runs(design, y))`."
        )
    return Integrand(integrand)


class Study:
    """One model at work on one design, with its workers and its checkpoint.

    It checks them when it is made, and runs nothing until it is told to. `design` is `whole`, or
    the slice of it that this model runs. The finite rows of `known`, on `design`, are not repeated.
    """

    def __init__(
        self, model: Integrand, design: Design, whole: Design, known: Runs | None = None
    ) -> None:
        check_signature(model.func, design.names, model.by_name)
        self._model, self._known = model, known
        self.design = design if known is None else known.design
        self._workers: Workers | None = None
        self._checkpoint: Checkpoint | None = None
        self._order = OutputOrder()
        self._outputs = Collected(len(design), self._order)
        self.failures = Failures(np.empty(0, dtype=np.int64), {})
        if known is not None:
            self._outputs.put(np.arange(len(design)), self._order.take(known.y, labels_of(known)))
        if model.checkpoint is not None and len(design):
            self._checkpoint = Checkpoint(
                model.checkpoint, model.func, model.model_id, design, whole, self._order
            )
            if len(self._outputs.missing()) == len(design):
                self._checkpoint.warn_if_nothing_matches()

    @cached_property
    def _plan(self) -> Plan:
        """Kept for the whole study, so that the model is pickled once."""
        model = self._model
        options = model.vectorized, model.by_name, model.retries, model.batch_size
        return Plan(Parcel(model.func), *options)

    def run(self, groups: Sequence[Integers] | None = None) -> Runs:
        """Run all that is missing, and then the anchor. A plain call takes `groups` in turn."""
        if len(self.design) == 0:
            return Runs(self.design, [])
        in_steps = self._model._runs_in_batches or self._known is not None or groups is not None

        def finished() -> Runs | None:
            return self._runs() if in_steps or self._outputs.shape is not None else None

        try:
            with keeping_runs(finished):
                self._run_rows(groups)
            rows = self.failures.rows
            runs = self._runs() if len(rows) == len(self.design) else self._completed()
        finally:
            if self._workers is not None:
                self._workers.release()
        if len(rows):
            raise failure(runs, self.failures)
        return runs

    def _runs(self) -> Runs:
        at_anchor = None if self._known is None else anchor_runs_of(self._known)
        runs = make_runs(self.design, self._outputs.y.copy(), self._order.first, at_anchor)
        return with_outputs_in(self._order.final(), runs)

    def _design_of(self, rows: Integers) -> Design:
        """For an `OutputError`, from whose repaired outputs the user can then make `Runs`."""
        design, slices = self.design, self.design.slices
        if len(rows) == len(design):
            return design
        if slices is not None and np.array_equal(rows, np.flatnonzero(slices == slices[rows[0]])):
            return design.select_slice(slices[rows[0]])
        return select_part(design, rows)

    def _run_rows(self, groups: Sequence[Integers] | None) -> None:
        outputs, checkpoint, store = self._outputs, self._checkpoint, Store()
        if checkpoint is not None:
            store = checkpoint.store_for_rows()
            if checkpoint.shape is not None and len(rows := outputs.missing()):
                self._put(outputs, rows, checkpoint.recalled[rows], self._design_of)
        batch, show = batch_of(self.design), self._model.progress
        self.failures = self._run(batch, outputs, store, self._design_of, show, groups)

    def _completed(self) -> Runs:
        """Run the anchor, after which the order of the outputs is settled.

        No failure there can take the other runs away.
        """
        runs, causes = self._runs(), cast(list[BaseException], [])
        labels = labels_of(runs)

        def output_at(point: Batch) -> Floats | None:
            try:
                return in_order_of(labels, self._output_at_anchor(point), self._order.first)
            except (StorageError, StorageWarning, WorkerWarning):  # no fault of this point
                raise
            except Exception as error:
                causes.append(error)
                return None

        with keeping_runs(lambda: runs):
            for tried in trying_anchors(runs, output_at):
                runs = tried
            if causes and runs.y_anchor is None:
                warn(
                    "The integrand gave no output at the anchor, so the weights will be "
                    "normalised, which has a small bias. The last try ended in "
                    f"{type(causes[-1]).__name__}: {causes[-1]}",
                    BiasWarning,
                )
            runs = with_outputs_in(self._order.final(), runs)
            self._order.warn_of_doubts()
        return runs

    def _output_at_anchor(self, point: Batch) -> Floats:
        shape, checkpoint = self._outputs.y.shape[1:], self._checkpoint
        y = None if checkpoint is None else checkpoint.recall_point(point)
        if y is None:
            y = self._run_alone(
                point, Store() if checkpoint is None else checkpoint.store_for(point)
            )
        if not np.isfinite(y).all():
            raise FloatingPointError(f"the output was {y}")
        if y.size != math.prod(shape) or y.squeeze().ndim > 1:
            raise OutputError(other_shape(y.shape, shape))
        return y.reshape(shape)

    def _run_alone(self, point: Batch, store: Store) -> Floats:
        # One plain call may give a single point's outputs in any shape of the right size.
        shape = self._outputs.shape if self._model._runs_in_batches else None
        outputs = Collected(1, self._order, shape)
        try:
            with np.errstate(all="ignore"):
                failures = self._run(point, outputs, store, lambda rows: None, False)
        except OutputError as error:  # a model may squeeze the outputs of a single point
            if isinstance(error.output, dict):  # it has other labels
                raise
            return self._order.take(*read_outputs(error.output, one_run=True))
        if len(failures.rows):
            raise failures.causes.get(0) or failures.breakdown or RuntimeError()
        if np.isnan(outputs.y).all():  # no task reports a lone NaN as an output
            store.add(np.arange(1), outputs.y, None, 0.0, ())
            store.finish()
        return np.asarray(outputs.y[0])

    def _run(
        self,
        batch: Batch,
        outputs: Collected,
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
                    workers = self._workers = self._workers or _workers_for(model)
                    arguments = self._plan, workers, store, batch, outputs, design_of, advance
                    return Dispatch(*arguments).run()
                for rows in groups or [missing]:
                    self._call(batch, rows, outputs, design_of)
        return Failures(missing[:0], {})

    def _call(
        self,
        batch: Batch,
        rows: Integers,
        outputs: Collected,
        design_of: Callable[[Integers], Design | None],
    ) -> None:
        """Run a vectorised model on `rows`, as a rule in one call."""
        n = len(rows)
        own = batch if n == len(batch.ids) else batch.take(rows)
        arguments = Arguments.of(own, self._model.by_name)
        # On a square array, a model that wants (d, n) would go unnoticed. Two halves show it up.
        for start, stop in pairwise([0, n // 2, n] if n == arguments.d > 1 else [0, n]):
            output = call_vectorized(self._model.func, arguments, start, stop)
            try:
                y = self._order.take(*read_batch(output, stop - start, arguments))
            except ValueError as error:
                raise OutputError(str(error), output=output, design=design_of(rows)) from None
            self._put(outputs, rows[start:stop], y, design_of)

    @staticmethod
    def _put(
        outputs: Collected,
        rows: Integers,
        y: Floats,
        design_of: Callable[[Integers], Design | None],
    ) -> None:
        try:
            outputs.put(rows, y)
        except ValueError as error:
            message = f"{error} What it returned is in this error's `output`."
            raise OutputError(message, output=y, design=design_of(rows)) from None


def _workers_for(model: Integrand) -> Workers:
    if model.executor is not None:
        return OnExecutor(model.executor, model.n_jobs)
    if model.n_jobs is None or process_count(model.n_jobs) == 1:
        return Workers()
    return Processes.for_model(model.func, model.n_jobs)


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
    (rows, causes, breakdown), batch = failures, batch_of(runs.design)
    described = sorted(causes)[:MOST_DESCRIBED]
    count = f"{len(rows)} of {len(runs)} runs, in rows {listing(rows)}."
    sentences = [
        f"The integrand failed in {count}"
        if breakdown is None
        else f"The workers take no more tasks ({breakdown!r}), so there are no outputs for {count}",
        *(f"Row {row} has {batch.describe(row)}, and raised {causes[row]!r}." for row in described),
        "The other runs are kept in this error's `runs`.",
    ]
    error = IntegrandError(" ".join(sentences), runs=runs, rows=rows)
    error.__cause__ = causes[described[0]] if described else breakdown
    return error
