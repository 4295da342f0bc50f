"""`refine`: more points for any runs, placed where their surrogate learns most."""

from typing import Any

import numpy as np

from .. import _tuned as tuned
from .._checks import check_count
from .._exceptions import warn
from .._threads import one_blas_thread
from ..adaptive import Goal, refining_batch
from ..design import (
    Design,
    ResampledRows,
    Runs,
    append_batch,
    check_runs,
    is_finite_row,
    output_columns,
    sample_of,
)
from . import _wording as wording
from ._fit import (
    MIN_FITTED_RUNS,
    InputDistribution,
    check_surrogate,
    finite_part,
    fit_of,
    inputs_for,
)


def refine(
    runs: Runs, n: int, *, output: Any = None, surrogate: Any = None, rng: Any = None
) -> Design:
    """Add points to a study, placed where they improve its surrogate most.

    Run them as those of an extended design: ``model.evaluate(refine(runs, 16), finished=runs)``.
    All estimates from a surrogate, such as `summarize`, then use every run. The plain estimators
    use only the design that the study began with.

    Parameters
    ----------
    runs : Runs
        Of any design or table, with at least 16 that did not fail. The new points keep away from
        those that did.
    n : int
        The number of new points. Several small steps place them better than one large step.
    output : str or int, optional
        The name or position of the output to improve. By default all count alike.
    surrogate : Surrogate or scikit-learn regressor, optional
        By default ``Surrogate()``. Any other regressor does not say how its errors go together, so
        a Gaussian process on the same runs stands in for that.
    rng : int or numpy.random.Generator, optional
        It draws the candidates. By default they follow from the runs, so the same runs give the
        same points.

    Returns
    -------
    Design
        The old points, and then the new ones.

    See Also
    --------
    SurrogateMeanEstimator : With ``adaptive=True``, it takes such steps by itself.
    LatinHypercube.extend : Adds points that keep a design Latin.

    Notes
    -----
    Each point is the one, among 1,024 from the inputs' distribution, that most lowers the
    posterior variance of the predictions and of their mean. Of more than 256 new points, the rest
    are only spread evenly. A table without `inputs` gets new combinations of its own values.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> model = lhs.Integrand(lambda x: abs(x[:, 0] - x[:, 1]))
    >>> runs = model.evaluate(lhs.LatinHypercube(2, rng=0).design(20))
    >>> lhs.refine(runs, 8)
    Design(28 points, Latin hypercube of 20, then chosen adaptively; inputs: x0, x1)
    """
    check_runs(runs, "runs")
    regressor = check_surrogate(surrogate)
    n, limit = check_count(n, "n", 1), tuned.MAX_CONDITIONED_RUNS
    if n > limit:
        raise ValueError(f"`n` is {n}, but a surrogate takes at most {limit} runs. Use `extend`.")
    if (finite := is_finite_row(runs.y).sum()) < MIN_FITTED_RUNS:
        raise ValueError(
            f"`refine` needs at least {MIN_FITTED_RUNS} runs that did not fail, not {finite}. "
            "Add to a smaller design with the sampler's `extend`."
        )
    if finite + n > limit:
        warn(
            f"A surrogate takes only {limit} of these {finite + n} runs, at random, so the new "
            "points will add little. Points from the sampler's `extend` serve the plain estimates."
        )
    columns = None if output is None else output_columns(runs, output).ravel()
    seed = 0 if rng is None else int(np.random.default_rng(rng).integers(2**63))
    with one_blas_thread():
        batch = next_points(runs, None, regressor, Goal("predictions", columns=columns), n, seed)
    return append_batch(runs.design, batch)


def next_points(
    runs: Runs, sampler: Any, regressor: Any, goal: Goal, count: int, seed: int = 0
) -> Design:
    """Return a design of only the `count` new points that best serve the `goal`."""
    finite = finite_part(runs)
    inputs = inputs_of_new_runs(finite, sampler, regressor)
    models = [integrator.model for integrator in fit_of(finite, inputs, regressor).integrators]
    return refining_batch(runs, models, inputs, goal, count, seed)


def check_some_vary(design: Design, consequence: str = "there are no other points to run") -> None:
    if not sample_of(design).varying:
        raise ValueError(f"All inputs are constant, so {consequence}.")


def inputs_of_new_runs(runs: Runs, sampler: Any, regressor: Any) -> InputDistribution:
    """Return the result of `inputs_for`, after checking that new points can be drawn from it."""
    design, inputs = runs.design, inputs_for(runs, sampler, regressor)
    check_some_vary(design)
    if inputs is None and not np.array_equal(design.x, design.z):
        raise ValueError(
            "These runs came without their inputs' distribution"
            f"{wording.reason_for_no_inputs(design)}, from which new points are drawn. Pass it "
            "as `surrogate=Surrogate(inputs)`."
        )
    if isinstance(inputs, ResampledRows):
        varying = set(sample_of(design).varying)
        if sum(not varying.isdisjoint(block) for block in inputs.blocks) < 2:
            raise ValueError(
                "This table came without `inputs`, and its columns cannot be combined anew, as "
                "they depend on each other. Give `Runs.from_frame` the inputs' distribution."
            )
    return inputs
