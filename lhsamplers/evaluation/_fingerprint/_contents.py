"""What a value holds, as far as it can matter to a model's outputs."""

import dataclasses
import enum
import hashlib
import inspect
import sys
import types
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import PurePath
from types import FunctionType
from typing import Any

import numpy as np

from ..._arrays import Values
from ._code import is_own_file, is_own_module, package_of

SIMPLE = {type(None), bool, int, float, complex, str, bytes, range, type(...)}
_BASES: tuple[Any, ...] = (list, tuple, set, frozenset, int, float, complex, str, bytes)

#: Packages whose objects differ from one process to the next, without making another model.
_MACHINERY = {
    *("asyncio", "concurrent", "contextvars", "ctypes", "io", "itertools", "logging", "os"),
    *("multiprocessing", "queue", "random", "socket", "sqlite3", "subprocess", "tempfile"),
    *("thread", "threading", "weakref", "distributed", "loguru", "mpi4py", "rich", "tqdm"),
}
_OF_ABSTRACT_CLASSES = {"_abc_impl", "_is_protocol", "_is_runtime_protocol"}
_OF_NAMED_TUPLES = {"__new__", "_asdict", "_make", "_replace"}


def contents(value: Any) -> tuple[Any, dict[str, Any]]:
    """A summary in plain values, and the further objects that `value` holds, by their labels.

    It raises if the value does not show what it holds.
    """
    kind = type(value)
    if isinstance(value, (np.ndarray, np.generic)):
        return _of_array(value)
    if isinstance(value, enum.Enum):
        return value.name, {".value": value.value}
    if isinstance(value, PurePath):
        return value.as_posix(), {}
    if isinstance(value, partial):
        return "partial", {".func": value.func, ".args": value.args, ".keywords": value.keywords}
    if isinstance(value, types.MethodType):
        return "method", {".__func__": value.__func__, ".__self__": value.__self__}
    if isinstance(value, (staticmethod, classmethod)):
        return "method", {".__func__": value.__func__}
    if isinstance(value, property):
        return "property", {".fget": value.fget, ".fset": value.fset}
    if isinstance(value, (types.BuiltinFunctionType, np.ufunc)):
        owner = getattr(value, "__self__", None)
        return value.__name__, {} if isinstance(owner, types.ModuleType) else {".__self__": owner}
    if _is_pandas(value):
        return "pandas", _of_table(value)
    if is_own_module(kind.__module__):
        return "object", {".__class__": kind, **_attributes(value), **_items(value)}
    if isinstance(value, np.random.SeedSequence):
        return "seed", {".state": value.state}
    if _is_machinery(kind):
        return "machinery", {}
    if callable(value) and hasattr(value, "__wrapped__"):  # compiled, cached or vectorised
        return "wrapper", {".__wrapped__": value.__wrapped__}
    held = _items(value) or {
        label: item
        for label, item in _attributes(value).items()
        if label != ".__doc__" and not _is_private_cache(label) and not _is_own_method(item, value)
    }
    if package_of(kind) == "sklearn":
        held = _without_timings(held)
    return [package_of(kind), kind.__name__], held or _hidden_state(value)


def order_in_a_set(value: Any, depth: int = 3) -> str:
    """A key to sort by that, unlike a hash, is the same in every process."""
    if type(value) in SIMPLE:
        return ascii(value)
    if isinstance(value, (type, types.FunctionType, types.ModuleType)):
        return value.__name__
    if isinstance(value, (list, tuple, set, frozenset)):
        keys = [order_in_a_set(item, depth - 1) for item in value] if depth else []
        return str(keys if isinstance(value, (list, tuple)) else sorted(keys))
    try:
        summary, held = contents(value) if depth else (None, {})
    except Exception:
        summary, held = None, {}
    inner = [order_in_a_set(held[label], depth - 1) for label in sorted(held)]
    return f"{type(value).__name__} {summary} {inner}"


def _is_private_cache(label: str) -> bool:
    return label.startswith("._") and "cache" in label


def _without_timings(held: dict[str, Any]) -> dict[str, Any]:
    """A search of scikit-learn's notes how long its fits took."""
    if results := held.get(".cv_results_"):
        held[".cv_results_"] = {k: v for k, v in results.items() if not k.endswith("_time")}
    return {label: item for label, item in held.items() if label != ".refit_time_"}


def _is_own_method(item: Any, owner: Any) -> bool:
    """As SciPy's distributions generate for themselves, without a source."""
    return isinstance(item, types.MethodType) and item.__self__ is owner


def _is_machinery(kind: type) -> bool:
    return package_of(kind) in _MACHINERY or kind.__module__.startswith("numpy.random")


def _of_array(value: Any) -> tuple[Any, dict[str, Any]]:
    array = np.asarray(value)
    if np.ma.isMaskedArray(value) and not array.dtype.names:  # under a mask may lie anything
        shown = {".mask": np.ma.getmaskarray(value), ".data": np.asarray(value.compressed())}
        return "masked", shown
    if array.dtype.names:  # the padding between fields is arbitrary
        return "records", {f".{name}": array[name] for name in array.dtype.names}
    if array.dtype.kind not in "biufcmMSUV":
        return array.shape, {".flat": array.ravel().tolist()}
    more = {".unit": str(value.unit)} if hasattr(value, "unit") else {}
    return [array.dtype.str, array.shape, _hash_of(array)], more


def _hash_of(array: Values) -> str:
    return hashlib.sha256(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data).hexdigest()


def _of_table(table: Any) -> dict[str, Any]:
    frame = sys.modules["pandas"].DataFrame(table)
    columns = [column.to_numpy() for _, column in frame.items()]
    return {".index": frame.index.to_numpy(), ".columns": list(frame.columns), ".values": columns}


def _attributes(value: Any) -> dict[str, Any]:
    state = object.__getstate__(value)
    groups = state if isinstance(state, tuple) else (state,)
    return {
        f".{name}": item
        for group in groups
        if group
        for name, item in list(group.items())
        if not isinstance(getattr(type(value), name, None), cached_property)
    }


def _items(value: Any) -> dict[str, Any]:
    if isinstance(value, (dict, types.MappingProxyType)):
        if all(type(key) in SIMPLE for key in value):
            return {f"[{key!a}]": item for key, item in value.items()}
        return {"[items]": list(value.items())}
    for base in _BASES:
        if isinstance(value, base):
            return {"[:]": base(value)}
    return {}


def _hidden_state(value: Any) -> dict[str, Any]:
    """What an object written in C would hand to pickle."""
    try:
        _, *state = value.__reduce_ex__(4)
    except Exception:
        if callable(value) and hasattr(value, "__name__"):  # a compiled function
            return {".__name__": value.__name__}
        raise
    return {".state": [*state[:2], *(list(items or ()) for items in state[2:4])]}


def class_contents(kind: type) -> tuple[Any, dict[str, Any]]:
    """A summary, and the members by their labels, with those that only ``super()`` reaches."""
    if not is_own_module(kind.__module__):
        return ["class", package_of(kind), kind.__name__], {}
    own = [base for base in kind.__mro__ if is_own_module(base.__module__)]
    members: dict[str, Any] = {}
    for base in own:
        for name, member in _members(base):
            label = f".{name}"
            while label in members:
                label = f".super(){label}"
            members[label] = member
    installed = [base for child in own for base in child.__bases__ if base not in own]
    return ["class", kind.__name__, [[package_of(b), b.__name__] for b in installed]], members


def _members(kind: type) -> Iterator[tuple[str, Any]]:
    yield from (item for item in list(vars(kind).items()) if _is_written_out(kind, *item))
    for name, field in vars(kind).get("__dataclass_fields__", {}).items():
        for default in (field.default, field.default_factory):  # its `__init__` holds these
            if default is not dataclasses.MISSING:
                yield f"{name}=", default


def _is_written_out(kind: type, name: str, member: Any) -> bool:
    is_named_tuple = issubclass(kind, tuple) and "_fields" in vars(kind)
    if name in _OF_ABSTRACT_CLASSES or (is_named_tuple and name in _OF_NAMED_TUPLES):
        return False
    mark = "_" if issubclass(kind, enum.Enum) else "__"
    is_reserved = name.startswith(mark) and name.endswith(mark)
    return not is_reserved or name == "__call__" or _is_own_function(member)


def _is_own_function(member: Any) -> bool:
    function = inspect.unwrap(member)
    if not isinstance(function, FunctionType) or function.__name__.startswith("__annotate"):
        return False
    code = function.__code__
    return is_own_file(code.co_filename) and not code.co_qualname.startswith("__create_fn__")


def _is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, (pandas.Series, pandas.DataFrame))
