"""Latin hypercube sampling of dependent inputs.

Mondal and Mandal's method (section 2.2, Algorithms 2 and 3) is a plain hypercube ``z`` that the
base class sends through the conditional distributions. The other two methods are in this file. Each
makes a dependent sample, the template, and gives the columns of a hypercube the template's ranks.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from .._arrays import Floats
from .._checks import check_option
from .._unit_cube import open_cube, place_in_cells
from ..design import Bias, Design, RankPaired
from ..inputs import Block, GaussianCopula, as_correlation
from ..optimize import Optimization
from ._base import Draw, Engine, Growth
from ._constrained import check_constrained_options
from ._constructions._latin_points import cell_offsets
from ._latin_hypercube import latin_draw, latin_extension
from ._seeding import Seed

_PILOT_POINTS = 2**11
_RIDGE = 1e-3  # perfect dependence has no inverse; the inflation has a finite limit there


class DependentLHS(Engine):
    """Latin hypercube sampling of dependent inputs.

    A design cannot have both the exact joint distribution and every input Latin; `method` says
    which it has.

    Parameters
    ----------
    d : int, optional
        The number of inputs. It may be left out when `inputs` is given.
    inputs : Inputs, Conditionals, marginals, copula or multivariate distribution, optional
        The inputs' distribution.
    method : {"conditional", "rank", "iman-conover"}
        - "conditional" draws a Latin hypercube ``z``, and gives each input the quantile
          ``z[:, k]`` of its distribution given the inputs before it [1]_. Every point has exactly
          the joint distribution, so means are unbiased. Of a copula's inputs only the first is
          Latin itself.
        - "rank" pairs Latin columns by the ranks of a random sample from the copulas [2]_. The
          joint distribution is reached only as n grows, so means are biased.
        - "iman-conover" pairs them so that the design has nearly the rank correlations
          of Gaussian copulas, and nearly none outside those [3]_. Means are biased.
    scramble : bool
        False puts ``z`` at the centres of its cells, which biases estimates.
    optimization : str or Optimizer, optional
        As for `LatinHypercube`, applied to ``z``. Only for the conditional method.
    rng, seed : int, Generator or RandomState, optional
        The source of randomness, as in SciPy. Give at most one.

    See Also
    --------
    Inputs : States the marginals and the copulas.
    LatinHypercube : Draws the same points as the conditional method.

    Notes
    -----
    Use the conditional method to estimate anything. It alone has a confidence interval that covers
    its whole error, and can be extended. Draw the most influential input first, with the `order` of
    `Inputs`.

    The rank methods suit the training of a surrogate, where each input should cover its own range.
    They are also more precise for a nearly additive model. Where the model depends on differences
    between correlated inputs, "rank" can be worse than random sampling, and most of the error of
    "iman-conover" can be bias.

    Pairing by ranks removes less than the best additive fit. Its error bar therefore multiplies the
    residual variance by the worst ratio over interactions of degree two and three in the normal
    scores, which is about ``1 + corr**2`` for a pair.

    ``scramble=False`` is the centred variant in section 2.2.1 of [1]_. At an odd n it puts the
    first input exactly on its median, where a model may be singular.

    References
    ----------
    .. [1] A. Mondal and A. Mandal, "Stratified random sampling for dependent inputs",
       arXiv:1904.00555, 2019. Algorithms 2 and 3.
    .. [2] M. Stein, "Large sample properties of simulations using Latin hypercube sampling",
       Technometrics 29(2), 143-151, 1987. https://doi.org/10.1080/00401706.1987.10488205
    .. [3] Iman and Conover, "Small sample sensitivity analysis techniques for computer models, with
       an application to risk assessment", Communications in Statistics A 9, 1980.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> from scipy import stats
    >>> inputs = lhs.Inputs([stats.norm(), stats.expon()], lhs.GaussianCopula(0.7))
    >>> design = lhs.DependentLHS(inputs=inputs, rng=0).design(100)
    >>> lhs.metrics.is_latin(design.z), lhs.metrics.is_latin(design.u)
    (True, False)
    >>> lhs.metrics.is_latin(lhs.DependentLHS(inputs=inputs, method="rank").random(100))
    True
    """

    _extra_keywords = ("method",)
    _keeps_constraints = True

    def __init__(
        self,
        d: int | None = None,
        *,
        inputs: Any = None,
        method: str = "conditional",
        scramble: bool = True,
        optimization: Optimization = None,
        rng: Seed = None,
        seed: Seed = None,
    ) -> None:
        super().__init__(d, inputs, scramble, optimization, rng, seed)
        self.method = check_option(method, "method", ("conditional", "rank", "iman-conover"))
        if self.method != "conditional":
            # Without a copula "rank" is a plain hypercube; Iman and Conover's removes correlation.
            self._pairs_by_ranks = self.method == "iman-conover" or bool(self._transform.blocks)
            self._check_ranking()
        self._growth = Growth(needs_replicates=self._pairs_by_ranks, is_latin=True)
        check_constrained_options(self)

    @cached_property
    def _ranked_kind(self) -> RankPaired:
        return RankPaired(inflation=_residual_inflation(self._transform.blocks))

    def _check_ranking(self) -> None:
        if (
            not self._transform.has_marginals
            or self._transform.region
            or self._transform.nonuniform_columns
        ):
            raise ValueError(
                f"method={self.method!r} needs each input's marginal, which Conditionals, shares "
                "and constraints do not give. Use method='conditional'."
            )
        copulas = [block.copula for block in self._transform.blocks]
        others = [copula for copula in copulas if not isinstance(copula, GaussianCopula)]
        if self.method == "iman-conover" and others:
            raise ValueError(
                "method='iman-conover' matches a correlation matrix, and would lose all else of a "
                f"{type(others[0]).__name__}, such as its tails. Use method='rank', or a "
                "GaussianCopula."
            )
        if self._pairs_by_ranks:
            self._refuse_optimization("pairing the columns anew would undo their dependence")

    def _draw(self, n: int) -> Draw:
        if not self._pairs_by_ranks:
            return latin_draw(self, n)
        make_template = _stein_template if self.method == "rank" else _iman_conover_template
        template = make_template(self.rng, n, self.d, self._transform.blocks)
        ranks = np.empty((self.d, n), dtype=np.int64)
        for column_ranks, column in zip(ranks, template.T, strict=True):
            column_ranks[column.argsort(kind="stable")] = np.arange(1, n + 1)
        z = place_in_cells(ranks.T, cell_offsets(self.rng, n, self.d, self.scramble), n)
        return Draw(z, self._ranked_kind, biases=(Bias.PAIRED_BY_RANKS,))

    def _why_not_extend(self, design: Design) -> str | None:
        reason = f"method={self.method!r} ranks all the points together"
        return self._cannot_extend(reason) if self._pairs_by_ranks else None

    def _extension(self, design: Design, k: int) -> Draw:
        return latin_extension(self, design, k)


def _stein_template(rng: np.random.Generator, n: int, d: int, blocks: list[Block]) -> Floats:
    """Return `n` independent draws from the copulas."""
    template = open_cube(rng.random((n, d)))
    for block in blocks:
        block.apply("inverse_rosenblatt", template)
    return template


def _iman_conover_template(rng: np.random.Generator, n: int, d: int, blocks: list[Block]) -> Floats:
    """Return normal scores whose sample correlations are the copulas', and zero between blocks."""
    scores = rng.permuted(np.tile(ndtri(np.arange(1, n + 1) / (n + 1))[:, None], d), axis=0)
    # Equal singular values give the nearest uncorrelated columns, as far as the rows allow.
    left, singular_values, right = np.linalg.svd(scores, full_matrices=False)
    template = (left * (singular_values > 1e-9)) @ right
    for block in blocks:
        template[:, block.columns] = template[:, block.columns] @ block.factor.T
    # Rounding differs between machines, and must not be what settles a tie.
    return template + 1e-11 * rng.random((n, 1))


def _residual_inflation(blocks: list[Block]) -> float:
    """Return the most by which a mean's variance can exceed the additive fit's, as a factor.

    Ranking removes from the output, for each input, the function whose slope is the output's mean
    slope in that input. Under dependence that is not the best additive fit, but an oblique
    projection. The factor is its largest squared norm over interactions of degree two and three in
    the normal scores, taken to be jointly normal.
    """
    largest = 1.0
    for block in blocks:
        identity = np.eye(len(block.columns))
        corr = (1 - _RIDGE) * _score_correlation(block) + _RIDGE * identity
        for degree in (2, 3):
            # The inputs' Hermite polynomials of this degree have the correlations corr**degree.
            # The squared norm is the largest eigenvalue of that matrix times `dual`.
            dual = (corr ** (degree - 1) * np.linalg.inv(corr) + (degree - 1) * identity) / degree
            cholesky = np.linalg.cholesky(corr**degree)
            largest = max(largest, np.linalg.eigvalsh(cholesky.T @ dual @ cholesky)[-1])
    return float(largest)


def _score_correlation(block: Block) -> Floats:
    """Return the correlations of a copula's normal scores, from a pilot sample if need be."""
    if isinstance(block.copula, GaussianCopula):
        return block.copula.corr
    points = open_cube(qmc.Sobol(len(block.columns), rng=0).random(_PILOT_POINTS))
    block._replace(columns=list(range(len(block.columns)))).apply("inverse_rosenblatt", points)
    scores = ndtri(points)
    return as_correlation(scores.T @ scores)
