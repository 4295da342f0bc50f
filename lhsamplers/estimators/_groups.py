"""The groups of inputs that get one Sobol' index each."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from .._checks import brief, listing
from .._labels import by_label
from ..inputs import columns_of

_FORMS = (
    "a dict such as {'geometry': ['span', 'width']}, a list of such lists, or a list with a "
    "group's name for each input"
)


def grouped(
    argument: Any, names: tuple[str, ...], blocks: list[list[int]], stated: bool
) -> dict[str, list[int]]:
    """The `given` groups, and all other `blocks` of dependent inputs, in the inputs' order."""
    groups = _parsed(argument, names)
    grouped_columns = [j for _, members in groups for j in members]
    if len(set(grouped_columns)) < len(grouped_columns):
        raise ValueError(
            f"`groups` names the input {names[max(grouped_columns, key=grouped_columns.count)]!r} twice."
        )
    for block in blocks:
        if set(block).isdisjoint(grouped_columns):
            groups.append((None, block))
        elif not any(set(block) <= set(members) for _, members in groups):
            raise ValueError(
                f"`groups` separates {listing([names[j] for j in block])}, which are dependent, "
                "so the variance does not split among them. Put them in one group"
                + ("." if stated else ", or give `Runs.from_frame` the inputs' distribution.")
            )
    groups.sort(key=lambda group: min(group[1]))
    labels = [
        "+".join(names[j] for j in columns) if name is None else name for name, columns in groups
    ]
    if len(set(labels)) < len(labels):
        raise ValueError(
            f"`groups` has the name {max(labels, key=labels.count)!r}, as an input outside it has. "
            "Give that group another name."
        )
    return {label: sorted(members) for label, (_, members) in zip(labels, groups, strict=True)}


def _parsed(argument: Any, names: tuple[str, ...]) -> list[tuple[str | None, list[int]]]:
    if argument is None:
        return []
    if isinstance(argument, str) or not hasattr(argument, "__iter__"):
        raise TypeError(f"`groups` must be {_FORMS}, not {brief(argument)}.")
    if hasattr(argument, "iloc"):  # a group's name for each input, by label
        argument = by_label(argument, names, "groups").tolist()
    is_named = isinstance(argument, Mapping)
    items = (
        [(str(k), member) for k, member in argument.items()]
        if is_named
        else [(None, g) for g in argument]
    )
    if not is_named and items and all(np.isscalar(member) for _, member in items):
        labels = [str(member) for _, member in items]
        if len(labels) != len(names) or (set(labels) == set(names) and tuple(labels) != names):
            raise ValueError(
                f"`groups` must be {_FORMS}, not {brief(argument)}. To join these inputs, write "
                f"[{brief(labels)}]."
            )
        items = [
            (k, [j for j, member in enumerate(labels) if member == k])
            for k in dict.fromkeys(labels)
        ]
    if not all(isinstance(members, Sized) and len(members) for _, members in items):
        raise ValueError(f"`groups` must be {_FORMS}, with no empty group, not {brief(argument)}.")
    return [(name, columns_of(members, names, "groups")) for name, members in items]
