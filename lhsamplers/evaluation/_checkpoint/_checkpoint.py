"""A checkpoint, opened for one model on one design, or only to be read."""

import json
import os
import sqlite3
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats, Integers
from ..._checks import brief, check_path, listing
from ..._exceptions import StorageError, StorageWarning
from ..._labels import Labels
from ...design import (
    Batch,
    Design,
    Runs,
    batch_of,
    gather,
    in_order_of,
    labels_of,
    sample_of,
    trying_anchors,
    with_outputs_in,
)
from .._collector import OutputCollector
from .._command._command import Command, declared_outputs
from .._declared import Declared
from .._dispatch import Remarks, Store
from ._database import (
    ANCHOR,
    VERSION,
    WARNING_PREFIX,
    StoredModel,
    StoredRun,
    connect,
    create_tables,
    designs_in,
    explaining_errors,
    label_counts,
    store_design,
    stored_design,
)
from ._identity import Identity, predates_placeholder_rules
from ._output_sets import OutputSet
from ._recall import PointIndex, RecalledRuns
from ._snapshot import snapshot
from ._writer import MAX_UNSAVED_RUNS, Writer


class Checkpoint:
    """Recalls and stores the runs on `design`, which is `whole` or one of its slices.

    Whatever is wrong with the file shows here, before any run is paid for. What is recalled goes
    into `outputs`. A model that is given its runs' ids may depend on them, so its runs go `by_id`
    too.
    """

    def __init__(
        self,
        path: Path,
        func: Callable[..., Any],
        model_id: str | None,
        design: Design,
        whole: Design,
        outputs: OutputCollector,
        by_id: bool,
    ) -> None:
        self._path, self._whole, self._ids = path, whole, batch_of(design).ids
        self._points = PointIndex(design, by_id)
        identity = Identity(path, func, model_id, design.names, sample_of(design).only_slice)
        with snapshot(path) as (connection, stored):
            models = identity.matching_models(stored)
            self._output_set = output_set = OutputSet(connection, declared_outputs(func))
            self._recalled = RecalledRuns(
                connection, path, models, design, self._points, outputs, output_set
            )
        if not outputs.finished.all():
            with explaining_errors(path), closing(connect(path)) as connection:
                _check_writable(connection, path)
        output_set.warn_of_changes(
            path, self._recalled.n_incomplete, "They are made again, and stay in the file."
        )
        if self._recalled.n_matching:
            Overview(path, models, []).warn_of_earlier_runs(func, design)
        identity.warn_of_what_is_not_compared(models)
        self._has_runs = bool(models)
        self._writer = Writer(path, identity, self._store_design)

    def warn_if_nothing_matches(self) -> None:
        if self._recalled.n_unmatched and not self._recalled.n_matching:
            warnings.warn(
                f"None of the {self._recalled.n_unmatched} runs in the checkpoint {self._path} is at a "
                "point of this design, so all points will be run. If this was meant to resume a "
                "study, the sampler may be unseeded, or its inputs or size may have changed. The "
                "earlier runs stay in the file, with their design: see `read_checkpoint`.",
                StorageWarning,
                stacklevel=4,
            )

    def shows_new_outputs(self) -> bool:
        """Whether the runs just made show that an accepted change altered the set of outputs."""
        if self._output_set.declared is not None or self._writer.has_backlog:
            return False
        with snapshot(self._path) as (connection, _):
            return OutputSet(connection, None).declared is not None

    def recall_point(self, point: Batch, outputs: OutputCollector) -> bool:
        """For a point outside the rows; see `RecalledRuns.anchor`."""
        return self._recalled.anchor(point, outputs)

    def store_for_rows(self) -> Store:
        return Store(self._add_rows, self._writer.commit, self._writer.finish)

    def store_for(self, point: Batch) -> Store:
        return Store(partial(self._add_anchor, point), self._writer.commit, self._writer.finish)

    def _add_rows(
        self,
        rows: Integers,
        y: Floats,
        labels: Labels | None,
        seconds: float,
        remarks: Remarks,
    ) -> None:
        """Hand the writer finished runs. Those that are nothing but NaN are failures."""
        useful = np.flatnonzero(~np.isnan(y).reshape(len(y), -1).all(axis=1))
        self._has_runs |= bool(len(useful))
        for start in range(0, len(useful), MAX_UNSAVED_RUNS):
            if start:
                self._writer.commit()
            chunk = useful[start : start + MAX_UNSAVED_RUNS]
            runs = self._stored_runs(rows[chunk], y[chunk], labels, _note(remarks))
            self._writer.add(runs, seconds)

    def _stored_runs(
        self, rows: Integers, y: Floats, labels: Labels | None, note: str
    ) -> list[StoredRun]:
        run_ids, data, size = self._ids[rows], y.astype("<f8").tobytes(), y[:1].nbytes
        slices, occurrences = self._points.slices[rows], self._points.occurrences[rows]
        keys = run_ids.tolist(), slices.tolist(), self._points.keys(rows), occurrences.tolist()
        outputs = (data[start : start + size] for start in range(0, len(data), size))
        return [
            StoredRun(run, index, point, occurrence, y.ndim - 1, output, note, labels)
            for run, index, point, occurrence, output in zip(*keys, outputs, strict=True)
        ]

    def _add_anchor(
        self,
        batch: Batch,
        rows: Integers,
        y: Floats,
        labels: Labels | None,
        seconds: float,
        remarks: Remarks,
    ) -> None:
        """A NaN is stored too: it is what sends the study on to a spare anchor."""
        if self._has_runs or not np.isnan(y).all():
            point, data = self._points.text_of(batch.x[0]), y.astype("<f8").tobytes()
            run = StoredRun(None, 0, point, ANCHOR, y.ndim - 1, data, _note(remarks), labels)
            self._writer.add([run], seconds)

    def _store_design(self, connection: sqlite3.Connection) -> int | None:
        """So that the runs can be read, and an unseeded study resumed, from the file alone."""
        design = self._points.stand_ins.design(self._whole)
        return store_design(connection, design, self._path.parent)


def _note(remarks: Remarks) -> str:
    texts = [
        *sorted(remarks.differing_parts),
        *(WARNING_PREFIX + message for message in remarks.warnings),
    ]
    return json.dumps(texts) if texts else ""


def _check_writable(connection: sqlite3.Connection, path: Path) -> None:
    connection.execute("BEGIN IMMEDIATE")
    if create_tables(connection, path):
        connection.commit()
    else:
        connection.execute(f"PRAGMA user_version = {VERSION}")  # needs a journal, like any write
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


def stored_runs(path: Path, design: Design | int, declared: Declared | None) -> Runs:
    """As `read_checkpoint`. Where outputs are `declared`, only runs that have them all count."""
    with snapshot(path) as (connection, models):
        if not isinstance(design, Design):
            design = stored_design(connection, path, int(design), bool(models))
        _check_inputs(path, models, design)
        runs_on = partial(_runs_on, connection, path, models, declared)
        whole = sample_of(design).has_all_slices
        if not (whole and any(model.slice is not None for model in models)):
            return runs_on(design)
        slices = map(design.select_slice, np.unique(design.slices).tolist())  # type: ignore[arg-type]
        return gather(design, list(map(runs_on, slices)))[0]


def stored_designs(path: Path | None) -> list[Design]:
    """All those that have added runs to a checkpoint, which need not exist."""
    if path is None:
        return []
    with snapshot(path) as (connection, models):
        return list(designs_in(connection, path)) if models else []


def _check_inputs(path: Path, models: Sequence[StoredModel], design: Design) -> None:
    if models and models[0].inputs != design.names:
        raise StorageError(
            f"The checkpoint {path} holds runs on the inputs {listing(models[0].inputs)}, but "
            f"this design's are {listing(design.names)}."
        )


class Overview(NamedTuple):
    """What a checkpoint holds, apart from the runs themselves."""

    path: Path
    models: list[StoredModel]
    #: Each set of labels that some run's outputs have.
    labels: list[Labels]

    @classmethod
    def of(cls, path: Path) -> "Overview":
        with snapshot(path) as (connection, models):
            return cls(path, models, list(label_counts(connection, 0)[1]))

    @property
    def model_ids(self) -> set[str]:
        """Like models have like names."""
        return {model.model_id for model in self.models}

    def has_runs_on(self, design: Design) -> bool:
        """Whatever their outputs."""
        with snapshot(self.path) as (connection, models):
            _check_inputs(self.path, models, design)
            points, outputs = PointIndex(design), OutputCollector(len(design))
            as_stored = OutputSet(connection, None)
            return (
                RecalledRuns(
                    connection, self.path, models, design, points, outputs, as_stored
                ).n_matching
                > 0
            )

    def check_model(self, func: Callable[..., Any], model_id: str | None, design: Design) -> None:
        """Refuse another model's checkpoint, as a study would."""
        Identity(self.path, func, model_id, design.names, None).matching_models(self.models)

    def warn_of_earlier_runs(self, func: Callable[..., Any], design: Design) -> None:
        if isinstance(func, Command) and predates_placeholder_rules(self.models):
            func._warn_of_earlier_runs(batch_of(design), self.path)


def accept_model(path: Path, func: Callable[..., Any], model_id: str | None) -> None:
    if not path.exists():
        raise FileNotFoundError(f"There is no checkpoint {path}.")
    if models := Overview.of(path).models:
        identity = Identity(path, func, model_id, models[0].inputs, None)
        with explaining_errors(path), closing(connect(path)) as connection:
            connection.execute("BEGIN IMMEDIATE")
            create_tables(connection, path)
            identity.take_over(connection)
            connection.commit()


def _runs_on(
    connection: sqlite3.Connection,
    path: Path,
    models: Sequence[StoredModel],
    declared: Declared | None,
    design: Design,
) -> Runs:
    points, index = PointIndex(design), sample_of(design).only_slice
    serving_models = [model for model in models if model.serves(index)]
    outputs = OutputCollector(len(design))
    output_set = OutputSet(connection, declared, for_reader=declared is None)
    recalled = RecalledRuns(connection, path, serving_models, design, points, outputs, output_set)
    if declared is None:
        output_set.warn_of_changes(path, recalled.n_incomplete, "They have NaN there.")
    runs, order = outputs.runs(design), outputs.order
    labels = labels_of(runs)

    def output_at(point: Batch) -> Floats | None:
        recalled.anchor(point, at_anchor := outputs.for_anchor())
        fits = at_anchor.finished[0] and at_anchor.shape == runs.y.shape[1:]
        return in_order_of(labels, at_anchor.y()[0], order.first) if fits else None

    # Tries after the last that at_anchor an output may never have been made.
    for tried in trying_anchors(runs, output_at):
        runs = runs if tried.y_anchor is runs.y_anchor else tried
    order.warn_of_doubts()
    return with_outputs_in(order.final(), runs)
