"""Compare `LatinHypercubeSearchCV` with `RandomizedSearchCV` on scikit-learn's data sets.

Usage: search.py [repeats]. The default of 40 takes about five minutes.
"""

import sys

import numpy as np
from error_bars import table
from scipy import stats
from sklearn import datasets
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import KFold, RandomizedSearchCV
from sklearn.preprocessing import scale
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import lhsamplers as lhs

KERNEL = {"gamma": stats.loguniform(1e-5, 10)}
TREE = {
    "max_depth": stats.randint(1, 20),
    "min_samples_leaf": stats.randint(1, 60),
    "max_features": stats.uniform(0.02, 0.98),
    "criterion": ["gini", "entropy"],
}
TASKS = {
    "SVC, breast cancer": (
        datasets.load_breast_cancer,
        SVC(),
        {"C": stats.loguniform(1e-3, 1e3), **KERNEL},
    ),
    "SVC, wine": (datasets.load_wine, SVC(), {"C": stats.loguniform(1e-3, 1e3), **KERNEL}),
    "Kernel ridge, diabetes": (
        datasets.load_diabetes,
        KernelRidge(kernel="rbf"),
        {"alpha": stats.loguniform(1e-4, 1e2), **KERNEL},
    ),
    "Tree, digits": (datasets.load_digits, DecisionTreeClassifier(random_state=0), TREE),
}


def cell(load, model, space, budget, repeats):
    x, y = load(return_X_y=True)
    options = {"n_iter": budget, "cv": KFold(3, shuffle=True, random_state=0), "refit": False}
    random, ours = (
        np.array(
            [
                search(model, space, random_state=seed, **options).fit(scale(x), y).best_score_
                for seed in range(repeats)
            ]
        )
        for search in (RandomizedSearchCV, lhs.LatinHypercubeSearchCV)
    )
    error = np.hypot(stats.sem(random), stats.sem(ours))
    return f"{random.mean():.4f}, {ours.mean() - random.mean():+.4f} ± {error:.4f}"


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 40
    print("Cells: random search's mean best score, then our gain over it.")
    rows = (
        [name, *(cell(*task, budget, repeats) for budget in (5, 20))]
        for name, task in TASKS.items()
    )
    table(["Task", "5 candidates", "20 candidates"], rows)
