import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import lhsamplers as lhs


def total(x):
    return x.sum(axis=1)


def runs_on(design):
    return lhs.Runs(design, total(design.x))


@pytest.fixture
def sliced():
    return lhs.SlicedLHS(2, slices=[3, 4, 5], rng=0).design(12)


@pytest.fixture
def grown():
    sampler = lhs.LatinHypercube(2, rng=0)
    old = sampler.design(4)
    return runs_on(old), sampler.extend(old, 8)


def test_slices_join_in_any_order_and_part_again(sliced):
    parts = [pickle.loads(pickle.dumps(runs_on(sliced.select_slice(c)))) for c in (2, 0, 1)]
    runs = lhs.Runs.join(sliced, parts)
    assert_array_equal(runs.y, total(sliced.x))
    assert_array_equal(runs.select_slice(2).y, parts[0].y)


def test_a_slice_is_matched_by_the_ids_of_the_whole(sliced):
    part = sliced.select_slice(1)
    y = part.to_frame().sum(axis=1).iloc[::-1]
    runs = lhs.Runs(part, y)
    assert_array_equal(runs.y, total(part.x))
    assert list(runs.to_frame().index) == [3, 4, 5, 6]
    with pytest.raises(ValueError, match="each run id from 3 to 6"):
        lhs.Runs(part, y.reset_index(drop=True))


def test_join_names_what_is_missing_foreign_or_given_twice(sliced):
    first, second, third = (runs_on(sliced.select_slice(c)) for c in range(3))
    with pytest.raises(ValueError, match="lack the runs 3, 4, 5, 6, in slices 1"):
        lhs.Runs.join(sliced, [first, third])
    foreign = runs_on(lhs.SlicedLHS(2, slices=[3, 4, 5], rng=1).design(12).select_slice(1))
    with pytest.raises(ValueError, match="not on points of `design`"):
        lhs.Runs.join(sliced, [first, foreign, third])
    with pytest.raises(ValueError, match="0, 1, 2 are given twice"):
        lhs.Runs.join(sliced, [first, second, third, lhs.Runs(first.design, first.y + 1)])
    with pytest.raises(ValueError, match="outputs of one shape"):
        lhs.Runs.join(sliced, [first, second, lhs.Runs(third.design, third.design.x)])
    with pytest.raises(TypeError, match="`parts` must be Runs"):
        lhs.Runs.join(sliced, [first.y, second.y, third.y])


def test_a_failed_row_is_made_good_by_another_part(sliced):
    y = total(sliced.x)
    failed = lhs.Runs(sliced, np.where(sliced.slices == 1, np.nan, y))
    repeated = runs_on(sliced.select_slice(1))
    for parts in ([failed, repeated], [repeated, failed]):
        assert_array_equal(lhs.Runs.join(sliced, parts).y, y)


def test_an_empty_slice_joins_too():
    design = lhs.SlicedLHS(2, slices=3, rng=0).design(2)
    parts = [lhs.Integrand(np.square).evaluate(design.select_slice(c)) for c in range(3)]
    assert_array_equal(lhs.Runs.join(design, parts).y, design.x**2)


def test_each_slice_keeps_the_anchor_output_of_its_own_model():
    base = lhs.SlicedLHS(2, rng=0)
    design = lhs.LatinHyperRectangle(inputs=[stats.lognorm(1)] * 2, base=base).design(20)
    models = [total, lambda x: 100 + total(x)]
    parts = [lhs.Integrand(f).evaluate(design.select_slice(c)) for c, f in enumerate(models)]
    runs = lhs.Runs.join(design, parts)
    assert [runs.select_slice(c).y_anchor for c in range(2)] == [part.y_anchor for part in parts]
    assert lhs.EnsembleEstimator().from_runs(runs).n_evaluations == 22


def test_old_and_new_runs_join(grown):
    old, design = grown
    expected = total(design.x)
    assert_array_equal(old.extend(design, expected[4:]).y, expected)
    assert_array_equal(old.extend(design, design.to_frame().sum(axis=1)[:3:-1]).y, expected)
    assert_array_equal(old.extend(old.design, []).y, old.y)


def test_extend_refuses_the_wrong_outputs_or_design(grown):
    old, design = grown
    with pytest.raises(lhs.OutputError, match="at the 8 new points alone"):
        old.extend(design, total(design.x))
    with pytest.raises(ValueError, match="each run id from 4 to 11"):
        old.extend(design, design.to_frame().sum(axis=1)[4:].reset_index(drop=True))
    with pytest.raises(ValueError, match="not on points of `design`"):
        old.extend(lhs.LatinHypercube(2, rng=1).design(12), np.zeros(8))
