"""A study file and its runs, as objects of the library."""

from functools import cached_property
from pathlib import Path

import numpy as np

from ..design import Design, Runs, merge_parts
from ..evaluation import Integrand
from ._model import integrand_of, model_table
from ._progress import NO_ARGUMENTS, reportable_progress
from ._sampler import Sampler
from ._workspace import Workspace


class Study:
    """The result of `load_study`, whose docstring describes the attributes."""

    def __init__(self, path: Path) -> None:
        self._workspace = workspace = Workspace(path)
        self.inputs = workspace.sampler.inputs
        # This is a second engine, so that what the user draws from it does not change `design`.
        self.sampler = Sampler(workspace.study).engine

    @cached_property
    def model(self) -> Integrand | None:
        if "command" not in model_table(self._workspace.study):
            return None
        self._workspace.checkpoint_folder.mkdir(exist_ok=True)
        return integrand_of(self._workspace.study, checkpoint=self._workspace.checkpoint_file(None))

    @cached_property
    def design(self) -> Design:
        is_stored = self._workspace.design_file.exists()
        return self._workspace.current_design() if is_stored else self._workspace.sampler.draw()

    @cached_property
    def runs(self) -> Runs | None:
        workspace = self._workspace
        if workspace.checkpoint_files():
            runs = reportable_progress(workspace, self.design, NO_ARGUMENTS).runs
            if np.isfinite(runs.y).any():
                return runs
        if workspace.results_file.exists():
            return merge_parts(self.design, [Runs.load(workspace.results_file)])[0]
        return None

    def __repr__(self) -> str:
        return f"Study({str(self._workspace.study.path)!r})"
