"""Reading the finished runs out of a checkpoint."""

import os
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from ..._checks import brief, check_path, listing
from ..._exceptions import StorageError
from ...design._design import Design
from ...design._outputs import OutputOrder, in_order_of
from ...design._run_checks import anchor_is_far_out
from ...design._runs import Runs, finished_runs, gather, with_anchor, with_outputs_in
from ._checkpoint import slice_index
from ._database import StoredModel, checked_models, connect, explaining_errors
from ._designs import stored_design
from ._points import Points
from ._recall import Recalled


def read_checkpoint(path: str | os.PathLike[str], design: Design | int = -1) -> Runs:
    """Read the runs that a checkpoint holds, even while its study goes on.

    Parameters
    ----------
    path : str or path
    design : Design or int
        The design whose runs are wanted, or its place among those that have added runs to the
        file, from 0. By default the one that added the latest run.

    Returns
    -------
    Runs
        With NaN in the rows that have not finished. Estimators refuse these, as the runs that
        finish first are seldom a fair sample.

    Raises
    ------
    StorageError
        If the file is not a sound checkpoint, or has no run yet and no design is given.

    Examples
    --------
    >>> import tempfile
    >>> import lhsamplers as lhs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model = lhs.Integrand(sum, vectorized=False, checkpoint=f"{folder}/study.db")
    ...     runs = model.evaluate(lhs.LatinHypercube(2, rng=0).design(20))
    ...     lhs.read_checkpoint(f"{folder}/study.db")
    Runs(1 output on Design(20 points, Latin hypercube; inputs: x0, x1))
    """
    file = check_path(path, "path")
    if isinstance(design, bool) or not isinstance(design, (Design, int, np.integer)):
        raise TypeError(f"`design` must be a Design or its place in the file, not {brief(design)}.")
    if not file.exists():
        raise FileNotFoundError(f"There is no checkpoint {file}.")
    with explaining_errors(file), closing(connect(file)) as connection:
        models = checked_models(connection, file)
        if not isinstance(design, Design):
            design = stored_design(connection, file, int(design), bool(models))
        if models and models[0].inputs != design.names:
            raise StorageError(
                f"The checkpoint {file} holds runs on the inputs {listing(models[0].inputs)}, but "
                f"this design's are {listing(design.names)}."
            )
        whole = design.slices is not None and not design._is_one_slice()
        if not (whole and any(model.slice is not None for model in models)):
            return _runs_on(design, connection, file, models)
        slices = map(design.select_slice, np.unique(design.slices).tolist())  # type: ignore[arg-type]
        return gather(design, [_runs_on(part, connection, file, models) for part in slices])[0]


def _runs_on(
    design: Design, connection: sqlite3.Connection, path: Path, models: Sequence[StoredModel]
) -> Runs:
    points, index = Points(design), slice_index(design)
    own = [model for model in models if model.serves(index)]
    order = OutputOrder()
    recalled = Recalled(connection, path, own, design, points, order)
    runs, spent = finished_runs(design, recalled.y, order), 0
    tried: Design | None = design
    while tried is not None and tried.anchor is not None:
        output, spent = recalled.anchor(points.text_of(tried.anchor)), spent + 1
        if output is not None and output.shape == runs.y.shape[1:] and np.isfinite(output).all():
            runs = with_anchor(runs, tried, in_order_of(runs._labels, output, order.first), spent)
            if not anchor_is_far_out(runs):
                break
        tried = tried._with_spare_anchor()
    order.warn_of_doubts()
    return with_outputs_in(order.final(), runs)
