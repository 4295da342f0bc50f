"""Draws the samplers side by side, for the README. Usage: samplers_picture.py [file]."""

import sys

import matplotlib.pyplot as plt
from scipy import stats

import lhsamplers as lhs

N = 16
SAMPLERS = {
    "MonteCarlo": lhs.MonteCarlo(2, rng=0),
    "LatinHypercube": lhs.LatinHypercube(2, rng=0),
    'optimization="maximin"': lhs.LatinHypercube(2, optimization="maximin", rng=0),
    "BOSLHS": lhs.BOSLHS(2, rng=0),
    "Stratified": lhs.Stratified(2, rng=0),
    "SlicedLHS": lhs.SlicedLHS(2, slices=4, rng=0),
    "LatinHyperRectangle": lhs.LatinHyperRectangle(inputs=[stats.lognorm(1.5)] * 2, rng=0),
    "DependentLHS": lhs.DependentLHS(inputs=lhs.ClaytonCopula(4), rng=0),
}

figure, axes = plt.subplots(2, 4, figsize=(10, 5.4), layout="constrained")
for ax, (title, sampler) in zip(axes.flat, SAMPLERS.items(), strict=True):
    lhs.plot.pairs(sampler.design(N), units="u", ax=ax)
    ax.set(title=title, xlim=(0, 1), ylim=(0, 1), xlabel="", ylabel="", xticks=[], yticks=[])
    ax.set_aspect("equal")
for edge in (0.25, 0.5, 0.75):  # a design does not keep the shapes of its strata
    for line in (axes[1, 0].axhline, axes[1, 0].axvline):
        line(edge, color="0.85", linewidth=0.5, zorder=0)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "samplers.png", dpi=90)
