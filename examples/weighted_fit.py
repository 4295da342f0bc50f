"""Fitting a model to unequally weighted runs, with `sample_weight=design.weights`.

A hyper-rectangle puts more runs in the tail than the input's law has. Without their weights, a fit
is best for those points, and not for the law.
"""

from scipy import stats
from sklearn.linear_model import LinearRegression

import lhsamplers as lhs

design = lhs.LatinHyperRectangle(inputs={"wait": stats.expon()}, rng=0).design(200)
cost = design.x[:, 0] ** 2

weighted = LinearRegression().fit(design.x, cost, sample_weight=design.weights)
unweighted = LinearRegression().fit(design.x, cost)
print("The best straight line under the law has the slope 4.")
print(f"With weights: {weighted.coef_[0]:.2f}. Without: {unweighted.coef_[0]:.2f}.")
