"""Which outputs a checkpoint's runs should have, once the model's set of outputs has changed.

Runs of unlike outputs are otherwise put to a vote, in which the old runs would outvote the new.
"""

import sqlite3
from collections import Counter
from pathlib import Path

import numpy as np

from ..._arrays import Floats
from ..._checks import listing
from ..._exceptions import StorageWarning, warn
from ..._labels import Labels
from ...design import Names, columns_by_name
from .._declared import Declared, OutputShape, declared_labels, lacking_outputs, usable_labels
from ._database import label_counts, notes_in, write_note

#: One run with other names may just have broken down.
_FEWEST_RUNS_OF_A_NEW_SET = 2


def record_declared(connection: sqlite3.Connection, declared: Declared | None) -> None:
    """Within a transaction, tell later readers which outputs the model has now."""
    write_note(connection, "outputs", declared and list(declared.items()))


def record_acceptance(connection: sqlite3.Connection) -> None:
    """Within a transaction, note that later runs are those of a changed model."""
    ((last_run,),) = connection.execute("SELECT ifnull(max(id), 0) FROM runs").fetchall()
    write_note(connection, "accepted_after", last_run)


class OutputSet:
    """Fits stored runs to the outputs that are `declared`, or else to those of the file's model.

    A run that has more outputs counts without the others. One that lacks some counts as not made,
    unless it is `for_reader`, who has no model at hand, and gets NaN for those outputs.

    Attributes
    ----------
    declared
        ``None`` if nothing is known of the outputs, so that all runs pass as they are.
    """

    def __init__(
        self, connection: sqlite3.Connection, declared: Declared | None, for_reader: bool = False
    ) -> None:
        notes, self._padded = notes_in(connection), for_reader
        earlier, later = label_counts(connection, notes.get("accepted_after", 0))
        if for_reader and notes.get("outputs"):
            declared = {
                name: OutputShape(is_curve, axis, steps and tuple(steps))
                for name, (is_curve, axis, steps) in notes["outputs"]
            }
        self._is_inferred = declared is None
        self.declared = _infer_outputs(earlier, later) if declared is None else declared
        stored = earlier if self._is_inferred else earlier + later
        self._labels = [labels for labels, _ in stored.most_common() if isinstance(labels, Names)]
        self._later_labels = [labels for labels, _ in later.most_common()]
        self._lacking: dict[str, None] = {}
        self._dropped: dict[str, None] = {}

    def lacks_some(self, labels: Labels | None) -> bool:
        if self.declared is None or labels is None or labels not in self._labels:
            return False
        return bool(lacking_outputs(labels, self.declared))

    def conform(self, y: Floats, labels: Labels | None) -> tuple[Floats, Labels | None] | None:
        """Rows of outputs and their labels, or ``None`` if they count as not made."""
        if self.declared is None or labels is None or labels not in self._labels:
            return y, labels
        lacking, usable_names = (
            lacking_outputs(labels, self.declared),
            declared_labels(labels, self.declared),
        )
        if self._is_inferred:
            self._dropped |= dict.fromkeys(set(columns_by_name(labels)) - set(self.declared))
        self._lacking |= dict.fromkeys(lacking)
        if lacking and not (self._padded and usable_names):
            return None
        new_labels = self._complete_labels(labels, self.declared) if lacking else usable_names
        usable = set(usable_names)
        column_of = {label: column for column, label in enumerate(labels) if label in usable}
        padded = np.column_stack([y, np.full(len(y), np.nan)])
        return padded[:, [column_of.get(label, -1) for label in new_labels]], new_labels

    def _complete_labels(self, labels: Labels, declared: Declared) -> Names:
        """These labels, with those that other runs have for the outputs that they lack."""
        by_output = {name: [name] for name in declared}
        for other in reversed([labels, *self._later_labels, *self._labels]):
            by_output |= usable_labels(other, declared)
        return Names(label for part in by_output.values() for label in part)

    def warn_of_changes(self, path: Path, incomplete: int, consequence: str) -> None:
        """`incomplete` is the number of the design's runs that are there only in part."""
        if incomplete:
            warn(
                f"{incomplete} runs in the checkpoint {path} were made before the outputs "
                f"changed, and lack {listing(list(map(repr, self._lacking)))}. {consequence}",
                StorageWarning,
            )
        if self._dropped:
            warn(
                f"The earlier runs in the checkpoint {path} count without "
                f"{listing(sorted(map(repr, self._dropped)))}, which the model has not returned "
                "since its changes were accepted.",
                StorageWarning,
            )


def _infer_outputs(earlier: Counter[Labels], later: Counter[Labels]) -> Declared | None:
    """A function declares no outputs, so its runs since the last accepted change must tell."""
    if not (earlier and later):
        return None
    ((old, _),), ((new, count),) = earlier.most_common(1), later.most_common(1)
    if not (isinstance(old, Names) and isinstance(new, Names)):
        return None
    old_names, new_names = columns_by_name(old).keys(), columns_by_name(new).keys()
    if (
        count < _FEWEST_RUNS_OF_A_NEW_SET
        or old_names == new_names
        or old_names.isdisjoint(new_names)
    ):
        return None
    return dict.fromkeys(new_names, OutputShape())
