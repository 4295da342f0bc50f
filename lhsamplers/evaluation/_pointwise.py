"""Running a model that takes one point at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Floats, Integers
from .._checks import listing
from .._exceptions import IntegrandError, OutputError, keeping_runs
from ..design._design import Design
from ..design._outputs import as_numbers
from ..design._run_checks import describe_point
from ..design._runs import Runs


def run_pointwise(call: Callable[[int], Any], design: Design) -> Runs:
    """Run the model on each row of `design`. A row that fails does not stop the others."""
    outputs: dict[int, Floats] = {}
    failed: list[int] = []
    first_failure: Exception | None = None

    def finished_runs() -> Runs:
        shape = next((output.shape for output in outputs.values()), ())
        y = np.full((len(design), *shape), np.nan)
        for row, output in outputs.items():
            y[row] = output
        return Runs(design, y)

    with keeping_runs(finished_runs):
        for row in range(len(design)):
            try:
                output = call(row)
            except Exception as error:
                failed.append(row)
                first_failure = first_failure or error
            else:
                # A lone NaN marks a failed run, however many outputs the others have.
                if not (isinstance(output, (float, np.floating)) and np.isnan(output)):
                    outputs[row] = _read(output, next(iter(outputs.values()), None), design, row)
    if failed:
        raise failure(finished_runs(), np.array(failed), first_failure) from first_failure
    return finished_runs()


def failure(runs: Runs, rows: Integers, first_cause: BaseException | None) -> IntegrandError:
    """The error for `runs` that failed in these `rows`."""
    return IntegrandError(
        f"The integrand failed in {len(rows)} of {len(runs)} runs, in rows {listing(rows)}. Row "
        f"{rows[0]} has {describe_point(runs.design, rows[0])}, and raised {first_cause!r}. The "
        "other runs are kept in this error's `runs`.",
        runs=runs,
        rows=rows,
    )


def _read(output: Any, earlier: Floats | None, design: Design, row: int) -> Floats:
    """Check one run's output. A bad one stops the study, as the next would be bad too."""
    try:
        y = as_numbers(output)
    except ValueError as error:
        problem = f"must return real numbers, but got {error}"
    else:
        if y.ndim > 1 or y.size == 0:
            problem = f"must return a number or a flat array for one point, not shape {y.shape}"
        elif earlier is not None and y.shape != earlier.shape:
            problem = f"returned shape {y.shape}, after {earlier.shape} in earlier rows"
        else:
            return y
    raise OutputError(f"In row {row}, the integrand {problem}.", output=output, design=design)
