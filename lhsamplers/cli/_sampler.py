"""The engine that a study file names, and the points that it draws."""

import inspect
from typing import Any

from scipy.stats import qmc

from .. import engines
from .._checks import check_count, check_keys, suggestion
from .._memory import check_memory
from ..design import Design
from ..optimize import Optimizer
from ._inputs import inputs_of_study
from ._study_file import StudyFile

_ENGINES: dict[str, Any] = {
    engine.__name__: engine
    for engine in (
        engines.LatinHypercube,
        engines.LatinHyperRectangle,
        engines.SlicedLHS,
        engines.BOSLHS,
        engines.DependentLHS,
        engines.ScrambledNet,
        engines.Stratified,
        engines.MonteCarlo,
        qmc.Sobol,
        qmc.Halton,
    )
}
_DRAW_KEYS = ("n", "seed", "replicates")
# Storing, writing and running a design take several times the memory of its points. At a million
# runs of two or three inputs, `design -o` and `run` took 430 to 640 bytes for each.
_BYTES_PER_RUN, _BYTES_PER_VALUE = 300, 60


class Sampler:
    """The engine of ``[design]``, which draws what it would in Python with ``rng=seed``."""

    def __init__(self, study: StudyFile) -> None:
        self._study, self.inputs = study, inputs_of_study(study)
        # The keys are checked with the engine's, so that a misspelt `n` gets a suggestion.
        settings = study.table("design", None, [] if "design" in study.tables else ["n"])
        with study.naming("design"):
            seed = check_count(settings.get("seed", 0), "seed")
            self.engine = _make_engine(
                settings, _DRAW_KEYS, d=self.inputs.d, inputs=self.inputs, rng=seed
            )
            self._n = check_count(settings["n"], "n", 2)
            self._replicates = check_count(settings.get("replicates", 1), "replicates", 1)
        self._bytes_per_run = _BYTES_PER_RUN + _BYTES_PER_VALUE * self.inputs.d

    def draw(self) -> Design:
        with self._study.naming("design"):
            check_memory(self._n, "n", self._bytes_per_run)
            return self.engine.design(self._n, self._replicates)

    def extend(self, design: Design, k: int) -> Design:
        with self._study.naming("design"):
            check_memory(k, "--add", self._bytes_per_run)
        if isinstance(self.engine, engines.WrappedEngine) and self._replicates > 1:
            # A SciPy sequence continues from its present state, so the design is drawn again first.
            self.engine.design(len(design), self._replicates)
        with self._study.naming(f"design: --add {k}"):
            return self.engine.extend(design, k)


def _make_engine(settings: dict[str, Any], draw_keys: tuple[str, ...], **fixed: Any) -> Any:
    """Make the engine that `settings` name, with the `fixed` arguments and those in `settings`.

    `settings` may also hold the `draw_keys`, and must hold the first of them.
    """
    name = str(settings.get("engine", "LatinHypercube"))
    by_lower_case = {key.lower(): engine for key, engine in _ENGINES.items()}
    engine_class = by_lower_case.get("".join(filter(str.isalnum, name)).lower())
    if engine_class is None:
        raise ValueError(
            f"The `engine` {name!r} is unknown.{suggestion(name, _ENGINES)} The engines are "
            f"{', '.join(_ENGINES)}."
        )
    reserved = (*fixed, "seed", "inputs")
    parameters = [key for key in inspect.signature(engine_class).parameters if key not in reserved]
    check_keys(settings, (*draw_keys, "engine", *parameters, "effort"), draw_keys[:1])
    options = {key: settings[key] for key in parameters if key in settings}
    if "effort" in settings:
        if "optimization" not in settings:
            raise ValueError('`effort` needs an `optimization`, such as "maximin".')
        options["optimization"] = Optimizer(settings["optimization"], settings["effort"])
    if engine_class is engines.LatinHyperRectangle and (base := options.get("base")) is not None:
        table = base if isinstance(base, dict) else {"engine": base}
        options["base"] = _make_engine(table, (), d=fixed["d"], rng=fixed["rng"])
    if engine_class in (qmc.Sobol, qmc.Halton):
        inputs = fixed.pop("inputs", None)
        return engines.WrappedEngine(engine_class(**fixed, **options), inputs=inputs)
    return engine_class(**fixed, **options)
