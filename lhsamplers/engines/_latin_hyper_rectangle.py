"""Mease and Bingham's (2006) Latin hyper-rectangle. The package `_cells` finds its cells.

Section 4 of the paper gives the weights, in equation (13), and the run at the mode that is called
the anchor here. Section 5 stretches other designs into the cells, as `base` does.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from .._arrays import Floats
from .._checks import check_count, check_option, check_points, listing, nearest_sizes
from .._labels import by_label
from ..design import UnequalCells
from ..optimize import Optimization
from ._base import Draw, Engine, Growth
from ._cells._cells import Cells, stretch, weights_of
from ._cells._plan import POWERS, CellPlan
from ._latin_hypercube import latin_draw
from ._seeding import Seed
from ._wrapped import WrappedEngine, unwrap


class LatinHyperRectangle(Engine):
    """A Latin hypercube with unequal cells, which puts more runs in the tails of skewed inputs.

    Each input is cut into n cells with one point in each, but the cells are chosen to minimise the
    variance of the mean [1]_. **The unweighted mean of these points is wrong**, and so is any other
    statistic that treats them alike. Use an estimator, or the weights of `design`.

    Parameters
    ----------
    d : int, optional
        The number of inputs. It may be left out when `inputs` or `base` is given.
    inputs : Inputs, marginals or copula, optional
        The inputs' distribution, which decides the cells. Under a copula they are laid on ``z``.
    criterion : {"l2", "l1"}
        "l2" suits smooth models, and needs inputs with a finite variance. "l1" suits rough ones,
        gives cells that are closer to equal, and needs only a finite mean.
    probabilities : array_like or dict, optional
        Your own cells, which fix n: one list of n probabilities for all continuous inputs, shape
        ``(d, n)``, or a dict by name. An input that is left out or ``None`` has equal cells.
    base : QMCEngine, optional
        An engine of equally weighted points, to be stretched into the cells in place of a plain
        Latin hypercube: one of strength 2, `SlicedLHS`, `ScrambledNet`, Sobol'. Draws advance it,
        unless `rng` or `seed` is given, which restarts a copy.
    scramble : bool
        False puts points at the centres of their cells, which biases estimates.
    optimization : str or Optimizer, optional
        As for `LatinHypercube`, and only where all cells are equal.
    rng, seed : int, Generator or RandomState, optional
        The source of randomness, as in SciPy. Give at most one.

    Warns
    -----
    ConvergenceWarning
        If the search for the cells does not come to rest.
    WeightWarning
        If `probabilities` make the weights vary too much. Beyond that they are refused.

    See Also
    --------
    LatinHypercube : Equal cells, and equal weights.
    Stratified : More runs in a region of your choice.
    Cells : The cells, and the gain to expect.

    Notes
    -----
    A point's weight is ``1 / n`` times ``n * p`` for each of its cells' probabilities p, which
    keeps means unbiased for any model. The gain is largest for a few inputs with long tails, and a
    model that keeps growing in those tails. A model that levels off there, or is steepest near the
    mode, can lose a great deal. The error bar cannot see a change that lies wholly within one large
    cell. `Estimate.method` names a cell that holds 4/n of the probability and at least 2%, and from
    12/n and 10% there is a `WeightWarning` before the model runs.

    Uniform, discrete and constant inputs keep equal cells. An input in a copula gets the cells of
    its marginal, and a function in `Conditionals` those of its distribution at the earlier inputs'
    medians. A distribution without the moment that the criterion needs must be truncated.

    Where several inputs have unequal cells, the weights sum to one only on average. The model is
    then run once more, at the design's ``anchor``, and with c the output there the estimate is
    ``c + weights @ (y - c)``. The anchor is the inputs' mode. If the output there fails, or lies
    more than ten ranges away from the others, the medians are run in its place, and then a point
    beside them. That last test looks at the outputs, so it can add a slight bias.

    The criterion is equation (14) of [1]_, summed over the inputs after each is divided by its own
    spread. Newton's method minimises it on a table of about 330 quantiles, which takes seconds
    where SciPy has to search for each. The points come from the distribution itself, so the table
    cannot bias an estimate. For very heavy tails or several peaks the minimum may be local, but it
    is never worse than equal cells. The variance of the weights' sum is held below 0.1; with your
    own `probabilities`, a standard deviation above 0.5 is a warning and one above 5 an error. A
    seed gives the same cells to about six digits in later releases.

    References
    ----------
    .. [1] D. Mease and D. Bingham, "Latin hyperrectangle sampling for computer experiments",
       Technometrics 48(4), 467-477, 2006.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> from scipy import stats
    >>> inputs = {"claim": stats.lognorm(1), "delay": stats.weibull_min(0.6)}
    >>> sampler = lhs.LatinHyperRectangle(inputs=inputs, rng=0)
    >>> sampler.cells(5).probabilities.round(2)
    array([[0.4 , 0.31, 0.18, 0.09, 0.03],
           [0.4 , 0.31, 0.17, 0.08, 0.03]])
    >>> lhs.MeanEstimator(sampler, lambda x: x.sum(axis=1)).estimate(50)
    Estimate(value=3.144, standard_error=0.076, n_evaluations=51)
    """

    _extra_keywords = ("criterion", "probabilities", "base")
    _why_never_extend = "its cells and weights change with the number of points"

    def __init__(
        self,
        d: int | None = None,
        *,
        inputs: Any = None,
        criterion: str = "l2",
        probabilities: Any = None,
        base: qmc.QMCEngine | None = None,
        scramble: bool = True,
        optimization: Optimization = None,
        rng: Seed = None,
        seed: Seed = None,
    ) -> None:
        self._wrapped: WrappedEngine | None = None
        if base is not None:
            _, inputs = unwrap(base, inputs, "base")
            self._wrapped = WrappedEngine(base, rng=rng, seed=seed)
            d = self._wrapped.d if d is None and inputs is None else d
        super().__init__(d, inputs, scramble, optimization, rng, seed)
        self.criterion = check_option(criterion, "criterion", tuple(POWERS))
        self._plan = CellPlan(self._transform, self.criterion, probabilities)
        self.probabilities = self._plan.user_probabilities
        self._sizes_drawn: set[int] = set()
        self._is_weighted = self._plan.n_unequal_inputs > 0
        base_growth = Growth(is_latin=True)
        if self._wrapped is not None:
            self._check_base(self._wrapped)
            self.scramble, self.rng = self._wrapped.scramble, self._wrapped.rng
            base_growth = self._wrapped._growth
        elif self._is_weighted:
            self._refuse_optimization("the weights are right only if cells are paired at random")
        # The weights of one Latin column sum to one. All others need a run at the anchor.
        needs_anchor = self._plan.n_unequal_inputs > (1 if base_growth.is_latin else 0)
        self._growth = Growth(extra_runs=int(needs_anchor), slices=base_growth.slices)

    @property
    def base(self) -> qmc.QMCEngine | None:
        """The engine whose points are stretched, if one was given."""
        return None if self._wrapped is None else self._wrapped.engine

    def cells(self, n: int) -> Cells:
        """The cells of a design of `n` points, which are found once for each size.

        Parameters
        ----------
        n : int
            The number of points, or of one replicate's.

        Returns
        -------
        Cells
            Their probabilities and edges.
        """
        n = check_count(n, "n", 1)
        self._check_cell_count(n)
        with self._memory_for(n, "n"):
            return self._plan.cells(n)

    def weights(self, sample: ArrayLike) -> Floats:
        """The weights of the points that `random` returned: those of the same draw's `design`.

        ``weights @ y`` is unbiased, but noisy for outputs far from zero if the weights do not sum
        to one. ``np.average(y, weights=weights)`` avoids that at the price of a small bias, and
        `design` with its anchor avoids both.

        Parameters
        ----------
        sample : array_like, shape (n, d)
            All the rows of one call to `random`, in any order.

        Returns
        -------
        weights : ndarray, shape (n,)
            One for each row of `sample`.

        Examples
        --------
        >>> import lhsamplers as lhs
        >>> from scipy import stats
        >>> sampler = lhs.LatinHyperRectangle(inputs=stats.expon(), rng=0)
        >>> sample = sampler.random(100)
        >>> x = stats.expon.ppf(sample[:, 0])
        >>> print(f"{sampler.weights(sample) @ x:.2f} is right, and {x.mean():.2f} is wrong")
        1.00 is right, and 1.97 is wrong
        """
        names = self._transform.names
        points = check_points(by_label(sample, names, "sample"), "sample", self.d)
        n = len(points)
        if n == 0 or not self._is_weighted:
            return np.ones(n) / n
        if self._wrapped is not None and self._sizes_drawn and n not in self._sizes_drawn:
            raise ValueError(
                f"`sample` has {n} rows, but this engine has drawn "
                f"{listing(sorted(self._sizes_drawn))} at a time. Pass all the rows of one call to "
                "`random`: the cells depend on the size."
            )
        z = self._transform.to_independent(points)
        return weights_of(z, self.cells(n), latin=self._wrapped is None)

    def _restart(self) -> None:
        if self._wrapped is not None:
            self.rng = self._wrapped.reset().rng

    def _check_base(self, wrapped: WrappedEngine) -> None:
        if wrapped.d != self.d:
            raise ValueError(f"`base` has d={wrapped.d}, but there are {self.d} inputs.")
        if self.optimization or (wrapped.scramble and not self.scramble):
            raise ValueError("With `base`, pass `scramble` and `optimization` to its constructor.")
        if wrapped._pairs_by_ranks:
            raise ValueError(
                "`base` pairs its columns by ranks, but only points that are uniform in the cube "
                "can be stretched into cells. Use method='conditional'."
            )
        if wrapped._optimizes and self._is_weighted:
            raise ValueError(
                "`base` is optimised, but the weights of unequal cells are right only for points "
                "that are uniform in the cube. Leave its `optimization` out."
            )

    def _check_cell_count(self, n: int) -> None:
        if self.probabilities is not None and n != (count := self.probabilities.shape[1]):
            raise ValueError(
                f"`probabilities` describes {count} cells, one for each point, which does not "
                f"match n = {n}. {nearest_sizes(count)}"
            )

    def _check_size(self, n: int) -> None:
        self._check_cell_count(n)
        if self._wrapped is not None:
            self._wrapped._check_size(n)
            if not self._wrapped._weighs_equally(n):
                raise ValueError(
                    f"`base` must weight its points equally, and {self.base!r} does not at n = {n}."
                )

    def _why_not_size(self, n: int) -> str | None:
        base = self._wrapped
        return super()._why_not_size(n) or (None if base is None else base._why_not_size(n))

    def _weighs_equally(self, n: int) -> bool:
        return not len(self._plan.cells(n)._unequal_inputs)

    def _draw(self, n: int) -> Draw:
        return self._draw_replicates(n, 1)[0]

    def _draw_replicates(self, n: int, count: int) -> list[Draw]:
        cells = self._plan.cells(n)
        if self._wrapped is None:
            draws = [latin_draw(self, n) for _ in range(count)]
        else:
            draws = self._wrapped._next_draws(n * count, count)
        self._sizes_drawn.add(n)
        if not len(cells._unequal_inputs):
            return draws
        weighting, first = UnequalCells(cells.probabilities), draws[0]
        is_plain_latin = first.kind.is_latin and not first.slice_sizes
        weights_sum_to_one = is_plain_latin and len(cells._unequal_inputs) == 1
        centre = None if weights_sum_to_one else self._plan.centre
        stretched = stretch(np.concatenate([draw.z for draw in draws]), cells)
        by_replicate = (array.reshape(count, n, *array.shape[1:]) for array in stretched)
        return [
            draw._replace(z=z, tails=tails, weights=weights, weighting=weighting, centre=centre)
            for draw, z, tails, weights in zip(draws, *by_replicate, strict=True)
        ]

    def _rebuild_arguments(self) -> dict[str, Any]:
        base = self._wrapped and self._wrapped._rebuild_arguments()["engine"]
        return {**super()._rebuild_arguments(), "base": base}
