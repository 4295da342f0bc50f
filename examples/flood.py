"""How far above the dyke does the river peak in an average year? (Below it, if negative.)"""

import lhsamplers as lhs

flood = lhs.problems.flood  # It has eight inputs, and three pairs of them are correlated.

sampler = lhs.DependentLHS(inputs=flood.inputs, rng=0)
result = lhs.MeanEstimator(sampler, flood.func).estimate(100)
print(f"Mean overflow in metres: {result}")

baseline = lhs.MeanEstimator(lhs.MonteCarlo(inputs=flood.inputs, rng=0), flood.func).estimate(100)
print(f"\nBy random sampling: {baseline}")
print(f"\nTrue value: {flood.mean}")
