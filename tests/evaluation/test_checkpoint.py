import enum
import itertools
import runpy
import shutil
import tempfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

import lhsamplers as lhs

from ..samples import FOLDER, MODEL
from .studies import DESIGN, A, Counted, Y, finished_in, product

SKEWED = [stats.expon(), stats.gamma(3)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def stored(func, path, **options):
    return lhs.Integrand(func, checkpoint=path, **options)


@settings(max_examples=12)
@given(st.lists(st.integers(0, 6), max_size=3), st.booleans())
def test_however_a_study_is_interrupted_each_run_is_made_once(limits, vectorized):
    design = lhs.LatinHyperRectangle(inputs=SKEWED, rng=0).design(12)
    models = [*map(Counted, limits), Counted(), Counted()]
    with tempfile.TemporaryDirectory() as folder:
        for model in models:
            integrand = stored(model, f"{folder}/study.db", vectorized=vectorized, model_id="1")
            try:
                runs = integrand.evaluate(design)
            except KeyboardInterrupt:
                continue
        assert_array_equal(lhs.read_checkpoint(f"{folder}/study.db").y_anchor, runs.y_anchor)
    assert_array_equal(runs.y, product(design.x))
    assert sum(model.runs for model in models) == 13


def test_a_finished_study_is_answered_without_a_run_or_a_write(path):
    stored(Counted(), path).evaluate(DESIGN)
    before = path.read_bytes()
    assert_array_equal(stored(model := Counted(), path).evaluate(DESIGN).y, Y)
    assert (model.runs, path.read_bytes()) == (0, before)
    assert list(path.parent.iterdir()) == [path]


def test_runs_can_be_read_while_the_study_goes_on(path, monkeypatch):
    monkeypatch.setattr("lhsamplers.evaluation._checkpoint._writer._LONGEST_WAIT", 0)

    def model(x):
        return finished_in(path).sum()

    runs = stored(model, path, vectorized=False, batch_size=1).evaluate(DESIGN)
    assert_array_equal(runs.y, range(12))


@pytest.mark.parametrize("at_zero", [-np.inf, np.nan])
def test_a_spare_anchor_is_recalled_with_the_runs_that_it_cost(path, at_zero):
    calls = []

    def model(x):
        calls.append(x)
        return np.log(x[0]) if x[0] else at_zero

    def study():
        sampler = lhs.LatinHyperRectangle(inputs=SKEWED, rng=0)
        return lhs.MeanEstimator(sampler, stored(model, path, vectorized=False)).estimate(20)

    first, again, read = study(), study(), lhs.MeanEstimator().from_runs(lhs.read_checkpoint(path))
    assert str(first) == str(again) == str(read)
    assert len(calls) == first.n_evaluations == 22


def test_rows_at_the_same_point_stay_runs_of_their_own(path):
    design = lhs.LatinHypercube(inputs=[["a", "b"]], rng=0).design(10)
    noise = itertools.count()

    def model(x):
        if (draw := next(noise)) == 6:
            raise KeyboardInterrupt
        return draw

    with pytest.raises(KeyboardInterrupt):
        stored(model, path, vectorized=False).evaluate(design)
    for _ in range(2):
        y = stored(model, path, vectorized=False).evaluate(design).y
        assert_array_equal(y, [0, 1, 2, 3, 4, 5, 7, 8, 9, 10])


@pytest.mark.parametrize("whole_first", [True, False])
def test_repeated_points_are_the_same_runs_in_a_slice_as_in_the_whole(path, whole_first):
    design, noise = lhs.SlicedLHS(inputs=[range(3)], slices=3, rng=0).design(18), itertools.count()
    integrand = stored(lambda x: next(noise), path, vectorized=False)
    if whole_first:
        integrand.evaluate(design)
    y = lhs.Runs.join(design, [integrand.evaluate(design.select_slice(c)) for c in range(3)]).y
    assert_array_equal(y, range(18))
    assert_array_equal(integrand.evaluate(design).y, y)
    assert_array_equal(lhs.read_checkpoint(path, design).y, y)


def test_the_design_that_is_read_is_the_one_that_added_the_latest_run(path):
    other = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (2, 3)}, rng=1).design(7)
    with pytest.raises(KeyboardInterrupt):
        stored(Counted(4), path, model_id="1", batch_size=1).evaluate(DESIGN)
    with pytest.warns(lhs.StorageWarning, match="unseeded"):
        stored(product, path, model_id="1").evaluate(other)
    stored(product, path, model_id="1").evaluate(DESIGN)
    assert [len(lhs.read_checkpoint(path, place)) for place in (0, 1, -1, -2)] == [12, 7, 12, 7]


def test_runs_are_found_by_their_exact_point_in_any_order(path):
    integrand = stored(model := Counted(), path)
    integrand.evaluate(lhs.Design.from_array(DESIGN.u))
    points = DESIGN.u[::-1].copy()
    points[3, 0] = np.nextafter(points[3, 0], 1)
    assert_array_equal(integrand.evaluate(lhs.Design.from_array(points)).y, product(points))
    assert model.runs == 13


def test_outputs_that_are_not_finite_are_kept_and_run_again(path):
    def model(x):
        return [x[0], np.nan if x[0] == A[2] else 1]

    with pytest.raises(lhs.NonFiniteOutputError):
        stored(model, path, vectorized=False, model_id="1").evaluate(DESIGN)
    assert_array_equal(lhs.read_checkpoint(path).y[2], [A[2], np.nan])
    runs = stored(lambda x: [x[0], 2], path, vectorized=False, model_id="1").evaluate(DESIGN)
    assert_array_equal(runs.y[:, 1], 1 + (np.arange(12) == 2))
    assert_array_equal(lhs.read_checkpoint(path).y, runs.y)


def test_growing_designs_resume_without_a_warning(path):
    def study():
        sampler, integrand = lhs.LatinHypercube(2, rng=0), stored(model := Counted(), path)
        runs = integrand.evaluate(sampler.design(5))
        for _ in range(2):
            runs = integrand.evaluate(sampler.extend(runs.design, len(runs)), finished=runs)
        return model.runs

    assert [study(), study()] == [20, 0]
    assert [len(lhs.read_checkpoint(path, place)) for place in (0, 1, -1)] == [5, 10, 20]


@pytest.mark.filterwarnings("ignore::lhsamplers.ConvergenceWarning")
@pytest.mark.parametrize(
    ("estimator", "sampler", "count"),
    [
        (lhs.MeanEstimator, lambda: lhs.LatinHypercube(inputs=SKEWED, rng=0), 1),
        (lhs.MeanEstimator, lambda: lhs.LatinHyperRectangle(inputs=SKEWED, rng=0), 1),
        (lhs.EnsembleEstimator, lambda: lhs.SlicedLHS(inputs=SKEWED, rng=0), 2),
    ],
)
def test_estimate_until_resumes_to_the_unbroken_result(path, estimator, sampler, count):
    def until(models):
        integrand = models if count > 1 else models[0]
        return estimator(sampler(), integrand).estimate_until(
            atol=1e-9, first_runs=32, max_runs=140
        )

    unbroken = until([product] * count)
    first, second = ([Counted(limit) for _ in range(count)] for limit in (80 // count, None))
    with pytest.raises(KeyboardInterrupt) as caught:
        until([stored(model, path, model_id="1", vectorized=False) for model in first])
    assert caught.value.runs.to_frame()["y"].count() == sum(m.runs for m in first)
    resumed = until([stored(model, path, model_id="1") for model in second])
    assert (resumed.value, resumed.interval) == (unbroken.value, unbroken.interval)
    assert sum(model.runs for model in first + second) == unbroken.n_evaluations > 100


def test_an_unseeded_study_is_warned_and_can_go_on_from_the_file(path):
    def design():
        return lhs.LatinHyperRectangle(inputs=SKEWED).design(10)

    integrand = stored(Counted(), path, model_id="1")
    with pytest.raises(KeyboardInterrupt):
        stored(Counted(4), path, model_id="1", batch_size=1).evaluate(first := design())
    with pytest.warns(lhs.StorageWarning, match="None of the 4 runs.*unseeded"):
        integrand.evaluate(design())
    runs = integrand.evaluate(lhs.read_checkpoint(path, 0).design)
    assert_array_equal(runs.y, product(first.x))
    assert integrand.func.runs == 11 + 6  # the anchor is the same


def test_another_model_is_refused_until_it_is_said_to_be_the_same(path):
    def scaled(factor):
        return lambda x: factor * product(x)

    stored(scaled(1), path).evaluate(DESIGN)
    before = path.read_bytes()
    with pytest.raises(lhs.StorageError, match="another model: they differ in `factor`") as caught:
        stored(scaled(2), path).evaluate(DESIGN)
    with pytest.raises(lhs.StorageError, match="not 'v2'"):
        stored(scaled(1), path, model_id="v2").evaluate(DESIGN)
    name = str(caught.value).split("model_id='")[1].split("'")[0]
    assert_array_equal(stored(scaled(2), path, model_id=name).evaluate(DESIGN).y, Y)
    assert path.read_bytes() == before


def test_a_value_that_is_changed_between_studies_is_seen_but_the_models_own_state_is_not(path):
    options = {"factor": 1, "calls": 0}

    def model(x):
        options["calls"] += 1
        return options["factor"] * product(x)

    integrand = stored(model, path)
    integrand.evaluate(DESIGN)
    integrand.evaluate(DESIGN)
    options["factor"] = 2
    with pytest.raises(lhs.StorageError, match=r"differ in `options\['factor'\]`\."):
        integrand.evaluate(DESIGN)


def test_a_model_that_never_gave_an_output_may_be_mended(path):
    with pytest.raises(lhs.IntegrandError):
        stored(lambda x: x[:, 5], path).evaluate(DESIGN)
    with pytest.raises(lhs.NonFiniteOutputError):
        stored(lambda x: x * np.nan, path).evaluate(DESIGN)
    with pytest.raises(lhs.StorageError, match="no design yet"):
        lhs.read_checkpoint(path)
    assert_array_equal(stored(product, path).evaluate(DESIGN).y, Y)


def test_other_inputs_or_outputs_are_refused(path):
    stored(product, path, model_id="1").evaluate(DESIGN)
    swapped = lhs.LatinHypercube(inputs={"b": (0, 1), "a": (2, 3)}, rng=0).design(12)
    with pytest.raises(lhs.StorageError, match="inputs a, b, but this design's are b, a"):
        stored(product, path, model_id="1").evaluate(swapped)
    with pytest.raises(lhs.StorageError, match="inputs a, b"):
        lhs.read_checkpoint(path, swapped)
    larger = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (2, 3)}).extend(DESIGN, 12)
    with pytest.raises(lhs.OutputError, match=r"shape \(2,\) for a run, after \(\)"):
        stored(np.square, path, model_id="1").evaluate(larger)
    assert_array_equal(lhs.read_checkpoint(path, DESIGN).y, Y)


class Mesh(enum.Enum):
    COARSE = 1
    FINE = 2


def test_categories_that_are_objects_are_keyed_by_their_contents(path):
    def study(meshes):
        design = lhs.LatinHypercube(inputs={"mesh": meshes}, rng=0).design(6)
        runs = stored(lambda x: x[0].value, path, vectorized=False).evaluate(design)
        assert_array_equal(runs.y, [mesh.value for mesh in design.x[:, 0]])
        return runs.y

    assert_array_equal(study([Mesh.COARSE, Mesh.FINE]), lhs.read_checkpoint(path).y)
    study([Mesh.FINE, Mesh.COARSE])
    with pytest.raises(ValueError, match="cannot tell the categories of 'mesh' apart"):
        study([object(), object()])


def ensemble(models):
    sampler = lhs.LatinHyperRectangle(inputs=SKEWED, base=lhs.SlicedLHS(2, slices=3, rng=0))
    return lhs.EnsembleEstimator(sampler, models).estimate(30)


def test_the_models_of_an_ensemble_share_one_file(path):
    def models(counters, **options):
        return [
            lhs.Integrand(lambda x, c=c: c + counters[c](x), model_id=str(c), **options)
            for c in range(3)
        ]

    first, second = [Counted(), Counted(4), Counted()], [Counted() for _ in range(3)]
    with pytest.raises(KeyboardInterrupt):
        ensemble(models(first, checkpoint=path, batch_size=1))
    assert np.isfinite(lhs.read_checkpoint(path).y).sum() == 14
    resumed = ensemble(models(second, checkpoint=path))
    assert [counter.runs for counter in second] == [0, 7, 11]
    read = lhs.EnsembleEstimator().from_runs(lhs.read_checkpoint(path))
    assert str(resumed) == str(read) == str(ensemble(models([product] * 3)))


def test_an_ensembles_models_are_all_checked_before_any_run(path):
    design = ensemble(product).runs.design
    stored(product, path).evaluate(design.select_slice(2))
    first = Counted()
    with pytest.raises(lhs.StorageError, match="another model for slice 2"):
        ensemble([stored(first, path), stored(product, path), stored(first, path)])
    assert first.runs == 0


def test_models_that_look_alike_share_no_anchor(path):
    hidden = [itertools.repeat(c) for c in range(3)]
    result = ensemble([stored(lambda x, c=c: next(c) + product(x), path) for c in hidden])
    assert [estimate.runs.y_anchor for estimate in result.slices] == [0, 1, 2]


def test_one_model_goes_on_from_its_slices_to_the_whole(path):
    design, integrand = lhs.SlicedLHS(2, slices=3, rng=0).design(12), stored(Counted(), path)
    for c in (2, 0):
        integrand.evaluate(design.select_slice(c))
    assert finished_in(path, design).sum() == 8
    lhs.EnsembleEstimator(lhs.SlicedLHS(2, slices=3, rng=0), integrand).estimate(12)
    assert integrand.func.runs == 12
    with pytest.warns(lhs.StorageWarning, match="unseeded"):
        integrand.evaluate(lhs.SlicedLHS(2, slices=3, rng=1).design(12).select_slice(1))


def test_the_sample_checkpoint_resumes_with_this_python(path, tmp_path):
    """Its model is known only by its fingerprint, and was written by Python 3.11."""
    shutil.copy(FOLDER / "checkpoint-v1.db", path)
    (tmp_path / "model.py").write_text(MODEL)
    sag = runpy.run_path(str(tmp_path / "model.py"))["sag"]
    saved, read = lhs.Runs.load(FOLDER / "runs-v1.npz"), lhs.read_checkpoint(path)
    assert_array_equal(read.y, saved.y)
    runs = stored(sag, path, vectorized=False, by_name=True).evaluate(read.design)
    assert_array_equal(runs.y, saved.y)
    assert sag.__defaults__ == ([],)


def test_bad_arguments_of_read_checkpoint(path):
    with pytest.raises(FileNotFoundError):
        lhs.read_checkpoint(path)
    assert not path.exists()
    with pytest.raises(lhs.StorageError, match="only the designs 0 to 0"):
        lhs.read_checkpoint(FOLDER / "checkpoint-v1.db", 1)
    with pytest.raises(TypeError, match="`design`"):
        lhs.read_checkpoint(FOLDER / "checkpoint-v1.db", DESIGN.x)
