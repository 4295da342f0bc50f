"""A search over hyperparameters whose candidates are a Latin hypercube."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.model_selection import RandomizedSearchCV
from sklearn.utils import check_random_state

from .._exceptions import warn
from ._candidates import draw_candidates


class LatinHypercubeSearchCV(RandomizedSearchCV):
    """Search as ``RandomizedSearchCV`` does, with candidates that cover each parameter evenly.

    Arguments, attributes and methods are the same. The values of a list, and the dicts of a list of
    spaces, come equally often, to within one. A finite space repeats no candidate. A distribution
    without a usable ``ppf`` is drawn at random.

    Parameters
    ----------
    estimator : scikit-learn estimator
        The estimator to tune.
    param_distributions : dict, or list of dicts
        By parameter name: a list of any objects, a `Choice`, or a SciPy distribution.
    n_iter : int
        The number of candidates.
    scoring : str, callable, list or dict, optional
        How a candidate is scored.
    n_jobs : int, optional
        The number of fits to run at once.
    refit : bool, str or callable
        Whether the best candidate is fitted to all data.
    cv : int, splitter or iterable, optional
        The folds.
    verbose : int
        How much is printed.
    pre_dispatch : int or str
        The number of jobs that are sent ahead.
    random_state : int or RandomState, optional
        The source of randomness.
    error_score : "raise" or float
        The score of a fit that fails.
    return_train_score : bool
        Whether training scores are kept.
    sampler : callable or QMCEngine, optional
        In place of a plain Latin hypercube. A class such as ``qmc.Sobol``, or any function, is
        called as ``sampler(d=d, rng=rng)``. An engine is copied, keeps its own seed, and needs a
        column for each parameter that varies, in the order of their names.

    See Also
    --------
    sklearn.model_selection.RandomizedSearchCV : Draws its candidates independently.

    Notes
    -----
    As in scikit-learn, a tuple lists values, although it means bounds in `Inputs`, so a tuple of
    two ascending numbers gets a warning. A space smaller than `n_iter` is tried whole. Integers
    stay integers, and those too large for floats are drawn at random.

    Do not expect better scores: on four data sets, the gain over random search was within the
    noise. What it gives is that no part of a parameter's range is left out by chance.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> from scipy import stats
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> space = {"C": stats.loguniform(0.01, 100), "kernel": ["linear", "rbf"]}
    >>> search = lhs.LatinHypercubeSearchCV(SVC(), space, n_iter=8, random_state=0)
    >>> search = search.fit(*load_iris(return_X_y=True))
    >>> list(search.cv_results_["param_kernel"]).count("rbf")
    4
    """

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        n_iter: int = 10,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: Any = "2*n_jobs",
        random_state: Any = None,
        error_score: Any = np.nan,
        return_train_score: bool = False,
        sampler: Any = None,
    ) -> None:
        super().__init__(
            estimator,
            param_distributions,
            n_iter=n_iter,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            random_state=random_state,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.sampler = sampler
        # `_run_search` is the hook for subclasses, but it is private, and may be dropped.
        if not hasattr(RandomizedSearchCV, "_run_search"):
            warn(
                "This release of scikit-learn does not let a subclass choose the candidates, so "
                "they are drawn at random, as in RandomizedSearchCV, and `sampler` is ignored.",
                RuntimeWarning,
            )

    def _run_search(
        self, evaluate_candidates: Callable[..., Any], *, callback_ctx: Any = None
    ) -> None:
        # The parent's method still checks the spaces and calls any callbacks, with our candidates.
        def evaluate_latin_candidates(random_candidates: Any, **options: Any) -> Any:
            state = check_random_state(self.random_state)
            candidates = draw_candidates(self.param_distributions, self.n_iter, self.sampler, state)
            return evaluate_candidates(candidates, **options)

        context = {} if callback_ctx is None else {"callback_ctx": callback_ctx}
        super()._run_search(evaluate_latin_candidates, **context)
