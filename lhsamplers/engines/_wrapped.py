"""Inputs and designs for engines that are not this library's."""

import copy
import warnings
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.stats import qmc

from .._arrays import Floats
from .._checks import brief, check_count, check_points
from .._unit_cube import open_cube
from ..design import (
    Antithetic,
    Bias,
    Biases,
    Design,
    Kind,
    antithetic_pairs,
    latin_kind,
    net_or_unknown,
    sample_of,
)
from ..metrics import is_latin
from ._base import Draw, Engine, Growth
from ._latin_hypercube import latin_extension
from ._scipy_protocol import Carried, is_optimized, is_scipys, reseeded, strength_of
from ._seeding import Seed, as_generator, child_generators


class WrappedEngine(Engine):
    """Give any `scipy.stats.qmc.QMCEngine` inputs and designs.

    Draws come from `engine` and advance it, so a sequence continues from call to call. Its points
    are kept as they are, except that coordinates of 0 or 1 move just inside the cube.

    Parameters
    ----------
    engine : QMCEngine
        For unbiased estimates each of its points must be uniform in the cube. For replicates, an
        engine of your own must take its randomness from ``self.rng``, in ``_random`` or ``reset``.
    d : int, optional
        It must agree with the wrapped engine's.
    inputs : Inputs, marginals or copula, optional
        The inputs' distribution, for `design`. By default they are uniform on the unit cube.
    scramble : bool, optional
        It must agree with the wrapped engine's.
    optimization : str, optional
        It must agree with the wrapped engine's.
    rng, seed : int, Generator or RandomState, optional
        If given, draws come from a copy of `engine`, restarted with this source of randomness.

    See Also
    --------
    BOSLHS : A symmetric sequence that is about as uniform as Sobol's.

    Notes
    -----
    The mean of one Sobol' or Halton design has a calibrated confidence interval where a surrogate
    fits the model. Otherwise its points count as independent, which is usually far too wide.
    Replicates are scrambled anew, and give a calibrated interval for every estimator. Poisson disk
    points and optimised engines bias a mean.

    `extend` continues a sequence from its first or its latest points, or from its latest
    replicates.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> from scipy import stats
    >>> sobol = lhs.WrappedEngine(stats.qmc.Sobol(2, rng=0), inputs=[stats.norm(), (0, 5)])
    >>> sobol.design(128, replicates=8)
    Design(128 points, digital net in base 2, 8 replicates; inputs: x0, x1)
    """

    def __init__(
        self,
        engine: qmc.QMCEngine | None = None,
        *,
        d: int | None = None,
        inputs: Any = None,
        scramble: bool | None = None,
        optimization: Any = None,
        rng: Seed = None,
        seed: Seed = None,
    ) -> None:
        if isinstance(optimization, Carried):
            engine, optimization = optimization.one_dimensional(), None
        source, inputs = unwrap(engine, inputs, "engine")
        source_scramble = getattr(source, "scramble", True)
        if d not in (None, source.d) or scramble not in (None, source_scramble) or optimization:
            raise ValueError(
                "`d`, `scramble` and `optimization` belong to the wrapped engine, which has "
                f"d={source.d} and scramble={source_scramble}. Pass them to its constructor."
            )
        super().__init__(source.d, inputs=inputs, scramble=source_scramble, rng=rng, seed=seed)
        ranked = isinstance(source, Engine) and source._pairs_by_ranks and source.inputs is None
        if ranked and self._transform.blocks:
            raise ValueError(
                "`engine` pairs its columns by ranks, as for independent inputs, so the dependence "
                "in `inputs` would be lost. Give `inputs` to the DependentLHS itself."
            )
        seeded = rng is not None or seed is not None
        self._use(reseeded(source, self.rng) if seeded else source)
        self._initial_engine = copy.deepcopy(self.engine)
        self._initial_rng = copy.deepcopy(self.rng)
        self._latest_replicates: list[qmc.QMCEngine] = []

    def _use(self, engine: qmc.QMCEngine) -> None:
        self.engine = engine
        self.rng = as_generator(getattr(engine, "rng", self.rng))

    def reset(self) -> Self:
        """Go back to the state in which the engine was wrapped, on a copy of it.

        Returns
        -------
        QMCEngine
            This engine.
        """
        # The engine's own `reset` would not replay SciPy's optimisers.
        super().reset()
        self._use(copy.deepcopy(self._initial_engine))
        return self

    def fast_forward(self, n: int) -> Self:
        """Leave the engine as ``random(n)`` would.

        Parameters
        ----------
        n : int
            The number of points to skip.

        Returns
        -------
        QMCEngine
            This engine.
        """
        n = check_count(n, "n")
        if n and self.d:
            self.engine.fast_forward(n)
        self.num_generated += n
        return self

    def _check_size(self, n: int) -> None:
        if isinstance(self.engine, Engine):
            self.engine._check_size(n)

    def _draw(self, n: int) -> Draw:
        return _draw_from(self.engine, n)

    def _draw_replicates(self, n: int, count: int) -> list[Draw]:
        if isinstance(self.engine, Engine):
            return self.engine._next_draws(n * count, count)
        copies = [reseeded(self.engine, rng) for rng in child_generators(self.rng, count)]
        self._latest_replicates = copies
        return self._independent_draws(copies, n)

    def _why_not_size(self, n: int) -> str | None:
        if isinstance(self.engine, Engine):
            return self.engine._why_not_size(n)
        try:  # an engine from elsewhere declares nothing, so a copy of it is asked
            with warnings.catch_warnings(action="ignore"):
                _checked_points(copy.deepcopy(self.engine), n)
        except ValueError as error:
            return str(error)
        return None

    def _weighs_equally(self, n: int) -> bool:
        return not isinstance(self.engine, Engine) or self.engine._weighs_equally(n)

    @property
    def _growth(self) -> Growth:
        if isinstance(self.engine, Engine):
            return self.engine._growth
        latin = isinstance(self.engine, qmc.LatinHypercube)
        return Growth(as_one=latin and not self._optimizes, latin=latin)

    def _why_not_extend(self, design: Design) -> str | None:
        if isinstance(self.engine, Engine):
            return self.engine._why_not_extend(design)
        if isinstance(self.engine, qmc.PoissonDisk) or is_optimized(self.engine):
            return self._cannot_extend(
                "its points depend on how many are drawn, so it is no sequence"
            )
        if isinstance(self.engine, qmc.LatinHypercube) or self._sequences_of(design):
            return None
        if design.replicates is not None:
            reason = "each replicate is a sequence of its own, and only the latest are kept"
            return self._cannot_extend(reason)
        return (
            f"`design` is not the start of this {type(self.engine).__name__}'s sequence, nor its "
            "latest points, so the sequence cannot continue it. Use an unoptimised engine with the "
            "same seed, or LatinHypercube.extend, which takes any points."
        )

    def _extension(self, design: Design, k: int) -> Draw:
        if isinstance(self.engine, Engine):
            return self.engine._new_points(design, k)
        if isinstance(self.engine, qmc.LatinHypercube):
            return latin_extension(self, design, k)
        sequences = self._sequences_of(design)
        new = [sequence.continued(k // len(sequences)) for sequence in sequences]
        return Draw(np.vstack(new), _kind_of(self.engine, np.vstack([sequences[0].old, new[0]])))

    def _sequences_of(self, design: Design) -> "list[_Segment]":
        """Where each replicate of `design` lies in its sequence; nothing if any is not found."""
        parts = sample_of(design).replicate_rows()
        engines, start = self._latest_replicates, 0
        if design.replicates is None:
            engines, start = [self.engine], self._initial_engine.num_generated
        if len(engines) != len(parts):
            return []
        pairs = zip(engines, parts, strict=True)
        segments = [_Segment.find(engine, design.z[rows], start) for engine, rows in pairs]
        return [] if None in segments else list(filter(None, segments))

    def _independent_draws(self, copies: list[qmc.QMCEngine], n: int) -> list[Draw]:
        draws = [_draw_from(engine_copy, n) for engine_copy in copies]
        if all(np.array_equal(draws[0].z, draw.z) for draw in draws[1:]):
            raise ValueError(
                f"Replicates of this {type(self.engine).__name__} are all the same points, so "
                "their spread says nothing. Use `scramble=True`; an engine of your own must take "
                "its randomness from `self.rng`, in `_random` or `reset`."
            )
        return draws

    def _arguments(self) -> dict[str, Any]:
        return {"engine": Named(self.engine), "inputs": self.inputs}

    def _rebuild_arguments(self) -> dict[str, Any]:
        engine_copy = reseeded(self.engine, as_generator(0), scramble=True)
        if not (is_scipys(self.engine) or isinstance(self.engine, Engine)):
            other = reseeded(self.engine, as_generator(1))
            self._independent_draws([engine_copy, other], max(self.num_generated, 1))
        return {"engine": engine_copy, "inputs": self.inputs}

    def _why_not_plain(self) -> str | None:
        inner = self.engine._why_not_plain() if isinstance(self.engine, Engine) else None
        return inner or super()._why_not_plain()

    @property
    def _pairs_by_ranks(self) -> bool:
        return isinstance(self.engine, Engine) and self.engine._pairs_by_ranks

    @property
    def _optimizes(self) -> bool:
        return getattr(self.engine, "_optimizes", is_optimized(self.engine))

    @property
    def _optimization(self) -> Carried:
        return Carried(self.engine)


class Named:
    """Shows an engine that has no ``repr`` of its own by its class and dimension."""

    def __init__(self, engine: qmc.QMCEngine) -> None:
        self.engine = engine

    def __repr__(self) -> str:
        text = repr(self.engine)
        if text == object.__repr__(self.engine):
            return f"{type(self.engine).__name__}(d={self.engine.d})"
        return text


def as_engine(sampler: Any) -> Engine:
    """`sampler` itself if it is one of this library's engines, or else a wrapper around it."""
    _check_engine(sampler, "sampler")
    return sampler if isinstance(sampler, Engine) else WrappedEngine(sampler)


def _check_engine(engine: Any, name: str) -> None:
    if not isinstance(engine, qmc.QMCEngine):
        raise TypeError(
            f"`{name}` must be an engine, such as LatinHypercube(d=2) or qmc.Sobol(d=2), "
            f"not {brief(engine)}."
        )


def unwrap(engine: Any, inputs: Any, name: str) -> tuple[qmc.QMCEngine, Any]:
    """The engine that places the points, and the inputs that apply."""
    _check_engine(engine, name)
    if isinstance(engine, Engine) and engine.inputs is not None:
        if inputs is not None and inputs is not engine.inputs:
            raise ValueError(f"`{name}` has inputs of its own; give `inputs` to one of the two.")
        inputs = engine.inputs
    return engine.engine if isinstance(engine, WrappedEngine) else engine, inputs


def _draw_from(engine: qmc.QMCEngine, n: int) -> Draw:
    if isinstance(engine, Engine):
        return engine._next_draws(n)[0]
    z = _checked_points(engine, n)
    biases: Biases = (Bias.OPTIMISED,) * is_optimized(engine)
    biases += (Bias.POISSON_DISK,) * isinstance(engine, qmc.PoissonDisk)
    return Draw(z, _kind_of(engine, z), biases=biases)


def _kind_of(engine: qmc.QMCEngine, z: Floats) -> Kind:
    if isinstance(engine, qmc.LatinHypercube) and is_latin(z):
        # Its optimisers break up an orthogonal array, so the points have the last word.
        return latin_kind(z, strength_of(engine))
    # The rule for independent points errs wide, except for antithetic pairs.
    pairs = None if is_scipys(engine) else antithetic_pairs(z)
    return net_or_unknown(z) if pairs is None else Antithetic(pairs=pairs)


def _checked_points(engine: qmc.QMCEngine, n: int) -> Floats:
    call = f"{type(engine).__name__}.random({n})"
    points = check_points(engine.random(n), call, engine.d)
    if len(points) != n:
        raise ValueError(f"`{call}` returned {len(points)} points, and a design needs all {n}.")
    return open_cube(points)


class _Segment(NamedTuple):
    """The points `old` of an engine that is a sequence, such as Sobol' or Halton, from `first`."""

    engine: qmc.QMCEngine
    old: Floats
    first: int

    @classmethod
    def find(cls, engine: qmc.QMCEngine, old: Floats, start: int) -> "_Segment | None":
        """Among the engine's first points, those from `start`, or its last."""
        for first in dict.fromkeys([0, start, max(engine.num_generated - len(old), 0)]):
            segment = cls(engine, old, first)
            with warnings.catch_warnings(action="ignore"):  # of sizes that are only tried here
                if np.allclose(segment._points(0), old, rtol=0, atol=1e-6):
                    return segment
        return None

    def continued(self, k: int) -> Floats:
        """The next `k` points. The engine moves on past them, unless it is there already."""
        new = self._points(k)[len(self.old) :]
        if (behind := self.first + len(self.old) + k - self.engine.num_generated) > 0:
            self.engine.fast_forward(behind)
        return open_cube(new)

    def _points(self, more: int) -> Floats:
        engine_copy = copy.deepcopy(self.engine)
        engine_copy.reset()
        if self.first:
            engine_copy.fast_forward(self.first)
        return engine_copy.random(len(self.old) + more)


def pairs_by_ranks(sampler: Any) -> bool:
    """Whether `sampler` is an engine whose ``z`` has the inputs' dependence already."""
    return isinstance(sampler, Engine) and sampler._pairs_by_ranks
