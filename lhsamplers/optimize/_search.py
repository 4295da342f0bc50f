"""Running the annealer from several kinds of start, and keeping the best design."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._progress import progress_bar
from ._constraints import Constraints
from ._jit import new_stream
from ._lattices import best_lattice
from ._moves import allowed_moves, current_points
from ._objective import WORK_PER_CALL, Objective
from ._schedule import stages, step_cost, step_count

# These were tuned like the constants of `_schedule`.
_MAX_CHAINS = 16
_SWEEPS_PER_CHAIN = 1200  # A budget of k**2 times this is shared among k chains.
_MAX_LATTICE_INPUTS = 5


class _Job(NamedTuple):
    z: Floats
    criterion: str
    constraints: Constraints
    steps: int
    rng: np.random.Generator
    advance: Callable[[int], object]  # reports finished steps, and may raise to stop the search


class _Scored(NamedTuple):
    z: Floats
    score: float  # lower is better
    score_of_whole: float  # without the slices


#: A chain is one run of the annealer. It returns its start and its best design.
_Chain = Callable[[_Job], tuple[_Scored, _Scored]]


def annealed(
    z: Floats,
    criterion: str,
    effort: float,
    constraints: Constraints,
    rng: np.random.Generator,
    workers: int,
) -> Floats:
    """Return the best design of all chains. The result does not depend on `workers`."""
    (n, d), free = z.shape, len(z) - constraints.fixed
    steps = step_count(criterion, effort, n, free, d)
    chains = _choose_chains(n, d, criterion, constraints, sweeps=steps / (free * d))
    chain_steps, cancelled = steps // len(chains), threading.Event()
    with progress_bar(
        chain_steps * len(chains), f"Optimising ({criterion})", "step"
    ) as advance_bar:

        def advance(count: int) -> None:
            if cancelled.is_set():
                raise CancelledError
            advance_bar(count)

        jobs = [
            _Job(z, criterion, constraints, chain_steps, np.random.default_rng(seed), advance)
            for seed in rng.integers(2**32, size=(len(chains), 4))
        ]
        if min(workers, len(chains)) == 1:
            results = [chain(job) for chain, job in zip(chains, jobs, strict=True)]
        else:
            with ThreadPoolExecutor(workers) as pool:
                try:
                    futures = list(map(pool.submit, chains, jobs))
                    for future in as_completed(futures):
                        future.result()  # A failure must not wait for the chains before it.
                finally:
                    cancelled.set()
            results = [future.result() for future in futures]
    original, _ = results[0]
    return _best_of(original, *(best for _, best in results)).z


def _best_of(start: _Scored, *others: _Scored) -> _Scored:
    """Return the lowest-scoring design, of those whose whole is no worse than at `start`."""
    admissible = (other for other in others if other.score_of_whole <= start.score_of_whole)
    return min((start, *admissible), key=lambda scored: scored.score)


def _choose_chains(
    n: int, d: int, criterion: str, constraints: Constraints, sweeps: float
) -> list[_Chain]:
    """Share a budget of `sweeps` steps for each value. The first chain starts from the design."""
    # A tiny design soon settles, and then gains more from new starts than from slower cooling.
    count = int(min(max(math.sqrt(sweeps / _SWEEPS_PER_CHAIN), sweeps / (50 * n * d)), _MAX_CHAINS))
    kinds: list[_Chain] = [_anneal]
    if constraints.binned_pairs and criterion in ("random-cd", "wrap-around"):
        kinds.append(partial(_anneal, warm=True))  # A net can be better than a short search.
    if constraints == Constraints() and criterion != "correlation":
        if d <= _MAX_LATTICE_INPUTS and n >= 3**d * (1 if criterion == "maximin" else 12):
            kinds.append(_from_lattice)
        if criterion == "maximin":
            cycles = [k for k in range(3, min(d, n // 2) + 1) if n % k == d % k == 0]
            spare_chains = max(count - len(kinds), 0)
            kinds += [partial(_from_cyclic_design, cycle=k) for k in cycles[:spare_chains]]
    return [kinds[index % len(kinds)] for index in range(max(count, len(kinds)))]


def _anneal(job: _Job, warm: bool = False) -> tuple[_Scored, _Scored]:
    """Run one chain from ``job.z``. A `warm` chain stays near a start that is good already."""
    z, criterion, constraints, steps, rng, advance = job
    (n, d), free = z.shape, len(z) - constraints.fixed
    objective = Objective(z, criterion, constraints, lambda: advance(0))
    moves, stream = allowed_moves(z, constraints, rng), new_stream(rng)
    plan = list(stages(criterion, steps, n, free, d, constraints.levels, warm))
    steps_per_call = max(WORK_PER_CALL // step_cost(criterion, n, d), 1)
    temperature = 1e-7 if warm else 1e-4
    adaptation_rate = min(3000 / max(steps, 1), 0.2)
    row_candidates = 1 + free // 128 if criterion in ("maximin", "maxpro") else 0
    objective.recompute(plan[0].squarings if plan else 1)
    start = best = _Scored(z, *objective.scores())
    for stage, next_stage in zip(plan, plan[1:] + plan[-1:], strict=True):
        objective.set_weight_of_whole(stage.weight_of_whole)
        steps_left = stage.steps
        while steps_left:
            objective.restore_precision()
            call_steps = min(steps_left, steps_per_call)
            steps_taken, temperature = objective.kernels.anneal(
                objective.state,
                moves,
                call_steps,
                temperature,
                stage.acceptance,
                adaptation_rate,
                stage.reach,
                row_candidates,
                stream,
            )
            steps_taken = min(steps_taken, call_steps)  # The last move may need a few more.
            steps_left -= steps_taken
            advance(steps_taken)
        objective.recompute(next_stage.squarings)
        score, score_of_whole = objective.scores()
        if score < best.score:
            best = _best_of(start, best, _Scored(current_points(z, moves), score, score_of_whole))
    return start, best


def _from_lattice(job: _Job) -> tuple[_Scored, _Scored]:
    """Spend half the steps on finding a good lattice, and the rest on improving it."""
    (n, d), candidates = job.z.shape, job.steps // 2
    ranks = best_lattice(n, d, candidates, job.rng, job.advance)
    return _from_ranks(job, ranks, job.steps - candidates)


def _from_cyclic_design(job: _Job, cycle: int) -> tuple[_Scored, _Scored]:
    """Search among designs with the symmetry of `Constraints.cycle`, and then without it.

    There are far fewer such designs, and the best of them is often as good as any.
    """
    (n, d), steps = job.z.shape, job.steps * 3 // 4
    first_columns = job.rng.permuted(np.tile(np.arange(n), (d // cycle, 1)), axis=1)
    orbits = first_columns.reshape(d // cycle, -1, cycle)
    ranks = np.stack([np.roll(orbits, turn, axis=2) for turn in range(cycle)], axis=1).reshape(d, n)
    centres = (ranks.T + 0.5) / n
    _, best = _anneal(job._replace(z=centres, constraints=Constraints(cycle=cycle), steps=steps))
    return _from_ranks(job, job.rng.permutation(best.z * n).astype(np.int64), job.steps - steps)


def _from_ranks(job: _Job, ranks: Integers, steps: int) -> tuple[_Scored, _Scored]:
    """Put the design's values in the order of `ranks`, and run a warm chain from there."""
    z = np.take_along_axis(np.sort(job.z, axis=0), ranks, axis=0)
    return _anneal(job._replace(z=z, steps=steps), warm=True)
