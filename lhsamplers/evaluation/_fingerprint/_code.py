"""Digests of a function's code that leave out its name, comments, docstrings and layout."""

import ast
import bisect
import dis
import hashlib
import importlib.util
import linecache
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import ModuleSpec, PathFinder
from itertools import pairwise
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

_WITHOUT_EFFECT = {"NOP", "EXTENDED_ARG", "PUSH_NULL"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_IGNORED_FIELDS = {"annotation", "returns", "type_comment", "type_params", "kind", "ctx"}
#: Functions by their name and first line. One line may have several lambdas.
_ByStart = dict[tuple[str, int], list[Any]]
#: The standard library and this package, neither of which need lie in site-packages.
_INSTALLED = (Path(os.__file__).resolve().parent, Path(__file__).resolve().parents[2])


def digest(*content: Any) -> str:
    """Return a short hash of text, numbers, and lists of them."""
    return hashlib.sha256(ascii(content).encode()).hexdigest()[:20]


def bytecode_digest(code: CodeType) -> str:
    """Digest the instructions that really run. This differs between versions of Python."""
    bytecode = dis.Bytecode(code)
    steps = [step for step in bytecode if step.opname not in _WITHOUT_EFFECT]
    offsets = [step.offset for step in steps]

    def operand(step: dis.Instruction) -> Any:
        if step.opcode in _JUMPS:  # its target is counted in steps, and not in bytes
            return bisect.bisect_left(offsets, step.argval)
        if step.opcode not in dis.hasconst:
            return step.argval
        constant = code.co_consts[step.arg or 0]
        if isinstance(constant, CodeType):
            return bytecode_digest(constant)
        return sorted(map(ascii, constant)) if isinstance(constant, frozenset) else constant

    handlers = [
        [bisect.bisect_left(offsets, offset) for offset in entry[:3]]
        for entry in getattr(bytecode, "exception_entries", ())
    ]
    # A notebook compiles a call of a module's function as that of a method.
    body = [(step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), operand(step)) for step in steps]
    return digest(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount], body, handlers)


def source_digest(code: CodeType) -> str | None:
    """Digest the syntax tree, which is the same in all versions of Python.

    Return ``None`` if the source is gone, or has been edited since `code` was compiled.
    """
    source = _parse_file(code.co_filename)
    if source is None:
        return None
    start = code.co_name, code.co_firstlineno
    if bytecode_digest(code) not in map(bytecode_digest, source.codes.get(start, [])):
        return None
    nodes = source.nodes.get(start, [])
    if len(nodes) > 1:
        nodes = [node for node in nodes if _contains_code(node, code)]
    if not nodes:
        return None
    innermost = max(nodes, key=lambda node: node.col_offset)
    return digest(_outline(innermost.args), _outline(innermost.body))


def _imports_in(code: CodeType) -> Iterator[str]:
    """Yield what `code`, or code nested in it, imports: ``from .a import b`` gives ``.a.b``."""
    for steps in map(_steps, _nested_code(code)):
        # The two instructions before an import load its number of dots and its members.
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                for member in members.argval or [""]:
                    yield "." * level.argval + ".".join(filter(None, [step.argval, member]))


def names_in(code: CodeType, *operations: str) -> list[str]:
    """Return the names on which `code`, or code nested in it, does any of these operations."""
    steps = (step for nested in _nested_code(code) for step in dis.get_instructions(nested))
    return sorted({step.argval for step in steps if step.opname in operations})


def attributes_read(code: CodeType, name: str) -> set[str] | None:
    """Return the attributes read of a variable, or ``None`` if it is unused or has other uses."""
    attributes = set()
    for nested in _nested_code(code):
        is_cell = name in nested.co_cellvars + nested.co_freevars  # then only LOAD_DEREF reads it
        loads = "LOAD_(GLOBAL|NAME|DEREF)" if is_cell else "LOAD_(GLOBAL|NAME|DEREF|FAST)"
        for step, following in pairwise(_steps(nested)):
            # From Python 3.13 on, one instruction may load two variables.
            names = step.argval if type(step.argval) is tuple else (step.argval,)
            if re.search(loads, step.opname) and name in names:
                if name in names[:-1] or following.opname not in ("LOAD_ATTR", "LOAD_METHOD"):
                    return None
                attributes.add(following.argval)
    return attributes or None


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname not in _WITHOUT_EFFECT]


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_code(constant)


class _Source(NamedTuple):
    """A file's syntax tree, and its functions as syntax nodes and as compiled code."""

    tree: ast.Module
    nodes: _ByStart
    codes: _ByStart


def _parse_file(filename: str) -> _Source | None:
    linecache.checkcache(filename)
    return _parse_source("".join(linecache.getlines(filename)))


@lru_cache(maxsize=8)
def _parse_source(source: str) -> _Source | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source)
            compiled = compile(tree, "<model>", "exec", dont_inherit=True)
    except (SyntaxError, ValueError, RecursionError):
        return None
    nodes: _ByStart = {}
    codes: _ByStart = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Lambda):
            nodes.setdefault(("<lambda>", node.lineno), []).append(node)
        elif isinstance(node, ast.FunctionDef):
            first = min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)])
            nodes.setdefault((node.name, first), []).append(node)
    for code in _nested_code(compiled):
        codes.setdefault((code.co_name, code.co_firstlineno), []).append(code)
    return _Source(tree, nodes, codes)


def _contains_code(node: Any, code: CodeType) -> bool:
    """Return whether all of `code` lies in this `node`, which is one of a line's lambdas."""
    body = node.body
    start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
    spans = [
        (at.lineno, at.col_offset, at.end_lineno, at.end_col_offset)
        for step in dis.get_instructions(code)
        if (at := step.positions) and at.end_col_offset and step.opname != "RETURN_VALUE"
    ]
    return bool(spans) and all(start <= span[:2] and span[2:] <= end for span in spans)


def _outline(node: Any) -> Any:
    """Return a syntax tree as lists, without empty fields, as each version of Python adds some."""
    if isinstance(node, list):
        return [_outline(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):  # some versions pad an f-string with empty pieces
        return ["JoinedStr", [part for part in _outline(node.values) if part != "''"]]
    if not isinstance(node, ast.AST):
        return node
    fields = [
        [name, _outline(value)]
        for name, value in sorted(ast.iter_fields(node))
        if name not in _IGNORED_FIELDS and value not in (None, [])
    ]
    return [type(node).__name__, *fields]


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


@lru_cache(maxsize=1024)
def is_user_file(filename: str) -> bool:
    if filename.startswith("<"):
        return not filename.startswith("<frozen")
    path = Path(filename).resolve()
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return not (in_packages or any(map(path.is_relative_to, _INSTALLED)))


def is_user_module(name: str) -> bool:
    module = sys.modules.get(name)
    if name == "__main__" or module is None:
        return True
    places = [getattr(module, "__file__", None), *getattr(module, "__path__", ())]
    return any(place and is_user_file(place) for place in places)


def package_of(value: Any) -> str:
    """Return only the top of the module's name, as packages move things about inside."""
    return str(getattr(value, "__module__", None)).partition(".")[0].lstrip("_")


def imported_sources(code: CodeType, package: str | None) -> dict[str, str]:
    """Digest the user's modules that `code` in `package` imports, directly or through others."""
    digests: dict[str, str] = {}
    waiting = [(name, package) for name in _imports_in(code)]
    while waiting:
        with suppress(ImportError, ValueError):
            for name, spec in _user_modules_along(importlib.util.resolve_name(*waiting.pop())):
                is_new = name not in digests and spec.has_location
                if is_new and (source := _parse_file(spec.origin or "")):
                    digests[name] = digest(_outline(source.tree.body))
                    module_code = source.codes["<module>", 1][0]
                    waiting += [(imported, spec.parent) for imported in _imports_in(module_code)]
    return digests


def _user_modules_along(dotted: str) -> Iterator[tuple[str, ModuleSpec]]:
    """For ``a.b.c``, yield ``a``, ``a.b`` and ``a.b.c`` as long as they are the user's modules."""
    name, *rest = dotted.split(".")
    spec = importlib.util.find_spec(name)
    while spec is not None:
        folders = list(spec.submodule_search_locations or ())
        if not any(map(is_user_file, [str(spec.origin)] if spec.has_location else folders)):
            return
        yield name, spec
        if not rest:
            return
        name = f"{name}.{rest.pop(0)}"
        spec = PathFinder.find_spec(name, folders)
