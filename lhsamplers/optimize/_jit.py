"""Compiling the search. Importing this module loads Numba."""

import hashlib
from collections.abc import Callable
from importlib.resources import files
from typing import Any, TypeVar, cast

from numba.extending import register_jitable

from .._compiled import compiled

_Function = TypeVar("_Function", bound=Callable[..., Any])


def inlined(function: _Function) -> _Function:
    """Mark a piece of a kernel. It may not allocate: counting references would slow each step."""
    options = {"forceinline": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(_Function, register_jitable(_nrt=False, **options)(function))


def kernel(function: _Function) -> _Function:
    """As `compiled`, for a function that does not allocate either."""
    return compiled(function, _nrt=False, no_cfunc_wrapper=True)


def source_digest() -> str:
    """Of this package, for a kernel to close over.

    Numba renews a cached kernel when its own file or its closure changes. It would miss a change
    to the pieces in other files, and run an earlier release's code.
    """
    sources = (file for file in files(__package__).iterdir() if file.name.endswith(".py"))
    return hashlib.sha256(b"".join(sorted(file.read_bytes() for file in sources))).hexdigest()
