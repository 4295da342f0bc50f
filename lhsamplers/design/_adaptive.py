"""Adaptive designs, in which each batch was chosen from the outputs of the earlier ones."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats, Values
from ..inputs import Transform
from ._design import (
    Design,
    all_run_ids,
    assemble_design,
    batch_of,
    contents_of,
    join_rows,
    replace_contents,
    sample_of,
    space_filling_design,
)
from ._kinds import Adaptive, Event, Independent, Role
from ._runs import Runs, anchor_runs_of, labels_or_name_of, make_runs
from ._sample import Sample, concatenate_or_none


def is_adaptive(design: Design) -> bool:
    return isinstance(sample_of(design).kind, Adaptive)


def space_filling_runs(runs: Runs) -> Runs | None:
    """Return the runs that are a fair sample of the inputs: all but those chosen adaptively."""
    if not is_adaptive(runs.design):
        return runs
    if (design := space_filling_design(runs.design)) is None:
        return None
    return make_runs(design, runs.y[: len(design)], labels_or_name_of(runs), anchor_runs_of(runs))


def as_if_independent(runs: Runs) -> Runs:
    """Weight adaptive runs equally. An estimate from them serves only for its shape and labels."""
    weights = np.ones(len(runs)) / len(runs)
    sample = replace(sample_of(runs.design), kind=Independent(), weights=weights, adopted=False)
    return make_runs(replace_contents(runs.design, sample=sample), runs.y, labels_or_name_of(runs))


def next_run_id(runs: Runs | None) -> int:
    return 0 if runs is None else int(all_run_ids(runs.design)[-1])


def adaptive_batch(
    z: Floats, kind: Adaptive, transform: Transform, start: int, u: Floats | None = None
) -> Design:
    """Return the design of a new batch, with run ids from `start`.

    `z` has independent uniform columns, and `u`, if any, holds the same points with the inputs'
    dependence. The points must already meet any constraints.
    """
    u = transform.apply_copulas(z) if u is None else u
    z = z if transform.region is None else transform.region.with_ranks(z, u)
    weights = np.full(len(z), np.nan)
    sample = Sample(z=z, weights=weights, names=transform.names, steps=transform.steps(), kind=kind)
    return _numbered_from(start, assemble_design(sample, u, transform))


def batch_from_table(x: Values, kind: Adaptive, runs: Runs) -> Design:
    """Return the design of a new batch `x`, for `runs` from a table without stated inputs.

    Every value of `x` occurs in its column of the table, and gets the ``z`` that it has there.
    """
    table, z = runs.design, np.empty(x.shape)
    for j in range(x.shape[1]):
        z_by_value = dict(zip(table.x[:, j].tolist(), table.z[:, j].tolist(), strict=True))
        z[:, j] = [z_by_value[value] for value in x[:, j].tolist()]
    sample = _adaptive_sample(sample_of(table))
    sample = replace(sample, z=z, weights=np.full(len(z), np.nan), kind=kind, space_filling=None)
    design = replace_contents(table, sample=sample, x=x, u=z, run_ids=None)
    return _numbered_from(next_run_id(runs), design)


def _numbered_from(start: int, design: Design) -> Design:
    return replace_contents(design, run_ids=start + np.arange(len(design) + 1)) if start else design


def _adaptive_sample(sample: Sample) -> Sample:
    """Make a plain sample adaptive. Its weights and structure live on in `space_filling`."""
    if isinstance(sample.kind, Adaptive):
        return sample
    n = len(sample)
    return replace(
        sample,
        kind=Adaptive.of_batch(np.full(n, Role.PREEXISTING)),
        weights=np.full(n, np.nan),
        weighting=None,
        replicates=None,
        strata=None,
        slices=None,
        slice_sizes=(),
        space_filling=sample,
    )


def as_adaptive(runs: Runs, event: Event, transform: Transform | None) -> Runs:
    """Return `runs` as the start of a search for this `event`.

    Runs that were importance-sampled for another event would be a poor sample for this one. They
    get the role `PREEXISTING`, so that they only train the surrogate, as a plain design does.
    """
    sample = _adaptive_sample(sample_of(runs.design))
    kind = sample.kind
    assert isinstance(kind, Adaptive)
    if kind.event not in (None, event):
        keeps_role = np.isin(kind.roles, [Role.FIRST, Role.REFINING])
        kind = replace(kind, roles=np.where(keeps_role, kind.roles, Role.PREEXISTING))
    sample = replace(sample, kind=replace(kind, event=event))
    contents = replace(contents_of(runs.design), sample=sample)
    design = Design(contents, transform or runs.design._transform)
    return make_runs(design, runs.y, labels_or_name_of(runs), anchor_runs_of(runs))


def append_batch(old: Design, new: Design) -> Design:
    """Append `new`, an `adaptive_batch`, to any design."""
    sample = _adaptive_sample(sample_of(old))
    old_kind, new_kind = sample.kind, sample_of(new).kind
    assert isinstance(old_kind, Adaptive)
    assert isinstance(new_kind, Adaptive)
    kind = Adaptive(
        event=new_kind.event or old_kind.event,
        goal=new_kind.goal,
        batch_sizes=old_kind.batch_sizes + new_kind.batch_sizes,
        roles=np.append(old_kind.roles, new_kind.roles),
        ratios=np.append(old_kind.ratios, new_kind.ratios),
    )
    z = concatenate_or_none([old.z, new.u if sample.is_ranked else new.z])
    design = join_rows(old, new, replace(sample, z=z, weights=np.full(len(z), np.nan), kind=kind))
    if contents_of(old).run_ids is None:
        return design
    return replace_contents(design, run_ids=np.append(batch_of(old).ids, all_run_ids(new)))


def independent_columns(design: Design, transform: Transform) -> Floats:
    """Return the design's points before any copula. That is ``z``, unless ``z`` is dependent."""
    if design.u is None or not sample_of(design).has_dependent_z:
        return design.z
    return transform.undo_copulas(design.u)
