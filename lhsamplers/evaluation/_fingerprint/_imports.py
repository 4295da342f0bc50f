"""The user's modules that a function imports only once it runs. None is imported here."""

import importlib.util
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from types import CodeType

from ._code import file_code, imports_in
from ._ownership import is_own_file


def imported_files(code: CodeType, package: str | None) -> dict[str, str]:
    """The files, by module, that `code` in `package` imports, and that these import in turn."""
    files: dict[str, str] = {}
    waiting = [(code, package)]
    while waiting:
        for name, spec in _own_modules(*waiting.pop()):
            if name not in files and spec.has_location:
                files[name] = str(spec.origin)
                is_package = spec.submodule_search_locations is not None
                if module_code := file_code(files[name]):
                    waiting.append((module_code, name if is_package else name.rpartition(".")[0]))
    return files


def _own_modules(code: CodeType, package: str | None) -> Iterator[tuple[str, ModuleSpec]]:
    for relative in imports_in(code):
        with suppress(ImportError, ValueError):
            yield from _along(importlib.util.resolve_name(relative, package))


def _along(dotted: str) -> Iterator[tuple[str, ModuleSpec]]:
    """Each package on the way to a name, and that too if it is a module."""
    name, *rest = dotted.split(".")
    spec = importlib.util.find_spec(name)
    while spec is not None:
        folders = list(spec.submodule_search_locations or ())
        if not any(map(is_own_file, [str(spec.origin)] if spec.has_location else folders)):
            return
        yield name, spec
        if not rest:
            return
        name, spec = f"{name}.{rest[0]}", PathFinder.find_spec(rest.pop(0), folders)
