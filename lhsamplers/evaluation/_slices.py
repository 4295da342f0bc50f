"""Running a sliced design one slice after another."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ..design._design import Design
from ..design._run_checks import check_finite
from ..design._runs import Runs
from ._anchor import run_anchor
from ._in_parts import run_parts
from ._integrand import Integrand


def run_model_by_slice(model: Integrand, design: Design, finished: Sequence[Runs] = ()) -> Runs:
    """Run `model` on each slice in turn, and then once at the anchor."""
    if finished:
        return model.evaluate(design, finished)
    jobs = [(model._run, replace(part, anchor=None)) for part in _slices(design)]
    runs = run_anchor(model._run, run_parts(design, jobs))
    check_finite(runs)
    return runs


def run_models_by_slice(
    models: Sequence[Integrand], design: Design, finished: Sequence[Runs] = ()
) -> Runs:
    """Run each model on its slice, and at the anchor."""
    for model in models:
        model._caller(design)  # a wrong signature shows before any run is paid for
    runners = [partial(model._run_with_anchor, finished=finished) for model in models]
    runs = run_parts(design, list(zip(runners, _slices(design), strict=True)))
    check_finite(runs)
    return runs


def _slices(design: Design) -> list[Design]:
    return [design.select_slice(c) for c in range(len(design._structure.slice_sizes))]
