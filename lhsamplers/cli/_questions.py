"""What a study's later runs are chosen for. A subclass names the library's estimator for it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._checks import check_count, listing, suggestion
from .._exceptions import NonFiniteOutputError
from ..design import Axis, Design, Runs, with_batch
from ..engines import MonteCarlo
from ..evaluation import Declared
from ._console import in_study_terms
from ._study_file import StudyError, StudyFile

#: A surrogate needs so many.
FEWEST_RUNS = 16
SEARCH_KEYS = ("max_runs", "batch_size")
_DEFAULT_CHOSEN_RUNS, _DEFAULT_BATCH_SIZE = 200, 8


class TooManyFailedError(Exception):
    """No further runs can be chosen until some of the failed ones have been made good."""


def check_output_name(name: str, shapes: Declared, key: str) -> None:
    """It may name one step of a curve. Without `at`, the steps are known only after a run."""
    output = name if name in shapes else name.partition("[")[0]
    if output not in shapes:
        raise ValueError(
            f"`{key}` names {name!r}, but the outputs are {listing(list(shapes))}."
            + suggestion(name, shapes)
        )
    is_curve, axis, steps = shapes[output]
    if name != output and (not is_curve or (axis and steps)):
        labels = Axis(axis, steps).labels(output) if axis and steps else [output]
        if name not in labels:
            raise ValueError(f"`{key}`: There is no output {name!r}, only {listing(labels)}.")


class Question(ABC):
    """`key` is the table or the option that states it, with these `settings`."""

    #: The relative half-width at which the search may stop, if not the estimator's default.
    rtol: float | None = None

    def __init__(self, study: StudyFile, key: str, settings: dict[str, Any]) -> None:
        self.study, self.key, self.settings = study, key, settings
        with self.blamed():
            n = check_count(study.tables.get("design", {}).get("n", 0), "design.n")
            max_runs = settings.get("max_runs", n + _DEFAULT_CHOSEN_RUNS)
            self.max_runs = check_count(max_runs, "max_runs", FEWEST_RUNS)
            if self.max_runs < n:
                raise ValueError(f"`max_runs` is {max_runs}, but counts the design's {n} runs too.")
            batch_size = settings.get("batch_size", _DEFAULT_BATCH_SIZE)
            self.batch_size = check_count(batch_size, "batch_size", 1)

    @abstractmethod
    def estimator(self, runs: Runs | None) -> Any:
        """For the outputs of these `runs`, or else for the declared ones; ``None`` if unknown."""

    @abstractmethod
    def label(self, runs: Runs) -> str:
        """A text that changes whenever the question does. It is stored with the chosen runs."""

    def adopted(self, runs: Runs, batch_labels: list[str]) -> Runs:
        """The `runs` for the estimator, given what their batches were chosen for."""
        return runs

    def check(self, design: Design) -> None:
        """Refuse all that can be seen to be wrong before the first run."""
        with self.blamed():
            if len(design) < FEWEST_RUNS:
                raise ValueError(
                    f"It needs a design of at least {FEWEST_RUNS} runs, not {len(design)}. Raise "
                    "`design.n`, or use `lhsamplers design --add K`."
                )
            if (estimator := self.estimator(None)) is not None:
                # Asking for a first batch makes the estimator check its arguments.
                estimator.set_params(sampler=MonteCarlo(inputs=design.inputs, rng=0))
                estimator.ask(self.max_runs)

    def next_design(self, runs: Runs) -> Design | None:
        """With one more batch, or ``None`` once the search is complete."""
        if len(runs) >= self.max_runs:
            return None
        options = {} if self.rtol is None else {"rtol": self.rtol}
        with self.blamed():
            estimator = self.estimator(runs).set_params(batch_size=self.batch_size)
            try:
                batch = estimator.ask(self.max_runs, runs, **options)
            except NonFiniteOutputError:
                raise TooManyFailedError(
                    "No more runs are chosen, since the latest ones all failed, or too few have "
                    "finished. Mend the model, or truncate the inputs that it cannot take."
                ) from None
        return None if batch is None else with_batch(runs.design, batch)

    def answer(self, runs: Runs, confidence: float) -> Any:
        """Failed runs are accepted, since the estimators allow for them, and say so."""
        with self.blamed():
            estimator = self.estimator(runs)
            if "confidence" in estimator.get_params():
                estimator.set_params(confidence=confidence)
            return estimator.from_runs(runs, drop_failed=True)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name this question's key in what the library refuses within the block."""
        try:
            yield
        except StudyError:
            raise
        except (ValueError, TypeError, OSError) as error:
            problem = in_study_terms(error).replace("`n` is", "`max_runs` is")
            raise self.study.error(self.key, problem) from None
