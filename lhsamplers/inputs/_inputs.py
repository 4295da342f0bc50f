"""The joint distribution of a model's inputs."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import Bounds
from scipy.stats import qmc

from .._arrays import Floats, Values
from .._checks import check_points, listing
from .._labels import are_names, by_label
from .._tables import ShownAsTables, Table
from .._unit_cube import open_cube
from . import _blocks
from ._blocks import Block, as_copula, is_copula, is_multivariate, map_blocks
from ._constraints import Region, read_constraints
from ._copulas._base import Copula
from ._description import marginals_table, shorten_numbers
from ._fit_copula import CopulaFit
from ._foreign import is_openturns, salib_marginals, uniform_marginals
from ._listed_values import Choice
from ._marginals import Marginal, finite_quantiles, stack_columns
from ._parse_marginals import is_distribution, parse_marginals
from ._plain_data import inputs_record, read_inputs_record
from ._shares import Shares

_POINTS_FOR_DISPLAY = 2**14  # to describe inputs whose marginals are not known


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
        marginals, implied_copulas = _blocks.split_multivariate(marginals)
        self._marginals = parse_marginals(marginals)
        blocks = _blocks.parse_blocks(copula, self.names, implied_copulas)
        self._blocks = _blocks.reorder_blocks(blocks, order, self.names)
        _blocks.warn_of_unsorted_categories(self._marginals, self._blocks)
        self._region = read_constraints(constraints, self._marginals, self._blocks)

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
        """The inputs in each group of the problem that was given to `from_salib`."""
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
            raise ValueError("Conditionals have no known marginals, so cannot be made independent.")
        inputs = copy.copy(self)
        inputs._blocks = self._shares
        if (region := self._region) is not None:
            inputs._region = Region(self._marginals, self._shares, region.linear, region.functions)
        return inputs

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
        marginals, copulas, constraints, groups = read_inputs_record(data)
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
        return self._quantiles(self._feasible_u(z))[0]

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
        return self._feasible_u(z)

    def _feasible_u(self, z: ArrayLike) -> Floats:
        """Check `z`, apply the copulas, and replace the rows that break a constraint."""
        z = check_points(by_label(z, self.names, "z"), "z", self.d)
        u = map_blocks(self._blocks, "inverse_rosenblatt", z)
        return u if self._region is None else self._region.replace_infeasible(u)

    def _quantiles(self, u: Floats, tails: Floats | None = None) -> tuple[Values, tuple[str, ...]]:
        """Return the points in the inputs' units, and the type that each column has on its own.

        `tails` is a precise ``1 - z``, which is ``1 - u`` outside the copulas.
        """
        precise = {} if tails is None else {j: tails[:, j] for j in self._outside_blocks()}
        columns: list[Values] = []
        for j, name in enumerate(self._marginals):
            columns.append(self._column(name, u[:, j].copy(), precise.get(j), columns))
        return stack_columns(columns, len(u)), tuple(column.dtype.name for column in columns)

    def _column(self, name: str, u: Floats, tail: Floats | None, earlier: list[Values]) -> Values:
        """Return one input's values. Only `Conditionals` need the `earlier` columns."""
        return finite_quantiles(name, self._marginals[name], u, tail)

    def _typical_marginals(self) -> list[Marginal]:
        """Return the marginals, for which `Conditionals` have stand-ins."""
        return list(self._marginals.values())

    @property
    def _shares(self) -> list[Block]:
        return [block for block in self._blocks if isinstance(block.copula, Shares)]

    @property
    def _nonuniform_columns(self) -> list[int]:
        """The columns of shares and of constrained inputs, whose ``u`` is not uniform."""
        shares = [j for block in self._shares for j in block.columns]
        return sorted({*shares, *(self._region.columns if self._region else ())})

    def _outside_blocks(self) -> dict[int, Marginal]:
        """Return the marginals of the inputs outside copulas, sums and conditionals, by column."""
        in_blocks = {j for block in self._blocks for j in block.columns}
        return {j: dist for j, dist in enumerate(self._marginals.values()) if j not in in_blocks}

    def _display(self) -> list[Table | str]:
        names = self.names
        if self._has_marginals:
            sampled = self._nonuniform_columns
            shares = [names[j] for block in self._shares for j in block.columns]
            texts = {name: f"share in {self._marginals[name]}" for name in shares}
        else:
            sampled = sorted(set(range(self.d)) - set(self._outside_blocks()))
            texts = {names[j]: "conditional" for j in sampled}
        samples = {}
        if sampled:
            x = self.transform(open_cube(qmc.Sobol(self.d, rng=0).random(_POINTS_FOR_DISPLAY)))
            samples = {names[j]: x[:, j] for j in sampled}
        constraints = f"Constraints: {self._region}. The figures are those given that they hold."
        return [
            marginals_table(self._marginals, texts, samples),
            *(shorten_numbers(block.describe(names)) for block in self._blocks),
            constraints if self._region else "",
        ]

    def __str__(self) -> str:
        return self._as_text() if self.d else repr(self)

    def __repr__(self) -> str:
        entries = [f"{name!r}: {marginal!r}" for name, marginal in self._marginals.items()]
        copulas = []
        for block in self._blocks:
            if isinstance(block.copula, Shares):  # one entry stands for all its columns
                for j in block.columns:
                    entries[j] = block.describe(self.names) if j == block.columns[0] else ""
            else:
                copulas.append(block.describe(self.names))
        text = f"{{{listing(list(filter(None, entries)))}}}"
        text += f", copula={{{listing(copulas)}}}" if copulas else ""
        text += f", constraints=[{self._region}]" if self._region else ""
        return f"Inputs({text})"


def looks_like_inputs(argument: Any) -> bool:
    """Whether `argument` was probably meant for an ``inputs`` argument."""
    types = (Inputs, Choice, Bounds, Mapping, list, tuple)
    tests = (is_distribution, is_copula, is_multivariate, is_openturns)
    return isinstance(argument, types) or any(test(argument) for test in tests)


def as_inputs(argument: Any) -> Inputs:
    """Read any ``inputs`` argument: `Inputs`, marginals, a distribution, or a bare copula."""
    if isinstance(argument, Inputs):
        return argument
    if isinstance(argument, CopulaFit) and isinstance(argument.names[0], str):
        return Inputs(dict.fromkeys(argument.names, (0, 1)), argument)
    if is_copula(argument) and not is_multivariate(argument):
        copula, d = as_copula(argument)
        if isinstance(copula, Copula) and copula._labels and are_names(copula._labels):
            copula = copy.copy(copula)._with_labels(None)  # its order is that of the inputs
        return Inputs([(0, 1)] * d, copula)
    if is_distribution(argument) or isinstance(argument, (Choice, range)):
        return Inputs([argument])
    return Inputs(argument)
