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
from ..design._design import Design
from ..design._outputs import as_numbers
from ..design._run_checks import anchor_is_far_out
from ..design._runs import Runs, with_anchor


def run_anchor(run: Callable[[Design], Runs], runs: Runs) -> Runs:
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
                runs = with_anchor(runs, design, _output_at_anchor(run, design), spent)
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
                stacklevel=4,
            )
    return runs


def _output_at_anchor(run: Callable[[Design], Runs], design: Design) -> Floats:
    try:
        with np.errstate(all="ignore"):
            y = run(design._anchor_alone()).y[0]
    except OutputError as error:  # a model may squeeze the outputs of a single point
        y = as_numbers(error.output)
    if not np.isfinite(y).all():
        raise FloatingPointError(f"the output was {y}")
    return y
