"""The joint distribution of a model's inputs."""

import copy
import pickle
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from .._arrays import Floats, Values
from .._checks import check_points, listing
from .._labels import are_names, by_label
from .._tables import ShownAsTables, Table
from .._unit_cube import open_cube
from ._blocks import Block, in_order, parse_blocks
from ._choice import Choice
from ._constraints._region import Region, read_constraints
from ._copulas._base import Copula
from ._description import described, rounded_text
from ._fitting._copula_fit import CopulaFit
from ._foreign import is_bounds, is_openturns, salib_marginals, uniform_marginals
from ._marginals import Distribution, Marginal, Nodes, Tabulated, Uniform, needs_objects
from ._multivariate import is_multivariate, split_multivariate
from ._parse_copula import as_copula, is_copula
from ._parse_marginals import check_ascending, default_names, is_distribution, parse_marginals
from ._plain_data import arguments_from, inputs_record
from ._shares import Shares

_DESCRIBED = 2**14  # points, where the marginals are not known


class Inputs(ShownAsTables):
    """A model's inputs: their names, their marginal distributions and the dependence between them.

    Parameters
    ----------
    marginals : list, or dict by name
        One entry for each input:

        - a SciPy distribution, frozen (``stats.norm(0, 1)``) or new style (``stats.Normal()``),
          such as those of `distributions`; or one of OpenTURNS';
        - a tuple ``(low, high)``: continuous and uniform;
        - a `Choice`, a ``range`` or a list: categories. A list of exactly two numbers looks like
          bounds, and is refused;
        - `Empirical`: a column of data;
        - a number: a constant.

        The inputs of a list are named ``x0``, ``x1`` and so on. A `Simplex`, or a frozen
        ``multivariate_normal``, ``multivariate_t`` or ``dirichlet``, may stand for all inputs, or
        in a dict under a tuple of names.
    copula : copula, or dict from tuples of names or positions to copulas, optional
        One copula over all inputs, or one for each block; other inputs are independent. A copula
        is one of the five families, the result of `fit_copula`, or any object with
        ``inverse_rosenblatt(z)`` and a dimension ``d`` or ``dim``, such as a vine. A labelled
        correlation matrix is matched to the inputs by name.
    order : list of names or positions, optional
        The inputs to draw first in their blocks; the others follow as they are listed. Each input
        is drawn given those before it. This changes neither the joint distribution nor the columns'
        places, only the variance of estimates.
    constraints : function, scipy.optimize.LinearConstraint, or a list of those, optional
        The distribution is then the stated one, given that all of them hold. A function takes
        ``x`` of shape (n, d), and gives a boolean for each row. Equalities, and regions with less
        than 1e-4 of the probability, must be linear.

    See Also
    --------
    lhsamplers.distributions.pert : One of the distributions that take an engineer's own figures.
    GaussianCopula : States correlations.
    Conditionals : States each input given the earlier ones.
    fit_copula : Finds the dependence in data.

    Notes
    -----
    ``print(inputs)`` shows each input's mean and percentiles, in which a slip is easy to see.

    A tuple is always bounds, and a list is always categories. A list that looks like something else
    gets a warning that gives both ways to write it: two numbers of which some are text, two dates,
    three ascending numbers that are no grid, numbers beside a distribution's name, or rows of lows
    and highs. A `Choice` never does.

    A ``range``, a `Choice` and a constant give exact integers of any size; beyond ``2**53``,
    ``design.x`` is an array of objects. A range with more values than that is covered evenly, but
    its lowest bits are not random, so use ``range(2**32)`` for a seed. A discrete SciPy
    distribution whose values reach ``2**53`` is refused, except for ``randint``. Any object with a
    vectorised ``ppf`` or ``icdf`` can be a marginal. One that declares itself discrete but has
    continuous quantiles is refused, except for chaospy's ``DiscreteUniform`` and ``Binomial``,
    which are rounded.

    The copulas keep their relative accuracy down to probabilities of about 1e-300. Next to 1 a
    float resolves only 1e-16, so reverse the sign of an input whose far upper tail matters; a
    multivariate normal ends at 8.2 standard deviations. A copula of your own also needs
    ``rosenblatt(u)`` for `Design.from_array` and `LatinHyperRectangle.weights`.

    Where fewer than 1 point in 500 meets the linear constraints, feasible points come from 1,024
    hit-and-run Markov chains, whose distribution is very nearly the stated one. The chains refuse a
    density with a steep pole, such as a Dirichlet distribution with an ``alpha`` below 0.5, and a
    region that needs one input beyond a probability of 1e-9 in its tail.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> from scipy import stats
    >>> inputs = lhs.Inputs(
    ...     {"load": stats.norm(50, 5), "span": (2, 4), "bolts": range(1, 5)},
    ...     copula={("load", "span"): lhs.GaussianCopula(0.5)},
    ... )
    >>> inputs.transform([[0.5, 0.5, 0.6]])
    array([[50.,  3.,  3.]])
    """

    _has_marginals = True
    _region: Region | None = None
    _groups: Mapping[str, list[str]] | None = None

    def __init__(
        self,
        marginals: Any,
        copula: Any = None,
        *,
        order: Sequence[str | int] | None = None,
        constraints: Any = None,
    ) -> None:
        marginals, implied = split_multivariate(marginals)
        self._marginals = parse_marginals(marginals)
        self._blocks = in_order(parse_blocks(copula, self.names, implied), order, self.names)
        check_ascending(self._marginals, (j for block in self._blocks for j in block.columns))
        if (read := read_constraints(constraints, self.d)) is not None:
            self._region = Region(self, *read)

    @staticmethod
    def from_bounds(
        lows: Any,
        highs: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        **options: Any,
    ) -> "Inputs":
        """Uniform inputs between bounds. One whose bounds are equal is a constant.

        Parameters
        ----------
        lows : array_like, or scipy.optimize.Bounds
            The lower bounds. Without `highs`, a row (low, high) for each input.
        highs : array_like, optional
            The upper bounds.
        names : list of str, optional
            By default the labels of a Series or a frame, or else ``x0``, ``x1`` and so on.
        **options
            `copula`, `order` and `constraints`, as for `Inputs`.

        Returns
        -------
        Inputs
            For the `inputs` of any engine.

        Examples
        --------
        >>> import lhsamplers as lhs
        >>> lhs.Inputs.from_bounds([0, 10], [1, 20], names=["a", "b"])
        Inputs({'a': (0.0, 1.0), 'b': (10.0, 20.0)})
        """
        return Inputs(uniform_marginals(lows, highs, names), **options)

    @staticmethod
    def from_salib(problem: Mapping[str, Any], **options: Any) -> "Inputs":
        """The inputs of one of SALib's problems, with its distributions and its groups.

        Parameters
        ----------
        problem : dict
            With ``bounds``, and perhaps ``names``, ``dists`` and ``groups``. The groups are the
            default of `sobol_indices`.
        **options
            `copula`, `order` and `constraints`, as for `Inputs`.

        Returns
        -------
        Inputs
            For the `inputs` of any engine.

        Examples
        --------
        >>> import lhsamplers as lhs
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1], [5, 2]], "dists": ["unif", "norm"]}
        >>> lhs.Inputs.from_salib(problem)
        Inputs({'a': (0.0, 1.0), 'b': norm(5.0, 2.0)})
        """
        marginals, groups = salib_marginals(problem)
        inputs = Inputs(marginals, **options)
        inputs._groups = groups or None
        return inputs

    @property
    def groups(self) -> dict[str, list[str]] | None:
        """Those of `from_salib`, by name."""
        return {name: list(members) for name, members in (self._groups or {}).items()} or None

    @property
    def d(self) -> int:
        """The number of inputs."""
        return len(self._marginals)

    @property
    def names(self) -> tuple[str, ...]:
        """The inputs' names, in the order of the columns."""
        return tuple(self._marginals)

    @property
    def dependent(self) -> bool:
        """Whether a copula, a sum of shares or a constraint joins any of the inputs."""
        return bool(self._blocks) or self._region is not None

    def independent(self) -> "Inputs":
        """The same marginals without their copulas, to see how much those matter.

        Shares keep their sum, and constraints still hold.

        Returns
        -------
        Inputs
            With the same names.
        """
        if not self._has_marginals:
            raise ValueError("Conditionals have no known marginals, to be made independent.")
        twin = copy.copy(self)
        twin._blocks = self._shares
        if (region := self._region) is not None:
            twin._region = Region(twin, region.linear, region.functions)
        return twin

    def to_dict(self) -> dict[str, Any]:
        """The inputs as plain data, which JSON can hold and `from_dict` reads.

        Returns
        -------
        dict
            ``marginals`` has a dict for each input, and ``copulas`` one for each block. Any
            ``shares``, linear ``constraints`` and ``groups`` follow.

        Raises
        ------
        ValueError
            If only code could describe an input or a copula, as for `Conditionals`, a distribution
            of your own, a vine, a constraint that is a function, or categories that are arbitrary
            objects. It names them.

        Examples
        --------
        >>> import lhsamplers as lhs
        >>> from scipy import stats
        >>> lhs.Inputs({"load": stats.norm(50, 5), "span": (3, 4)}).to_dict()["marginals"]
        {'load': {'distribution': 'norm', 'loc': 50, 'scale': 5}, 'span': {'low': 3.0, 'high': 4.0}}
        """
        if not self._has_marginals:
            raise ValueError("Conditionals are functions, which cannot be kept as plain data.")
        return inputs_record(self._marginals, self._blocks, self._region, self.groups)

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> "Inputs":
        """The inputs that `to_dict` described. No code is evaluated.

        Parameters
        ----------
        data : dict
            In the form that `to_dict` returns.

        Returns
        -------
        Inputs
            For the `inputs` of any engine.

        Examples
        --------
        >>> import lhsamplers as lhs
        >>> lhs.Inputs.from_dict({"marginals": {"load": {"distribution": "expon", "scale": 5}}})
        Inputs({'load': expon(scale=5)})
        """
        marginals, copulas, constraints, groups = arguments_from(data)
        inputs = Inputs(marginals, copulas, constraints=constraints)
        inputs._groups = groups
        return inputs

    def transform(self, z: ArrayLike) -> Values:
        """Turn independent uniform columns into inputs: apply the copulas, then the marginals.

        Parameters
        ----------
        z : array_like, shape (n, d)
            Points in the unit cube, such as those of a SciPy engine. An engine that was given
            these inputs has applied the copulas already; use its ``design(n).x``. A table's
            columns are matched to the inputs by name. Rows that break a constraint are drawn anew.

        Returns
        -------
        x : ndarray, shape (n, d)
            Of float64 where all inputs are numbers, and otherwise of objects.
        """
        return self._quantiles(self._feasible(self._coupled(self._points(z, "z"))))[0]

    def inverse_rosenblatt(self, z: ArrayLike) -> Floats:
        """Do as `transform` does, but leave out the marginals.

        Parameters
        ----------
        z : array_like, shape (n, d)
            Points in the unit cube, with independent columns. A table's columns are matched to the
            inputs by name.

        Returns
        -------
        u : ndarray, shape (n, d)
            Points in the unit cube, with the inputs' dependence.
        """
        return self._feasible(self._coupled(self._points(z, "z")))

    def _feasible(self, u: Floats) -> Floats:
        return u if self._region is None else self._region.repaired(u)

    def _points(self, points: Any, name: str) -> Floats:
        """Read an argument that holds points in the unit cube, with a column for each input."""
        return check_points(by_label(points, self.names, name), name, self.d)

    def _coupled(self, z: Floats) -> Floats:
        """What `_quantiles` takes: ``u``, or ``z`` itself where there are no copulas."""
        return self._map_blocks("inverse_rosenblatt", z.copy()) if self._blocks else z

    def _map_blocks(self, method: str, points: Floats) -> Floats:
        if len(points):
            for block in self._blocks:
                block.apply(method, points)
        return points

    def _quantiles(self, u: Floats, tails: Floats | None = None) -> tuple[Values, tuple[str, ...]]:
        """The points in the inputs' units, and the type of each column on its own.

        `tails` is a precise ``1 - z``, which is ``1 - u`` outside the copulas.
        """
        precise = {} if tails is None else {j: tails[:, j] for j in self._free_continuous()}
        columns = [
            self._column(name, u[:, j].copy(), precise.get(j))
            for j, name in enumerate(self._marginals)
        ]
        return side_by_side(columns, len(u)), tuple(column.dtype.name for column in columns)

    def _column(self, name: str, u: Floats, tail: Floats | None) -> Values:
        marginal = self._marginals[name]
        column = marginal.quantile(u) if tail is None else marginal.precise_quantile(u, tail)
        if isinstance(marginal, Distribution) and not np.isfinite(column).all():
            rows = np.flatnonzero(~np.isfinite(column))
            raise ValueError(
                f"Input {name!r}, {marginal}, is not finite in rows {listing(rows)}: its quantile "
                f"at {u[rows[0]]} is {column[rows[0]]}. Keep points strictly inside the unit "
                "cube, or truncate the distribution."
            )
        return column

    @property
    def _typical_marginals(self) -> list[Marginal]:
        """For each column of ``z``, the distribution by which to cut it into unequal cells."""
        return list(self._marginals.values())

    def _steps(self, ranked: bool = False) -> tuple[Floats | None, ...]:
        """For each column of ``z`` that acts only through a discrete input, where that jumps."""
        free = dict(enumerate(self._marginals.values())) if ranked else self._free()
        steps = {j: marginal.steps for j, marginal in free.items()}
        for columns, shares in self._shares:  # the last share is what the others leave
            steps |= {j: np.empty(0) for k, j in enumerate(columns) if k not in shares._order[:-1]}
        steps |= dict.fromkeys(self._region.columns if self._region else ())
        return tuple(map(steps.get, range(self.d)))

    @property
    def _shares(self) -> list[Block]:
        return [block for block in self._blocks if isinstance(block.copula, Shares)]

    @property
    def _reshaped(self) -> list[int]:
        """The columns whose ``u`` is not uniform, so that their marginals are not theirs."""
        shares = [j for block in self._shares for j in block.columns]
        return sorted({*shares, *(self._region.columns if self._region else ())})

    def _free(self) -> dict[int, Marginal]:
        """The inputs outside all copulas, by column."""
        joined = {column for block in self._blocks for column in block.columns}
        return {j: dist for j, dist in enumerate(self._marginals.values()) if j not in joined}

    def _free_continuous(self) -> dict[int, Marginal]:
        return {j: marginal for j, marginal in self._free().items() if marginal.continuous}

    def _display(self) -> list[Table | str]:
        names, region = self.names, self._region
        columns = (
            self._reshaped if self._has_marginals else sorted({*range(self.d)} - {*self._free()})
        )
        drawn: dict[str, Values] = {}
        if columns:
            x = self.transform(open_cube(qmc.Sobol(self.d, rng=0).random(_DESCRIBED)))
            drawn = {names[j]: x[:, j] for j in columns}
        texts = {} if self._has_marginals else dict.fromkeys(drawn, "conditional")
        for members, _ in self._shares:
            texts |= {names[j]: f"share in {self._marginals[names[j]]}" for j in members}
        return [
            described(self._marginals, texts, drawn),
            *(rounded_text(block.describe(names)) for block in self._blocks),
            f"Constraints: {region}. The figures are those given that they hold." * bool(region),
        ]

    def __str__(self) -> str:
        return self._as_text() if self.d else repr(self)

    def __repr__(self) -> str:
        entries = {
            j: f"{name!r}: {marginal!r}"
            for j, (name, marginal) in enumerate(self._marginals.items())
        }
        for block in self._shares:
            entries |= dict.fromkeys(block.columns, "") | {
                block.columns[0]: block.describe(self.names)
            }
        copulas = [
            block.describe(self.names)
            for block in self._blocks
            if not isinstance(block.copula, Shares)
        ]
        return (
            f"Inputs({{{listing(list(filter(None, entries.values())))}}}"
            + f", copula={{{listing(copulas)}}}" * bool(copulas)
            + f", constraints=[{self._region}]" * bool(self._region)
            + ")"
        )


class Transform:
    """The way from ``z`` through ``u`` to ``x``, step by step, as the other packages need it.

    Without `inputs`, there are `d` independent uniform inputs, and each step changes nothing.
    If there were inputs, which a file or a pickle could not keep, `lost` says why.
    """

    def __init__(self, inputs: Inputs | None, d: int, lost: str = "") -> None:
        self.inputs, self.d, self.lost = inputs, d, lost

    @property
    def names(self) -> tuple[str, ...]:
        return default_names(self.d) if self.inputs is None else self.inputs.names

    @property
    def blocks(self) -> list[Block]:
        """The copulas, each with its columns."""
        return [] if self.inputs is None else self.inputs._blocks

    @property
    def has_marginals(self) -> bool:
        """Whether there is a ``u``, which `Conditionals` lack."""
        return self.inputs is None or self.inputs._has_marginals

    @property
    def region(self) -> Region | None:
        """That of any constraints."""
        return None if self.inputs is None else self.inputs._region

    @property
    def reshaped(self) -> list[int]:
        """The columns of shares and of constrained inputs, whose ``u`` is not uniform."""
        return [] if self.inputs is None else self.inputs._reshaped

    def check_feasible(self, x: Values, source: str) -> None:
        """Refuse points that were made elsewhere, and that the inputs rule out."""
        for columns, shares in [] if self.inputs is None else self.inputs._shares:
            sums = x[:, columns].astype(np.float64).sum(axis=1)
            if (rows := np.flatnonzero(~shares._sum_to_total(sums))).size:
                raise ValueError(
                    f"The shares {listing([self.names[j] for j in columns])} must sum to "
                    f"{shares.total:g}, but do not in rows {listing(rows)} of `{source}`: row "
                    f"{rows[0]} gives {sums[rows[0]]:.6g}."
                )
        if self.region and (rows := np.flatnonzero(~self.region.holds(x, rounded=True))).size:
            raise ValueError(f"Rows {listing(rows)} of `{source}` break the inputs' constraints.")

    def coupled(self, z: Floats) -> Floats:
        """``u``, or ``z`` itself where there are no copulas. It knows of no constraints."""
        return z if self.inputs is None else self.inputs._coupled(z)

    def decoupled(self, u: Floats) -> Floats:
        """Undo `coupled`, by the Rosenblatt transform. Constrained inputs get their ranks."""
        z = self.without_copulas(u)
        return z if self.region is None else self.region.with_ranks(z, u)

    def without_copulas(self, u: Floats) -> Floats:
        """The exact inverse of `coupled`, which knows of no constraints."""
        return self.inputs._map_blocks("rosenblatt", u.copy()) if self.inputs and self.blocks else u

    def quantiles(self, u: Floats, tails: Floats | None = None) -> tuple[Values, tuple[str, ...]]:
        """``x``, and the type of each column on its own. `tails` is a precise ``1 - z``."""
        if self.inputs is None:
            return u, ("float64",) * self.d
        return self.inputs._quantiles(u, tails)

    def steps(self, ranked: bool = False) -> tuple[Floats | None, ...]:
        """For each column of ``z`` that acts only through a discrete input, where that jumps.

        In a design that is `ranked`, ``z`` has the dependence already, so copulas hide no column.
        """
        return (None,) * self.d if self.inputs is None else self.inputs._steps(ranked)

    def typical_marginals(self) -> list[Marginal]:
        """For each column of ``z``, the distribution by which to cut it into unequal cells."""
        return [Uniform(0, 1)] * self.d if self.inputs is None else self.inputs._typical_marginals

    @property
    def is_cheap(self) -> bool:
        """Whether many thousands of points can be mapped at once, without the user's code."""
        slow = (
            isinstance(marginal, Distribution) and marginal.searches_for_quantiles
            for marginal in self.typical_marginals()
        )
        return self.has_marginals and not any(slow)

    def tabulated(self) -> "Transform":
        """A quick stand-in, for the very many points on which a surrogate is integrated."""
        if self.inputs is None:
            return self
        twin = copy.copy(self.inputs)
        twin._marginals = {
            name: Tabulated(marginal)
            if isinstance(marginal, Distribution) and marginal.continuous
            else marginal
            for name, marginal in twin._marginals.items()
        }
        return Transform(twin, self.d)

    def nodes(self) -> list[Nodes]:
        """A quadrature rule for each input's marginal distribution."""
        return [marginal.nodes() for marginal in self.typical_marginals()]

    def free_continuous(self) -> dict[int, Marginal]:
        """The continuous inputs outside all copulas, by column."""
        if self.inputs is None:
            return dict(enumerate(self.typical_marginals()))
        return self.inputs._free_continuous()

    def __deepcopy__(self, memo: Any) -> "Transform":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickle.dumps(self.inputs)
        except Exception:  # finished runs must travel, even if their inputs hold a lambda
            return Transform, (None, self.d, "The inputs could not be pickled.")
        return Transform, (self.inputs, self.d, self.lost)


def side_by_side(columns: list[Values], n: int) -> Values:
    """One array of float64, or of objects where any column needs that."""
    objects = any(map(needs_objects, columns))
    x = np.empty((n, len(columns)), dtype=object if objects else np.float64)
    for j, column in enumerate(columns):
        x[:, j] = column
    return x


def looks_like_inputs(argument: Any) -> bool:
    """Whether `given` was probably meant for an ``inputs`` argument."""
    containers = (Inputs, Choice, Mapping, list, tuple)
    kinds = (is_distribution, is_copula, is_multivariate, is_bounds, is_openturns)
    return isinstance(argument, containers) or any(is_kind(argument) for is_kind in kinds)


def as_inputs(argument: Any) -> Inputs:
    """Read any ``inputs`` argument: `Inputs`, marginals, a distribution, or a bare copula."""
    if isinstance(argument, Inputs):
        return argument
    if isinstance(argument, CopulaFit) and isinstance(argument.names[0], str):
        return Inputs(dict.fromkeys(argument.names, (0, 1)), argument)
    if is_copula(argument) and not is_multivariate(argument):
        copula, d = as_copula(argument)
        if isinstance(copula, Copula) and copula._labels and are_names(copula._labels):
            copula = copy.copy(copula)._labelled(None)  # its own order is that of the inputs
        return Inputs([(0, 1)] * d, copula)
    if is_distribution(argument) or isinstance(argument, (Choice, range)):
        return Inputs([argument])
    return Inputs(argument)
