"""The annealer's steps. It knows criteria and moves only through `State` and `Moves`."""

from collections.abc import Callable

from .._arrays import Floats
from ._correlation import try_correlation, update_correlation
from ._jit import inlined, kernel, source_digest
from ._moves import NO_ROW, Moves, partner, record_swap, swaps_in_move
from ._pair_sums import survey_rows, try_pairs, update_pairs
from ._random_bits import Stream, below, uniform
from ._state import CORRELATION, State

#: An energy that falls this far below its peak has lost half its digits to cancellation.
LOST_DIGITS = 1e-8


@inlined
def _try(state: State, k: int, a: int, b: int) -> float:
    """What a swap adds to the objective, to first order."""
    if state.criterion == CORRELATION:
        try_correlation(state, k, a, b)
    else:
        try_pairs(state, k, a, b)
    rise = 0.0
    for partition in range(len(state.groups)):
        for side in range(2):
            group = state.groups[partition, b if side else a]
            rise += state.energy_changes[partition, side] * (
                state.weights[group] / state.energies[group]
            )
    return rise


@inlined
def _commit(state: State, k: int, a: int, b: int) -> bool:
    """Make the swap that was just tried, and tell whether the energies are still precise."""
    if state.criterion == CORRELATION:
        update_correlation(state, k, a, b)
    else:
        update_pairs(state, k, a, b)
    state.columns[k, a], state.columns[k, b] = state.columns[k, b], state.columns[k, a]
    precise = True
    for partition in range(len(state.groups)):
        one, other = state.groups[partition, a], state.groups[partition, b]
        state.energies[one] += state.energy_changes[partition, 0]
        state.energies[other] += state.energy_changes[partition, 1]
        for group in (one, other):
            if state.energies[group] > state.peak_energies[group]:
                state.peak_energies[group] = state.energies[group]
            precise &= state.energies[group] > LOST_DIGITS * state.peak_energies[group]
    return precise


@inlined
def _share(state: State, row: int) -> float:
    share = 0.0
    for partition in range(len(state.groups)):
        group = state.groups[partition, row]
        share += state.row_sums[partition, row] * state.weights[group] / state.energies[group]
    return share


@inlined
def _next_row(
    state: State, moves: Moves, row: int, candidates_per_step: int, stream: Stream
) -> int:
    """Metropolis steps towards rows in proportion to their crowding; any row, without `looks`."""
    free = moves.rows.shape[1]
    if candidates_per_step == 0:
        return moves.fixed + below(stream, free)
    share = _share(state, row)
    for _ in range(candidates_per_step):
        candidate = moves.fixed + below(stream, free)
        candidate_share = _share(state, candidate)
        if uniform(stream) * share <= candidate_share:
            row, share = candidate, candidate_share
    return row


def _kernels(digest: str) -> tuple[Callable[..., tuple[int, float]], Callable[..., None]]:
    def anneal(
        state: State,
        moves: Moves,
        steps: int,
        temperature: float,
        acceptance: float,
        response: float,
        reach: float,
        candidates_per_step: int,
        stream: Stream,
    ) -> tuple[int, float]:
        """Take `steps`, or fewer if precision runs out; return their count and the temperature.

        The temperature moves by a share of about `response` a step, so that the share of moves
        that are accepted tends to `acceptance`. No criterion then needs a scale of its own.
        """
        _ = digest
        # In a symmetric design a move is several swaps, which are made again to undo it. Each takes
        # one turn of the loop, so that the criteria are compiled into it only once.
        done = made = needed = 0
        precise, undoing, allowance = True, False, 0.0
        k = a = b = first_k = first_a = first_b = moves.fixed
        while needed or (done < steps and precise):
            done += 1
            if not needed:
                k = first_k = below(stream, len(state.columns))
                a = first_a = _next_row(state, moves, first_a, candidates_per_step, stream)
                b = first_b = partner(moves, k, a, reach, stream)
                if b == NO_ROW:
                    continue
                needed, draw = swaps_in_move(moves, k, a, b), uniform(stream)
                allowance = temperature * draw / (1.25 - draw)  # nearly exponential, and quicker
            allowance -= _try(state, k, a, b)
            if allowance >= 0 or undoing:
                precise &= _commit(state, k, a, b)
                record_swap(moves, k, a, b)
                made += 1
                k, a, b = moves.column_images[k], moves.row_images[a], moves.row_images[b]
            else:
                undoing, needed, made = True, made, 0
                k, a, b = first_k, first_a, first_b
            if made == needed:
                temperature *= 1 + response * (acceptance - (not undoing))
                temperature = min(max(temperature, 1e-30), 1e9)
                undoing, needed, made = False, 0, 0
        return min(done, steps), temperature

    def survey(state: State, partition: int, first: int, last: int, row_figures: Floats) -> None:
        _ = digest
        survey_rows(state, partition, first, last, row_figures)

    return kernel(anneal), kernel(survey)


anneal, survey = _kernels(source_digest())
