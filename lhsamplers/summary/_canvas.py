"""Matplotlib's drawings as figures of a page, whose labels fit however long the names are."""

import io
import itertools
import re
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from .._exceptions import BiasWarning, WeightWarning
from .._labels import escape_dollars
from .._optional import import_optional
from ._markup import element, printable, with_unit

#: In inches. A phone shows one picture or two panels in a row, at three quarters of this size.
_PICTURE_SIZE, _PANEL_SIZE = (4.5, 2.9), (2.2, 2.1)
_LINE_INCHES, _LETTERS_PER_INCH, _TICK_LETTERS = 0.17, 12, 22
_SETTINGS = {
    "svg.fonttype": "none",
    "svg.hashsalt": "",
    "font.size": 9.5,
    "axes.titlesize": "medium",
    "axes.formatter.limits": (-3, 5),
}


class Canvas:
    """A collector of figures. It avoids pyplot, so that no window opens and no figure stays."""

    def __init__(self, units: Mapping[str, str]) -> None:
        self._units, self._svg_numbers = units, itertools.count()
        self._new_figure = import_optional("matplotlib.figure", "plot").Figure
        self._figures: list[str] = []

    @contextmanager
    def picture(self, caption: str, rows: int = 1) -> Iterator[Any]:
        """Yield the axes of one drawing, which is collected at the end of the block."""
        width, height = _PICTURE_SIZE
        with _page_style():
            figure = self._new_figure((width, height + 1.2 * (rows - 1)), layout="constrained")
            yield figure.subplots(rows, sharex=True)
            self._collect("<figure>", [figure], caption)

    @contextmanager
    def panels(self, caption: str, count: int) -> Iterator[Any]:
        """Yield the axes of small, separate drawings, which a narrow page can rearrange."""
        with _page_style():
            figures = [self._new_figure(_PANEL_SIZE, layout="constrained") for _ in range(count)]
            yield [figure.subplots() for figure in figures]
            self._collect('<figure class="panels">', figures, caption)

    def scratch_axes(self) -> Any:
        """Return axes for a drawing that is thrown away."""
        return self._new_figure().subplots()

    def take_figures(self) -> str:
        """Return the figures that were collected since the last call, side by side."""
        figures, self._figures = self._figures, []
        return f'<div class="pictures">{"".join(figures)}</div>'

    def _collect(self, start_tag: str, figures: list[Any], caption: str) -> None:
        drawings = "".join(map(self._svg, figures))
        self._figures.append(f"{start_tag}{drawings}{element('figcaption', caption)}</figure>")

    def _svg(self, figure: Any) -> str:
        for ax in figure.axes:
            _fit_labels(ax, self._units)
        buffer, prefix = io.StringIO(), f"p{next(self._svg_numbers)}-"
        figure.savefig(buffer, format="svg", dpi=150)
        # Within a page, an SVG needs no preamble and no namespaces, and its ids must be unique.
        svg = "<svg" + buffer.getvalue().partition("<svg")[2]
        svg = re.sub(r"<metadata>.*?</metadata>|<!--.*?-->", "", svg, flags=re.DOTALL)

        def rewrite_tag(tag: re.Match[str]) -> str:
            plain = re.sub(r' xmlns(:\w+)?="[^"]*"', "", tag[0])
            return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{prefix}", plain)

        return re.sub(r"<[^<>]*>", rewrite_tag, svg)


@contextmanager
def _page_style() -> Iterator[None]:
    matplotlib = import_optional("matplotlib", "plot")
    with matplotlib.rc_context(matplotlib.rcParamsDefault | _SETTINGS), warnings.catch_warnings():
        # The caveats are on the page already, and the browser brings its own fonts.
        warnings.simplefilter("ignore", BiasWarning)
        warnings.simplefilter("ignore", WeightWarning)
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        yield


def _fit_labels(ax: Any, units: Mapping[str, str]) -> None:
    """Add units, break long labels into lines, and make the figure taller for those lines."""
    # The lengths below are in inches. The constants allow for the margins around the axes.
    width, height = ax.figure.get_size_inches()
    if names := _tick_names(ax.yaxis):
        names = [_wrap(name, _TICK_LETTERS, max_lines=3) for name in names]  # 20 bars fit a sheet.
        ax.set_yticks(ax.get_yticks(), names)
        height = max(height, 0.9 + len(names) * _LINE_INCHES * (_line_count(names) + 0.5))
        # The names take the place of the usual margin of 0.6, which is subtracted below.
        width -= min(max(map(len, names)), _TICK_LETTERS) / _LETTERS_PER_INCH - 0.6
    x_letters = int((width - 0.6) * _LETTERS_PER_INCH)
    y_letters = int((height / ax.get_gridspec().nrows - 0.4) * _LETTERS_PER_INCH)
    names = _tick_names(ax.xaxis)
    if len(names) > 1 and len(names) * max(map(len, names)) > x_letters:
        names = [_wrap(name, 16, max_lines=1) for name in names]
        ax.set_xticks(ax.get_xticks(), names, rotation=90)
        height += max(map(len, names)) / _LETTERS_PER_INCH
    elif names:
        ax.set_xticks(ax.get_xticks(), [_wrap(name, x_letters) for name in names], rotation=0)
    elif ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=max(x_letters // 7, 3))
    if ax.xaxis.get_major_formatter().get_offset():  # A factor such as 1e-9 takes a line.
        ax.xaxis.labelpad += 10
    for label in ax.xaxis.label, ax.title, ax.yaxis.label:
        text = escape_dollars(with_unit(label.get_text().replace(r"\$", "$"), units))
        label.set_text(_wrap(text, y_letters if label is ax.yaxis.label else x_letters))
    extra_lines = _line_count([ax.get_xlabel()]) + _line_count([ax.get_title()]) - 2
    ax.figure.set_figheight(height + _LINE_INCHES * (extra_lines + _move_legend_below(ax)))


def _move_legend_below(ax: Any) -> float:
    """Move any legend to where it hides no data, and return the number of lines that it takes."""
    if (legend := ax.get_legend()) is None:
        return 0
    names = [_wrap(label.get_text(), _TICK_LETTERS) for label in legend.get_texts()]
    legend.remove()
    style = {"loc": "outside lower center", "ncols": 2, "frameon": False, "columnspacing": 1}
    moved = ax.figure.legend(legend.legend_handles, ["?"] * len(names), handlelength=1, **style)
    for label, name in zip(moved.get_texts(), names, strict=True):
        label.set_text(name)  # Matplotlib would leave out a name that starts with an underscore.
    return (len(names) + 1) // 2 * (_line_count(names) + 0.3)


def _tick_names(axis: Any) -> list[str]:
    """Return the labels of the ticks, or none if they are all numbers."""
    labels = list(axis.get_major_formatter().format_ticks(axis.get_majorticklocs()))
    number = re.compile(r"[-\N{MINUS SIGN}+\d.e%]*|\$\\mathdefault.*")
    return [] if all(map(number.fullmatch, labels)) else labels


def _line_count(labels: list[str]) -> int:
    return 1 + max(label.count("\n") for label in labels)


def _wrap(label: str, letters: int, max_lines: int = 6) -> str:
    """Break a label into lines. If too long, it loses its middle, as names differ at their ends."""
    name = printable(label).replace(r"\$", "$")  # Matplotlib's escape must not be split.
    if 2 * len(re.findall("[A-Z\u1100-\U0010ffff]", name)) > len(name):
        letters = letters * 2 // 3  # Capitals and Chinese characters are wider.
    end_length = letters * max_lines // 2
    # A line may also break after an underscore.
    while len(lines := textwrap.wrap(name.replace("_", "_ "), letters)) > max_lines:
        end_length -= 1
        name = f"{name[:end_length]}…{name[-end_length:]}"
    return escape_dollars("\n".join(lines).replace("_ ", "_"))
