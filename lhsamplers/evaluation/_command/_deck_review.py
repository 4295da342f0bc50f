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
from ._placeholders import PLAIN_WIDTH, Placeholder, split_placeholder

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


def review(deck: Deck, batch: Batch) -> list[Flaw]:
    """Fill in every run, and return the flaws. An unfillable placeholder raises ``ValueError``."""
    columns = columns_of(batch)
    flaws, fields = [], _fields(deck, columns)
    for placeholder, touches_next_field in fields.items():
        values = columns[placeholder.name]
        texts = list(map(placeholder.text_for, values))
        flaws += _overflow_flaws(placeholder, texts, touches_next_field)
        flaws += _rounding_flaws(placeholder, values, texts)
    flaws += _unfilled_flaws(deck, columns)
    used_names = {RUN_ID, *(placeholder.name for placeholder in fields)}
    return flaws + [_unused_input_flaw(deck, name) for name in columns if name not in used_names]


def overflows_at(deck: Deck, point: Mapping[str, Any]) -> list[Flaw]:
    """Return the flaws that a single run can show, which are values too wide for their fields."""
    flaws, columns = [], {name: [value] for name, value in point.items()}
    for placeholder, touches_next_field in _fields(deck, columns).items():
        text = placeholder.text_for(point[placeholder.name])
        flaws += _overflow_flaws(placeholder, [text], touches_next_field)
    return flaws


def _fields(deck: Deck, columns: Columns) -> dict[Placeholder, bool]:
    """Return each distinct placeholder, and whether another field ever follows it directly."""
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
    if touches_next_field:
        consequence = "It runs into the next field, so the solver would read wrong numbers."
    else:
        consequence = "A solver that reads fixed columns would read wrong numbers."
    fitting = _placeholder_for(placeholder.name, width)
    cure = f"Write {fitting} for the most precise number that fits."
    return [Flaw(f"{problem} {consequence} {cure}", is_fatal=touches_next_field)]


def _rounding_flaws(placeholder: Placeholder, values: list[Any], texts: list[str]) -> list[Flaw]:
    name = placeholder.name
    if name == RUN_ID or not (placeholder.format_spec or placeholder.field_width):
        return []
    problem = _large_error(placeholder, values, texts) or _merged_values(values, texts)
    if problem is None:
        return []
    if placeholder.field_width:
        cure = "Widen the field, or let the input be the difference from a nominal value."
    else:
        cure = f"Write {_placeholder_for(name, placeholder.width)}, which keeps more digits."
    message = (
        f"{placeholder} rounds away much of the input {name!r}: {problem}. The solver then gets "
        f"other numbers than those that are analysed. {cure}"
    )
    return [Flaw(message)]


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
        f"{searched}. Write {_placeholder_for(name)} where its value belongs, or remove the input."
    )


def _placeholder_for(name: str, width: int | None = None) -> str:
    return "{{" + name + (f"|{width}" if width else "") + "}}"


def faults_of_earlier_releases(deck: Deck, batch: Batch) -> Iterator[str]:
    """Yield each way in which the first releases filled this deck that may have misled a solver."""
    columns = columns_of(batch)
    for placeholder in _fields(deck, columns):
        if placeholder.format_spec or placeholder.field_width:
            continue
        texts = (repr(value) for value in columns[placeholder.name] if isinstance(value, float))
        if too_long := next(
            (text for text in texts if len(text) > PLAIN_WIDTH and "e" in text), ""
        ):
            yield (
                f"wrote {placeholder.written} in {placeholder.where} as {brief(too_long)}, of "
                f"which a solver such as CalculiX reads only {PLAIN_WIDTH} characters"
            )
    for path, template in deck.templates.items():
        places = deck.layout.places_of(path)
        if len(places) > 1 and any(template.content.placeholders(columns)):
            yield f"left the placeholders in {places[-1]} unfilled"
