"""Checking, before the first run, that the solver will be given the numbers of the design."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..._checks import brief, is_number, listing
from ..._tables import RUN_ID
from ...design import Batch
from ._deck import Deck, placeholders_in_file
from ._number_writing import PLAIN_WIDTH
from ._placeholders import Placeholder, split_placeholder

#: Rounding is material if it moves a value by this share of the input's standard deviation. Errors
#: of that size add under 0.1% to its variance. `.2f` on the unit interval passes, and `.1f` fails.
_MATERIAL_ERROR = 0.05
#: It is also material if it merges this share of the distinct values into one, as it does with the
#: small values of an input that spans many decades, whose standard deviation says nothing of them.
_MATERIAL_MERGED_SHARE = 0.1
_START_OF_A_NUMBER = re.compile(r"[-+]?\.?\d")

#: The value of each input, and of the run's id, in every run.
Columns = Mapping[str, list[Any]]


class Flaw(NamedTuple):
    """A message that names the input, the file and the cure. A fatal flaw refuses the study."""

    message: str
    is_fatal: bool = False


def columns_of(batch: Batch) -> Columns:
    inputs = {name: column.tolist() for name, column in batch.columns().items()}
    return inputs | {RUN_ID: batch.ids.tolist()}


def review(deck: Deck, columns: Columns) -> list[Flaw]:
    """Render every run. A placeholder that cannot be filled at all raises a ``ValueError``."""
    flaws, fields = [], _fields(deck, columns)
    for placeholder, touches_next_field in fields.items():
        values = columns[placeholder.name]
        texts = list(map(placeholder.text_for, values))
        flaws += _overflow_flaws(placeholder, texts, touches_next_field)
        flaws += _rounding_flaws(placeholder, values, texts)
    flaws += _unfilled_flaws(deck, columns)
    used_names = {placeholder.name for placeholder in fields}
    flaws += [
        _unused_input_flaw(deck, name) for name in columns if name not in {*used_names, RUN_ID}
    ]
    return flaws


def overflows_at(deck: Deck, point: Mapping[str, Any]) -> list[Flaw]:
    """The part of `review` that a single run allows."""
    fields = _fields(deck, {name: [value] for name, value in point.items()})
    return [
        flaw
        for placeholder, touches_next_field in fields.items()
        for text in [placeholder.text_for(point[placeholder.name])]
        for flaw in _overflow_flaws(placeholder, [text], touches_next_field)
    ]


def _fields(deck: Deck, columns: Columns) -> dict[Placeholder, bool]:
    """Each distinct placeholder, and whether another field ever follows it with nothing between."""
    fields: dict[Placeholder, bool] = {}
    for content in deck.placeholder_texts:
        occurrences = list(content.placeholders(columns))
        field_starts = {
            match.start()
            for match, placeholder in occurrences
            if placeholder.width or any(map(is_number, columns[placeholder.name]))
        }
        for match, placeholder in occurrences:
            end = match.end()
            touches = end in field_starts or bool(_START_OF_A_NUMBER.match(content.text, end))
            fields[placeholder] = fields.get(placeholder, False) or touches
    return fields


def _overflow_flaws(
    placeholder: Placeholder, texts: list[str], touches_next_field: bool
) -> list[Flaw]:
    width = placeholder.width
    too_wide = [text for text in texts if width is not None and len(text) > width]
    if not too_wide:
        return []
    in_runs = f" in {len(too_wide)} of {len(texts)} runs" * (len(texts) > 1)
    problem = (
        f"{placeholder} takes more than its {width} characters{in_runs}, as in "
        f"{max(too_wide, key=len)!r}."
    )
    if placeholder.field_width:
        return [Flaw(f"{problem} Widen the field, or change the input's unit.", is_fatal=True)]
    consequence = (
        "It runs into the next field, so the solver would read wrong numbers."
        if touches_next_field
        else "A solver that reads fixed columns would read wrong numbers."
    )
    cure = (
        f"Write {_placeholder_for(placeholder.name, width)} for the most precise number that fits."
    )
    return [Flaw(f"{problem} {consequence} {cure}", is_fatal=touches_next_field)]


def _rounding_flaws(placeholder: Placeholder, values: list[Any], texts: list[str]) -> list[Flaw]:
    if placeholder.name == RUN_ID or not (placeholder.format_spec or placeholder.field_width):
        return []
    problem = _large_error(placeholder, values, texts) or _merged_values(values, texts)
    if problem is None:
        return []
    cure = (
        "Widen the field, or let the input be the difference from a nominal value."
        if placeholder.field_width
        else f"Write {_placeholder_for(placeholder.name, placeholder.width)}, which keeps more digits."
    )
    return [
        Flaw(
            f"{placeholder} rounds away much of the input {placeholder.name!r}: {problem}. The "
            f"solver then gets other numbers than those that are analysed. {cure}"
        )
    ]


def _large_error(placeholder: Placeholder, values: list[Any], texts: list[str]) -> str | None:
    if not all(isinstance(value, (int, float)) and is_number(value) for value in values):
        return None
    exact = np.array(values, dtype=np.float64)
    with np.errstate(all="ignore"):
        errors = np.abs(np.array(list(map(placeholder.number_for, values))) - exact)
        scale = exact.std() if np.ptp(exact) else abs(exact[0])
    worst = int(errors.argmax())
    if not errors[worst] > _MATERIAL_ERROR * scale:
        return None
    return f"{values[worst]!r} is written as {texts[worst].strip()}"


def _merged_values(values: list[Any], texts: list[str]) -> str | None:
    text_by_value = dict(zip(map(str, values), texts, strict=True))
    ((text, count),) = Counter(text_by_value.values()).most_common(1)
    if count - 1 <= _MATERIAL_MERGED_SHARE * len(text_by_value):
        return None
    return f"{count} of its {len(text_by_value)} values are written as {text.strip()}"


def _unfilled_flaws(deck: Deck, columns: Columns) -> Iterator[Flaw]:
    for path in deck.copied_files():
        with suppress(OSError):  # the run reports a file that cannot be copied
            unfilled = [
                text
                for text in dict.fromkeys(placeholders_in_file(path))
                if split_placeholder(text[2:-2], columns)[0] in columns
            ]
            if unfilled:
                yield Flaw(
                    f"{path} is copied as it is, so {listing(unfilled)} in it will not be filled "
                    "in. List that file, or its folder, in `templates`."
                )


def _unused_input_flaw(deck: Deck, name: str) -> Flaw:
    paths = listing(list(deck.templates))
    searched = f"no argument, nor in {paths}" if paths else "no argument or template"
    return Flaw(
        f"The input {name!r} never reaches the solver, and will seem to have no effect: it is in "
        f"{searched}. Write {_placeholder_for(name, None)} where its value belongs, or remove the input."
    )


def _placeholder_for(name: str, width: int | None) -> str:
    return "{{" + name + (f"|{width}" if width else "") + "}}"


def faults_of_earlier_releases(deck: Deck, columns: Columns) -> Iterator[str]:
    """How the first releases filled this deck in a way that may have misled the solver."""
    for placeholder in _fields(deck, columns):
        is_plain = not (placeholder.format_spec or placeholder.field_width)
        for value in columns[placeholder.name] if is_plain else ():
            if isinstance(value, float) and len(text := repr(value)) > PLAIN_WIDTH and "e" in text:
                yield (
                    f"wrote {placeholder.written} in {placeholder.where} as {brief(text)}, of "
                    f"which a solver such as CalculiX reads only {PLAIN_WIDTH} characters"
                )
                break
    for path, template in deck.templates.items():
        if len(places := deck.layout.places_of(path)) > 1 and any(
            template.content.placeholders(columns)
        ):
            yield f"left the placeholders in {places[-1]} unfilled"
