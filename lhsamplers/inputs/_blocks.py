"""Reading the dependence between inputs, as blocks of columns that each have a copula or a sum."""

from collections.abc import Mapping, Sequence, Set
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._arrays import Floats
from .._checks import brief, check_points, listing, suggestion
from .._exceptions import warn
from .._labels import Labels, locate_labels, match_labels
from .._unit_cube import open_cube
from ._copulas._base import Copula
from ._copulas._correlation import as_correlation
from ._copulas._elliptical import EllipticalCopula, GaussianCopula, StudentCopula
from ._families import is_scipy
from ._fit_copula import CopulaFit
from ._marginals import Categories, Marginal, default_names
from ._parse_marginals import is_distribution
from ._shares import Dirichlet, Shares


class Block(NamedTuple):
    """A copula, or `Shares`, and its columns in the order in which it conditions on them."""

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
        """The Cholesky factor of an elliptical copula's correlation matrix."""
        return self.copula._cholesky

    def describe(self, names: tuple[str, ...]) -> str:
        text = repr(self.copula)
        copula = f"<{type(self.copula).__name__}>" if "\n" in text else text
        return f"{tuple(names[j] for j in self.columns)}: {copula}"


def map_blocks(blocks: list[Block], method: str, points: Floats) -> Floats:
    """Return `points` after each copula's `method`. With no blocks, they are not copied."""
    points = points.copy() if blocks else points
    for block in blocks if len(points) else ():
        block.apply(method, points)
    return points


class _PairCopula:
    """A ``Bicop`` of pyvinecopulib, which unlike a vine has the transforms under other names."""

    d = 2

    def __init__(self, pair: Any) -> None:
        if "d" in getattr(pair, "var_types", ()):
            raise ValueError("A Bicop needs continuous `var_types`. Make the marginals discrete.")
        self._pair = pair

    def inverse_rosenblatt(self, z: Floats) -> Floats:
        return np.column_stack([z[:, 0], self._pair.hinv1(z)])

    def rosenblatt(self, u: Floats) -> Floats:
        return np.column_stack([u[:, 0], self._pair.hfunc1(u)])

    def __repr__(self) -> str:
        return f"<{type(self._pair).__name__}>"


def is_copula(argument: Any) -> bool:
    """Whether `argument` is a copula or stands for one."""
    has_transform = hasattr(argument, "inverse_rosenblatt") or hasattr(argument, "hinv1")
    return isinstance(argument, CopulaFit) or (has_transform and not isinstance(argument, type))


def as_copula(argument: Any) -> tuple[Any, int]:
    """Return an object with ``inverse_rosenblatt``, and the number of inputs that it joins."""
    if not is_copula(argument):
        raise TypeError(
            "A copula must be an object with `inverse_rosenblatt(z)`, such as "
            f"GaussianCopula(corr), not {brief(argument)}."
        )
    copula = argument.copula if isinstance(argument, CopulaFit) else argument
    if not hasattr(copula, "inverse_rosenblatt"):
        copula = _PairCopula(copula)
    dimension = getattr(copula, "d", getattr(copula, "dim", None))
    if not isinstance(dimension, (int, np.integer)):
        raise TypeError(
            f"The copula {brief(copula)} must give its number of inputs in an attribute `d` or "
            "`dim`."
        )
    return copula, int(dimension)


def parse_blocks(copula: Any, names: tuple[str, ...], implied: Mapping[Any, Any]) -> list[Block]:
    """Read the argument `copula`, and add the blocks `implied` by multivariate marginals."""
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
    counts = np.bincount([column for block in blocks for column in block.columns] or [0])
    if (counts > 1).any():
        raise ValueError(
            f"`copula` names input {names[counts.argmax()]!r} more than once. Inputs that depend "
            "on each other, even indirectly, belong in one block with one copula."
        )
    return blocks


def _parse_block(key: Any, copula: Any, names: tuple[str, ...]) -> Block:
    if not isinstance(key, tuple):
        raise TypeError(
            f"The keys of `copula` must be tuples of input names or positions, not {brief(key)}."
        )
    copula, dimension = as_copula(copula)
    if dimension != len(key):
        raise ValueError(f"The copula for {key} joins {dimension} inputs, not {len(key)}.")
    columns = columns_of(key, names, "copula")
    # Only a correlation matrix needs matching, as the other families treat all inputs alike.
    if isinstance(copula, EllipticalCopula) and copula._labels:
        order = _matrix_order(copula._labels, columns, names)
        copula = copula if order == sorted(order) else copula._reordered(order)
    return Block(columns, copula)


def _matrix_order(labels: Labels, columns: list[int], names: tuple[str, ...]) -> list[int]:
    """Return the row of a labelled correlation matrix for each input of its block."""
    if set(labels) == set(columns) and labels != tuple(range(len(labels))):
        return match_labels(labels, columns, "copula")  # the labels are positions among all inputs
    names_other_inputs = bool(set(locate_labels(labels, names)) - {None, *columns})
    members = [names[j] for j in columns]
    return match_labels(
        labels, members, "copula", "inputs that it joins", strict=names_other_inputs
    )


def reorder_blocks(blocks: list[Block], order: Any, names: tuple[str, ...]) -> list[Block]:
    """Return the same joint distribution, in which the inputs in `order` are drawn first."""
    if order is None:
        return blocks
    if isinstance(order, (Mapping, Set)) or not np.iterable(order):
        raise TypeError(f"`order` must be a list of input names or positions, not {brief(order)}.")
    first = columns_of(order, names, "order")
    if len(set(first)) < len(first):
        raise ValueError(f"`order` names input {names[max(first, key=first.count)]!r} twice.")
    reordered = []
    for columns, copula in blocks:
        new_columns = [j for j in first if j in columns] + [j for j in columns if j not in first]
        if new_columns != columns:
            if not isinstance(copula, Copula):
                raise ValueError(
                    f"`order` cannot change how a {type(copula).__name__} conditions: only the "
                    "built-in families can be reordered. A vine follows its own structure."
                )
            copula = copula._reordered([columns.index(j) for j in new_columns])
        reordered.append(Block(new_columns, copula))
    return reordered


def warn_of_unsorted_categories(marginals: dict[str, Marginal], blocks: list[Block]) -> None:
    """Warn of categories that a copula would rank against their natural order."""
    named = list(marginals.items())
    for name, marginal in (named[j] for block in blocks for j in block.columns):
        if isinstance(marginal, Categories) and (descent := marginal.choice._first_descent()):
            warn(
                f"Input {name!r} lists {descent[0]} before {descent[1]}. A copula takes the first "
                "value for the lowest and the last for the highest, so the dependence will be "
                "weaker than stated, or have the opposite sign. List the values in ascending "
                "order; for frequencies p, write p = p.sort_index(); Choice(p.index, p).",
                UserWarning,
            )


def columns_of(members: Any, names: tuple[str, ...], argument: str) -> list[int]:
    """Return the columns that `argument` lists by name or position. A single name will do."""
    columns = []
    members = [members] if isinstance(members, str) else members
    for member in members:
        is_position = isinstance(member, (int, np.integer))
        if is_position and not 0 <= member < len(names):
            raise ValueError(
                f"`{argument}` names position {member}, but the inputs are at 0 to "
                f"{len(names) - 1}."
            )
        if not is_position and member not in names:
            raise ValueError(
                f"`{argument}` names the unknown input {brief(member)}; the inputs are "
                f"{listing(names)}.{suggestion(member, names)}"
            )
        columns.append(int(member) if is_position else names.index(member))
    return columns


def is_multivariate(argument: Any) -> bool:
    """Whether `argument` is `Shares`, or a SciPy distribution that has draws but no quantiles."""
    is_scipy_distribution = is_scipy(argument) and hasattr(argument, "rvs")
    return isinstance(argument, Shares) or (is_scipy_distribution and not is_distribution(argument))


def split_multivariate(marginals: Any) -> tuple[Any, dict[tuple[str, ...], Copula | Shares]]:
    """Replace each multivariate distribution by its marginals, and return their copulas too."""
    if is_multivariate(marginals):
        marginals = {default_names(len(_split(marginals)[0])): marginals}
    if not isinstance(marginals, Mapping):
        if isinstance(marginals, (list, tuple)) and any(map(is_multivariate, marginals)):
            raise TypeError(
                "A multivariate distribution in a list needs names for its inputs. Write a dict: "
                "{('a', 'b'): distribution, 'c': (0, 1)}."
            )
        return marginals, {}
    named, copulas = [], {}
    for key, argument in marginals.items():
        if not is_multivariate(argument):
            named.append((key, argument))
            continue
        dists, columns, copula = _split(argument)
        if not isinstance(key, tuple) or len(key) != len(dists):
            raise ValueError(
                f"Input {brief(key)} is a distribution of {len(dists)} inputs, so its key must be "
                "a tuple of as many names."
            )
        named += zip(key, dists, strict=True)
        if copula is not None:
            copulas[tuple(key[j] for j in columns)] = copula
    if len(dict(named)) < len(named):
        names = [name for name, _ in named]
        raise ValueError(f"The input {max(names, key=names.count)!r} is named more than once.")
    return dict(named), copulas


def _split(dist: Any) -> tuple[list[Any], Sequence[int], Copula | Shares | None]:
    """Return the marginals of a multivariate distribution, the dependent ones, and their copula."""
    if isinstance(dist, type(stats.dirichlet([1, 1]))):
        dist = Dirichlet(dist.alpha)
    if isinstance(dist, Shares):
        return dist._marginals(), range(dist.d), dist
    if isinstance(dist, type(stats.multivariate_normal())):
        centres, matrix, df = dist.mean, dist.cov, np.inf
    elif isinstance(dist, type(stats.multivariate_t())):
        centres, matrix, df = dist.loc, dist.shape, dist.df
    else:
        raise TypeError(
            "Of SciPy's multivariate distributions, inputs can be a frozen multivariate_normal("
            "mean, cov), multivariate_t(loc, shape, df) or dirichlet(alpha), not "
            f"{type(dist).__name__}. Give any other as Conditionals."
        )
    if not np.allclose(matrix, matrix.T, rtol=1e-6, atol=1e-12 * abs(matrix).max()):
        raise ValueError("The matrix of a multivariate distribution must be symmetric.")
    is_normal, scales = df == np.inf, np.sqrt(np.maximum(matrix.diagonal(), 0))
    family = stats.norm if is_normal else partial(stats.t, df)
    marginals = [
        family(centre, scale) if scale else centre
        for centre, scale in zip(centres.tolist(), scales.tolist(), strict=True)
    ]
    # Uncorrelated normal variables are independent, but uncorrelated t variables are not.
    is_dependent = np.count_nonzero(matrix, axis=0) > 1 if is_normal else True
    columns = np.flatnonzero(is_dependent & (scales > 0)).tolist()
    if len(columns) < 2:
        return marginals, [], None
    corr = as_correlation(matrix[np.ix_(columns, columns)])
    return marginals, columns, GaussianCopula(corr) if is_normal else StudentCopula(corr, df)
