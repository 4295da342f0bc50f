"""A continuous distribution's quantile function as a table, which makes the search for cells cheap.

It holds heights, ``asinh((x - median) / scale)``, against the logit of the probability. On those
scales even a power-distribution tail is nearly straight. The table only chooses the cells: points
come from the distribution itself, so no error here can bias an estimate.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PPoly
from scipy.special import expit

from ..._arrays import Floats

#: The table's last logit, a probability of 4e-31.
REACH = 70.0

_STEEP = 1e3  # height per logit
_FLAT = 1e-7


@dataclass(frozen=True, eq=False)
class QuantileTable:
    """Quantiles, measured from the `median` in units of `scale`.

    Attributes
    ----------
    support : ndarray, shape (2,)
        In the input's own units.
    growth : ndarray, shape (2,)
        For each tail, g such that quantiles grow like ``probability ** -g``. Moments of order
        ``1 / g`` and above are infinite.
    noise : float
        What rounding leaves in the heights.
    """

    heights: PPoly
    median: float
    scale: float
    support: Floats
    growth: Floats
    noise: float

    @property
    def breaks(self) -> Floats:
        """The logits between which the table is smooth."""
        return self.heights.x

    def values(self, t: Floats) -> Floats:
        return np.sinh(self.heights(t))

    def slopes(self, t: Floats) -> Floats:
        """The derivative of `values` by the logit."""
        return np.maximum(np.cosh(self.heights(t)) * self.heights(t, 1), 0)

    def gaps(self) -> Floats:
        """The logits at which the quantile all but jumps, the widest gap first."""
        heights = self.heights(self.breaks)
        steep = np.diff(heights) > _STEEP * np.diff(self.breaks)
        middles = (self.breaks[:-1] + self.breaks[1:]) / 2
        return middles[steep][np.argsort(-np.diff(np.sinh(heights))[steep], kind="stable")]

    def is_flat(self) -> bool:
        """Whether the distribution is uniform, or a single point."""
        t = np.union1d(self.breaks, np.linspace(-8, 8, 161))
        x = self.values(t)
        misfit = abs(x - (x[0] + (x[-1] - x[0]) * expit(t))).max()
        return bool(misfit <= _FLAT + 100 * self.noise)

    def fingerprint(self) -> bytes:
        """Equal for tables of the same shape."""
        return b"".join(part.tobytes() for part in (self.breaks, self.heights.c, self.growth))
