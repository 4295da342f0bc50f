"""Every incremental update against the criterion's definition, computed in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist, squareform

import lhsamplers as lhs
from lhsamplers.optimize import _objective
from lhsamplers.optimize._constraints import Constraints
from lhsamplers.optimize._jit import new_stream
from lhsamplers.optimize._moves import allowed_moves, current_points

from .criteria import ANNEALED

D = 3
CASES = {
    "plain": (lhs.LatinHypercube(D, rng=0).random(21), Constraints()),
    "fixed rows": (lhs.LatinHypercube(D, rng=0).random(16), Constraints(fixed=9)),
    "slices": (
        lhs.SlicedLHS(D, slices=[3, 11, 5], rng=0).random(19),
        Constraints(slice_sizes=(3, 11, 5)),
    ),
    "pairs": (lhs.BOSLHS(D, rng=0).random(16), Constraints(levels=2, binned_pairs=True)),
    "cycles": (lhs.LatinHypercube(D, rng=0).random(12), Constraints(cycle=3)),
}


def energy(criterion, z, rows, state, scale, fixed):
    points = z[rows]
    if criterion == "correlation":
        standard = ((z - z.mean(axis=0)) / z.std(axis=0))[rows]
        return (np.triu(standard.T @ standard, 1) ** 2).sum() + len(points) ** -4.0
    if criterion in ("random-cd", "wrap-around"):
        mean = 13 / 12 if criterion == "random-cd" else 4 / 3
        return ANNEALED[criterion](points) * len(points) ** 2 / 2 / mean**D
    values = (
        pdist(points, "sqeuclidean")
        if criterion == "maximin"
        else pdist(points, lambda a, b: np.prod(state.gap_scale * abs(a - b)))
    )
    return np.tril(squareform((scale / values) ** 2**state.squarings))[fixed:].sum()


@pytest.mark.parametrize("tabulated", [True, False])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("criterion", ANNEALED)
def test_energies_follow_every_move(criterion, case, tabulated, monkeypatch):
    monkeypatch.setattr(_objective, "is_tabulated", lambda n, d: tabulated)
    (z, constraints), rng = CASES[case], np.random.default_rng(0)
    objective = _objective.Objective(z, criterion, constraints, lambda: None)
    objective.recompute(2 if criterion == "maximin" else 1)
    state, moves, stream = objective.state, allowed_moves(z, constraints, rng), new_stream(rng)
    seen = set()
    for _ in range(30):
        objective.kernels.anneal(state, moves, 4, 0.3, 0.5, 0.0, 8.0, 1, stream)
        now = current_points(z, moves)
        seen.add(now.tobytes())
        expected = [
            energy(criterion, now, slice(*bounds), state, scale, constraints.fixed)
            for bounds, scale in zip(state.group_bounds, state.scales, strict=True)
        ]
        assert_allclose(state.energies, expected, rtol=1e-7)
    assert len(seen) > 3


@pytest.mark.parametrize("criterion", ["maximin", "maxpro", "random-cd", "wrap-around"])
def test_long_runs_do_not_drift_even_as_the_energy_falls_by_many_powers_of_ten(criterion):
    z, rng = lhs.LatinHypercube(2, rng=0).random(60), np.random.default_rng(0)
    objective = _objective.Objective(z, criterion, Constraints(), lambda: None)
    objective.recompute(5 if criterion == "maximin" else 1)
    moves, stream, left = allowed_moves(z, Constraints(), rng), new_stream(rng), 100_000
    while left > 0:
        left -= objective.kernels.anneal(
            objective.state, moves, left, 1e-2, 0.2, 0.01, 8.0, 1, stream
        )[0]
        objective.restore_precision()
    now, state = current_points(z, moves), objective.state
    assert_array_equal(state.columns[:, :60].T, now)
    running, scale = state.energies[0], state.scales[0]
    objective.recompute(state.squarings)
    power = 2**state.squarings * (criterion in ("maximin", "maxpro"))
    assert_allclose(running * (state.scales[0] / scale) ** power, state.energies[0], rtol=1e-5)
