"""A reader never writes to a checkpoint, even where it cannot see the writer's locks."""

import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lhsamplers as lhs

from .studies import DESIGN, Y, finished_in, product


@pytest.fixture
def other_node(monkeypatch):
    """A thread whose locks, like those of another node under `localflock`, nobody sees."""
    connect = sqlite3.connect

    def connect_without_locks(database, **options):
        if threading.current_thread().name.startswith("node") and database:
            uri = database if options.get("uri") else Path(database).as_uri()
            database, options["uri"] = f"{uri}{'&' if '?' in uri else '?'}vfs=unix-none", True
        return connect(database, **options)

    monkeypatch.setattr(sqlite3, "connect", connect_without_locks)
    with ThreadPoolExecutor(1, "node") as executor:
        yield executor


def model_at(path):
    return lhs.Integrand(product, checkpoint=path, model_id="1", batch_size=1)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def start_a_commit(connection):
    """Leave the file half changed, with its journal beside it."""
    for statement in (
        "PRAGMA cache_size = 1",
        "BEGIN IMMEDIATE",
        "CREATE TABLE ballast AS SELECT zeroblob(200000)",
        "UPDATE runs SET outputs = zeroblob(9000)",
    ):
        connection.execute(statement)


def test_a_commit_under_way_is_neither_read_nor_undone(tmp_path, other_node):
    model = model_at(path := tmp_path / "study.db")
    model.evaluate(DESIGN)
    with closing(sqlite3.connect(path, isolation_level=None)) as writer:
        start_a_commit(writer)
        before = contents(tmp_path)
        assert set(before) == {"study.db", "study.db-journal"}
        for read in (lambda: lhs.read_checkpoint(path), lambda: model.evaluate(DESIGN)):
            assert_array_equal(other_node.submit(read).result().y, Y)
        assert contents(tmp_path) == before


def test_the_remains_of_a_crash_are_read_as_they_are_and_mended_by_the_next_study(tmp_path):
    (live := tmp_path / "live").mkdir()
    model_at(live / "study.db").evaluate(DESIGN, only=range(5))
    with closing(sqlite3.connect(live / "study.db", isolation_level=None)) as writer:
        start_a_commit(writer)
        crashed = shutil.copytree(live, tmp_path / "crashed")
    before = contents(crashed)
    assert finished_in(crashed / "study.db").sum() == 5
    assert contents(crashed) == before
    assert_array_equal(model_at(crashed / "study.db").evaluate(DESIGN).y, Y)
    assert finished_in(crashed / "study.db").all()


def test_the_journal_of_a_first_commit_stays(tmp_path, other_node):
    with closing(sqlite3.connect(tmp_path / "study.db", isolation_level=None)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        writer.execute("CREATE TABLE runs (y)")
        assert not other_node.submit(finished_in, tmp_path / "study.db").result().any()
        assert (tmp_path / "study.db-journal").exists()


@pytest.mark.slow
def test_200_of_200_runs_are_kept_beside_a_busy_reader(tmp_path, other_node, monkeypatch):
    monkeypatch.setattr("lhsamplers.evaluation._checkpoint._writer._LONGEST_WAIT", 0)
    design, path = lhs.LatinHypercube(2, rng=0).design(200), tmp_path / "study.db"
    is_done, counts = threading.Event(), []

    def read_again_and_again():
        while not is_done.is_set():
            if path.exists():
                y = lhs.read_checkpoint(path, design).y
                assert_array_equal(y[np.isfinite(y)], product(design.x)[np.isfinite(y)])
                counts.append(np.isfinite(y).sum())

    reader = other_node.submit(read_again_and_again)
    try:
        model_at(path).evaluate(design)
    finally:
        is_done.set()
    reader.result()
    assert counts == sorted(counts)
    assert_array_equal(lhs.read_checkpoint(path).y, product(design.x))
