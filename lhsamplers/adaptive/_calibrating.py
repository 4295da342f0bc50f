"""The rule for a calibration: runs where the posterior lies and the surrogate is least certain."""

import numpy as np

from .. import _tuned as tuned
from ..design import Adaptive, Design, Role, Runs, adaptive_batch, next_run_id
from ..inputs import Inputs, Transform
from ..targets import Particles, Posterior
from ._candidates import preferences, rng_from_runs
from ._refinement import ErrorCovariance, most_informative


def calibrating_batch(
    runs: Runs, posterior: Posterior, prior: Inputs, count: int, goal: str
) -> Design | None:
    """Return up to `count` new points, or ``None`` if all likely ones have been run or would fail.

    Most are picked from a widened posterior, so that they surround the true one. But once one mode
    is known to match, the posterior gives little weight to another that merely might. So the other
    runs explore: they go to points that fit roughly, and that the surrogate cannot rule out, as in
    history matching (Craig, Goldstein, Seheult and Smith, 1997).
    """
    rng, n_candidates = rng_from_runs(runs), max(tuned.CALIBRATION_CANDIDATES, 2 * count)
    particles = Particles(posterior, n_candidates, rng, tuned.POSTERIOR_WIDENING**-2)
    # The earlier stages of the tempering lie between the prior and the posterior.
    rough_fits = rng.permutation(np.vstack(particles.path[:-1] or particles.path))
    rough_fits = rough_fits[: 4 * n_candidates]
    plausible = rough_fits[posterior.is_plausible(rough_fits)][:n_candidates]
    # Runs are numbered through the whole study, so that batches of one or two explore too.
    n_exploring = sum((len(runs) + k) % tuned.RUNS_PER_EXPLORING_RUN == 0 for k in range(count))

    transform, chosen_u = Transform(prior, prior.d), np.empty((0, prior.d))
    for candidates, models, fill_up_to in (
        (plausible, posterior.emulator.models, n_exploring),
        (particles.points, posterior.emulator.local_models, count),
    ):
        if len(candidates) and fill_up_to > len(chosen_u):
            u, x = posterior.inputs_at(candidates)
            taken = np.vstack([runs.design.x, transform.quantiles(chosen_u)[0]])
            weights = preferences(runs, x, taken, if_unsuitable=0)
            n_picks = min(fill_up_to - len(chosen_u), int(np.count_nonzero(weights)))
            influence = np.ones((len(x), 1))
            errors = [ErrorCovariance(*model.error_covariance(x), influence) for model in models]
            chosen_u = np.vstack([chosen_u, u[most_informative(errors, weights, n_picks)]])
    if not len(chosen_u):
        return None
    kind = Adaptive.of_batch(np.full(len(chosen_u), Role.LEARNING), goal)
    z = transform.undo_copulas(chosen_u)
    return adaptive_batch(z, kind, transform, next_run_id(runs), chosen_u)
