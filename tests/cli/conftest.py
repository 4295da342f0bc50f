import json
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import pytest

from lhsamplers.cli import main

SOLVER = """
import os, sys
a, b = map(float, sys.argv[1:3])
with open(os.environ["CALLS"], "a") as log:
    print(a, file=log)
if a > float(os.environ.get("FAIL_ABOVE", "inf")):
    sys.exit("diverged")
print("y =", a + a * b)
"""
STUDY = f"""
[inputs]
a = {{ low = 0, high = 1 }}
b = {{ distribution = "expon", scale = 2 }}

[design]
n = 12

[model]
command = [{json.dumps(sys.executable)}, "-S", "solver.py", "{{{{a}}}}", "{{{{b}}}}"]
outputs = {{ y = 'y = (\\S+)' }}
"""


class Done(NamedTuple):
    status: int
    out: str
    err: str


class Folder:
    """The working folder, with a small study in it."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, line, status=0):
        with warnings.catch_warnings(action="always"):
            try:
                exit_status = main(line.split())
            except SystemExit as error:
                exit_status = error.code
        done = Done(exit_status, *self._capsys.readouterr())
        assert done.status == status, done.err
        return done

    def edit(self, old, new, file="study.toml"):
        text = Path(file).read_text(encoding="utf-8")
        assert old in text
        Path(file).write_text(text.replace(old, new), encoding="utf-8")

    def calls(self):
        return len(Path("calls").read_text().split()) if Path("calls").exists() else 0

    def report(self, more=""):
        return json.loads(self(f"report study.toml --json {more}").out)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    Path("solver.py").write_text(SOLVER)
    Path("study.toml").write_text(STUDY)
    return Folder(capsys)
