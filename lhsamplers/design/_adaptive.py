"""Designs whose later batches were each chosen by the outputs of the earlier ones."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats, Values
from ..inputs import Transform
from ._design import (
    Contents,
    Design,
    all_run_ids,
    assemble_design,
    changed,
    contents_of,
    sample_of,
    space_filling_design,
)
from ._kinds import Adaptive, Event, Independent, Role
from ._runs import Runs, anchor_runs_of, given_labels, make_runs
from ._sample import Sample, stacked


def is_adaptive(design: Design) -> bool:
    return isinstance(sample_of(design).kind, Adaptive)


def space_filling_runs(runs: Runs) -> Runs | None:
    """The runs that are a sample of the inputs: all those of a plain design, or else the first."""
    if not is_adaptive(runs.design):
        return runs
    if (design := space_filling_design(runs.design)) is None:
        return None
    return make_runs(design, runs.y[: len(design)], given_labels(runs), anchor_runs_of(runs))


def as_if_independent(runs: Runs) -> Runs:
    """Adaptive runs as equally weighted points. Estimates from those mean nothing."""
    weights = np.ones(len(runs)) / len(runs)
    sample = replace(sample_of(runs.design), kind=Independent(), weights=weights, adopted=False)
    return make_runs(changed(runs.design, sample=sample), runs.y, given_labels(runs))


def next_run_id(runs: Runs | None) -> int:
    return 0 if runs is None else int(all_run_ids(runs.design)[-1])


def adaptive_batch(
    z: Floats, kind: Adaptive, transform: Transform, start: int, u: Floats | None = None
) -> Design:
    """New points, whose run ids go on from `start`. They must meet any constraints.

    `z` are independent uniform columns. Where `u` is given too, the points are taken from that.
    """
    u = transform.coupled(z) if u is None else u
    z = z if transform.region is None else transform.region.with_ranks(z, u)
    weights = np.full(len(z), np.nan)
    sample = Sample(z=z, weights=weights, names=transform.names, steps=transform.steps(), kind=kind)
    return _numbered_from(start, assemble_design(sample, u, transform))


def batch_from_table(x: Values, kind: Adaptive, runs: Runs) -> Design:
    """New points to follow a table without inputs. Each value occurs in its column there."""
    table, columns = runs.design, []
    for new, old, ranks in zip(x.T, table.x.T, table.z.T, strict=True):
        rank_of = dict(zip(old.tolist(), ranks.tolist(), strict=True))
        columns.append([rank_of[value] for value in new.tolist()])
    z = np.column_stack(columns)
    sample = replace(_adaptive_sample(sample_of(table)), z=z, weights=np.full(len(z), np.nan))
    sample = replace(sample, kind=kind, space_filling=None)
    design = changed(table, sample=sample, x=x, u=z, run_ids=None)
    return _numbered_from(next_run_id(runs), design)


def _numbered_from(start: int, design: Design) -> Design:
    return changed(design, run_ids=start + np.arange(len(design) + 1)) if start else design


def _adaptive_sample(sample: Sample) -> Sample:
    """A plain sample becomes the space-filling part, and keeps its weights and labels there."""
    if isinstance(sample.kind, Adaptive):
        return sample
    n = len(sample)
    return replace(
        sample,
        kind=Adaptive.of_batch(np.full(n, Role.GIVEN)),
        weights=np.full(n, np.nan),
        weighting=None,
        replicates=None,
        strata=None,
        slices=None,
        slice_sizes=(),
        space_filling=sample,
    )


def as_adaptive(runs: Runs, event: Event, transform: Transform | None) -> Runs:
    """`runs` as the start of a search for this `event`.

    Importance-sampled runs for another event would be a poor sample for this one, so like the runs
    of a plain design they only train the surrogate.
    """
    sample = _adaptive_sample(sample_of(runs.design))
    kind = sample.kind
    assert isinstance(kind, Adaptive)
    if kind.event not in (None, event):
        keeps_role = np.isin(kind.roles, [Role.FIRST, Role.REFINING])
        kind = replace(kind, roles=np.where(keeps_role, kind.roles, Role.GIVEN))
    sample = replace(sample, kind=replace(kind, event=event))
    contents = replace(contents_of(runs.design), sample=sample)
    design = Design(contents, transform or runs.design._transform)
    return make_runs(design, runs.y, given_labels(runs), anchor_runs_of(runs))


def with_batch(old: Design, new: Design) -> Design:
    """The points of any design, and then those of an `adaptive_batch`."""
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
    z = stacked([old.z, new.u if sample.is_ranked else new.z])
    dtypes = zip(contents_of(old).dtypes, contents_of(new).dtypes, strict=True)
    ids = contents_of(old).run_ids
    contents = Contents(
        sample=replace(sample, z=z, weights=np.full(len(z), np.nan), kind=kind),
        x=stacked([old.x, new.x]),
        u=stacked([old.u, new.u]),
        dtypes=tuple(np.result_type(*pair).name for pair in dtypes),
        anchor=contents_of(old).anchor,
        run_ids=None if ids is None else np.append(ids[:-1], all_run_ids(new)),
    )
    return Design(contents, new._transform)


def independent_columns(design: Design, transform: Transform) -> Floats:
    """The points that `Transform.coupled` maps to ``u``: ``z``, unless that is dependent."""
    if design.u is None or not sample_of(design).needs_inputs:
        return design.z
    return transform.without_copulas(design.u)
