"""A qualitative factor with one level a slice: each material gets a Latin hypercube of its own."""

from functools import partial

from scipy import stats

import lhsamplers as lhs

STIFFNESS = {"steel": 210.0, "titanium": 110.0, "aluminium": 70.0}
SHARES = [0.5, 0.2, 0.3]  # These are the materials' shares of the beams in service.


def sag(load, span, material):
    return load * span**3 / (48 * STIFFNESS[material])


sampler = lhs.SlicedLHS(inputs={"load": stats.norm(50, 5), "span": (3, 4)}, slices=3, rng=0)
models = [lhs.Integrand(partial(sag, material=material), by_name=True) for material in STIFFNESS]
result = lhs.EnsembleEstimator(sampler, models, coefficients=SHARES).estimate(90)

low, high = result.interval
print(f"Mean sag in service: {result.value:.4f}, 95% interval ({low:.4f}, {high:.4f})")
for material, estimate in zip(STIFFNESS, result.slices, strict=True):
    print(f"  {material}: {estimate.value:.4f}, standard error {estimate.standard_error:.4f}")

# Any other combination comes from the same runs.
gap = lhs.EnsembleEstimator(coefficients=[-1, 0, 1]).from_runs(result.runs)
print(f"Aluminium less steel: {gap.value:.4f}, standard error {gap.standard_error:.4f}")
