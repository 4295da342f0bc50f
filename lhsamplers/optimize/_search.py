"""Sharing a budget among runs of the annealer from several kinds of start."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._progress import progress_bar
from ._chain import Scored, best_of, run_chain
from ._constraints import Constraints
from ._lattices import best_lattice
from ._schedule import step_count

_MOST_RUNS = 16
_SWEEPS_OF_A_RUN = 1200  # k runs share a budget of k**2 times this
_MOST_LATTICE_INPUTS = 5


class _Job(NamedTuple):
    z: Floats
    criterion: str
    constraints: Constraints
    steps: int
    rng: np.random.Generator
    advance: Callable[[int], object]


def annealed(
    z: Floats,
    criterion: str,
    effort: float,
    constraints: Constraints,
    rng: np.random.Generator,
    workers: int,
) -> Floats:
    """The best design of all runs. Which runs there are does not depend on `workers`."""
    (n, d), free = z.shape, len(z) - constraints.fixed
    steps = step_count(criterion, effort, n, free, d)
    runs = _runs(n, d, criterion, constraints, steps / (free * d))
    share, abandoned = steps // len(runs), threading.Event()
    with progress_bar(share * len(runs), f"Optimising ({criterion})", "step") as advance_bar:

        def advance(count: int) -> None:
            if abandoned.is_set():
                raise CancelledError
            advance_bar(count)

        streams = map(np.random.default_rng, rng.integers(2**32, size=(len(runs), 4)))
        jobs = [_Job(z, criterion, constraints, share, stream, advance) for stream in streams]
        if min(workers, len(runs)) == 1:
            results = [run(job) for run, job in zip(runs, jobs, strict=True)]
        else:
            with ThreadPoolExecutor(workers) as pool:
                try:
                    futures = list(map(pool.submit, runs, jobs))
                    for future in as_completed(futures):
                        future.result()  # a failure must not wait for the runs before it
                finally:
                    abandoned.set()
            results = [future.result() for future in futures]
    return best_of(results[0][0], *(best for _, best in results)).z


_Run = Callable[[_Job], tuple[Scored, Scored]]


def _runs(n: int, d: int, criterion: str, constraints: Constraints, sweeps: float) -> list[_Run]:
    """The first starts from the design itself."""
    # A tiny design soon settles, and then gains more from new starts than from slower cooling.
    count = int(min(max(math.sqrt(sweeps / _SWEEPS_OF_A_RUN), sweeps / (50 * n * d)), _MOST_RUNS))
    kinds: list[_Run] = [_from_design]
    plain = constraints == Constraints() and criterion != "correlation"
    if constraints.binned_pairs and criterion in ("random-cd", "wrap-around"):
        kinds.append(partial(_from_design, warm=True))  # a net can be better than a short search
    if plain and d <= _MOST_LATTICE_INPUTS and n >= 3**d * (1 if criterion == "maximin" else 12):
        kinds.append(_from_lattice)
    if plain and criterion == "maximin":
        cycles = [cycle for cycle in range(3, min(d, n // 2) + 1) if n % cycle == d % cycle == 0]
        spare = max(count - len(kinds), 0)
        kinds += [partial(_from_cyclic_design, cycle=cycle) for cycle in cycles[:spare]]
    return [kinds[run % len(kinds)] for run in range(max(count, len(kinds)))]


def _from_design(job: _Job, warm: bool = False) -> tuple[Scored, Scored]:
    return run_chain(*job, warm=warm)


def _from_lattice(job: _Job) -> tuple[Scored, Scored]:
    (n, d), candidates = job.z.shape, job.steps // 2
    ranks = best_lattice(n, d, candidates, job.rng, job.advance)
    return _polished(job, ranks, job.steps - candidates)


def _from_cyclic_design(job: _Job, cycle: int) -> tuple[Scored, Scored]:
    """Search among designs with a symmetry, which are far fewer and often as good."""
    (n, d), steps = job.z.shape, job.steps * 3 // 4
    first_columns = job.rng.permuted(np.tile(np.arange(n), (d // cycle, 1)), axis=1)
    orbits = first_columns.reshape(d // cycle, -1, cycle)
    ranks = np.stack([np.roll(orbits, turn, axis=2) for turn in range(cycle)], axis=1).reshape(d, n)
    symmetric = Constraints(cycle=cycle)
    _, best = run_chain(*job._replace(z=(ranks.T + 0.5) / n, constraints=symmetric, steps=steps))
    return _polished(job, job.rng.permutation(best.z * n).astype(np.int64), job.steps - steps)


def _polished(job: _Job, ranks: Integers, steps: int) -> tuple[Scored, Scored]:
    z = np.take_along_axis(np.sort(job.z, axis=0), ranks, axis=0)
    return _from_design(job._replace(z=z, steps=steps), warm=True)
