"""Running a design part by part, so that a failure in one loses no run of another."""

from collections.abc import Callable, Sequence

import numpy as np

from .._checks import listing
from .._exceptions import IntegrandError, OutputError, attach_runs
from .._labels import warn
from ..design._design import Design
from ..design._parts import is_finite_row, output_shape
from ..design._runs import Runs, gather, lined_up
from ._failures import joined_failure

Run = Callable[[Design], Runs]


def known_runs(design: Design, finished: Sequence[Runs]) -> Runs:
    """What `finished` holds of `design`, with NaN in the other rows."""
    return gather(design, lined_up([_share_of(design, runs) for runs in finished], "finished"))[0]


def run_missing(run: Run, known: Runs) -> Runs:
    """Run the rows for which `known` holds no finite outputs."""
    design, missing = known.design, np.flatnonzero(~is_finite_row(known.y))
    return (
        run_parts(design, [(run, design._some_points(missing))], [known]) if len(missing) else known
    )


def _share_of(design: Design, runs: Runs) -> Runs:
    """Where `design` is one slice and `runs` are on the whole, those of that slice."""
    whole = runs.design.slices is not None and not runs.design._is_one_slice()
    if whole and design.slices is not None and design._is_one_slice():
        return runs.select_slice(design.slices[0])
    return runs


def run_parts(
    design: Design,
    jobs: Sequence[tuple[Run, Design]],
    finished: Sequence[Runs] = (),
    known_by_job: Sequence[Runs] = (),
) -> Runs:
    """Do each job on its part of `design`. Any error carries all runs, in the design's rows.

    `known_by_job` are runs that the jobs start from, and return as their own.
    """
    parts = list(finished)
    failures: list[IntegrandError] = []
    part = jobs[0][1]
    try:
        for run, part in jobs:
            try:
                runs = run(part)
            except IntegrandError as error:
                if _runs_in(error, part) is None:  # from a study inside the model
                    raise
                runs = error.runs
                failures.append(error)
            doubts = _check_fit(runs, parts)
            parts.append(runs)
            for doubt in doubts:
                warn(doubt)
    except BaseException as error:
        ids = listing(part._ids())
        error.add_note(f"This arose in the batch of runs {ids}, whose rows count from 0.")
        if (unfinished := _runs_in(error, part)) is not None and _fits(unfinished, parts):
            parts.append(unfinished)
        parts += known_by_job[len(parts) - len(finished) :]
        attach_runs(error, gather(design, parts)[0])
        raise
    runs, _ = gather(design, parts)
    if failures:
        raise joined_failure(runs, failures)
    return runs


def _runs_in(error: BaseException, part: Design) -> Runs | None:
    runs = vars(error).get("runs")
    return runs if isinstance(runs, Runs) and runs.design.z is part.z else None


def _fits(runs: Runs, earlier: Sequence[Runs]) -> bool:
    try:
        _check_fit(runs, earlier)
    except OutputError:
        return False
    return True


def _check_fit(runs: Runs, earlier: Sequence[Runs]) -> list[str]:
    """Refuse outputs of another shape or with other labels, and return any doubts about these."""
    doubts: list[str] = []
    try:
        output_shape([*earlier, runs])
    except ValueError:
        problem = (
            f"The integrand returned shape {runs.y.shape[1:]} for each run, after "
            f"{output_shape(earlier)} in earlier ones."
        )
    else:
        try:
            lined_up([*earlier, runs], "output", doubts.append)
        except ValueError as error:
            problem = f"The integrand's {error}"
        else:
            return doubts[-1:]
    raise OutputError(
        f"{problem} What it returned is in this error's `output`.",
        output=runs.y,
        design=runs.design,
    )
