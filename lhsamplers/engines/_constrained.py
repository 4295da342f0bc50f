"""What takes the place of a Latin hypercube where the inputs have constraints."""

from typing import cast

import numpy as np

from .._arrays import Floats
from ..design import Balanced, Bias, Design, sample_of
from ..inputs import Region
from ..optimize import Optimizer
from ._base import Draw, Engine, stream_for_extension
from ._constructions._feasible_points import balanced_points, maximin_points
from ._constructions._latin_points import latin_points


def _optimizer(engine: Engine) -> Optimizer | None:
    optimization = engine.optimization
    return Optimizer(optimization) if isinstance(optimization, str) else optimization


def check_constrained_options(engine: Engine) -> None:
    if engine._transform.region is None:
        return
    if not engine.scramble:
        raise ValueError(
            "`scramble=False` puts points at the centres of cells, and inputs with constraints "
            "have none. Leave it out."
        )
    if (optimizer := _optimizer(engine)) and optimizer.criterion != "maximin":
        raise ValueError(
            f"optimization={optimizer.criterion!r} judges points against the whole cube, so it "
            "cannot serve inputs with constraints. Use 'maximin'."
        )


def constrained_draw(
    engine: Engine, n: int, rng: np.random.Generator, old: Floats | None = None
) -> Draw:
    """The inputs that no constraint ties stay Latin. Maximin points keep away from the `old`."""
    transform = engine._transform
    region, optimizer = cast(Region, transform.region), _optimizer(engine)
    if optimizer is None:
        z, (feasible, pool) = latin_points(rng, n, engine.d, True), balanced_points(region, n, rng)
        u = region.merged(transform.coupled(z), feasible)
        return Draw(region.with_ranks(z, u), Balanced(pool=pool), u=u)
    kind = Balanced(pool=n)
    old = np.empty((0, engine.d)) if old is None else old
    u = maximin_points(region, n, old, engine._columns_to_spread(kind), optimizer.effort, rng)
    return Draw(transform.decoupled(u), kind, biases=(Bias.OPTIMISED,), u=u)


def constrained_extension(engine: Engine, design: Design, k: int) -> Draw:
    """A new design for each replicate, so any `k` is unbiased."""
    old, rng = sample_of(design), stream_for_extension(engine.rng, len(design))
    parts = [cast(Floats, design.u)[rows] for rows in old.replicate_rows()]
    n, share = len(parts[0]), k // len(parts)
    draws = [constrained_draw(engine, share, rng, old_points) for old_points in parts]
    # The pools' variances add, each by the square of its part of the points.
    pools = [getattr(old.kind, "pool", n), cast(Balanced, draws[0].kind).pool]
    pool = (n + share) ** 2 / (n**2 / pools[0] + share**2 / pools[1])
    return draws[0]._replace(
        z=np.vstack([draw.z for draw in draws]),
        u=np.vstack([cast(Floats, draw.u) for draw in draws]),
        kind=Balanced(pool=pool, batch_sizes=(*old.batch_sizes(), share)),
    )
