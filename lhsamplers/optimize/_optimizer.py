"""The choice of a criterion, and of how hard to work on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._checks import brief, check_option, is_number
from ._constraints import Constraints

CRITERIA = ("maximin", "maxpro", "random-cd", "wrap-around", "correlation", "lloyd")
_MAX_EFFORT = 1e9


@dataclass(frozen=True)
class Optimizer:
    """What an engine's `optimization` improves, and for how long.

    Values change places within their columns, so the design stays Latin, and keeps its strength,
    slices, symmetry and binning. It is never worse by the criterion than before. Optimised designs
    are for training surrogates: their means are biased, and estimators warn of that.

    Parameters
    ----------
    criterion : str
        In any letter case:

        - "maximin": the largest distance between the two nearest points;
        - "maxpro": points far apart in every projection onto some of the inputs [1]_;
        - "random-cd": the least centred discrepancy;
        - "wrap-around": the least wrap-around discrepancy;
        - "correlation": the least sum of squared correlations between inputs;
        - "lloyd": the least mean squared distance from a place in the cube to its nearest point.
    effort : float
        The number of steps, relative to the usual. It is a count and not a time, so the same seed
        gives the same design on a busy machine.

    See Also
    --------
    SurrogateMeanEstimator : Gives a mean from an optimised design without its bias.
    lhsamplers.metrics.report : Measures how well points are spread.

    Notes
    -----
    Criteria apply to the points ``z`` in the unit cube, so distances are in probability and not in
    the inputs' units. `LatinHypercube`, `SlicedLHS`, `BOSLHS` and the conditional method of
    `DependentLHS` can be optimised. The slices of a design together count as much as the whole.
    ``extend`` moves only the new points.

    One simulated annealing search serves all criteria but "lloyd". It swaps two values of a column,
    and updates the criterion in O(n). Its temperature follows a falling rate of accepted swaps, so
    no criterion needs a scale. For "maximin" it lowers the sum of a negative power of the
    distances. In up to five dimensions some runs start from nearly periodic designs, and at high
    effort some search designs with a rotational symmetry. "lloyd" moves each point to the centroid
    of the Sobol' points nearest to it, and then assigns each column's values in that order.

    The search looks at all pairs of points a few times, so beyond about 100,000 points a plain
    `BOSLHS` is the better choice. A seed gives the same design for a given release and machine,
    whatever the number of threads.

    The first use of a criterion compiles its search, which takes some seconds, and the result is
    cached on disk where possible. With ``NUMBA_DISABLE_JIT=1`` it runs as plain Python; beyond 128
    points a seed may then give another design.

    References
    ----------
    .. [1] V. R. Joseph, E. Gul and S. Ba, "Maximum projection designs for computer experiments",
       Biometrika 102(2), 371-380, 2015. https://doi.org/10.1093/biomet/asv002

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> longer = lhs.Optimizer("maximin", effort=3)
    >>> u = lhs.LatinHypercube(5, optimization=longer, rng=0).random(50)
    >>> lhs.metrics.is_latin(u), lhs.metrics.min_distance(u) > 0.55
    (True, True)
    """

    criterion: str
    effort: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "criterion", check_option(self.criterion, "criterion", CRITERIA))
        if not (is_number(self.effort) and 0 < self.effort <= _MAX_EFFORT):
            error = ValueError if is_number(self.effort) else TypeError
            raise error(f"`effort` must be positive and at most 1e9, not {brief(self.effort)}.")
        object.__setattr__(self, "effort", float(self.effort))


Optimization = str | Optimizer | None


def check_optimization(value: Any) -> Optimization:
    """Read an engine's `optimization` argument."""
    if value is None or isinstance(value, Optimizer):
        return value
    if not isinstance(value, str):
        raise TypeError(
            "`optimization` must be None, the name of a criterion, such as 'maximin', or an "
            f"Optimizer, such as Optimizer('maximin', effort=10), not {brief(value)}."
        )
    try:
        return check_option(value, "optimization", CRITERIA)
    except ValueError as error:  # begin as SciPy does, for code that looks for its words
        raise ValueError(f"{brief(value)} is not a valid optimization method. {error}") from None


def can_improve(n: int, d: int, fixed: int = 0) -> bool:
    """Return whether swaps can change the distances between points at all."""
    return d > 1 and n > 2 and n - fixed > 1


def optimized(
    z: Floats,
    optimization: str | Optimizer,
    constraints: Constraints,
    rng: np.random.Generator,
    workers: int = 1,
) -> Floats:
    """Return `z` with each column's values in a better order, for a size that `can_improve`."""
    optimizer = Optimizer(optimization) if isinstance(optimization, str) else optimization
    # These imports wait until now because they load Numba.
    if optimizer.criterion == "lloyd":
        from ._lloyd import relaxed

        return relaxed(z, optimizer.effort, constraints, rng, workers)
    from ._search import annealed

    return annealed(z, optimizer.criterion, optimizer.effort, constraints, rng, workers)
