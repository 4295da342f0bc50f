"""Linear constraints: reading and checking them."""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Flags, Floats, Values
from ..._checks import check_floats

EMPTY = (
    "No point meets all the constraints, so the feasible region is empty. Check their signs and "
    "units against the inputs' ranges; the columns of `A` are in the order of the inputs."
)


class Linear(NamedTuple):
    """``low <= matrix @ x <= high``."""

    matrix: Floats
    low: Floats
    high: Floats

    @classmethod
    def read(cls, constraints: list[Any], d: int) -> "Linear":
        """From SciPy's ``LinearConstraint`` objects."""
        parts = [(np.empty((0, d)), np.empty(0), np.empty(0))]
        for constraint in constraints:
            matrix = np.atleast_2d(
                check_floats(
                    constraint.A.toarray() if hasattr(constraint.A, "toarray") else constraint.A,
                    "A",
                )
            )
            if matrix.shape[1] != d or not np.isfinite(matrix).all():
                raise ValueError(
                    f"A LinearConstraint needs a finite coefficient for each of the {d} inputs, in "
                    f"their order and with 0 for those that play no part, but `A` has shape "
                    f"{matrix.shape}."
                )
            low, high = (
                np.broadcast_to(end, len(matrix)) for end in (constraint.lb, constraint.ub)
            )
            if not (low <= high).all():
                raise ValueError(f"A LinearConstraint has `lb` above `ub`, or NaN. {EMPTY}")
            parts.append((matrix, low, high))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def columns(self) -> list[int]:
        return np.flatnonzero(self.matrix.any(axis=0)).tolist()

    @property
    def is_equality(self) -> Flags:
        return np.asarray(self.low == self.high)

    def holds(self, x: Values, spreads: Floats, rounding: float = 1e-14) -> Flags:
        """To within this part of the size of the terms.

        An equality also allows for the digits that a far tail loses on its way through ``u``, by
        the inputs' `spreads`.
        """
        numbers, matrix = x[:, self.columns].astype(np.float64), self.matrix[:, self.columns]
        slack = rounding * abs(numbers) @ abs(matrix.T) + 1e-6 * self.is_equality * (
            abs(self.matrix) @ spreads
        )
        values = numbers @ matrix.T
        return np.asarray(
            ((values >= self.low - slack) & (values <= self.high + slack)).all(axis=1)
        )
