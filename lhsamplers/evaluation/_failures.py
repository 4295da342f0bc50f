"""The error for runs that failed."""

from collections.abc import Mapping

import numpy as np

from .._arrays import Integers
from .._checks import listing
from .._exceptions import IntegrandError
from ..design._parts import rows_of
from ..design._run_checks import describe_point
from ..design._runs import Runs

MOST_DESCRIBED = 5


def failure(
    runs: Runs,
    rows: Integers,
    causes: Mapping[int, BaseException],
    breakdown: BaseException | None = None,
) -> IntegrandError:
    """The error for failed `rows`, given what some raised and any `breakdown` of the workers."""
    described = sorted(causes)[:MOST_DESCRIBED]
    count = f"{len(rows)} of {len(runs)} runs, in rows {listing(rows)}."
    sentences = [
        f"The integrand failed in {count}"
        if breakdown is None
        else f"The workers take no more tasks ({breakdown!r}), so there are no outputs for {count}",
        *(
            f"Row {row} has {describe_point(runs.design, row)}, and raised {causes[row]!r}."
            for row in described
        ),
        "The other runs are kept in this error's `runs`.",
    ]
    error = IntegrandError(" ".join(sentences), runs=runs, rows=rows)
    error.__cause__ = causes[described[0]] if described else breakdown
    vars(error)["_details"] = _Details(causes, breakdown)
    return error


class _Details:
    """What is needed to word the error again for a larger design."""

    def __init__(
        self,
        causes: Mapping[int, BaseException] | None = None,
        breakdown: BaseException | None = None,
    ) -> None:
        self.causes, self.breakdown = causes or {}, breakdown

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Details, ()  # a model's exceptions need not pickle


def joined_failure(runs: Runs, errors: list[IntegrandError]) -> IntegrandError:
    """One error for `runs`, from those of its parts."""
    failed, breakdown = [], None
    causes: dict[int, BaseException] = {}
    for error in errors:
        rows, details = rows_of(error.runs.design, runs.design), vars(error)["_details"]
        failed.append(rows[error.rows])
        causes |= {int(rows[row]): cause for row, cause in details.causes.items()}
        breakdown = breakdown or details.breakdown
    return failure(runs, np.concatenate(failed), causes, breakdown)
