import runpy
import sys
from functools import partial

import pytest

from lhsamplers.evaluation._fingerprint import _fingerprint
from lhsamplers.evaluation._fingerprint._comparison import describe, differences
from lhsamplers.evaluation._fingerprint._fingerprint import fingerprint

from ..sampling import run_python

SCRIPT = """
import dataclasses, enum, functools, logging, pathlib, threading
from decimal import Decimal
import numpy as np
import pandas as pd
from scipy import stats
from scipy.interpolate import CubicSpline
import own_helpers

GRAVITY, TABLE, SOILS = 9.81, np.arange(5000.0), {"clay", "sand", "silt"}
CURVE, LAW = CubicSpline([0, 1, 2], [0, 1, 4]), stats.norm(0, 1.5)
DATA, DECK = pd.DataFrame({"depth": [1, 2], "site": ["p", "q"]}), pathlib.Path("a.inp")
LOG, LOCK, RNG, UNUSED = logging.getLogger("study"), threading.Lock(), np.random.default_rng(), 17
STAGES = [(Decimal("0.5"), lambda x: x + 100), (Decimal(1), lambda x: x + 200)]

class Mode(enum.Enum):
    FAST = 1

Sides = enum.Enum("Sides", "north east south west up down")
OPEN, SIDE = set(Sides), Sides.east

@dataclasses.dataclass
class Solver:
    steps: int
    mode: Mode = Mode.FAST
    damping = 0.25

    def run(self, x):
        return x * self.steps * self.damping

@functools.cache
def helper(k, tolerance=1e-3):
    return helper(k - 1) if k else GRAVITY

def simulate(x, solver):
    import own_late  # a comment
    with LOCK:
        LOG.info(f"{RNG} {DECK}")
    inner = [TABLE[0], SOILS, CURVE, LAW, DATA, STAGES, own_helpers.drag(x), np.sin(x)]
    inner += [SIDE in OPEN]
    return solver.run(x) + helper(2) + len(inner)

model = functools.partial(simulate, solver=Solver(30))
"""
FILES = {
    "script.py": SCRIPT,
    "own_helpers.py": "COEFFICIENT = 0.47\ndef drag(x):\n    return COEFFICIENT * x**2\n",
    "own_late.py": "DENSITY = 998\n",
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the script's model, with `old` replaced by `new` in all files."""

    def load(old="", new=""):
        assert any(old in text for text in FILES.values())
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        for name, text in FILES.items():
            (folder / name).write_text(text.replace(old, new))
        monkeypatch.syspath_prepend(folder)
        sys.modules.pop("own_helpers", None)
        return runpy.run_path(str(folder / "script.py"))["model"]

    yield load
    sys.modules.pop("own_helpers", None)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("+ helper(2)", "- helper(2)", "the code of `func`"),
        ("np.sin", "np.cos", "the code of `func`"),
        ("9.81", "9.8", "GRAVITY`"),
        ("1e-3", "1e-4", "tolerance="),
        ("Solver(30)", "Solver(31)", "steps`"),
        ("0.25", "0.5", "solver"),
        ("FAST = 1", "FAST = 2", "solver"),
        ("x * self.steps", "x / self.steps", "run`"),
        ("np.arange(5000.0)", "np.arange(5000.0) + (np.arange(5000) == 2500)", "`func.TABLE`"),
        ("silt", "loam", "SOILS"),
        ("[0, 1, 4]", "[0, 1, 5]", "CURVE"),
        ("1.5", "2.5", "LAW"),
        ("stats.norm", "stats.cauchy", "LAW"),
        ('"q"', '"r"', "DATA"),
        ("a.inp", "b.inp", "DECK"),
        ('"0.5"', '"0.6"', "STAGES"),
        ("x + 100", "x + 101", "STAGES[0][1]"),
        ("x + 200", "x + 201", "STAGES[1][1]"),
        ("0.47", "0.5", "own_helpers.drag.COEFFICIENT"),
        ("x**2", "x**3", "the code of `func.own_helpers.drag`"),
        ("998", "1025", "own_late"),
    ],
)
def test_a_change_that_may_alter_the_outputs_is_named(load, old, new, named):
    assert named in describe(differences(fingerprint(load()), fingerprint(load(old, new))))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("# a comment", "\n    # another,\n\n    # and longer"),
        ("def simulate(x, solver):", 'def simulate(x: float, solver) -> float:\n    """Doc."""'),
        ("solver.run(x) + helper(2)", "(\n solver\n .run(x)\n + helper( 2, ))"),
        ("simulate", "renamed"),
        ("17", "18"),
    ],
)
def test_other_changes_leave_the_model_the_same(load, old, new):
    assert differences(fingerprint(load()), fingerprint(load(old, new))) == set()


def test_it_is_the_same_in_another_process(load, monkeypatch):
    model = load()
    monkeypatch.setenv("PYTHONHASHSEED", "1")
    script = (
        f"import runpy, sys; sys.path.insert(0, {sys.path[0]!r})\n"
        f"from {fingerprint.__module__} import fingerprint\n"
        "print(sorted(fingerprint(runpy.run_path(sys.path[0] + '/script.py')['model']).items()))"
    )
    assert run_python("-c", script).strip() == str(sorted(fingerprint(model).items()))


def test_it_does_not_rest_on_the_bytecode_of_one_python(load, monkeypatch):
    ours = fingerprint(load())
    monkeypatch.setattr(_fingerprint, "bytecode_digest", lambda code: "of another version")
    assert differences(ours, fingerprint(load())) == set()


def test_it_is_of_the_code_that_runs_and_not_of_a_file_edited_since(tmp_path):
    (script := tmp_path / "script.py").write_text("def model(x):\n    return x + 1\n")
    running = runpy.run_path(str(script))["model"]
    before = fingerprint(running)
    script.write_text("def model(x):\n    return x + 20\n")
    assert differences(before, fingerprint(running)) == set()
    assert differences(fingerprint(runpy.run_path(str(script))["model"]), fingerprint(running))


def test_code_without_a_source_is_told_apart():
    first, same, other = (fingerprint(eval(f"lambda x: x {rest}")) for rest in ("+1", "+ 1", "+2"))
    assert [differences(first, same), differences(first, other)] == [set(), {"func()"}]


def test_a_part_that_only_one_model_has_is_a_difference():
    scope = {}
    exec("def model(x): return x * factor if x else 0", scope)
    without, scope["factor"] = fingerprint(scope["model"]), 2
    assert differences(without, fingerprint(scope["model"])) == {"func.factor"}
    assert differences(fingerprint(scope["model"]), without) == {"func.factor"}


def test_objects_that_resist_do_not_stop_it():
    class Proxy:
        def __getattribute__(self, name):
            raise ConnectionError

    nested, proxy = [], Proxy()
    for _ in range(2000):
        nested = [nested]
    nested.append(nested)
    assert {"func.nested", "func.proxy"} < set(fingerprint(lambda x: (nested, proxy)))


def test_an_argument_after_a_partly_read_object_is_recorded_under_its_own_part():
    class Settings:
        def __init__(self):
            self.factor = 2.0

    def model(settings, source, x):
        return settings.factor * next(source) * x

    walk = _fingerprint.ModelWalk(partial(model, Settings(), (k for k in range(3))))
    assert walk.unreadable == {"func.args"}
