import pickle
import shutil
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.optimize import LinearConstraint
from scipy.special import ndtr
from scipy.stats import qmc
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.neighbors import KNeighborsRegressor

import lhsamplers as lhs
from lhsamplers.adaptive._pool import FailureModel, Mixture, draw_pool, fit_mixture
from lhsamplers.adaptive._scores import NormalSpace, widened_scores
from lhsamplers.inputs import Transform
from lhsamplers.surrogates import Classifier

NORMAL = stats.norm()
PAIR = lhs.Inputs({"strength": stats.norm(50, 4), "load": stats.norm(30, 3)})
EQUALITY = lhs.Inputs([(0, 1)] * 2, constraints=LinearConstraint([1, 1], 1, 1))
THIN = lhs.Inputs([(0, 1)] * 2, constraints=LinearConstraint([1, 1], ub=0.1))
SAMPLES = Path(__file__).parents[1] / "samples"
quiet = pytest.mark.filterwarnings("ignore::lhsamplers.ErrorBarWarning")


def margin(x):
    return x[:, 0] - x[:, 1]


def along(x):
    return x.sum(axis=1) / np.sqrt(x.shape[1])


def estimator(func=margin, inputs=PAIR, rng=0, **options):
    return lhs.RareEventEstimator(lhs.LatinHypercube(inputs=inputs, rng=rng), func, **options)


def assert_holds(result, truth, rtol=0.03):
    assert result.value == pytest.approx(truth, rel=rtol)
    assert result.interval[0] < truth < result.interval[1] < (1 + 2 * rtol) * truth


@pytest.fixture(scope="module")
def result():
    return estimator().estimate(200)


def test_a_linear_margin_needs_few_runs(result):
    assert_holds(result, ndtr(-4), 0.01)
    assert result.n_evaluations <= 100
    np.testing.assert_allclose(result.failure_points, [[37.2, 37.2]], atol=0.05)
    assert "P(y <= 0): 3.1" in str(result)
    assert "most likely failure" in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)).interval == result.interval


@pytest.mark.slow
def test_the_upper_tail_of_a_named_output_down_to_1e_7():
    def model(x):
        return {"cost": x[:, 1], "stress": x[:, 0] * x[:, 1]}

    inputs, at = [stats.lognorm(0.6), stats.lognorm(0.8)], np.exp(5.2)
    result = estimator(model, inputs, at=at, exceedance=True, output="stress").estimate(52)
    assert_holds(result, ndtr(-5.2))
    assert result.runs.output_names == ("cost", "stress")
    assert result.to_frame().loc["stress", "value"] == float(result["stress"]) == result.value


def curved_margin(x):
    return np.sinh(margin(x) / 20)


@pytest.mark.slow
@pytest.mark.parametrize(
    "surrogate",
    [lhs.Surrogate(), GaussianProcessRegressor(RBF(30), alpha=1e-8, optimizer=None)],
    ids=["ours", "scikit-learn's"],
)
def test_a_given_surrogate_leads_the_search(surrogate):
    assert_holds(estimator(curved_margin, surrogate=surrogate).estimate(52), ndtr(-4))


@quiet
@pytest.mark.slow
def test_a_poor_surrogate_is_not_trusted():
    result = estimator(curved_margin, surrogate=KNeighborsRegressor()).estimate(120)
    assert "importance-sampled runs, as the surrogate fitted too poorly" in result.method
    assert result.interval[0] < ndtr(-4) < result.interval[1]


def test_dependent_inputs():
    inputs = lhs.Inputs([NORMAL] * 2, lhs.GaussianCopula(0.62))  # if independent, 8e-7
    assert_holds(estimator(along, inputs, at=-4.8).estimate(60), ndtr(-4.8 / 1.62**0.5))


@pytest.mark.slow
def test_categories_counts_and_constants():
    inputs = [lhs.Choice(["oak", "elm"], [0.99, 0.01]), stats.poisson(2), NORMAL, 3.0]

    def model(x):
        return (2 * (x[:, 0] == "oak") + x[:, 3] + x[:, 1] / 2 - x[:, 2]).astype(float)

    counts = np.arange(30)
    truth = stats.poisson(2).pmf(counts) @ (
        0.99 * ndtr(-5 - counts / 2) + ndtr(-3 - counts / 2) / 100
    )
    result = estimator(model, inputs).estimate(60)
    assert_holds(result, truth)
    assert result.failure_points[0, [0, 1, 3]].tolist() == ["elm", 0, 3]


@pytest.mark.parametrize(
    ("mode", "faulty", "chance"),
    [
        (lhs.Choice(["on", "fault", "idle"], [0.6, 0.001, 0.399]), "fault", 0.001),
        (lhs.Choice(list("abcdefghijklmnopqrst")), "i", 0.05),
    ],
)
@pytest.mark.slow
def test_a_rare_category_amid_the_others(mode, faulty, chance):
    def model(x):
        return (4.5 - x[:, 0] - 3 * (x[:, 1] == faulty)).astype(float)

    result = estimator(model, [NORMAL, mode], batch_size=16).estimate(200)
    assert_holds(result, (1 - chance) * ndtr(-4.5) + chance * ndtr(-1.5))
    assert result.failure_points[0, 1] == faulty


@pytest.mark.slow
def test_categories_that_were_never_run_count_in_the_upper_limit():
    inputs = [NORMAL, lhs.Choice([f"alloy {k}" for k in range(50)])]
    with pytest.warns(lhs.ErrorBarWarning, match="never run|unsure"):
        result = estimator(lambda x: 2 - x[:, 0].astype(float), inputs).estimate(28)
    assert result.interval[1] > 1 - len(set(result.runs.design.x[:, 1])) / 50 > 0.4


@quiet
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* runs gave exactly")
def test_a_lone_failure_among_earlier_runs_is_not_smoothed_away():
    def model(x):
        return np.where((abs(x - [0.4, 0.6]) < 0.05).all(axis=1), -1, x[:, 0] - ndtr(-4))

    plain = lhs.Integrand(model).evaluate(lhs.LatinHypercube(2, rng=0).design(100))
    result = estimator(model, [stats.uniform()] * 2).estimate(260, finished=plain)
    assert 0.001 < result.interval[0] < 0.01 < result.interval[1] < 0.05


@quiet
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* runs gave exactly")
def test_the_size_of_a_crash_code_does_not_matter():
    result = [
        estimator(lambda x, code=code: np.where(margin(x) < 0, code, margin(x))).estimate(100)
        for code in (-999, -1e30)
    ]
    assert result[0].interval == result[1].interval
    assert ndtr(-4) / 10 < result[0].interval[0] < ndtr(-4) < result[0].interval[1]


@pytest.mark.slow
def test_two_regions_and_a_point_for_each():
    result = estimator(lambda x: (3.5 - x[:, 0]) * (3.8 + x[:, 0]), [NORMAL] * 2).estimate(52)
    assert_holds(result, ndtr(-3.5) + ndtr(-3.8))
    np.testing.assert_allclose(result.failure_points, [[3.5, 0], [-3.8, 0]], atol=0.05)


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("rng", range(3))
def test_a_region_of_which_the_outputs_give_no_sign_is_found(rng):
    def model(x):
        return np.minimum(3.5 - x[:, 0], 20 * (3.5 + x[:, 1]))

    result = estimator(model, [NORMAL] * 2, rng).estimate(200)
    assert ndtr(-3.5) < result.interval[0] < 2 * ndtr(-3.5) < result.interval[1]
    assert result.failure_points[:, 1].min() < -3.4


@pytest.mark.slow
def test_twenty_inputs():
    with pytest.warns(lhs.ErrorBarWarning, match="runs have searched the tails of the 20 inputs"):
        result = estimator(along, [NORMAL] * 20, at=-4, batch_size=16).estimate(80)
    assert_holds(result, ndtr(-4))


@pytest.mark.slow
@pytest.mark.parametrize(("at", "exceedance"), [(0.5, True), (0, True), (0, False)])
def test_a_zero_or_one_output_is_importance_sampled(at, exceedance):
    def model(x):
        return (along(x) > 3) == exceedance

    result = estimator(model, [NORMAL] * 2, at=at, exceedance=exceedance).estimate(160)
    assert "importance-sampled runs" in result.method
    assert result.interval[0] < ndtr(-3) < result.interval[1] < 2 * ndtr(-3)
    assert (along(result.failure_points) > 3).all()


@pytest.mark.slow
@quiet
def test_importance_sampling_is_unbiased_and_covers_for_a_noisy_model():
    truth, result = ndtr(-3 / 1.25**0.5), []
    for rng in range(40):
        noise = np.random.default_rng(rng)

        def model(x, noise=noise):
            return 3 - x[:, 0] + noise.normal(0, 0.5, len(x))

        one = estimator(model, [NORMAL], rng, batch_size=24).estimate(120)
        result.append(np.array([one.value, *one.interval]) / truth)
    value, low, high = np.transpose(result)
    assert abs(value.mean() - 1) < 3 * stats.sem(value) < 0.3  # the surrogate alone gives 0.37
    assert np.mean((low < 1) & (high > 1)) > 0.95 - 2.5 * np.sqrt(0.95 * 0.05 / 40)
    assert np.median(high - low) < 8 * value.std()


@pytest.mark.parametrize("func", [lambda x: 2 + np.tanh(x[:, 0]), lambda x: 1 + 0 * x[:, 0]])
def test_without_a_failure_there_is_a_bound_and_a_warning(func):
    with pytest.warns(lhs.ErrorBarWarning, match="No run failed.*upper bound.*half-space"):
        result = estimator(func, [NORMAL] * 2, batch_size=20).estimate(60)
    assert result.interval[0] == 0
    assert 1e-4 < result.interval[1] < 0.01  # as many plain runs would give 0.06
    assert result.failure_points.shape == (0, 2)


@pytest.mark.slow
def test_a_bound_can_meet_an_absolute_tolerance():
    with pytest.warns(lhs.ErrorBarWarning, match="No run failed"):
        result = estimator(lambda x: 2 + np.tanh(x[:, 0]), [NORMAL] * 2).estimate_until(atol=0.01)
    assert result.converged
    assert result.n_evaluations < 100


def test_the_wrong_side_is_pointed_out():
    with pytest.warns(lhs.ErrorBarWarning, match="Every run failed.*`exceedance`"):
        assert estimator(at=1000).estimate(24).interval[1] == 1


@pytest.mark.slow
def test_until_a_tolerance_is_met():
    result = estimator(batch_size=24).estimate_until(rtol=0.05)
    assert result.converged
    assert result.confidence == 0.95
    assert_holds(result, ndtr(-4), 0.05)
    with pytest.warns(lhs.ConvergenceWarning, match="NOT met"):
        assert not estimator().estimate_until(rtol=1e-5, max_runs=28).converged


class Counting:
    def __init__(self, stop=None):
        self.points, self.stop = [], stop

    def __call__(self, x):
        if len(self.points) == self.stop:
            raise KeyboardInterrupt
        self.points.append(tuple(x))
        return x[0] - x[1]


@pytest.mark.slow
def test_a_resumed_study_repeats_no_run(tmp_path, result):
    options = {"vectorized": False, "checkpoint": tmp_path / "study.db", "model_id": "margin"}
    first, second = Counting(stop=31), Counting()
    with pytest.raises(KeyboardInterrupt) as caught:
        estimator(lhs.Integrand(first, batch_size=1, **options)).estimate(200)
    assert np.isfinite(caught.value.runs.y).sum() == 31
    resumed = estimator(lhs.Integrand(second, **options)).estimate(200)
    assert sorted(first.points + second.points) == sorted(map(tuple, result.runs.design.x))
    assert resumed.interval == result.interval
    assert estimator().estimate(200, finished=caught.value.runs).interval == result.interval
    stored = lhs.read_checkpoint(tmp_path / "study.db")
    assert lhs.RareEventEstimator().from_runs(stored).interval == result.interval


@pytest.mark.slow
def test_ask_and_tell_through_files_make_the_same_study(tmp_path, result):
    runs = None
    while (batch := estimator(None).ask(200, runs)) is not None:
        batch.save(tmp_path / "batch")
        table = batch.to_frame()[::-1]
        y = table["strength"] - table["load"]
        estimator(None).tell(lhs.Design.load(tmp_path / "batch"), y, runs).save(tmp_path / "runs")
        runs, last = lhs.Runs.load(tmp_path / "runs"), batch
    np.testing.assert_array_equal(runs.design.x, result.runs.design.x)
    assert estimator(None).from_runs(runs).interval == result.interval
    with pytest.raises(ValueError, match="Pass the runs that `ask` was given"):
        estimator().tell(last, np.zeros(len(last)), runs)


def test_an_external_program(tmp_path):
    code = "print('margin =', {{strength}} - {{load}})"
    outputs = {"margin": r"margin = (\S+)"}
    command = lhs.Command([sys.executable, "-S", "-c", code], outputs=outputs, workdir=tmp_path)
    assert_holds(estimator(command).estimate(28), ndtr(-4))


@pytest.mark.slow
@pytest.mark.parametrize("engine", [lhs.LatinHypercube, lhs.LatinHyperRectangle])
def test_it_goes_on_from_a_plain_design(engine):
    plain = lhs.Integrand(margin).evaluate(engine(inputs=PAIR, rng=1).design(20))
    result = estimator().estimate(48, finished=plain)
    np.testing.assert_array_equal(result.runs.y[:20], plain.y)
    assert len(result.runs) == 48
    assert_holds(result, ndtr(-4))
    with pytest.warns(lhs.ErrorBarWarning, match="No run has searched the tails"):
        estimator(at=15).from_runs(plain)


def test_runs_serve_another_threshold(result):
    assert_holds(estimator(at=5).from_runs(result.runs), ndtr(-3))


@pytest.mark.slow
def test_a_failed_run_keeps_all_others():
    def fragile(x):
        return np.where(abs(margin(x)) < 1, np.nan, margin(x))

    with pytest.raises(lhs.NonFiniteOutputError) as caught:
        estimator(fragile).estimate(60)
    assert len(caught.value.runs) == 60
    assert_holds(estimator().estimate(60, finished=caught.value.runs), ndtr(-4))


def runs_of_fragile(model, inputs, n, **options):
    with pytest.raises(lhs.NonFiniteOutputError) as caught:
        estimator(model, inputs, **options).estimate(n)
    return caught.value.runs


def test_runs_without_output_are_avoided_and_never_count_as_safe():
    def model(x):
        return np.where(x[:, 1] < -2, np.nan, 4 - x[:, 0])

    runs = runs_of_fragile(model, [NORMAL] * 2, 68, batch_size=16)
    assert np.isnan(runs.y[20:]).mean() < ndtr(-1)  # the share of widened runs
    with pytest.raises(lhs.NonFiniteOutputError, match="drop_failed=True"):
        estimator().set_params(sampler=None).from_runs(runs)
    with pytest.warns(lhs.ErrorBarWarning, match="gave no output.*upper limit counts as failure"):
        result = lhs.RareEventEstimator().from_runs(runs, drop_failed=True)
    # Without the region, the upper limit would be 700 times too low.
    assert result.interval[0] < ndtr(-4) * ndtr(2) < ndtr(-2) < result.interval[1] < 0.2
    assert "gave no output" in result.method
    assert len(result.runs) == 68
    legend = lhs.plot.rare_event(result)[1].get_legend()
    assert "no output" in [text.get_text() for text in legend.get_texts()]
    plt.close("all")


@quiet
@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "if_safe", "if_failing"),
    [
        (lambda x: np.where(along(x) > 3, np.nan, 3 - along(x)), 0, ndtr(-3)),
        (lambda x: np.where(x[:, 1] < -2.5, np.inf, x[:, 0] < 3), ndtr(-3), ndtr(-3) + ndtr(-2.5)),
    ],
    ids=["every failure crashes", "importance-sampled"],
)
def test_the_limits_hold_whatever_the_runs_without_output_were(model, if_safe, if_failing):
    runs = runs_of_fragile(model, [NORMAL] * 2, 100, batch_size=16)
    assert np.isfinite(runs.y).mean() > 0.75
    low, high = lhs.RareEventEstimator().from_runs(runs, drop_failed=True).interval
    assert low <= if_safe < if_failing < high < 0.1


def test_too_few_runs_with_outputs_are_refused():
    design = lhs.LatinHypercube(2, rng=0).design(12)
    runs = lhs.Runs(design, np.where(np.arange(12) < 5, design.x[:, 0], np.nan))
    with pytest.raises(ValueError, match="8 runs with outputs, but only 5"):
        lhs.RareEventEstimator().from_runs(runs, drop_failed=True)


def test_several_outputs_need_a_choice_and_lose_no_run():
    with pytest.raises(ValueError, match="Choose one, as in `output='a'`") as caught:
        estimator(lambda x: {"a": margin(x), "b": x[:, 0]}).estimate(40)
    assert len(caught.value.runs) == 20


@pytest.mark.parametrize(
    "analyse",
    [
        lhs.MeanEstimator().from_runs,
        lambda runs: lhs.QuantileEstimator(q=0.5).from_runs(runs, drop_failed=True),
        lhs.main_effects,
        lhs.plot.cdf,
        lhs.plot.histogram,
        lambda runs: lhs.LatinHypercube(inputs=PAIR).extend(runs.design, 8),
    ],
)
def test_adaptive_runs_are_no_sample(result, analyse):
    with pytest.raises(ValueError, match=r"adaptive.*RareEventEstimator"):
        analyse(result.runs)


def test_a_plain_probability_from_few_cases_points_here():
    runs = lhs.Integrand(margin).evaluate(lhs.LatinHypercube(inputs=PAIR, rng=0).design(100))
    assert "RareEventEstimator" in lhs.CDFEstimator(at=8).from_runs(runs).method
    assert "RareEventEstimator" not in lhs.CDFEstimator(at=18).from_runs(runs).method


def test_the_plots(result):
    by_batch, by_run = lhs.plot.rare_event(result)
    assert by_batch.lines[0].get_xydata()[-1].tolist() == [result.n_evaluations, result.value]
    assert sum(len(line.get_xdata()) for line in by_run.lines[:-1]) == result.n_evaluations
    for ax in lhs.plot.scatter(result.runs)[0], lhs.plot.pairs(result.runs.design):
        assert (ax.collections[0].get_sizes() > 0).all()
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "n", "message"),
    [
        ({"at": [1, 2]}, 50, "`at` must be one finite number"),
        ({"at": np.nan}, 50, "`at` must be one finite number"),
        ({"batch_size": 0}, 50, "`batch_size`"),
        ({"exceedance": "no"}, 50, "`exceedance`"),
        ({"output": 1.5}, 50, "`output`"),
        ({"output": []}, 50, "`output`"),
        ({"output": ["a", None]}, 50, "`output`"),
        ({"output": [0, 1], "at": [1, 2, 3]}, 50, "`at` has 3 entries, but `output` has 2"),
        ({"output": [0, 1], "at": {0: 1, 1: 2}}, 50, "`at` must be"),
        ({"output": [0, 1], "exceedance": [True, "no"]}, 50, "`exceedance`"),
        ({"system": "any"}, 50, "`system`"),
        ({"sampler": lhs.LatinHypercube(inputs=EQUALITY)}, 50, "State an equality by a Simplex"),
        ({"sampler": lhs.LatinHypercube(inputs=THIN)}, 50, "at least 1%.*but 0.5% meet these"),
        ({"confidence": 95}, 50, "`confidence`"),
        ({"sampler": None}, 50, "`sampler`"),
        ({"integrand": None}, 50, "`ask` and `tell`"),
        ({"sampler": lhs.LatinHypercube(inputs={"a": 1.0})}, 50, "All inputs are constant"),
        ({}, 5, "`n` must be an integer of at least 16"),
    ],
)
def test_bad_arguments_cost_no_run(options, n, message):
    with pytest.raises((TypeError, ValueError), match=message):
        clone(estimator(lambda x: 1 / 0)).set_params(**options).estimate(n)


@pytest.mark.parametrize("engine", [qmc.Sobol, lhs.BOSLHS, lhs.ScrambledNet])
def test_any_sampler_gives_the_seed(engine):
    first, same, other = (lhs.RareEventEstimator(engine(3, rng=k)).ask(50).x for k in (0, 0, 1))
    assert (first == same).all()
    assert (first != other).all()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.floats(0, 5.5), st.integers(0, 99))
def test_the_mixture_integrates_any_half_space(d, distance, seed):
    def predict(scores, with_deviation):
        return distance - along(scores), np.full(len(scores), 1e-6)

    rng = np.random.default_rng(seed)
    target = FailureModel(predict, lambda scores: np.zeros(len(scores)))
    sets = draw_pool(fit_mixture(target, d, rng), target, 2**14, rng).failure_probabilities()
    assert abs(sets.mean() - ndtr(-distance)) < 6 * stats.sem(sets) < 0.3 * ndtr(-distance)
    _, logs = Mixture.wide(d).draw(2**12, rng)
    assert np.exp(logs).mean() == pytest.approx(1, abs=0.02)


def test_the_classifier_agrees_with_rejection_sampling():
    scores, failed = np.array([[-1.0], [1], [2], [3.5]]), np.array([False, False, False, True])
    classifier, new = Classifier.best(scores, failed), np.array([[0.0], [2.7], [5]])
    prior, rng, points = classifier._prior, np.random.default_rng(0), np.vstack([scores, new])
    draws = rng.multivariate_normal(np.zeros(7), prior.kernel(points, points), 10**6, method="eigh")
    draws += rng.normal(0, prior.noise, draws.shape)
    kept = draws[((draws[:, :4] < 0) == failed).all(axis=1), 4:]
    means, deviations = classifier.predict(new, return_std=True)
    assert (abs(means - kept.mean(axis=0)) < 0.1 * deviations).all()
    np.testing.assert_allclose(deviations, kept.std(axis=0), rtol=0.15)


def test_a_constraint_conditions_the_probability():
    def model(x):
        assert (x[:, 0] < x[:, 1]).all()
        return 3 - x[:, 0]

    inputs = lhs.Inputs([NORMAL] * 2, constraints=lambda x: x[:, 0] < x[:, 1])
    result = estimator(model, inputs, batch_size=16).estimate(52)
    assert_holds(result, ndtr(-3) ** 2)  # both are above 3; without the constraint, 740 times more
    np.testing.assert_allclose(result.failure_points, [[3, 3]], atol=0.1)


@quiet
@pytest.mark.slow
def test_importance_sampling_under_constraints_and_an_infeasible_category():
    def is_allowed(x):
        return (x[:, 0] > 1) & (x[:, 1] != "elm")

    def model(x):
        assert is_allowed(x).all()
        return x[:, 0] < 3.5

    inputs = lhs.Inputs([NORMAL, ["oak", "elm", "ash"]], constraints=is_allowed)
    low, high = estimator(model, inputs, batch_size=16).estimate(120).interval
    truth = ndtr(-3.5) / ndtr(-1)  # without the division, or with the elm, far outside
    assert truth / 3 < low < truth < high < 3 * truth


@pytest.mark.slow
def test_constraints_that_cut_off_all_tails_still_leave_a_first_batch():
    inputs = lhs.Inputs([NORMAL] * 20, constraints=lambda x: (abs(x) < 2).all(axis=1))
    scores = NormalSpace(Transform(inputs, 20))
    error = scores.feasible_probability / (1 - 2 * ndtr(-2)) ** 20 - 1
    assert abs(error) < 4 * scores.feasible_relative_error < 0.01
    points = widened_scores(scores, 30, np.random.default_rng(0))
    assert points.shape == (30, 20)
    assert abs(points).max() < 2


def test_a_region_in_the_tails_has_points_without_any_widening():
    scores = NormalSpace(Transform(lhs.Inputs([NORMAL], constraints=lambda x: x[:, 0] > 2.2), 1))
    assert widened_scores(scores, 8, np.random.default_rng(0), deviation=1).min() > 2.2


def two_margins(x):
    return {"cost": x.sum(axis=1), "stress": 1e8 * (5 + x[:, 0]), "gap": 1e-3 * (3.2 - x[:, 1])}


SYSTEM = {"output": ["stress", "gap"], "at": [8.5e8, 0], "exceedance": [True, False]}


def test_a_series_system_in_unlike_units(tmp_path):
    result = estimator(two_margins, [NORMAL] * 2, batch_size=16, **SYSTEM).estimate(52)
    assert_holds(result, 1 - ndtr(3.5) * ndtr(3.2))  # either margin alone is 25% too low or more
    np.testing.assert_allclose(result.failure_points, [[0, 3.2], [3.5, 0]], atol=0.05)
    assert str(result).startswith("P(stress > 850000000 or gap <= 0): ")
    assert result.to_frame().loc["system", "value"] == result["system"].value == result.value
    assert lhs.plot.rare_event(result)[1].get_ylabel().startswith("deciding margin")
    plt.close("all")
    result.runs.save(tmp_path / "runs")
    again = lhs.RareEventEstimator(**SYSTEM).from_runs(lhs.Runs.load(tmp_path / "runs"))
    assert again.interval == result.interval


@pytest.mark.slow
def test_a_parallel_system_of_the_elements_of_an_array():
    options = {"output": ["gaps"], "system": "parallel", "batch_size": 16}
    result = estimator(lambda x: {"gaps": (2.5 - x) * [1, 1e6]}, [NORMAL] * 2, **options)
    assert_holds(result.estimate(52), ndtr(-2.5) ** 2)


def test_a_margin_that_never_varied_is_pointed_out():
    def model(x):
        return {"gap": 2 - x[:, 0], "is_whole": x[:, 0] > -50}

    with pytest.warns(lhs.ErrorBarWarning, match="same value of is_whole"):
        assert_holds(estimator(model, [NORMAL], output=[0, 1]).estimate(24), ndtr(-2))


@quiet
@pytest.mark.slow
def test_a_kink_that_the_surrogate_smooths_over_is_covered():
    # A search that stops without testing its surrogate gives (0.0486, 0.0490).
    result = estimator(lambda x: abs(x[:, 1]) - 0.2 * x[:, 0], [(-1, 1)] * 2, 2).estimate(200)
    assert result.interval[0] < 0.05 < result.interval[1]


@quiet
@pytest.mark.slow
@pytest.mark.parametrize("rng", range(3))
def test_a_narrow_band_of_one_input_is_met(rng):
    def model(x):
        return 4.5 - x[:, 0] - 2.5 * (abs(x[:, 1] - 2.1) < 0.1)

    truth = (ndtr(2.2) - ndtr(2)) * ndtr(-2) + ndtr(-4.5)  # without the band, 60 times less
    result = estimator(model, [NORMAL] * 3, rng).estimate(200)
    assert result.interval[0] < truth < result.interval[1]


@quiet
@pytest.mark.slow
def test_a_quadratic_margin_in_more_inputs_than_the_runs_resolve():
    def model(x):
        return 3.5 - x[:, 0] + 0.03 * (x[:, 1:] ** 2 - 1).sum(axis=1)

    truth = integrate.quad(lambda q: stats.chi2.pdf(q, 59) * ndtr(-1.73 - 0.03 * q), 10, 200)[0]
    assert_holds(estimator(model, [NORMAL] * 60, batch_size=24).estimate(110), truth)


def test_saved_runs_of_the_first_release_go_on():
    runs = lhs.Runs.load(SAMPLES / "runs-v2-search.npz")
    batch = lhs.Design.load(SAMPLES / "design-v2-search.npz")
    np.testing.assert_allclose(estimator().ask(200).x, runs.design.x[:20], rtol=1e-12)
    told = estimator().tell(batch, margin(batch.x), runs)
    result = estimator().estimate(52, finished=told)
    np.testing.assert_array_equal(result.runs.design.x[:44], np.vstack([runs.design.x, batch.x]))
    assert len(result.runs) == 52
    assert_holds(result, ndtr(-4))


def test_a_checkpoint_of_the_first_release_goes_on_with_all_its_runs(tmp_path):
    path, model = shutil.copy(SAMPLES / "checkpoint-v2-search.db", tmp_path), Counting()
    stored = lhs.read_checkpoint(path)
    paid_for = set(map(tuple, stored.design.x[np.isfinite(stored.y)]))
    integrand = lhs.Integrand(model, vectorized=False, checkpoint=path, model_id="margin")
    result = estimator(integrand).estimate(200)
    assert len(paid_for) == 39
    assert sorted([*paid_for, *model.points]) == sorted(map(tuple, result.runs.design.x))
    assert_holds(result, ndtr(-4))
