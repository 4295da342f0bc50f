"""What all engines share: arguments, seeding, and the way from a draw to a design."""

import copy
import dataclasses
import inspect
import warnings
from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Integers
from .._checks import brief, check_count, check_flag, check_workers, nearest_multiples
from .._exceptions import WeightWarning
from ..design._anchor import Anchor
from ..design._design import Design, assemble_design
from ..design._structure import NOT_RANDOMISED, OPTIMISED, Structure
from ..inputs._conditionals import NO_MARGINALS
from ..inputs._inputs import Inputs, as_inputs, looks_like_inputs
from ..optimize._constraints import Constraints
from ..optimize._optimizer import Optimization, can_improve, check_optimization, optimized
from ._extension import check_extendable, joined, replicate_rows
from ._scipy_protocol import ScipyProtocol
from ._seeding import Seed, describe_seed, engine_generator


class Draw(NamedTuple):
    """One set of points, as an engine places them."""

    z: Floats
    structure: Structure
    weights: Floats | None = None  # None where they are equal
    strata: Integers | None = None
    caution: str = ""  # for a caller who gets the points without their weights
    tails: Floats | None = None  # ``1 - z``, where it is known more precisely than that
    anchor: Anchor | None = None


class Engine(ScipyProtocol):
    """Base of all engines. A subclass implements `_draw`, and `_check_size` if sizes can fail."""

    #: The subclass's own keywords, each kept in an attribute of the same name.
    _own_keywords: ClassVar[tuple[str, ...]] = ()
    #: For a subclass that does not implement `_extension`.
    _why_not_extend: ClassVar[str] = "new points would not keep its structure"

    def __init__(
        self,
        d: int | None = None,
        *,
        inputs: Any = None,
        scramble: bool = True,
        optimization: Optimization = None,
        rng: Seed = None,
        seed: Seed = None,
    ) -> None:
        # SciPy's constructor is left out: its public form cannot reproduce `seed=`.
        self.inputs: Inputs | None = None if inputs is None else as_inputs(inputs)
        self.d = _dimension(d, self.inputs)
        self.scramble = check_flag(scramble, "scramble")
        self.optimization = check_optimization(optimization)
        self.rng = engine_generator(rng, seed)
        self.num_generated = 0
        self._initial_rng = copy.deepcopy(self.rng)
        self._seed_text = describe_seed(rng, seed)

    @property
    def _pairs_by_ranks(self) -> bool:
        """Whether ``z`` comes with the inputs' dependence, so that its rows are not uniform."""
        return False

    @abstractmethod
    def _draw(self, n: int) -> Draw:
        """Place `n` points strictly inside the cube, for ``n >= 1`` and ``d >= 1``."""

    def _check_size(self, n: int) -> None:
        """Raise a ``ValueError`` that names the nearest good sizes if `n` is none."""

    def _draw_replicates(self, n: int, count: int) -> list[Draw]:
        """Independent draws of `n` points each."""
        return [self._draw(n) for _ in range(count)]

    def _extension(self, design: Design, k: int) -> tuple[Floats, Structure]:
        """`k` points to follow those of `design`, and the structure of all together."""
        self._refuse_extension(self._why_not_extend)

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
        if self.inputs is not None and not self.inputs._has_marginals:
            raise ValueError(NO_MARGINALS)
        (draw,) = self._next_draws(n, workers=workers)
        if draw.caution:
            warnings.warn(draw.caution, WeightWarning, stacklevel=2)
        return self._with_dependence(draw.z, draw.structure)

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
        """
        draws = self._next_draws(n, replicates, workers)
        draw = draws[0] if len(draws) == 1 else _joined(draws)
        biases = (NOT_RANDOMISED,) * (not self.scramble) + draw.structure.biases
        return assemble_design(
            draw.z,
            self._with_dependence(draw.z, draw.structure),
            self.inputs,
            dataclasses.replace(draw.structure, biases=biases),
            weights=draw.weights,
            strata=draw.strata,
            tails=draw.tails,
            anchor=draw.anchor,
            replicates=None if len(draws) == 1 else np.arange(replicates).repeat(n // replicates),
        )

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

        Examples
        --------
        >>> import lhsamplers as lhs
        >>> from scipy.stats import qmc
        >>> earlier = qmc.LatinHypercube(3, rng=0).random(50)
        >>> lhs.LatinHypercube(3, rng=1).extend(earlier, 100)
        Design(150 points, Latin hypercube; inputs: x0, x1, x2)
        """
        k, old = check_count(k, "k"), check_extendable(design, self.d, self.inputs)
        count = len(replicate_rows(old))
        if k % max(count, 1):
            raise ValueError(
                f"The {count} replicates of `design` cannot share k = {k} new points equally. "
                + nearest_multiples(k, count)
            )
        if k == 0:
            return old
        if len(old) == 0:
            return self.design(k, workers=workers)
        z, structure = self._new_points(old, k, workers)
        self.num_generated += k
        biases = (NOT_RANDOMISED,) * (not self.scramble) + structure.biases
        structure = dataclasses.replace(structure, biases=biases)
        u = self._with_dependence(z, structure)
        return joined(old, assemble_design(z, u, self.inputs, structure))

    def integers(
        self,
        l_bounds: ArrayLike,
        *,
        u_bounds: ArrayLike | None = None,
        n: int = 1,
        endpoint: bool = False,
        workers: int = 1,
    ) -> Integers:
        """Draw `n` rows of integers between the bounds, as `scipy.stats.qmc.QMCEngine` does."""
        sample = super().integers(
            l_bounds, u_bounds=u_bounds, n=n, endpoint=endpoint, workers=workers
        )
        if self._last_draw_was_weighted:
            warnings.warn(
                "This engine's points have unequal weights, so these integers are not uniform.",
                WeightWarning,
                stacklevel=2,
            )
        return sample

    def reset(self) -> Self:
        """Go back to the start, so that the same calls give the same points again."""
        self.rng = copy.deepcopy(self._initial_rng)
        self.num_generated = 0
        return self

    def fast_forward(self, n: int) -> Self:
        """Leave the engine as ``random(n)`` would."""
        self._next_draws(n)
        return self

    def _next_draws(self, n: int, replicates: int = 1, workers: int = 1) -> list[Draw]:
        n = check_count(n, "n")
        replicates = check_count(replicates, "replicates", 1)
        workers = 1 if self.optimization is None else check_workers(workers)
        size, left_over = divmod(n, replicates)
        if left_over:
            raise ValueError(
                f"`n` is the total number of rows, so {replicates} replicates cannot share {n} "
                f"equally. {nearest_multiples(n, replicates)}"
            )
        if n == 0 or self.d == 0:
            draws = [Draw(np.empty((size, self.d)), Structure("independent"))] * replicates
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
            draws = [self._optimized(draw, workers=workers) for draw in draws]
        self.num_generated += n
        self._last_draw_was_weighted = draws[0].weights is not None
        return draws

    def _optimized(self, draw: Draw, fixed: int = 0, workers: int = 1) -> Draw:
        """`draw` with a better order of the values below its first `fixed` rows."""
        n, columns = len(draw.z), self._columns_to_spread(draw.structure)
        if self.optimization is None or not can_improve(n, len(columns), fixed):
            return draw
        constraints = Constraints.keeping(draw.structure, n, len(columns), fixed)
        z, part = draw.z.copy(), np.ascontiguousarray(draw.z[:, columns])
        z[:, columns] = optimized(part, self.optimization, constraints, self.rng, workers)
        structure = dataclasses.replace(draw.structure, sequences=None, biases=(OPTIMISED,))
        return draw._replace(z=z, structure=structure)

    def _columns_to_spread(self, structure: Structure) -> list[int]:
        """Distance along a constant input is none. But binning is a matter of all columns."""
        if self.inputs is None or structure.kind == "symmetric":
            return list(range(self.d))
        return [j for j, steps in enumerate(self.inputs._steps()) if steps is None or steps.size]

    def _new_points(self, design: Design, k: int, workers: int = 1) -> tuple[Floats, Structure]:
        """`_extension`, optimised around the old rows of each replicate."""
        z, structure = self._extension(design, k)
        if self.optimization is None:
            return z, structure
        olds = [design.z[rows] for rows in replicate_rows(design)]
        draws = [
            self._optimized(
                Draw(np.vstack([old, new]), structure), len(old), check_workers(workers)
            )
            for old, new in zip(olds, np.split(z, len(olds)), strict=True)
        ]
        return np.vstack([draw.z[-k // len(olds) :] for draw in draws]), draws[0].structure

    def _with_dependence(self, z: Floats, structure: Structure) -> Floats:
        return z if self.inputs is None or structure.kind == "ranked" else self.inputs._coupled(z)

    def _refuse_optimization(self, reason: str) -> None:
        if self.optimization is not None:
            raise ValueError(
                f"`optimization={self.optimization!r}` cannot be used here: {reason}. Leave it "
                "out, or use a LatinHypercube."
            )

    def _refuse_extension(self, reason: str) -> NoReturn:
        raise ValueError(
            f"This {type(self).__name__} cannot extend a design: {reason}. A plain LatinHypercube "
            "can extend any equally weighted points."
        )

    def _arguments(self) -> dict[str, Any]:
        names = ("d", "inputs", *self._own_keywords, "scramble", "optimization")
        return {name: getattr(self, name) for name in names}

    def _rebuild_arguments(self) -> dict[str, Any]:
        return {**self._arguments(), "scramble": True}

    def _why_not_plain(self) -> str | None:
        if self.inputs is not None and self.inputs.dependent:
            return "the engine's inputs are dependent"
        return None

    def __repr__(self) -> str:
        parameters = inspect.signature(type(self)).parameters
        shown = [
            f"{name}={brief(value.tolist()) if isinstance(value, np.ndarray) else repr(value)}"
            for name, value in self._arguments().items()
            if name in parameters and repr(value) != repr(parameters[name].default)
        ]
        return f"{type(self).__name__}({', '.join(filter(None, [*shown, self._seed_text]))})"


def _dimension(d: Any, inputs: Inputs | None) -> int:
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
    if inputs is not None and inputs.d != d:
        raise ValueError(
            f"`d` is {d}, but `inputs` describes {inputs.d}. Leave `d` out, or give one marginal "
            "for each input."
        )
    return d


def _joined(draws: list[Draw]) -> Draw:
    """Replicates as one draw. They are alike, so the first speaks for their structure."""
    weights = [draw.weights for draw in draws if draw.weights is not None]
    strata = [draw.strata for draw in draws if draw.strata is not None]
    tails = [draw.tails for draw in draws if draw.tails is not None]
    return draws[0]._replace(
        z=np.concatenate([draw.z for draw in draws]),
        weights=np.concatenate(weights) / len(draws) if weights else None,
        strata=np.concatenate(strata) if strata else None,
        tails=np.concatenate(tails) if tails else None,
    )
