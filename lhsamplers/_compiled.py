"""Compiling hot loops. Importing this module loads Numba, so import it only at the point of use."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: False under ``NUMBA_DISABLE_JIT=1``, which debuggers and coverage tools need.
JIT_ENABLED = not numba.config.DISABLE_JIT  # type: ignore[attr-defined, unused-ignore]


def compiled(function: _Function, **options: Any) -> _Function:
    """Compile `function` on its first call, and cache the code on disk where that is possible."""
    if not JIT_ENABLED:
        return _without_overflow_warnings(function)
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # This fails if no folder is writable, or if Numba has changed its private cache classes.
    # The function is then compiled again in each process, and gives the same results.
    with suppress(Exception):
        dispatcher._cache = _checked_cache_class()(function)
    return cast(_Function, dispatcher)


def compiled_or(plain: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Compile a loop that is too slow to interpret, or use `plain` if the compiler is off."""
    replacement: Any = plain
    return lambda function: compiled(function if JIT_ENABLED else replacement)


def _without_overflow_warnings(function: _Function) -> _Function:
    """Let integers wrap and floats overflow without a warning, as they do in compiled code."""

    def wrapper(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return cast(_Function, wrapper)


@cache
def _checked_cache_class() -> type:
    """Return a subclass of Numba's disk cache that survives damaged files and full disks.

    With the public ``cache=True``, a damaged file raises an error or runs as damaged machine code.
    """
    from numba.core import caching, serialize

    class CodeWithChecksum(caching.CompileResultCacheImpl):
        def reduce(self, result: Any) -> tuple[bytes, bytes]:
            code = serialize.dumps(super().reduce(result))
            return self._checksum(code), code

        def rebuild(self, context: Any, payload: tuple[bytes, bytes]) -> Any:
            checksum, code = payload
            if checksum != self._checksum(code):
                raise ValueError("The cached code is damaged or out of date.")
            return super().rebuild(context, pickle.loads(code))

        def _checksum(self, code: bytes) -> bytes:
            return hashlib.sha256(repr(self.locator.get_source_stamp()).encode() + code).digest()

    class CheckedCache(caching.FunctionCache):
        _impl_class = CodeWithChecksum

        def load_overload(self, *arguments: Any) -> Any:
            try:
                return super().load_overload(*arguments)
            except Exception:  # Unpickling a damaged file can raise anything.
                self._clear_index()
                return None

        def save_overload(self, *arguments: Any) -> None:
            try:
                super().save_overload(*arguments)
            except Exception:
                # The index is written first, and may now name a file of older code.
                self._clear_index()

        def _clear_index(self) -> None:
            with suppress(Exception):
                self.flush()

    return CheckedCache
