"""What all engines share: arguments, seeding, and the way from a draw to a design."""

import copy
import functools
import inspect
import warnings
from abc import abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from .._arrays import Floats, Integers, Values
from .._checks import brief, check_count, check_flag, check_workers, listing, nearest_multiples
from .._exceptions import WeightWarning
from .._labels import are_default_labels, are_names, by_label, last_axis_labels
from .._memory import check_memory, within_memory
from ..design import (
    Adaptive,
    AnchorChoice,
    Antithetic,
    Bias,
    Biases,
    Design,
    Independent,
    Kind,
    LikelihoodRatios,
    RankPaired,
    Runs,
    Sample,
    adopt_points,
    append_points,
    assemble_design,
    concatenate_or_none,
    sample_of,
)
from ..inputs import (
    NO_MARGINALS,
    Inputs,
    Transform,
    as_inputs,
    columns_agree,
    is_constant,
    looks_like_inputs,
)
from ..optimize import Constraints, Optimization, can_improve, check_optimization, optimized
from ._scipy_protocol import ScipyProtocol, is_called_by_qmc_quad, refuse_qmc_quad
from ._seeding import Seed, describe_seed, engine_generator

# Ranks in a constrained region may come from Markov chains, two sets of which differ by less.
_RANK_TOLERANCE = 0.04
# About the least memory that an engine needs, by tracemalloc, so that sizes that fit are accepted.
# A design with inputs holds each value in the cube and in the input's own units.
_BYTES_PER_VALUE, _BYTES_PER_VALUE_WITH_INPUTS = 10, 24
_BYTES_PER_WEIGHT, _BYTES_PER_INPUT, _BYTES_PER_REPLICATE = 8, 60, 300
_ADVICE_ON_BOUNDS = "Give `inputs=Inputs.from_bounds(lows, highs)`, and then use `design(n).x`."
_FOREIGN_KEYWORDS = {
    "random_state": "Give the seed as `rng=`.",
    "constraints": "Give `inputs=Inputs(marginals, constraints=...)`.",
    **dict.fromkeys(("bounds", "l_bounds", "u_bounds", "xlimits"), _ADVICE_ON_BOUNDS),
}


class Draw(NamedTuple):
    """One set of points, as an engine places them. Fields without a comment are as in `Sample`."""

    z: Floats
    kind: Kind
    weights: Floats | None = None  # None where they are equal
    strata: Integers | None = None
    weighting: LikelihoodRatios | None = None
    biases: Biases = ()
    slice_sizes: tuple[int, ...] = ()
    weight_warning: str = ""  # for a caller who gets the points without their weights
    tails: Floats | None = None  # ``1 - z``, where it is known more precisely than that
    centre: AnchorChoice | None = None  # for a design that needs an anchor
    u: Floats | None = None  # under constraints, where ``z`` does not determine it


class Growth(NamedTuple):
    """What ``estimate_until`` must know of an engine, beside `Engine._why_not_extend`."""

    #: False if one design has a calibrated error bar, and keeps it when it is extended.
    needs_replicates: bool = True
    #: Whether its designs are Latin and without slices, so that unequal cells may need no anchor.
    is_latin: bool = False
    #: The runs that a design may need beside its rows.
    extra_runs: int = 0
    #: The number of slices, which is the fewest rows at which no slice is empty.
    slices: int = 1


class Engine(ScipyProtocol):
    """Base of all engines. docs/reference/architecture.md lists what a subclass implements."""

    #: The keywords that the subclass adds, each kept in an attribute of the same name.
    _extra_keywords: ClassVar[tuple[str, ...]] = ()
    #: The reason that a subclass without `_extension` gives for refusing `extend`.
    _why_never_extend: ClassVar[str] = "new points would not keep its structure"
    #: Whether the subclass can place its points within the inputs' constraints.
    _keeps_constraints: ClassVar[bool] = False
    _growth = Growth()
    #: Whether ``z`` already has the inputs' dependence, so that its rows are not uniform.
    _pairs_by_ranks = False
    _last_draw_was_weighted = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "__init__" in vars(cls):
            cls.__init__ = _explain_foreign_keywords(cls.__init__)  # type: ignore[method-assign]

    def __init__(
        self,
        d: int | None,
        inputs: Any,
        scramble: bool,
        optimization: Optimization,
        rng: Seed,
        seed: Seed,
    ) -> None:
        # SciPy's constructor is not called, because its public form cannot reproduce `seed=`.
        self.inputs: Inputs | None = None if inputs is None else as_inputs(inputs)
        self.d = _check_dimension(d, self.inputs)
        self.scramble = check_flag(scramble, "scramble")
        self.optimization = check_optimization(optimization)
        self.rng = engine_generator(rng, seed)
        self.num_generated = 0
        self.rng_seed = copy.deepcopy(self.rng)
        self._seed_text = describe_seed(rng, seed)
        if not self._keeps_constraints:
            self._refuse_constraints(f"A {type(self).__name__}")

    @property
    def _transform(self) -> Transform:
        return Transform(self.inputs, self.d)

    @abstractmethod
    def _draw(self, n: int) -> Draw:
        """Place `n` points strictly inside the cube, for ``n >= 1`` and ``d >= 1``."""

    def _check_size(self, n: int) -> None:
        """Raise a ``ValueError`` that names the nearest valid sizes, if `n` is not valid."""

    def _draw_replicates(self, n: int, count: int) -> list[Draw]:
        """Return `count` independent draws of `n` points each."""
        return [self._draw(n) for _ in range(count)]

    def _weighs_equally(self, n: int) -> bool:
        """Tell whether `n` points have equal weights, as the `base` of a hyper-rectangle must."""
        return True

    def _why_not_size(self, n: int) -> str | None:
        """Return the reason why `n` points cannot be drawn, or ``None`` if they can."""
        try:
            self._check_size(n)
        except ValueError as error:
            return str(error)
        return None

    def _why_not_extend(self, design: Design) -> str | None:
        """Return the reason why the equally weighted `design` cannot be extended, or ``None``."""
        return self._cannot_extend(self._why_never_extend)

    def _extension(self, design: Design, k: int) -> Draw:
        """Return `k` points to follow those of `design`, with the kind of old and new together."""
        raise NotImplementedError

    def _restart(self) -> None:
        """Reset any state that the subclass keeps beside the generator."""

    def _skip(self, n: int) -> None:
        """Advance the engine past `n` points."""
        with self._memory_for(n, "n"):
            self._next_draws(n)

    def random(self, n: int = 1, *, workers: int = 1) -> Floats:
        """Draw the next `n` points in the unit cube.

        Parameters
        ----------
        n : int
            The number of points.
        workers : int
            Threads for a long optimisation, or -1 for one a processor. It does not change the
            result.

        Returns
        -------
        u : ndarray, shape (n, d)
            Points strictly inside the unit cube, with the dependence of `inputs`. For points in
            the inputs' own units, and for weights, use `design`.
        """
        in_qmc_quad = is_called_by_qmc_quad()
        if in_qmc_quad:
            self._check_for_qmc_quad()
        if self.inputs is not None and not self._transform.has_marginals:
            raise ValueError(NO_MARGINALS)
        with self._memory_for(n, "n"):
            (draw,) = self._next_draws(n, workers=workers)
            if draw.weight_warning:
                warnings.warn(draw.weight_warning, WeightWarning, stacklevel=2)
            if in_qmc_quad and draw.weights is not None:  # some engines have them at some sizes
                refuse_qmc_quad("the engine's points have unequal weights")
            return self._with_dependence(draw.z, draw.kind) if draw.u is None else draw.u

    def design(self, n: int, replicates: int = 1, *, workers: int = 1) -> Design:
        """Draw the same points as `random` would, as a `Design`.

        Parameters
        ----------
        n : int
            The total number of points.
        replicates : int
            The number of independent designs that share the `n` rows equally, one after another.
        workers : int
            As for `random`.

        Returns
        -------
        Design
            The points, with their weights and all that the error bar needs.
        """
        with self._memory_for(n, "n", is_design=True):
            return self._assemble(self._next_draws(n, replicates, workers))

    def extend(self, design: Design | ArrayLike, k: int, *, workers: int = 1) -> Design:
        """Add `k` points to a finished design, whose rows stay unchanged and come first.

        A Latin hypercube stays exactly Latin and unbiased where `k` is a multiple of its size. For
        any other `k` the new points fill as many cells as can be filled, with a `BiasWarning`.
        Independent points get more of the same, and a sequence continues. Other engines refuse.
        With `optimization`, only the new points move, to suit the old ones.

        Parameters
        ----------
        design : Design, or array_like of shape (n, d)
            An array holds points in the unit cube, as for `Design.from_array`.
        k : int
            The number of new points, which replicates share equally.
        workers : int
            As for `random`.

        Returns
        -------
        Design
            All n + k points. To run only the new ones, see `Runs.extend` and `Integrand.evaluate`.

        Notes
        -----
        The engine must have the design's inputs, but need not be the one that drew it, and may have
        the same seed. The result keeps any bias of the old points, but not their slices or strata.
        An inexact extension is nearly as precise as one hypercube, but its bias grows with each
        further step.

        Examples
        --------
        >>> import lhsamplers as lhs
        >>> from scipy.stats import qmc
        >>> earlier = qmc.LatinHypercube(3, rng=0).random(50)
        >>> lhs.LatinHypercube(3, rng=1).extend(earlier, 100)
        Design(150 points, Latin hypercube; inputs: x0, x1, x2)
        """
        k, old = check_count(k, "k"), self._check_extendable(design)
        count = len(sample_of(old).replicate_rows())
        if k % max(count, 1):
            raise ValueError(
                f"The {count} replicates of `design` cannot share k = {k} new points equally. "
                + nearest_multiples(k, count)
            )
        if k == 0:
            return old
        with self._memory_for(k, "k", is_design=True):
            if len(old) == 0:
                return self.design(k, workers=workers)
            if reason := self._why_not_extend(old):
                raise ValueError(reason)
            draw = self._new_points(old, k, workers)
            self.num_generated += k
            return append_points(old, self._assemble([draw]))

    def integers(
        self,
        l_bounds: ArrayLike,
        *,
        u_bounds: ArrayLike | None = None,
        n: int = 1,
        endpoint: bool = False,
        workers: int = 1,
    ) -> Integers:
        """Draw `n` rows of integers between the bounds, as `scipy.stats.qmc.QMCEngine` does.

        Parameters
        ----------
        l_bounds : int or array_like
            The lowest value of each column. Without `u_bounds` it is the upper bound, and the
            lowest value is 0.
        u_bounds : int or array_like, optional
            One above the highest value of each column.
        n : int
            The number of rows.
        endpoint : bool
            True includes the upper bounds.
        workers : int
            As for `random`.

        Returns
        -------
        ndarray of int, shape (n, d)
            Balanced as the engine's points are.
        """
        # SciPy would read labelled bounds by position, so they are put in the inputs' order here.
        names = self._transform.names
        labels, low = last_axis_labels(l_bounds, "l_bounds"), by_label(l_bounds, names, "l_bounds")
        if labels and are_default_labels(names) and are_names(labels):
            high = by_label(u_bounds, labels, "u_bounds", "labels of `l_bounds`")
        else:
            high = by_label(u_bounds, names, "u_bounds")
        sample = super().integers(low, u_bounds=high, n=n, endpoint=endpoint, workers=workers)
        if self._last_draw_was_weighted:
            warnings.warn(
                "This engine's points have unequal weights, so these integers are not uniform.",
                WeightWarning,
                stacklevel=2,
            )
        return sample

    def reset(self) -> Self:
        """Go back to the start, so that the same calls give the same points again.

        Returns
        -------
        QMCEngine
            This engine.
        """
        self.rng = copy.deepcopy(self.rng_seed)
        self.num_generated = 0
        self._restart()
        return self

    def fast_forward(self, n: int) -> Self:
        """Leave the engine as ``random(n)`` would. A `BOSLHS` sequence skips at no cost.

        Parameters
        ----------
        n : int
            The number of points to skip.

        Returns
        -------
        QMCEngine
            This engine.
        """
        self._skip(check_count(n, "n"))
        return self

    def _memory_for(
        self, n: int, name: str, is_design: bool = False
    ) -> AbstractContextManager[None]:
        """Return a context that raises an error about the argument `name` if memory runs out."""
        has_inputs = is_design and self.inputs is not None
        bytes_per_value = _BYTES_PER_VALUE_WITH_INPUTS if has_inputs else _BYTES_PER_VALUE
        bytes_per_point = self.d * bytes_per_value + _BYTES_PER_WEIGHT * is_design
        return within_memory(check_count(n, name), name, bytes_per_point)

    def _next_draws(self, n: int, replicates: int = 1, workers: int = 1) -> list[Draw]:
        """Check the sizes, then draw and optimise `n` points in all, with one draw a replicate."""
        n = check_count(n, "n")
        replicates = check_count(replicates, "replicates", 1)
        check_memory(replicates, "replicates", _BYTES_PER_REPLICATE)
        workers = 1 if self.optimization is None else check_workers(workers)
        size, left_over = divmod(n, replicates)
        if left_over:
            raise ValueError(
                f"`n` is the total number of rows, so {replicates} replicates cannot share {n} "
                f"equally. {nearest_multiples(n, replicates)}"
            )
        if n == 0 or self.d == 0:
            draws = [Draw(np.empty((size, self.d)), Independent())] * replicates
        elif replicates == 1:
            self._check_size(n)
            draws = [self._draw(n)]
        else:
            try:
                self._check_size(size)
            except ValueError as error:
                raise ValueError(
                    f"Each of the {replicates} replicates gets {size} of the {n} rows, and the "
                    f"sizes here are those of one replicate. {error}"
                ) from None
            draws = self._draw_replicates(size, replicates)
        if self.optimization is not None:
            draws = [self._optimize(draw, workers) for draw in draws]
        self.num_generated += n
        self._last_draw_was_weighted = draws[0].weights is not None
        return draws

    def _assemble(self, draws: list[Draw]) -> Design:
        """Return the design whose replicates are `draws`, which are all of one size and kind."""
        first, transform = draws[0], self._transform
        n, slice_sizes = len(first.z), first.slice_sizes
        names, steps = transform.names, transform.steps(isinstance(first.kind, RankPaired))
        slices = np.arange(len(slice_sizes)).repeat(slice_sizes) if slice_sizes else None
        samples = [
            Sample(
                z=draw.z,
                weights=np.ones(n) / n if draw.weights is None else draw.weights,
                names=names,
                steps=steps,
                kind=first.kind,
                weighting=first.weighting,
                biases=first.biases if self.scramble else (Bias.CENTRED, *first.biases),
                strata=draw.strata,
                slices=slices,
                slice_sizes=slice_sizes,
            )
            for draw in draws
        ]
        sample = samples[0]
        if len(samples) > 1:
            sample = Sample.join(samples, first.kind, np.arange(len(draws)).repeat(n))
        u, tails = (
            concatenate_or_none([draw.u for draw in draws]),
            concatenate_or_none([draw.tails for draw in draws]),
        )
        u = self._with_dependence(sample.z, first.kind) if u is None else u
        return assemble_design(sample, u, transform, tails, first.centre)

    def _optimize(self, draw: Draw, workers: int, n_fixed: int = 0) -> Draw:
        """Return `draw` with its points spread by `optimization`. The first `n_fixed` rows stay."""
        if self.optimization is None or draw.u is not None:  # `constrained_draw` optimises itself
            return draw
        n, columns = len(draw.z), self._columns_to_spread(draw.kind)
        if not can_improve(n, len(columns), n_fixed):
            return draw
        constraints = Constraints.keeping(draw.kind, draw.slice_sizes, n, len(columns), n_fixed)
        z, varying = draw.z.copy(), np.ascontiguousarray(draw.z[:, columns])
        z[:, columns] = optimized(varying, self.optimization, constraints, self.rng, workers)
        biases = (Bias.OPTIMISED, *draw.biases)
        return draw._replace(z=z, kind=draw.kind.without_sequences(), biases=biases)

    def _columns_to_spread(self, kind: Kind) -> list[int]:
        """Return the columns that optimisation moves, which are those of the inputs that vary."""
        if isinstance(kind, Antithetic) and kind.is_latin:  # binning is defined on all columns
            return list(range(self.d))
        return [j for j, steps in enumerate(self._transform.steps()) if not is_constant(steps)]

    def _check_extendable(self, design: Any) -> Design:
        """Return the `design` argument of `extend` as a `Design` with this engine's inputs."""
        if isinstance(design, Runs):
            raise TypeError(
                "`design` must be a Design or an array, not Runs. Pass `runs.design`, and then the "
                "result to `runs.extend` or to `Integrand.evaluate(design, finished=runs)`."
            )
        if not isinstance(design, Design):
            return adopt_points(design, "design", self.inputs, self.d)
        if reason := why_no_engine_extends(sample_of(design)):
            raise ValueError(reason)
        check_same_inputs(design, self.d, self.inputs)
        return design

    def _new_points(self, design: Design, k: int, workers: int = 1) -> Draw:
        """Return the `_extension` of `design`, optimised around the old rows of each replicate."""
        draw = self._extension(design, k)
        if self.optimization is None or draw.u is not None:
            return draw
        replicate_rows, new_points = sample_of(design).replicate_rows(), []
        for rows, new in zip(replicate_rows, np.split(draw.z, len(replicate_rows)), strict=True):
            old = design.z[rows]
            joined = draw._replace(z=np.vstack([old, new]))
            joined = self._optimize(joined, check_workers(workers), n_fixed=len(old))
            new_points.append(joined.z[len(old) :])
        return joined._replace(z=np.vstack(new_points))

    def _with_dependence(self, z: Floats, kind: Kind) -> Floats:
        """Return ``u`` from `z`: step 2 of Mondal and Mandal's Algorithms 2 and 3."""
        if self.inputs is None or isinstance(kind, RankPaired):
            return z
        return self._transform.apply_copulas(z)

    def _refuse_optimization(self, reason: str) -> None:
        if self.optimization is not None:
            raise ValueError(
                f"`optimization={self.optimization!r}` cannot be used here: {reason}. Leave it "
                "out, or use a LatinHypercube."
            )

    def _refuse_constraints(self, design_name: str) -> None:
        if self._transform.region is not None:
            raise ValueError(
                f"{design_name} cannot serve inputs with constraints: its structure needs the "
                "whole cube. A plain LatinHypercube or MonteCarlo can, and a Simplex needs no "
                "constraint."
            )

    def _cannot_extend(self, reason: str) -> str:
        return (
            f"This {type(self).__name__} cannot extend a design: {reason}. A plain LatinHypercube "
            "can extend any equally weighted points."
        )

    def _arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments, except for the seed."""
        names = ("d", "inputs", *self._extra_keywords, "scramble", "optimization")
        return {name: getattr(self, name) for name in names}

    def _rebuild_arguments(self) -> dict[str, Any]:
        return {**self._arguments(), "scramble": True}

    def __repr__(self) -> str:
        parameters = inspect.signature(type(self)).parameters
        arguments = [
            f"{name}={_describe_argument(value)}"
            for name, value in self._arguments().items()
            if name in parameters and repr(value) != repr(parameters[name].default)
        ]
        return f"{type(self).__name__}({', '.join(filter(None, [*arguments, self._seed_text]))})"


def _describe_argument(value: Any) -> str:
    """Return a ``repr`` that shortens arrays, and names SciPy's engines without their address."""
    if isinstance(value, np.ndarray):
        return brief(value.tolist())
    if isinstance(value, qmc.QMCEngine) and repr(value) == object.__repr__(value):
        return f"{type(value).__name__}(d={value.d})"
    return repr(value)


def _explain_foreign_keywords(constructor: Callable[..., None]) -> Callable[..., None]:
    """Wrap `constructor` so that another library's keyword gets an error that names ours."""

    @functools.wraps(constructor)
    def checked(*arguments: Any, **keywords: Any) -> None:
        try:
            constructor(*arguments, **keywords)
        except TypeError as error:
            for name, advice in _FOREIGN_KEYWORDS.items():
                if f"unexpected keyword argument {name!r}" in str(error):
                    raise TypeError(f"An engine has no argument `{name}`. {advice}") from None
            raise

    return checked


def _check_dimension(d: Any, inputs: Inputs | None) -> int:
    if d is None:
        if inputs is None:
            raise TypeError("Give the number of inputs as `d`, or describe them in `inputs=`.")
        return inputs.d
    if not isinstance(d, int) and looks_like_inputs(d):
        raise TypeError(
            f"The first argument is `d`, the number of inputs, not {brief(d)}. Pass inputs by "
            "keyword: `inputs=...`."
        )
    d = check_count(d, "d")
    check_memory(d, "d", _BYTES_PER_INPUT)
    if inputs is not None and inputs.d != d:
        raise ValueError(
            f"`d` is {d}, but `inputs` describes {inputs.d}. Leave `d` out, or give one marginal "
            "for each input."
        )
    return d


def why_no_engine_extends(sample: Sample) -> str | None:
    if isinstance(sample.kind, Adaptive):
        return (
            "No engine can extend adaptive runs. Add to them with `refine`, or pass them as "
            "`finished` to RareEventEstimator, or to an estimator with `adaptive=True`."
        )
    if sample.weighting is not None or not sample.has_equal_weights:
        return "No engine can extend `design`: it has unequal weights, which depend on its size."
    if sample.is_ranked:
        return (
            "No engine can extend `design`: its columns were paired by the ranks of all rows. "
            "DependentLHS with method='conditional' draws designs that can grow."
        )
    return None


def check_same_inputs(design: Design, d: int, inputs: Inputs | None) -> None:
    """Refuse a design that was made for other inputs than an engine's."""
    if len(design.names) != d:
        raise ValueError(f"`design` has {len(design.names)} inputs, but this engine has d = {d}.")
    sample, transform = sample_of(design), Transform(inputs, d)
    if sample.empirical:
        raise ValueError(
            "These runs came from a table without their inputs' distribution, so no sampler fits "
            "them. Give `Runs.from_frame` the sampler's `inputs`."
        )
    if sample.constrained != (transform.region is not None):
        raise ValueError(
            f"`design` was made for inputs {'with' if sample.constrained else 'without'} "
            "constraints, unlike this engine's. Give the engine the same `inputs`."
        )

    def x_under(candidate: Transform) -> Values:
        has_u = design.u is not None and sample.has_dependent_z
        u = cast(Floats, design.u) if has_u else candidate.apply_copulas(design.z)
        return candidate.quantiles(u)[0]

    expected_x, x, names = x_under(transform), design.x, design.names
    if sample.adopted and (design_inputs := design.inputs) is not None:
        x = x_under(Transform(design_inputs, d))  # an imported table's values may be rounded
    # An imported table may name its columns where the engine's inputs have no names.
    if inputs is not None and not (sample.adopted and are_default_labels(inputs.names)):
        names = inputs.names
    differing = [
        name
        for j, name in enumerate(design.names)
        if name != names[j] or not columns_agree(x[:, j], expected_x[:, j])
    ]
    if differing:
        raise ValueError(
            f"`design` was made for other inputs than this engine's: {listing(differing)} differ. "
            "Give the engine the same `inputs`, or pass `design.u` to take the engine's."
        )
    if transform.region is not None:
        transform.check_feasible(design.x, "design")
        # Points from a part of the region meet its constraints too, but have other ranks in it.
        ranks = transform.region.with_ranks(design.z, cast(Floats, design.u))
        if not np.allclose(ranks, design.z, rtol=0, atol=_RANK_TOLERANCE):
            raise ValueError(
                "`design` was made under other constraints than this engine's inputs have."
            )


def stream_for_extension(rng: np.random.Generator, n: int) -> np.random.Generator:
    """Return a generator that cannot repeat the `n` old points, even if `rng` has their seed."""
    return np.random.default_rng([n, *rng.integers(2**32, size=4)])


def extended_pair_labels(sample: Sample, k: int) -> Integers | None:
    """Return the labels of any antithetic pairs, followed by `k` labels for rows without a pair."""
    pairs = sample.kind.pairs
    if pairs is None or sample.replicates is not None:
        return None
    return np.append(pairs, pairs.max() + 1 + np.arange(k))


def check_size(engine: Engine, n: int) -> None:
    """Refuse a size that `engine` cannot draw, before any is drawn."""
    engine._check_size(n)
