"""Turning ``rng`` and ``seed`` into the stream that a SciPy engine would use."""

from typing import Any

import numpy as np

from .._checks import brief

Seed = (
    int
    | np.integer[Any]
    | np.random.Generator
    | np.random.RandomState
    | np.random.SeedSequence
    | np.random.BitGenerator
    | None
)


def engine_generator(rng: Seed, seed: Seed) -> np.random.Generator:
    """Return the generator of an engine that was given `rng` or `seed`.

    As in SciPy, an integer `seed` and a ``RandomState`` are used as they are, and all else gives
    a child stream, which leaves the user's generator where it was.
    """
    if rng is not None and seed is not None:
        raise TypeError("Give `rng` or `seed`, not both; `seed` is SciPy's older name for `rng`.")
    name, source = ("seed", seed) if rng is None else ("rng", rng)
    try:
        generator = as_generator(source)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"`{name}` must be None, a non-negative integer, a numpy.random.Generator or a "
            f"RandomState, not {brief(source)}."
        ) from None
    if isinstance(source, np.random.RandomState) or not _can_spawn(generator):
        return generator
    if rng is None and not isinstance(seed, np.random.Generator):
        return generator
    return generator.spawn(1)[0]


def as_generator(seed: Seed) -> np.random.Generator:
    """Return a generator that draws from the stream of `seed`."""
    if isinstance(seed, np.random.RandomState):
        # `default_rng` takes one from NumPy 2.2. Earlier releases need its private attribute.
        return np.random.default_rng(getattr(seed, "_bit_generator", seed))
    return np.random.default_rng(seed)


def child_generators(generator: np.random.Generator, count: int) -> list[np.random.Generator]:
    """Return `count` independent generators, which are different on every call."""
    if not _can_spawn(generator):
        generator = np.random.default_rng(generator.integers(2**32, size=4))
    return generator.spawn(count)


def describe_seed(rng: Seed, seed: Seed) -> str:
    """Return the seeding argument as a ``repr`` shows it, or "" if there is none."""
    name, source = ("seed", seed) if rng is None else ("rng", rng)
    if source is None:
        return ""
    text = source if isinstance(source, (int, np.integer)) else f"<{type(source).__name__}>"
    return f"{name}={text}"


def _can_spawn(generator: np.random.Generator) -> bool:
    return isinstance(generator.bit_generator.seed_seq, np.random.SeedSequence)
