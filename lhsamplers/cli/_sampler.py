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
_OF_THE_DRAW = ("n", "seed", "replicates")
# What a study takes to keep, write and run its design, which is several times the points alone. At
# a million runs of two or three inputs, `design -o` and `run` took 430 to 640 bytes for each.
_BYTES_PER_RUN, _BYTES_PER_VALUE = 300, 60


class Sampler:
    """With the same seed, it draws what the library's engine does with ``rng=seed``."""

    def __init__(self, study: StudyFile) -> None:
        self._study, self.inputs = study, inputs_of_study(study)
        settings = study.table("design", None, ["n"] * ("design" not in study.tables))
        with study.at("design"):
            seed = check_count(settings.get("seed", 0), "seed")
            self.engine = _engine(
                settings, _OF_THE_DRAW, d=self.inputs.d, inputs=self.inputs, rng=seed
            )
            self._n = check_count(settings["n"], "n", 2)
            self._replicates = check_count(settings.get("replicates", 1), "replicates", 1)
        self._bytes_per_run = _BYTES_PER_RUN + _BYTES_PER_VALUE * self.inputs.d

    def draw(self) -> Design:
        with self._study.at("design"):
            check_memory(self._n, "n", self._bytes_per_run)
            return self.engine.design(self._n, self._replicates)

    def extend(self, design: Design, k: int) -> Design:
        with self._study.at("design"):
            check_memory(k, "--add", self._bytes_per_run)
        if isinstance(self.engine, engines.WrappedEngine) and self._replicates > 1:
            # SciPy's sequences go on only where they have just been.
            self.engine.design(len(design), self._replicates)
        with self._study.at(f"design: --add {k}"):
            return self.engine.extend(design, k)


def _engine(settings: dict[str, Any], other_keys: tuple[str, ...], **fixed: Any) -> Any:
    name = str(settings.get("engine", "LatinHypercube"))
    letters = "".join(filter(str.isalnum, name)).lower()
    engine_class = next(
        (engine for key, engine in _ENGINES.items() if key.lower() == letters), None
    )
    if engine_class is None:
        raise ValueError(
            f"The `engine` {name!r} is unknown.{suggestion(name, _ENGINES)} The engines are "
            f"{', '.join(_ENGINES)}."
        )
    parameters = [
        key
        for key in inspect.signature(engine_class).parameters
        if key not in (*fixed, "seed", "inputs")
    ]
    check_keys(settings, (*other_keys, "engine", *parameters, "effort"), other_keys[:1])
    options = {key: settings[key] for key in parameters if key in settings}
    if "effort" in settings:
        if "optimization" not in settings:
            raise ValueError('`effort` needs an `optimization`, such as "maximin".')
        options["optimization"] = Optimizer(settings["optimization"], settings["effort"])
    if engine_class is engines.LatinHyperRectangle and (base := options.get("base")) is not None:
        table = base if isinstance(base, dict) else {"engine": base}
        options["base"] = _engine(table, (), d=fixed["d"], rng=fixed["rng"])
    if engine_class in (qmc.Sobol, qmc.Halton):
        inputs = fixed.pop("inputs", None)
        return engines.WrappedEngine(engine_class(**fixed, **options), inputs=inputs)
    return engine_class(**fixed, **options)
