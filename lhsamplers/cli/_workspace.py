"""The files beside a study file: its design, its checkpoints, and the results last read."""

import json
import os
import secrets
import warnings
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from .._exceptions import StorageError
from ..design import Design, is_adaptive, space_filling_design
from ..evaluation import CheckpointSummary
from ..storage import TABLE_SUFFIXES, load_origin, read_results_for_design, save
from ._console import notify, short_path
from ._model import model_table
from ._sampler import Sampler
from ._study_file import DESIGN_TABLES, StudyFile


class History(NamedTuple):
    """The questions that a design's later runs were chosen for. The design file stores this."""

    #: For each batch, the label of its question and the number of its runs.
    batches: list[tuple[str, int]]
    #: The label of the question whose search has ended with the last batch, if any.
    completed: str | None = None


class Workspace:
    """A study file and the files beside it.

    The design is stored, since optimised points need not come out alike on another machine. Its
    file also holds the settings that it was drawn with, so that later changes are noticed.
    """

    def __init__(self, path: Path) -> None:
        self.study = study = StudyFile(path)
        self.sampler = Sampler(study)
        model_table(study)  # A misspelt key there should be reported before any design is drawn.
        self.design_file = self._sibling("design.npz")
        self.results_file = self._sibling("results.npz")
        self.checkpoint_folder = self._sibling("checkpoints")
        settings = {key: study.tables[key] for key in DESIGN_TABLES if key in study.tables}
        settings["design"] = {"seed": 0, "replicates": 1} | settings["design"]
        # They are compared with stored settings, which have been through JSON.
        self._settings = json.loads(json.dumps(settings, default=str))

    def _sibling(self, ending: str) -> Path:
        return self.study.path.with_name(f"{self.study.path.stem}.{ending}")

    def checkpoint_file(self, task: tuple[int, int] | None) -> Path:
        name = "all" if task is None else "task-{}-of-{}".format(*task)
        return self.checkpoint_folder / f"{name}.db"

    def checkpoint_files(self) -> list[Path]:
        return sorted(self.checkpoint_folder.glob("*.db"))

    def replaced_design_files(self) -> list[Path]:
        prefix, paths = self._sibling("design-").name, self.study.folder.glob("*.npz")
        return sorted(path for path in paths if path.name.startswith(prefix))

    def stored_design(self) -> Design | None:
        return Design.load(self.design_file) if self.design_file.exists() else None

    def current_design(self) -> Design:
        """Return the stored design. It is an error if there is none, or the study has changed."""
        if (design := self.stored_design()) is None:
            raise self.study.error("", "It has no design yet. Use `lhsamplers run` or `design`.")
        if changed_keys := self._changed_keys(design):
            raise self.study.error(
                changed_keys[0],
                f"It has changed since {short_path(self.design_file)} was drawn. Undo that, or "
                "draw the design again with `lhsamplers design`.",
            )
        return design

    def planned_design(self) -> tuple[Design, bool]:
        """Return the design of the study as it is now, and whether it is new and not yet stored."""
        if (old := self.stored_design()) is not None:
            if not (changed_keys := self._changed_keys(old)):
                return old, False
            if results := self._file_with_results(old):
                advice = "Undo the change, or copy the study to a new name and run that."
                if changed_keys == ["design.n"]:
                    option = "--refine" if is_adaptive(old) else "--add"
                    advice = f"To add runs, use `lhsamplers design {option} K`. {advice}"
                raise self.study.error(
                    changed_keys[0],
                    f"It has changed, but the design has results, in {short_path(results)}, and is "
                    f"not replaced. {advice}",
                )
        return self.sampler.draw(), True

    def _changed_keys(self, design: Design) -> list[str]:
        """Return the keys of the study whose values have changed since `design` was drawn."""
        stored_settings = load_origin(self.design_file) or {}
        stored_settings.pop("chosen", None)
        old, new = _flatten(stored_settings), _flatten(self._settings)
        if new["design.n"] in (len(design), len(space_filling_design(design) or design)):
            old["design.n"] = new["design.n"]  # After --add, the user may update n to match.
        return [key for key in new | old if new.get(key) != old.get(key)]

    def _file_with_results(self, design: Design) -> Path | None:
        """Return any file with results of `design`, even a table that no command has read yet."""
        if self.results_file.exists():
            return self.results_file
        for path in self.checkpoint_files():
            if CheckpointSummary.of(path).has_runs_on(design):
                return path
        with warnings.catch_warnings(action="ignore"):
            for path in sorted(self.study.folder.iterdir()):
                with suppress(ValueError, OSError, ImportError):
                    if path.suffix.lower() in TABLE_SUFFIXES and read_results_for_design(
                        path, design, decimal="."
                    ):
                        return path
        return None

    def save_if_absent(self, design: Design) -> None:
        """Store the design atomically, so that only one of several simultaneous tasks does so."""
        draft = self.design_file.with_name(f".design-{secrets.token_hex(8)}.tmp")
        save(design, draft, self._settings)
        try:
            os.link(draft, self.design_file)
        except OSError:  # Another task was first, or this disk has no hard links.
            if not self.design_file.exists():
                draft.replace(self.design_file)
        finally:
            draft.unlink(missing_ok=True)

    def save_new(self, design: Design) -> None:
        """Store the design. Any old one is renamed, since its results may still arrive."""
        if self.design_file.exists():
            candidates = (self._sibling(f"design-{k}.npz") for k in count(1))
            backup = next(path for path in candidates if not path.exists())
            self.design_file.rename(backup)
            news = "The study has changed, so it has a new design."
            notify("note", f"{news} The old one is {short_path(backup)}.")
        self.save_if_absent(design)

    def save_extended(self, design: Design) -> None:
        save(design, self.design_file, self._settings)

    def history(self) -> History:
        stored_settings = load_origin(self.design_file) if self.design_file.exists() else None
        return History(**(stored_settings or {}).get("chosen", {"batches": []}))

    def save_batch(self, design: Design, first_new: int, label: str) -> None:
        """Store a design whose runs from `first_new` on were chosen for the question `label`."""
        batches = [*self.history().batches, (label, len(design) - first_new)]
        self._save_with_history(design, first_new, History(batches))

    def mark_completed(self, design: Design, label: str) -> None:
        if is_adaptive(design):  # A plain design must stay readable by earlier releases.
            self._save_with_history(design, len(design), History(self.history().batches, label))

    def _save_with_history(self, design: Design, stored_length: int, history: History) -> None:
        if len(self.current_design()) != stored_length:
            raise StorageError(
                f"Another command has added to {short_path(self.design_file)} meanwhile. Let only "
                "one choose runs at a time."
            )
        save(design, self.design_file, self._settings | {"chosen": history._asdict()})


def _flatten(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings under dotted keys, such as ``design.n``."""
    flat: dict[str, Any] = {}
    for name, table in settings.items():
        if isinstance(table, dict):
            flat |= {f"{name}.{key}": value for key, value in table.items()}
        else:
            flat[name] = table
    return flat
