"""The elements and the style of the page. All text is escaped by `escape`."""

import html
import re
from collections.abc import Iterable, Mapping, Sequence

from ._rounding import Rounded

# Control characters, halves of surrogate pairs, and marks that would reverse the text after them.
_UNPRINTABLE = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_MAX_COLUMNS_ON_A_PHONE = 3
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 58rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { line-height: 1.2; margin-bottom: .4rem }
h2 { border-bottom: 1px solid #ccc; margin: 2rem 0 .8rem; line-height: 1.3 }
h1, h2, h3 { break-after: avoid }
p { margin: .6rem 0 }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .3rem 1em .3rem 0; text-align: left; border-bottom: 1px solid #e4e4e4 }
tbody th { font-weight: normal; min-width: 6rem }
thead th + th, .number { overflow-wrap: normal }
span { white-space: nowrap }
.number small { display: inline-block; font-size: .9em }
.wide .number small { display: block }
td svg { fill: #1f77b4; vertical-align: middle }
small, figcaption, .note { color: #555 }
figcaption, .note { font-size: .9em }
.caveat { background: #fff6dd; border-left: 4px solid #e0a800; padding: .4rem .8rem }
.pictures, .panels { display: flex; flex-wrap: wrap; gap: 0 1rem }
figure { margin: .5rem 0; width: calc(50% - .5rem) }
figure.panels { width: 100%; align-items: start }
figure svg { display: block; max-width: 100%; height: auto; overflow: visible }
.panels svg { width: calc(25% - .75rem) }
.panels figcaption { width: 100% }
tr, figure, .caveat { break-inside: avoid }
@media screen and (max-width: 44rem) {
  body { margin-top: 1rem }
  h1 { font-size: 1.6em }
  th, td { padding-right: .5rem }
  tbody th { min-width: 3.5rem }
  figure { width: 100% }
  .panels svg { width: calc(50% - .5rem) }
  .wide, .wide tbody, .wide tr, .wide th { display: block }
  .wide thead, .wide td:empty { display: none }
  .wide tr { border-bottom: 1px solid #e4e4e4; padding: .4rem 0 }
  .wide th, .wide td { border: 0; padding: 0 }
  .wide tbody th { font-weight: bold }
  .wide td { display: grid; grid-template-columns: 38% minmax(0, 1fr); gap: .5rem }
  .wide td::before { content: attr(data-heading); color: #555; overflow-wrap: anywhere }
  .number small { display: block; font-size: .85em }
  .wide .number small { display: inline-block }
}
@page { margin: 15mm }
@media print {
  body { font-size: 10pt; margin: 0; padding: 0 }
  nav { display: none }
  figure svg { max-height: 23.5cm }
}
"""


class Markup(str):
    """Finished HTML, such as a picture, which `table` does not escape."""


def printable(text: str) -> str:
    return _UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", text)


def escape(text: str) -> str:
    return html.escape(printable(text))


def with_unit(name: str, units: Mapping[str, str]) -> str:
    return f"{name} ({units[name]})" if units.get(name) else name


def element(tag: str, text: str, attributes: str = "") -> str:
    """Return an element with this text, or nothing if the text is empty."""
    # A span keeps a browser from breaking a line within a number such as 1.5e-10.
    content = re.sub(r"\de-\d", r"<span>\g<0></span>", escape(text.strip()))
    start = f"{tag} {attributes}".rstrip()
    return f"<{start}>{content}</{tag}>" if text else ""


def note(text: str) -> str:
    return element("p", text, 'class="note"')


def caveat(text: str) -> str:
    return element("p", text, 'class="caveat"')


def _unbreakable(numbers: str) -> str:
    """Put each number in a span, within which no line breaks. Short percentages share one."""
    parts = [numbers] if "%" in numbers else numbers.split()
    return " ".join(f"<span>{escape(part)}</span>" for part in parts)


def table(headings: Sequence[str], rows: Iterable[Sequence[str | Rounded]]) -> str:
    """Return a table. On a phone, each row of a wide one becomes a list."""

    def cell(heading: str, content: str | Rounded) -> str:
        if isinstance(content, Rounded):
            interval = f"({_unbreakable(content.interval)})" if content.interval else ""
            value = _unbreakable(content.value)
            inner = f'<div class="number">{value} <small>{interval}</small></div>'
        else:
            inner = content if isinstance(content, Markup) else element("div", content)
        return f'<td data-heading="{escape(heading)}">{inner}</td>'

    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    body = "\n".join(
        f"<tr><th>{escape(str(label))}</th>{''.join(map(cell, headings[1:], cells))}</tr>"
        for label, *cells in rows
    )
    start = '<table class="wide">' if len(headings) > _MAX_COLUMNS_ON_A_PHONE else "<table>"
    return f"{start}<thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table>"


def document(title: str, body: Iterable[str]) -> str:
    # This policy makes a browser refuse any script, and anything from outside the file.
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        *filter(None, body),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)
