"""What a value holds, as far as it can matter to a model's outputs.

An object's state is what it would hand to pickle. The exceptions are what pickle refuses or only
names (methods, classes, wrappers), what it gives in a form that changes from one process or version
to the next (arrays, frames, paths, enums), and objects such as locks, files and loggers.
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
from itertools import chain
from pathlib import PurePath
from typing import Any

import numpy as np

from ._code import is_user_file, is_user_module, package_of

#: A summary in plain values, and the objects that a value holds, by labels such as ``.mesh``.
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
    """Return the summary and the children of any value but a plain collection or a function."""
    cls = type(value)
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
    if (pandas := sys.modules.get("pandas")) and cls in (pandas.Series, pandas.DataFrame):
        return "pandas", _table_contents(pandas.DataFrame(value))
    if is_user_module(cls.__module__) and not inspect.isroutine(value):
        # Its own way of pickling may leave out what it cannot send, but does use.
        summary, children = _pickle_contents(value)
        return ["object", summary], children | _attributes(value) | {".__class__": cls}
    is_buffer = hasattr(cls, "getvalue")  # the text of a StringIO does count
    if (package_of(cls) in _RUNTIME_PACKAGES and not is_buffer) or isinstance(value, _GENERATORS):
        return "machinery", {}
    if callable(value) and hasattr(value, "__wrapped__"):  # compiled, cached or vectorised
        return "wrapper", {".__wrapped__": value.__wrapped__}
    if any(child is sys.modules["__main__"] for child in _attributes(value).values()):
        return "interpreter", {".(state)": HIDDEN}  # such as a notebook, which holds everything
    summary, children = _pickle_contents(dict(value) if cls is types.MappingProxyType else value)
    if results := children.get(".cv_results_"):  # a search notes how long its fits took
        children[".cv_results_"] = {k: v for k, v in results.items() if not k.endswith("_time")}
    return summary, {k: child for k, child in children.items() if not _is_incidental(cls, k[1:])}


def _pickle_contents(value: Any) -> Contents:
    """Return what pickle's protocol gives: how the object is made, its state, and its items."""
    cls = type(value)
    try:
        with warnings.catch_warnings(action="ignore"):
            reducer = copyreg.dispatch_table.get(cls)
            reduction: Any = reducer(value) if reducer else value.__reduce_ex__(4)
            if isinstance(reduction, str):
                pickle.dumps(value)  # which raises unless that name leads to it
                return reduction, {".__self__": None} if cls is np.ufunc else {}
            constructor, arguments, state, items, pairs = (*reduction, None, None, None)[:5]
            items, pairs = list(items or ()), list(pairs or ())
    except Exception:  # any object may be there, and need not let itself be read
        return cls.__name__, _attributes(value) | {".(state)": HIDDEN}
    children = _as_attributes(state)
    if other_arguments := [argument for argument in arguments or () if argument is not cls]:
        children[".(arguments)"] = (
            other_arguments if constructor is cls else [constructor, *other_arguments]
        )
    if items:
        children["[:]"] = items
    has_plain_keys = all(type(key) in SCALAR_TYPES for key, _ in pairs)
    entries = (
        {f"[{key!a}]": child for key, child in pairs} if has_plain_keys else {"[items]": pairs}
    )
    return [package_of(cls), cls.__name__, *entries], children | entries


def _attributes(value: Any) -> dict[str, Any]:
    return _as_attributes(object.__getstate__(value))


def _as_attributes(state: Any) -> dict[str, Any]:
    groups = state if type(state) is tuple and len(state) == 2 else (state,)  # with slots
    if not all(group is None or type(group) is dict for group in groups):
        return {".(state)": state}
    return {f".{name}": child for group in groups for name, child in list((group or {}).items())}


def _is_incidental(cls: type, name: str) -> bool:
    """Return whether an installed object's attribute is a cache, a docstring or a timing."""
    is_cached = isinstance(getattr(cls, name, None), cached_property)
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
        values = column.to_numpy()
        if values.dtype.kind in "mM":  # the unit of time depends on the version of pandas
            return [values.astype(f"{values.dtype.kind}8[ns]")]
        return values

    columns = [column for _, column in frame.items()]
    dtypes = [column.dtype for column in (frame.index, *columns)]
    return {
        ".index": plain(frame.index),
        ".columns": list(frame.columns),
        ".values": list(map(plain, columns)),
        ".(categories)": [
            (plain(dtype.categories), dtype.ordered) for dtype in dtypes if dtype == "category"
        ],
        ".(attrs)": frame.attrs,
    }


def _class_contents(cls: type) -> Contents:
    """Return a class's members, with those that only ``super()`` reaches, and its fields' order."""
    if not is_user_module(cls.__module__):
        return ["class", package_of(cls), cls.__name__], {}
    user_bases = [base for base in cls.__mro__ if is_user_module(base.__module__)]
    members: dict[str, Any] = {}
    for name, member in chain.from_iterable(map(_members, user_bases)):
        label = f".{name}"
        while label in members:
            label = f".super(){label}"
        members[label] = member
    order = [label for label, member in members.items() if not hasattr(type(member), "__get__")]
    order += [name for base in user_bases for table in _field_tables(base) for name in table]
    parents = chain.from_iterable(base.__bases__ for base in user_bases)
    installed = [[package_of(base), base.__name__] for base in parents if base not in user_bases]
    return ["class", cls.__name__, installed, order], members


def _members(cls: type) -> Iterator[tuple[str, Any]]:
    """Yield the members that the user wrote, and the defaults of any fields, with their names."""
    generated = _GENERATED | (_OF_NAMED_TUPLES if hasattr(cls, "_field_defaults") else set())
    mark = "_" if issubclass(cls, enum.Enum) else "__"
    for name, member in list(vars(cls).items()):
        is_reserved = name.startswith(mark) and name.endswith(mark) and name != "__call__"
        if name not in generated and (not is_reserved or _is_user_function(member)):
            yield name, member
    for name, field in chain.from_iterable(table.items() for table in _field_tables(cls)):
        for default in (field.default, getattr(field, "default_factory", dataclasses.MISSING)):
            if default is not dataclasses.MISSING:
                yield f"{name}=", default


def _field_tables(cls: type) -> list[dict[str, Any]]:
    """Return the tables in which a dataclass, or the like, keeps its fields' defaults."""
    tables = [
        table for name, table in vars(cls).items() if name[:2] == "__" and type(table) is dict
    ]
    return [table for table in tables if all(hasattr(field, "default") for field in table.values())]


def _is_user_function(member: Any) -> bool:
    function = inspect.unwrap(member) if inspect.isroutine(member) else None
    if not isinstance(function, types.FunctionType) or function.__name__.startswith("__annotate"):
        return False
    code = function.__code__
    return is_user_file(code.co_filename) and not code.co_qualname.startswith("__create_fn__")
