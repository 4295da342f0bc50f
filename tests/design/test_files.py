import dataclasses
import datetime
import enum
import itertools
import json
import os
import pickle
import sqlite3
import zipfile
from collections import defaultdict
from contextlib import closing
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import LinearConstraint
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers.design import _kinds
from lhsamplers.inputs._categories import as_text, decode_category

from ..samples import FOLDER

MIXED = {"a": stats.lognorm(1), "b": stats.gamma(3), "k": range(1, 4), "soil": ["clay", "sand"]}
DEPENDENT = lhs.Inputs([stats.norm(), (0, 1)], lhs.GaussianCopula(0.5))
CONDITIONALS = lhs.Conditionals([lambda z, x: z, lambda z, x: x[:, 0] + z])
NOT_SAVED = {"_transform"}  # the inputs themselves, which tests/inputs/test_plain_data.py covers


def total(x):
    return x[:, :2].astype(float).sum(axis=1)


def runs_on(design):
    return lhs.Integrand(total).evaluate(design)


def inexact():
    sampler = lhs.LatinHypercube(inputs=MIXED, rng=0)
    with pytest.warns(lhs.BiasWarning):
        return sampler.extend(sampler.design(10), 7)


def constrained():
    inputs = lhs.Inputs([(0, 1)] * 2, constraints=LinearConstraint([1, 1], ub=1))
    sampler = lhs.LatinHypercube(inputs=inputs, rng=0)
    return sampler.extend(sampler.design(6), 3)


def ensemble():
    sampler = lhs.LatinHyperRectangle(inputs=MIXED, base=lhs.SlicedLHS(4, slices=2, rng=0))
    models = [total, lambda x: np.log(total(x))]
    return lhs.EnsembleEstimator(sampler, models).estimate(20).runs


@pytest.fixture(scope="module")
def every_kind():
    designs = [
        lhs.MonteCarlo(2, rng=0).design(12, replicates=3),
        lhs.LatinHypercube(2, strength=2, rng=0).design(25),
        lhs.LatinHypercube(2, scramble=False, rng=0).design(8),
        lhs.Stratified(2, rng=0).design(16),
        lhs.BOSLHS(2, rng=0).design(16),
        lhs.SlicedLHS(2, slices=[3, 4, 5], rng=0).design(12).select_slice(1),
        lhs.DependentLHS(inputs=DEPENDENT, method="rank", rng=0).design(20),
        lhs.DependentLHS(inputs=CONDITIONALS, rng=0).design(20),
        lhs.Design.from_array(qmc.LatinHypercube(2, rng=0).random(10)),
        lhs.LatinHypercube(inputs=MIXED, rng=0).design(0),
        lhs.WrappedEngine(qmc.Sobol(2, rng=0)).design(32, replicates=2),
        lhs.LatinHyperRectangle(inputs=MIXED, base=qmc.Sobol(4), rng=0).design(16),
        lhs.WrappedEngine(qmc.Halton(2, rng=0)).design(16),
        lhs.ScrambledNet(2, rng=0).design(9),
        lhs.MonteCarlo(2, rng=0).design(4),
        lhs.BOSLHS(2, method="reflect", rng=0).design(16),
        inexact(),
        constrained(),
    ]
    labelled = lhs.Runs(designs[0], designs[0].to_frame().set_axis(["cost", 0.5], axis=1))
    table = lhs.Runs.from_frame(runs_on(designs[0]).to_frame()[["x0", "x1", "y"]], "y")
    search = lhs.RareEventEstimator(lhs.LatinHypercube(2, rng=0), at=1.5, exceedance=True)
    adaptive = search.tell(batch := search.ask(50), batch.x.sum(axis=1))
    unequal = runs_on(designs[11])
    refined = runs_on(lhs.refine(lhs.Runs(unequal.design, np.ones(16)), 2))
    return [*map(runs_on, designs), labelled, ensemble(), adaptive, refined, table]


def assert_identical(actual, expected):
    if dataclasses.is_dataclass(expected):
        assert type(actual) is type(expected)
        for field in dataclasses.fields(expected):
            if field.name not in NOT_SAVED:
                assert_identical(getattr(actual, field.name), getattr(expected, field.name))
    elif isinstance(expected, np.ndarray):
        assert (actual.dtype, actual.shape) == (expected.dtype, expected.shape)
        assert repr(actual.tolist()) == repr(expected.tolist())
        assert not actual.flags.writeable
    elif isinstance(expected, tuple):
        for pair in zip(actual, expected, strict=True):
            assert_identical(*pair)
    else:
        assert actual == expected


def test_every_kind_of_design_and_runs_comes_back_exactly(every_kind, tmp_path):
    for runs in every_kind:
        runs.save(tmp_path / "runs")
        runs.design.save(tmp_path / "design")
        assert_identical(lhs.Runs.load(tmp_path / "runs"), runs)
        assert_identical(lhs.Design.load(tmp_path / "design"), runs.design)
        assert_identical(lhs.Design.load(tmp_path / "runs"), runs.design)
    assert sorted(os.listdir(tmp_path)) == ["design", "runs"]


def records_in(value):
    if dataclasses.is_dataclass(value):
        yield value
        for field in dataclasses.fields(value):
            yield from records_in(getattr(value, field.name))


def test_those_kinds_set_every_field(every_kind):
    """A new field fails here until a case sets it, and then above until the format saves it."""
    records = defaultdict(list)
    for record in itertools.chain(*map(records_in, every_kind)):
        for kind in filter(dataclasses.is_dataclass, type(record).__mro__):
            records[kind].append(record)
    kinds = [cls for cls in vars(_kinds).values() if isinstance(cls, type)]
    assert {cls for cls in kinds if issubclass(cls, _kinds.Kind)} <= set(records)
    unset = [
        field.name
        for kind, instances in records.items()
        for field in dataclasses.fields(kind)
        if field.name in vars(kind).get("__annotations__", ())
        and {repr(getattr(record, field.name)) for record in instances} <= {repr(field.default)}
    ]
    assert unset == []


@pytest.mark.parametrize("engine", [lhs.LatinHypercube, lhs.BOSLHS])
def test_a_loaded_design_grows_like_the_original(engine, tmp_path):
    runs = runs_on(engine(inputs=MIXED, rng=0).design(16))
    runs.save(tmp_path / "runs.npz")
    loaded, sizes = lhs.Runs.load(tmp_path / "runs.npz"), []
    larger = engine(inputs=MIXED, rng=1).extend(loaded.design, 16)
    assert_identical(larger, engine(inputs=MIXED, rng=1).extend(runs.design, 16))
    model = lhs.Integrand(lambda x: sizes.append(len(x)) or total(x))
    assert_array_equal(model.evaluate(larger, finished=loaded).y, total(larger.x))
    assert sizes == [16]


def test_slices_that_were_saved_apart_join(tmp_path):
    whole = ensemble()
    whole.design.save(tmp_path / "design")
    for c in range(2):
        whole.select_slice(c).save(tmp_path / str(c))
    parts = [lhs.Runs.load(tmp_path / name) for name in "10"]
    joined = lhs.Runs.join(lhs.Design.load(tmp_path / "design"), parts)
    estimates = [lhs.EnsembleEstimator().from_runs(runs) for runs in (joined, whole)]
    assert str(estimates[0]) == str(estimates[1])


def test_the_sample_design_opens():
    design = lhs.Design.load(FOLDER / "design-v1.npz")
    assert design.names == ("depth", "layers", "grid")
    assert set(design.x[:, 2]) == {(8, 8), (16, 32), None}
    assert design.to_frame()["layers"].dtype == np.int64
    inputs = {"depth": (2, 5), "layers": range(1, 4), "grid": lhs.Choice([(8, 8), (16, 32), None])}
    assert lhs.metrics.is_latin(lhs.BOSLHS(inputs=inputs).extend(design, 16).z)


def test_the_sample_runs_open():
    runs = lhs.Runs.load(FOLDER / "runs-v1.npz")
    load, span = runs.design.x[:, :2].astype(float).T
    assert_allclose(runs.y[:, 1], load * span**3 / (48 * 210))
    assert repr(runs.design).startswith("Design(24 points and an anchor, Latin hyper-rectangle, 2")
    assert lhs.EnsembleEstimator().from_runs(runs).n_evaluations == 26


def test_the_sample_of_chosen_runs_opens():
    runs = lhs.Runs.load(FOLDER / "runs-v3.npz")
    assert_allclose(runs.y, runs.design.x.sum(axis=1))
    assert "20 points, Latin hyper-rectangle of 16, then chosen" in repr(runs)
    low, high = lhs.MeanEstimator().from_runs(runs).interval
    assert low < np.exp(0.5**2 / 2) + 0.5 < high


def test_numpy_opens_the_file_without_pickles():
    with np.load(FOLDER / "runs-v1.npz", allow_pickle=False) as file:
        assert json.loads(file["header.json"])["version"] == 1
        assert all(file[name].dtype != object for name in file if name != "header.json")


SCALARS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.text(),
    st.binary(),
    st.fractions(),
    st.dates(),
    st.datetimes().map(lambda moment: moment.replace(fold=0)),
    st.timedeltas(),
    st.floats(),
    st.floats(width=32).map(np.float32),
)
PLAIN = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text(), inner),
    max_leaves=5,
)


@given(PLAIN)
def test_plain_values_come_back_in_their_own_types(value):
    assert repr(decode_category(json.loads(as_text(value)))) == repr(value)


def test_unusual_categories_come_back(tmp_path):
    values = [
        *("1", 1, 1.0, True, -0.0, np.inf, 2**70, 1j, Decimal("1.10"), Fraction(1, 3), "ü\udc80"),
        *(Path("deck/a.inp"), datetime.date(2020, 2, 29), np.str_("a"), np.eye(2), {3}, (), [[]]),
    ]
    design = lhs.LatinHypercube(inputs=[lhs.Choice(values), (0, 1)]).design(len(values))
    design.save(tmp_path / "design")
    assert_identical(lhs.Design.load(tmp_path / "design"), design)


class Mesh(enum.Enum):
    COARSE = 1
    FINE = 2


def test_runs_on_other_objects_are_saved_and_analysed_but_their_names_are_never_run(tmp_path):
    sampler = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (0, 1), "mesh": list(Mesh)}, rng=0)
    runs = runs_on(sampler.design(20))
    with pytest.warns(lhs.StorageWarning, match="only the names.*'mesh'"):
        runs.save(tmp_path / "runs")
    loaded = lhs.Runs.load(tmp_path / "runs")
    assert set(map(repr, loaded.design.x[:, 2])) == set(map(repr, Mesh))
    assert str(lhs.MeanEstimator().from_runs(loaded)) == str(lhs.MeanEstimator().from_runs(runs))
    with pytest.raises(ValueError, match=r"'mesh', so it cannot be run"):
        runs_on(loaded.design)
    larger = sampler.extend(loaded.design, 20)
    assert_array_equal(lhs.Integrand(total).evaluate(larger, finished=loaded).y, total(larger.x))


def test_runs_on_other_tuples_are_not_taken_for_these():
    ours, theirs = (
        lhs.LatinHypercube(inputs=[(0, 1), (0, 1), lhs.Choice([(1, 2), last])], rng=0).design(4)
        for last in [(3, 4), (3, 5)]
    )
    with pytest.raises(ValueError, match="not on points of `design`"):
        lhs.Runs.join(ours, [runs_on(theirs)])


def test_a_damaged_file_is_refused_or_right(tmp_path):
    original, path = (FOLDER / "runs-v1.npz").read_bytes(), tmp_path / "runs"
    wanted, refused = lhs.Runs.load(FOLDER / "runs-v1.npz"), 0
    for place in range(0, len(original), 53):
        path.write_bytes(original[:place])
        with pytest.raises(lhs.StorageError, match=r"damaged|empty"):
            lhs.Runs.load(path)
        path.write_bytes(original[:place] + bytes([original[place] ^ 4]) + original[place + 1 :])
        try:
            assert_identical(lhs.Runs.load(path), wanted)
        except lhs.StorageError:
            refused += 1
    assert refused > 100


def test_files_of_other_kinds_are_named(tmp_path):
    (tmp_path / "pickle").write_bytes(pickle.dumps([1]))
    np.savez(tmp_path / "numpy.npz", y=[1])
    with zipfile.ZipFile(tmp_path / "newer", "w") as archive:
        archive.writestr("header.json", '{"format": "lhsamplers", "version": 4}')
    for path, message in [
        (tmp_path / "pickle", "not a file that `Design.save` or `Runs.save` wrote"),
        (tmp_path / "numpy.npz", "not one that lhsamplers saved"),
        (tmp_path / "newer", "format version 4.*Upgrade"),
        (FOLDER / "design-v1.npz", "without outputs"),
        (FOLDER / "checkpoint-v1.db", "read_checkpoint"),
    ]:
        with pytest.raises(lhs.StorageError, match=message):
            lhs.Runs.load(path)


def test_a_failing_write_leaves_the_old_file(every_kind, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("No space left on device")

    every_kind[0].save(path := tmp_path / "runs")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        every_kind[1].save(path)
    assert_identical(lhs.Runs.load(path), every_kind[0])
    assert os.listdir(tmp_path) == ["runs"]


def test_finished_runs_are_not_replaced_by_a_file_of_another_kind(every_kind, tmp_path):
    runs = every_kind[0]
    runs.save(tmp_path / "runs")
    with pytest.raises(lhs.StorageError, match="holds finished runs"):
        runs.design.save(tmp_path / "runs")
    with closing(sqlite3.connect(tmp_path / "study.db")) as connection:
        connection.execute("CREATE TABLE runs (y)")
    with pytest.raises(lhs.StorageError, match="checkpoint"):
        runs.save(tmp_path / "study.db")


def test_bad_paths(every_kind, tmp_path):
    for path, error, message in [
        (tmp_path, ValueError, "is a folder"),
        (tmp_path / "absent" / "runs", FileNotFoundError, "no folder"),
        (3, TypeError, "path of a file"),
    ]:
        with pytest.raises(error, match=message):
            every_kind[0].save(path)
