"""Compiling hot loops. Importing this module loads Numba, so import it only at the point of use."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, serialize

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: False under ``NUMBA_DISABLE_JIT=1``, which debuggers and coverage tools need.
JIT_ENABLED = not numba.config.DISABLE_JIT  # type: ignore[attr-defined, unused-ignore]


def compiled(function: _Function, **options: Any) -> _Function:
    """Compile `function` on its first call, and cache the code on disk where that is possible."""
    if not JIT_ENABLED:
        return _quiet(function)
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError, OSError):  # no folder for the cache is writable
        dispatcher._cache = _OptionalCache(function)  # where ``cache=True`` puts Numba's own
    return cast(_Function, dispatcher)


def compiled_or(plain: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """As `compiled`, for loops too slow to interpret: without the compiler, `plain` stands in."""
    stand_in: Any = plain
    return lambda function: compiled(function if JIT_ENABLED else stand_in)


def _quiet(function: _Function) -> _Function:
    """Let integers wrap and floats overflow without a warning, as they do in compiled code."""

    def quietly(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return cast(_Function, quietly)


class _CheckedCode(caching.CompileResultCacheImpl):
    """Cached code with a checksum, since damaged machine code would crash or compute wrongly."""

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


class _OptionalCache(caching.FunctionCache):
    """A cache only saves time, so whatever goes wrong with it costs no more than a compilation."""

    _impl_class = _CheckedCode

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            self._forget()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception:
            self._forget()  # the index is written first, and may now name a file of older code

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()
