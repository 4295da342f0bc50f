"""``lhsamplers report``: the summary of a study's runs, or of any table."""

import json
import warnings
from argparse import Namespace
from typing import Any

import numpy as np

from .._checks import listing
from .._exceptions import BiasWarning, SolverWarning, StorageWarning, warn
from .._optional import import_optional
from ..design import is_finite_row
from ..evaluation import OtherModelError, Overview
from ..storage import read_results
from ..summary import summarize, with_caveats
from ._console import FAILED_RUNS, SUCCESS, noting_warnings, tell, with_options
from ._inputs import inputs_of_study
from ._model import integrand_of
from ._progress import Progress, progress_of, reading_tables, with_failures
from ._run import other_model
from ._study_file import StudyError, StudyFile
from ._workspace import Workspace


def report(arguments: Namespace) -> int:
    if arguments.html is not None:
        import_optional("matplotlib", "plot")
        if arguments.html.suffix.lower() not in (".html", ".htm") and arguments.html.exists():
            raise ValueError(f"--html would overwrite {arguments.html}. Name an .html file.")
    with noting_warnings(SolverWarning) as caveats:
        progress, groups = _of_table(arguments) if arguments.data else _of_study(arguments)
    if not (progress.finished.all() or (arguments.drop_failed and progress.finished.any())):
        advice = (
            "Leaving runs out may bias the figures. Run them again, or accept that with "
            "--drop-failed."
            if progress.finished.any()
            else "There is nothing to report until some have finished."
        )
        tell("error", f"{progress.describe()}\n{advice}")
        return FAILED_RUNS
    given = {key: getattr(arguments, key) for key in ("quantiles", "confidence")}
    options = {key: value for key, value in given.items() if value is not None}
    try:
        with warnings.catch_warnings(action="ignore", category=BiasWarning):  # it is a caveat
            summary = summarize(progress.runs, groups=groups, drop_failed=True, **options)
    except ValueError as error:
        raise ValueError(with_options(str(error))) from None
    # The terminal has shown those warnings, but a file or a page is read without it.
    complete = with_caveats(summary, caveats)
    print(json.dumps(complete.to_dict(), indent=2) if arguments.json else summary)
    if arguments.html is not None:
        complete.to_html(arguments.html)
        tell("note", f"Wrote {arguments.html}.")
    return SUCCESS


def _of_study(arguments: Namespace) -> tuple[Progress, Any]:
    if arguments.study is None:
        raise ValueError("Name a study file, or a table with --data and its --outputs.")
    workspace = Workspace(arguments.study)
    design = workspace.design()
    progress = progress_of(workspace, design, arguments)
    if progress.earlier is not None:
        progress = with_failures(workspace, progress.earlier.runs)
    try:
        for path in [] if arguments.files else workspace.checkpoints()[:1]:
            model = integrand_of(workspace.study)
            Overview.of(path).check_model(model.func, model.model_id, design)
    except OtherModelError as error:
        warn(other_model(workspace, error), StorageWarning)
    except StudyError:
        pass  # the solver need not be installed where its runs are analysed
    return progress, workspace.sampler.inputs.groups


def _of_table(arguments: Namespace) -> tuple[Progress, Any]:
    """A study file, if there is one, gives only the inputs' distribution."""
    if not arguments.outputs:
        raise ValueError("--data needs the outputs' columns, as in --outputs cost.")
    if arguments.files:
        raise ValueError(f"Give each table a --data of its own, also {arguments.files[0]}.")
    inputs = arguments.study and inputs_of_study(StudyFile(arguments.study))
    with reading_tables(arguments) as options:
        runs = read_results(arguments.data, inputs=inputs, **options)
    if inputs is None:
        tell("note", f"The inputs are {listing(runs.design.names)}; --ignore leaves a column out.")
    failed = np.flatnonzero(~is_finite_row(runs.y)).tolist()
    return Progress(runs, dict.fromkeys(failed, "")), inputs and inputs.groups
