"""The placeholders ``{{load}}``, ``{{load|10}}`` and ``{{load:.6e}}``, and their text in a run."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._checks import brief, is_number, listing, suggestion
from ._number_writing import as_fixed_field, as_free_field

PLACEHOLDER = re.compile(r"\{\{([^{}\n]*)\}\}")
# Python's format specification: fill, alignment, sign and flags, width, grouping, precision, type.
_FORMAT = re.compile(
    r"(?:.?[<>=^])?[-+ ]?z?#?(?P<width>\d*)[,_]?(?P<rounding>(?:\.\d+)?[a-zA-Z%]?)"
)
_STARTS_WITH_A_NAME = re.compile(r"\s*[^\W\d]\w*\s*(?:$|:(?!:)|\|)")
_WIDEST_FIELD = 1000


class Placeholder(NamedTuple):
    """As it is `written` in the file or argument `where`. It has a field width or a format."""

    written: str
    where: str
    name: str
    field_width: int | None = None
    format_spec: str = ""

    @property
    def width(self) -> int | None:
        """The number of characters that it states, in either way."""
        parts = _FORMAT.fullmatch(self.format_spec)
        return self.field_width or (parts and int(parts["width"] or 0)) or None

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
        """The number that `text_for` stands for, whatever its padding and grouping."""
        if not (parts := _FORMAT.fullmatch(self.format_spec)) or not self.format_spec:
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
        """Each placeholder is replaced once, so a value may itself look like one."""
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
            advice = " If it is no placeholder, list that file in `files` too." * self.may_hold_code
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
    """The name, the separator and what follows it. A name may itself hold a separator."""
    if inner in names:
        return inner, "", ""
    for separator, split in ((":", inner.partition), ("|", inner.rpartition)):
        name, is_present, option = split(separator)
        if name.strip() in names and (is_present or separator == ":"):
            return name.strip(), is_present, option.rstrip()
    return re.split("[:|]", inner)[0].strip(), "", ""


def has_placeholder(text: str) -> bool:
    return PLACEHOLDER.search(text) is not None
