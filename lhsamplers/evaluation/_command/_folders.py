"""The runs' folders: their names, the notes on failed and unfinished ones, and clearing up."""

import os
import platform
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..._process_tree import ignoring_lost_processes, is_alive
from ...design import Batch, Design, batch_of
from ._logs import ERROR_HEADING

#: It tells a failed run from one that is under way, or was interrupted.
NOTE = "lhsamplers-failure.txt"
#: A file with this ending stands beside a folder until its run has finished or failed. It names
#: the process that makes the run. It is not in the folder, where the solver would see it.
_UNFINISHED = ".unfinished"
_NAME = re.compile(r"run-(\d+)-[0-9a-f]{8}")
_COMMAND = "\nThe command was "
# An error line that ends in a colon goes on in the next.
_FIRST_ERROR = re.compile(rf"^{ERROR_HEADING} (.*):\n\s*(.*:\n +.*|.*)", re.MULTILINE)


class FailedRun(NamedTuple):
    folder: Path
    problem: str


@contextmanager
def run_folder(
    workdir: Path, run: int, inputs: Mapping[str, Any], command: str, keep: str
) -> Iterator[Path]:
    """A new folder for the block, which is afterwards kept or removed as `keep` says.

    `command` describes the model, since several models may share a `workdir`.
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
            shutil.rmtree(folder, ignore_errors=True)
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
    """Those on the runs of `batch`, the oldest first. Another design's runs have other inputs."""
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
    """The latest failure of each run of `design`, with the solver's first error line."""
    failures = {}
    for note in _notes(workdir, f"run-*/{NOTE}", batch_of(design)):
        problem = note.body.partition(" Its folder is ")[0].strip()
        if error := _FIRST_ERROR.search(note.body):
            problem += f" {error[1]} says: {' '.join(error[2].split())}"
        failures[note.run] = FailedRun(note.folder, problem)
    return dict(sorted(failures.items()))


def remove_earlier_tries(workdir: Path, finished: Batch, command: str) -> None:
    """Remove the folders in which this command failed or was interrupted at `finished` runs."""
    for note in _notes(workdir, f"run-*/{NOTE}", finished):
        if note.command in (command, ""):
            shutil.rmtree(note.folder, ignore_errors=True)
    for note in _notes(workdir, f"run-*{_UNFINISHED}", finished):
        if note.command == command and not _may_be_under_way(note.body):
            shutil.rmtree(note.folder, ignore_errors=True)
            with suppress(OSError):
                note.folder.with_suffix(_UNFINISHED).unlink()


def _may_be_under_way(owner: str) -> bool:
    """Whether its process lives. Of one on another machine, that cannot be known."""
    import psutil

    host, _, pid = owner.rpartition(" ")
    if not pid.isdecimal():
        return False
    if host != platform.node():
        return True
    with ignoring_lost_processes():
        return is_alive(psutil.Process(int(pid)))
    return False
