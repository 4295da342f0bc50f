"""Reading a copula in the forms that users give it."""

from typing import Any

import numpy as np

from .._arrays import Floats
from .._checks import brief
from ._fitting._copula_fit import CopulaFit


class _PairCopula:
    """A ``Bicop`` of pyvinecopulib, which unlike a vine has the maps under other names."""

    d = 2

    def __init__(self, pair: Any) -> None:
        if "d" in getattr(pair, "var_types", ()):
            raise ValueError(
                "A Bicop must have continuous `var_types`; the marginals make inputs discrete."
            )
        self._pair = pair

    def inverse_rosenblatt(self, z: Floats) -> Floats:
        return np.column_stack([z[:, 0], self._pair.hinv1(z)])

    def rosenblatt(self, u: Floats) -> Floats:
        return np.column_stack([u[:, 0], self._pair.hfunc1(u)])

    def __repr__(self) -> str:
        return f"<{type(self._pair).__name__}>"


def is_copula(argument: Any) -> bool:
    """Whether `given` is a copula or stands for one."""
    offers_a_map = hasattr(argument, "inverse_rosenblatt") or hasattr(argument, "hinv1")
    return isinstance(argument, CopulaFit) or (offers_a_map and not isinstance(argument, type))


def as_copula(argument: Any) -> tuple[Any, int]:
    """An object with ``inverse_rosenblatt``, and the number of inputs that it joins."""
    if not is_copula(argument):
        raise TypeError(
            "A copula must be an object with `inverse_rosenblatt(z)`, such as "
            f"GaussianCopula(corr), not {brief(argument)}."
        )
    copula = argument.copula if isinstance(argument, CopulaFit) else argument
    if not hasattr(copula, "inverse_rosenblatt"):
        copula = _PairCopula(copula)
    dimension = getattr(copula, "d", getattr(copula, "dim", None))
    if not isinstance(dimension, (int, np.integer)):
        raise TypeError(
            f"The copula {brief(copula)} must give its number of inputs in an attribute `d` or "
            "`dim`."
        )
    return copula, int(dimension)
