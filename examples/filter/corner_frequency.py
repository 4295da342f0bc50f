"""The spread of a filter's corner frequency under its components' tolerances, from ngspice.

It needs the circuit simulator ngspice on the PATH. The corner frequency of this filter is
1 / (2 pi R C), so the estimates can be checked.
"""

from pathlib import Path

import numpy as np

import lhsamplers as lhs

inputs = {
    "resistance": (950, 1050),  # 1 kilohm, to 5%
    "capacitance": (90e-9, 110e-9),  # 100 nanofarad, to 10%
}
ngspice = lhs.Command(
    ["ngspice", "-b", "filter.cir"],
    templates=[Path(__file__).with_name("filter.cir")],
    outputs={"corner": r"^corner\s*=\s*(\S+)", "gain": r"^gain\s*=\s*(\S+)"},
    timeout=60,
)
runs = lhs.Integrand(ngspice).evaluate(lhs.LatinHypercube(inputs=inputs, rng=0).design(100))
mean = lhs.MeanEstimator().from_runs(runs)["corner"]
variance = lhs.VarianceEstimator().from_runs(runs)["corner"]

# The exact moments are products of the means of 1 / x, or of its square, over the uniform inputs.
low, high = np.transpose(list(inputs.values()))
exact_mean = np.prod(np.log(high / low) / (high - low)) / (2 * np.pi)
exact_variance = np.prod(1 / (low * high)) / (2 * np.pi) ** 2 - exact_mean**2

for name, value, (lower, upper), exact in [
    ("Mean", mean.value, mean.interval, exact_mean),
    ("Standard deviation", variance.value**0.5, np.sqrt(variance.interval), exact_variance**0.5),
]:
    print(f"{name}: {value:.1f} Hz, 95% interval ({lower:.1f}, {upper:.1f}); exactly {exact:.1f}")
