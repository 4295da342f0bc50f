"""Adding points to a finished design."""

import dataclasses
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats, Integers
from .._checks import listing
from .._exceptions import BiasWarning
from .._labels import counts_up
from .._unit_cube import place_in_cells
from ..design._design import Design, read_points
from ..design._runs import Runs
from ..design._same_values import same_values
from ..design._structure import PAIRED_BY_RANKS, Structure
from ..inputs._inputs import Inputs
from ..metrics import is_latin
from ._latin_points import cell_offsets

if TYPE_CHECKING:
    from ._base import Engine


def check_extendable(given: Any, d: int, inputs: Inputs | None) -> Design:
    """Read the `design` argument of ``extend``."""
    if isinstance(given, Runs):
        raise TypeError(
            "`design` must be a Design or an array, not Runs. Pass `runs.design`, and then the "
            "result to `runs.extend` or to `Integrand.evaluate(design, finished=runs)`."
        )
    if not isinstance(given, Design):
        return Design._adopting(*read_points(given, "design", inputs, d), inputs)
    if given._structure.cells is not None or (given.weights != given.weights[:1]).any():
        raise ValueError(
            "No engine can extend `design`: it has unequal weights, which depend on its size."
        )
    if given._structure.kind == "ranked":
        raise ValueError(
            "No engine can extend `design`: its columns were paired by the ranks of all rows. "
            "DependentLHS with method='conditional' draws designs that can grow."
        )
    check_same_inputs(given, d, inputs)
    return given


def check_same_inputs(given: Design, d: int, inputs: Inputs | None) -> None:
    """Refuse a design that was made for other inputs than an engine's."""
    if len(given.names) != d:
        raise ValueError(f"`design` has {len(given.names)} inputs, but this engine has d = {d}.")
    expected = given.z
    if inputs is not None:
        ranked = PAIRED_BY_RANKS in given._structure.biases
        expected = inputs._quantiles(given.z)[0] if ranked else inputs.transform(given.z)
    # An adopted table names its columns, which says nothing against inputs without names.
    unnamed = inputs is None or (given._structure.adopted and counts_up(inputs.names))
    names = given.names if inputs is None or unnamed else inputs.names
    other = [
        name
        for name, ours, found, wanted in zip(given.names, names, given.x.T, expected.T, strict=True)
        if name != ours or not same_values(found, wanted)
    ]
    if other:
        raise ValueError(
            f"`design` was made for other inputs than this engine's: {listing(other)} differ. Give "
            "the engine the same `inputs`, or pass `design.u` to take the engine's."
        )


def stream_for_extension(rng: np.random.Generator, n: int) -> np.random.Generator:
    """A stream that cannot repeat that of `n` old points, even if `rng` has their seed."""
    return np.random.default_rng([n, *rng.integers(2**32, size=4)])


def replicate_rows(design: Design) -> list[Integers]:
    """The rows of each replicate; one set for a design without any."""
    if design.replicates is None:
        return [np.arange(len(design))]
    return [np.flatnonzero(design.replicates == label) for label in np.unique(design.replicates)]


def with_lone_rows(design: Design, k: int) -> Integers | None:
    """The labels of a symmetric design's pairs, and then of `k` rows without a mirror image."""
    pairs = design._structure.pairs
    if pairs is None or design.replicates is not None:
        return None
    return np.append(pairs, pairs.max() + 1 + np.arange(k))


def latin_extension(engine: "Engine", design: Design, k: int) -> tuple[Floats, Structure]:
    """`k` new points, shared among the replicates, and the structure of old and new together."""
    parts = [design.z[rows] for rows in replicate_rows(design)]
    n, share = len(parts[0]), k // len(parts)
    was_latin = not design._structure.inexact and all(map(is_latin, parts))
    exact = was_latin and share % n == 0
    if not exact:
        below = share // n * len(design)
        sizes = " or ".join(str(size) for size in (below, below + len(design)) if size)
        why = (
            f"k = {k} is no multiple of the {len(design)} old points"
            if was_latin
            else "The old points are not an exact Latin hypercube"
        )
        advice = (
            f"a small bias. For an exact one, add {sizes} points."
            if was_latin
            else "a bias. That is small only if the old points are a fair sample of the inputs."
        )
        warnings.warn(
            f"{why}, so the result is only nearly Latin, and has {advice}",
            BiasWarning,
            stacklevel=5,
        )
    rng = stream_for_extension(engine.rng, len(design))
    delays = _chances_of_two(n, n + share) * was_latin + 1e-300
    new = np.vstack([_fill_cells(rng, part, delays, engine.scramble) for part in parts])
    return new, Structure(
        "latin",
        pairs=with_lone_rows(design, k),
        batch_sizes=(*design._batch_sizes(), share),
        irregular=design._structure.irregular or design._structure.pairs is not None or not exact,
        inexact=not exact,
    )


def _chances_of_two(n: int, total: int) -> Floats:
    """For each of `total` cells, the chance that two points of a hypercube of `n` fall in it.

    Were each cell left empty just as often, there would be no bias.
    """
    in_first = np.minimum(n, total - np.arange(total) * n % total)
    return in_first / total * (n - in_first) / total


def _fill_cells(rng: np.random.Generator, old: Floats, delays: Floats, scramble: bool) -> Floats:
    """Put new points in empty cells, so that each column stays as evenly spread as it can.

    Going up a column, the count of cells less that of old points rises from 0 to k. New point i
    takes one of the empty cells at which it steps up to i. Where old points share a cell, a
    nearby one thus stays empty; any other choice would add far more error. The candidates race,
    each with its cell's mean delay.
    """
    total, d = len(delays), old.shape[1]
    k = total - len(old)
    inner_edges = np.arange(1, total) / total
    cells = np.empty((d, k), dtype=np.int64)
    for chosen, column in zip(cells, old.T, strict=True):
        counts = np.bincount(np.searchsorted(inner_edges, column, side="right"), minlength=total)
        shortfall = (1 - counts).cumsum()
        empty = np.flatnonzero((counts == 0) & (shortfall > 0) & (shortfall <= k))
        empty = empty[rng.exponential(delays[empty]).argsort(kind="stable")]
        _, first = np.unique(shortfall[empty], return_index=True)
        chosen[:] = rng.permutation(empty[first]) + 1
    return place_in_cells(cells.T, cell_offsets(rng, k, d, scramble), total)


def joined(old: Design, new: Design) -> Design:
    """The rows of `old`, then those of `new`, whose structure describes them all."""
    n, labels = len(old) + len(new), old.replicates
    if labels is not None:
        distinct = np.unique(labels)
        labels = np.append(labels, distinct.repeat(len(new) // len(distinct)))
    structure = dataclasses.replace(
        new._structure,
        inexact=old._structure.inexact or new._structure.inexact,
        adopted=old._structure.adopted,
        biases=tuple(dict.fromkeys(old._structure.biases + new._structure.biases)),
    )
    ids = old._run_ids  # those of a slice go on after the whole design's
    return dataclasses.replace(
        new,
        x=np.vstack([old.x, new.x]),
        u=None if old.u is None or new.u is None else np.vstack([old.u, new.u]),
        z=np.vstack([old.z, new.z]),
        weights=np.ones(n) / n,
        names=old.names,
        replicates=labels,
        _run_ids=None if ids is None else np.append(ids, ids[-1] + np.arange(1, len(new) + 1)),
        _structure=structure,
        _dtypes=old._dtypes_with(new),
    )
