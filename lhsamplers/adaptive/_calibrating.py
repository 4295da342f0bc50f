"""The rule for a calibration: runs where the posterior lies, and the surrogate is least sure."""

import numpy as np

from .. import _tuned as tuned
from .._arrays import Floats, Values
from ..design import Adaptive, Design, Role, Runs, adaptive_batch, next_run_id
from ..inputs import Inputs, Transform
from ..targets import Particles, Posterior
from ._candidates import is_new, rng_after
from ._failed_runs import chance_to_fail
from ._variance_reduction import Errors, most_informative


def calibrating_batch(
    runs: Runs, posterior: Posterior, prior: Inputs, count: int, goal: str
) -> Design | None:
    """Up to `count` new points, or ``None`` if all likely ones have been run, or would fail.

    Most are picked from a widened posterior, so that they surround the true one. But once one mode
    is known to match, the posterior gives little weight to another that merely might. So the other
    runs explore: they go to points that fit roughly, and that the surrogate cannot rule out, as in
    history matching (Craig, Goldstein, Seheult and Smith, 1997).
    """
    rng, n_candidates = rng_after(runs), max(tuned.CALIBRATION_CANDIDATES, 2 * count)
    particles = Particles(posterior, n_candidates, rng, tuned.POSTERIOR_WIDENING**-2)
    # Counted over all runs, so that batches of one or two explore too.
    n_exploring = sum((len(runs) + k) % tuned.RUNS_PER_EXPLORING_RUN == 0 for k in range(count))
    rough_fits = rng.permutation(np.vstack(particles.path[:-1] or particles.path))[
        : 4 * n_candidates
    ]
    plausible = rough_fits[posterior.is_plausible(rough_fits)][:n_candidates]
    emulator, chosen = posterior.emulator, np.empty((0, prior.d))
    transform = Transform(prior, prior.d)
    for points, models, n_wanted in (
        (plausible, emulator.models, n_exploring),
        (particles.points, emulator.local_models, count),
    ):
        if len(points) and n_wanted > len(chosen):
            u, x = posterior.inputs_at(points)
            preference = _preference(runs, transform.quantiles(chosen)[0], x)
            n_picks = min(n_wanted - len(chosen), int(np.count_nonzero(preference)))
            errors = [Errors(*model.error_covariance(x), np.ones((len(x), 1))) for model in models]
            chosen = np.vstack(
                [chosen, u[most_informative(errors, preference, n_picks).astype(int)]]
            )
    if not len(chosen):
        return None
    kind, z = (
        Adaptive.of_batch(np.full(len(chosen), Role.LEARNING), goal),
        transform.without_copulas(chosen),
    )
    return adaptive_batch(z, kind, transform, next_run_id(runs), chosen)


def _preference(runs: Runs, chosen: Values, x: Values) -> Floats:
    """Zero for a point that has been run or `chosen`, or that is likely to fail."""
    taken_points, chance = np.vstack([runs.design.x, chosen]), chance_to_fail(runs, x)
    return np.asarray(
        (is_new(taken_points, x) & (chance < tuned.MOST_CHANCE_TO_FAIL)) * (1 - chance)
    )
