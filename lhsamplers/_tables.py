"""Results as tables: in text, in a notebook, or as a pandas frame."""

import html
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._arrays import Floats, Integers, Values
from ._optional import import_optional

if TYPE_CHECKING:
    import pandas as pd

RUN_ID = "run"
_MAX_OUTPUTS = 4
_MAX_ROWS, _MAX_COLUMNS = 10, 16


class Table(NamedTuple):
    """Rows of cells, of which the first row and the first column are headings."""

    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        label_width, *widths = (max(map(len, column)) for column in zip(*self.rows, strict=True))
        lines = []
        for label, *cells in self.rows:
            lines.append("  ".join([label.ljust(label_width), *map(str.rjust, cells, widths)]))
        return "\n".join(line.rstrip() for line in lines)

    def html(self) -> str:
        head, *body = ([html.escape(cell) for cell in row] for row in self.rows)
        rows = "".join(f"<tr><th>{row[0]}</th>{_html_cells('td', row[1:])}</tr>" for row in body)
        headings = _html_cells("th", head)
        return f"<table><thead><tr>{headings}</tr></thead><tbody>{rows}</tbody></table>"


class ShownAsTables(ABC):
    """Base of results that a notebook shows as tables and notes."""

    @abstractmethod
    def _display(self) -> Sequence[Table | str]:
        """Return the tables and notes, in order. Empty notes are left out."""

    def _as_text(self) -> str:
        return "\n".join(map(str, filter(None, self._display())))

    def _repr_html_(self) -> str:
        return "".join(
            part.html() if isinstance(part, Table) else f"<p>{html.escape(part)}</p>"
            for part in filter(None, self._display())
        )


def tables_by_output(
    title: str,
    labels: Sequence[str],
    columns: dict[str, tuple[Floats, str]],
    outputs: Sequence[str] | None = None,
) -> list[Table | str]:
    """Return a table for each output, from each column's values and format. NaN is left blank."""
    first_column, _ = next(iter(columns.values()))
    n_outputs, tables = first_column[0].size, []
    for k in range(min(n_outputs, _MAX_OUTPUTS)):
        cells = [
            ["" if np.isnan(x) else format(x, spec) for x in values.reshape(len(labels), -1)[:, k]]
            for values, spec in columns.values()
        ]
        output_name = outputs[k] if outputs else f"output {k}"
        heading = title if first_column.ndim == 1 else output_name
        tables.append(Table([[heading, *columns], *zip(labels, *cells, strict=True)]))
    n_omitted = n_outputs - _MAX_OUTPUTS
    note = f"... and {n_omitted} more outputs, which `to_frame` has" if n_omitted > 0 else ""
    return [*tables, note]


def labelled_frame(
    title: str,
    labels: Sequence[Any],
    columns: dict[str, Floats],
    outputs: Sequence[str] | None = None,
) -> "pd.DataFrame":
    """Return a frame indexed by `labels`, and also by ``output`` if the columns have more axes."""
    pandas, first_column = import_optional("pandas", "pandas"), next(iter(columns.values()))
    index = pandas.Index(labels, name=title)
    if first_column.ndim > 1:
        levels = [labels, outputs or range(first_column[0].size)]
        index = pandas.MultiIndex.from_product(levels, names=[title, "output"])
    return pandas.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index)


def check_no_input_named_run(names: Collection[str]) -> None:
    if RUN_ID in names:
        raise ValueError(
            f"An input is named {RUN_ID!r}, as a table's run ids are, and a file would mix the two "
            "up. Give that input another name."
        )


def make_frame(
    columns: dict[str, Values], ids: Integers, aliases: dict[str, str] | None = None
) -> "pd.DataFrame":
    """Return a frame indexed by run id, whose columns can be looked up by their `aliases` too."""
    check_no_input_named_run(columns)
    pandas = import_optional("pandas", "pandas")
    frame_class = _aliased_frame_class() if aliases else pandas.DataFrame
    frame = frame_class(columns, index=pandas.Index(ids, name=RUN_ID))
    if aliases:
        object.__setattr__(frame, "_aliases", aliases)
    return frame


@cache
def _aliased_frame_class() -> Any:
    """Return a frame class in which named outputs are also found as y, or y0, y1 and so on."""
    pandas_frame = import_optional("pandas", "pandas").DataFrame

    class DataFrame(pandas_frame):  # type: ignore[misc, valid-type]
        def _resolve_alias(self, key: Any) -> Any:
            if type(key) is list:
                return list(map(self._resolve_alias, key))
            is_unknown = isinstance(key, str) and key not in self.columns
            return vars(self).get("_aliases", {}).get(key, key) if is_unknown else key

        def __getitem__(self, key: Any) -> Any:
            return super().__getitem__(self._resolve_alias(key))

        def __getattr__(self, name: str) -> Any:
            if name in vars(self).get("_aliases", ()):
                return self[name]
            return super().__getattr__(name)

        def __reduce_ex__(self, protocol: Any) -> Any:
            return pandas_frame, (pandas_frame(self),)

    return DataFrame


def preview(columns: dict[str, Values], ids: Integers) -> Table:
    """Return the first and last rows and columns of what `make_frame` would hold."""
    all_names = list(columns)
    names = [
        None if j is None else all_names[j] for j in abridged_range(len(columns), _MAX_COLUMNS)
    ]

    def cell(name: str | None, row: int | None) -> str:
        if name is None or row is None:
            return "..."
        value = columns[name][row]
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    rows = [[RUN_ID, *("..." if name is None else name for name in names)]]
    for i in abridged_range(len(ids), _MAX_ROWS):
        rows.append(["..." if i is None else str(ids[i]), *(cell(name, i) for name in names)])
    return Table(rows)


def abridged_range(count: int, limit: int) -> list[int | None]:
    """Return ``range(count)``, with ``None`` in place of its middle if it exceeds the `limit`."""
    if count <= limit:
        return list(range(count))
    return [*range(limit // 2), None, *range(count - limit // 2, count)]


def _html_cells(tag: str, texts: Sequence[str]) -> str:
    return "".join(f"<{tag}>{text}</{tag}>" for text in texts)
