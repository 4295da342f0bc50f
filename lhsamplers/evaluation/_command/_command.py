"""`Command`: a program that runs in a folder of its own for each point."""

import copy
import hashlib
import os
import stat
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..._checks import brief, check_option, check_seconds, is_number
from ..._exceptions import OutputError, SolverWarning, warn
from ..._platform import check_arguments
from ..._tables import RUN_ID
from ...design import Batch, Design, batch_of, read_one_run
from .._declared import DeclaredOutputs
from .._output_warnings import report_warnings
from ._deck import Deck, RunFolderLayout, entries_of
from ._deck_review import Flaw, columns_of, overflows_at, review
from ._execution import execute
from ._folders import log_excerpts, remove_earlier_tries, run_folder
from ._outputs import ambiguities, as_output_sources, mark_unwritten, read_sources
from ._placeholders import PLACEHOLDER
from ._programs import as_program, digest_of_file, find_program

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


class Command:
    """An external program as a model. Give it to an estimator, or to `Integrand`.

    Each run gets a new folder, into which the templates and files are copied. The program starts
    there, without a shell, and its standard output and error go to ``stdout.txt`` and
    ``stderr.txt``. A run fails if the program exits with a status other than 0, passes its time
    limit, or leaves an output missing. The error then shows the folder and the solver's error
    lines. It is also written to the folder, as ``lhsamplers-failure.txt``, after the run's inputs.

    Parameters
    ----------
    args : list of str
        The program and its arguments. ``{{load}}`` stands for the input of that name, as a number
        of at most 20 characters. ``{{load|10}}`` is the most precise number that fits 10
        characters, padded to that width, and ``{{load:.6e}}`` uses a Python format. ``{{run}}`` is
        the run's id. A value stays within its argument, whatever it contains.
    outputs : dict or callable
        Maps each output's name to a regular expression for standard output, or to a pair
        ``(file, expression)``. The group of the last match is the number, which may be written as
        Fortran does, ``1.0D+03``. A curve is ``{"file": "out.csv", "column": "T"}``, or
        ``{"pattern": expression, "all": True}`` for every match. Its ``"index"`` names the column
        or the group that holds its axis, and ``"at"`` lists places on that axis to interpolate to.
        Or a function that takes the run's folder as a ``Path``, and returns what any model may
        return for one point.
    templates : list of paths
        Text files whose placeholders are filled in. A folder is copied whole, and its text files
        are filled in where they lie. So is a template within a folder of `files`.
    files : list of paths
        Files and folders that are copied as they are.
    workdir : str or path
        Where the runs' folders are made. Run 17 gets one such as ``run-0017-5f3a9c2e``.
    keep : {"failed", "all", "none"}
        Which runs' folders are left in place. Under "failed", those of failed and interrupted
        tries are removed once a study has finished that run.
    timeout : float, optional
        The seconds after which the program and every process that it started get SIGTERM. What is
        left three seconds later is killed.

    Warns
    -----
    SolverWarning
        Before a study's first run, if a value overflows its stated width, if rounding takes much of
        an input's spread, if an input reaches the solver nowhere, or if a copied file has a
        placeholder. An overflow into the next field raises a ``ValueError``. It is also given where
        an output could be read in more than one way.

    See Also
    --------
    Integrand : Runs it in parallel, with retries and a checkpoint.

    Notes
    -----
    A checkpoint knows a command by its arguments and `outputs`, and by the contents of its
    templates, its files and its program. It also knows the scripts and other files of up to 64 MB
    that its arguments name by absolute paths, unless the runs write to them. It cannot see the
    libraries that the program loads, the environment, or files that only the deck names. Workers
    on other machines need `files`, `templates`, `workdir` and the program at the same paths.

    Templates are read once, when a study starts, but other files and the program are used as they
    are at each run. A template keeps its line ends and its encoding.

    An output file that was copied in counts only once the program has written to it. The manual's
    page "Run an external program" says when an expression fails a run, how a solver in the
    background is waited for, and when a study stops.

    Examples
    --------
    >>> import sys, tempfile
    >>> import lhsamplers as lhs
    >>> solver = [sys.executable, "-c", "print('area =', {{width}} * {{length}})"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     command = lhs.Command(solver, outputs={"area": r"area = (\\S+)"}, workdir=folder)
    ...     command(width=1.5, length=4)
    {'area': 6.0}
    """

    def __init__(
        self,
        args: Sequence[Any],
        *,
        outputs: Mapping[str, Any] | Callable[[Path], Any],
        templates: Paths = (),
        files: Paths = (),
        workdir: str | os.PathLike[str] = "runs",
        keep: Literal["failed", "all", "none"] = "failed",
        timeout: float | None = None,
    ) -> None:
        self.args = _check_args(args)
        self.outputs = outputs if callable(outputs) else as_output_sources(outputs)
        self.templates = _check_paths(templates, "templates")
        self.files = _check_paths(files, "files")
        if not isinstance(workdir, (str, os.PathLike)):
            raise TypeError(f"`workdir` must be the path of a folder, not {brief(workdir)}.")
        self.workdir = _absolute(workdir)
        self.keep = check_option(keep, "keep", ("failed", "all", "none"))
        self.timeout = check_seconds(timeout, "timeout")
        #: What a study writes, and what is therefore no part of a listed folder.
        self._excluded = {self.workdir.resolve()}
        #: The deck as a study found it. Outside a study it is read anew for each call.
        self._deck: Deck | None = None
        self._program = find_program(self.args[0], self._read_deck().layout)
        for ambiguity in [] if callable(self.outputs) else ambiguities(self.outputs):
            warn(ambiguity, SolverWarning)

    def __call__(self, /, *, run: int = 0, **inputs: Any) -> Any:
        """Run the program at one point, given by name, and return its outputs."""
        values, deck, warnings = inputs | {RUN_ID: run}, self._deck, []
        if deck is None:
            deck = self._read_deck()
            warnings += _messages_unless_fatal(overflows_at(deck, values))
        arguments = deck.arguments_at(values)
        check_arguments(self._program, arguments)
        with run_folder(self.workdir, run, inputs, self._description, self.keep) as folder:
            deck.write(folder, values)
            warnings += self._execute(arguments, folder)
            outputs, reading_warnings = self._read(folder)
        report_warnings(warnings + reading_warnings)
        return outputs

    def _for_study(self, batch: Batch, timeout: float | None, checkpoint: Path | None) -> "Command":
        """Return a copy with the shorter time limit, and a deck that is checked at these points."""
        prepared = copy.copy(self)
        prepared.timeout = min(filter(None, [self.timeout, timeout]), default=None)
        prepared._excluded = {self.workdir.resolve()}
        if checkpoint:
            prepared._excluded |= {Path(f"{checkpoint}{end}") for end in ("", "-journal", ".lock")}
        if os.path.isabs(self._program):  # it may have been removed since
            find_program(self._program, RunFolderLayout([], []))
        prepared._deck = deck = prepared._read_deck()
        columns = columns_of(batch)
        messages = _messages_unless_fatal(review(deck, batch)) if len(batch.ids) else []
        for row in zip(*columns.values(), strict=True):
            point = dict(zip(columns, row, strict=True))
            check_arguments(self._program, deck.arguments_at(point))
        folder = next(path for path in (self.workdir, *self.workdir.parents) if path.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise PermissionError(f"`workdir` cannot be used: {folder} is not a writable folder.")
        for message in messages:
            warn(message, SolverWarning)
        return prepared

    def _read_deck(self) -> Deck:
        listed = _check_paths(self.templates, "templates"), _check_paths(self.files, "files")
        return Deck(self.args[1:], *listed, self._excluded)

    def _current_deck(self) -> Deck:
        return self._deck or self._read_deck()

    def _uses_run_id(self, names: Sequence[str]) -> bool:
        return any(
            placeholder.name == RUN_ID
            for fillable in self._current_deck().placeholder_texts
            for _, placeholder in fillable.placeholders([*names, RUN_ID])
        )

    @property
    def _description(self) -> str:
        """Return a text that tells its folders from another command's in the same `workdir`."""
        return f"{list(self.args)}, with the templates {[path.name for path in self.templates]}."

    def _clear_up(self, finished: Batch) -> None:
        if self.keep != "all":
            remove_earlier_tries(self.workdir, finished, self._description)

    def _execute(self, arguments: list[str], folder: Path) -> list[str]:
        """Run the program, and return any warnings."""
        sources = {} if callable(self.outputs) else self.outputs
        mark_unwritten(sources, folder)
        if not os.path.isabs(self._program):
            (folder / self._program).chmod(stat.S_IRWXU)
        command_line = [os.path.join(folder, self._program), *arguments]
        output_files = {source.file for source in sources.values()}
        try:
            return execute(command_line, folder, self.timeout, output_files)
        except (RuntimeError, TimeoutError) as error:
            raise type(error)(self._failure_message(str(error), folder)) from error.__cause__

    def _read(self, folder: Path) -> tuple[Any, list[str]]:
        """Return the outputs and any warnings, or raise an `OutputError`."""
        outputs, warnings = None, list[str]()
        if callable(self.outputs):
            try:
                outputs = self.outputs(folder)
            except (Exception, SystemExit) as error:
                problem = f"The function `outputs` raised {error!r}."
                raise OutputError(self._failure_message(problem, folder)) from error
        try:
            if not callable(self.outputs):
                outputs, warnings = read_sources(self.outputs, folder)
            if not np.isfinite(read_one_run(outputs)[0]).all():
                raise ValueError(f"The outputs are not all finite: {brief(outputs)}.")
        except ValueError as error:
            raise OutputError(self._failure_message(str(error), folder), output=outputs) from None
        return outputs, warnings

    def _failure_message(self, problem: str, folder: Path) -> str:
        removed = ", which was removed" if self.keep == "none" else ""
        lacking = [
            arg for arg in self.args[1:] if os.path.isfile(arg) and not (folder / arg).exists()
        ]
        hint = f" It has no {lacking[0]}; list that in `files` if it is needed." if lacking else ""
        excerpts = log_excerpts(folder, {path.name for path in (*self.templates, *self.files)})
        return f"{problem} Its folder is {folder}{removed}.{hint}\n{excerpts}"

    def _identity(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return what a checkpoint compares: some values, and the digests of files by role."""
        digests: dict[str, Any] = {
            f"args[{index}]": digest_of_file(program)
            for index, arg in enumerate([self._program, *self.args[1:]])
            if (program := as_program(arg)) is not None
        }
        layout = RunFolderLayout(self.templates, self.files)
        for role, paths in (("templates", self.templates), ("files", self.files)):
            for path in paths:
                place = layout.places_of(path)[0].as_posix()
                digests[f"{role}[{place!r}]"] = self._digests_within(path)
        outputs: Any = self.outputs
        if not callable(outputs):
            outputs = {name: source.identity() for name, source in outputs.items()}
        return {"args": self.args, "outputs": outputs}, digests

    def _digests_within(self, path: Path) -> Any:
        """Digest a file or folder, without empty folders, as one may be made to hold `workdir`."""
        if self._deck is not None and (template := self._deck.templates.get(path)):
            return hashlib.sha256(template.encoded(template.content.text)).hexdigest()
        if not path.is_dir():
            return digest_of_file(path)
        entries = entries_of(path, self._excluded)
        return [
            (entry.name, entry_digest)
            for entry in entries
            if (entry_digest := self._digests_within(entry))
        ]

    def __repr__(self) -> str:
        return f"Command({brief(list(self.args))})"


def _check_args(args: Any) -> tuple[str, ...]:
    if isinstance(args, (str, bytes)) or not isinstance(args, Sequence):
        raise TypeError(
            "`args` must be a list of the program and its arguments, such as ['solver', "
            f"'beam.in'], not {brief(args)}. No shell is used; `shlex.split` splits a line."
        )
    for arg in args:
        if not (isinstance(arg, (str, os.PathLike)) or is_number(arg)):
            raise TypeError(f"`args` must hold text, paths and numbers, not {brief(arg)}.")
    if not args or PLACEHOLDER.search(str(args[0])):
        raise ValueError("`args` must start with the program, the same in every run.")
    return tuple(os.fspath(arg) if isinstance(arg, os.PathLike) else str(arg) for arg in args)


def _absolute(path: str | os.PathLike[str]) -> Path:
    """Make a path absolute without following links, since a program may go by a link's name."""
    return Path(os.path.abspath(os.path.expanduser(path)))


def _check_paths(argument: Any, name: str) -> tuple[Path, ...]:
    is_single = isinstance(argument, (str, os.PathLike)) or not np.iterable(argument)
    paths = []
    for path in [argument] if is_single else argument:
        if isinstance(argument, Mapping) or not isinstance(path, (str, os.PathLike)):
            raise TypeError(f"`{name}` must be a list of paths, not {brief(argument)}.")
        paths.append(_absolute(path))
        if not paths[-1].exists():
            raise FileNotFoundError(f"`{name}` lists {paths[-1]}, which does not exist.")
    return tuple(paths)


def _messages_unless_fatal(flaws: Sequence[Flaw]) -> list[str]:
    if fatal := [flaw.message for flaw in flaws if flaw.is_fatal]:
        raise ValueError(" ".join(fatal))
    return [flaw.message for flaw in flaws]


def warn_of_deck_flaws(command: Command, design: Design) -> None:
    """Repeat what a study says before its first run, with a warning in place of any refusal."""
    try:
        flaws = review(command._read_deck(), batch_of(design, with_anchor=True))
    except ValueError as error:
        flaws = [Flaw(str(error))]
    for flaw in flaws:
        warn(flaw.message, SolverWarning)


def declared_outputs(model: Callable[..., Any]) -> DeclaredOutputs | None:
    """Return the outputs if they are known before any run, as those of most commands are."""
    # A subclass with another `__call__` may compute other outputs from those that it reads.
    if not isinstance(model, Command) or type(model).__call__ is not Command.__call__:
        return None
    if callable(model.outputs):
        return None
    return {name: source.shape for name, source in model.outputs.items()}
