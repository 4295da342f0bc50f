"""What a calibration prints and warns of, its plots, and its use in a further study."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lhsamplers as lhs
from lhsamplers import _tuned as tuned
from lhsamplers.inputs._copulas._empirical import EmpiricalCopula

from . import linear
from .linear import OBSERVED, TIMES, TOLERANCE

DESIGN = lhs.LatinHypercube(inputs={"a": (0, 1)}, rng=0).design(16)
RUNS = lhs.Runs(DESIGN, {"p": DESIGN.x[:, 0], "q": 2 * DESIGN.x[:, 0], "r": np.ones(16)})


def test_the_result_prints_and_is_immutable():
    result = linear.result()
    lines = str(result).splitlines()
    assert lines[0] == "Calibrated to 16 measurements by 24 runs."
    assert lines[2].startswith("offset")
    assert "do not determine unused, on which they hardly depend" in lines[5]
    assert "<table>" in result._repr_html_()
    frame = pickle.loads(pickle.dumps(result)).to_frame()
    np.testing.assert_array_equal(frame[["low", "high"]].T, result.interval)
    assert frame.loc["slope", "prior_high"] == pytest.approx(1.96, abs=0.17)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.samples = None
    with pytest.raises(ValueError, match="read-only"):
        result.samples[0] = 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("observed", "noise", "category", "message"),
    [
        ({"p": 0.5, "q": 1, "r": 2}, 0.1, lhs.BiasWarning, r"best fit misses r by 10\."),
        ({"p": 1.05}, 0.05, lhs.BiasWarning, "the upper end of a"),
        ({"p": 0.5}, None, lhs.ErrorBarWarning, "fewer than 5"),
    ],
)
def test_warnings_name_the_output_or_input(observed, noise, category, message):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        result = lhs.CalibrationEstimator(observed=observed, noise=noise).from_runs(RUNS)
    with pytest.raises(category, match=message):
        raise caught[0].message
    assert str(caught[0].message) in str(result)


@pytest.mark.slow
def test_a_narrow_posterior_near_a_bound_does_not_press_against_it():
    result = lhs.CalibrationEstimator(observed={"p": 0.99}, noise=0.002).from_runs(RUNS)
    assert result.mean == pytest.approx(0.99, abs=0.002 * TOLERANCE)
    assert lhs.plot.measurements(result).shape == (2, 1)


@pytest.mark.slow
def test_a_wrong_model_shows_in_the_pattern_when_the_noise_is_inferred():
    runs = lhs.Runs(DESIGN, DESIGN.x * np.ones(40))
    with pytest.warns(lhs.BiasWarning, match="same side for many steps"):
        lhs.CalibrationEstimator(observed=np.linspace(0.4, 0.6, 40)).from_runs(runs)


@pytest.mark.slow
def test_sampling_that_fails_its_check_is_warned_of(monkeypatch):
    monkeypatch.setattr(tuned, "MAX_KS_DISTANCE", 0)
    with pytest.warns(lhs.ConvergenceWarning):
        result = lhs.CalibrationEstimator(observed={"p": 0.5}, noise=0.1).from_runs(RUNS)
    assert not result.converged


@pytest.mark.slow
def test_a_posterior_is_too_coarse_a_prior_for_much_better_measurements():
    design = lhs.LatinHypercube(inputs=linear.result().inputs, rng=0).design(16)
    estimator = lhs.CalibrationEstimator(observed=0.55, noise=1e-4)
    with pytest.warns(lhs.ConvergenceWarning, match="few distinct samples"):
        estimator.from_runs(lhs.Runs(design, design.x[:, 0]))


def test_the_plots_show_the_samples_and_the_measurements():
    result = linear.result()
    axes = lhs.plot.posterior(result, ["slope", "offset"], zoom=True)
    np.testing.assert_array_equal(
        axes[1, 0].collections[1].get_offsets()[0], result.samples[0, 1::-1]
    )
    axes = lhs.plot.measurements(result)
    np.testing.assert_array_equal(axes[0, 0].lines[0].get_ydata(), OBSERVED)
    np.testing.assert_allclose(
        axes[0, 0].lines[1].get_ydata(), result.mean[0] + result.mean[1] * TIMES, atol=0.01
    )
    with pytest.raises(TypeError, match="must be Calibration"):
        lhs.plot.posterior(result.runs)
    with pytest.raises(ValueError, match="no output"):
        lhs.plot.measurements(result, "z")


def test_the_posterior_survives_a_file_and_plain_data(tmp_path):
    inputs = linear.result().inputs
    design = lhs.LatinHypercube(inputs=inputs, rng=0).design(20)
    design.save(tmp_path / "design.npz")
    copies = (
        lhs.Design.load(tmp_path / "design.npz").inputs,
        lhs.Inputs.from_dict(json.loads(json.dumps(inputs.to_dict()))),
    )
    for copy in copies:
        np.testing.assert_array_equal(copy.transform(design.z), design.x)
    assert inputs.to_dict()["marginals"]["unused"] == {"distribution": "expon"}


@pytest.mark.slow
def test_a_further_study_on_the_posterior():
    def model(x):
        return x[:, 0] + 0.5 * x[:, 1] + 0.02 * x[:, 2]

    result = linear.result()
    sampler = lhs.LatinHypercube(inputs=result.inputs, rng=0)
    runs = lhs.Integrand(model).evaluate(sampler.design(48))
    calibrated = (result.samples[:, :2] @ [1, 0.5]).var()
    variance = lhs.VarianceEstimator(surrogate=lhs.Surrogate()).from_runs(runs)
    assert variance.value == pytest.approx(calibrated + 0.02**2, rel=0.02)
    independent = result.inputs.independent().transform(runs.design.z)
    assert model(independent).var() > 2 * variance.value
    indices = lhs.sobol_indices(runs)
    assert indices.first_order[-1] == pytest.approx(0.02**2 / variance.value, abs=0.02)
    assert "offset" in str(lhs.summarize(runs))
    table = lhs.Runs.from_frame(runs.to_frame(), "y", inputs=result.inputs)
    assert lhs.MeanEstimator().from_runs(table).value == pytest.approx(runs.y.mean())
    assert len(lhs.refine(runs, 4)) == 52


@given(st.integers(0, 6), st.integers(1, 8), st.integers(0, 99))
def test_the_empirical_copula_draws_every_row_equally_often(depth, d, seed):
    rng, m = np.random.default_rng(seed), 2**depth
    ranks = rng.random((m, d)).argsort(axis=0)
    copula = EmpiricalCopula(ranks)
    z = copula.rosenblatt((ranks + 0.5) / m)
    np.testing.assert_array_equal(copula.inverse_rosenblatt(z), (ranks + 0.5) / m)
    counts = np.bincount(
        (copula.inverse_rosenblatt(rng.random((200 * m, d)))[:, 0] * m).astype(int)
    )
    assert abs(counts - 200).max() < 5 * 200**0.5
