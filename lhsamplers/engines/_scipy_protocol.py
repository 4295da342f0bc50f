"""All that this library knows of SciPy's private ways with engines.

Two of SciPy's consumers make new engines from the one they are given:

- ``integrate.qmc_quad`` reads ``rng_seed``, spawns from ``rng``, and after each draw calls
  ``type(engine)(seed=..., **engine._init_quad)``.
- ``stats.Normal().sample(rng=engine)`` spawns from ``rng`` and calls
  ``type(engine)(seed=..., d=1, scramble=engine.scramble, optimization=engine._optimization)``.

The other consumers only read ``d`` and call ``random``.
"""

import copy
import warnings
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

from .._exceptions import BiasWarning
from .._labels import are_names, by_label, counts_up, own_labels
from ..design import Bias
from ..inputs import Transform
from ._seeding import child_generators


class ScipyProtocol(qmc.QMCEngine):
    """The attributes that SciPy's consumers read, in terms of an engine's own."""

    d: int
    inputs: Any
    optimization: Any
    optimization_method = None  # SciPy's hook; these engines optimise within their own draw
    _initial_rng: np.random.Generator
    _last_draw_was_weighted = False

    @abstractmethod
    def _rebuild_arguments(self) -> dict[str, Any]:
        """The arguments, but for the seed, of a scrambled engine like this one."""

    @abstractmethod
    def _why_not_plain(self) -> str | None:
        """Why a plain average over the points is no integral over the cube, if it is not."""

    def integers(
        self, l_bounds: Any, *, u_bounds: Any, n: int, endpoint: bool, workers: int
    ) -> Any:
        """SciPy would read labelled bounds by position."""
        names = Transform(self.inputs, self.d).names
        labels, low = own_labels(l_bounds, "l_bounds"), by_label(l_bounds, names, "l_bounds")
        if labels and counts_up(names) and are_names(labels):
            high = by_label(u_bounds, labels, "u_bounds", "labels of `l_bounds`")
        else:
            high = by_label(u_bounds, names, "u_bounds")
        return super().integers(low, u_bounds=high, n=n, endpoint=endpoint, workers=workers)

    @property
    def _optimizes(self) -> bool:
        return self.optimization is not None

    @property
    def rng_seed(self) -> np.random.Generator:
        """The generator as it was at the start."""
        _refuse_qmc_quad(self._why_not_plain())  # the earliest that qmc_quad can be stopped
        return self._initial_rng

    @rng_seed.setter
    def rng_seed(self, generator: np.random.Generator) -> None:
        self._initial_rng = generator

    @property
    def _init_quad(self) -> dict[str, Any]:
        if self._last_draw_was_weighted:  # at some sizes only, so it could not be known before
            _refuse_qmc_quad("the engine's points have unequal weights")
        _refuse_qmc_quad(self._why_not_plain())
        if self._optimizes:
            reason = Bias.OPTIMISED.value
            message = f"qmc_quad's error bar does not show this design's bias: {reason}."
            warnings.warn(message, BiasWarning, stacklevel=3)
        return self._rebuild_arguments()

    @property
    def _optimization(self) -> Any:
        return self.optimization

    def _random(self, n: int = 1, *, workers: int = 1) -> Any:
        return self.random(n, workers=workers)


def _refuse_qmc_quad(reason: str | None) -> None:
    if reason:
        raise ValueError(
            "qmc_quad takes a plain average of uniform points, which would be biased here: "
            f"{reason}. Use lhsamplers.MeanEstimator with this engine instead."
        )


class Carried(NamedTuple):
    """A wrapped engine on its way through ``sample``, which passes on only ``optimization``."""

    engine: qmc.QMCEngine

    def one_dimensional(self) -> qmc.QMCEngine:
        """An unseeded engine of the same class, as ``sample`` would have made it."""
        options = {"scramble": self.engine.scramble} if hasattr(self.engine, "scramble") else {}
        return type(self.engine)(1, **options)


def is_optimized(engine: qmc.QMCEngine) -> bool:
    """Whether SciPy's base class optimises the points of `engine`."""
    return getattr(engine, "optimization_method", None) is not None


def is_scipys(engine: qmc.QMCEngine) -> bool:
    """Whether `engine` is of one of SciPy's own classes, which `reseeded` can always scramble."""
    return type(engine).__module__.startswith("scipy.")


def reseeded(engine: qmc.QMCEngine, rng: np.random.Generator, **changes: Any) -> qmc.QMCEngine:
    """An engine like `engine`, at its start, whose randomness comes from `rng`."""
    recipe = vars(engine).get("_init_quad")
    if recipe is not None and is_scipys(engine):
        # These scramble in their constructors. The recipe omits a few arguments and forces one.
        names = ("scramble", "l_bounds", "u_bounds")
        attributes = {name: getattr(engine, name) for name in names if hasattr(engine, name)}
        return type(engine)(rng=child_generators(rng, 1)[0], **{**recipe, **attributes, **changes})
    if recipe is not None:
        return type(engine)(seed=child_generators(rng, 1)[0], **recipe)
    twin = copy.deepcopy(engine)
    twin.rng_seed = rng
    twin.reset()
    return twin


def strength_of(engine: qmc.LatinHypercube) -> int:
    """The strength that SciPy's hypercube was asked for, which it keeps in no public attribute."""
    return int(vars(engine).get("_init_quad", {}).get("strength", 2))
