"""The outputs that a model declares, and fitting runs with an earlier set of outputs to them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._labels import Labels
from ..design import (
    Axis,
    OutputNames,
    Runs,
    axis_of,
    labels_by_output,
    labels_or_name_of,
    select_outputs,
)


class OutputShape(NamedTuple):
    """What is known of an output before any run. An `is_curve` of ``None`` allows any shape."""

    is_curve: bool | None = None
    axis: str | None = None
    steps: tuple[float, ...] | None = None

    def allows(self, name: str, labels: Sequence[str]) -> bool:
        """Return whether columns with these labels can be the output `name`."""
        if self.is_curve is None:
            return True
        if self.axis and self.steps:
            return list(labels) == Axis(self.axis, self.steps).labels(name)
        axis = axis_of(labels)
        return self.is_curve == (list(labels) != [name]) and self.axis == (axis and axis.name)


#: The shape of each output, by its name.
DeclaredOutputs = Mapping[str, OutputShape]


def usable_labels(labels: Labels, declared: DeclaredOutputs) -> dict[str, list[str]]:
    """Return the labels of each declared output that a run with these `labels` has."""
    by_output = labels_by_output(labels, declared)
    return {name: part for name, part in by_output.items() if declared[name].allows(name, part)}


def lacking_outputs(labels: Labels, declared: DeclaredOutputs) -> list[str]:
    """Return the names of the declared outputs that a run with these `labels` lacks."""
    usable = usable_labels(labels, declared)
    return [name for name in declared if name not in usable]


def declared_labels(labels: Labels, declared: DeclaredOutputs) -> OutputNames:
    """Return the labels of the declared outputs. If there are no others, their order stays."""
    usable = [label for part in usable_labels(labels, declared).values() for label in part]
    return OutputNames(map(str, labels) if len(usable) == len(labels) else usable)


def with_declared_outputs(runs: Runs, declared: DeclaredOutputs) -> Runs | None:
    """Return `runs` with only the declared outputs, or ``None`` if they lack some of those.

    Runs that share no name with the declared outputs were named by the user, and stay as they are.
    """
    labels = labels_or_name_of(runs)
    if labels is None or not labels_by_output(labels, declared):
        return runs
    if lacking_outputs(labels, declared):
        return None
    column_of = {label: column for column, label in enumerate(labels)}
    columns = [column_of[label] for label in declared_labels(labels, declared)]
    return runs if len(columns) == len(labels) else select_outputs(runs, np.array(columns))
