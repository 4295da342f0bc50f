"""One model at work on one design, with its workers and its checkpoint."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._arrays import Floats, Integers
from .._exceptions import IntegrandError, keeping_runs
from .._labels import Labels
from .._progress import progress_bar
from .._threads import users_blas_threads
from ..design._design import Design
from ..design._outputs import OutputOrder
from ..design._parts import is_finite_row
from ..design._runs import Runs, finished_runs, with_outputs_in
from ._anchor import run_anchor
from ._arguments import Arguments, check_no_stand_ins, check_signature
from ._checkpoint._checkpoint import Checkpoint
from ._dispatch import Dispatch, Plan, Store
from ._in_parts import run_missing
from ._vectorized import run_vectorized
from ._workers._base import Workers
from ._workers._executor import OnExecutor
from ._workers._processes import Processes, process_count
from ._workers._transport import Parcel

if TYPE_CHECKING:
    from ._integrand import Integrand


class Study:
    """Checks the model and its checkpoint when it is made, and runs nothing until it is told to.

    `design` is `whole`, or the slice of it that this model runs. The finite rows of `known`, which
    is on `design`, are not repeated.
    """

    def __init__(
        self, model: "Integrand", design: Design, whole: Design, known: Runs | None = None
    ) -> None:
        check_signature(model.func, design.names, model.by_name)
        self._model, self.design, self._known = model, design, known
        self._plan = Plan(
            Parcel(model.func), model.vectorized, model.by_name, model.retries, model.batch_size
        )
        self._workers: Workers | None = None
        self._checkpoint: Checkpoint | None = None
        self._shape: tuple[int, ...] | None = None
        self._order = OutputOrder()
        if known is not None:
            self._order.take(known.y, known._labels)
        if model.checkpoint is not None and len(design):
            self._checkpoint = Checkpoint(
                model.checkpoint, model.func, model.model_id, design, whole, self._order
            )
            self._shape = self._checkpoint.shape
        if self._known is not None and is_finite_row(self._known.y).any():
            self._shape = self._known.y.shape[1:] if self._shape is None else self._shape
        elif self._checkpoint is not None:
            self._checkpoint.warn_if_nothing_matches()

    def run(self) -> Runs:
        """Run all that is missing, and then the anchor."""
        design = self.design
        if len(design) == 0:
            return Runs(design, [])
        try:
            known = self._known
            runs = self.run_rows(design) if known is None else run_missing(self.run_rows, known)
        except IntegrandError as error:
            if self._model._runs_in_batches and len(error.rows) < len(design):
                error.runs = self.completed(error.runs)
            raise
        else:
            return self.completed(runs)
        finally:
            if self._workers is not None:
                self._workers.release()

    def completed(self, runs: Runs) -> Runs:
        """Run the anchor, after which the order of the outputs is settled."""
        runs = run_anchor(self.run_alone, runs, self._order)
        runs = with_outputs_in(self._order.final(), runs)
        with keeping_runs(lambda: runs):
            self._order.warn_of_doubts()
        return runs

    def run_rows(self, part: Design) -> Runs:
        """Run some rows of the design, except those that the checkpoint holds."""
        if self._checkpoint is None:
            return self._run(part, self._nothing_on(part), Store(), self._model.progress)
        y = self._checkpoint.recall(part) if self._checkpoint.shape is not None else None
        store = _RowStore(self._checkpoint, part)
        return self._run(
            part, self._nothing_on(part) if y is None else y, store, self._model.progress
        )

    def run_alone(self, alone: Design) -> Runs:
        """Run an anchor, unless the checkpoint holds it."""
        if self._checkpoint is None:
            return self._run(alone, self._nothing_on(alone), Store(), False)
        if (output := self._checkpoint.recall_anchor(alone)) is not None:
            return finished_runs(alone, output[None], self._order)
        store = _AnchorStore(self._checkpoint, alone)
        runs = self._run(alone, self._nothing_on(alone), store, False)
        if np.isnan(runs.y).all():  # no batch reports a lone NaN as an output
            store.add(alone._ids(), runs.y, None, 0.0, ())
            store.finish()
        return runs

    def _nothing_on(self, part: Design) -> Floats:
        return np.full((len(part), *(self._shape or ())), np.nan)

    def _run(self, part: Design, y: Floats, store: Store, show: bool | Literal["auto"]) -> Runs:
        model, missing = self._model, np.flatnonzero(~is_finite_row(y))
        if not len(missing):
            return finished_runs(part, y, self._order)
        check_no_stand_ins(part, missing)
        with progress_bar(len(missing), "Model runs", "run", show) as advance, users_blas_threads():
            if model._runs_in_batches:
                workers = self._workers = self._workers or _workers_for(model)
                shape, order = self._shape, self._order
                runs = Dispatch(self._plan, workers, store, part, y, shape, order, advance).run()
            else:
                arguments = Arguments.of(part, model.by_name)
                runs = run_vectorized(model.func, arguments, part, self._order)
        if not np.isnan(runs.y).all():
            self._shape = runs.y.shape[1:]
        return runs


def _workers_for(model: "Integrand") -> Workers:
    if model.executor is not None:
        return OnExecutor(model.executor, model.n_jobs)
    if model.n_jobs is None or process_count(model.n_jobs) == 1:
        return Workers()
    return Processes.for_model(model.func, model.n_jobs)


class _RowStore(Store):
    def __init__(self, checkpoint: Checkpoint, part: Design) -> None:
        self._checkpoint, self._part, self._ids = checkpoint, part, part._ids()

    def add(
        self,
        rows: Integers,
        y: Floats,
        labels: Labels | None,
        seconds: float,
        differing: Collection[str],
    ) -> None:
        self._checkpoint.add(self._ids[rows], y, labels, seconds, differing)

    def commit(self) -> None:
        self._checkpoint.writer.commit()

    def finish(self, late: bool = False) -> None:
        self._checkpoint.writer.finish(late)


class _AnchorStore(_RowStore):
    def add(
        self,
        rows: Integers,
        y: Floats,
        labels: Labels | None,
        seconds: float,
        differing: Collection[str],
    ) -> None:
        self._checkpoint.add_anchor(self._part, y[0], labels, seconds, differing)
