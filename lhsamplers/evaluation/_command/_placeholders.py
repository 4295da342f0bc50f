"""The placeholders ``{{load}}``, ``{{load|10}}`` and ``{{load:.6e}}``, and their text in a run."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from decimal import Context
from typing import Any, NamedTuple

import numpy as np

from ..._checks import brief, is_number, listing, suggestion

PLACEHOLDER = re.compile(r"\{\{([^{}\n]*)\}\}")
# Python's format specification: fill, alignment, sign and flags, width, grouping, precision, type.
_FORMAT = re.compile(
    r"(?:.?[<>=^])?[-+ ]?z?#?(?P<width>\d*)[,_]?(?P<rounding>(?:\.\d+)?[a-zA-Z%]?)"
)
_STARTS_WITH_A_NAME = re.compile(r"\s*[^\W\d]\w*\s*(?:$|:(?!:)|\|)")
_WIDEST_FIELD = 1000
#: CalculiX and Abaqus read this many characters of a number, and ignore the rest.
PLAIN_WIDTH = 20


class Placeholder(NamedTuple):
    """A placeholder as it is `written` in `where`. It may have a field width or a format."""

    written: str
    where: str
    name: str
    field_width: int | None = None
    format_spec: str = ""

    @property
    def width(self) -> int | None:
        """Return the width that it states, after a bar or within its format."""
        parts = _FORMAT.fullmatch(self.format_spec)
        format_width = int(parts["width"] or 0) if parts else 0
        return self.field_width or format_width or None

    def text_for(self, value: Any) -> str:
        value = value.item() if isinstance(value, np.number) else value
        if isinstance(value, float) and not self.format_spec:
            if self.field_width is None:
                return as_free_field(value)
            return as_fixed_field(value, self.field_width).rjust(self.field_width)
        try:
            text = format(value, self.format_spec)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{self} cannot format {brief(value)}: {error}.") from None
        return (text.rjust if is_number(value) else text.ljust)(self.field_width or 0)

    def number_for(self, value: Any) -> float:
        """Return the number that `text_for` writes, whatever its padding and grouping."""
        parts = _FORMAT.fullmatch(self.format_spec)
        if not (parts and self.format_spec):
            return float(self.text_for(value) if isinstance(value, float) else value)
        if isinstance(value, int) and not parts["rounding"].endswith(tuple("eEfFgG%")):
            return float(value)
        text = format(float(value), parts["rounding"].replace("n", "g"))
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)

    def __str__(self) -> str:
        return f"The placeholder {self.written} in {self.where}"


class PlaceholderText(NamedTuple):
    """An argument or a template's text, and how messages refer to it."""

    text: str
    where: str
    #: True for the files of a folder, which may hold code such as ``{{0, 1}}``.
    may_hold_code: bool = False

    def placeholders(self, names: Collection[str]) -> Iterator[tuple[re.Match[str], Placeholder]]:
        for match in PLACEHOLDER.finditer(self.text):
            if (placeholder := self._parse(match, names)) is not None:
                yield match, placeholder

    def filled(self, values: Mapping[str, Any]) -> str:
        """Return the filled text. It is filled once, so a value may look like a placeholder."""
        texts: dict[str, str] = {}

        def replacement(match: re.Match[str]) -> str:
            if (written := match[0]) not in texts:
                parsed = self._parse(match, values)
                texts[written] = parsed.text_for(values[parsed.name]) if parsed else written
            return texts[written]

        return PLACEHOLDER.sub(replacement, self.text)

    def _parse(self, match: re.Match[str], names: Collection[str]) -> Placeholder | None:
        name, separator, option = split_placeholder(match[1], names)
        placeholder = Placeholder(match[0], self.where, name)
        if name not in names:
            if self.may_hold_code and not _STARTS_WITH_A_NAME.match(match[1]):
                return None
            advice = (
                " If it is not a placeholder, list that file in `files` too." * self.may_hold_code
            )
            raise ValueError(
                f"{placeholder} names no input; the names are {listing(list(names))}."
                f"{suggestion(name, names)}{advice}"
            )
        if separator != "|":
            return placeholder._replace(format_spec=option)
        if not (option.strip().isdecimal() and 0 < int(option) <= _WIDEST_FIELD):
            raise ValueError(
                f"{placeholder} needs a number of characters after the bar, and nothing else, as "
                f"in {{{{{name}|10}}}}."
            )
        return placeholder._replace(field_width=int(option))


def split_placeholder(inner: str, names: Collection[str]) -> tuple[str, str, str]:
    """Return the name, the separator and the option. A name may itself hold a separator."""
    if inner in names:
        return inner, "", ""
    for separator, split in ((":", inner.partition), ("|", inner.rpartition)):
        name, is_present, option = split(separator)
        if name.strip() in names and (is_present or separator == ":"):
            return name.strip(), is_present, option.rstrip()
    return re.split("[:|]", inner)[0].strip(), "", ""


def as_free_field(value: float) -> str:
    """Write all digits if they fit `PLAIN_WIDTH`, and otherwise at least 13, as valid JSON."""
    text = repr(value)
    return text if len(text) <= PLAIN_WIDTH else _most_precise(value, PLAIN_WIDTH, terse=False)


def as_fixed_field(value: float, width: int) -> str:
    """Write the nearest number that fits `width`, or the shortest text if none does.

    It always has a decimal point. Without one, Fortran's ``F10.3`` would divide it by 1,000.
    """
    text = repr(value)
    if not math.isfinite(value) or (len(text) <= width and "." in text):
        return text
    return _most_precise(value, width, terse=True)


def _most_precise(value: float, width: int, terse: bool) -> str:
    """Drop significant digits one by one, until some spelling of the number fits `width`."""
    sign, too_wide = "-" if value < 0 else "", []
    for precision in range(max(min(width - 1, 17), 1), 0, -1):
        context = Context(prec=precision)
        rounded = context.normalize(context.create_decimal(repr(abs(value))))
        digits = "".join(map(str, rounded.as_tuple().digits))
        for spelling in _spellings(digits, rounded.adjusted(), terse):
            if math.isfinite(float(spelling)):  # rounding up may overflow
                if len(sign + spelling) <= width:
                    return sign + spelling
                too_wide.append(sign + spelling)
    return min(too_wide, key=len, default=repr(value))


def _spellings(digits: str, exponent: int, terse: bool) -> Iterator[str]:
    """Yield the ways to write d.ddd times ten to the `exponent`, the most usual first."""
    padded = "0" * -exponent + digits.ljust(exponent + 1, "0")
    point = max(exponent, 0) + 1
    whole, fraction = padded[:point], padded[point:]
    yield f"{whole}.{fraction or 0}"
    yield f"{digits[0]}.{digits[1:] or 0}e{exponent:+d}"
    if terse:  # Fortran, C and Python all read .5, 5. and 1.5e9
        yield f"{whole.lstrip('0') if fraction else whole}.{fraction}"
        for point in (1, 0, *range(2, len(digits) + 1)):  # moving it may shorten the exponent
            yield f"{digits[:point]}.{digits[point:]}e{exponent + 1 - point}"
