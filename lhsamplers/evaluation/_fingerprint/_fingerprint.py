"""Taking a model apart, and tracking the changes that its own runs make to it."""

import inspect
import re
import sys
from collections import deque
from contextlib import suppress
from enum import Enum
from functools import partial
from itertools import chain, repeat
from pathlib import Path
from types import FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from .._command._command import Command
from .._command._programs import absolute_paths_in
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
from ._contents import HIDDEN, SCALAR_TYPES, Contents, contents

#: Checkpoints store this. Raise it with any change to the paths or digests of an unchanged model.
SCHEME = 2

#: Where a part is in memory: the id of the object that holds it, and its label there.
Place = tuple[int, str]

_PRIVATE = re.compile(r"\._[^_]")  # such as a module's cache
_READING_AN_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR", "IMPORT_FROM")
#: With these, code may read an attribute that it does not name.
_REFLECTION = {"getattr", "hasattr", "vars", "dir", "__dict__", "attrgetter", "getmembers"}
#: With these, code may use a variable that it does not name.
_ACCESS_BY_TEXT = {"eval", "exec", "globals", "locals", "vars"}
#: A value with more children, or at a greater depth, is digested whole and not split into parts.
_MAX_PARTS_OF_A_VALUE = 50
_DEEPEST_PART = 3
_DEEPEST_VALUE = 60  # anything deeper counts as unreadable
#: For each value that runs have changed: its earlier digests, and those of any parts that it has
#: lost, by their paths from it. The key is its place, as models may share it, and its new digest.
_origins: dict[tuple[Place, str], Fingerprint] = {}


def fingerprint(model: Any) -> Fingerprint:
    return ModelWalk(model).parts


def imported_parts(model: Any) -> Fingerprint:
    """Return the parts that a worker gets by importing the user's modules, not from the pickle."""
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
    """Visits all that can be reached from a model, and digests each part.

    A function leads to its code, its closure, its defaults and the globals that it names. Of one of
    the user's modules, only the attributes that some of the user's code reads are followed. All
    attributes of the user's objects are, but those that no code reads are marked `OPTIONAL`.

    Attributes
    ----------
    parts, places
        By path, the digests of each part, and its place in memory.
    imported
        The paths of what a worker would import.
    unreadable
        The paths of values whose contents cannot be seen.
    plain
        The paths of numbers, text, and flat lists and arrays of them, on which all schemes agree.
    packages
        By path, the installed packages whose objects a part is or holds.
    argument_files
        The files that its commands name by absolute paths, which are not among the `parts`.
    """

    def __init__(self, model: Any, with_source: bool = True) -> None:
        self.parts: Fingerprint = {}
        self.places: dict[str, Place] = {}
        self.imported: set[str] = set()
        self.unreadable: set[str] = set()
        self.plain: set[str] = set()
        self.packages: dict[str, set[str]] = {}
        self.argument_files: list[Path] = []
        self._current_path = ROOT  # the part added last, for `unreadable` and `packages`
        self._model, self._with_source = model, with_source
        self._seen: dict[int, tuple[str, Any]] = {}  # holds each object, so that ids stay its own
        self._waiting: deque[tuple[str, FunctionType]] = deque()
        self._modules: list[_Namespace] = []
        self._objects: list[_Namespace] = []
        self._names_read: set[str] = set()
        self._add(ROOT, model, (id(model), ""))
        # New code may read further attributes, which may hold further code, until nothing is new.
        while self._add_functions() or self._add_attributes() or self._add_attributes(unread=True):
            pass
        self._mark_optional_attributes()

    def _add(self, path: str, value: Any, place: Place, depth: int = 0) -> None:
        self._current_path = path
        self.parts[path] = [self._digest(path, value, depth, in_parts=True)]
        self.places[path] = place

    def _digest(self, path: str, value: Any, depth: int, in_parts: bool = False) -> str:
        """Return the digest of a value. With `in_parts`, its children may become separate parts."""
        kind = type(value)
        if in_parts and (kind in SCALAR_TYPES or kind is np.ndarray):
            self.plain.add(path)
        if kind in SCALAR_TYPES:
            return digest(value)
        if value is HIDDEN or depth > _DEEPEST_VALUE:
            self.unreadable.add(self._current_path.removesuffix(".(state)"))
            return "unreadable"
        if kind is _View:
            enclosing_path = self._current_path
            for name in sorted(value.names):
                self._add(f"{path}.{name}", vars(value.holder)[name], (id(value.holder), name))
            self._current_path = enclosing_path
            return VIEW
        if kind not in (tuple, frozenset):  # whether equal ones are one object is up to Python
            if id(value) in self._seen:
                self.plain.discard(path)
                return digest("same as", self._seen[id(value)][0])
            self._seen[id(value)] = path, value
        if kind in (list, tuple, set, frozenset):
            return self._collection_digest(path, value, depth)
        if kind is FunctionType:
            self._waiting.append((path, value))  # `_add_function` adds its code and variables
            return "function"
        if issubclass(kind, ModuleType):
            return self._module_digest(path, value)
        return self._object_digest(path, value, depth, in_parts)

    def _object_digest(self, path: str, value: Any, depth: int, in_parts: bool) -> str:
        summary, children = self._contents(value)
        labels = sorted(children)
        if not (in_parts and depth < _DEEPEST_PART and len(labels) <= _MAX_PARTS_OF_A_VALUE):
            digests = [self._digest(path + label, children[label], depth + 1) for label in labels]
            return digest(summary, list(zip(labels, digests, strict=True)))
        if ".__class__" in children:  # an object of the user's, whose attributes are added later
            deferred = [label for label in labels if re.match(r"\.(?!__)\w", label)]
            attributes = {label[1:]: children.pop(label) for label in deferred}
            self._objects.append(_Namespace(path, value, attributes, depth + 1))
        for label in sorted(children):
            self._add(path + label, children[label], (id(value), label), depth + 1)
        return digest(summary, sorted(children))

    def _contents(self, value: Any) -> Contents:
        kind = type(value)
        if issubclass(kind, Command):
            return "command", self._command_children(value)
        is_user_class = is_user_module(kind.__module__)
        if kind not in (dict, type, np.ndarray, partial) and not is_user_class:
            self.packages.setdefault(self._current_path, set()).add(package_of(kind))
        try:
            summary, children = contents(value)
        except Exception:  # any object may be there, and need not let itself be read
            return kind.__name__, {".(state)": HIDDEN}
        if (is_user_class and issubclass(kind, (Enum, type))) or np.ndarray in kind.__mro__[1:]:
            children[".(class)"] = kind
        if kind is partial and type(value.func) is FunctionType:
            # A bound argument counts only by the attributes that the function reads of it.
            view, code = partial(_view_of, value.func), value.func.__code__
            names = chain(code.co_varnames[: code.co_argcount], repeat(""))
            children[".args"] = tuple(map(view, names, value.args))
            children[".keywords"] = {name: view(name, arg) for name, arg in value.keywords.items()}
        return summary, children

    def _command_children(self, command: Command) -> dict[str, Any]:
        """Label a command's files as code, since an editor changes them, and runs do not."""
        if self._with_source:
            values, file_digests = command._identity()
        else:
            values, file_digests = {"": command.outputs if callable(command.outputs) else None}, {}
        self.argument_files += absolute_paths_in(command.args[1:])
        children = {f".{name}{CODE}": file_digest for name, file_digest in file_digests.items()}
        children[".(class)"] = type(command)
        return children | {f".{name}": value for name, value in values.items()}

    def _collection_digest(self, path: str, values: Any, depth: int) -> str:
        ordered, values = isinstance(values, (list, tuple)), list(values)  # threads may change it
        if SCALAR_TYPES.issuperset(map(type, values)):
            self.plain.add(path)
            return digest(values if ordered else sorted(map(ascii, values)))
        if not ordered:
            values.sort(key=_sort_key)
        digests = [self._digest(f"{path}[{i}]", child, depth + 1) for i, child in enumerate(values)]
        return digest("nested", digests if ordered else sorted(digests))

    def _module_digest(self, path: str, module: ModuleType) -> str:
        if is_user_module(module.__name__):
            members = {k: v for k, v in sorted(vars(module).items()) if not k.startswith("__")}
            self._modules.append(_Namespace(path, vars(module), members, 0))
            self.imported.add(path)
        return digest("module", module.__name__)

    def _is_read(self, name: str) -> bool:
        """Return whether any of the user's code may read this attribute, of whatever object."""
        return name in self._names_read or not _REFLECTION.isdisjoint(self._names_read)

    def _add_attributes(self, unread: bool = False) -> bool:
        """Add the attributes that are read, and return whether there are new parts.

        With `unread`, add the objects' other attributes, which installed code may read.
        """
        count = len(self.parts)
        for path, holder, attributes, depth in self._objects + ([] if unread else self._modules):
            for name, child in attributes.items():
                if f"{path}.{name}" not in self.parts and (unread or self._is_read(name)):
                    self._add(f"{path}.{name}", child, (id(holder), name), depth)
        return len(self.parts) > count

    def _mark_optional_attributes(self) -> None:
        """Let an object gain or lose an attribute that no code reads, such as a study's result."""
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
        """Add a function's code, and the values that it can reach by name."""
        code = function.__code__
        is_user_code = is_user_file(code.co_filename)
        is_installed_wrapper = not is_user_code and hasattr(function, "__wrapped__")
        variables = _closure_values(function)  # by name: the value, and what holds it
        self.places[path + CODE] = id(function), CODE
        if is_user_code or function is self._model or code.co_name == "<lambda>":
            source = source_digest(code) if self._with_source else None
            self.parts[path + CODE] = [*filter(None, [source]), bytecode_digest(code)]
        else:  # an installed function counts by its name, so that an upgrade changes nothing
            self.parts[path + CODE] = [digest(package_of(function), function.__qualname__)]
            if is_installed_wrapper:
                variables = {}
        if is_installed_wrapper and not _is_installed(function):
            variables["__wrapped__"] = vars(function)["__wrapped__"], function
            registry = getattr(function, "registry", None)  # of `functools.singledispatch`
            if isinstance(registry, MappingProxyType):
                variables["registry"] = registry, function
        if is_user_code:
            names, scope = names_in(code, "LOAD_GLOBAL", "LOAD_NAME"), function.__globals__
            variables = {name: (scope[name], scope) for name in names if name in scope} | variables
            variables |= {name: (value, function) for name, value in _defaults(function).items()}
            self._names_read.update(names_in(code, *_READING_AN_ATTRIBUTE))
            self._names_read.update(_REFLECTION.intersection(names))
            if self._with_source:
                self._add_imports(path, function)
            if function.__module__ != "__main__" and function.__module__ in sys.modules:
                self.imported.update([path + CODE, *(f"{path}.{name}" for name in names)])
        else:
            self.packages.setdefault(path, set()).add(package_of(function))
        for name, (value, holder) in sorted(variables.items()):
            view = _view_of(function, name.rstrip("="), value)
            self._add(f"{path}.{name}", view, (id(holder), name))

    def _add_imports(self, path: str, function: FunctionType) -> None:
        """Add the modules that a function imports by their source, as they may not be loaded."""
        package = function.__globals__.get("__package__")
        for name, source in imported_sources(function.__code__, package).items():
            self.parts[f"{path}.{name}{CODE}"] = [source]
            self.places[f"{path}.{name}{CODE}"] = id(function), name + CODE
            # If a script has imported the module already, it may have set values there.
            scope = vars(sys.modules[name]) if name in sys.modules else {}
            for key, value in list(scope.items()):
                if type(value) in SCALAR_TYPES and not key.startswith("_"):
                    setting_path = f"{path}.import {name}.{key}"
                    self._add(setting_path, value, (id(scope), key))
                    self.parts[setting_path].append(OPTIONAL)


def _view_of(function: FunctionType, name: str, value: Any) -> Any:
    """Return a `_View` of a variable if `function` only reads stored attributes, else `value`."""
    kind, code = type(value), function.__code__
    if not kind.__dictoffset__ or issubclass(kind, (type, ModuleType, FunctionType)):
        return value
    names = attributes_read(code, name) if _ACCESS_BY_TEXT.isdisjoint(code.co_names) else None
    if names is None or inspect.isfunction(kind.__getattribute__) or names - vars(value).keys():
        return value
    computed = any(inspect.isdatadescriptor(getattr(kind, attribute, None)) for attribute in names)
    return value if computed else _View(value, names)


def _sort_key(value: Any, depth: int = 3) -> str:
    """Return a key to order a set's members that, unlike a hash, is the same in every process."""
    if type(value) in SCALAR_TYPES or isinstance(value, (type, FunctionType, ModuleType)):
        return getattr(value, "__name__", ascii(value))
    summary, children = None, dict[Any, Any]()
    with suppress(Exception):
        if isinstance(value, (tuple, frozenset)):
            children = dict(enumerate(value))
        else:
            summary, children = contents(value)
    keys = [_sort_key(child, depth - 1) for child in children.values()] if depth else []
    return f"{type(value).__name__} {summary} {sorted(keys) if type(value) is frozenset else keys}"


def _is_installed(function: Any) -> bool:
    """Return whether a package has the function by its name, so its decorators cannot matter."""
    module = sys.modules.get(function.__module__)
    is_there = getattr(module, function.__qualname__, None) is function
    return (
        is_there and not is_user_module(function.__module__) and not hasattr(function, "registry")
    )


def _closure_values(function: FunctionType) -> dict[str, tuple[Any, Any]]:
    """Return by name each value in the function's closure, with the cell that holds it."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            values[name] = cell.cell_contents, cell
    return values


def _defaults(function: FunctionType) -> dict[str, Any]:
    """Return the function's default arguments and its attributes, by their labels."""
    code = function.__code__
    last_first = code.co_varnames[: code.co_argcount][::-1]
    defaults = dict(zip(last_first, (function.__defaults__ or ())[::-1], strict=False))
    defaults |= function.__kwdefaults__ or {}
    attributes = {name: value for name, value in vars(function).items() if name[:2] != "__"}
    labelled = {f"{name}=": value for name, value in defaults.items()}
    return labelled | {f"__dict__.{name}": value for name, value in attributes.items()}


class ModelHistory:
    """The fingerprint of a model whose runs may change its values, as by filling a cache.

    Such changes do not make another model. So `parts` matches both the model as it is now, and as
    it was before it first ran in this process. A value that anyone else has changed since has no
    earlier digest, because `_origins` is looked up by the digest that the runs left.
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
        walk, changes, origins = ModelWalk(self._model), {}, {}
        for path in changed_paths(self._origin, walk.parts):
            before = self._origin.get(path, [ABSENT])
            if is_code(path) and path in walk.parts and before != [ABSENT]:
                continue  # code is changed by an editor in mid-study, and not by the runs
            changes[path] = walk.parts.get(path, [ABSENT])
            if path in walk.places:
                origins[path] = {"": before}  # by the path from this part, so "" is itself
        # A part that is gone has no place any more, so it is remembered with its changed parents.
        for lost in changes.keys() - walk.parts:
            for parent in filter(origins.__contains__, parent_paths(lost)):
                origins[parent][lost.removeprefix(parent)] = self._origin[lost]
        for path, earlier in origins.items():
            _origins[walk.places[path], walk.parts[path][0]] = earlier
        return changes
