"""Designs and runs to and from files, in the format that docs/file-formats.md describes."""

from ._archive import check_version
from ._records import StandIns
from ._saving import load_design, load_runs, read_design, save, write_design

__all__ = [
    "StandIns",
    "check_version",
    "load_design",
    "load_runs",
    "read_design",
    "save",
    "write_design",
]
