"""Designs and runs to and from files: our own format, and tables that people open and save."""

from ._archive import check_version
from ._records import StandIns, labels_from, labels_record
from ._saving import (
    format_version,
    load_design,
    load_origin,
    load_runs,
    read_design,
    save,
    write_design,
)
from ._spreadsheets._reading import read_measured, read_results, read_returned
from ._spreadsheets._sheets import encoding_of
from ._spreadsheets._writing import (
    SUFFIXES,
    check_replaceable,
    table_columns,
    write_columns,
    write_table,
)

__all__ = [
    "SUFFIXES",
    "StandIns",
    "check_replaceable",
    "check_version",
    "encoding_of",
    "format_version",
    "labels_from",
    "labels_record",
    "load_design",
    "load_origin",
    "load_runs",
    "read_design",
    "read_measured",
    "read_results",
    "read_returned",
    "save",
    "table_columns",
    "write_columns",
    "write_design",
    "write_table",
]
