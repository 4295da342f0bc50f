"""The problems on which the surrogate and its error budget were tuned.

The published ones are those of the package uqtestfuns (Wicaksono and Hecht, JOSS 8, 2023).
Ignition is a real simulator, from the package Cantera. The others are our own. The truth about
each problem is taken from scrambled Sobol' points, and kept in the temporary folder.
"""

import json
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.stats import qmc

import lhsamplers as lhs

TWELVE = (
    *("Borehole", "Ishigami", "Flood", "OTLCircuit", "Piston", "WingWeight", "Friedman10D"),
    *("Welch20D", "Sulfur", "RobotArm", "Franke1", "SobolG"),
)


class Problem(NamedTuple):
    name: str
    inputs: lhs.Inputs
    func: Callable
    #: The truth comes from eight sets of this many points. A slow model gets fewer.
    points: int = 2**17


def as_scipys(marginal):
    """Convert a marginal distribution of uqtestfuns to SciPy's."""
    a, b, *rest = map(float, marginal.parameters)
    match marginal.distribution:
        case "uniform":
            return (a, b)
        case "normal":
            return stats.norm(a, b)
        case "lognormal":
            return stats.lognorm(b, scale=np.exp(a))
        case "gumbel":
            return stats.gumbel_r(a, b)
        case "triangular":
            return stats.triang((rest[0] - a) / (b - a), a, b - a)
        case "trunc-normal":
            return stats.truncnorm((rest[0] - a) / b, (rest[1] - a) / b, a, b)
        case "trunc-gumbel":
            return stats.truncate(b * stats.make_distribution(stats.gumbel_r)() + a, *rest)


def published_names():
    """Return the names of all problems of uqtestfuns, except one that is constant."""
    import uqtestfuns

    return [name for name in uqtestfuns.list_functions(tabulate=False) if name != "LinkletterInert"]


@cache
def published(name):
    """Load a problem of uqtestfuns.

    A problem of any dimension gets six inputs, and a curve is taken at its last step.
    """
    import uqtestfuns

    try:
        func = getattr(uqtestfuns, name)()
    except ValueError:
        func = getattr(uqtestfuns, name)(input_dimension=6)

    def model(x):
        return func(np.asarray(x, dtype=float)).reshape(len(x), -1)[:, -1]

    inputs = lhs.Inputs(list(map(as_scipys, func.prob_input.marginals)))
    return Problem(name, inputs, model, {"SolarCell": 2**9, "CoffeeCup": 2**11}.get(name, 2**17))


def ignition_time(multipliers):
    """Return the milliseconds until hydrogen in air reaches 1,400 K, with factors on the rates."""
    import cantera

    gas, times = cantera.Solution("h2o2.yaml"), []
    for row in multipliers:
        gas.TPX = 1000, 101325, "H2:2,O2:1,N2:3.76"
        for reaction, multiplier in enumerate(row):
            gas.set_multiplier(multiplier, reaction)
        reactor = cantera.IdealGasConstPressureReactor(gas, clone=False)
        network = cantera.ReactorNet([reactor])
        while reactor.T < 1400:
            before = network.time, reactor.T
            network.step()
        times.append(np.interp(1400, [before[1], reactor.T], [before[0], network.time]))
    return 1000 * np.array(times)


IGNITION = Problem("Ignition", lhs.Inputs([stats.loguniform(0.5, 2)] * 29), ignition_time, 2**10)


def noise(x):
    """Return standard normal noise that is the same whenever a point is run."""
    return stats.norm.ppf(np.clip(x[:, 0] ** 2 * 1e9 % 1, 1e-9, 1 - 1e-9))


def squares(x, centre):
    return ((x - centre) ** 2).sum(axis=1)


def by_material(x):
    stiffness = np.select([x[:, 2] == "steel", x[:, 2] == "oak"], [2.1, 0.4], 0.7)
    load, span, bolts = x[:, [0, 1, 3]].astype(float).T
    return load * span**3 / stiffness + 20 * np.sin(bolts * span)


def oscillator(x):
    mass, spring, damping, force = x.T
    return force / np.hypot(spring - 1.3 * mass, damping)


def cube(d):
    return lhs.Inputs([(0, 1)] * d)


NORMAL, SKEWED = stats.norm(), stats.lognorm(1)
CORRELATED = lhs.GaussianCopula(np.full((4, 4), 0.6) + 0.4 * np.eye(4))

HARD = [
    Problem("narrow peak", cube(3), lambda x: np.exp(-40 * squares(x, [0.3, 0.6, 0.55]))),
    Problem("peak on a slope", cube(4), lambda x: x[:, 0] + 3 * np.exp(-25 * squares(x, 0.4))),
    Problem("corner peak", cube(5), lambda x: (1 + x @ [1.2, 1, 0.8, 0.6, 0.4]) ** -6.0 - 0.01),
    Problem("kinks", cube(4), lambda x: np.exp(-abs(x - [0.3, 0.5, 0.6, 0.8]) @ [3, 2, 2, 1])),
    Problem("maximum", lhs.Inputs([NORMAL] * 5), lambda x: x.max(axis=1)),
    Problem("slanted jump", cube(4), lambda x: np.where(x[:, 0] + x[:, 1] ** 2 > 0.8, 2, x[:, 2])),
    Problem("steps", cube(3), lambda x: 2 * (x[:, 0] > 0.37) + np.floor(4.5 * x[:, 1]) + x[:, 2]),
    Problem("payoff", lhs.Inputs([stats.lognorm(0.4)] * 4), lambda x: (x.mean(1) - 1.1).clip(0)),
    Problem(
        "heavy tails",
        lhs.Inputs([SKEWED, SKEWED, stats.t(5)]),
        lambda x: x[:, 0] * x[:, 1] ** 0.5 + x[:, 2],
    ),
    Problem("noisy", cube(4), lambda x: 3 * x.prod(axis=1) + x[:, 1] + 0.2 * noise(x)),
    Problem(
        "categories",
        lhs.Inputs([stats.norm(5, 0.5), (2, 3), ["steel", "oak", "glass"], range(1, 5), 9.81]),
        by_material,
    ),
    Problem(
        "dependent",
        lhs.Inputs([NORMAL, stats.gamma(3), (0, 1), stats.gumbel_r()], CORRELATED),
        lambda x: x[:, 0] * x[:, 1] + np.sin(3 * x[:, 2] + x[:, 3] / 2),
    ),
    Problem("resonance", lhs.Inputs([stats.norm(1, 0.1)] * 2 + [(0.1, 0.3), (1, 2)]), oscillator),
    Problem("chirp", cube(1), lambda x: np.sin(12 * x[:, 0] ** 2) + np.sqrt(x[:, 0])),
    Problem("waves", cube(6), lambda x: np.cos(1 + x @ [6, 5, 4, 3, 2, 1])),
    Problem("30 inputs", cube(30), lambda x: np.tanh((x - 0.4) @ (3 / np.arange(2, 32)))),
]


def polynomial(x):
    return x[:, 0] ** 3 * x[:, 1] - 2 * x[:, 2] ** 2 * x[:, 3] + x[:, 4] * x[:, 5] + x[:, 1] ** 4


def queue(x):
    load = x[:, 0] / x[:, 1]
    return load / (1 - load) * (x[:, 2] + x[:, 3]) / 2


HARD += [
    Problem("polynomial", lhs.Inputs([(-1, 2)] * 6), polynomial),
    Problem("queue", lhs.Inputs([(0.5, 0.95), (1, 1.3), stats.gamma(4), (0, 2)]), queue),
    Problem("distance", lhs.Inputs([NORMAL] * 3), lambda x: np.sqrt(squares(x, 0.5))),
    Problem("disc", cube(2), lambda x: 1.0 * (squares(x, 0.45) < 0.1)),
    Problem("cusp", cube(1), lambda x: abs(x[:, 0] - 0.3) ** 0.5 * np.cos(5 * x[:, 0])),
    Problem("ringing", cube(1), lambda x: np.exp(-3 * x[:, 0]) * np.sin(25 * x[:, 0])),
    Problem("cliff", cube(2), lambda x: np.tanh(12 * (x[:, 0] - x[:, 1] ** 2)) + x[:, 1] ** 0.3),
    Problem("ridge", cube(8), lambda x: 1 / (0.05 + (x[:, :3].sum(1) - 1.2) ** 2) + x[:, 7]),
    Problem("weakest link", lhs.Inputs([stats.weibull_min(3)] * 6), lambda x: x.min(axis=1)),
    Problem(
        "growth",
        lhs.Inputs([stats.beta(2, 5), stats.poisson(6), stats.triang(0.3), stats.expon()]),
        lambda x: np.log1p(x[:, 1] * x[:, 3]) * (1 + x[:, 0]) - x[:, 2] ** 2,
    ),
    Problem(
        "joint tails",
        lhs.Inputs([stats.lognorm(0.7)] * 3, lhs.GumbelCopula(2, d=3)),
        lambda x: x[:, 0] * np.sqrt(x[:, 1]) + x[:, 2],
    ),
    Problem("uneven noise", cube(3), lambda x: np.exp(x[:, 1] + x[:, 2] * (1 + 0.3 * noise(x)))),
]


def bearing_capacity(x):
    cohesion, friction, weight, width, depth, tilt = x.T
    surcharge = np.exp(np.pi * np.tan(friction)) * np.tan(np.pi / 4 + friction / 2) ** 2
    of_cohesion = cohesion * (surcharge - 1) / np.tan(friction)
    of_weight = weight * (depth * surcharge + width * (surcharge + 1) * np.tan(friction))
    return (of_cohesion + of_weight) * (1 - tilt) ** 2


def shaft_stress(x):
    force, arm, torque, thrust, outer, wall, angle, pressure = x.T
    inner = outer - 2 * wall
    inertia, area = np.pi * (outer**4 - inner**4) / 64, np.pi * (outer**2 - inner**2) / 4
    bending = force * np.cos(angle) * arm * outer / 2 / inertia
    axial = bending + (thrust + force * np.sin(angle)) / area + pressure * outer / 4 / wall
    return np.sqrt(axial**2 + 3 * (torque * outer / 4 / inertia) ** 2)


def amplifier_gain(x):
    upper, lower, emitter, collector, load, source, beta, supply, bypass = x.T
    base = upper * lower / (upper + lower)
    current = (supply * lower / (upper + lower) - 0.7) / (emitter + base / beta)
    slope = 0.026 / current + emitter * bypass
    divider = 1 / (1 + source / base + source / (beta * slope))
    return 20 * np.log10(divider * collector * load / (collector + load) / slope)


def plume(x):
    rate, wind, height, rise, across, upward, distance, offset = x.T
    width, depth = across * distance**0.9, upward * distance**0.8
    exponent = (offset / width) ** 2 + ((height + rise / wind) / depth) ** 2
    return rate / (np.pi * wind * width * depth) * np.exp(-exponent / 2)


def six_active(x):
    a, b, c, d, e, f = x[:, :: x.shape[1] // 6][:, :6].T
    return (
        3 * a * b + np.sin(2 * np.pi * c) + 8 * (d - 0.5) ** 2 + np.exp(1.2 * e * (1 + f / 2)) - f
    )


def within(*centres, spread=0.3):
    """Return uniform inputs that lie within the fraction `spread` of their `centres`."""
    return lhs.Inputs([(centre * (1 - spread), centre * (1 + spread)) for centre in centres])


#: These formulas vary along a slanted direction, or have many inputs.
ENGINEERING = [
    Problem("bearing", within(10, 0.5, 18, 2, 1, 0.2), bearing_capacity),
    Problem("shaft", within(3e3, 120, 4e5, 1.2e4, 42, 5, 0.3, 8), shaft_stress),
    Problem("amplifier", within(47e3, 15e3, 1e3, 3e3, 1e4, 600, 150, 12, 0.03), amplifier_gain),
    Problem("plume", within(50, 5, 40, 90, 0.2, 0.15, 900, 60, spread=0.4), plume),
    Problem("saturation", cube(12), lambda x: 1 / (1 + np.exp(3 - x @ np.linspace(-1, 2, 12)))),
    Problem(
        "two directions",
        lhs.Inputs([NORMAL] * 10),
        lambda x: np.sin(x @ np.linspace(0.1, 0.4, 10)) * (2 + x @ np.cos(np.arange(10)) / 3),
    ),
    Problem("6 of 60", cube(60), six_active),
    Problem("6 of 100", cube(100), six_active),
    Problem("50 decaying", cube(50), lambda x: np.exp(x @ (1 / np.arange(1, 51))) + x[:, 1] ** 2),
]

#: On these, a surrogate that is judged on the runs that tuned it is confidently wrong.
DECEPTIVE = [
    Problem("pure noise", cube(30), noise),
    Problem("2 of 50, noisy", cube(50), lambda x: 3 * x[:, 0] + 2 * x[:, 1] + 0.5 * noise(x)),
    Problem("2 of 20, noisy", cube(20), lambda x: 3 * x[:, 0] + 2 * x[:, 1] + 0.5 * noise(x)),
    Problem("lognormals", lhs.Inputs(list(map(stats.lognorm, [1.5, 1, 0.5]))), lambda x: x.prod(1)),
    Problem("growing noise", cube(2), lambda x: 10 * x[:, 0] + 1.2 * x[:, 0] ** 3 * noise(x)),
    Problem("clipped depth", lhs.Inputs([NORMAL] * 3), lambda x: (2 + x @ [0.8, 0.5, 0.3]).clip(0)),
]


def lognormal_truth(problem):
    """Return `truth` for a product of lognormal inputs, whose tail is too heavy for brute force."""
    d = problem.inputs.d
    centre, moved = (problem.inputs.transform(0.5 + step * np.eye(d)) for step in (0, 0.3))
    median = problem.func(centre)[0]
    shape = np.linalg.norm(np.log(problem.func(moved) / median)) / NORMAL.ppf(0.8)
    size = stats.lognorm(shape, scale=abs(median))
    quantile = size.ppf(0.95) if median > 0 else -size.ppf(0.05)
    return np.array([[np.sign(median) * size.mean(), size.var(), quantile], [0, 0, 0]])


@cache
def truth(problem):
    """Return the mean, the variance and the 0.95 quantile, with standard errors in a second row."""
    if problem.name in ("lognormals", "Sulfur"):
        return lognormal_truth(problem)
    path = Path(tempfile.gettempdir(), f"lhsamplers-truths-{problem.name}.json")
    if not path.exists():
        rows = []
        for seed in range(8):
            z = qmc.Sobol(problem.inputs.d, bits=52, rng=seed).random(problem.points)
            y = problem.func(problem.inputs.transform(z))
            rows.append([y.mean(), y.var(), np.quantile(y, 0.95)])
        path.write_text(json.dumps([np.mean(rows, axis=0).tolist(), stats.sem(rows).tolist()]))
    return np.array(json.loads(path.read_text()))
