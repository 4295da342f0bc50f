"""What a value holds, as far as it can matter to a model's outputs.

An object's state is what it would hand to pickle. The exceptions are what pickle refuses or only
names (methods, classes, wrappers), what it gives in a form that changes from one process or version
to the next (arrays, frames, paths, enums), and machinery.
"""

import copyreg
import dataclasses
import enum
import hashlib
import inspect
import pickle
import sys
import types
import warnings
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import PurePath
from typing import Any

import numpy as np

from ._code import is_user_file, is_user_module, package_of

Contents = tuple[Any, dict[str, Any]]

SCALAR_TYPES = {type(None), bool, int, float, complex, str, bytes, range, type(...)}
#: Stands for a state that an object does not show.
HIDDEN = object()

#: Packages whose objects differ from one process to the next, without making another model.
_RUNTIME_PACKAGES = {
    *("asyncio", "concurrent", "io", "itertools", "logging", "multiprocessing", "os", "queue"),
    *("random", "socket", "subprocess", "tempfile", "thread", "threading"),
    *("distributed", "loguru", "mpi4py", "rich", "tqdm"),
}
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator)
_CALLABLES: dict[Any, tuple[str, ...]] = {
    partial: ("func", "args", "keywords"),
    types.MethodType: ("__func__", "__self__"),
    (staticmethod, classmethod): ("__func__",),
    property: ("fget", "fset"),
}
_GENERATED = {"_abc_impl", "_is_protocol", "_is_runtime_protocol"}
_OF_NAMED_TUPLES = {"__new__", "_asdict", "_make", "_replace"}


def contents(value: Any) -> Contents:
    """A summary in plain values, and the further objects that `value` holds, by their labels."""
    kind = type(value)
    if isinstance(value, type):
        return _class_contents(value)
    if isinstance(value, (np.ndarray, np.generic)):
        return _array_contents(value)
    if isinstance(value, enum.Enum):
        return value.name, {".value": value.value}
    if isinstance(value, PurePath):
        return value.as_posix(), {}
    for base, names in _CALLABLES.items():
        if isinstance(value, base):
            return "callable", {f".{name}": getattr(value, name) for name in names}
    if (pandas := sys.modules.get("pandas")) and kind in (pandas.Series, pandas.DataFrame):
        return "pandas", _table_contents(pandas.DataFrame(value))
    if is_user_module(kind.__module__) and not inspect.isroutine(value):
        # Its own way of pickling may leave out what it cannot send, but does use.
        summary, children = _pickle_contents(value)
        return ["object", summary], children | _attributes(value) | {".__class__": kind}
    if (package_of(kind) in _RUNTIME_PACKAGES and not hasattr(kind, "getvalue")) or isinstance(
        value, _GENERATORS
    ):
        return "machinery", {}
    if callable(value) and hasattr(value, "__wrapped__"):  # compiled, cached or vectorised
        return "wrapper", {".__wrapped__": value.__wrapped__}
    if any(item is sys.modules["__main__"] for item in _attributes(value).values()):
        return "interpreter", {".(state)": HIDDEN}  # such as a notebook, which holds everything
    summary, children = _pickle_contents(dict(value) if kind is types.MappingProxyType else value)
    if results := children.get(".cv_results_"):  # a search notes how long its fits took
        children[".cv_results_"] = {k: v for k, v in results.items() if not k.endswith("_time")}
    return summary, {k: item for k, item in children.items() if not _is_incidental(kind, k[1:])}


def _pickle_contents(value: Any) -> Contents:
    """By pickle's protocol: how the object is made, its state, and its items in their order."""
    kind = type(value)
    try:
        with warnings.catch_warnings(action="ignore"):
            reducer = copyreg.dispatch_table.get(kind)
            reduction: Any = reducer(value) if reducer else value.__reduce_ex__(4)
            if isinstance(reduction, str):
                pickle.dumps(value)  # which raises unless that name leads to it
                return reduction, {".__self__": None} if kind is np.ufunc else {}
            constructor, arguments, state, items, pairs = (*reduction, None, None, None)[:5]
            items, pairs = list(items or ()), list(pairs or ())
    except Exception:  # any object may be there, and need not let itself be read
        return kind.__name__, _attributes(value) | {".(state)": HIDDEN}
    children = _as_attributes(state)
    if other_arguments := [item for item in arguments or () if item is not kind]:
        children[".(arguments)"] = (
            other_arguments if constructor is kind else [constructor, *other_arguments]
        )
    if items:
        children["[:]"] = items
    by_key = all(type(key) in SCALAR_TYPES for key, _ in pairs)
    entries = {f"[{key!a}]": item for key, item in pairs} if by_key else {"[items]": pairs}
    return [package_of(kind), kind.__name__, *entries], children | entries


def _attributes(value: Any) -> dict[str, Any]:
    return _as_attributes(object.__getstate__(value))


def _as_attributes(state: Any) -> dict[str, Any]:
    groups = state if type(state) is tuple and len(state) == 2 else (state,)  # with slots
    if not all(group is None or type(group) is dict for group in groups):
        return {".(state)": state}
    return {f".{name}": item for group in groups for name, item in list((group or {}).items())}


def _is_incidental(kind: type, name: str) -> bool:
    """Of an installed object: a cache, its documentation or a timing."""
    is_cached = isinstance(getattr(kind, name, None), cached_property)
    return is_cached or name in ("__doc__", "refit_time_") or (name[0] == "_" and "cache" in name)


def _array_contents(value: Any) -> Contents:
    array = np.asarray(value)
    if np.ma.isMaskedArray(value) and not array.dtype.names:  # under a mask may lie anything
        visible = {".mask": np.ma.getmaskarray(value), ".data": np.asarray(value.compressed())}
        return ["masked", str(value.fill_value)], visible
    if array.dtype.names:  # the padding between fields is arbitrary
        return ["records", *array.dtype.names], {f".{k}": array[k] for k in array.dtype.names}
    if array.dtype.kind not in "biufcmMSUV":
        return array.shape, {".flat": array.ravel().tolist()}
    data = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
    unit = {".unit": str(value.unit)} if hasattr(value, "unit") else {}
    return [array.dtype.str, array.shape, hashlib.sha256(data).hexdigest()], unit


def _table_contents(frame: Any) -> dict[str, Any]:
    def plain(column: Any) -> Any:
        values = column.to_numpy()  # whose unit of time depends on the version of pandas
        return [values.astype(f"{values.dtype.kind}8[ns]")] if values.dtype.kind in "mM" else values

    columns = [column for _, column in frame.items()]
    dtypes = [column_.dtype for column_ in (frame.index, *columns)]
    return {
        ".index": plain(frame.index),
        ".columns": list(frame.columns),
        ".values": list(map(plain, columns)),
        ".(categories)": [
            (plain(dtype.categories), dtype.ordered) for dtype in dtypes if dtype == "category"
        ],
        ".(attrs)": frame.attrs,
    }


def _class_contents(kind: type) -> Contents:
    """With the members that only ``super()`` reaches, and the order of its fields and data."""
    if not is_user_module(kind.__module__):
        return ["class", package_of(kind), kind.__name__], {}
    user_bases = [base for base in kind.__mro__ if is_user_module(base.__module__)]
    members: dict[str, Any] = {}
    for name, member in (item for base in user_bases for item in _members(base)):
        label = f".{name}"
        while label in members:
            label = f".super(){label}"
        members[label] = member
    order = [k for k, member in members.items() if not hasattr(type(member), "__get__")]
    order += [name for base in user_bases for table in _field_tables(base) for name in table]
    installed = [
        [package_of(b), b.__name__] for k in user_bases for b in k.__bases__ if b not in user_bases
    ]
    return ["class", kind.__name__, installed, order], members


def _members(kind: type) -> Iterator[tuple[str, Any]]:
    generated = _GENERATED | (_OF_NAMED_TUPLES if hasattr(kind, "_field_defaults") else set())
    mark = "_" if issubclass(kind, enum.Enum) else "__"
    for name, member in list(vars(kind).items()):
        is_reserved = name.startswith(mark) and name.endswith(mark) and name != "__call__"
        if name not in generated and (not is_reserved or _is_user_function(member)):
            yield name, member
    for name, field in (item for table in _field_tables(kind) for item in table.items()):
        for default in (field.default, getattr(field, "default_factory", dataclasses.MISSING)):
            if default is not dataclasses.MISSING:
                yield f"{name}=", default


def _field_tables(kind: type) -> list[dict[str, Any]]:
    """Dataclasses and their likes keep their fields' defaults in a table under a reserved name."""
    tables = [
        table for name, table in vars(kind).items() if name[:2] == "__" and type(table) is dict
    ]
    return [table for table in tables if all(hasattr(field, "default") for field in table.values())]


def _is_user_function(member: Any) -> bool:
    function = inspect.unwrap(member) if inspect.isroutine(member) else None
    if not isinstance(function, types.FunctionType) or function.__name__.startswith("__annotate"):
        return False
    code = function.__code__
    return is_user_file(code.co_filename) and not code.co_qualname.startswith("__create_fn__")
