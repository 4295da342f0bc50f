"""One run of the annealer, from a start to the best design that it meets."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ._annealing import anneal
from ._constraints import Constraints
from ._moves import allowed_moves, arranged
from ._objective import WORK_OF_A_CALL, Objective
from ._random_bits import new_stream
from ._schedule import stages, step_cost


class Scored(NamedTuple):
    z: Floats
    score: float  # lower is better
    of_whole: float  # the same without the slices


def best_of(start: Scored, *others: Scored) -> Scored:
    """The first with the lowest score, unless its slices gained it at the cost of the whole."""
    fair = (other for other in others if other.of_whole <= start.of_whole)
    return min((start, *fair), key=lambda scored: scored.score)


def run_chain(
    z: Floats,
    criterion: str,
    constraints: Constraints,
    steps: int,
    rng: np.random.Generator,
    advance: Callable[[int], object],
    warm: bool = False,
) -> tuple[Scored, Scored]:
    """The start and the best design. `advance` is told of all steps, and may raise to stop them."""
    (n, d), free = z.shape, len(z) - constraints.fixed
    objective = Objective(z, criterion, constraints, lambda: advance(0))
    moves, stream = allowed_moves(z, constraints, rng), new_stream(rng)
    plan = list(stages(criterion, steps, n, free, d, constraints.levels, warm))
    steps_a_call = max(WORK_OF_A_CALL // step_cost(criterion, n, d), 1)
    temperature, response = 1e-7 if warm else 1e-4, min(3000 / max(steps, 1), 0.2)
    candidates_per_step = 1 + free // 128 if criterion in ("maximin", "maxpro") else 0
    objective.refresh(plan[0].squarings if plan else 1)
    start = best = Scored(z, *objective.scores())
    for stage, following in zip(plan, plan[1:] + plan[-1:], strict=True):
        objective.weigh_whole(stage.weight_of_whole)
        left = stage.steps
        while left:
            objective.restore_precision()
            done, temperature = anneal(
                objective.state,
                moves,
                min(left, steps_a_call),
                temperature,
                stage.acceptance,
                response,
                stage.reach,
                candidates_per_step,
                stream,
            )
            left -= done
            advance(done)
        objective.refresh(following.squarings)
        if (scores := objective.scores())[0] < best.score:
            best = best_of(start, best, Scored(arranged(z, moves), *scores))
    return start, best
