"""What is kept beside a study: its design, its checkpoints, and the results last read."""

import json
import os
import secrets
import warnings
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from .._exceptions import StorageError
from ..design import Design, Runs, is_adaptive, space_filling_design
from ..evaluation import Overview
from ..storage import SUFFIXES, load_origin, read_returned, save
from ._console import shown, tell
from ._model import model_table
from ._sampler import Sampler
from ._study_file import DESIGN_TABLES, StudyFile


class History(NamedTuple):
    """What the later runs of a design were chosen for. It is stored with the design."""

    #: For each batch, the label of its question and the number of its runs.
    batches: list[tuple[str, int]]
    #: The label of the question whose search has ended with the last batch, if any.
    completed: str | None = None


class Workspace:
    """The design is kept, since optimised points need not come out alike on another machine."""

    def __init__(self, path: Path) -> None:
        self.study = study = StudyFile(path)
        self.sampler = Sampler(study)
        model_table(study)  # a slip there should show before the runs are planned
        self.design_file = self._beside("design.npz")
        self.results_file = self._beside("results.npz")
        self.checkpoint_folder = self._beside("checkpoints")
        settings = {key: study.tables[key] for key in DESIGN_TABLES if key in study.tables}
        settings["design"] = {"seed": 0, "replicates": 1} | settings["design"]
        self._settings = json.loads(json.dumps(settings, default=str))

    def _beside(self, ending: str) -> Path:
        return self.study.path.with_name(f"{self.study.path.stem}.{ending}")

    def checkpoint(self, task: tuple[int, int] | None) -> Path:
        name = "all" if task is None else "task-{}-of-{}".format(*task)
        return self.checkpoint_folder / f"{name}.db"

    def checkpoints(self) -> list[Path]:
        return sorted(self.checkpoint_folder.glob("*.db"))

    def earlier_designs(self) -> list[Path]:
        prefix = self._beside("design-").name
        return sorted(
            path for path in self.study.path.parent.glob("*.npz") if path.name.startswith(prefix)
        )

    def kept_design(self) -> Design | None:
        return Design.load(self.design_file) if self.design_file.exists() else None

    def changes(self, design: Design) -> list[str]:
        """The keys of the study that are not as they were when `design` was drawn."""
        origin = load_origin(self.design_file) or {}
        origin.pop("chosen", None)
        then, now = _by_key(origin), _by_key(self._settings)
        if now["design.n"] in (len(design), len(space_filling_design(design) or design)):
            then["design.n"] = now["design.n"]  # as after --add
        return [key for key in now | then if now.get(key) != then.get(key)]

    def design(self) -> Design:
        """The one that is kept, which must be that of the study as it is now."""
        if (design := self.kept_design()) is None:
            raise self.study.error("", "It has no design yet. Use `lhsamplers run` or `design`.")
        if changes := self.changes(design):
            raise self.study.error(
                changes[0],
                f"It has changed since {shown(self.design_file)} was drawn. Undo that, or draw the "
                "design again with `lhsamplers design`.",
            )
        return design

    def planned_design(self) -> tuple[Design, bool]:
        """The one that is kept or else a new one, which is not kept yet; and whether it is new."""
        old = self.kept_design()
        if old is not None and not (changes := self.changes(old)):
            return old, False
        if old is not None and (source := self._results_of(old)):
            option = "--refine" if is_adaptive(old) else "--add"
            advice = f"To add runs, use `lhsamplers design {option} K`. " * (
                changes == ["design.n"]
            )
            raise self.study.error(
                changes[0],
                f"It has changed, but the design has results, in {shown(source)}, and is not "
                f"replaced. {advice}Undo the change, or copy the study to a new name and run that.",
            )
        return self.sampler.draw(), True

    def _results_of(self, design: Design) -> Path | None:
        """A file that holds some. Tables beside the study count before they are reported."""
        if self.results_file.exists():
            return self.results_file
        for path in self.checkpoints():
            if Overview.of(path).has_runs_on(design):
                return path
        for path in sorted(self.study.path.parent.iterdir()):
            with (
                suppress(ValueError, OSError, ImportError),
                warnings.catch_warnings(action="ignore"),
            ):
                if path.suffix.lower() in SUFFIXES and read_returned(path, design, decimal="."):
                    return path
        return None

    def keep_first(self, design: Design) -> None:
        """Of several tasks that start at once, only one writes the file."""
        draft = self.design_file.with_name(f".design-{secrets.token_hex(8)}.tmp")
        save(design, draft, self._settings)
        try:
            os.link(draft, self.design_file)
        except OSError:  # another was first, or this disk has no links
            if not self.design_file.exists():
                draft.replace(self.design_file)
        finally:
            draft.unlink(missing_ok=True)

    def keep_new(self, design: Design) -> None:
        """The old one is put aside, since its results may still be on their way."""
        if self.design_file.exists():
            aside = next(
                path for k in count(1) if not (path := self._beside(f"design-{k}.npz")).exists()
            )
            self.design_file.rename(aside)
            tell(
                "note",
                f"The study has changed, so it has a new design. The old one is {shown(aside)}.",
            )
        self.keep_first(design)

    def keep_extended(self, design: Design) -> None:
        save(design, self.design_file, self._settings)

    def history(self) -> History:
        origin = load_origin(self.design_file) if self.design_file.exists() else None
        return History(**(origin or {}).get("chosen", {"batches": []}))

    def keep_chosen(self, design: Design, first_new: int, label: str) -> None:
        """The runs from `first_new` on were chosen for the question with this `label`."""
        batches = [*self.history().batches, (label, len(design) - first_new)]
        self._keep_history(design, first_new, History(batches))

    def keep_completed(self, design: Design, label: str) -> None:
        if is_adaptive(design):  # a plain design stays readable by earlier releases
            self._keep_history(design, len(design), self.history()._replace(completed=label))

    def _keep_history(self, design: Design, stored_length: int, history: History) -> None:
        if len(self.design()) != stored_length:
            raise StorageError(
                f"Another command has added to {shown(self.design_file)} meanwhile. Let only one "
                "choose runs at a time."
            )
        save(design, self.design_file, self._settings | {"chosen": history._asdict()})

    def keep_results(self, runs: Runs) -> None:
        """They show that the design has results, wherever their tables are."""
        with suppress(OSError):  # a report needs no more than to read
            runs.save(self.results_file)


def _by_key(settings: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for table, values in settings.items():
        flat |= (
            {f"{table}.{key}": values[key] for key in values}
            if isinstance(values, dict)
            else {table: values}
        )
    return flat
