"""Draw the pictures of the manual. Usage: manual_pictures.py [folder], by default docs/images.

Those of the tutorials come from the pages' own code. The benchmarks draw theirs, and
report_picture.py takes report.png.
"""

import os
import re
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import lhsamplers as lhs

DOCS = Path(__file__).resolve().parents[1] / "docs"


def panels(count, height=3.2, **options):
    return plt.subplots(1, count, figsize=(9, height), layout="constrained", **options)[1]


def samplers():
    engines = {
        "MonteCarlo": lhs.MonteCarlo(2, rng=0),
        "LatinHypercube": lhs.LatinHypercube(2, rng=0),
        'optimization="maximin"': lhs.LatinHypercube(2, optimization="maximin", rng=0),
        "BOSLHS": lhs.BOSLHS(2, rng=0),
        "Stratified": lhs.Stratified(2, rng=0),
        "SlicedLHS": lhs.SlicedLHS(2, slices=4, rng=0),
        "LatinHyperRectangle": lhs.LatinHyperRectangle(inputs=[stats.lognorm(1.5)] * 2, rng=0),
        "DependentLHS": lhs.DependentLHS(inputs=lhs.ClaytonCopula(4), rng=0),
    }

    _, axes = plt.subplots(2, 4, figsize=(10, 5.4), layout="constrained")
    for ax, (title, sampler) in zip(axes.flat, engines.items(), strict=True):
        lhs.plot.pairs(sampler.design(16), units="u", ax=ax)
        ax.set(title=title, xlim=(0, 1), ylim=(0, 1), xlabel="", ylabel="", xticks=[], yticks=[])
        ax.set_aspect("equal")
    for edge in (0.25, 0.5, 0.75):  # A design does not keep the shapes of its strata.
        for line in (axes[1, 0].axhline, axes[1, 0].axvline):
            line(edge, color="0.85", linewidth=0.5, zorder=0)


def cells():
    claim, x = stats.lognorm(0.8), np.linspace(0, 8, 400)
    optimal = lhs.LatinHyperRectangle(inputs=claim).cells(8).boundaries[0]
    kinds = {
        "Latin hypercube: equal cells": claim.ppf(np.arange(9) / 8),
        "Latin hyper-rectangle": optimal,
    }
    for ax, (title, edges) in zip(panels(2, sharey=True), kinds.items(), strict=True):
        for k in range(8):
            in_cell = np.linspace(edges[k], min(edges[k + 1], x[-1]), 50)
            ax.fill_between(
                in_cell, claim.pdf(in_cell), color="C0", alpha=0.25 + 0.35 * (k % 2), linewidth=0
            )
        ax.plot(x, claim.pdf(x), color="0.2")
        ax.set(title=title, xlabel="Input", xlim=(0, 8), ylim=(0, None))
    plt.gcf().axes[0].set_ylabel("Density")


def slices():
    design = lhs.SlicedLHS(2, slices=3, scramble=False, rng=1).design(12)
    for c, ax in enumerate(panels(4, 2.6), -1):
        rows, cuts = (design.slices >= 0, 12) if c < 0 else (design.slices == c, 4)
        ax.scatter(*design.z[rows].T, c=[f"C{label}" for label in design.slices[rows]], zorder=3)
        ax.set(title="The whole" if c < 0 else f"Slice {c}", xlim=(0, 1), ylim=(0, 1), aspect=1)
        ax.set(xticks=np.linspace(0, 1, cuts + 1), yticks=np.linspace(0, 1, cuts + 1))
        ax.tick_params(length=0, labelbottom=False, labelleft=False)
        ax.grid(color="0.85")


def pipeline():
    marginals = {"rain": stats.gamma(2, scale=20), "tide": stats.gumbel_r(2, 0.3)}
    design = lhs.LatinHypercube(
        inputs=lhs.Inputs(marginals, lhs.GaussianCopula(0.8)), rng=0
    ).design(60)
    steps = {
        "z: from the sampler": design.z,
        "u: after the copula": design.u,
        "x: in the inputs' units": design.x,
    }
    for ax, (title, points) in zip(panels(3), steps.items(), strict=True):
        ax.scatter(*points.T, c=design.z[:, 1], s=18)
        ax.set(title=title, xlabel="rain", ylabel="tide")


def intervals():
    problem = lhs.problems.borehole
    estimator = lhs.MeanEstimator(lhs.LatinHypercube(inputs=problem.inputs, rng=0), problem.func)
    results = [estimator.estimate(64) for _ in range(40)]
    values = np.array([result.value for result in results])
    half_widths = {
        "The formula for random points": [2 * stats.sem(result.runs.y) for result in results],
        "MeanEstimator": [result.interval[1] - result.value for result in results],
    }
    for ax, (title, half) in zip(panels(2, sharey=True), half_widths.items(), strict=True):
        colours = np.where(abs(values - problem.mean) > half, "C3", "C0")
        ax.vlines(range(1, 41), values - half, values + half, colours)
        ax.scatter(range(1, 41), values, c=colours, s=8)
        ax.axhline(problem.mean, color="0.2", linewidth=1)
        ax.set(title=title, xlabel="Repeat of 64 runs of the borehole model")
    plt.gcf().axes[0].set_ylabel("Mean")


def surrogate():
    def model(x):
        return np.sin(5 * x[:, 0]) + 1 / (0.4 + x[:, 0] ** 2)

    runs = lhs.MonteCarlo(inputs=[(-1, 1)], rng=0).design(8).x
    grid = np.linspace(-1, 1, 400)[:, None]
    fitted = lhs.Surrogate([(-1, 1)]).fit(runs, model(runs))
    value, deviation = fitted.predict(grid, return_std=True)
    ax = panels(1)
    ax.plot(grid, model(grid), color="0.2", label=f"Model: mean {model(grid).mean():.2f}")
    ax.scatter(
        runs, model(runs), color="C1", zorder=3, label=f"Runs: average {model(runs).mean():.2f}"
    )
    ax.plot(grid, value, "--", label=f"Surrogate: mean {value.mean():.2f}")
    ax.fill_between(
        grid[:, 0],
        value - 2 * deviation,
        value + 2 * deviation,
        alpha=0.2,
        label="Two standard deviations",
    )
    ax.set(xlabel="Input", ylabel="Output")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def effects():
    problem = lhs.problems.ishigami
    runs = lhs.Integrand(problem.func).evaluate(
        lhs.LatinHypercube(inputs=problem.inputs, rng=0).design(300)
    )
    indices = lhs.sobol_indices(runs)
    for j, (ax, name) in enumerate(zip(panels(3, sharey=True), indices.names, strict=True)):
        curve = indices.curve(name)
        ax.scatter(runs.design[name], runs.y, s=6, alpha=0.5)
        ax.plot(curve.x, problem.mean + curve.effect, color="C1", linewidth=2)
        ax.set(
            xlabel=name,
            title=f"First order {indices.first_order[j]:.2f}, total {indices.total_order[j]:.2f}",
        )
    plt.gcf().axes[0].set_ylabel("Output")


def threshold():
    def margin(x):
        a, b = x.T
        return np.minimum(4 - b - 0.25 * (a - 0.2) ** 2, 4.2 + b + 0.1 * a**2)

    sampler = lhs.LatinHypercube(inputs=[stats.norm(), stats.norm()], rng=0)
    result = lhs.RareEventEstimator(sampler, margin).estimate(120)
    a, b = np.meshgrid(*[np.linspace(-6, 6, 200)] * 2)
    margins = margin(np.stack([a, b]).T)
    _, ax = plt.subplots(figsize=(7.5, 4.5), layout="constrained")
    ax.contourf(a, b, margins, [-99, 0], colors="C3", alpha=0.15)
    ax.contour(a, b, np.hypot(a, b), [1, 2, 3], colors="0.75", linewidths=0.8)
    x = result.runs.design.x
    ax.scatter(*x[:20].T, facecolors="none", edgecolors="0.3", s=22, label="First batch")
    ax.scatter(*x[20:].T, s=14, label="Later runs")
    ax.fill([], [], "C3", alpha=0.15, label="Failure")
    ax.plot([], [], color="0.75", label="1, 2 and 3 standard deviations")
    ax.set(xlabel="First input", ylabel="Second input", xlim=(-6, 6), ylim=(-6, 6), aspect=1)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def chosen():
    def model(x):
        a, b = x.T
        return np.exp(-((a - 0.5) ** 2 + (b + 0.5) ** 2) / 2) + np.sin(a + b) / 4

    def points(kind, **options):
        sampler = lhs.LatinHypercube(inputs=[stats.norm()] * 2, rng=0)
        with warnings.catch_warnings(action="ignore", category=lhs.ErrorBarWarning):
            return kind(sampler, model, **options).estimate(64).runs.design.x

    studies = {
        "A hypercube": (points(lhs.MeanEstimator), 64),
        "Chosen for the mean": (points(lhs.SurrogateMeanEstimator, adaptive=True), 32),
        "Chosen for P(y ≤ 0.6)": (points(lhs.CDFEstimator, at=0.6, adaptive=True), 32),
    }
    grid = np.meshgrid(*[np.linspace(-4, 4, 200)] * 2)
    for ax, (title, (x, first)) in zip(panels(3, sharey=True), studies.items(), strict=True):
        ax.contour(*grid, model(np.stack(grid).T), [0.6], colors="C3", linewidths=1)
        ax.scatter(*x[:first].T, facecolors="none", edgecolors="0.3", s=16)
        ax.scatter(*x[first:].T, s=14)
        ax.set(title=title, xlabel="First input", ylabel="Second input" * (first == 64))


def from_the_pages():
    for page in sorted(DOCS.rglob("*.md")):
        if "savefig" in (text := page.read_text(encoding="utf-8")):
            exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})


if __name__ == "__main__":
    os.chdir(sys.argv[1] if len(sys.argv) > 1 else DOCS / "images")
    pictures = samplers, cells, slices, pipeline, intervals, surrogate, effects, threshold, chosen
    for draw in pictures:
        draw()
        plt.savefig(f"{draw.__name__}.png", dpi=90)
    from_the_pages()
