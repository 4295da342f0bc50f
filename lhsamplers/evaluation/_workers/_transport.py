"""Getting a model to a worker, and its errors back, with any executor's own way of pickling."""

import pickle
import threading
import traceback
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..._checks import brief
from .._fingerprint._comparison import Fingerprint, differences
from .._fingerprint._fingerprint import imported_parts

_loading = threading.Lock()
_last_loaded: dict[str, tuple[Callable[..., Any], set[str]]] = {}
_agreed: set[tuple[str, ...]] = set()


class Parcel:
    """A model that is pickled once and only if it must be, lambdas and closures included."""

    def __init__(self, func: Callable[..., Any]) -> None:
        self._func = func
        self._packed: tuple[str, bytes, Fingerprint] | None = None
        self.error: TypeError | None = None

    @property
    def size(self) -> int:
        return 0 if self._packed is None else len(self._packed[1])

    def open(self) -> tuple[Callable[..., Any], set[str]]:
        """The model, and the parts in which it differs from the one that was sent."""
        return self._func, set()

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        if self._packed is None:
            try:
                data = cloudpickle.dumps(self._func)
            except Exception as error:
                self.error = TypeError(
                    f"The integrand cannot be sent to another process: {error}. Let it open files, "
                    "locks and connections for itself, or pass a ThreadPoolExecutor as `executor`."
                )
                raise self.error from error
            self._packed = uuid.uuid4().hex, data, imported_parts(self._func)
        return _SentParcel, self._packed


class _SentParcel:
    """Unpickled only within the task, where a failure can be reported."""

    def __init__(self, token: str, data: bytes, parts: Fingerprint) -> None:
        self._token, self._data, self._parts = token, data, parts

    def open(self) -> tuple[Callable[..., Any], set[str]]:
        with _loading:
            if self._token not in _last_loaded:
                _last_loaded.clear()
                func = pickle.loads(self._data)
                _last_loaded[self._token] = func, self._differences(imported_parts(func))
            return _last_loaded[self._token]

    def _differences(self, here: Fingerprint) -> set[str]:
        """A part that agreed once has been changed since by the model itself, as it ran here."""
        # A worker may well lack a part: what the model has built here, or the script has imported.
        paths = differences(self._parts, here) & self._parts.keys() & here.keys()
        _agreed.update((path, *self._parts[path]) for path in self._parts.keys() - paths)
        return {path for path in paths if (path, *self._parts[path]) not in _agreed}


class Carried:
    """An exception or a bad output on its way back. What will not pickle arrives as its text."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        value, data = self.value, b""
        with suppress(Exception):
            data = cloudpickle.dumps(value)
        if not isinstance(value, BaseException):
            return _arrive, (data, brief(value), None)
        return _arrive, (data, repr(value), "".join(traceback.format_exception(value)))


class _WorkerTraceback(Exception):
    """Shows where an exception arose in another process."""


def _arrive(data: bytes, text: str, trace: str | None) -> Carried:
    try:
        value = pickle.loads(data)
    except Exception:
        value = text if trace is None else RuntimeError(text)
    if trace is not None:
        value.__cause__ = _WorkerTraceback(f"\n{trace.rstrip()}")
    return Carried(value)
