"""The mean sag by Gaussian quadrature on CalculiX, as a check of `lhsamplers report study.toml`.

It needs the program ccx on the PATH. So that the check is independent, it uses nothing of
lhsamplers: it fills in the deck, and reads the result, by itself.
"""

import itertools
import subprocess
import tempfile
from pathlib import Path

import numpy as np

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
    """Pairs of a point and its weight."""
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
