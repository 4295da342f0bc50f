"""Random numbers inside a kernel, at a nanosecond each: Steele, Lea and Flood's SplitMix64."""

import numpy as np
from numpy.typing import NDArray

from ._jit import inlined

Stream = NDArray[np.uint64]


def new_stream(rng: np.random.Generator) -> Stream:
    return rng.integers(2**64, size=1, dtype=np.uint64)


@inlined
def uniform(stream: Stream) -> float:
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@inlined
def below(stream: Stream, count: int) -> int:
    return int(uniform(stream) * count)
