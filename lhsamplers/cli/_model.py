"""The program that a study file names."""

import os
import shlex
import sys
from collections.abc import Sequence
from contextlib import chdir
from pathlib import Path
from typing import Any

from .._checks import brief, check_option
from ..design import Design
from ..evaluation import (
    CheckpointSummary,
    Command,
    DeclaredOutputs,
    Integrand,
    RunFolderLayout,
    as_output_sources,
    is_program_or_script,
    warn_of_deck_flaws,
)
from ._console import in_study_terms
from ._study_file import StudyError, StudyFile

_COMMAND_KEYS = ("command", "outputs", "templates", "files", "timeout", "keep", "workdir")
_INTEGRAND_KEYS = ("retries", "model_id")


def model_table(study: StudyFile) -> dict[str, Any]:
    """Return the table ``[model]``, or an empty one for a model that runs elsewhere."""
    if "model" not in study.tables:
        return {}
    return study.table("model", _COMMAND_KEYS + _INTEGRAND_KEYS, ())


def workdir_of(study: StudyFile) -> Path:
    path = model_table(study).get("workdir", f"{study.path.stem}.runs")
    if not isinstance(path, str):
        raise study.error("model.workdir", f"It must be the path of a folder, not {brief(path)}.")
    return study.resolve(path)


def declared_outputs_of(study: StudyFile) -> DeclaredOutputs | None:
    """Return the outputs' shapes, or ``None`` without valid `outputs`, which only `run` needs."""
    try:
        sources = as_output_sources(model_table(study).get("outputs"))
    except (ValueError, TypeError):
        return None
    return {name: source.shape for name, source in sources.items()}


def solver_of(study: StudyFile) -> str:
    """Return the command for a report's heading, without folders, options or placeholders."""
    command = study.tables.get("model", {}).get("command")
    words = map(str, command if isinstance(command, list) else ())
    return " ".join(Path(word).name for word in words if "{{" not in word and word[:1] != "-")


def repeat_warnings(
    study: StudyFile, design: Design, checkpoints: Sequence[CheckpointSummary]
) -> None:
    """Repeat the warnings of `run` about the templates and the stored runs."""
    try:
        # Python stands in for the solver, which need not be installed here.
        command = integrand_of(study, program=sys.executable).func
    except StudyError:  # The templates need not be here either.
        return
    assert isinstance(command, Command)
    warn_of_deck_flaws(command, design)
    for checkpoint in checkpoints:
        checkpoint.warn_of_earlier_release(command, design)


def integrand_of(study: StudyFile, program: str | None = None, **options: Any) -> Integrand:
    """Return the model, with `options` for `Integrand`. A `program` replaces the study's."""
    table = study.table("model", _COMMAND_KEYS + _INTEGRAND_KEYS, ["command", "outputs"])
    options |= {key: table.pop(key) for key in _INTEGRAND_KEYS if key in table}
    args = table.pop("command")
    if isinstance(args, str):
        with study.naming("model.command"):
            words = shlex.split(args, posix="\\" not in args)
            raise ValueError(f"No shell is used, so it must be a list, such as {words}.")
    with study.naming("model", in_study_terms), chdir(study.folder):
        # Without their folders, failed runs could not be told from waiting ones.
        check_option(table.get("keep", "failed"), "keep", ("failed", "all"))
        table["workdir"] = workdir_of(study)
        if isinstance(args, list):
            table["templates"] = _listed_paths(table, "templates")
            table["files"] = _listed_paths(table, "files")
            args = _resolve_arguments(args, table["templates"], table["files"])
            if program is not None:
                args[:1] = [program]
        return Integrand(Command(args, **table), **options)


def _listed_paths(table: dict[str, Any], key: str) -> list[Any]:
    value = table.get(key, [])
    paths = list(value) if isinstance(value, list) else [value]
    if any(Path.cwd().is_relative_to(_absolute(path)) for path in paths):
        raise ValueError(f"`{key}` lists the study's own folder. List what the runs need.")
    return paths


def _resolve_arguments(args: list[Any], templates: list[Any], files: list[Any]) -> list[Any]:
    """Return arguments whose paths, which are relative to the study, work from a run's folder.

    A script beside the study is appended to `files`. Other files are left alone, and must be listed
    by the user: such a file might be an output, which the runs must not share.
    """
    template_paths, file_paths = list(map(_absolute, templates)), list(map(_absolute, files))
    resolved = list(args)
    for position, arg in enumerate(args):
        if not isinstance(arg, str) or not os.path.isfile(arg) or os.path.isabs(arg):
            continue
        parts, path = Path(arg).parts, _absolute(Path(arg))
        if any(parts[0] == Path(str(copied)).name for copied in (*templates, *files)):
            continue  # The run's folder has a copy under the same path.
        if any(map(path.is_relative_to, template_paths)):  # It must name the filled-in copy.
            resolved[position] = str(RunFolderLayout(template_paths, file_paths).places_of(path)[0])
        elif position == 0:  # A bare name would be looked up on the PATH.
            resolved[position] = os.path.join(os.curdir, arg)
        elif is_program_or_script(os.path.abspath(arg)):
            if len(parts) == 1:
                files.append(arg)
            else:
                resolved[position] = os.path.abspath(arg)
    return resolved


def _absolute(path: Any) -> Path:
    return Path(os.path.abspath(os.path.expanduser(str(path))))
