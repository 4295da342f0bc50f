"""The kinds of design, and what can be laid over them without a change to any variance rule."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers.design import LikelihoodRatios, Net, replace_contents, sample_of

from ..sampling import CONSERVATIVE, Study, agrees, mean_by_rule


def sobol():
    return lhs.WrappedEngine(qmc.Sobol(3, rng=0))


@pytest.mark.parametrize(
    ("draw", "base"),
    [
        (lambda: lhs.ScrambledNet(3, base=3, rng=0).design(27), 3),
        (lambda: lhs.BOSLHS(3, rng=0).design(64, replicates=2), 2),
        (lambda: sobol().design(64), 2),
        (lambda: sobol().design(64, replicates=4), 2),
        (lambda: sobol().extend(sobol().design(32), 32), 2),
        (lambda: lhs.LatinHyperRectangle(inputs=[stats.expon()] * 3, base=sobol()).design(32), 2),
        (lambda: lhs.BOSLHS(4, method="reflect", rng=0).design(64), None),
        (lambda: lhs.BOSLHS(3, optimization="maximin", rng=0).design(16), None),
        (lambda: lhs.WrappedEngine(qmc.Halton(3, rng=0)).design(64), None),
        (lambda: lhs.LatinHypercube(3, strength=2, rng=0).design(64), None),
    ],
)
def test_digital_nets_are_known_as_nets_also_from_a_file(draw, base, tmp_path):
    (design := draw()).save(tmp_path / "design")
    for version in design, lhs.Design.load(tmp_path / "design"):
        kind = sample_of(version).kind
        assert (kind.base if isinstance(kind, Net) else None) == base


@pytest.mark.parametrize(
    ("engine", "replicates", "widest"),
    [
        (lhs.MonteCarlo, 1, 1.5),
        (lhs.LatinHypercube, 1, 1.5),
        (lhs.LatinHypercube, 8, 1.5),
        (lhs.BOSLHS, 1, CONSERVATIVE),
    ],
)
def test_every_rule_takes_likelihood_ratios(engine, replicates, widest):
    """Importance sampling of two standard normal inputs, from wider ones."""

    def estimates(weighted):
        for seed in range(120):
            design = engine(inputs=[stats.norm(0, 1.5)] * 2, rng=seed).design(64, replicates)
            ratios = (stats.norm.pdf(design.x) / stats.norm.pdf(design.x, 0, 1.5)).prod(axis=1)
            sample = replace(sample_of(design), weights=ratios / 64, weighting=LikelihoodRatios())
            design = replace_contents(design, sample=sample) if weighted else design
            yield mean_by_rule().from_runs(lhs.Runs(design, np.cos(design.x).sum(axis=1)))

    study = Study.of(estimates(True), 2 * np.exp(-0.5))
    assert study.covers_at_least(0.95, widest)
    assert not agrees(Study.of(estimates(False), 2 * np.exp(-0.5)).errors, 0)


@pytest.mark.parametrize(
    "analyse",
    [
        lhs.MeanEstimator().from_runs,
        lhs.VarianceEstimator().from_runs,
        lhs.CDFEstimator(at=0.5).from_runs,
        lhs.QuantileEstimator(q=0.5).from_runs,
        lhs.EnsembleEstimator().from_runs,
        lambda runs: lhs.MeanEstimator().from_runs(
            lhs.Runs(runs.design, np.append(np.nan, runs.y[1:])), drop_failed=True
        ),
        lhs.main_effects,
    ],
)
def test_runs_without_a_space_filling_part_are_refused(analyse):
    adaptive = lhs.RareEventEstimator(lhs.LatinHypercube(2, rng=0)).ask(64)
    with pytest.raises(ValueError, match="adaptively, so they are no sample of the inputs"):
        analyse(lhs.Integrand(lambda x: x[:, 0]).evaluate(adaptive))
