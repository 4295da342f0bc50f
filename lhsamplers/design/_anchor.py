"""The fixed point whose output is taken from all others where weights do not sum to one."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Values


class Anchor(NamedTuple):
    """A central point `z`, and the values that replace its inputs where they are not NaN."""

    z: Floats
    modes: Floats

    def first_and_spare(self, central: Values) -> tuple[Values, Values | None]:
        """From `z` in the inputs' units: the anchor, and one for a model that fails there."""
        known = ~np.isnan(self.modes)
        anchor = central.copy()
        anchor[known] = self.modes[known]
        return anchor, central.copy() if known.any() else None
