"""Latin hypercube sampling of dependent inputs."""

from functools import cached_property
from typing import Any

from .._checks import check_option
from ..design import Bias, Design, RankPaired
from ..inputs import Block, GaussianCopula
from ..optimize import Optimization
from ._base import Draw, Engine, Growth
from ._constrained import check_constrained_options
from ._constructions._rank_pairing import (
    iman_conover_template,
    latin_with_ranks_of,
    residual_inflation,
    stein_template,
)
from ._latin_hypercube import latin_draw, latin_extension
from ._seeding import Seed

_TEMPLATES = {"rank": stein_template, "iman-conover": iman_conover_template}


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

    ``scramble=False`` is the centred variant of [1]_. At an odd n it puts the first input exactly
    on its median, where a model may be singular.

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
        super().__init__(
            d, inputs=inputs, scramble=scramble, optimization=optimization, rng=rng, seed=seed
        )
        self.method = check_option(method, "method", ("conditional", *_TEMPLATES))
        if self.method in _TEMPLATES:
            self._check_ranking()
        check_constrained_options(self)

    @property
    def _blocks(self) -> list[Block]:
        return self._transform.blocks

    @property
    def _pairs_by_ranks(self) -> bool:
        # Without a copula, Stein's is a plain hypercube; the other still removes correlation.
        return bool(self._blocks) if self.method == "rank" else self.method == "iman-conover"

    @cached_property
    def _ranked_kind(self) -> RankPaired:
        return RankPaired(inflation=residual_inflation(self._blocks))

    def _check_ranking(self) -> None:
        if not self._transform.has_marginals or self._transform.region or self._transform.reshaped:
            raise ValueError(
                f"method={self.method!r} needs each input's marginal, which Conditionals, shares "
                "and constraints do not give. Use method='conditional'."
            )
        others = [block for block in self._blocks if not isinstance(block.copula, GaussianCopula)]
        if self.method == "iman-conover" and others:
            raise ValueError(
                "method='iman-conover' matches a correlation matrix, and would lose all else of a "
                f"{type(others[0].copula).__name__}, such as its tails. Use method='rank', or a "
                "GaussianCopula."
            )
        if self._pairs_by_ranks:
            self._refuse_optimization("pairing the columns anew would undo their dependence")

    def _draw(self, n: int) -> Draw:
        if not self._pairs_by_ranks:
            return latin_draw(self, n)
        template = _TEMPLATES[self.method](self.rng, n, self.d, self._blocks)
        z = latin_with_ranks_of(template, self.rng, self.scramble)
        return Draw(z, self._ranked_kind, biases=(Bias.PAIRED_BY_RANKS,))

    @property
    def _growth(self) -> Growth:
        return Growth(as_one=not self._pairs_by_ranks, latin=True)

    def _why_not_extend(self, design: Design) -> str | None:
        reason = f"method={self.method!r} ranks all the points together"
        return self._cannot_extend(reason) if self._pairs_by_ranks else None

    def _extension(self, design: Design, k: int) -> Draw:
        return latin_extension(self, design, k)
