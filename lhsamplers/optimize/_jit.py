"""Compiling the searches, and their random numbers. Importing this module loads Numba."""

import hashlib
from collections.abc import Callable
from importlib.resources import files
from typing import Any, TypeVar, cast

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from .._compiled import compiled

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _private_options() -> dict[str, bool]:
    """Return those of two private options that this Numba has. They only affect the speed.

    One turns off the counting of references to arrays, so the functions may not allocate. The other
    saves compiling a wrapper for C.
    """
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    options = {"_nrt": False, "no_cfunc_wrapper": True}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def inlined(function: _Function) -> _Function:
    """Mark a function that kernels call. It is compiled into them."""
    register = register_jitable(forceinline=True, error_model="numpy", **_private_options())
    return cast(_Function, register(function))


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and that may call `inlined` ones."""
    return compiled(function, **_private_options())


def source_digest() -> str:
    """Return a digest of this package's source, for a kernel to hold in its closure.

    Numba renews a cached kernel only when the kernel's file or its closure changes. It would miss a
    change to the inlined functions in other files, and run an earlier release's code.
    """
    sources = (file for file in files(__package__).iterdir() if file.name.endswith(".py"))
    return hashlib.sha256(b"".join(sorted(file.read_bytes() for file in sources))).hexdigest()


#: The state of SplitMix64 (Steele, Lea and Flood, 2014), which takes a nanosecond for a number.
Stream = NDArray[np.uint64]


def new_stream(rng: np.random.Generator) -> Stream:
    return rng.integers(2**64, size=1, dtype=np.uint64)


@inlined
def uniform(stream: Stream) -> float:
    """Draw a number from [0, 1)."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@inlined
def random_index(stream: Stream, count: int) -> int:
    """Draw an integer from ``range(count)``."""
    return int(uniform(stream) * count)
