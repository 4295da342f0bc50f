"""All uses of what SciPy does not document about its engines, each with its fall-back.

Two SciPy functions make new engines from the one that they are given, so ours offer what they read:

- ``integrate.qmc_quad`` calls ``type(engine)(seed=..., **engine._init_quad)`` after each draw.
- ``stats.Normal().sample(rng=engine)`` calls
  ``type(engine)(seed=..., d=1, scramble=engine.scramble, optimization=engine._optimization)``.

Nothing else depends on their doing so. In turn, `WrappedEngine` reads ``_init_quad`` and
``optimization_method`` of SciPy's engines, and sets ``rng_seed``, in the functions below.
"""

import copy
import inspect
import sys
import warnings
from abc import abstractmethod
from types import FrameType
from typing import Any, NamedTuple, NoReturn

import numpy as np
from scipy.stats import qmc

from .._exceptions import BiasWarning, warn
from ..design import Bias
from ._seeding import child_generators


class ScipyProtocol(qmc.QMCEngine):
    """The part of `Engine` that serves SciPy's functions."""

    inputs: Any
    optimization: Any
    optimization_method = None  # these engines optimise within their draws, not in SciPy's hook
    #: Whether the engine's options ask for unequal weights.
    _is_weighted = False

    @abstractmethod
    def _rebuild_arguments(self) -> dict[str, Any]:
        """Return the arguments, except for the seed, of a scrambled engine like this one."""

    @property
    def _optimizes(self) -> bool:
        return self.optimization is not None

    @property
    def _init_quad(self) -> dict[str, Any]:
        return self._rebuild_arguments()

    @property
    def _optimization(self) -> Any:
        return self.optimization

    def _random(self, n: int = 1, *, workers: int = 1) -> Any:
        return self.random(n, workers=workers)

    def _check_for_qmc_quad(self) -> None:
        """Refuse, or warn of, an engine whose plain average is not the integral over the cube."""
        if self.inputs is not None and self.inputs.dependent:
            refuse_qmc_quad("the engine's inputs are dependent")
        if self._is_weighted:
            refuse_qmc_quad("the engine's `allocation` or cells give its points unequal weights")
        if self._optimizes:
            reason = Bias.OPTIMISED.value
            message = f"qmc_quad's error bar does not show this design's bias: {reason}."
            warnings.warn(message, BiasWarning, stacklevel=4)


def is_called_by_qmc_quad() -> bool:
    """Tell whether ``qmc_quad`` is asking for points, which it would average without weights.

    The call stack shows that however SciPy rebuilds engines. The search passes through SciPy's
    helpers and subclasses' ``random``, and stops at other code, such as the user's integrand.
    """
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        in_scipy = str(frame.f_globals.get("__name__")).startswith("scipy.")
        if in_scipy and frame.f_code.co_name == "qmc_quad":
            return True
        if not in_scipy and frame.f_code.co_name != "random":
            break
        frame = frame.f_back
    return False


def refuse_qmc_quad(reason: str) -> NoReturn:
    raise ValueError(
        "qmc_quad takes a plain average of uniform points, which would be biased here: "
        f"{reason}. Use lhsamplers.MeanEstimator with this engine instead."
    )


class EngineAsOptimization(NamedTuple):
    """Carries a wrapped engine through ``sample``, in the only argument that it passes on."""

    engine: qmc.QMCEngine

    def one_dimensional(self) -> qmc.QMCEngine:
        """Return an unseeded engine of the same class, as ``sample`` would have made it."""
        options = {"scramble": self.engine.scramble} if hasattr(self.engine, "scramble") else {}
        return type(self.engine)(1, **options)


def is_optimized(engine: qmc.QMCEngine) -> bool:
    """Tell whether SciPy's base class optimises the points of `engine`."""
    return getattr(engine, "optimization_method", None) is not None


def warn_if_optimization_is_hidden(engine: qmc.QMCEngine) -> None:
    """Warn if `is_optimized` cannot work with this SciPy, so that a bias could go unreported."""
    if hasattr(engine, "optimization_method"):
        return
    if not is_optimized(qmc.LatinHypercube(1, optimization="random-cd")):
        warn(
            f"This release of SciPy does not show whether the {type(engine).__name__} is "
            "optimised, so it counts as unoptimised. If you gave it `optimization`, its estimates "
            "may be biased. Use lhsamplers.LatinHypercube to optimise.",
            BiasWarning,
        )


def is_from_scipy(engine: qmc.QMCEngine) -> bool:
    return type(engine).__module__.startswith("scipy.")


def reseeded_copy(engine: qmc.QMCEngine, rng: np.random.Generator, **changes: Any) -> qmc.QMCEngine:
    """Return an engine like `engine`, at its start, whose randomness comes from `rng`.

    SciPy's engines scramble in their constructors, so they are built anew, with any `changes` to
    their arguments. Other engines are copied and reset.
    """
    if is_from_scipy(engine):
        arguments = _constructor_arguments(engine) | changes
        return type(engine)(rng=child_generators(rng, 1)[0], **arguments)
    if "_init_quad" in vars(engine):  # it supports `qmc_quad`, so it can be built in the same way
        return type(engine)(seed=child_generators(rng, 1)[0], **engine._init_quad)
    if not (isinstance(engine, ScipyProtocol) or _reset_reads_rng_seed()):
        _refuse_reseeding(engine, "how `reset` restores the generator")
    engine_copy = copy.deepcopy(engine)
    engine_copy.rng_seed = rng
    engine_copy.reset()
    return engine_copy


def _constructor_arguments(engine: qmc.QMCEngine) -> dict[str, Any]:
    """Return the arguments of a SciPy engine: its public attributes, and ``_init_quad``."""
    names = inspect.signature(type(engine)).parameters.keys() - {"rng", "seed"}
    arguments = {name: getattr(engine, name) for name in names if hasattr(engine, name)}
    if "_init_quad" in vars(engine):
        return engine._init_quad | arguments
    if not is_optimized(engine):
        arguments["optimization"] = None
    if missing := sorted(names - arguments.keys()):
        _refuse_reseeding(engine, f"its argument `{missing[0]}`")
    return arguments


def _reset_reads_rng_seed() -> bool:
    probe = qmc.LatinHypercube(1)
    probe.rng_seed = np.random.default_rng(0)
    probe.reset()
    return probe.rng.random() == np.random.default_rng(0).random()


def _refuse_reseeding(engine: qmc.QMCEngine, detail: str) -> NoReturn:
    raise ValueError(
        f"This {type(engine).__name__} cannot be restarted with another seed, as replicates and "
        f"`rng=` need, because this release of SciPy does not show {detail}. Seed it in its "
        "constructor and draw one design, or use an engine of lhsamplers."
    )


def max_strength(engine: qmc.LatinHypercube) -> int:
    """Return the strength of SciPy's hypercube, or 2, the most it can be, if that is hidden."""
    return int(vars(engine).get("_init_quad", {}).get("strength", 2))
