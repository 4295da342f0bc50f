"""Check the answers to the three study files by Gaussian quadrature on CalculiX.

It needs the program ccx on the PATH. So that the check is independent, it uses nothing of
lhsamplers: it fills in the deck, and reads the result, by itself.
"""

import itertools
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

DECK = Path(__file__).with_name("cantilever.inp").read_text()


def sag(**inputs):
    deck = DECK
    for name, value in inputs.items():
        deck = deck.replace("{{" + name + "}}", f"{value:.10e}")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cantilever.inp").write_text(deck)
        subprocess.run(["ccx", "cantilever"], cwd=folder, capture_output=True, check=True)
        return float(Path(folder, "cantilever.dat").read_text().split()[-1])


def rule(gauss, count, centre, scale):
    """Return the points of a Gaussian rule, each paired with its weight."""
    points, weights = gauss(count)
    return list(zip(centre + scale * points, weights / weights.sum(), strict=True))


rules = {
    "density": rule(np.polynomial.hermite_e.hermegauss, 2, 7.85e-9, 0.15e-9),
    "modulus": rule(np.polynomial.legendre.leggauss, 3, 205e3, 10e3),
    "depth": rule(np.polynomial.legendre.leggauss, 4, 20, 2),
}
mean = 0.0
for pairs in itertools.product(*rules.values()):
    point, weights = zip(*pairs, strict=True)
    mean += np.prod(weights) * sag(**dict(zip(rules, point, strict=True)))
print(f"The mean sag is {mean:.6f} mm.")

# The solver is linear, so sag = density / modulus * f(depth). Six runs give the smooth f.
depths = 20 + 2 * np.polynomial.chebyshev.chebpts1(6)
sags = [sag(density=7.85e-9, modulus=205e3, depth=depth) for depth in depths]
f = np.polynomial.Chebyshev.fit(depths, np.array(sags) * 205e3 / 7.85e-9, 5)
modulus, modulus_weights = np.transpose(rule(np.polynomial.legendre.leggauss, 200, 205e3, 10e3))
depth, depth_weights = np.transpose(rule(np.polynomial.legendre.leggauss, 200, 20, 2))
modulus, weights = modulus[:, None], np.outer(modulus_weights, depth_weights)
sag_per_density = f(depth) / modulus

# At a given modulus and depth, the sag is normal, as the density is.
sag_mean, sag_sd = 7.85e-9 * sag_per_density, 0.15e-9 * sag_per_density
probability = np.sum(weights * stats.norm.sf(1.87, sag_mean, sag_sd))
print(f"The sag exceeds 1.87 mm with a probability of {probability:.4g}.")

# A measurement of the sag is then normal too, and so is the density given that measurement.
observed, observed_sd = 1.45, np.hypot(sag_sd, 0.02)
posterior_weights = weights * stats.norm.pdf(observed, sag_mean, observed_sd)
posterior_weights /= posterior_weights.sum()
gain = 0.15e-9 * sag_sd / observed_sd**2
conditional_moments = {
    "density": (7.85e-9 + gain * (observed - sag_mean), 0.15e-9**2 - (gain * observed_sd) ** 2),
    "modulus": (modulus, 0),
    "depth": (depth, 0),
}
posterior = {}
for name, (centre, variance) in conditional_moments.items():
    average = np.sum(posterior_weights * centre)
    sd = np.sqrt(np.sum(posterior_weights * (variance + (centre - average) ** 2)))
    posterior[name] = average, sd
    print(f"After the measurement, the {name} has the mean {average:.5g} and the sd {sd:.3g}.")
