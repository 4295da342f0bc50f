"""The library's warnings, and the errors that carry finished work."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_PACKAGE = os.path.dirname(__file__) + os.sep


class BiasWarning(UserWarning):
    """The design gives biased estimates, and no error bar shows by how much.

    It is also given for a table whose rows are not a fair sample, and for an output that seems to
    hold failure codes, such as -9999.

    See Also
    --------
    SurrogateMeanEstimator : Removes the bias of centred and optimised designs.
    """


class WeightWarning(UserWarning):
    """Points were used without their unequal weights, or the weights vary too much to be relied on.

    See Also
    --------
    Design : Keeps the weights with the points.
    """


class StructureWarning(UserWarning):
    """The points lack some of the structure that their engine is named for.

    See Also
    --------
    BOSLHS : Gives it for a size that is not a power of two.
    """


class ConvergenceWarning(UserWarning):
    """A search stopped before it converged.

    See Also
    --------
    MeanEstimator.estimate_until : Gives it at its limit of runs.
    """


class ErrorBarWarning(UserWarning):
    """The runs are too few or too alike for the confidence interval to be relied on.

    See Also
    --------
    Estimate : Its `method` repeats the cause.
    """


class LabelWarning(UserWarning):
    """Labelled data are read by position, because their labels do not say where they belong.

    See Also
    --------
    RunIdWarning : The same for the rows of outputs.
    """


class RunIdWarning(UserWarning):
    """Outputs are matched to their points by an index that may not hold the run ids.

    See Also
    --------
    read_results : Reads a file by its run ids.
    """


class WorkerWarning(UserWarning):
    """A worker process may be running another model than the one that it was sent.

    See Also
    --------
    Integrand : Starts the workers.
    """


class SolverWarning(UserWarning):
    """An external program may not get the design's numbers, or its outputs may be misread.

    See Also
    --------
    Command : Fills in the input deck, and reads the outputs.
    """


class StorageWarning(UserWarning):
    """A checkpoint or a saved file does not hold all that it was expected to.

    See Also
    --------
    StorageError : For a file that cannot be used.
    """


class StorageError(ValueError):
    """A checkpoint, a saved file or a table of results is damaged, unclear or of the wrong kind.

    See Also
    --------
    read_checkpoint : Reads what a checkpoint holds.
    """


class _RunsError(Exception):
    """The base of the errors that carry the runs made so far."""

    def __init__(self, message: str, *, runs: Any = None, rows: Any = None) -> None:
        super().__init__(message)
        self.outputs: dict[int, Any] = {}
        self.stop_reason: str | None = None
        self.runs = runs
        self.rows = rows


class NonFiniteOutputError(_RunsError, ValueError):
    """Some outputs are NaN or infinite.

    Attributes
    ----------
    runs : Runs
        All the runs, with the outputs as they came.
    rows : ndarray of int
        The rows whose outputs are not finite.

    See Also
    --------
    Integrand.evaluate : Goes on from the error's runs.
    """


class IntegrandError(_RunsError, RuntimeError):
    """A model failed at some points, or the workers that ran it did.

    The first of the model's own exceptions is this one's ``__cause__``.

    Attributes
    ----------
    runs : Runs
        All the runs, with NaN for those that failed.
    rows : ndarray of int
        The rows that failed, or could not be run.
    outputs : dict
        By row, what the model returned where that was misshapen or not a number. If there is any
        such row, this error is an `OutputError` too.
    stop_reason : str or None
        Why the study stopped before it had tried all rows, if it did.

    See Also
    --------
    Integrand.evaluate : Goes on from the error's runs.
    """


class OutputError(ValueError):
    """Outputs have the wrong shape, or are not real numbers.

    Attributes
    ----------
    output : object
        What the model returned, untouched.
    design : Design
        The design that it was run on: ``Runs(error.design, repaired)`` saves running it again.

    See Also
    --------
    Runs : Takes the repaired outputs.
    """

    def __init__(self, message: str, *, output: Any = None, design: Any = None) -> None:
        super().__init__(message)
        self.output = output
        self.design = design


class FailedOutputError(IntegrandError, OutputError):
    """Among the failed runs are some whose outputs could not be used.

    It is raised wherever an `OutputError` or an `IntegrandError` would be, and has the attributes
    of both. Its `output` is the first of `outputs`.
    """


def warn(message: str, category: type[Warning] = LabelWarning) -> None:
    """Issue a warning that points at the nearest calling line outside this library."""
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def attaching_runs_to_errors(finished_runs: Callable[[], Any]) -> Iterator[None]:
    """Attach the finished runs, unless they are ``None``, to any error or Ctrl-C in the block."""
    try:
        yield
    except BaseException as error:
        if not isinstance(error, _RunsError) and (runs := finished_runs()) is not None:
            attach_runs(error, runs)
        raise


def attach_runs(error: BaseException, runs: Any) -> None:
    """Set ``error.runs``, and add a note that says so unless it had runs already."""
    if "runs" not in vars(error):
        error.add_note("The finished runs are in this exception's `runs` attribute.")
    vars(error)["runs"] = runs
