"""A checkpoint, opened for one model on one design, or only to be read."""

import os
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._checks import brief, check_path
from ..._exceptions import SolverWarning, StorageWarning, warn
from ..._labels import Labels
from ...design import (
    Batch,
    Design,
    Runs,
    batch_of,
    column_labels_of,
    merge_parts,
    reorder_columns,
    reorder_outputs,
    run_anchor_or_spares,
    sample_of,
)
from .._collector import OutputCollector
from .._command._command import Command, declared_outputs
from .._command._deck_review import faults_of_earlier_releases
from .._declared import DeclaredOutputs
from .._model import Options
from ._database import (
    VERSION,
    Snapshot,
    StoredModel,
    connect,
    create_tables,
    designs_in,
    explaining_errors,
    label_counts,
    snapshot,
    stored_design,
)
from ._identity import Identity, check_inputs
from ._recall import OutputSet, PointIndex, RecalledRuns
from ._writer import Writer


class Checkpoint:
    """A checkpoint as a study of `design` uses it. That is `whole`, or one of its slices.

    Whatever is wrong with the file shows here, before any run is paid for. The stored runs go into
    `outputs`, and new ones are for the `writer`. A model that is given its runs' ids may depend on
    them, so its runs are matched `by_id` too.
    """

    def __init__(
        self,
        options: Options,
        design: Design,
        whole: Design,
        by_id: bool,
        path: Path,
        outputs: OutputCollector,
    ) -> None:
        self._path, func, is_new_study = path, options.func, not outputs.finished.any()
        points = PointIndex(design, by_id)
        identity = Identity(
            path, func, options.model_id, design.names, sample_of(design).slice_index
        )
        with snapshot(path) as copy:
            models = identity.matching_models(copy.models)
            self._output_set = output_set = OutputSet(copy, declared_outputs(func))
            self.recalled = RecalledRuns(copy._replace(models=models), points, outputs, output_set)
        if not outputs.finished.all():
            _check_writable(path)
        output_set.warn_of_changes(self.recalled.n_incomplete)
        if self.recalled.n_matching:
            CheckpointSummary(path, models, []).warn_of_earlier_release(func, design)
        identity.warn_of_what_is_not_compared(models)
        if is_new_study and self.recalled.n_unmatched and not self.recalled.n_matching:
            warn(
                f"None of the {self.recalled.n_unmatched} runs in the checkpoint {path} is at a "
                "point of this design, so all points will be run. If this was meant to resume a "
                "study, the sampler may be unseeded, or its inputs or size may have changed. The "
                "earlier runs stay in the file, with their design: see `read_checkpoint`.",
                StorageWarning,
            )
        self.writer = Writer(path, identity, points, whole, has_runs=bool(models))

    def shows_new_outputs(self) -> bool:
        """Return whether the runs just made show that an accepted change altered the outputs."""
        if self._output_set.declared is not None or self.writer.has_backlog:
            return False
        with snapshot(self._path) as copy:
            return OutputSet(copy, None).declared is not None


def _check_writable(path: Path) -> None:
    """Create the file's tables, or else make a trial write that is rolled back."""
    with explaining_errors(path), closing(connect(path)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        if create_tables(connection, path):
            connection.commit()
        else:
            connection.execute(f"PRAGMA user_version = {VERSION}")  # this needs a journal too
            connection.rollback()


def read_checkpoint(path: str | os.PathLike[str], design: Design | int = -1) -> Runs:
    """Read the runs that a checkpoint holds, even while its study goes on.

    The file is never written to. If the model's outputs have changed, the runs have the present
    ones, with NaN for those that an earlier run lacks.

    Parameters
    ----------
    path : str or path
        The file.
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

    See Also
    --------
    Integrand : Writes the checkpoint.

    Notes
    -----
    The file holds each design, so ``model.evaluate(read_checkpoint(path).design)`` finishes a study
    that had no seed. It also finishes one on another machine, where the same seed may give points
    that differ in their last digit.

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
    return stored_runs(file, design, declared=None)


def stored_runs(path: Path, design: Design | int, declared: DeclaredOutputs | None) -> Runs:
    """Read as `read_checkpoint` does. If outputs are `declared`, only runs with them all count."""
    with snapshot(path) as copy:
        if not isinstance(design, Design):
            design = stored_design(copy, int(design))
        check_inputs(path, copy.models, design.names)
        has_model_per_slice = any(model.slice is not None for model in copy.models)
        if design.slices is None or not (has_model_per_slice and sample_of(design).has_all_slices):
            return _runs_on(design, copy, declared)
        slices = map(design.select_slice, np.unique(design.slices).tolist())
        return merge_parts(design, [_runs_on(part, copy, declared) for part in slices])[0]


def _runs_on(design: Design, copy: Snapshot, declared: DeclaredOutputs | None) -> Runs:
    """Return the stored runs on one slice, or on a design that one model ran, with its anchor."""
    slice_index = sample_of(design).slice_index
    models = [model for model in copy.models if model.serves(slice_index)]
    points, outputs = PointIndex(design), OutputCollector(len(design))
    output_set = OutputSet(copy, declared, for_reader=declared is None)
    recalled = RecalledRuns(copy._replace(models=models), points, outputs, output_set)
    if declared is None:
        output_set.warn_of_changes(recalled.n_incomplete)
    runs, order = outputs.runs(design), outputs.order
    labels = column_labels_of(runs)

    def output_at(point: Batch) -> Floats | None:
        at_anchor = outputs.for_anchor()
        recalled.recall_anchor(point, at_anchor)
        is_usable = at_anchor.finished[0] and at_anchor.shape == runs.y.shape[1:]
        return reorder_columns(labels, at_anchor.y()[0], order.first) if is_usable else None

    for latest_runs in run_anchor_or_spares(runs, output_at):
        # A spare anchor without a stored output may never have been run, so it is not counted.
        if latest_runs.y_anchor is not runs.y_anchor:
            runs = latest_runs
    order.emit_deferred_warning()
    return reorder_outputs(order.final(), runs)


def stored_designs(path: Path | None) -> list[Design]:
    """Return all designs that have added runs to a checkpoint, which need not exist."""
    if path is None:
        return []
    with snapshot(path) as copy:
        return list(designs_in(copy))


class CheckpointSummary(NamedTuple):
    """What a checkpoint holds, apart from the runs themselves."""

    path: Path
    models: list[StoredModel]
    #: Each set of labels that some run's outputs have.
    labels: list[Labels]

    @classmethod
    def of(cls, path: Path) -> "CheckpointSummary":
        with snapshot(path) as copy:
            _, all_labels = label_counts(copy.connection, 0)
            return cls(path, copy.models, list(all_labels))

    @property
    def model_ids(self) -> set[str]:
        """Return the names of the stored models. Equal models have equal names."""
        return {model.model_id for model in self.models}

    def has_runs_on(self, design: Design) -> bool:
        """Return whether any stored run is at a point of `design`, whatever its outputs."""
        with snapshot(self.path) as copy:
            check_inputs(self.path, copy.models, design.names)
            points, outputs = PointIndex(design), OutputCollector(len(design))
            return RecalledRuns(copy, points, outputs, OutputSet(copy, None)).n_matching > 0

    def check_model(self, func: Callable[..., Any], model_id: str | None, design: Design) -> None:
        """Refuse another model's checkpoint, as a study would."""
        Identity(self.path, func, model_id, design.names, None).matching_models(self.models)

    def warn_of_earlier_release(self, func: Callable[..., Any], design: Design) -> None:
        """Warn if a release with other rules for placeholders may have misled the solver."""
        if isinstance(func, Command) and self.models and "plain_width" not in self.models[0].notes:
            for fault in faults_of_earlier_releases(func._current_deck(), batch_of(design)):
                warn(
                    f"The checkpoint {self.path} was begun by an earlier release, which {fault}. "
                    "If that misled your solver, its runs are wrong: move it away, and run again. "
                    "If not, say so with `accept_changes()` or `lhsamplers accept`.",
                    SolverWarning,
                )


def accept_model(path: Path, func: Callable[..., Any], model_id: str | None) -> None:
    if not path.exists():
        raise FileNotFoundError(f"There is no checkpoint {path}.")
    if models := CheckpointSummary.of(path).models:
        identity = Identity(path, func, model_id, models[0].inputs, None)
        with explaining_errors(path), closing(connect(path)) as connection:
            connection.execute("BEGIN IMMEDIATE")
            create_tables(connection, path)
            identity.take_over(connection)
            connection.commit()
