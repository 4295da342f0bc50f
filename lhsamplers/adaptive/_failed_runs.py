"""Where the model gives no output, as far as the runs show."""

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier

from .._arrays import Flags, Floats, Values
from ..design import Runs, is_finite_row
from ..targets import rank_coordinates


class FailedRegion:
    """From the `coordinates` of all runs, and which of them gave no output.

    Extremely randomised trees (Geurts, Ernst and Wehenkel, 2006) learn which inputs matter from a
    few failures, and give each run its own outcome.
    """

    def __init__(self, coordinates: Floats, has_no_output: Flags) -> None:
        self._forest = None
        if has_no_output.any():
            forest = ExtraTreesClassifier(64, max_features=None, random_state=0)
            self._forest = forest.fit(coordinates, has_no_output)

    def chance(self, coordinates: Floats) -> Floats:
        """That a run at each of these points would give no output."""
        if self._forest is None:
            return np.zeros(len(coordinates))
        return np.asarray(self._forest.predict_proba(coordinates)[:, -1])


def chance_to_fail(runs: Runs, x: Values) -> Floats:
    """That the model would give no output at each of these points."""
    run_coordinates, point_coordinates = np.split(
        rank_coordinates(np.vstack([runs.design.x, x])), [len(runs)]
    )
    return FailedRegion(run_coordinates, ~is_finite_row(runs.y)).chance(point_coordinates)
