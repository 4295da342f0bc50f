"""Finding a design's runs in a checkpoint."""

import json
import sqlite3
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._arrays import Floats
from ..._exceptions import StorageError, StorageWarning, WorkerWarning
from ..._labels import Labels
from ...design._design import Design
from ...design._outputs import OutputOrder
from ...design._parts import is_finite_row
from .._fingerprint._comparison import describe
from ._database import ANCHOR, StoredModel, StoredRun, runs_of
from ._points import Points


class Recalled:
    """What some models in a checkpoint have finished of a design.

    Attributes
    ----------
    y
        NaN where there is no run. Of several for one row, the first finite one counts. The columns
        are those of `order`.
    shape
        That of one run's outputs, if the models have any runs.
    matches, rivals
        The number of runs that are the design's, and of others that could have been.
    """

    def __init__(
        self,
        connection: sqlite3.Connection,
        path: Path,
        models: Sequence[StoredModel],
        design: Design,
        points: Points,
        order: OutputOrder,
    ) -> None:
        self._path, self._points, self._order = path, points, order
        self._slice_ids = design._ids() if design._is_one_slice() else None
        self.y: Floats = np.full(len(design), np.nan)
        self._anchors: dict[str, StoredRun] = {}
        self.shape: tuple[int, ...] | None = None
        self._differing: set[str] = set()
        self.matches = self.rivals = damaged = 0
        for chunk in runs_of(connection, models):
            runs = [run for run in chunk if run is not None]
            damaged += len(chunk) - len(runs)
            if design.anchor is not None:
                self._take_anchors([run for run in runs if run.occurrence == ANCHOR])
            self._take_rows([run for run in runs if run.occurrence != ANCHOR])
        if damaged:
            warnings.warn(
                f"The checkpoint {path} has {damaged} damaged runs, which count as missing.",
                StorageWarning,
                stacklevel=2,
            )
        if paths := {path for text in self._differing if text for path in json.loads(text)}:
            warnings.warn(
                f"The checkpoint {path} holds runs of this design from a worker whose model "
                f"differed in {describe(paths)}. If that matters to the outputs, these are wrong: "
                "give the checkpoint another path.",
                WorkerWarning,
                stacklevel=2,
            )

    def anchor(self, point: str) -> Floats | None:
        """The output at the anchor with this key."""
        run = self._anchors.get(point)
        return None if run is None else self._in_order(run.y(), run.labels)

    def _in_order(self, y: Floats, labels: Labels | None) -> Floats:
        try:
            return self._order.take(y, labels)
        except ValueError as error:
            raise StorageError(
                f"The checkpoint {self._path} holds the outputs of different models, so give it "
                f"another path. A stored {error}"
            ) from None

    def _take_anchors(self, runs: list[StoredRun]) -> None:
        for run in runs:
            earlier = self._anchors.get(run.point)
            if earlier is None or not np.isfinite(earlier.y()).all():
                self._anchors[run.point] = run
                self._differing.add(run.differing)

    def _take_rows(self, runs: list[StoredRun]) -> None:
        if not runs:
            return
        rows = self._points.rows(
            [run.slice for run in runs],
            [run.point for run in runs],
            [run.occurrence for run in runs],
        )
        y = self._outputs(runs)
        found = np.flatnonzero(rows >= 0)
        self.matches += len(found)
        others = np.array([run.run for run in runs])[rows < 0]
        self.rivals += len(
            others if self._slice_ids is None else np.intersect1d(others, self._slice_ids)
        )
        found = found[~is_finite_row(self.y[rows[found]])]
        found = found[np.argsort(~is_finite_row(y[found]), kind="stable")]
        _, first = np.unique(rows[found], return_index=True)
        by_labels: dict[Labels | None, list[int]] = {}
        for i in found[first].tolist():
            by_labels.setdefault(runs[i].labels, []).append(i)
            self._differing.add(runs[i].differing)
        for labels, own in by_labels.items():
            self.y[rows[own]] = self._in_order(y[own], labels)

    def _outputs(self, runs: list[StoredRun]) -> Floats:
        if self.shape is None:
            self.shape = runs[0].y().shape
            self.y = np.full((len(self.y), *self.shape), np.nan)
        expected = (len(self.shape), self.y[:1].nbytes or len(runs[0].outputs))
        for run in runs:
            if (run.ndim, len(run.outputs)) != expected:
                raise StorageError(
                    f"The checkpoint {self._path} holds outputs of shape {self.shape} and of shape "
                    f"{run.y().shape}, so they are of different models. Give it another path."
                )
        data = b"".join(run.outputs for run in runs)
        return np.frombuffer(data, dtype="<f8").reshape(len(runs), *self.shape)
