"""Any inputs as real coordinates with a density, in which a Markov chain can move."""

import numpy as np
from scipy.special import ndtr, ndtri

from .._arrays import Floats, Values
from .._unit_cube import open_cube
from ._inputs import Inputs
from ._marginals import is_constant
from ._transform import Transform

#: A probability of 1e-12. Beyond this score, ``z`` has few digits left.
_MAX_SCORE = 7.0
#: Points that spread less along an axis, in the inputs' standard deviations, are flat along it.
_MIN_AXIS_SD = 1e-6
_POINTS_FOR_AXES = 512


class Coordinates:
    """The normal scores of ``z``, which are independent whatever the marginals and copulas are.

    Constraints only cut a part of that space away. But a linear equality would leave a curved
    surface without volume. So the inputs of a flat or thin linear region have the region's
    principal axes as their coordinates, on which the density is that of the inputs themselves.
    """

    def __init__(self, inputs: Inputs) -> None:
        transform = Transform(inputs, inputs.d)
        self._region = region = transform.region
        # Tabulated quantiles are too coarse to decide whether a constraint holds.
        self._transform = (
            transform if transform.has_fast_quantiles or region else transform.tabulated()
        )
        self._marginals = transform.typical_marginals()
        self._chains = region.chains if region else None
        self._axis_columns = self._chains.columns if self._chains else []
        self._score_columns = [
            j
            for j, steps in enumerate(transform.steps())
            if not is_constant(steps) and j not in self._axis_columns
        ]
        if region and self._axis_columns:
            x = self._x_on_axes(region.draw(_POINTS_FOR_AXES, np.random.default_rng(0)))
            self._centre, self._scales = x.mean(axis=0), x.std(axis=0) + 1e-300
            _, sizes, axes = np.linalg.svd((x - self._centre) / self._scales, full_matrices=False)
            self._axes = axes[sizes > _MIN_AXIS_SD * np.sqrt(len(x))]

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return the coordinates of random points from the inputs' distribution."""
        if self._region is None:
            return rng.standard_normal((count, len(self._score_columns)))
        u = self._region.draw(count, rng)
        scores = ndtri(open_cube(self._transform.undo_copulas(u)[:, self._score_columns]))
        if not self._axis_columns:
            return np.asarray(scores)
        along_axes = (self._x_on_axes(u) - self._centre) / self._scales @ self._axes.T
        return np.hstack([scores, along_axes])

    def to_inputs(self, points: Floats) -> tuple[Floats, Values, Floats]:
        """Return ``u``, ``x``, and the log density up to a constant, which may be -inf."""
        scores, along_axes = np.split(points, [len(self._score_columns)], axis=1)
        z = np.full((len(points), self._transform.d), 0.5)
        z[:, self._score_columns] = ndtr(scores.clip(-_MAX_SCORE, _MAX_SCORE))
        u, log_density = self._transform.apply_copulas(z), -(scores**2).sum(axis=1) / 2
        is_possible = np.asarray((abs(scores) <= _MAX_SCORE).all(axis=1))
        if self._chains:
            values = self._centre + along_axes @ self._axes * self._scales
            for j, column in zip(self._axis_columns, values.T, strict=True):
                probabilities = self._marginals[j].cdf(column)
                is_possible &= (probabilities > 0) & (probabilities < 1)
                u[:, j] = open_cube(probabilities)
            log_density[is_possible] += self._chains.log_density(values[is_possible])
        x = self._transform.quantiles(u)[0]
        if self._region:
            is_possible[is_possible] = self._region.is_feasible(x[is_possible])
        return u, x, np.where(is_possible, log_density, -np.inf)

    def _x_on_axes(self, u: Floats) -> Floats:
        return self._transform.quantiles(u)[0][:, self._axis_columns].astype(np.float64)
