"""Simple random sampling, as in section 2 of McKay, Beckman and Conover (1979)."""

from typing import Any

import numpy as np

from .._unit_cube import open_cube
from ..design import Antithetic, Design, Independent, Unknown, sample_of
from ..optimize import Optimization
from ._base import Draw, Engine, Growth, extended_pair_labels, stream_for_extension
from ._seeding import Seed


class MonteCarlo(Engine):
    """Simple random sampling: independent points, the baseline for the other engines.

    Parameters
    ----------
    d : int, optional
        The number of inputs. It may be left out when `inputs` is given.
    inputs : Inputs, marginals or copula, optional
        The inputs' distribution, for `design`. By default they are uniform on the unit cube.
    scramble : bool
        Must be True: there are no cells to be centred in.
    optimization : None
        Must be None: optimised points would not be independent.
    rng, seed : int, Generator or RandomState, optional
        The source of randomness, as in SciPy. Give at most one.

    See Also
    --------
    LatinHypercube : Never much worse, and usually far better.
    compare : Measures the gain of other engines over this one.

    Notes
    -----
    Means are unbiased, and their standard error is ``std(y) / sqrt(n)``. A design can be extended
    by any number of points.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> lhs.MonteCarlo(d=2, rng=0).design(50)
    Design(50 points, independent; inputs: x0, x1)
    """

    _keeps_constraints = True
    _growth = Growth(needs_replicates=False)

    def __init__(
        self,
        d: int | None = None,
        *,
        inputs: Any = None,
        scramble: bool = True,
        optimization: Optimization = None,
        rng: Seed = None,
        seed: Seed = None,
    ) -> None:
        super().__init__(d, inputs, scramble, optimization, rng, seed)
        if not self.scramble:
            raise ValueError(
                "`scramble=False` puts points at the centres of cells, and MonteCarlo has none. "
                "For centred points use LatinHypercube or Stratified."
            )
        self._refuse_optimization("the points would no longer be independent")

    def _draw(self, n: int) -> Draw:
        return self._points(n, self.rng)

    def _points(self, n: int, rng: np.random.Generator) -> Draw:
        z = open_cube(rng.random((n, self.d)))
        if (region := self._transform.region) is None:
            return Draw(z, Independent())
        u = region.merged(self._transform.apply_copulas(z), region.draw(n, rng, evenly=False))
        return Draw(region.with_ranks(z, u), Independent(), u=u)

    def _why_not_extend(self, design: Design) -> None:
        return None

    def _extension(self, design: Design, k: int) -> Draw:
        new, old = self._points(k, stream_for_extension(self.rng, len(design))), sample_of(design)
        if (pairs := extended_pair_labels(old, k)) is not None:
            return new._replace(kind=Antithetic(pairs=pairs))
        return new if isinstance(old.kind, Independent) else new._replace(kind=Unknown())
