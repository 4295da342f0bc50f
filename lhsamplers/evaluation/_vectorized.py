"""Running a model that takes many points at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Floats
from .._exceptions import OutputError, keeping_runs
from .._labels import Labels, looks_reordered
from ..design._design import Design
from ..design._outputs import OutputOrder, has_row_per_run, read_outputs, reshaping_hint
from ..design._runs import Runs, finished_runs
from ._arguments import Arguments

_WANTS_COLUMNS = (
    "It looks as if it wants shape (d, n), as qmc_quad passes it, with x[0] for the first input. "
    "Write x[:, 0], or pass `lambda x: func(x.T)`."
)
_WANTS_ONE_POINT = "If it takes one point at a time, pass Integrand(func, vectorized=False)."


def run_vectorized(
    func: Callable[..., Any], arguments: Arguments, design: Design, order: OutputOrder
) -> Runs:
    """Run the model on all of `design`, as a rule in one call."""
    n, d = design.x.shape

    def run(start: int, stop: int) -> Floats:
        output = call_vectorized(func, arguments, start, stop)
        try:
            return order.take(*read_batch(output, stop - start, arguments))
        except ValueError as error:
            raise OutputError(str(error), output=output, design=design) from None

    if n != d or n == 1:
        return finished_runs(design, run(0, n), order)
    # On a square array, a model that wants (d, n) would go unnoticed. Two halves show it up.
    half = n // 2
    first = run(0, half)
    y = np.full((n, *first.shape[1:]), np.nan)
    y[:half] = first
    with keeping_runs(lambda: finished_runs(design, y, order)):
        second = run(half, n)
        if second.shape[1:] != first.shape[1:]:
            raise OutputError(
                f"The integrand returned shape {first.shape} for the first {half} points, but "
                f"{second.shape} for the other {n - half}.",
                output=second,
                design=design,
            )
    y[half:] = second
    return finished_runs(design, y, order)


def call_vectorized(func: Callable[..., Any], arguments: Arguments, start: int, stop: int) -> Any:
    """Call the model on some rows. Errors that a wrong shape may have caused gain a hint."""
    n, d = stop - start, arguments.d
    try:
        return arguments.call(func, slice(start, stop))
    except (IndexError, TypeError, ValueError) as error:
        error.add_note(
            f"The integrand was called on {n} points at once, as shape (n, d) = {(n, d)} or by "
            f"name. If it wants (d, n), pass `lambda x: func(x.T)`. {_WANTS_ONE_POINT}"
        )
        if arguments.holds_objects:
            error.add_note(
                "Not all inputs are numbers, so x holds objects, which NumPy's functions refuse. "
                "Integrand(func, by_name=True) gives each input in its own type."
            )
        raise


def read_batch(
    output: Any, n: int, arguments: Arguments, shape: tuple[int, ...] | None = None
) -> tuple[Floats, Labels | None]:
    """The outputs for `n` rows, and their labels. `shape` is that of one run's, if it is known."""
    d = arguments.d
    try:
        y, labels = read_outputs(output)
    except ValueError as error:
        problem = f"The integrand must return real numbers, but got {error}."
    else:
        if n == 1 and y.ndim == 0:
            return y.reshape(1), None
        if n == 1 and y.ndim == 1 and (y.shape == shape or _is_squeezed(len(y), arguments)):
            return y[None], read_outputs(output, one_run=True)[1]
        if not has_row_per_run(y, n):
            problem = (
                f"The integrand must return shape ({n},) or ({n}, k) for x of shape {(n, d)}, one "
                f"point a row, but returned {y.shape}.{_shape_hint(y.shape, n, d)}"
            )
        elif looks_reordered(getattr(output, "index", None)):
            problem = (
                "The integrand returned pandas rows whose index says that they were reordered. "
                "Return `.sort_index()` if they were, or `.to_numpy()` if not."
            )
        else:
            return y, labels
    raise OutputError(f"{problem} What it returned is in this error's `output`.")


def _is_squeezed(k: int, arguments: Arguments) -> bool:
    """Whether `k` numbers for one row are its outputs, and not one each for a transposed `x`."""
    return k > 1 and (arguments.by_name or k != arguments.d)


def _shape_hint(shape: tuple[int, ...], n: int, d: int) -> str:
    if not shape:
        return f" {_WANTS_ONE_POINT} If it sums over the inputs, it needs axis=1."
    if hint := reshaping_hint(shape, n):
        return hint
    return f" {_WANTS_COLUMNS} {_WANTS_ONE_POINT}" if d in shape else ""
