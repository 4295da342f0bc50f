"""The rules of docs/reference/architecture.md on what may import, and use, what."""

import ast
import re
from collections import defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import lhsamplers as lhs

ROOT = Path(lhs.__file__).parent
PACKAGES = [
    "metrics",
    "inputs",
    "design",
    "storage",
    "optimize",
    "engines",
    "evaluation",
    "surrogates",
    "targets",
    "adaptive",
    "estimators",
    "model_selection",
    "plot",
    "summary",
    "cli",
]
#: `Design.save`, `Runs.save` and their `load` are thin calls, which import it when they are made.
EXCEPTION = ("design", "storage")


@cache
def modules(root):
    """Each module's syntax tree, by the parts of its path; a package ends in ``__init__``."""
    return {
        path.relative_to(root).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
        for path in root.rglob("*.py")
    }


def imports(root):
    """The importer, the module and the name of each import, in functions and for types too."""
    known = modules(root)
    for module, tree in known.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = module[: -node.level] + tuple(filter(None, (node.module or "").split(".")))
                for alias in node.names:
                    inner = (*base, alias.name)
                    options = (inner, (*inner, "__init__"), base, (*base, "__init__"))
                    yield module, next(option for option in options if option in known), alias.name


def between_packages(root):
    return [
        (module, target, name)
        for module, target, name in imports(root)
        if len(target) > 1 and module[0] != target[0] and target[0] != name
    ]


def circle(root):
    graph = defaultdict(set)
    for module, target, _ in imports(root):
        if (module[0], target[0]) != EXCEPTION:
            graph[module].add(target)
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def unexported(root):
    def exported(package):
        body = modules(root)[package, "__init__"].body
        return next(ast.literal_eval(n.value) for n in body if ast.unparse(n).startswith("__all__"))

    return [
        (module, name)
        for module, target, name in between_packages(root)
        if target[1:] != ("__init__",) or name not in exported(target[0])
    ]


def is_own(node):
    return ast.unparse(node) in ("self", "cls", "super()")


def members(tree):
    """The names that its classes define."""
    for owner in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        for node in owner.body:
            yield from [node.name] if isinstance(node, ast.FunctionDef) else []
            targets = getattr(node, "targets", [getattr(node, "target", None)])
            yield from (target.id for target in targets if isinstance(target, ast.Name))
        for node in ast.walk(owner):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                yield from [node.attr] if is_own(node.value) else []


def uses(tree):
    """The members of other objects that it reaches: by a dot, a keyword or ``getattr``."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and not is_own(node.value):
            yield node.attr
        elif isinstance(node, ast.keyword) and node.arg:
            yield node.arg
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("attr"):
            yield from (arg.value for arg in node.args[1:2] if isinstance(arg, ast.Constant))


def trespasses(root):
    """Without types, a private name counts as another package's if only those above define it."""
    owners = defaultdict(set)
    for module, tree in modules(root).items():
        for name in members(tree):
            owners[name].add(module[0])
    return [
        (module, name)
        for module, tree in modules(root).items()
        for name in uses(tree)
        if re.match("_[^_]", name) and owners[name] and owners[name] <= above(module[0])
    ]


def above(package):
    return set(PACKAGES[: PACKAGES.index(package)] if package in PACKAGES else PACKAGES)


def test_every_package_has_its_place():
    assert {module[0] for module in modules(ROOT) if len(module) > 1} == set(PACKAGES)


def test_a_package_imports_only_from_those_above_it():
    dependencies = {(module[0], target[0]) for module, target, _ in between_packages(ROOT)}
    assert {(user, used) for user, used in dependencies if used not in above(user)} == {EXCEPTION}


def test_it_imports_only_their_exported_names():
    assert unexported(ROOT) == []


def test_it_uses_none_of_their_private_members():
    assert trespasses(ROOT) == []


def test_no_files_import_each_other_in_a_circle():
    assert circle(ROOT) == []


@pytest.mark.parametrize(
    ("check", "source"),
    [
        (circle, "def later():\n    from ._b import g"),
        (unexported, "from ..design._design import Design"),
        (unexported, "from ..design import hidden"),
        (trespasses, "design._secret"),
        (trespasses, "replace(design, _secret=1)"),
        (trespasses, "getattr(design, '_secret')"),
    ],
)
def test_the_checks_find_what_they_should(check, source, tmp_path):
    files = {
        "design/__init__.py": "__all__ = ['Design']",
        "design/_design.py": "class Design:\n    _secret: int",
        "engines/_a.py": source,
        "engines/_b.py": "from ._a import f",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert check(tmp_path)
