"""What the user wrote in a class. What Python adds to it varies with its version."""

import dataclasses
import enum
import inspect
from collections.abc import Iterator
from types import FunctionType
from typing import Any

from ._ownership import is_own_file, is_own_module, package_of

_OF_ABSTRACT_CLASSES = {"_abc_impl", "_is_protocol", "_is_runtime_protocol"}
_OF_NAMED_TUPLES = {"__new__", "_asdict", "_make", "_replace"}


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
