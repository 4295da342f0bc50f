"""Qian's sliced Latin hypercube."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import check_count, listing, nearest_sizes
from .._labels import by_label
from .._memory import check_memory
from ..design import Latin
from ..optimize import Optimization
from ._base import Draw, Engine, Growth
from ._constructions._latin_points import sliced_points
from ._constructions._slice_matching import unequally_sliced_points
from ._seeding import Seed

_BYTES_PER_SLICE = 40  # its size, in a tuple and in several arrays


class SlicedLHS(Engine):
    """A Latin hypercube that splits into slices, each a Latin hypercube itself.

    Run one slice on each machine, day or model. Each can be analysed alone, and together they are
    as good as one hypercube [1]_. Rows are ordered by slice, and ``design(n).slices`` labels them.

    Parameters
    ----------
    d : int, optional
        The number of inputs. It may be left out when `inputs` is given.
    inputs : Inputs, marginals or copula, optional
        The inputs' distribution, for `design`. By default they are uniform on the unit cube.
    slices : int or sequence of int
        A number of slices, whose sizes then differ by at most one, the larger first; or their
        sizes, which must sum to n.
    scramble : bool
        False puts points at the centres of their cells, or for unequal slices at the centres of
        the overlaps of their two cells. That biases estimates.
    optimization : str or Optimizer, optional
        Spread the whole and the slices, which count equally and all stay Latin; see `Optimizer`.
        That biases estimates.
    rng, seed : int, Generator or RandomState, optional
        The source of randomness, as in SciPy. Give at most one.

    See Also
    --------
    EnsembleEstimator : Combines the means of the slices.
    Design.select_slice : One slice as a design of its own.
    Runs.join : Puts finished slices together.

    Notes
    -----
    Every point is uniform, so means are unbiased. Slices of one size follow section 2 of [1]_, and
    each is distributed exactly like an ordinary Latin hypercube (its Lemma 2).

    The cells of unequal slices do not line up with those of the whole. Each is matched at random to
    a cell that it overlaps, in proportion to the overlap, and the point is uniform in that overlap.
    The whole and every slice are still exactly Latin, but points are not independent within their
    cells. The error bar is then conservative for a nearly additive model, so prefer an n that the
    number of slices divides.

    As the `base` of a `LatinHyperRectangle`, each slice stays unbiased, and each model of an
    ensemble runs the anchor for itself. The error bars are then often 2 to 5 times too wide, except
    for one model on equal slices.

    References
    ----------
    .. [1] P. Z. G. Qian, "Sliced Latin hypercube designs", Journal of the American Statistical
       Association 107(497), 393-399, 2012. https://doi.org/10.1080/01621459.2011.644132

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.SlicedLHS(d=2, slices=[2, 3, 7], rng=0).design(12)
    >>> design.slices
    array([0, 0, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2])
    >>> [lhs.metrics.is_latin(points) for points in (design.z, design.z[design.slices == 1])]
    [True, True]
    """

    _extra_keywords = ("slices",)
    _why_never_extend = "new points would have to keep every slice Latin as well"

    def __init__(
        self,
        d: int | None = None,
        *,
        inputs: Any = None,
        slices: int | Sequence[int] = 2,
        scramble: bool = True,
        optimization: Optimization = None,
        rng: Seed = None,
        seed: Seed = None,
    ) -> None:
        super().__init__(d, inputs, scramble, optimization, rng, seed)
        self.slices = _check_slices(by_label(slices, None, "slices"))
        count = self.slices if isinstance(self.slices, int) else len(self.slices)
        self._growth = Growth(slices=count)

    def _check_size(self, n: int) -> None:
        if isinstance(self.slices, tuple) and sum(self.slices) != n:
            raise ValueError(
                f"The sizes in `slices` ({listing(self.slices)}) sum to {sum(self.slices)}, not to "
                f"n = {n}. {nearest_sizes(sum(self.slices))}"
            )

    def _draw(self, n: int) -> Draw:
        sizes = self.slices
        if isinstance(sizes, int):
            size, n_larger = divmod(n, sizes)
            sizes = (size + 1,) * n_larger + (size,) * (sizes - n_larger)
        unequal = len(set(sizes) - {0}) > 1
        if unequal:
            z = unequally_sliced_points(self.rng, sizes, self.d, self.scramble)
        else:
            z = sliced_points(self.rng, n, self.d, self.scramble, n // max(sizes))
        return Draw(z, Latin(irregular=unequal), slice_sizes=sizes)


def _check_slices(slices: Any) -> int | tuple[int, ...]:
    if not isinstance(slices, (list, tuple, range)) and not np.ndim(slices):
        count = check_count(slices, "slices", 1)
        check_memory(count, "slices", _BYTES_PER_SLICE)
        return count
    sizes = tuple(check_count(size, f"slices[{c}]") for c, size in enumerate(slices))
    if not sum(sizes):
        raise ValueError(f"`slices` must hold at least one size above zero, not {list(sizes)}.")
    return sizes
