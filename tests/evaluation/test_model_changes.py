"""A checkpoint refuses a model that was changed, and takes one that only changed itself."""

import importlib
import runpy
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import splu

import lhsamplers as lhs
from lhsamplers.evaluation._fingerprint import _fingerprint

from .studies import DESIGN, A, Counted, Y, product

HEAD = """
import argparse, collections, dataclasses, functools
import numpy as np
import pandas as pd
"""
MODULES = {
    "own_settings.py": "k = @K",
    "own_relay.py": "from own_settings import k",
    "own_fixed.py": "k = 1",
    "own_package/__init__.py": "",
    "own_package/inner.py": "k = @K",
    "own_package/outer.py": "from .inner import k",
}
WRITES_INTO_IT = "\ndef f(x):\n p[0] = x[0]\n return p[0] * p[1]"
CALLS_IT = "\n def __call__(self, x): return self.{} * x[0]\nf = A()"
MODELS = {
    "array": "p = np.array([0., @K])" + WRITES_INTO_IT,
    "list": "p = [0., @K]" + WRITES_INTO_IT,
    "series": "p = pd.Series([0., @K])" + WRITES_INTO_IT,
    "large dict": "p = dict.fromkeys(range(60), @K)" + WRITES_INTO_IT,
    "super": "class B:\n def k(self): return @K\nclass A(B):\n def k(self): return super().k()"
    + CALLS_IT.format("k()"),
    "decorated": "class A:\n @np.errstate(all='ignore')\n def k(self): return @K"
    + CALLS_IT.format("k()"),
    "decorated special": "class A:\n @np.errstate(all='ignore')\n def __len__(self): return @K"
    + CALLS_IT.format("__len__()"),
    "static": "class A:\n _make_k = staticmethod(lambda: @K)" + CALLS_IT.format("_make_k()"),
    "field": "class A:\n _field_k = @K" + CALLS_IT.format("_field_k"),
    "named tuple": "P = collections.namedtuple('P', 'k', defaults=[@K])\nf = lambda x: P().k",
    "dataclass": "@dataclasses.dataclass(slots=True)\nclass P:\n k: int = @K\nf = lambda x: P().k",
    "module as argument": "import own_settings as s\ng = lambda m: m.k\nf = lambda x: g(s)",
    "module in partial": "import own_settings as s\nf = functools.partial(lambda m, x: m.k, s)",
    "module in list": "import own_settings as s\nall_ = [s]\nf = lambda x: all_[0].k",
    "module by getattr": "import own_settings as s\nf = lambda x: getattr(s, 'k')",
    "local from": "def f(x):\n from own_package import inner\n return inner.k",
    "local transitive": "def f(x):\n import own_relay\n return own_relay.k",
    "local relative": "def f(x):\n from own_package.outer import k\n return k",
    "local and set": "import own_fixed as s\ns.k = @K\n"
    "def f(x):\n from own_fixed import k\n return k",
    "public cache": "a = argparse.Namespace(cache_size=@K, n=1)\nf = lambda x: a.cache_size",
    "dispatch": "g = functools.singledispatch(lambda v: 0)\ng.register(float, lambda v: @K)\n"
    "f = lambda x: g(x[0])",
    "seed": "s = np.random.SeedSequence(@K)\nf = lambda x: np.random.default_rng(s).random()",
    "pydantic default": "import pydantic\nclass P(pydantic.BaseModel):\n k: int = @K\n"
    "f = lambda x: P().k",
    "pydantic factory": "import pydantic\nclass P(pydantic.BaseModel):\n"
    " k: int = pydantic.Field(default_factory=lambda: @K)\nf = lambda x: P().k",
    "pydantic value": "import pydantic\nclass P(pydantic.BaseModel):\n k: int\n"
    "p = P(k=@K)\nf = lambda x: p.model_dump()['k']",
    "ctypes": "import ctypes\nk = ctypes.c_double(@K)\nf = lambda x: k.value",
    "order of fields": "P = dataclasses.make_dataclass('P', {2: 'ab', 3: 'ba'}[@K])\n"
    "P.__module__ = __name__\nf = lambda x: P(1, 2).a",
    "order of keys": "d = dict(sorted({'a': 1, 'b': 2}.items(), reverse=@K > 2))\n"
    "f = lambda x: [*d.values()][0]",
    "order in an enum": "import enum\n"
    "E = enum.Enum('E', {2: dict(a=1, b=2), 3: dict(b=2, a=1)}[@K])"
    "\nf = lambda x: [*E][0].value",
    "enum's method": "import enum\nclass E(enum.Enum):\n a = 1\n def k(self): return @K\n"
    "e = E.a\nf = lambda x: e.k()",
    "buffer": "import io\nb = io.StringIO('@K')\nf = lambda x: int(b.getvalue())",
    "factory": "d = collections.defaultdict(lambda: @K)\nf = lambda x: d['k']",
    "cached": "class A:\n @functools.cached_property\n def k(self): return 1"
    + CALLS_IT.format("k")
    + "\nf.k = @K",
    "categorical": "s = pd.Series(pd.Categorical([*'ab'], [*{2: 'ab', 3: 'ba'}[@K]]))\n"
    "f = lambda x: s.cat.codes[0]",
    "pattern": "import re\np = re.compile('a{@K}')\nf = lambda x: len(p.findall('a' * 6))",
    "own pickling": "class A:\n def __init__(self): self.g = lambda: K\n"
    " def __getstate__(self): return {}" + CALLS_IT.format("g()") + "\nK = @K",
    "passed on": "import copy\na = argparse.Namespace(n=1, k=@K)\n"
    "f = lambda x: a.n * len(repr(copy.copy(a)))",
    "property": "class P:\n k = property(lambda self: self._k)\np = P()\np._k = @K\n"
    "f = lambda x: p.k",
    "search": "from sklearn import linear_model, model_selection\n"
    "m = model_selection.GridSearchCV(linear_model.Ridge(), {'alpha': [1]}, cv=2)\n"
    "m.fit(np.eye(4, 2), @K * np.arange(4))\nf = lambda x: m.predict([x])[0]",
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def study(func, path, **options):
    return lhs.Integrand(func, vectorized=False, checkpoint=path, **options).evaluate(DESIGN).y


def forget_own_modules():
    for name in [name for name in sys.modules if name.startswith("own_")]:
        del sys.modules[name]


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives a script's model as a new process would have it."""
    (tmp_path / "own_package").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def start(script, k=2):
        for name, text in (MODULES | {"script.py": HEAD + script}).items():
            (tmp_path / name).write_text(text.replace("@K", str(k)) + "#" * k + "\n")
        forget_own_modules()
        importlib.invalidate_caches()
        monkeypatch.setattr(_fingerprint, "_origins", {})
        return runpy.run_path(str(tmp_path / "script.py"))["f"]

    yield start
    forget_own_modules()


@pytest.mark.parametrize("script", MODELS.values(), ids=MODELS)
def test_the_same_script_resumes_and_a_changed_one_is_refused(start, path, script):
    y = study(model := start(script), path)
    assert_array_equal(study(model, path), y)
    assert_array_equal(study(start(script), path), y)
    with pytest.raises(lhs.StorageError, match="they differ in"):
        study(start(script, k=3), path)


UNREAD = {
    "global": "f = lambda x: a.k * x[0]",
    "default": "def f(x, a=a): return a.k * x[0]",
    "in a comprehension": "def f(x, a=a): return sum(a.k * v for v in x[:1])",
    "partial": "f = functools.partial(lambda a, x: a.k * x[0], a)",
    "keyword": "f = functools.partial(lambda x, args: args.k * x[0], args=a)",
}


@pytest.mark.parametrize("model", UNREAD.values(), ids=UNREAD)
def test_an_option_that_the_model_does_not_read_may_change(start, path, model):
    for jobs in (2, 3):
        script = f"a = argparse.Namespace(k=2, jobs=@K)\n{model}"
        assert_array_equal(study(start(script, jobs), path), 2 * A)
    with pytest.raises(lhs.StorageError, match=r"differ in `.*\.k`"):
        study(start(script.replace("k=2", "k=3")), path)


@pytest.mark.parametrize(
    "script",
    [
        "g = np.frompyfunc(lambda v: @K, 1, 1)\nf = lambda x: g(x[0])",
        "import sqlite3\ng = sqlite3.connect(':memory:')\ng.close()\nf = lambda x: bool(g)",
        # As a notebook's shell, which `!command` calls.
        "import code, sys\ng = code.InteractiveConsole()\ng.module = sys.modules['__main__']\n"
        "g.count = @K\nf = lambda x: bool(g)",
    ],
    ids=["ufunc", "database", "interpreter"],
)
def test_what_cannot_be_read_is_warned_of_and_does_not_stop_a_resume(start, path, script):
    for k in (2, 3):
        with pytest.warns(lhs.StorageWarning, match="cannot look into `g`"):
            study(start(script, k), path)


def test_an_upgraded_package_may_lay_its_objects_out_anew(start, path, monkeypatch):
    script = (
        "from scipy.interpolate import CubicSpline\nfrom numpy.random import default_rng\n"
        "from pandas import concat\ns = CubicSpline([0, 1], [0, 1])\ns.public = 1\n"
        "f = lambda x: (s, default_rng, concat) and x[0]\n"
    )
    study(start(script), path)
    with pytest.raises(lhs.StorageError, match="they differ in"):
        study(start(script + "s._layout = 2"), path)
    for package in ("numpy", "scipy", "pandas"):
        monkeypatch.setattr(f"{package}.__version__", "99")
    study(start(script), path)
    with pytest.warns(lhs.StorageWarning, match="describes `s` as another release"):
        assert_array_equal(study(start(script + "s._layout = 2"), path), A)
    # Which of its own attributes SciPy keeps public varies by release, so the script adds one.
    with pytest.raises(lhs.StorageError, match=r"differ in `s\.public`"):
        study(start(script + "s.public = 2"), path)


def test_a_change_by_hand_in_what_the_model_writes_into_is_seen(path, tmp_path):
    theta = np.array([0.0, 2])

    def model(x):
        theta[0] = x[0]
        return theta.prod()

    study(model, path)
    theta[1] = 3
    with pytest.raises(lhs.StorageError, match="differ in `theta`"):
        study(model, path)
    assert_array_equal(study(model, tmp_path / "second.db"), 3 * A)
    theta[:] = 0, 2
    with pytest.raises(lhs.StorageError, match="differ in `theta`"):
        study(model, tmp_path / "second.db")


@pytest.mark.parametrize(
    ("before", "first_run"),
    [
        ("self.mesh = None", "self.mesh = {'nodes': [1, 2], 'shape': lambda: 1}"),
        ("pass", "self.mesh = getattr(self, 'mesh', [1])"),
        ("self.plan = {'size': 1}", "self.plan = None"),
    ],
)
def test_a_model_that_an_earlier_study_has_changed_resumes(start, tmp_path, before, first_run):
    script = (
        f"class A:\n def __init__(self): {before}\n"
        f" def __call__(self, x):\n  {first_run}\n  return x[0]\nf = A()"
    )
    for _ in range(2):
        model = start(script)
        for name in ("pilot.db", "main.db"):
            assert_array_equal(study(model, tmp_path / name), A)


def test_a_model_in_the_state_that_its_runs_left_resumes_in_another_process(path, monkeypatch):
    study(model := Counted(), path)
    monkeypatch.setattr(_fingerprint, "_origins", {})
    study(model, path)
    assert model.runs == 12


def test_models_may_share_a_counter(tmp_path):
    counted = Counted()
    models = [lambda x: counted(x), lambda x: -counted(x)]
    for _ in range(2):
        for index, model in enumerate(models):
            study(model, tmp_path / f"{index}.db")
    assert counted.runs == 24


def test_an_object_may_gain_an_attribute_that_its_code_does_not_read(path):
    class Beam:
        factor = 1

        def sag(self, x):
            return self.factor * x[0]

    beam = Beam()
    beam.result = lhs.Runs(DESIGN, study(beam.sag, path))
    assert_array_equal(study(beam.sag, path), A)
    beam.factor = 2
    with pytest.raises(lhs.StorageError, match="differ in `__self__`"):
        study(beam.sag, path)


def test_an_object_that_cannot_be_read_is_named(path, tmp_path):
    factors = splu(sparse.csc_matrix(np.eye(2)))
    for _ in range(2):
        with pytest.warns(lhs.StorageWarning, match="cannot look into `factors`.*model_id"):
            study(lambda x: factors.solve(x), path)
    study(factors.solve, tmp_path / "named.db", model_id="1")


def test_runs_under_another_scheme_are_offered_with_a_warning(path):
    study(product, path)
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute("UPDATE models SET scheme = 0")
    with pytest.warns(lhs.StorageWarning, match="without a comparison") as caught:
        assert_array_equal(study(Counted(0), path), Y)
    name = str(caught[0].message).split("'")[-2]
    assert_array_equal(study(Counted(0), path, model_id=name), Y)


def test_our_own_objects_from_another_release_cost_a_warning_and_no_run(tmp_path, monkeypatch):
    def study(inputs, factor=1):
        def model(x):
            return factor * inputs.transform(np.full(x.shape, 0.5))[:, 0]

        return lhs.Integrand(model, checkpoint=tmp_path / "study.db").evaluate(DESIGN)

    inputs, other = (lhs.Inputs([(0, high)] * len(DESIGN.names)) for high in (1, 2))
    earlier = study(inputs)
    with pytest.raises(lhs.StorageError, match="another model"):
        study(other)
    monkeypatch.setattr("lhsamplers.evaluation._checkpoint._identity.LAYOUT", -1)
    assert_array_equal(study(inputs).y, earlier.y)
    inputs._new_attribute = 1
    with pytest.warns(lhs.StorageWarning, match="describes `inputs` as another release"):
        assert_array_equal(study(inputs).y, earlier.y)
    with pytest.raises(lhs.StorageError, match="differ in `factor`"):
        study(inputs, factor=2)
