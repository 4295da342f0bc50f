"""The runs' folders: their names, the notes on failed and unfinished runs, and clearing up."""

import os
import platform
import re
import secrets
import shutil
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from ..._process_tree import ignoring_lost_processes, is_alive
from ...design import Batch, Design, batch_of
from ._text_files import STDERR, STDOUT, encoding_from_start, is_text_file, line_around, search_file

#: This file in its folder tells a failed run from one that is under way, or was interrupted.
NOTE = "lhsamplers-failure.txt"
#: A file with this ending stands beside a folder until its run has finished or failed. It names
#: the process that makes the run. It is not in the folder, where the solver would see it.
_UNFINISHED = ".unfinished"
_NAME = re.compile(r"run-(\d+)-[0-9a-f]{8}")
_COMMAND = "\nThe command was "
#: These limit the excerpts from a failed run's logs.
_MAX_ERRORS, _MAX_FILES, _LAST_LINES, _LAST_BYTES, _LONGEST_LINE = 3, 20, 10, 1500, 200
# An error that is followed by a real number is a residual, and "0 errors" is not an error either.
_ERROR = re.compile(
    r"(?:error|fatal|severe|exception(?! trapping)|abort(?:ed|ing)?|segmentation fault)\b"
    r"(?![^\n:=]{0,20}[ \t:=]+[-+]?\d+(?:\.\d|e[-+]?\d))(?<!\bno error)(?<!\b0 error)",
    re.IGNORECASE,
)
ERROR_HEADING = "Error lines in"
# An error line that ends in a colon goes on in the next.
_FIRST_ERROR = re.compile(rf"^{ERROR_HEADING} (.*):\n\s*(.*:\n +.*|.*)", re.MULTILINE)


class FailedRun(NamedTuple):
    folder: Path
    problem: str


@contextmanager
def run_folder(
    workdir: Path, run: int, inputs: Mapping[str, Any], command: str, keep: str
) -> Iterator[Path]:
    """Make a new folder for the block, and afterwards keep or remove it as `keep` says.

    `command` describes the model in the notes, since several models may share a `workdir`.
    """
    folder = workdir / f"run-{run:04d}-{secrets.token_hex(4)}"
    folder.mkdir(parents=True)  # which fails if it exists
    marker, heading, footer = folder.with_suffix(_UNFINISHED), _heading(inputs), _COMMAND + command
    if keep != "all":
        _write(marker, f"{heading}{platform.node()} {os.getpid()}{footer}")
    is_kept, is_interrupted = keep != "none", False
    try:
        yield folder
        is_kept = keep == "all"
    except Exception as error:
        _write(folder / NOTE, f"{heading}{error}\n{footer}\n")
        raise
    except BaseException:
        is_interrupted = True
        raise
    finally:
        if not is_kept:
            _remove(folder)
        if is_interrupted and keep == "failed":
            _write(marker, f"{heading}interrupted{footer}")
        else:
            with suppress(OSError):
                marker.unlink()


def _write(path: Path, text: str) -> None:
    with suppress(OSError):  # the run may have failed for a full disk
        path.write_bytes(text.encode(errors="replace"))


def _heading(inputs: Mapping[str, Any]) -> str:
    return "".join(f"{name} = {value}\n" for name, value in inputs.items()) + "\n"


class _Note(NamedTuple):
    run: int
    folder: Path
    body: str
    #: Empty in the notes of the first releases.
    command: str


def _notes(workdir: Path, pattern: str, batch: Batch) -> Iterator[_Note]:
    """Yield the notes on the runs of `batch`, oldest first. Another design's have other inputs."""
    dated_texts = []
    for path in workdir.glob(pattern):
        with suppress(OSError):  # a sibling task may have cleared it up
            text = path.read_bytes().decode(errors="replace")
            dated_texts.append((path.stat().st_mtime_ns, path, text))
    columns, rows = batch.columns(), {run: row for row, run in enumerate(batch.ids.tolist())}
    for _, path, text in sorted(dated_texts):
        folder = path.parent if path.name == NOTE else path.with_suffix("")
        if (name := _NAME.fullmatch(folder.name)) and (run := int(name[1])) in rows:
            heading = _heading({label: column.item(rows[run]) for label, column in columns.items()})
            if text.startswith(heading):
                body, _, command = text.removeprefix(heading).partition(_COMMAND)
                yield _Note(run, folder, body, command.strip())


def failed_runs(workdir: Path, design: Design) -> dict[int, FailedRun]:
    """Return the latest failure of each run of `design`, with the solver's first error line."""
    failures = {}
    for note in _notes(workdir, f"run-*/{NOTE}", batch_of(design)):
        problem = note.body.partition(" Its folder is ")[0].strip()
        if error := _FIRST_ERROR.search(note.body):
            problem += f" {error[1]} says: {' '.join(error[2].split())}"
        failures[note.run] = FailedRun(note.folder, problem)
    return dict(sorted(failures.items()))


def _remove(folder: Path) -> None:
    """Remove as much of `folder` as possible, without losing an interrupt."""
    try:
        shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        # Interrupted just after closing a folder, `rmtree` closes it again, and that error wins.
        if isinstance(error.__context__, KeyboardInterrupt):
            raise error.__context__ from None
        raise


def remove_earlier_tries(workdir: Path, finished: Batch, command: str) -> None:
    """Remove the folders in which this command failed or was interrupted at `finished` runs."""
    for note in _notes(workdir, f"run-*/{NOTE}", finished):
        if note.command in (command, ""):
            _remove(note.folder)
    for note in _notes(workdir, f"run-*{_UNFINISHED}", finished):
        if note.command == command and not _may_be_under_way(note.body):
            _remove(note.folder)
            with suppress(OSError):
                note.folder.with_suffix(_UNFINISHED).unlink()


def _may_be_under_way(owner: str) -> bool:
    """Return whether the process "host pid" lives. One on another machine counts as alive."""
    import psutil

    host, _, pid = owner.rpartition(" ")
    if not pid.isdecimal():
        return False
    if host != platform.node():
        return True
    with ignoring_lost_processes():
        return is_alive(psutil.Process(int(pid)))
    return False


def log_excerpts(folder: Path, copied_names: Container[str]) -> str:
    """Return a failed solver's error lines, and the end of what it printed, for a message."""
    # Many solvers print nothing, and write their errors to a file of their own.
    sections, names = [], [STDERR, STDOUT]
    with suppress(OSError):
        names += sorted(name for name in os.listdir(folder) if name not in copied_names)
    for name in islice(dict.fromkeys(names), _MAX_FILES):
        with suppress(OSError):
            path = folder / name
            if path.is_file() and is_text_file(path) and (lines := _error_lines(path)):
                sections.append(_section(f"{ERROR_HEADING} {name}:", lines))
    sections = sections[:_MAX_ERRORS]
    for name in (STDOUT, STDERR):
        with suppress(OSError):
            if lines := _last_lines(folder / name):
                sections.append(_section(f"The end of {name}:", lines))
    return "\n".join(sections) or "It printed nothing."


def _section(heading: str, lines: list[str]) -> str:
    return "\n    ".join([heading, *(line[:_LONGEST_LINE] for line in lines)])


def _error_lines(path: Path) -> list[str]:
    """Return the first few error lines, each with the next, in which a message often goes on."""
    lines: dict[str, None] = {}
    for match, _ in islice(search_file(path, _ERROR), _MAX_ERRORS):
        before, after = line_around(match.string, match.start())
        following = line_around(match.string, match.start() + len(after))[1]
        lines |= dict.fromkeys(filter(None, [(before + after).strip(), following.strip()]))
    return list(lines)


def _last_lines(path: Path) -> list[str]:
    with path.open("rb") as file:
        encoding = encoding_from_start(file.read(8))
        start = max(file.seek(0, os.SEEK_END) - _LAST_BYTES, 0)
        file.seek(start - start % 4)  # at the start of a character, in UTF-16 and UTF-32
        text = file.read().decode(encoding, errors="replace").lstrip("\ufeff")
    return list(filter(str.strip, text.splitlines()))[-_LAST_LINES:]
