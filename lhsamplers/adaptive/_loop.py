"""The one loop of all adaptive studies: choose a batch, run it, and go on until a rule stops."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _tuned as tuned
from .._arrays import Integers
from .._checks import listing
from .._exceptions import IntegrandError, NonFiniteOutputError, attaching_runs_to_errors
from .._progress import progress_bar
from .._threads import one_blas_thread
from ..design import (
    Adaptive,
    Design,
    Runs,
    append_batch,
    as_adaptive,
    attach_inputs_of,
    batch_of,
    check_design,
    check_runs,
    is_adaptive,
    is_finite_row,
    next_run_id,
    sample_of,
)
from ..evaluation import Integrand, as_integrand, stored_designs
from ..inputs import columns_agree

#: So many failures in a row point to a fault of the machine or the model, not of certain inputs.
_MAX_FAILED_IN_A_ROW = 12


class Search(ABC):
    """One call of an adaptive estimator, which may make up to `max_runs` runs in all.

    A subclass says which batch comes next. That must depend on the runs so far and on nothing
    else, so that a study can be stopped and resumed, or driven by `ask` and `tell`.
    """

    #: The number of finite runs that `next_batch` needs.
    min_runs: int

    def __init__(self, max_runs: int, name: str, finished: Runs | None) -> None:
        """`name` is the user's name for the argument `max_runs`, for messages."""
        if finished is not None:
            check_runs(finished, "finished")
            if len(finished) > max_runs:
                raise ValueError(
                    f"`{name}` is {max_runs}, but counts the {len(finished)} finished runs too. "
                    f"For {max_runs} more, give {max_runs + len(finished)}."
                )
        self.max_runs, self.finished = max_runs, finished

    @abstractmethod
    def next_batch(self, runs: Runs | None) -> Design | None:
        """Return only the new points, or ``None`` to stop. Failed runs are NaN among the `runs`."""

    def adopted(self, runs: Runs) -> Runs:
        """Check the outputs once they are known, and return the runs for `next_batch`."""
        return runs

    def next_batch_size(self, runs: Runs, batch_size: int) -> int:
        """Return the number of runs in the next batch, which is 0 once all are made."""
        # Beyond a few hundred runs, one batch teaches too little to be worth a new fit.
        if len(runs) > tuned.MAX_TUNED_RUNS:
            batch_size *= max(len(runs) // (4 * batch_size), 1)
        return min(batch_size, self.max_runs - len(runs))

    def ask(self) -> Design | None:
        """Return the batch that follows the finished runs, for a model that runs elsewhere."""
        runs = self.finished
        if runs is not None:
            if not self._can_go_on(runs):
                raise _failed_runs_error(runs)
            runs = self.adopted(runs)
        with one_blas_thread():
            return self.next_batch(runs)

    def run(self, model: Any) -> Runs:
        """Make all runs. If some failed, the study is still completed, and then raises."""
        if model is None:
            raise ValueError(
                "This needs the estimator's `integrand`, which is None. Pass it to the "
                "constructor, or use `ask` and `tell` for a model that runs elsewhere."
            )
        integrand, runs, first_error = as_integrand(model), self.finished, None
        checkpointed = stored_designs(integrand.checkpoint)
        # `rows` are the rows of `design` to run next: at first, any finished runs that failed.
        design = None if runs is None else runs.design
        rows = np.flatnonzero(~is_finite_row(runs.y)) if runs else np.arange(0)
        with progress_bar(self.max_runs, "Adaptive runs", "run", integrand.progress) as advance:
            advance(len(runs or ()) - len(rows))
            while True:
                if design is not None and rows.size:
                    runs, error = self._evaluate(integrand, design, rows, runs)
                    first_error = first_error or error
                    advance(len(rows))
                with attaching_runs_to_errors(lambda: runs), one_blas_thread():  # noqa: B023
                    runs = runs and self.adopted(runs)
                    if (batch := self.next_batch(runs)) is None:
                        break
                    design = batch if runs is None else append_batch(runs.design, batch)
                    if runs is not None:
                        design = self._prefer_checkpointed(design, len(runs), checkpointed)
                rows = np.arange(len(runs or ()), len(design))
        assert runs is not None
        if not np.isfinite(runs.y).all():
            raise _failed_runs_error(runs, first_error) from first_error
        return runs

    def _evaluate(
        self, integrand: Integrand, design: Design, rows: Integers, runs: Runs | None
    ) -> tuple[Runs, Exception | None]:
        """Run these `rows`. Return all runs, and the error for any that failed."""
        only = None if runs is None else batch_of(design).ids[rows]
        try:
            return integrand.evaluate(design, () if runs is None else runs, only=only), None
        except (IntegrandError, NonFiniteOutputError) as error:
            if getattr(error, "stop_reason", None) or not self._can_go_on(error.runs):
                raise
            return error.runs, error

    def _can_go_on(self, runs: Runs) -> bool:
        """Tell whether enough runs have outputs, and not all of the latest have failed."""
        is_finite = is_finite_row(runs.y)
        has_enough = is_finite.all() or is_finite.sum() >= self.min_runs
        return bool(has_enough and is_finite[-_MAX_FAILED_IN_A_ROW:].any())

    def _prefer_checkpointed(self, design: Design, n_old: int, stored: list[Design]) -> Design:
        """Return a `stored` design with the same goal and first `n_old` rows, or else `design`.

        The choice of a batch may differ with the release or the machine, or once a failed run has
        been repeated with success. The checkpoint's runs would then be of no use. The shortest
        match is taken, so that the study goes through its batches one by one, as it did before.
        """
        kind = sample_of(design).kind
        assert isinstance(kind, Adaptive)
        matches = [
            other
            for other in stored
            if n_old < len(other) <= self.max_runs
            and other.names == design.names
            and isinstance(other_kind := sample_of(other).kind, Adaptive)
            and other_kind.goal == kind.goal
            # A search for a small probability has an event in place of a goal.
            and (kind.goal or other_kind.event == kind.event)
            and np.array_equal(other.z[:n_old], design.z[:n_old])
            and all(map(columns_agree, other.x[:n_old].T, design.x[:n_old].T))
        ]
        return attach_inputs_of(design, min(matches, key=len)) if matches else design


def tell(batch: Design, y: ArrayLike, finished: Runs | None) -> Runs:
    """Add the outputs of a `batch` from `Search.ask` to the runs that it was given."""
    check_design(batch)
    if finished is not None:
        check_runs(finished, "finished")
        if not is_adaptive(batch):
            raise ValueError(f"`batch` must come from `ask`, but it is {batch!r}.")
    if (start := batch_of(batch).ids[0]) != next_run_id(finished):
        raise ValueError(
            f"`batch` follows {start} runs, but `finished` has {len(finished or ())}. Pass the "
            "runs that `ask` was given."
        )
    if finished is None:
        return Runs(batch, y)
    kind = sample_of(batch).kind
    if isinstance(kind, Adaptive) and kind.event is not None:
        finished = as_adaptive(finished, kind.event, None)
    return finished.extend(append_batch(finished.design, batch), y)


def _failed_runs_error(runs: Runs, cause: Exception | None = None) -> Exception:
    """Return the error that lists the failed runs, of the same class as the first failure."""
    rows = np.flatnonzero(~is_finite_row(runs.y))
    message = (
        f"{rows.size} of {len(runs)} runs failed or gave NaN or infinite outputs, in rows "
        f"{listing(rows)}. Row {rows[0]} has {batch_of(runs.design).describe(rows[0])}. All runs "
        "are kept in this error's `runs`. Pass those as `finished` to try the failed ones again, "
        "or estimate without them by `from_runs(error.runs, drop_failed=True)`."
    )
    error_class = IntegrandError if isinstance(cause, IntegrandError) else NonFiniteOutputError
    return error_class(message, runs=runs, rows=rows)
