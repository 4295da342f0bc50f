"""A model as named parts: its code, the user's code that it calls, and the values they read."""

import importlib.util
import re
import sys
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

from ..._checks import listing
from ._code import bytecode_digest, digest, file_digest, names_in, source_digest
from ._contents import SIMPLE, contents
from ._ownership import is_own_file, is_own_module, package_of

#: The digests of each part, by its path from the model. Parts are alike if they share a digest.
Fingerprint = dict[str, list[str]]

_ROOT, _CODE = "func", "()"
_PRIVATE = re.compile(r"\._[^_]")  # as a module's caches are
_MOST_PARTS_OF_A_VALUE = 50
_DEEPEST_PART = 3
_DEEPEST_VALUE = 60


def fingerprint(model: Any) -> Fingerprint:
    """The parts of `model`, as it is now."""
    return _Walk(model).parts


def imported_parts(model: Any) -> Fingerprint:
    """The parts that a worker gets by importing the user's modules, and not from the pickle."""
    walk = _Walk(model, with_source=False)
    roots = tuple(root + separator for root in walk.imported for separator in ".[(")
    return {
        path: found
        for path, found in walk.parts.items()
        if f"{path}.".startswith(roots) and (is_code(path) or not _PRIVATE.search(path))
    }


def overall_digest(parts: Fingerprint) -> str:
    return digest(sorted((path, found[0]) for path, found in parts.items()))


def differences(ours: Fingerprint, theirs: Fingerprint) -> set[str]:
    """The paths at which two models differ. A part that one lacks shows in the part above it."""
    return {path for path in ours.keys() & theirs if set(ours[path]).isdisjoint(theirs[path])}


def is_code(path: str) -> bool:
    return path.endswith(_CODE)


def describe(paths: Iterable[str]) -> str:
    """Name parts in a message."""

    def name(path: str) -> str:
        short = path.removeprefix(f"{_ROOT}.")
        return f"the code of `{short.removesuffix(_CODE)}`" if is_code(path) else f"`{short}`"

    return listing([name(path) for path in sorted(paths, key=lambda path: (len(path), path))])


class _Walk:
    def __init__(self, model: Any, with_source: bool = True) -> None:
        self.parts: Fingerprint = {}
        self.imported: set[str] = set()
        self._model, self._with_source = model, with_source
        self._seen: dict[int, tuple[str, Any]] = {}  # holds each object, so that ids stay its own
        self._waiting: deque[tuple[str, FunctionType]] = deque()
        self._add(_ROOT, model)
        while self._waiting:
            self._add_function(*self._waiting.popleft())

    def _add(self, path: str, value: Any, depth: int = 0) -> None:
        self.parts[path] = [self._digest(path, value, depth, in_parts=True)]

    def _digest(self, path: str, value: Any, depth: int, in_parts: bool = False) -> str:
        kind = type(value)
        if kind in SIMPLE:
            return digest(value)
        if depth > _DEEPEST_VALUE:
            return "deep"
        if kind not in (tuple, frozenset):  # Python shares equal ones at will
            if id(value) in self._seen:
                return digest("same as", self._seen[id(value)][0])
            self._seen[id(value)] = path, value
        if kind in (list, tuple, set, frozenset):
            return self._of_collection(path, value, depth)
        if kind is FunctionType:
            self._waiting.append((path, value))
            return "function"
        if issubclass(kind, ModuleType):
            return digest("module", value.__name__)
        try:
            summary, held = _of_class(value) if isinstance(value, type) else contents(value)
        except Exception:  # any object may be there, and need not let itself be read
            return digest("unreadable", kind.__name__)
        labels = sorted(held)
        if in_parts and depth < _DEEPEST_PART and len(held) <= _MOST_PARTS_OF_A_VALUE:
            for label in labels:
                self._add(path + label, held[label], depth + 1)
            return digest(summary, labels)
        return digest(summary, [(k, self._digest(path + k, held[k], depth + 1)) for k in labels])

    def _of_collection(self, path: str, values: Any, depth: int) -> str:
        ordered, values = isinstance(values, (list, tuple)), list(values)  # threads may change it
        if SIMPLE.issuperset(map(type, values)):
            return digest(values if ordered else sorted(map(ascii, values)))
        found = [self._digest(f"{path}[{i}]", item, depth + 1) for i, item in enumerate(values)]
        return digest("nested", found if ordered else sorted(found))

    def _add_function(self, path: str, function: FunctionType) -> None:
        code = function.__code__
        own = is_own_file(code.co_filename)
        if own or function is self._model or code.co_name == "<lambda>":
            source = source_digest(code) if self._with_source else None
            self.parts[path + _CODE] = [*filter(None, [source]), bytecode_digest(code)]
        else:
            self.parts[path + _CODE] = [digest(package_of(function), function.__qualname__)]
            if hasattr(function, "__wrapped__"):
                self._add(f"{path}.__wrapped__", function.__wrapped__)
                return
        used = _enclosed(function)
        if own:
            names = names_in(code, "LOAD_GLOBAL", "LOAD_NAME")
            scope = function.__globals__
            used = (
                {name: scope[name] for name in names if name in scope} | used | _defaults(function)
            )
            self._add_imports(path, names_in(code, "IMPORT_NAME"))
            if _is_imported(function):
                self.imported.update([path + _CODE, *(f"{path}.{name}" for name in names)])
        attributes = names_in(code, "LOAD_ATTR", "LOAD_METHOD") if own else []
        for name in sorted(used):
            self._add(f"{path}.{name}", used[name])
            self._add_members(f"{path}.{name}", used[name], attributes)

    def _add_members(
        self, path: str, module: Any, names: list[str], above: tuple[Any, ...] = ()
    ) -> None:
        """Of one of the user's modules, the members that the code may use."""
        if not issubclass(type(module), ModuleType) or module in above:
            return
        if is_own_module(module.__name__):
            self.imported.add(path)
            for name in filter(vars(module).__contains__, names):
                self._add(f"{path}.{name}", vars(module)[name])
                self._add_members(f"{path}.{name}", vars(module)[name], names, (*above, module))

    def _add_imports(self, path: str, modules: list[str]) -> None:
        """The source of the user's modules that a function imports only once it runs."""
        for name in modules if self._with_source else ():
            with suppress(ImportError, ValueError):
                spec = importlib.util.find_spec(name.partition(".")[0])
                if spec and spec.has_location and is_own_file(str(spec.origin)):
                    spec = importlib.util.find_spec(name)
                    if spec and (found := file_digest(str(spec.origin))):
                        self.parts[f"{path}.{name}{_CODE}"] = [found]


def _of_class(kind: type) -> tuple[Any, dict[str, Any]]:
    if not is_own_module(kind.__module__):
        return ["class", package_of(kind), kind.__name__], {}
    members = {
        f".{name}": member
        for base in reversed(kind.__mro__)
        if is_own_module(base.__module__)
        for name, member in vars(base).items()
        if _is_written_out(name, member)
    }
    return ["class", kind.__name__], members


def _is_written_out(name: str, member: Any) -> bool:
    """Whether the user wrote this member of a class; what Python adds varies with its version."""
    if isinstance(member, FunctionType):
        code = member.__code__
        return is_own_file(code.co_filename) and not code.co_qualname.startswith("__create_fn__")
    generated = name.startswith(("__", "_abc_", "_is_protocol", "_field", "_make"))
    return not (generated or name[0] == name[-1] == "_")


def _enclosed(function: FunctionType) -> dict[str, Any]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            values[name] = cell.cell_contents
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


def _is_imported(function: FunctionType) -> bool:
    module = sys.modules.get(function.__module__)
    return function.__module__ != "__main__" and module is not None
