"""The compiled steps of simulated annealing, each of which tries to swap two values of a column."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from .._arrays import Floats
from ._correlation import try_correlation, update_correlation
from ._jit import Stream, inlined, kernel, random_index, source_digest, uniform
from ._moves import NO_ROW, Moves, draw_partner, record_swap, swaps_in_move
from ._pair_criteria import recompute_row, try_pairs, update_pairs
from ._state import CORRELATION, State

#: An energy that falls to this share of its peak has lost half its digits to cancellation.
LOST_DIGITS = 1e-8


@inlined
def _objective_change(state: State, a: int, b: int) -> float:
    """Return what the swap on trial adds to ``sum(weights * log(energies))``, to first order."""
    change = 0.0
    for partition in range(len(state.groups)):
        for side in range(2):
            group = state.groups[partition, b if side else a]
            slope = state.weights[group] / state.energies[group]
            change += state.energy_changes[partition, side] * slope
    return change


@inlined
def _swap(state: State, k: int, a: int, b: int) -> bool:
    """Make the swap on trial, and return whether the energies are still precise."""
    state.columns[k, a], state.columns[k, b] = state.columns[k, b], state.columns[k, a]
    is_precise = True
    for partition in range(len(state.groups)):
        group_a, group_b = state.groups[partition, a], state.groups[partition, b]
        state.energies[group_a] += state.energy_changes[partition, 0]
        state.energies[group_b] += state.energy_changes[partition, 1]
        for group in (group_a, group_b):
            if state.energies[group] > state.peak_energies[group]:
                state.peak_energies[group] = state.energies[group]
            is_precise &= state.energies[group] > LOST_DIGITS * state.peak_energies[group]
    return is_precise


@inlined
def _energy_share(state: State, row: int) -> float:
    """Return the weighted share of its groups' energies that comes from the pairs of `row`."""
    share = 0.0
    for partition in range(len(state.groups)):
        group = state.groups[partition, row]
        share += state.row_sums[partition, row] * state.weights[group] / state.energies[group]
    return share


@inlined
def _draw_row(state: State, first_free: int, row: int, candidates: int, stream: Stream) -> int:
    """Draw a free row to move, uniformly if `candidates` is 0.

    Otherwise take that many Metropolis steps from the last `row`. They favour rows in proportion to
    their share of the energy, which are those with close neighbours.
    """
    free_count = state.groups.shape[1] - first_free
    if candidates == 0:
        return first_free + random_index(stream, free_count)
    share = _energy_share(state, row)
    for _ in range(candidates):
        candidate = first_free + random_index(stream, free_count)
        candidate_share = _energy_share(state, candidate)
        if uniform(stream) * share <= candidate_share:
            row, share = candidate, candidate_share
    return row


class Kernels(NamedTuple):
    anneal: Callable[..., tuple[int, float]]
    recompute_rows: Callable[..., None]


@cache
def kernels_for(criterion: int) -> Kernels:
    """Return the kernels of one criterion. It is a constant in them, so other code drops out."""
    digest = source_digest()

    def anneal(
        state: State,
        moves: Moves,
        steps: int,
        temperature: float,
        target_acceptance: float,
        adaptation_rate: float,
        reach: float,
        row_candidates: int,
        stream: Stream,
    ) -> tuple[int, float]:
        """Take `steps`, or fewer if precision runs out. Return their count and the temperature.

        Each move changes the temperature by a share of about `adaptation_rate`, so that the share
        of accepted moves tends to `target_acceptance`. No criterion then needs a scale.

        A move is one swap or, in a symmetric design, a swap and its images. Each swap takes one
        step, and is refused if the move's rise so far is too large. The earlier swaps are then made
        again, which undoes them in any order, as they share no value.
        """
        _ = digest  # In the closure, it renews Numba's cache when the source changes.
        steps_taken = swaps_made = swaps_needed = 0
        is_precise, is_undoing, allowed_rise = True, False, 0.0
        k = a = b = first_k = first_a = first_b = moves.fixed
        while swaps_needed or (steps_taken < steps and is_precise):
            steps_taken += 1
            if not swaps_needed:  # Propose a new move.
                k = first_k = random_index(stream, len(state.columns))
                a = first_a = _draw_row(state, moves.fixed, first_a, row_candidates, stream)
                b = first_b = draw_partner(moves, k, a, reach, stream)
                if b == NO_ROW:
                    continue
                swaps_needed = swaps_in_move(moves, k, a, b)
                # Metropolis' rule allows a rise of -T log(1 - u). This formula is quicker.
                # It has about the same mean, T, but never exceeds 4 T.
                u = uniform(stream)
                allowed_rise = temperature * u / (1.25 - u)

            if criterion == CORRELATION:
                try_correlation(state, k, a, b)
            else:
                try_pairs(criterion, state, k, a, b)
            allowed_rise -= _objective_change(state, a, b)

            if allowed_rise >= 0 or is_undoing:
                if criterion == CORRELATION:
                    update_correlation(state, k, a, b)
                else:
                    update_pairs(criterion, state, k, a, b)
                is_precise &= _swap(state, k, a, b)
                record_swap(moves, k, a, b)
                swaps_made += 1
                k, a, b = moves.column_images[k], moves.row_images[a], moves.row_images[b]
            else:
                is_undoing, swaps_needed, swaps_made = True, swaps_made, 0
                k, a, b = first_k, first_a, first_b

            if swaps_made == swaps_needed:  # The move is now either complete or undone.
                was_accepted = not is_undoing
                temperature *= 1 + adaptation_rate * (target_acceptance - was_accepted)
                temperature = min(max(temperature, 1e-30), 1e9)
                is_undoing, swaps_needed, swaps_made = False, 0, 0
        return steps_taken, temperature

    def recompute_rows(state: State, partition: int, first: int, stop: int, out: Floats) -> None:
        """Put the three results of `recompute_row` for each of these rows into `out`."""
        _ = digest
        for row in range(first, stop):
            out[0, row], out[1, row], out[2, row] = recompute_row(criterion, state, partition, row)

    for function in (anneal, recompute_rows):
        # Numba names cache files by this. Processes that shared one could mix up the criteria.
        function.__qualname__ += f"_{criterion}"
    return Kernels(kernel(anneal), kernel(recompute_rows))
