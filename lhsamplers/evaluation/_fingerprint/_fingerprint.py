"""A model as named parts: its code, the user's code that it calls, and the values they read."""

import inspect
import re
import sys
from collections import deque
from contextlib import suppress
from enum import Enum
from functools import partial
from pathlib import Path
from types import FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from .._command._command import Command
from ._code import (
    attributes_read,
    bytecode_digest,
    digest,
    imported_sources,
    is_user_file,
    is_user_module,
    names_in,
    package_of,
    source_digest,
)
from ._comparison import (
    ABSENT,
    CODE,
    OPTIONAL,
    ROOT,
    VIEW,
    Fingerprint,
    changed_paths,
    is_code,
    merge_digests,
    parent_paths,
)
from ._contents import HIDDEN, SCALAR_TYPES, contents

#: Checkpoints store this. Raise it with any change to the paths or digests of an unchanged model.
SCHEME = 2

#: Where a part is kept: the id of what holds it, and its label there.
Place = tuple[int, str]

_PRIVATE = re.compile(r"\._[^_]")  # as a module's caches are
_READING_AN_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR", "IMPORT_FROM")
#: With these, code may read an attribute that it does not name.
_REFLECTION = {"getattr", "hasattr", "vars", "dir", "__dict__", "attrgetter", "getmembers"}
_ACCESS_BY_TEXT = {"eval", "exec", "globals", "locals", "vars"}
_MAX_PARTS_OF_A_VALUE = 50
_DEEPEST_PART = 3
_DEEPEST_VALUE = 60
#: For a value just as runs have left it: what it was at first, and any parts that it has lost,
#: by their paths from it. The key is a place in memory, as several models may share a value.
_origins: dict[tuple[Place, str], Fingerprint] = {}


def fingerprint(model: Any) -> Fingerprint:
    """The parts of `model`, as it is now."""
    return ModelWalk(model).parts


def imported_parts(model: Any) -> Fingerprint:
    """The parts that a worker gets by importing the user's modules, and not from the pickle."""
    walk = ModelWalk(model, with_source=False)
    roots = tuple(root + separator for root in walk.imported for separator in ".[(")
    return {
        path: digests
        for path, digests in walk.parts.items()
        if f"{path}.".startswith(roots) and (is_code(path) or not _PRIVATE.search(path))
    }


class _Namespace(NamedTuple):
    """A module or object of the user's, whose attributes wait until code is seen to read them."""

    path: str
    holder: Any
    attributes: dict[str, Any]
    depth: int


class _View(NamedTuple):
    """An object of which a function reads these attributes, and that it passes to no other code."""

    holder: Any
    names: set[str]


class ModelWalk:
    """All that can be reached from a model.

    Attributes
    ----------
    parts, places
        The digests of each part, and where it is kept.
    imported
        The paths of what a worker would import.
    unreadable
        The paths of values whose contents cannot be seen.
    plain
        The paths of numbers, text, and flat lists and arrays of them, which every scheme reads
        alike.
    packages
        By path, the installed packages whose objects a part is or holds.
    argument_files
        What its commands name by absolute paths, and what is not among the `parts`.
    """

    def __init__(self, model: Any, with_source: bool = True) -> None:
        self.parts: Fingerprint = {}
        self.places: dict[str, Place] = {}
        self.imported: set[str] = set()
        self.unreadable: set[str] = set()
        self.plain: set[str] = set()
        self.packages: dict[str, set[str]] = {}
        self.argument_files: list[Path] = []
        self._current_path = ROOT
        self._model, self._with_source = model, with_source
        self._seen: dict[int, tuple[str, Any]] = {}  # holds each object, so that ids stay its own
        self._waiting: deque[tuple[str, FunctionType]] = deque()
        self._modules: list[_Namespace] = []
        self._objects: list[_Namespace] = []
        self._names_read: set[str] = set()
        self._add(ROOT, model, (id(model), ""))
        while self._add_functions() or self._add_attributes() or self._add_attributes(unread=True):
            pass
        self._mark_optional_attributes()

    def _add(self, path: str, value: Any, place: Place, depth: int = 0) -> None:
        self._current_path = path
        self.parts[path] = [self._digest(path, value, depth, in_parts=True)]
        self.places[path] = place

    def _digest(self, path: str, value: Any, depth: int, in_parts: bool = False) -> str:
        kind = type(value)
        if in_parts and (kind in SCALAR_TYPES or kind is np.ndarray):
            self.plain.add(path)
        if kind in SCALAR_TYPES:
            return digest(value)
        if value is HIDDEN or depth > _DEEPEST_VALUE:
            self.unreadable.add(self._current_path.removesuffix(".(state)"))
            return "unreadable"
        if kind is _View:
            for name in sorted(value.names):
                self._add(f"{path}.{name}", vars(value.holder)[name], (id(value.holder), name))
            return VIEW
        if kind not in (tuple, frozenset):  # Python shares equal ones at will
            if id(value) in self._seen:
                self.plain.discard(path)
                return digest("same as", self._seen[id(value)][0])
            self._seen[id(value)] = path, value
        if kind in (list, tuple, set, frozenset):
            return self._collection_digest(path, value, depth)
        if kind is FunctionType:
            self._waiting.append((path, value))
            return "function"
        if issubclass(kind, ModuleType):
            return self._module_digest(path, value)
        summary, children = self._contents(value)
        if not (in_parts and depth < _DEEPEST_PART and len(children) <= _MAX_PARTS_OF_A_VALUE):
            digests = [
                (k, self._digest(path + k, children[k], depth + 1)) for k in sorted(children)
            ]
            return digest(summary, digests)
        if ".__class__" in children:
            attributes = {
                k[1:]: children.pop(k) for k in sorted(children) if re.match(r"\.(?!__)\w", k)
            }
            self._objects.append(_Namespace(path, value, attributes, depth + 1))
        for label in sorted(children):
            self._add(path + label, children[label], (id(value), label), depth + 1)
        return digest(summary, sorted(children))

    def _contents(self, value: Any) -> tuple[Any, dict[str, Any]]:
        kind = type(value)
        if issubclass(
            kind, Command
        ):  # its files count as code, which an editor changes and runs do not
            reader = value.outputs if callable(value.outputs) else None
            values, files = value._sources() if self._with_source else ({"": reader}, {})
            self.argument_files += value._argument_files
            children = {f".{name}{CODE}": file_digest for name, file_digest in files.items()} | {
                ".(class)": kind
            }
            return "command", children | {f".{name}": item for name, item in values.items()}
        is_user_class = is_user_module(kind.__module__)
        if kind not in (dict, type, np.ndarray, partial) and not is_user_class:
            self.packages.setdefault(self._current_path, set()).add(package_of(kind))
        try:
            summary, children = contents(value)
        except Exception:  # any object may be there, and need not let itself be read
            return kind.__name__, {".(state)": HIDDEN}
        if (
            issubclass(kind, (Enum, type) if is_user_class else ())
            or np.ndarray in kind.__mro__[1:]
        ):
            children[".(class)"] = kind
        if kind is partial and type(func := value.func) is FunctionType:
            names = [
                *func.__code__.co_varnames[: func.__code__.co_argcount],
                *[""] * len(value.args),
            ]
            children[".args"] = tuple(map(partial(_view_of, func), names, value.args))
            children[".keywords"] = {k: _view_of(func, k, v) for k, v in value.keywords.items()}
        return summary, children

    def _collection_digest(self, path: str, values: Any, depth: int) -> str:
        ordered, values = isinstance(values, (list, tuple)), list(values)  # threads may change it
        if SCALAR_TYPES.issuperset(map(type, values)):
            self.plain.add(path)
            return digest(values if ordered else sorted(map(ascii, values)))
        if not ordered:
            values.sort(key=_sort_key)
        digests = [self._digest(f"{path}[{i}]", item, depth + 1) for i, item in enumerate(values)]
        return digest("nested", digests if ordered else sorted(digests))

    def _module_digest(self, path: str, module: ModuleType) -> str:
        if is_user_module(module.__name__):
            members = {k: v for k, v in sorted(vars(module).items()) if not k.startswith("__")}
            self._modules.append(_Namespace(path, vars(module), members, 0))
            self.imported.add(path)
        return digest("module", module.__name__)

    def _is_read(self, name: str) -> bool:
        """By any of the user's code, since a module or an object may be passed to any of it."""
        return name in self._names_read or not _REFLECTION.isdisjoint(self._names_read)

    def _add_attributes(self, unread: bool = False) -> bool:
        """Objects' unread ones count too, as installed code may read them. Return if any is new."""
        count = len(self.parts)
        for path, holder, attributes, depth in self._objects + ([] if unread else self._modules):
            for name, item in attributes.items():
                if f"{path}.{name}" not in self.parts and (unread or self._is_read(name)):
                    self._add(f"{path}.{name}", item, (id(holder), name), depth)
        return len(self.parts) > count

    def _mark_optional_attributes(self) -> None:
        """An object may gain an attribute that no code reads, such as a study's result."""
        optional: set[str] = set()
        for path, holder, attributes, _ in self._objects:
            needed = [k for k in attributes if self._is_read(k) or hasattr(type(holder), k)]
            self.parts[path] = [digest(self.parts[path], needed)]
            optional.update(f"{path}.{name}" for name in attributes if name not in needed)
        for path, digests in self.parts.items():
            if not optional.isdisjoint([path, *parent_paths(path)]):
                digests.append(OPTIONAL)

    def _add_functions(self) -> bool:
        any_waiting = bool(self._waiting)
        while self._waiting:
            self._add_function(*self._waiting.popleft())
        return any_waiting

    def _add_function(self, path: str, function: FunctionType) -> None:
        code = function.__code__
        is_user_code = is_user_file(code.co_filename)
        self.places[path + CODE] = id(function), CODE
        variables = _closure_values(function)
        if not is_user_code:
            self.packages.setdefault(path, set()).add(package_of(function))
        if is_user_code or function is self._model or code.co_name == "<lambda>":
            source = source_digest(code) if self._with_source else None
            self.parts[path + CODE] = [*filter(None, [source]), bytecode_digest(code)]
        else:
            self.parts[path + CODE] = [digest(package_of(function), function.__qualname__)]
            variables = {} if hasattr(function, "__wrapped__") else variables
        if not is_user_code and hasattr(function, "__wrapped__") and not _is_installed(function):
            variables["__wrapped__"] = function.__wrapped__, function
            if isinstance(registry := getattr(function, "registry", None), MappingProxyType):
                variables["registry"] = registry, function  # of `singledispatch`
        if is_user_code:
            names, scope = names_in(code, "LOAD_GLOBAL", "LOAD_NAME"), function.__globals__
            variables = {name: (scope[name], scope) for name in names if name in scope} | variables
            variables |= {name: (item, function) for name, item in _defaults(function).items()}
            self._names_read.update(names_in(code, *_READING_AN_ATTRIBUTE))
            self._names_read.update(_REFLECTION.intersection(names))
            self._add_imports(path, function)
            if function.__module__ != "__main__" and function.__module__ in sys.modules:
                self.imported.update([path + CODE, *(f"{path}.{name}" for name in names)])
        for name, (item, holder) in sorted(variables.items()):
            self._add(
                f"{path}.{name}", _view_of(function, name.rstrip("="), item), (id(holder), name)
            )

    def _add_imports(self, path: str, function: FunctionType) -> None:
        """By their source, which is the same whether or not they have been imported yet."""
        package = function.__globals__.get("__package__")
        sources = imported_sources(function.__code__, package) if self._with_source else {}
        for name, source_hash in sources.items():
            self.parts[f"{path}.{name}{CODE}"] = [source_hash]
            self.places[f"{path}.{name}{CODE}"] = id(function), name + CODE
            # If a script has imported the module already, it may have set values there.
            scope = vars(sys.modules[name]) if name in sys.modules else {}
            for key, item in list(scope.items()):
                if type(item) in SCALAR_TYPES and not key.startswith("_"):
                    self._add(setting := f"{path}.import {name}.{key}", item, (id(scope), key))
                    self.parts[setting].append(OPTIONAL)


def _view_of(function: FunctionType, name: str, value: Any) -> Any:
    """The variable's `value`, or just the attributes that `function` reads, if no more count."""
    kind, code = type(value), function.__code__
    if not kind.__dictoffset__ or issubclass(kind, (type, ModuleType, FunctionType)):
        return value
    names = attributes_read(code, name) if _ACCESS_BY_TEXT.isdisjoint(code.co_names) else None
    if names is None or inspect.isfunction(kind.__getattribute__) or names - vars(value).keys():
        return value
    computed = any(inspect.isdatadescriptor(getattr(kind, attribute, None)) for attribute in names)
    return value if computed else _View(value, names)


def _sort_key(value: Any, depth: int = 3) -> str:
    """For the members of a set. Unlike a hash, it is the same in every process."""
    if type(value) in SCALAR_TYPES or isinstance(value, (type, FunctionType, ModuleType)):
        return getattr(value, "__name__", ascii(value))
    summary, children = None, dict[Any, Any]()
    with suppress(Exception):
        summary, children = (
            (None, dict(enumerate(value)))
            if isinstance(value, (tuple, frozenset))
            else contents(value)
        )
    keys = [_sort_key(item, depth - 1) for item in children.values()] if depth else []
    return f"{type(value).__name__} {summary} {sorted(keys) if type(value) is frozenset else keys}"


def _is_installed(function: Any) -> bool:
    """Whether a package has it under its name, so that how it is decorated there cannot matter."""
    module = sys.modules.get(function.__module__)
    is_there = getattr(module, function.__qualname__, None) is function
    return (
        is_there and not is_user_module(function.__module__) and not hasattr(function, "registry")
    )


def _closure_values(function: FunctionType) -> dict[str, tuple[Any, Any]]:
    """Each value in its closure, and what holds that."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            values[name] = cell.cell_contents, cell
    return values


def _defaults(function: FunctionType) -> dict[str, Any]:
    code = function.__code__
    last_first = code.co_varnames[: code.co_argcount][::-1]
    values = dict(zip(last_first, (function.__defaults__ or ())[::-1], strict=False))
    values |= function.__kwdefaults__ or {}
    attributes = {name: item for name, item in vars(function).items() if name[:2] != "__"}
    return {f"{name}=": item for name, item in values.items()} | {
        f"__dict__.{name}": item for name, item in attributes.items()
    }


class ModelHistory:
    """A model that is about to run. A value that anyone else has changed has no earlier state.

    Attributes
    ----------
    parts
        Its fingerprint, which is also like what it was before it first ran in this process.
    walk
        What was found in it.
    """

    def __init__(self, model: Any) -> None:
        walk = ModelWalk(model)
        earlier = {
            path + rest: digests
            for path, place in walk.places.items()
            for rest, digests in _origins.get((place, walk.parts[path][0]), {}).items()
        }
        self._model, self._origin = model, walk.parts | earlier
        self.parts, self.walk = merge_digests(walk.parts, earlier), walk

    def note_runs(self) -> Fingerprint:
        """Remember and return the parts that the runs have changed. Call it as soon as they end."""
        walk, origin = ModelWalk(self._model), self._origin
        changes = {
            path: walk.parts.get(path, [ABSENT])
            for path in changed_paths(origin, walk.parts)
            # Code is changed by an editor, in mid-study, and not by the runs.
            if not (is_code(path) and path in walk.parts and origin.get(path, [ABSENT]) != [ABSENT])
        }
        origins = {
            path: {"": origin.get(path, [ABSENT])} for path in changes if path in walk.places
        }
        for lost in changes.keys() - walk.parts:
            for parent in filter(origins.__contains__, parent_paths(lost)):
                origins[parent][lost.removeprefix(parent)] = origin[lost]
        for path, digests in origins.items():
            _origins[walk.places[path], walk.parts[path][0]] = digests
        return changes
