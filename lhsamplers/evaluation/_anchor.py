"""The one more run that a design with an anchor needs."""

import warnings
from collections.abc import Callable

import numpy as np

from .._arrays import Floats
from .._exceptions import (
    BiasWarning,
    OutputError,
    StorageError,
    StorageWarning,
    WorkerWarning,
    keeping_runs,
)
from .._labels import Labels
from ..design._design import Design
from ..design._outputs import OutputOrder, in_order_of, read_outputs
from ..design._run_checks import anchor_is_far_out
from ..design._runs import Runs, with_anchor


def run_anchor(run: Callable[[Design], Runs], runs: Runs, order: OutputOrder) -> Runs:
    """Add the output at the anchor if `runs` lack it. No failure here can take them away.

    A mode often lies at the end of its input's range, where a model may be undefined or extreme.
    The spare anchors are tried then.
    """
    if runs.design.anchor is None or runs.y_anchor is not None:
        return runs
    design: Design | None = runs.design
    with keeping_runs(lambda: runs):
        while design is not None and (runs.y_anchor is None or anchor_is_far_out(runs)):
            spent = runs._anchor_runs + 1
            try:
                y = in_order_of(runs._labels, *_output_at_anchor(run, design, order))
                runs = with_anchor(runs, design, y, spent)
            except (StorageError, StorageWarning, WorkerWarning):  # no fault of this point
                raise
            except Exception as error:
                cause = error.__cause__ or error
                runs = with_anchor(runs, runs.design, runs.y_anchor, spent)
            design = design._with_spare_anchor()
        if runs.y_anchor is None:
            warnings.warn(
                "The integrand gave no output at the anchor, so the weights will be normalised, "
                f"which has a small bias. The last try ended in {type(cause).__name__}: {cause}",
                BiasWarning,
                stacklevel=5,
            )
    return runs


def _output_at_anchor(
    run: Callable[[Design], Runs], design: Design, order: OutputOrder
) -> tuple[Floats, Labels | None]:
    try:
        with np.errstate(all="ignore"):
            alone = run(design._anchor_alone())
        y, labels = alone.y[0], alone._labels
    except OutputError as error:  # a model may squeeze the outputs of a single point
        if isinstance(error.output, dict):  # it has other labels
            raise
        y, labels = order.take(*read_outputs(error.output, one_run=True)), order.first
    if not np.isfinite(y).all():
        raise FloatingPointError(f"the output was {y}")
    return y, labels
