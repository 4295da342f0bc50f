"""Running a sliced design one slice after another."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

from .._exceptions import keeping_runs
from ..design._design import Design
from ..design._run_checks import check_finite
from ..design._runs import Runs, gather
from ._in_parts import Run, known_runs, run_parts
from ._integrand import Integrand
from ._study import Study


def run_model_by_slice(model: Integrand, design: Design, finished: Sequence[Runs] = ()) -> Runs:
    """Run `model` on each slice in turn, and then once at the anchor."""
    if finished or model._runs_in_batches:  # workers need not wait at the end of each slice
        return model.evaluate(design, finished)
    study = Study(model, design, design)
    jobs = [(study.run_rows, replace(part, anchor=None)) for part in _slices(design)]
    runs = study.completed(run_parts(design, jobs))
    check_finite(runs)
    return runs


def run_models_by_slice(
    models: Sequence[Integrand], design: Design, finished: Sequence[Runs] = ()
) -> Runs:
    """Run each model on its slice, and at the anchor."""
    parts = _slices(design)
    known = [known_runs(part, finished) for part in parts] if finished else []
    # A wrong signature or checkpoint shows before any run is paid for.
    with keeping_runs(lambda: gather(design, known)[0]) if known else nullcontext():
        studies = [
            Study(model, part, design, known[c] if known else None)
            for c, (model, part) in enumerate(zip(models, parts, strict=True))
        ]
    jobs = [(_running(study), study.design) for study in studies]
    runs = run_parts(design, jobs, known_by_job=known)
    check_finite(runs)
    return runs


def _running(study: Study) -> Run:
    return lambda part: study.run()


def _slices(design: Design) -> list[Design]:
    return [design.select_slice(c) for c in range(len(design._structure.slice_sizes))]
