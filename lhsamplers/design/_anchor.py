"""The fixed point whose output is taken from all others where weights do not sum to one."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Values

_GOLDEN = (5**0.5 - 1) / 2


class Anchor(NamedTuple):
    """A central point `z`, and the values that replace its inputs where they are not NaN."""

    z: Floats
    modes: Floats

    def centres(self) -> Floats:
        """`z`, and a point beside it that shares no symmetry, for a model singular at a median."""
        aside = 0.52 + 0.08 * (np.arange(1, len(self.z) + 1) * _GOLDEN % 1)
        return np.array([self.z, np.where(self.z == 0.5, aside, self.z)])

    def first_and_spares(self, centres: Values) -> tuple[Values, Values]:
        """From `centres` in the inputs' units: the anchor, and those to try if it is of no use."""
        known = ~np.isnan(self.modes)
        anchor = centres[0].copy()
        anchor[known] = self.modes[known]
        return anchor, centres[0 if known.any() else 1 :].copy()
