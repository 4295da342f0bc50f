"""Copulas attached to blocks of inputs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._checks import brief, check_points, listing, suggestion
from .._unit_cube import open_cube


class Block(NamedTuple):
    """A copula and its columns, in the order in which it conditions on them."""

    columns: list[int]
    copula: Any

    def apply(self, method: str, points: Floats) -> None:
        """Map this block's columns of `points` in place by the copula's `method`."""
        label = f"{type(self.copula).__name__}.{method}"
        if not hasattr(self.copula, method):
            raise TypeError(f"This needs the method {label}, which the copula does not have.")
        mapped = getattr(self.copula, method)(points[:, self.columns])
        mapped = check_points(mapped, f"{label}(...)", len(self.columns))
        if len(mapped) != len(points):
            raise ValueError(f"{label} returned {len(mapped)} rows for {len(points)} points.")
        points[:, self.columns] = open_cube(mapped)


def is_copula(given: Any) -> bool:
    """Whether `given` offers what a copula must."""
    return hasattr(given, "inverse_rosenblatt") and not isinstance(given, type)


def copula_dimension(copula: Any) -> int:
    """The number of inputs that `copula` joins."""
    if not is_copula(copula):
        raise TypeError(
            "A copula must be an object with `inverse_rosenblatt(z)`, such as "
            f"GaussianCopula(corr), not {brief(copula)}."
        )
    dimension = getattr(copula, "d", getattr(copula, "dim", None))
    if not isinstance(dimension, (int, np.integer)):
        raise TypeError(
            f"The copula {brief(copula)} must give its number of inputs in an attribute `d` or "
            "`dim`."
        )
    return int(dimension)


def parse_blocks(copula: Any, names: tuple[str, ...]) -> list[Block]:
    """Read the `copula` argument of `Inputs`."""
    if copula is None:
        return []
    if not isinstance(copula, Mapping):
        dimension = copula_dimension(copula)
        if dimension != len(names):
            raise ValueError(
                f"`copula` joins {dimension} inputs, but there are {len(names)}. To join some of "
                "them, name them: copula={('a', 'b'): ...}."
            )
        return [_parse_block(names, copula, names)]
    blocks = [_parse_block(key, value, names) for key, value in copula.items()]
    uses = np.bincount([column for block in blocks for column in block.columns] or [0])
    if (uses > 1).any():
        raise ValueError(
            f"`copula` names input {names[uses.argmax()]!r} more than once. Inputs that depend "
            "on each other, even indirectly, belong in one block with one copula."
        )
    return blocks


def _parse_block(key: Any, copula: Any, names: tuple[str, ...]) -> Block:
    if not isinstance(key, tuple):
        raise TypeError(
            f"The keys of `copula` must be tuples of input names or positions, not {brief(key)}."
        )
    dimension = copula_dimension(copula)
    if dimension != len(key):
        raise ValueError(f"The copula for {key} joins {dimension} inputs, not {len(key)}.")
    columns = [_column(member, names) for member in key]
    members, labels = tuple(names[j] for j in columns), getattr(copula, "_labels", ())
    if labels != members and set(labels) == set(members):
        raise ValueError(
            f"The copula's matrix is labelled {labels}, but its inputs come in the order "
            f"{members}. Reorder the matrix, or write copula={{{labels}: ...}}."
        )
    return Block(columns, copula)


def _column(member: Any, names: tuple[str, ...]) -> int:
    if isinstance(member, (int, np.integer)):
        if not 0 <= member < len(names):
            raise ValueError(
                f"`copula` names position {member}, but the inputs are at 0 to {len(names) - 1}."
            )
        return int(member)
    if member not in names:
        raise ValueError(
            f"`copula` names the unknown input {brief(member)}; the inputs are {listing(names)}."
            + suggestion(member, names)
        )
    return names.index(member)
