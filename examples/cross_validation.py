"""Slices as the folds of a cross-validation: every test set is a Latin hypercube itself.

So each fold covers the range of every input, which a random split leaves to chance.
"""

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

import lhsamplers as lhs

problem = lhs.problems.borehole
sampler = lhs.SlicedLHS(inputs=problem.inputs, slices=5, rng=0)
surrogate = make_pipeline(StandardScaler(), PolynomialFeatures(2), LinearRegression())

design = sampler.design(150)
y = problem.func(design.x)
scores = -cross_val_score(
    surrogate,
    design.x,
    y,
    groups=design.slices,
    cv=LeaveOneGroupOut(),
    scoring="neg_root_mean_squared_error",
)
print(f"The surrogate's error in each slice: {scores.round(2)}")

random_folds = [test for _, test in KFold(5, shuffle=True, random_state=0).split(y)]
print(f"Mean output in each slice: {np.round([y[design.slices == c].mean() for c in range(5)], 1)}")
print(f"Mean output in random folds: {np.round([y[fold].mean() for fold in random_folds], 1)}")
