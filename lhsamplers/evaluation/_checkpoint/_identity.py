"""Whether the runs in a checkpoint are those of the model at hand."""

import json
import re
import sqlite3
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..._checks import listing
from ..._exceptions import StorageError, StorageWarning
from .._command._command import Command, declared_outputs
from .._command._number_writing import PLAIN_WIDTH
from .._fingerprint._code import package_of
from .._fingerprint._comparison import (
    OPTIONAL,
    ROOT,
    VIEW,
    Fingerprint,
    changed_paths,
    describe,
    differences,
    is_code,
    merge_digests,
    overall_digest,
    parent_paths,
)
from .._fingerprint._fingerprint import SCHEME, ModelHistory
from ._argument_files import ArgumentFiles
from ._database import StoredModel, models_in, write_note
from ._output_sets import record_acceptance, record_declared

#: A model may refer to this library's own objects, such as a design, which count by their private
#: attributes. Raise this whenever those change, so that older checkpoints are not refused for it.
LAYOUT = 5
_VERSIONS = "(versions)"


class OtherModelError(StorageError):
    """It tells `how` the stored model differs, for advice in other words."""

    how: str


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
        self._history = ModelHistory(func) if model_id is None else None
        self._parts = None if self._history is None else self._history.parts
        self._after_runs: Fingerprint = {}
        self._files = ArgumentFiles(self._history.walk.argument_files if self._history else ())
        self._is_command, self._declared = isinstance(func, Command), declared_outputs(func)
        self._has_registered = False

    def matching_models(self, stored: Sequence[StoredModel]) -> list[StoredModel]:
        """Those of `stored` whose runs are to be reused. Any other in their place is refused."""
        for model in stored:
            if model.inputs != self._inputs:
                raise StorageError(
                    f"The checkpoint {self._path} has runs on the inputs {listing(model.inputs)}, "
                    f"but this design's are {listing(self._inputs)}. Give it another path."
                )
        models = [model for model in stored if model.serves(self._slice)]
        for model in models:
            if difference := self._describe_difference(model):
                where = "" if model.slice is None else f" for slice {model.slice}"
                error = OtherModelError(
                    f"The checkpoint {self._path} holds the runs of another model{where}: {difference}. "
                    "If the outputs have changed, give the checkpoint another path. If the stored "
                    "ones are still right, call the Integrand's `accept_changes()` once. Or pass "
                    f"`model_id={model.model_id!r}` to it, after which no change is noticed."
                )
                error.how = difference
                raise error
        return models

    def warn_of_what_is_not_compared(self, models: Sequence[StoredModel]) -> None:
        if self._history is None:
            return
        if incomparable := [(m, paths) for m in models if (paths := self._differences(m)[1])]:
            warnings.warn(
                f"The checkpoint {self._path} describes {describe(incomparable[0][1])} as another "
                "release of lhsamplers or of another package does, so its runs are reused without "
                "a comparison there. If that has changed, give the checkpoint another path. If "
                f"not, pass `model_id={incomparable[0][0].model_id!r}`.",
                StorageWarning,
                stacklevel=5,
            )
        elif self._history.walk.unreadable:
            name = f"`model_id={models[0].model_id!r}`" if models else "a `model_id`"
            warnings.warn(
                f"The checkpoint {self._path} cannot look into "
                f"{describe(self._history.walk.unreadable)}, so it would reuse its runs after a "
                f"change there. Pass {name} to the Integrand, and change that and the path "
                "whenever the model changes.",
                StorageWarning,
                stacklevel=5,
            )

    def register(self, connection: sqlite3.Connection) -> int:
        """Within a transaction, find or add the model's row, and return its key.

        This waits for the first finished run, so that a model that never ran may be mended.
        """
        stored = models_in(connection)
        parts = self._stored_parts()
        matching = self.matching_models(stored)
        self._files.record(connection, after_first_run=not self._has_registered)
        self._has_registered = True
        if self._slice is None:
            record_declared(connection, self._declared)
        if not stored:
            self._record_placeholder_rules(connection)
        for model in matching:
            if model.slice == self._slice:
                comparable = self._parts and model.fingerprint and not self._differences(model)[1]
                if model.scheme < SCHEME and comparable:  # from now on it is compared in full
                    connection.execute(
                        "UPDATE models SET scheme = ?, fingerprint = ?, after_runs = '{}' "
                        "WHERE id = ?",
                        (SCHEME, parts, model.id),
                    )
                return model.id
        comparable_models = [model for model in stored if model.scheme == SCHEME]
        alike = [
            model.model_id for model in comparable_models if not self._describe_difference(model)
        ]
        name = alike[0] if alike else self._name()
        return int(
            connection.execute(
                "INSERT INTO models (slice, model_id, inputs, scheme, fingerprint, after_runs) "
                "VALUES (?, ?, ?, ?, ?, '{}')",
                (self._slice, name, json.dumps(self._inputs), SCHEME, parts),
            ).lastrowid
            or 0
        )

    def take_over(self, connection: sqlite3.Connection) -> None:
        """Within a transaction, make this the model of all stored runs."""
        if any(model.slice is not None for model in models_in(connection)):
            raise StorageError(
                f"The checkpoint {self._path} has a model for each slice. Give the one that has "
                "changed the `model_id` that its refusal offers."
            )
        connection.execute(
            "UPDATE models SET model_id = ?, scheme = ?, fingerprint = ?, after_runs = '{}'",
            (self._name(), SCHEME, self._stored_parts()),
        )
        self._files.accept(connection)
        self._record_placeholder_rules(connection)
        record_declared(connection, self._declared)
        record_acceptance(connection)

    def _record_placeholder_rules(self, connection: sqlite3.Connection) -> None:
        """See `predates_placeholder_rules`."""
        if self._is_command:
            write_note(connection, "plain_width", PLAIN_WIDTH)

    def _name(self) -> str:
        return self._model_id or overall_digest(self._parts or {})[:8]

    def _stored_parts(self) -> str | None:
        versions = {_VERSIONS: [*self._versions(), OPTIONAL]}
        return None if self._parts is None else json.dumps(self._parts | versions)

    def detect_state_changes(self) -> bool:
        """Right after some runs, see whether the model has changed its values, as a cache does."""
        self._after_runs = {} if self._history is None else self._history.note_runs()
        return bool(self._after_runs) or self._files.any_has_grown

    def record_state_changes(self, connection: sqlite3.Connection, model: int) -> None:
        """Within a transaction, store what was noted last."""
        connection.execute(
            "UPDATE models SET after_runs = ? WHERE id = ? AND scheme = ?",
            (json.dumps(self._after_runs), model, SCHEME),
        )
        self._files.record(connection, after_first_run=False)

    def _describe_difference(self, model: StoredModel) -> str | None:
        if self._parts is None or model.fingerprint is None:
            same = self._model_id == model.model_id
            return None if same else f"its `model_id` is {model.model_id!r}, not {self._model_id!r}"
        paths, _ = self._differences(model)
        if paths:
            return f"they differ in {describe(paths)}"
        edited = self._files.edited(model.notes)
        return f"{listing(edited)}, which the command names, has changed" if edited else None

    def _versions(self) -> list[str]:
        packages = () if self._history is None else self._history.walk.packages.values()
        return sorted({_version_of(package) for names in packages for package in names})

    def _differences(self, model: StoredModel) -> tuple[set[str], set[str]]:
        """The parts that differ, and those that may differ only in how they are laid out.

        An upgrade may change what a package's objects hold, and a scheme how any are read. Only
        the user's code and plain public values can be trusted across either.
        """
        if self._history is None or model.fingerprint is None:
            return set(), set()
        if model.scheme not in (1, SCHEME):
            return set(), {ROOT}
        walk, current = self._history.walk, self._history.parts
        stored = merge_digests(model.fingerprint, model.after_runs)
        upgraded = {
            path
            for path, packages in walk.packages.items()
            if not set(map(_version_of, packages)) <= set(stored.get(_VERSIONS, ()))
        }
        changed, incomparable = set(), set()
        for path in (differences if model.scheme == SCHEME else _across_schemes)(current, stored):
            upgraded_parents = [
                parent for parent in (*parent_paths(path), path) if parent in upgraded
            ]
            is_public = not (
                upgraded_parents and re.search(r"\.[_(]", path.removeprefix(upgraded_parents[0]))
            )
            is_plain = path in walk.plain or (is_code(path) and upgraded_parents[:1] != [ROOT])
            trusted = path in current and path in stored and is_plain and is_public
            if trusted or (model.scheme == SCHEME and not upgraded_parents):
                changed.add(path)
            else:
                incomparable.add(upgraded_parents[0] if upgraded_parents else path)
        return changed, incomparable


def predates_placeholder_rules(models: Sequence[StoredModel]) -> bool:
    """Whether a command's checkpoint was begun when plain placeholders had no limit of width."""
    return bool(models) and "plain_width" not in models[0].notes


def _version_of(package: str) -> str:
    if package == package_of(Identity):
        return f"{package} {LAYOUT}"
    if package in sys.stdlib_module_names or f"_{package}" in sys.stdlib_module_names:
        return f"Python {sys.version_info.major}.{sys.version_info.minor}"
    return f"{package} {getattr(sys.modules.get(package), '__version__', '')}"


def _across_schemes(current: Fingerprint, stored: Fingerprint) -> set[str]:
    """The unlike parts, by the innermost ones, whose paths and digests scheme 1 mostly shares."""
    current = {path: digests for path, digests in current.items() if ".(" not in path}
    stored_parents = {parent for path in stored for parent in parent_paths(path)}

    def is_left_out_now(path: str) -> bool:
        in_view = any(VIEW in current.get(parent, ()) for parent in parent_paths(path))
        return path not in current and (in_view or ".__wrapped__" in path)

    return {
        path
        for path in changed_paths(current, stored) - stored_parents
        if not is_left_out_now(path)
    }
