"""Copulas, and shares of a whole, attached to blocks of inputs."""

from collections.abc import Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._checks import brief, check_points, listing, suggestion
from .._labels import Labels, find, match
from .._unit_cube import open_cube
from ._copulas._base import Copula
from ._copulas._elliptical import EllipticalCopula
from ._parse_copula import as_copula
from ._shares import Shares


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
        if not isinstance(self.copula, Copula):
            mapped = open_cube(check_points(mapped, f"{label}(...)", len(self.columns)))
            if len(mapped) != len(points):
                raise ValueError(f"{label} returned {len(mapped)} rows for {len(points)} points.")
        points[:, self.columns] = mapped

    @property
    def factor(self) -> Floats:
        """Of an elliptical copula: the lower triangular factor of its correlation matrix."""
        return self.copula._factor

    def describe(self, names: tuple[str, ...]) -> str:
        text = repr(self.copula)
        copula = f"<{type(self.copula).__name__}>" if "\n" in text else text
        return f"{tuple(names[j] for j in self.columns)}: {copula}"


def parse_blocks(copula: Any, names: tuple[str, ...], implied: Mapping[Any, Any]) -> list[Block]:
    """Read the `copula` argument; joint distributions among the marginals add the `implied`."""
    if copula is not None and not isinstance(copula, Mapping):
        _, dimension = as_copula(copula)
        if dimension != len(names):
            raise ValueError(
                f"`copula` joins {dimension} inputs, but there are {len(names)}. To join some of "
                "them, name them: copula={('a', 'b'): ...}."
            )
        copula = {names: copula}
    if any(isinstance(joint, Shares) for joint in (copula or {}).values()):
        raise TypeError(
            "A Simplex is no copula, as it gives its shares their bounds too. Put it among the "
            "marginals, under their names: {('a', 'b', 'c'): simplex}."
        )
    keyed_copulas = [*implied.items(), *(copula or {}).items()]
    blocks = [_parse_block(key, value, names) for key, value in keyed_copulas]
    uses = np.bincount([column for block in blocks for column in block.columns] or [0])
    if (uses > 1).any():
        raise ValueError(
            f"`copula` names input {names[uses.argmax()]!r} more than once. Inputs that depend "
            "on each other, even indirectly, belong in one block with one copula."
        )
    return blocks


def in_order(blocks: list[Block], order: Any, names: tuple[str, ...]) -> list[Block]:
    """The same joint distribution, in which the inputs that `order` names are drawn first."""
    if order is None:
        return blocks
    if isinstance(order, (Mapping, Set)) or not (np.iterable(order) or isinstance(order, str)):
        raise TypeError(f"`order` must be a list of input names or positions, not {brief(order)}.")
    first = columns_of(order, names, "order")
    if len(set(first)) < len(first):
        raise ValueError(f"`order` names input {names[max(first, key=first.count)]!r} twice.")
    places = {column: place for place, column in enumerate(first)}
    return [_reordered(block, places) for block in blocks]


def _reordered(block: Block, places: dict[int, int]) -> Block:
    columns = sorted(block.columns, key=lambda column: places.get(column, len(places)))
    if columns == block.columns:
        return block
    if not isinstance(block.copula, Copula):
        raise ValueError(
            f"`order` cannot change how a {type(block.copula).__name__} conditions: only the "
            "built-in families can be reordered. A vine follows its own structure."
        )
    return Block(columns, block.copula._reordered([block.columns.index(j) for j in columns]))


def _parse_block(key: Any, copula: Any, names: tuple[str, ...]) -> Block:
    if not isinstance(key, tuple):
        raise TypeError(
            f"The keys of `copula` must be tuples of input names or positions, not {brief(key)}."
        )
    copula, dimension = as_copula(copula)
    if dimension != len(key):
        raise ValueError(f"The copula for {key} joins {dimension} inputs, not {len(key)}.")
    columns = columns_of(key, names, "copula")
    # The other families treat all their inputs alike.
    if isinstance(copula, EllipticalCopula) and copula._labels:
        order = _matrix_order(copula._labels, columns, names)
        copula = copula if order == sorted(order) else copula._reordered(order)
    return Block(columns, copula)


def _matrix_order(labels: Labels, columns: list[int], names: tuple[str, ...]) -> list[int]:
    """The row of a labelled matrix for each input of its block."""
    if set(labels) == set(columns) and labels != tuple(range(len(labels))):
        return match(labels, columns, "copula")  # positions among all inputs, as in a key
    others = set(find(labels, names)) - {None, *columns}
    members = [names[j] for j in columns]
    return match(labels, members, "copula", "inputs that it joins", strict=bool(others))


def columns_of(members: Any, names: tuple[str, ...], argument: str) -> list[int]:
    """The positions of the inputs that `argument` lists by name or position; one name will do."""
    listed = [members] if isinstance(members, str) else members
    return [_column(member, names, argument) for member in listed]


def _column(member: Any, names: tuple[str, ...], argument: str) -> int:
    if isinstance(member, (int, np.integer)):
        if not 0 <= member < len(names):
            raise ValueError(
                f"`{argument}` names position {member}, but the inputs are at 0 to "
                f"{len(names) - 1}."
            )
        return int(member)
    if member not in names:
        raise ValueError(
            f"`{argument}` names the unknown input {brief(member)}; the inputs are "
            f"{listing(names)}.{suggestion(member, names)}"
        )
    return names.index(member)
