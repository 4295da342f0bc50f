"""What all estimators share: their parameters, and the way from a sampler to runs."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from sklearn.base import BaseEstimator

from .._checks import brief, check_count, is_number
from .._exceptions import BiasWarning, WeightWarning, keeping_runs
from ..design._design import Design
from ..design._run_checks import check_finite
from ..design._runs import Runs
from ..engines._wrapped import as_engine
from ..evaluation._integrand import as_integrand
from ._error_rules import bias_note
from ._error_rules._large_cells import ALARMING, large_cell_note
from ._estimate import Estimate

FEWEST_RUNS = 2


class Estimator(BaseEstimator, ABC):
    """Base of all estimators. A subclass implements `_from_finite_runs`."""

    def __init__(
        self,
        sampler: Any = None,
        integrand: Any = None,
        *,
        replicates: int = 1,
        confidence: float = 0.95,
    ) -> None:
        self.sampler = sampler
        self.integrand = integrand
        self.replicates = replicates
        self.confidence = confidence

    @abstractmethod
    def _from_finite_runs(self, runs: Runs) -> Estimate:
        """Estimate from runs that have passed all checks."""

    def _check_design(self, design: Design) -> None:
        """Refuse a design that this estimator cannot analyse."""
        pairs = design._structure.pairs
        if pairs is not None and design.replicates is None and not pairs.any():
            raise ValueError(
                "These 2 runs are one symmetric pair, which is one observation. An error bar needs "
                "at least 4."
            )

    def _evaluator(self) -> Callable[[Design], Runs]:
        """Check the integrand, and return what runs it on a design."""
        return as_integrand(self.integrand).evaluate

    def estimate(self, n: int) -> Estimate:
        """Run the integrand on the sampler's next design, and estimate from that.

        Parameters
        ----------
        n : int
            The total number of runs, which the replicates share.

        Returns
        -------
        Estimate
        """
        self._check_parameters()
        for name in ("sampler", "integrand"):
            if getattr(self, name) is None:
                raise ValueError(
                    f"`estimate` needs the estimator's `{name}`, which is None. Pass it to the "
                    "constructor, or use `from_runs` on runs that you have already."
                )
        engine, evaluate = as_engine(self.sampler), self._evaluator()
        design = engine.design(check_count(n, "n", FEWEST_RUNS), self.replicates)
        self._check_design(design)
        _warn_of_design(design)  # before the runs are paid for
        runs = evaluate(design)
        with keeping_runs(lambda: runs):
            return self._from_finite_runs(runs)

    def from_runs(self, runs: Runs) -> Estimate:
        """Estimate from runs that were made earlier or elsewhere. Their design sets the error rule.

        Parameters
        ----------
        runs : Runs

        Returns
        -------
        Estimate
        """
        self._check_parameters()
        if not isinstance(runs, Runs):
            raise TypeError(
                f"`runs` must be Runs, not {brief(runs)}. Pass `Runs(design, y)`, or the `runs` of "
                "an earlier estimate."
            )
        if len(runs) < FEWEST_RUNS:
            raise ValueError(f"An error bar needs at least {FEWEST_RUNS} runs, not {len(runs)}.")
        if self.replicates > 1 and runs.design.replicates is None:
            raise ValueError(
                f"`replicates` is {self.replicates}, but these runs are one design, which cannot "
                "be split afterwards. Leave `replicates` out: the design sets the error rule."
            )
        self._check_design(runs.design)
        check_finite(runs)
        _warn_of_design(runs.design)
        return self._from_finite_runs(runs)

    def _check_parameters(self) -> None:
        check_count(self.replicates, "replicates", 1)
        if not (is_number(self.confidence) and 0 < self.confidence < 1):
            error = ValueError if is_number(self.confidence) else TypeError
            raise error(
                "`confidence` must be a number strictly between 0 and 1, such as 0.95, not "
                f"{brief(self.confidence)}."
            )


def _warn_of_design(design: Design) -> None:
    if note := bias_note(design):
        warnings.warn(note, BiasWarning, stacklevel=3)
    if note := large_cell_note(design, ALARMING):
        advice = (
            'If it may not, use criterion="l1", a LatinHypercube, or the logarithm as the input.'
        )
        warnings.warn(f"{note} {advice}", WeightWarning, stacklevel=3)
