"""Problems for `RareEventEstimator`, each of which fails where its output is at or below zero.

The first four come from the package uqtestfuns. A truth is a closed form, or else comes from 16
million widened Sobol' points, and is kept in the temporary folder.
"""

import json
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from outside_problems import noise, published
from scipy import integrate, stats
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers.problems import borehole, flood

NORMAL = stats.norm()


class Case(NamedTuple):
    name: str
    inputs: lhs.Inputs
    func: Callable
    exact: float | None = None
    #: A system of several margins needs these further arguments of the estimator.
    options: dict | None = None


def normals(d):
    return lhs.Inputs([NORMAL] * d)


def along(x):
    """Return the coordinate along the diagonal, which is standard normal if the inputs are."""
    return x.sum(axis=1) / np.sqrt(x.shape[1])


def across(x):
    """Return a coordinate at right angles to `along`."""
    return (x[:, 0] - x[:, 1]) / np.sqrt(2)


def by_material(x):
    strength = np.select([x[:, 0] == "steel", x[:, 0] == "oak"], [30, 14], 19)
    return strength * (1 + x[:, 1].astype(float) / 10) - (x[:, 2] * x[:, 3]).astype(float)


def beam(x):
    load, span, modulus, width, height = x.T
    return 0.03 - 5 * load * span**4 / (32 * modulus * width * height**3)


def either(*probabilities):
    """Return the probability that at least one of some independent events occurs."""
    return 1 - np.prod(1 - np.array(probabilities))


@cache
def outside():
    names = "FourBranch", "GaytonHat", "RSCircularPipeCrack", "UndampedOscillator"
    dyke = Case("flood", flood.inputs, lambda x: -7.45 - flood.func(x))
    return [*(Case(*published(name)[:3]) for name in names), dyke]


SKEWED = [stats.lognorm(1), stats.t(4), stats.pareto(3)]
#: These were used in tuning, with the outside ones.
TUNING = [
    Case("linear, 20 inputs", normals(20), lambda x: 4 - along(x), ndtr(-4)),
    Case("linear, 50 inputs", normals(50), lambda x: 4.5 - along(x), ndtr(-4.5)),
    Case("1e-7", normals(3), lambda x: np.exp(5.2 / 2) - np.exp(along(x) / 2), ndtr(-5.2)),
    Case(
        "near and far",
        normals(2),
        lambda x: np.minimum(3.5 - along(x), 8 * (3.9 - across(x))),
        either(ndtr(-3.5), ndtr(-3.9)),
    ),
    Case(
        "near and far, 5 inputs",
        normals(5),
        lambda x: np.minimum(3.5 - along(x), 3 * (3.7 - across(x))),
        either(ndtr(-3.5), ndtr(-3.7)),
    ),
    Case("0 or 1", normals(3), lambda x: 1.0 * (along(x) < 3.3), ndtr(-3.3)),
    Case("0 or 1, corner", lhs.Inputs([(0, 1)] * 2), lambda x: 1.0 * (x.min(1) < 0.98), 0.02**2),
    Case(
        "dependent tails", lhs.Inputs(SKEWED, lhs.GumbelCopula(1.5, d=3)), lambda x: 90 - x.sum(1)
    ),
    Case("noisy", normals(3), lambda x: 3.8 - along(x) + 0.4 * noise(x), ndtr(-3.8 / 1.16**0.5)),
    Case("sphere", normals(6), lambda x: 30 - (x**2).sum(axis=1), stats.chi2.sf(30, 6)),
    Case("wavy", normals(2), lambda x: 3.5 - x[:, 0] + 0.6 * np.sin(5 * x[:, 1])),
    Case("curved, 20 inputs", normals(20), lambda x: 3.2 - along(x) + 0.2 * across(x) ** 2),
    Case("rough, 12 inputs", normals(12), lambda x: 3.5 - along(x) + 0.4 * np.sin(9 * across(x))),
    Case(
        "categories",
        lhs.Inputs([["steel", "oak", "elm"], stats.poisson(3), stats.gumbel_r(4), (0.8, 1.2)]),
        by_material,
    ),
]
#: No constant or rule was chosen on these.
FRESH = [
    Case("borehole", borehole.inputs, lambda x: 255 - borehole.func(x)),
    Case(
        "beam",
        lhs.Inputs(
            [
                stats.gumbel_r(1e4, 1500),
                (4.9, 5.1),
                stats.lognorm(0.15, scale=3e10),
                stats.norm(0.15, 0.0075),
                stats.norm(0.3, 0.015),
            ]
        ),
        beam,
    ),
    Case("two-sided", normals(4), lambda x: 4.2 - abs(along(x)), 2 * ndtr(-4.2)),
    Case("product", normals(2), lambda x: 9 - x.prod(axis=1)),
    Case("weakest of 6", normals(6), lambda x: 4 + x.min(axis=1), either(*[ndtr(-4)] * 6)),
    Case("all of 3", normals(3), lambda x: 1.7 - x.min(axis=1), ndtr(-1.7) ** 3),
    Case("island", normals(2), lambda x: np.hypot(x[:, 0] - 3, x[:, 1] + 1.5) - 0.7),
    Case("steps", normals(4), lambda x: np.ceil(2 * (3.6 - along(x))), ndtr(-3.6)),
    Case(
        "sum of 15 skewed",
        lhs.Inputs([stats.expon()] * 15),
        lambda x: 34 - x.sum(1),
        stats.gamma.sf(34, 15),
    ),
    Case("0 or 1, 8 inputs", normals(8), lambda x: 1.0 * (along(x) < 3), ndtr(-3)),
    Case(
        "joint lows",
        lhs.Inputs([stats.weibull_min(2)] * 3, lhs.ClaytonCopula(2, d=3)),
        lambda x: np.sqrt(x[:, 0] * x[:, 1]) + x[:, 2] - 0.03,
    ),
    Case("saturating", normals(3), lambda x: np.tanh(3 * (3.8 - along(x) - 0.1 * across(x) ** 2))),
]


def mean_over(distribution, func):
    return integrate.quad(
        lambda q: distribution.pdf(q) * func(q), *distribution.interval(1 - 1e-12)
    )[0]


#: The tests of the surrogate, and its kernel for many inputs, were developed on these.
HARD = [
    Case("wedge", lhs.Inputs([(-1, 1)] * 2), lambda x: abs(x[:, 1]) - 0.2 * x[:, 0], 0.05),
    Case(
        "narrow band",
        normals(3),
        lambda x: 4.5 - x[:, 0] - 2.5 * (abs(x[:, 1] - 2.1) < 0.1),
        either((ndtr(2.2) - ndtr(2)) * (ndtr(-2) - ndtr(-4.5)), ndtr(-4.5)),
    ),
    Case(
        "quadratic, 100 alike",
        normals(100),
        lambda x: 3.5 - x[:, 0] + 0.02 * (x[:, 1:] ** 2 - 1).sum(axis=1),
        mean_over(stats.chi2(99), lambda q: ndtr(-3.5 - 0.02 * (q - 99))),
    ),
]
SLOPES = np.random.default_rng(0).standard_normal(100)
SLOPES /= np.linalg.norm(SLOPES)
#: These were written once the search was complete, so they had no influence on it.
LATER = [
    Case(
        "series of 3",
        normals(4),
        lambda x: np.c_[
            1e6 * (3.6 - along(x)), np.exp(3.8) - np.exp(across(x)), 1e-4 * (3.4 - across(x[:, 2:]))
        ],
        either(ndtr(-3.6), ndtr(-3.8), ndtr(-3.4)),
        {"output": [0, 1, 2]},
    ),
    Case(
        "parallel of 3",
        normals(3),
        lambda x: (1.7**3 - x**3) * [1, 1e3, 1e-3],
        ndtr(-1.7) ** 3,
        {"output": [0, 1, 2], "system": "parallel"},
    ),
    Case(
        "ordered inputs",
        lhs.Inputs([stats.expon()] * 3, constraints=lambda x: (np.diff(x) > 0).all(axis=1)),
        lambda x: 16 - x.sum(axis=1),
        stats.gamma.sf(16, 3),
    ),
    Case(
        "resonance",
        normals(4),
        lambda x: 4.6 - x[:, 0] - 2 * np.exp(-(((x[:, 3] + 1.2) / 0.15) ** 2)),
        mean_over(
            stats.uniform(-2.2, 2),
            lambda q: (
                2
                * NORMAL.pdf(q)
                * (ndtr(2 * np.exp(-(((q + 1.2) / 0.15) ** 2)) - 4.6) - ndtr(-4.6))
            ),
        )
        + ndtr(-4.6),
    ),
    Case(
        "quadratic, 100 unlike",
        normals(100),
        lambda x: (
            3.5 - x @ SLOPES + 0.1 * (x @ (SLOPES[::-1] * np.sign(np.arange(100) - 49.5))) ** 2
        ),
        mean_over(NORMAL, lambda q: ndtr(-3.5 - 0.1 * q**2)),
    ),
]


def case_named(name):
    return next(case for case in [*outside(), *TUNING, *FRESH, *HARD, *LATER] if case.name == name)


def truth(case):
    """Return the probability of failure, and its standard error."""
    if case.exact is not None:
        return case.exact, 0
    path, d = Path(tempfile.gettempdir(), f"lhsamplers-rare-{case.name}.json"), case.inputs.d
    if not path.exists():
        # Widening makes the weights too uneven in many dimensions, so there the points are shifted.
        deviation, shift = (1 + 1.2 / d**0.5, 0) if d < 10 else (1, 3 / d**0.5)
        rows = []
        for seed in range(16):
            net, total = qmc.Sobol(d, bits=52, rng=seed), 0
            for _ in range(16):
                standard = ndtri(net.random(2**16))
                scores = shift + deviation * standard
                density_ratios = deviation**d * np.exp((standard**2 - scores**2).sum(axis=1) / 2)
                total += np.mean(
                    density_ratios
                    * (case.func(case.inputs.transform(ndtr(scores.clip(-7, 7)))) <= 0)
                )
            rows.append(total / 16)
        path.write_text(json.dumps([np.mean(rows), stats.sem(rows)]))
    return json.loads(path.read_text())
