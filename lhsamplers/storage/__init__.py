"""Designs and runs to and from files: our own format, and tables that people open and save."""

from ._archive import check_version
from ._records import StandIns, labels_from_record, labels_record
from ._saving import (
    format_version,
    load_design,
    load_origin,
    load_runs,
    read_design,
    save,
    write_design,
)
from ._spreadsheets._reading import read_measurements, read_results, read_results_for_design
from ._spreadsheets._sheets import detect_encoding
from ._spreadsheets._writing import (
    TABLE_SUFFIXES,
    check_replaceable,
    table_columns,
    write_columns,
    write_table,
)

__all__ = [
    "TABLE_SUFFIXES",
    "StandIns",
    "check_replaceable",
    "check_version",
    "detect_encoding",
    "format_version",
    "labels_from_record",
    "labels_record",
    "load_design",
    "load_origin",
    "load_runs",
    "read_design",
    "read_measurements",
    "read_results",
    "read_results_for_design",
    "save",
    "table_columns",
    "write_columns",
    "write_design",
    "write_table",
]
