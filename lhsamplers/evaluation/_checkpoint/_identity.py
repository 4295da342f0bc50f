"""Whether the runs in a checkpoint are those of the model at hand."""

import hashlib
import json
import re
import sqlite3
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..._checks import listing
from ..._exceptions import StorageError, StorageWarning, warn
from .._command._command import Command, declared_outputs
from .._command._placeholders import PLAIN_WIDTH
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
from ._database import StoredModel, last_run_key, models_in, notes_in, write_note

#: A model may refer to this library's own objects, such as a design, which count by their private
#: attributes. Raise this whenever those change, so that older checkpoints are not refused for it.
LAYOUT = 6
_VERSIONS = "(versions)"
#: A larger file among a command's arguments is data or a log, too slow to read at every start.
_MAX_FILE_BYTES = 2**26
#: It is stored in place of the digest of such a file if the runs write to it.
_WRITTEN_BY_RUNS = "written"


class OtherModelError(StorageError):
    """The checkpoint is another model's. `difference` says how they differ, for other messages."""

    difference: str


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
        self._after_runs: Fingerprint = {}
        self._files = ArgumentFiles(self._history.walk.argument_files if self._history else ())
        self._is_command, self._declared = isinstance(func, Command), declared_outputs(func)
        self._has_registered = False

    def matching_models(self, stored: Sequence[StoredModel]) -> list[StoredModel]:
        """Return the stored models of this slice, after checking that each is this model."""
        check_inputs(self._path, stored, self._inputs)
        models = [model for model in stored if model.serves(self._slice)]
        for model in models:
            if difference := self._describe_difference(model):
                where = "" if model.slice is None else f" for slice {model.slice}"
                error = OtherModelError(
                    f"The checkpoint {self._path} holds the runs of another model{where}: "
                    f"{difference}. If the outputs have changed, give the checkpoint another path. "
                    "If the stored ones are still right, call the Integrand's `accept_changes()` "
                    f"once. Or pass `model_id={model.model_id!r}` to it, after which no change is "
                    "noticed."
                )
                error.difference = difference
                raise error
        return models

    def warn_of_what_is_not_compared(self, models: Sequence[StoredModel]) -> None:
        for model in models:
            _, incomparable = self._differences(model)
            if incomparable:
                warn(
                    f"The checkpoint {self._path} describes {describe(incomparable)} as another "
                    "release of lhsamplers or of another package does, so its runs are reused "
                    "without a comparison there. If that has changed, give the checkpoint another "
                    f"path. If not, pass `model_id={model.model_id!r}`.",
                    StorageWarning,
                )
                return
        if self._history and self._history.walk.unreadable:
            name = f"`model_id={models[0].model_id!r}`" if models else "a `model_id`"
            warn(
                f"The checkpoint {self._path} cannot look into "
                f"{describe(self._history.walk.unreadable)}, so it would reuse its runs after a "
                f"change there. Pass {name} to the Integrand, and change that and the path "
                "whenever the model changes.",
                StorageWarning,
            )

    def register(self, connection: sqlite3.Connection) -> int:
        """Within a transaction, find or add the model's row, and return its key.

        This is called with the first finished run, so that a model that never ran may be mended.
        """
        stored, parts = models_in(connection), self._parts_as_json()
        matching = self.matching_models(stored)
        self._files.record(connection, after_first_run=not self._has_registered)
        self._has_registered = True
        if self._slice is None:
            self._record_declared_outputs(connection)
        if not stored:
            self._record_placeholder_rules(connection)
        for model in matching:
            if model.slice == self._slice:
                is_equal = self._history and model.fingerprint and not self._differences(model)[1]
                if model.scheme < SCHEME and is_equal:  # from now on it can be compared in full
                    connection.execute(
                        "UPDATE models SET scheme = ?, fingerprint = ?, after_runs = '{}' "
                        "WHERE id = ?",
                        (SCHEME, parts, model.id),
                    )
                return model.id
        # Where another slice has the same model, the two share their name.
        comparable = [model for model in stored if model.scheme == SCHEME]
        names = [model.model_id for model in comparable if not self._describe_difference(model)]
        name = names[0] if names else self._name()
        cursor = connection.execute(
            "INSERT INTO models (slice, model_id, inputs, scheme, fingerprint, after_runs) "
            "VALUES (?, ?, ?, ?, ?, '{}')",
            (self._slice, name, json.dumps(self._inputs), SCHEME, parts),
        )
        return cursor.lastrowid or 0

    def take_over(self, connection: sqlite3.Connection) -> None:
        """Within a transaction, make this the model of all stored runs."""
        if any(model.slice is not None for model in models_in(connection)):
            raise StorageError(
                f"The checkpoint {self._path} has a model for each slice. Give the one that has "
                "changed the `model_id` that its refusal offers."
            )
        connection.execute(
            "UPDATE models SET model_id = ?, scheme = ?, fingerprint = ?, after_runs = '{}'",
            (self._name(), SCHEME, self._parts_as_json()),
        )
        self._files.accept(connection)
        self._record_placeholder_rules(connection)
        self._record_declared_outputs(connection)
        write_note(connection, "accepted_after", last_run_key(connection))

    def _record_declared_outputs(self, connection: sqlite3.Connection) -> None:
        write_note(connection, "outputs", self._declared and list(self._declared.items()))

    def _record_placeholder_rules(self, connection: sqlite3.Connection) -> None:
        """Mark a command's checkpoint as written since plain placeholders have a limited width."""
        if self._is_command:
            write_note(connection, "plain_width", PLAIN_WIDTH)

    def _name(self) -> str:
        return self._model_id or overall_digest(self._history.parts if self._history else {})[:8]

    def _parts_as_json(self) -> str | None:
        """Return the fingerprint, with the versions of the packages whose objects it includes."""
        if self._history is None:
            return None
        packages = set().union(*self._history.walk.packages.values())
        versions = sorted(set(map(_version_of, packages)))
        return json.dumps(self._history.parts | {_VERSIONS: [*versions, OPTIONAL]})

    def detect_state_changes(self) -> bool:
        """Right after some runs, return whether they have changed the model, as by a cache."""
        self._after_runs = {} if self._history is None else self._history.note_runs()
        return bool(self._after_runs) or self._files.any_has_grown

    def record_state_changes(self, connection: sqlite3.Connection, model: int) -> None:
        """Within a transaction, store what `detect_state_changes` found last."""
        connection.execute(
            "UPDATE models SET after_runs = ? WHERE id = ? AND scheme = ?",
            (json.dumps(self._after_runs), model, SCHEME),
        )
        self._files.record(connection, after_first_run=False)

    def _describe_difference(self, model: StoredModel) -> str | None:
        """Return how the stored `model` differs from this one, or ``None`` if it is the same."""
        if self._history is None or model.fingerprint is None:
            same = self._model_id == model.model_id
            return None if same else f"its `model_id` is {model.model_id!r}, not {self._model_id!r}"
        paths, _ = self._differences(model)
        if paths:
            return f"they differ in {describe(paths)}"
        edited = self._files.edited(model.notes)
        return f"{listing(edited)}, which the command names, has changed" if edited else None

    def _differences(self, model: StoredModel) -> tuple[set[str], set[str]]:
        """Return the paths of the parts that have changed, and of those that cannot be compared.

        An upgrade of a package may change what its objects hold inside, and a new `SCHEME` how any
        object is digested. Across either, a different digest proves a change only in the user's
        code and in plain values, and only if they are not in a private part of an upgraded object.
        """
        if self._history is None or model.fingerprint is None:
            return set(), set()
        if model.scheme not in (1, SCHEME):
            return set(), {ROOT}
        walk, current = self._history.walk, self._history.parts
        stored = merge_digests(model.fingerprint, model.after_runs)
        is_same_scheme = model.scheme == SCHEME
        compare = differences if is_same_scheme else _differences_from_scheme_1
        upgraded = {
            path
            for path, packages in walk.packages.items()
            if not set(map(_version_of, packages)) <= set(stored.get(_VERSIONS, ()))
        }
        changed, incomparable = set(), set()
        for path in compare(current, stored):
            # The owner is the outermost object of an upgraded package that includes this part.
            owner = next(filter(upgraded.__contains__, [*parent_paths(path), path]), None)
            # Internal parts are private attributes, and those such as `.(state)` and `.(class)`.
            is_internal = owner is not None and re.search(r"\.[_(]", path.removeprefix(owner))
            # If the model itself is from an upgraded package, its code may be the package's.
            is_plain = path in walk.plain or (is_code(path) and owner != ROOT)
            is_stable = path in current and path in stored and is_plain and not is_internal
            if is_stable or (is_same_scheme and owner is None):
                changed.add(path)
            else:
                incomparable.add(owner or path)
        return changed, incomparable


def check_inputs(path: Path, models: Sequence[StoredModel], names: tuple[str, ...]) -> None:
    """Refuse a checkpoint whose runs are on other inputs than these."""
    for model in models:
        if model.inputs != names:
            raise StorageError(
                f"The checkpoint {path} has runs on the inputs {listing(model.inputs)}, but this "
                f"design's are {listing(names)}. Use another checkpoint for it."
            )


def _version_of(package: str) -> str:
    if package == package_of(Identity):
        return f"{package} {LAYOUT}"
    if package in sys.stdlib_module_names or f"_{package}" in sys.stdlib_module_names:
        return f"Python {sys.version_info.major}.{sys.version_info.minor}"
    return f"{package} {getattr(sys.modules.get(package), '__version__', '')}"


def _differences_from_scheme_1(current: Fingerprint, stored: Fingerprint) -> set[str]:
    """Return the innermost parts that differ, as only those mostly agree between the schemes."""
    current = {path: digests for path, digests in current.items() if ".(" not in path}
    stored_parents = {parent for path in stored for parent in parent_paths(path)}

    def is_left_out_now(path: str) -> bool:
        in_view = any(VIEW in current.get(parent, ()) for parent in parent_paths(path))
        return path not in current and (in_view or ".__wrapped__" in path)

    innermost = changed_paths(current, stored) - stored_parents
    return {path for path in innermost if not is_left_out_now(path)}


class _FileState(NamedTuple):
    size: int
    digest: str


class ArgumentFiles:
    """Notices an edit of a file that a command names by its absolute path, such as a script.

    A file's name does not tell a script from a log, so its history must: a file that the runs write
    is not part of the model. The files are read before the runs, and some may not exist yet.
    """

    def __init__(self, paths: Iterable[Path]) -> None:
        self._at_start = {str(path): _file_state(path) for path in paths}

    def edited(self, notes: Mapping[str, Mapping[str, str]]) -> list[str]:
        """Return the files that differ from what a checkpoint's `notes` say."""
        stored = notes.get("argument_files", {})
        return [
            path
            for path, state in self._at_start.items()
            if state and stored.get(path, _WRITTEN_BY_RUNS) not in (_WRITTEN_BY_RUNS, state.digest)
        ]

    def record(self, connection: sqlite3.Connection, after_first_run: bool) -> None:
        """Within a transaction, store each file's digest, or that the runs write it.

        Any change during the first run counts as the run's. A later one may be an editor's, and
        counts only if the file has merely grown, as a log of errors does.
        """
        stored = notes_in(connection).get("argument_files", {})
        for path, state in self._at_start.items():
            if self._has_grown(path) or (after_first_run and _file_state(Path(path)) != state):
                stored[path] = _WRITTEN_BY_RUNS
            elif state is not None:
                stored.setdefault(path, state.digest)
        if stored:
            write_note(connection, "argument_files", stored)

    def accept(self, connection: sqlite3.Connection) -> None:
        """Within a transaction, store the edited files' present digests."""
        notes = notes_in(connection)
        edited = self.edited(notes)
        digests = {path: state.digest for path in edited if (state := self._at_start[path])}
        if digests:
            write_note(connection, "argument_files", notes["argument_files"] | digests)

    @property
    def any_has_grown(self) -> bool:
        return any(map(self._has_grown, self._at_start))

    def _has_grown(self, path: str) -> bool:
        before, now = self._at_start[path], _file_state(Path(path))
        if before is None or now is None:
            return before is None and now is not None
        return now.size > before.size and _file_state(Path(path), before.size) == before


def _file_state(path: Path, size: int = -1) -> _FileState | None:
    """Digest the first `size` bytes. Return ``None`` for a missing, unreadable or huge file."""
    try:
        if not path.is_file() or path.stat().st_size > _MAX_FILE_BYTES:
            return None
        with path.open("rb") as file:
            data = file.read(size)
    except (OSError, ValueError):
        return None
    return _FileState(len(data), hashlib.sha256(data).hexdigest())
