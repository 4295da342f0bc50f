"""Training a surrogate, from the inputs to a corrected mean. Needs the extra `pandas`."""

import warnings

import numpy as np
from scipy import stats
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, StandardScaler

import lhsamplers as lhs


def deflection(load, span, metal):
    return load * span**3 / np.where(metal == "steel", 210, 70) / 48


inputs = {"load": stats.norm(50, 5), "span": (3, 4), "metal": ["steel", "aluminium"]}
model = lhs.Integrand(deflection, by_name=True)
columns = make_column_transformer(
    (OneHotEncoder(drop="first"), ["metal"]), remainder=StandardScaler()
)
surrogate = TransformedTargetRegressor(
    make_pipeline(columns, PolynomialFeatures(2), RidgeCV()), func=np.log, inverse_func=np.exp
)

# Each slice is a well-spread hypercube itself, and so a fair test set.
design = lhs.SlicedLHS(inputs=inputs, slices=4, optimization="maximin", rng=0).design(40)
runs = model.evaluate(design)
errors = -cross_val_score(
    surrogate,
    design.to_frame(),
    runs.y,
    groups=design.slices,
    cv=LeaveOneGroupOut(),
    scoring="neg_root_mean_squared_error",
)
print(f"The surrogate's error in each slice: {errors.round(4)}")

# The new points fill the gaps between the old ones, which are not run again.
larger = lhs.LatinHypercube(inputs=inputs, optimization="maximin", rng=1).extend(design, 40)
runs = model.evaluate(larger, finished=runs)

# An optimised design biases the plain mean. The surrogate's correction takes most of that out.
warnings.simplefilter("ignore", lhs.BiasWarning)
result = lhs.SurrogateMeanEstimator(surrogate=surrogate).from_runs(runs)
print(result)
print(f"The first beam: {result.surrogate.predict(larger.to_frame())[0]:.3f}; run: {runs.y[0]:.3f}")
