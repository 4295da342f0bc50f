"""Windows, against mocks that follow the documentation of Python and psutil."""

import os
import shutil
import subprocess
import sys
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import psutil
import pytest

import lhsamplers as lhs
from lhsamplers import _platform, _process_tree
from lhsamplers._process_tree import Leader, end_members
from lhsamplers.cli import main
from lhsamplers.evaluation import _family
from lhsamplers.evaluation._checkpoint import _database
from lhsamplers.evaluation._command._programs import as_program

MARK = "LHSAMPLERS_0123"


@pytest.fixture(autouse=True)
def _windows(tmp_path, monkeypatch):
    """Up to Python 3.11, `which` takes any existing file that is named by its path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_platform, "is_windows", lambda: True)
    monkeypatch.setattr(shutil, "which", lambda name: name if os.path.isfile(name) else None)
    monkeypatch.setenv("PATHEXT", ".COM;.EXE;.BAT;.CMD;.VBS")


@pytest.fixture
def table(monkeypatch):
    """A table of processes by pid. A parent's id stays when it ends, and may be used again."""
    rows = {}

    class Process:
        def __init__(self, pid):
            if pid not in rows:
                raise psutil.NoSuchProcess(pid)
            self.pid, self._row = pid, rows[pid]

        def __eq__(self, other):
            return self._row is other._row

        def __hash__(self):
            return self.pid

        def is_running(self):
            return rows.get(self.pid) is self._row

        def status(self):
            return psutil.STATUS_RUNNING

        def create_time(self):
            return self._row.created

        def ppid(self):
            return self._row.parent

        def environ(self):
            if self._row.environment is None:
                raise psutil.AccessDenied(self.pid)
            return self._row.environment

        def children(self):
            children = [Process(pid) for pid, row in rows.items() if row.parent == self.pid]
            return [child for child in children if child.create_time() >= self.create_time()]

        def kill(self):
            if not self.is_running():
                raise psutil.NoSuchProcess(self.pid)
            del rows[self.pid]

        terminate = kill

    def add(pid, parent, created, environment=()):
        variables = None if environment is None else dict.fromkeys(environment, "1")
        rows[pid] = SimpleNamespace(parent=parent, created=created, environment=variables)

    monkeypatch.setattr(psutil, "Process", Process)
    monkeypatch.setattr(psutil, "pids", lambda: list(rows))
    monkeypatch.setattr(os, "getpid", lambda: 1)
    return SimpleNamespace(rows=rows, add=add)


def test_older_processes_whose_dead_parent_had_the_solvers_id_are_spared(table):
    table.add(20, parent=40, created=5)
    table.add(24, parent=20, created=6)
    table.add(40, parent=1, created=100, environment=[MARK])
    table.add(44, parent=40, created=101, environment=None)
    table.add(48, parent=44, created=102)
    table.add(52, parent=99, created=103, environment=[MARK])  # an orphan
    table.add(56, parent=48, created=101)  # the child of an earlier process 48
    end_members({MARK}, [Leader(40, 100)])
    assert set(table.rows) == {20, 24, 56}


def test_a_process_that_took_the_id_of_a_dead_leader_is_spared(table):
    table.add(40, parent=7, created=200)
    table.add(44, parent=40, created=201)
    end_members({MARK}, [Leader(40, 100)])
    assert set(table.rows) == {40, 44}


def test_a_solver_is_found_under_an_id_that_was_seen_before(table):
    table.add(40, parent=7, created=5)
    assert _process_tree.find_members({MARK}, []) == []
    table.add(40, parent=1, created=100, environment=[MARK])
    end_members({MARK}, [])
    assert table.rows == {}


def test_the_watchdog_gets_a_hidden_console_and_no_posix_option(monkeypatch):
    calls = []

    def popen(command, **options):
        calls.append(options)
        return SimpleNamespace(wait=lambda: pytest.fail("it never ends by itself"))

    monkeypatch.setattr(subprocess, "Popen", popen)
    os.close(_family._start_watchdog())
    create_no_window, create_new_process_group = 0x08000000, 0x00000200
    assert calls[0]["creationflags"] == create_no_window | create_new_process_group
    assert "start_new_session" not in calls[0] | _platform.solver_options()


@pytest.mark.parametrize("value", ["R&D", "50%", "a|b", 'say "no"', "x > y", "two\nlines"])
@pytest.mark.parametrize("program", ["solve.bat", "SOLVE.CMD"])
def test_what_cmd_would_interpret_in_a_batch_files_argument_is_refused(program, value):
    Path(program).touch()
    command = lhs.Command([program, "{{name}}"], outputs={"y": ".+"})
    design = lhs.LatinHypercube(inputs={"name": ["oak (dry)", value]}, rng=0).design(2)
    for start in (lambda: lhs.Integrand(command).evaluate(design), lambda: command(name=value)):
        with pytest.raises(ValueError, match=r"through cmd\.exe.*in a template"):
            start()
    assert not os.path.exists("runs")
    _platform.check_arguments(program, ["oak (dry)", "n=-1.5e-09", r"C:\Program Files\a"])
    _platform.check_arguments("solve.exe", [value])


def test_a_log_is_no_program():
    for name in ("solver.log", "solver.EXE", "solve.vbs"):
        Path(name).touch()
        assert (as_program(os.path.abspath(name)) is None) == (name == "solver.log")


def test_init_suggests_quotes_that_cmd_removes(capsys, monkeypatch):
    monkeypatch.setattr("lhsamplers.cli._init._python", lambda: sys.executable)
    main(["init", "my beam"])
    assert f'lhsamplers run "{Path("my beam", "study.toml")}"' in capsys.readouterr().out
    assert _platform.quoted_for_shell(r"beam\study.toml") == r"beam\study.toml"


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (r"C:\my runs\study.db", "file:///C:/my%20runs/study.db?mode=ro"),
        (r"\\server\share\study.db", "file:////server/share/study.db?mode=ro"),
    ],
)
def test_a_reader_names_no_host_to_sqlite(path, uri, monkeypatch):
    monkeypatch.setattr(_database, "_connect", lambda name, uri: name)
    checkpoint = SimpleNamespace(absolute=lambda: PureWindowsPath(path))
    assert _database.connect(checkpoint, read_only=True) == uri
