import pickle

import numpy as np
import pandas as pd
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


class Mesh:
    pass


@pytest.mark.parametrize(
    "levels",
    [[1.0, np.nan], [np.zeros(2), np.ones(2)], [pd.NA, "a"], [Mesh(), Mesh()]],
    ids=["nan", "arrays", "NA", "objects"],
)
def test_parts_join_whatever_their_inputs_hold(levels):
    inputs = {"option": lhs.Choice(levels), "size": (0, 1)}
    model = lhs.Integrand(lambda option, size: size, by_name=True)
    result = lhs.EnsembleEstimator(lhs.SlicedLHS(inputs=inputs, rng=0), model).estimate(20)
    design = result.runs.design
    parts = pickle.loads(pickle.dumps([estimate.runs for estimate in result.slices]))
    assert_array_equal(lhs.Runs.join(design, parts).y, design.z[:, 1])
    assert len(lhs.LatinHypercube(inputs=inputs).extend(parts[0].design, 10)) == 20


@pytest.mark.parametrize(
    ("ours", "theirs"), [((1e9, 1e9 + 1), (1e9, 1e9 + 0.5)), (["a", "b"], ["a", "c"])]
)
def test_the_same_seed_with_other_inputs_is_another_design(ours, theirs):
    design, other = (lhs.SlicedLHS(inputs={"x": law}, rng=0).design(8) for law in (ours, theirs))
    with pytest.raises(ValueError, match="not on points of `design`"):
        lhs.Runs.join(design, [lhs.Runs(other, np.zeros(8))])
    with pytest.raises(ValueError, match="other inputs"):
        lhs.LatinHypercube(inputs={"x": ours}).extend(other, 8)


def test_an_extended_slice_keeps_its_ids_and_takes_new_ones_after_the_whole(sliced):
    old = runs_on(sliced.select_slice(1))
    design = lhs.LatinHypercube(2, rng=0).extend(old.design, 4)
    assert list(design.to_frame().index) == [3, 4, 5, 6, 12, 13, 14, 15]
    assert_array_equal(old.extend(design, total(design.x[4:])).y, total(design.x))


def test_a_row_keeps_its_finite_outputs_against_a_later_failure(sliced):
    half, none = sliced.x.copy(), sliced.x.copy()
    half[0, 1] = none[0] = np.nan
    assert_array_equal(lhs.Runs.join(sliced, [lhs.Runs(sliced, y) for y in (half, none)]).y, half)
