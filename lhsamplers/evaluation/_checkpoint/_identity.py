"""Whether the runs in a checkpoint are those of the model at hand."""

import json
import sqlite3
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..._checks import listing
from ..._exceptions import StorageError
from .._fingerprint._fingerprint import (
    describe,
    differences,
    fingerprint,
    is_code,
    overall_digest,
)
from ._database import StoredModel, models_in


class Identity:
    """A model, known by the user's `model_id` or else by its fingerprint, and the slice it runs.

    Each slice has a model of its own. Two models that look alike thus never share a run.
    """

    def __init__(
        self,
        path: Path,
        func: Callable[..., Any],
        model_id: str | None,
        inputs: tuple[str, ...],
        slice_index: int | None,
    ) -> None:
        self._path, self._func, self._model_id = path, func, model_id
        self._inputs, self._slice = inputs, slice_index
        self._parts = fingerprint(func) if model_id is None else None

    def own_models(self, stored: Sequence[StoredModel]) -> list[StoredModel]:
        """Those of `stored` whose runs are to be reused. Any other in their place is refused."""
        for model in stored:
            if model.inputs != self._inputs:
                raise StorageError(
                    f"The checkpoint {self._path} has runs on the inputs {listing(model.inputs)}, "
                    f"but this design's are {listing(self._inputs)}. Give it another path."
                )
        own = [model for model in stored if model.serves(self._slice)]
        for model in own:
            if how := self._how_it_differs(model):
                where = "" if model.slice is None else f" for slice {model.slice}"
                raise StorageError(
                    f"The checkpoint {self._path} holds the runs of another model{where}: {how}. "
                    "If the outputs have changed, give the checkpoint another path. If the stored "
                    f"ones are still right, pass `model_id={model.model_id!r}` to the Integrand."
                )
        return own

    def register(self, connection: sqlite3.Connection) -> int:
        """Within a transaction, find or add the model's row, and return its key.

        This waits for the first finished run, so that a model that never ran may be mended.
        """
        stored = models_in(connection)
        for model in self.own_models(stored):
            if model.slice == self._slice:
                return model.id
        alike = [model.model_id for model in stored if not self._how_it_differs(model)]
        name = self._model_id or (alike[0] if alike else overall_digest(self._parts or {})[:8])
        parts = self._parts and json.dumps(self._parts)
        return int(
            connection.execute(
                "INSERT INTO models (slice, model_id, inputs, fingerprint, changing) "
                "VALUES (?, ?, ?, ?, '[]')",
                (self._slice, name, json.dumps(self._inputs), parts),
            ).lastrowid
            or 0
        )

    def changed_values(self) -> set[str]:
        """The values that have changed as the model ran: its counters and caches."""
        if self._parts is None:
            return set()
        return {
            path for path in differences(self._parts, fingerprint(self._func)) if not is_code(path)
        }

    def ignore_from_now(self, connection: sqlite3.Connection, paths: set[str]) -> None:
        """Within a transaction, record values that say nothing of which model this is."""
        for model in models_in(connection):
            if model.serves(self._slice):
                connection.execute(
                    "UPDATE models SET changing = ? WHERE id = ?",
                    (json.dumps(sorted(model.changing | paths)), model.id),
                )

    def _how_it_differs(self, model: StoredModel) -> str | None:
        if self._parts is None or model.fingerprint is None:
            same = self._model_id == model.model_id
            return None if same else f"its `model_id` is {model.model_id!r}, not {self._model_id!r}"
        paths = differences(self._parts, model.fingerprint) - model.changing
        return f"they differ in {describe(paths)}" if paths else None
