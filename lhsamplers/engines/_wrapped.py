"""Inputs and designs for engines that are not this library's."""

import copy
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

from .._arrays import Floats
from .._checks import brief, check_points
from .._unit_cube import open_cube
from ..design import (
    Antithetic,
    Bias,
    Biases,
    Design,
    Kind,
    antithetic_pairs,
    recognise_orthogonal_array,
    recognise_sobol_net,
    sample_of,
)
from ..metrics import is_latin
from ._base import Draw, Engine, Growth
from ._latin_hypercube import latin_extension
from ._scipy_protocol import (
    EngineAsOptimization,
    is_from_scipy,
    is_optimized,
    max_strength,
    reseeded_copy,
    warn_if_optimization_is_hidden,
)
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
    replicates. `reset` goes back to the state in which the engine was wrapped, on a copy of it.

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
        if isinstance(optimization, EngineAsOptimization):
            engine, optimization = optimization.one_dimensional(), None
        source, inputs = unwrap(engine, inputs, "engine")
        source_scramble = getattr(source, "scramble", True)
        if d not in (None, source.d) or scramble not in (None, source_scramble) or optimization:
            raise ValueError(
                "`d`, `scramble` and `optimization` belong to the wrapped engine, which has "
                f"d={source.d} and scramble={source_scramble}. Pass them to its constructor."
            )
        super().__init__(source.d, inputs, source_scramble, None, rng, seed)
        if isinstance(source, Engine):
            self._growth, self._is_weighted = source._growth, source._is_weighted
            self._pairs_by_ranks = source._pairs_by_ranks
        else:
            warn_if_optimization_is_hidden(source)
        if isinstance(source, qmc.LatinHypercube):
            self._growth = Growth(needs_replicates=is_optimized(source), is_latin=True)
        if self._pairs_by_ranks and source.inputs is None and self._transform.blocks:
            raise ValueError(
                "`engine` pairs its columns by ranks, as for independent inputs, so the dependence "
                "in `inputs` would be lost. Give `inputs` to the DependentLHS itself."
            )
        is_seeded = rng is not None or seed is not None
        self._set_engine(reseeded_copy(source, self.rng) if is_seeded else source)
        self._initial_engine = copy.deepcopy(self.engine)
        self.rng_seed = copy.deepcopy(self.rng)
        #: The engines that drew the latest replicates, which `extend` may have to continue.
        self._replicate_engines: list[qmc.QMCEngine] = []
        self._last_size = 1

    def _set_engine(self, engine: qmc.QMCEngine) -> None:
        self.engine = engine
        self.rng = as_generator(getattr(engine, "rng", self.rng))

    def _restart(self) -> None:
        # The wrapped engine's `reset` would not replay SciPy's optimisers.
        self._set_engine(copy.deepcopy(self._initial_engine))

    def _skip(self, n: int) -> None:
        if n and self.d:
            self.engine.fast_forward(n)
        self.num_generated += n

    def _check_size(self, n: int) -> None:
        if isinstance(self.engine, Engine):
            self.engine._check_size(n)

    def _draw(self, n: int) -> Draw:
        self._last_size = n
        if isinstance(self.engine, Engine):
            return self.engine._next_draws(n)[0]
        return _foreign_draw(self.engine, n)

    def _draw_replicates(self, n: int, count: int) -> list[Draw]:
        if isinstance(self.engine, Engine):
            return self.engine._next_draws(n * count, count)
        generators = child_generators(self.rng, count)
        self._replicate_engines = [reseeded_copy(self.engine, rng) for rng in generators]
        return _independent_draws(self._replicate_engines, n)

    def _why_not_size(self, n: int) -> str | None:
        if isinstance(self.engine, Engine):
            return self.engine._why_not_size(n)
        try:  # other libraries' engines do not declare their sizes, so a copy tries this one
            with warnings.catch_warnings(action="ignore"):
                _checked_points(copy.deepcopy(self.engine), n)
        except ValueError as error:
            return str(error)
        return None

    def _weighs_equally(self, n: int) -> bool:
        return not isinstance(self.engine, Engine) or self.engine._weighs_equally(n)

    def _why_not_extend(self, design: Design) -> str | None:
        if isinstance(self.engine, Engine):
            return self.engine._why_not_extend(design)
        if isinstance(self.engine, qmc.PoissonDisk) or is_optimized(self.engine):
            return self._cannot_extend("its points depend on their number, so it is no sequence")
        if isinstance(self.engine, qmc.LatinHypercube) or self._segments_of(design):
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
        segments = self._segments_of(design)
        new = [segment.next_points(k // len(segments)) for segment in segments]
        first_replicate = np.vstack([segments[0].points, new[0]])
        return Draw(np.vstack(new), _kind_of(self.engine, first_replicate))

    def _segments_of(self, design: Design) -> "list[_Segment]":
        """Locate each replicate of `design` in its sequence. Return [] unless all are found."""
        replicate_rows = sample_of(design).replicate_rows()
        engines, start = self._replicate_engines, 0
        if design.replicates is None:
            engines, start = [self.engine], self._initial_engine.num_generated
        if len(engines) != len(replicate_rows):
            return []
        segments = []
        for engine, rows in zip(engines, replicate_rows, strict=True):
            segment = _find_segment(engine, design.z[rows], start)
            if segment is None:
                return []
            segments.append(segment)
        return segments

    def _arguments(self) -> dict[str, Any]:
        return {"engine": self.engine, "inputs": self.inputs}

    def _rebuild_arguments(self) -> dict[str, Any]:
        source = self.engine
        if isinstance(source, Engine) and not source.scramble:
            source = type(source)(**source._rebuild_arguments())
        engine = reseeded_copy(source, as_generator(0), scramble=True)
        if not is_from_scipy(engine):
            # An engine that ignores its seed would give `qmc_quad` a standard error of zero.
            _independent_draws([engine, reseeded_copy(source, as_generator(1))], self._last_size)
        return {"engine": engine, "inputs": self.inputs}

    @property
    def _optimizes(self) -> bool:
        if isinstance(self.engine, Engine):
            return self.engine._optimizes
        return is_optimized(self.engine)

    @property
    def _optimization(self) -> EngineAsOptimization:
        return EngineAsOptimization(self.engine)


def as_engine(sampler: Any) -> Engine:
    """Return `sampler` itself if it is one of this library's engines, or else wrap it."""
    _check_engine(sampler, "sampler")
    return sampler if isinstance(sampler, Engine) else WrappedEngine(sampler)


def pairs_by_ranks(sampler: Any) -> bool:
    """Tell whether `sampler` is an engine whose ``z`` already has the inputs' dependence."""
    return isinstance(sampler, Engine) and sampler._pairs_by_ranks


def _check_engine(engine: Any, name: str) -> None:
    if not isinstance(engine, qmc.QMCEngine):
        raise TypeError(
            f"`{name}` must be an engine, such as LatinHypercube(d=2) or qmc.Sobol(d=2), "
            f"not {brief(engine)}."
        )


def unwrap(engine: Any, inputs: Any, name: str) -> tuple[qmc.QMCEngine, Any]:
    """Return the engine that places the points, and the inputs that apply to them."""
    _check_engine(engine, name)
    if isinstance(engine, Engine) and engine.inputs is not None:
        if inputs is not None and inputs is not engine.inputs:
            raise ValueError(f"`{name}` has inputs of its own; give `inputs` to one of the two.")
        inputs = engine.inputs
    return (engine.engine if isinstance(engine, WrappedEngine) else engine), inputs


def _foreign_draw(engine: qmc.QMCEngine, n: int) -> Draw:
    """Draw from an engine of another library, and find the kind and the biases of its points."""
    z = _checked_points(engine, n)
    biases: Biases = (Bias.OPTIMISED,) if is_optimized(engine) else ()
    if isinstance(engine, qmc.PoissonDisk):
        biases += (Bias.POISSON_DISK,)
    return Draw(z, _kind_of(engine, z), biases=biases)


def _independent_draws(engines: list[qmc.QMCEngine], n: int) -> list[Draw]:
    """Draw `n` points from each of these reseeded copies, and check that the seeds mattered."""
    draws = [_foreign_draw(engine, n) for engine in engines]
    if all(np.array_equal(draws[0].z, draw.z) for draw in draws[1:]):
        raise ValueError(
            f"Replicates of this {type(engines[0]).__name__} are all the same points, so their "
            "spread says nothing. Use `scramble=True`; an engine of your own must take its "
            "randomness from `self.rng`, in `_random` or `reset`."
        )
    return draws


def _kind_of(engine: qmc.QMCEngine, z: Floats) -> Kind:
    if isinstance(engine, qmc.LatinHypercube) and is_latin(z):
        # SciPy's optimisers break up an orthogonal array, so the strength is checked on the points.
        return recognise_orthogonal_array(z, max_strength(engine))
    # The error bar for independent points is conservative, unless they are antithetic pairs.
    pairs = None if is_from_scipy(engine) else antithetic_pairs(z)
    return recognise_sobol_net(z) if pairs is None else Antithetic(pairs=pairs)


def _checked_points(engine: qmc.QMCEngine, n: int) -> Floats:
    call = f"{type(engine).__name__}.random({n})"
    points = check_points(engine.random(n), call, engine.d)
    if len(points) != n:
        raise ValueError(f"`{call}` returned {len(points)} points, and a design needs all {n}.")
    return open_cube(points)


class _Segment(NamedTuple):
    """Consecutive `points` of a sequence, such as Sobol's or Halton's, from number `start`."""

    engine: qmc.QMCEngine
    points: Floats
    start: int

    def next_points(self, k: int) -> Floats:
        """Return the next `k` points, and move the engine past them unless it is there already."""
        n = len(self.points)
        new = _replay(self.engine, self.start, n + k)[n:]
        to_skip = self.start + n + k - self.engine.num_generated
        if to_skip > 0:
            self.engine.fast_forward(to_skip)
        return open_cube(new)


def _find_segment(engine: qmc.QMCEngine, points: Floats, likely_start: int) -> _Segment | None:
    """Look for `points` at the start of the sequence, at `likely_start`, and among the latest."""
    for start in dict.fromkeys([0, likely_start, max(engine.num_generated - len(points), 0)]):
        with warnings.catch_warnings(action="ignore"):  # Sobol' warns of sizes that are only tried
            if np.allclose(_replay(engine, start, len(points)), points, rtol=0, atol=1e-6):
                return _Segment(engine, points, start)
    return None


def _replay(engine: qmc.QMCEngine, start: int, n: int) -> Floats:
    """Return `n` points of the engine's sequence from number `start`, without moving the engine."""
    engine_copy = copy.deepcopy(engine)
    engine_copy.reset()
    if start:
        engine_copy.fast_forward(start)
    return engine_copy.random(n)
