"""Whether the runs in a checkpoint are those of the model at hand."""

import json
import sqlite3
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..._checks import listing
from ..._exceptions import StorageError, StorageWarning
from .._fingerprint._comparison import (
    OPTIONAL,
    Fingerprint,
    describe,
    differences,
    merged,
    overall_digest,
    paths_above,
)
from .._fingerprint._fingerprint import LAYOUT, SCHEME, History
from ._database import StoredModel, models_in

_LAYOUT_PART = "(layout)"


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
        self._path, self._model_id = path, model_id
        self._inputs, self._slice = inputs, slice_index
        self._history = History(func) if model_id is None else None
        self._parts = None if self._history is None else self._history.parts
        self._after_runs: Fingerprint = {}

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

    def warn_of_what_is_not_compared(self, own: Sequence[StoredModel]) -> None:
        if self._history is None:
            return
        if other := next((model for model in own if model.scheme != SCHEME), None):
            warnings.warn(
                f"The checkpoint {self._path} describes its model as another release of lhsamplers "
                "does, so its runs are reused without a comparison. If the model has changed, give "
                f"the checkpoint another path. If not, pass `model_id={other.model_id!r}`.",
                StorageWarning,
                stacklevel=5,
            )
        elif unsure := [(m, paths) for m in own if (paths := self._differences(m)[1])]:
            warnings.warn(
                f"The checkpoint {self._path} describes {describe(unsure[0][1])} as another "
                "release of lhsamplers does, so its runs are reused without a comparison there. If "
                "that has changed, give the checkpoint another path. If not, pass "
                f"`model_id={unsure[0][0].model_id!r}`.",
                StorageWarning,
                stacklevel=5,
            )
        elif self._history.unreadable:
            name = f"`model_id={own[0].model_id!r}`" if own else "a `model_id`"
            warnings.warn(
                f"The checkpoint {self._path} cannot look into "
                f"{describe(self._history.unreadable)}, so it would reuse its runs after a change "
                f"there. Pass {name} to the Integrand, and change that and the path whenever the "
                "model changes.",
                StorageWarning,
                stacklevel=5,
            )

    def register(self, connection: sqlite3.Connection) -> int:
        """Within a transaction, find or add the model's row, and return its key.

        This waits for the first finished run, so that a model that never ran may be mended.
        """
        stored = models_in(connection)
        for model in self.own_models(stored):
            if model.slice == self._slice:
                return model.id
        comparable = [model for model in stored if model.scheme == SCHEME]
        alike = [model.model_id for model in comparable if not self._how_it_differs(model)]
        name = self._model_id or (alike[0] if alike else overall_digest(self._parts or {})[:8])
        marked = self._history is not None and self._history.of_library
        layout = {_LAYOUT_PART: [str(LAYOUT), OPTIONAL]} if marked else {}
        parts = self._parts and json.dumps(self._parts | layout)
        return int(
            connection.execute(
                "INSERT INTO models (slice, model_id, inputs, scheme, fingerprint, after_runs) "
                "VALUES (?, ?, ?, ?, ?, '{}')",
                (self._slice, name, json.dumps(self._inputs), SCHEME, parts),
            ).lastrowid
            or 0
        )

    def note_own_changes(self) -> bool:
        """Right after some runs, see whether the model has changed its values, as a cache does."""
        self._after_runs = {} if self._history is None else self._history.note_runs()
        return bool(self._after_runs)

    def record_own_changes(self, connection: sqlite3.Connection, model: int) -> None:
        """Within a transaction, store what was noted last."""
        connection.execute(
            "UPDATE models SET after_runs = ? WHERE id = ? AND scheme = ?",
            (json.dumps(self._after_runs), model, SCHEME),
        )

    def _how_it_differs(self, model: StoredModel) -> str | None:
        if self._parts is None or model.fingerprint is None:
            same = self._model_id == model.model_id
            return None if same else f"its `model_id` is {model.model_id!r}, not {self._model_id!r}"
        paths, _ = self._differences(model)
        return f"they differ in {describe(paths)}" if paths else None

    def _differences(self, model: StoredModel) -> tuple[set[str], set[str]]:
        """The parts that differ, and the library's objects that may differ only in their layout."""
        if self._history is None or model.fingerprint is None or model.scheme != SCHEME:
            return set(), set()
        paths = differences(self._history.parts, merged(model.fingerprint, model.after_runs))
        if str(LAYOUT) in model.fingerprint.get(_LAYOUT_PART, ()):
            return paths, set()
        holders = self._history.of_library
        within = {path: [p for p in (*paths_above(path), path) if p in holders] for path in paths}
        sure = {path for path, found in within.items() if not found}
        return sure, {found[0] for found in within.values() if found}
