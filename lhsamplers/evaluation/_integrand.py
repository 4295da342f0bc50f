"""A model, and how to call it."""

import copy
import os
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Flags
from .._checks import brief, check_count, check_flag, check_path, check_seconds, listing
from .._exceptions import attaching_runs_to_errors
from ..design import Design, Runs, as_list_of_runs, batch_of, check_design, check_finite_outputs
from ._checkpoint._checkpoint import accept_model
from ._command._command import Command
from ._study import Study, gather_finished


class Integrand:
    """A model, and how to call it. A plain function stands for ``Integrand(func)``.

    The model gets copies of the inputs, which it may change. With `n_jobs`, `executor`,
    `checkpoint`, `retries` or `batch_size`, a vectorised model gets the rows in several calls, so
    each row's outputs must depend on that row alone.

    Parameters
    ----------
    func : callable or Command
        By default it takes ``x`` of shape ``(n, d)``, one point a row, and returns shape ``(n,)``,
        or ``(n, k)`` for k outputs. It names its outputs by returning a mapping, frame, named tuple
        or dataclass, or a Series for each run; entries may be arrays. Names are matched between
        runs. They keep their order if it is the same in all runs, and are otherwise sorted. A
        `Command` needs none of the next three options.
    vectorized : bool
        False calls it once for each point, of shape ``(d,)``, for a number or k numbers. If some
        calls fail, the others still run, and `IntegrandError` carries them. A call fails if it
        raises or exits, or returns no numbers, or returns another shape or other names than most.
    by_name : bool
        True passes each input as a keyword argument, in its own type: integers stay integers.
    with_run_id : bool
        True also passes ``run=``, the id that `Design.to_frame` gives the run; to a vectorised
        model, an array of them.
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
        A name by which the checkpoint knows the model, in place of its code and values. No change
        is then noticed, so change it yourself when the outputs do. See also `accept_changes`.
    retries : int
        How often a run is tried again if it fails, crashes its worker, or is not finite.
    timeout : float, optional
        The seconds that a run may take. It then counts as failed, and gets SIGTERM with every
        process that it started; what is left three seconds later is killed. A function therefore
        runs in a worker process, one point at a time, and cannot have an `executor`; a `Command`
        can. A vectorised function with a `batch_size` gets this time for each row of a call.
    batch_size : int, optional
        The number of rows in a task, and so in a call of a vectorised model. By default it
        follows from the time that they take.
    progress : "auto" or bool
        "auto" shows a bar after two seconds, in a terminal or a notebook.

    See Also
    --------
    Command : Makes a model of an external program.
    read_checkpoint : Reads the runs that have finished so far.

    Notes
    -----
    **Batches.** Quick runs share a task of about 0.2 s. A vectorised model's calls start at one
    row, and double while that pays. A call that fails is halved until the rows to blame stand
    alone. A matrix product can round differently in calls of different sizes; `batch_size` fixes
    the last digits. Where n equals d, a vectorised model is called in two halves, so that one that
    expects shape (d, n) is caught. Where n equals the number of outputs, nothing can show that they
    are transposed.

    **Failures.** A solver that breaks down often returns less, and sooner, so no single run decides
    what outputs should look like. The shape and names of most runs count, and a tie goes to the
    earliest row. Runs in a checkpoint take part in that vote, and two or more `finished` runs
    settle it. The study stops if its first 16 outputs are all unusable, or if the first eight runs
    of a `Command` all fail. A run that crashes its worker fails alone. On Dask, a run whose worker
    ends may be innocent, and is tried once more at the end, alone. If more than eight are lost,
    they are first tried together once more.

    **Workers.** A script needs no ``__main__`` guard. Workers share the cores among their BLAS
    threads. Within a worker of Dask or of ``multiprocessing.Pool``, `n_jobs` is ignored with a
    warning. Workers and solvers end with the study, even after SIGKILL: they carry a mark in their
    environment, and a watchdog process kills whatever has it. A process that clears its environment
    and is then orphaned escapes, and so does work on a cluster. This has been tested on Linux only.

    **Checkpoints.** A run is found by its exact point and its slice, and by its id if the model is
    given that. A run of 0.25 s or more is on the disk before the next is sent off, and quicker ones
    may share a commit. Outputs that are not finite are run again, and `finished` runs are not
    written. If the file cannot be written in mid-study, or another program holds it, the study goes
    on and writes the backlog once it can. On a disk without file locks, a folder ``study.db.lock``
    serves as the lock.

    A checkpoint compares the code of the model and of your own functions, classes and modules that
    it uses, and the values that these read. An object counts by the state that it would hand to
    pickle, or only by the attributes that are read if it is not passed on. Comments, docstrings,
    loggers, locks, open files, iterators, random generators and the versions of installed packages
    do not count. A value that the model changes, such as a cache, must be as it was at the start or
    as the last study left it. A model that reads a value which is new each time, such as a time
    stamp, needs a `model_id`.

    A checkpoint cannot see programs that your own function starts, files, environment variables,
    compiled code, the settings of installed packages, or what is named only in text, as with
    ``eval``. It warns of an object that cannot be pickled.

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
        with_run_id: bool = False,
        n_jobs: int | None = None,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        model_id: str | None = None,
        retries: int = 0,
        timeout: float | None = None,
        batch_size: int | None = None,
        progress: bool | Literal["auto"] = "auto",
    ) -> None:
        if not callable(func):
            raise TypeError(f"`func` must be the model as a callable, not {brief(func)}.")
        self.func = func
        is_command = isinstance(func, Command)
        self.vectorized = check_flag(vectorized, "vectorized") and not is_command
        self.by_name = check_flag(by_name, "by_name") or is_command
        self.with_run_id = check_flag(with_run_id, "with_run_id") or is_command
        self.executor = _check_executor(executor)
        self.n_jobs = _check_n_jobs(n_jobs, executor)
        self.checkpoint = None if checkpoint is None else check_path(checkpoint, "checkpoint")
        self.model_id = _check_model_id(model_id)
        self.retries = check_count(retries, "retries")
        self.batch_size = None if batch_size is None else check_count(batch_size, "batch_size", 1)
        self.progress = _check_progress(progress)
        self.timeout = check_seconds(timeout, "timeout")
        if self.timeout is not None and executor is not None and not is_command:
            raise ValueError(
                "`timeout` cannot be enforced on an `executor`, whose threads or processes are not "
                "ours to kill. Use `n_jobs`, or make the model a Command, whose time limit holds "
                "on any executor."
            )

    def evaluate(
        self, design: Design, finished: Runs | Iterable[Runs] = (), *, only: ArrayLike | None = None
    ) -> Runs:
        """Run the model at every point of `design`, and then at its anchor if it has one.

        Where the model fails at the anchor, or its output there is not finite or extreme, the
        inputs' medians take its place, or else a point beside them; the result's `design` has it.

        Parameters
        ----------
        design : Design
            The points.
        finished : Runs, or a list of them, optional
            Runs that are not to be repeated: those of the design that `design` extends, of some of
            its slices, or of an error. Their rows with NaN or infinite outputs are run again.
        only : array_like of int, optional
            The ids of the runs to make here, such as ``range(task, len(design), tasks)`` for one
            task of a job array. The other rows stay NaN, and `Runs.join` gathers the tasks' runs.
            An anchor is run along with the design's first run.

        Returns
        -------
        Runs
            The design with its outputs.

        Raises
        ------
        OutputError
            If a vectorised model returns the wrong shape, or what is not numbers.
        NonFiniteOutputError
            If some are NaN or infinite.
        IntegrandError
            If the model fails at some points; the others still run. Only a vectorised model that
            gets all points in one call raises its own exception. Where some runs failed by their
            outputs, this error is an `OutputError` too.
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
        SolverWarning
            If a `Command` may give its solver other numbers than the design's, or misread it.
        """
        check_design(design)
        parts = as_list_of_runs(finished, "finished")
        earlier_runs = gather_finished(design, parts) if parts else None
        with attaching_runs_to_errors(lambda: earlier_runs):
            requested = None if only is None else _rows_with_ids(only, design)
            study = Study(self, design, design, earlier_runs, requested)
        runs = study.run()
        check_finite_outputs(runs, requested)
        return runs

    def accept_changes(self) -> None:
        """Declare that the checkpoint's runs are right for the model as it is now.

        Call it once after an edit that leaves the finished outputs as they are, such as a fix for
        the runs that failed. Unlike with a `model_id`, later changes are still noticed. If the
        model has lost an output, the stored runs count without it. If it has gained one, the next
        study makes them again, with a warning.

        Raises
        ------
        StorageError
            If the checkpoint is damaged, or holds the models of an ensemble.
        """
        if self.checkpoint is None:
            raise ValueError("This Integrand has no `checkpoint`, so there is nothing to accept.")
        accept_model(self.checkpoint, self.func, self.model_id)

    @property
    def _runs_in_batches(self) -> bool:
        """Return whether the model needs anything but one plain call on all rows."""
        if not self.vectorized or self.retries > 0 or self.n_jobs not in (None, 1):
            return True
        options = (self.executor, self.checkpoint, self.batch_size, self.timeout)
        return any(option is not None for option in options)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Integrand":
        """Return a copy that shares the executor, as scikit-learn's ``clone`` needs."""
        duplicate = copy.copy(self)
        duplicate.func = copy.deepcopy(self.func, memo)
        return duplicate

    def __repr__(self) -> str:
        shown = [getattr(self.func, "__name__", None) or brief(self.func)]
        implied = ("vectorized", "by_name", "with_run_id") if isinstance(self.func, Command) else ()
        for name, default in (Integrand.__init__.__kwdefaults__ or {}).items():
            value = getattr(self, name)
            if name not in implied and value != default:
                shown.append(f"{name}={brief(str(value) if name == 'checkpoint' else value)}")
        return f"Integrand({', '.join(shown)})"


def _rows_with_ids(only: Any, design: Design) -> Flags:
    requested_ids, ids = np.asarray(only), batch_of(design).ids
    if requested_ids.size and requested_ids.dtype.kind not in "iu":
        raise TypeError(f"`only` must list run ids, which are integers, not {brief(only)}.")
    if (unknown := np.setdiff1d(requested_ids, ids)).size:
        raise ValueError(f"`only` lists {listing(unknown)}, but {design!r} has no such runs.")
    return np.isin(ids, requested_ids)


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
    """Return an ``integrand`` argument as an `Integrand`."""
    if isinstance(integrand, Integrand):
        return integrand
    if not callable(integrand):
        raise TypeError(
            f"`integrand` must be a function of x or an Integrand, not {brief(integrand)}. For "
            "outputs that you have already, use `from_runs(Runs(design, y))`."
        )
    return Integrand(integrand)
