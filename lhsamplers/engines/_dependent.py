"""Latin hypercube sampling of dependent inputs."""

from typing import Any

from .._arrays import Floats
from .._checks import check_option
from ..design._design import Design
from ..design._structure import Structure
from ._base import Draw, Engine
from ._extension import latin_extension
from ._latin_hypercube import latin_draw
from ._seeding import Seed


class DependentLHS(Engine):
    """Latin hypercube sampling of dependent inputs, with their exact joint law.

    A Latin hypercube ``z`` is drawn, and each input takes the quantile ``z[:, k]`` of its law
    given the inputs before it [1]_. Every point has exactly the joint law, so means are unbiased.
    What is stratified is each conditional law: of a copula's inputs, only the first is Latin
    itself.

    Parameters
    ----------
    d : int, optional
        The number of inputs. It may be left out when `inputs` is given.
    inputs : Inputs, marginals or copula, optional
        The inputs' law. Without a copula this is an ordinary Latin hypercube.
    method : {"conditional"}
        How the dependence is brought in.
    scramble : bool
        False puts ``z`` at the centres of its cells, which biases estimates.
    optimization : {None, "random-cd", "lloyd"}
        As for `LatinHypercube`, applied to ``z``.
    rng, seed : int, Generator or RandomState, optional
        The source of randomness, as in SciPy. Give at most one.

    References
    ----------
    .. [1] Mondal and Mandal, "Stratified random sampling for dependent inputs", Algorithm 3.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> from scipy import stats
    >>> inputs = lhs.Inputs([stats.norm(), stats.expon()], lhs.GaussianCopula(0.7))
    >>> design = lhs.DependentLHS(inputs=inputs, rng=0).design(100)
    >>> lhs.metrics.is_latin(design.z), lhs.metrics.is_latin(design.u)
    (True, False)
    """

    _own_keywords = ("method",)

    def __init__(
        self,
        d: int | None = None,
        *,
        inputs: Any = None,
        method: str = "conditional",
        scramble: bool = True,
        optimization: str | None = None,
        rng: Seed = None,
        seed: Seed = None,
    ) -> None:
        super().__init__(
            d, inputs=inputs, scramble=scramble, optimization=optimization, rng=rng, seed=seed
        )
        self.method = check_option(method, "method", ("conditional",))

    def _draw(self, n: int) -> Draw:
        return latin_draw(self, n)

    def _extension(self, design: Design, k: int) -> tuple[Floats, Structure]:
        return latin_extension(self, design, k)
