"""Saving and loading designs and runs."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from .._checks import check_path, listing
from .._exceptions import StorageError, StorageWarning
from ..design import Design, Runs
from ._archive import DAMAGE, SQLITE, Reader, Writer, replacing
from ._records import StandIns, design_from, design_record, runs_from, runs_record


def save(saved: Design | Runs, path_like: Any, origin: Any = None) -> None:
    """Write a file. `origin` is plain data on how the design was drawn, for `load_origin`."""
    path, stand_ins = check_path(path_like, "path"), StandIns()
    _check_no_runs_are_lost(path, saving_runs=isinstance(saved, Runs))
    if isinstance(saved, Runs):
        runs = stand_ins.runs(saved)
        design = runs.design
    else:
        runs, design = None, stand_ins.design(saved)
    with replacing(path) as file:
        write_design(file, design, runs, origin)
    if stand_ins.by_column:
        names = listing([repr(design.names[j]) for j in stand_ins.by_column])
        warnings.warn(
            f"{path} is saved, but holds only the names of the objects that are categories of "
            f"{names}. What is loaded from it can be analysed, but not run. To run it, give the "
            "input labels such as strings, and look the objects up in the model.",
            StorageWarning,
            stacklevel=3,
        )


def write_design(
    file: IO[bytes], design: Design, runs: Runs | None = None, origin: Any = None
) -> None:
    """Write a design whose categories are plain values, and any outputs on it."""
    writer = Writer()
    header = {
        "design": design_record(design, writer),
        "runs": None if runs is None else runs_record(runs, writer),
    }
    writer.write(file, header | ({} if origin is None else {"origin": origin}))


def load_design(path_like: Any) -> Design:
    path = check_path(path_like, "path")
    with path.open("rb") as file:
        return read_design(file, str(path))


def read_design(file: IO[bytes], source: str) -> Design:
    with _reading(file, source) as reader:
        return design_from(reader.header["design"], reader)


def load_origin(path: Path) -> Any:
    with path.open("rb") as file, _reading(file, str(path)) as reader:
        return reader.header.get("origin")


def format_version(file: IO[bytes], source: str) -> int:
    with _reading(file, source) as reader:
        return int(reader.header["version"])


def load_runs(path_like: Any) -> Runs:
    path = check_path(path_like, "path")
    with path.open("rb") as file, _reading(file, str(path)) as reader:
        if reader.header["runs"] is None:
            raise StorageError(f"{path} holds a design without outputs. Use `Design.load`.")
        design = design_from(reader.header["design"], reader)
        return runs_from(reader.header["runs"], design, reader)


@contextmanager
def _reading(file: IO[bytes], source: str) -> Iterator[Reader]:
    """Yield a reader, and turn any error from a damaged file into a `StorageError`."""
    start = file.read(len(SQLITE))
    if start == SQLITE:
        raise StorageError(f"{source} is a database. If it is a checkpoint, use `read_checkpoint`.")
    if not start.startswith(b"PK"):  # as every ZIP archive does
        reason = f"it starts with {start!r}" if start else "it is empty"
        raise StorageError(
            f"{source} is not a file that `Design.save` or `Runs.save` wrote: {reason}. For a "
            "table of outputs, use `read_results`."
        )
    try:
        yield Reader(file, source)
    except StorageError:
        raise
    except DAMAGE as error:
        raise StorageError(
            f"{source} is damaged or incomplete ({type(error).__name__}: {error}). If it is a "
            "copy, copy it again, in binary mode."
        ) from error


def _check_no_runs_are_lost(path: Path, saving_runs: bool) -> None:
    """Refuse to replace finished runs by a file of another kind: the name is surely mistaken."""
    if not path.is_file():
        return
    with path.open("rb") as file:
        contents = "a database, such as a checkpoint" if file.read(len(SQLITE)) == SQLITE else None
        with suppress(*DAMAGE):
            if not (contents or saving_runs) and Reader(file, str(path)).header["runs"] is not None:
                contents = "finished runs"
    if contents:
        raise StorageError(f"{path} holds {contents}. Save under another name, or delete it first.")
