"""Reading a number as solvers print it, and noticing where an expression has cut it short."""

import re

from ..._checks import brief

# Fortran writes 1.0D+03, and leaves the letter out of 1.0-100. Nastran leaves it out of 1.234-3.
_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{1,3}))?", re.IGNORECASE | re.ASCII
)
#: What solvers print in place of a number: NaN, infinity, MSVC's 1.#INF and Fortran's asterisks,
#: but not those of a banner such as ** DONE **. It is also used within verbose expressions.
NOT_FINITE = r"[-+]?(?:(?i:[qs]?nan[qs]?|inf|infinity)\b|\d\.\#|\*{2,}+(?![ \t]*[A-Za-z]+.*\*\*))"
#: The start of a number, or of what stands in its place.
VALUE_START = rf"(?:{NOT_FINITE}|[-+\N{{MINUS SIGN}}]?\.?\d)"

_EXPONENT = re.compile(r"[edq][+-]?\d+|[+-]\d{3}(?![\d.])", re.IGNORECASE)
_START_OF_THE_NUMBER = re.compile(
    r"(?:\d|(?<![\w.])\.|\d\.|(?<![a-z_-])[-\N{MINUS SIGN}]|\d[edq][+-]?)\Z", re.IGNORECASE
)
_MORE_DIGITS, _AFTER_A_COMMA = re.compile(r"\.?\d"), re.compile(r",\d")
# The rest of 1.#INF, of 1.234-3, of an exponent that breaks off, and of 1.5x10^3.
_REST_OF_THE_NUMBER = re.compile(
    r"\.?#|\.?[+-]\d{1,2}(?![\d.])|\.[edq][+-]?\d|\.?[edq][+-]?(?!\S)"
    r"| ?[x*\N{MULTIPLICATION SIGN}] ?10(?:\^|\*\*)",
    re.IGNORECASE,
)
# The k of 1.5k, and the rest of 12:30, 1/3 or 1_000. These may as well be a unit or another number.
_POSSIBLE_REST = re.compile(r"[^\W\d_]+|[:/_'^*]\d+")


def parse_number(text: str) -> float | None:
    """Return the number that `text` spells, or ``None``, as also for NaN and infinity."""
    parts = _NUMBER.fullmatch(text.strip())
    if parts is None:
        return None
    mantissa, exponent, bare_exponent = parts.groups()
    if bare_exponent and len(bare_exponent) < 4 and "." not in mantissa:  # a range, such as 10-20
        return None
    return float(f"{mantissa}e{exponent or bare_exponent or 0}")


def captured_number(match: re.Match[str], group: int, expression: str) -> tuple[float, str | None]:
    """Return the number in a group, and any warning. One that was cut short raises ``ValueError``.

    What the expression itself matches after the group is taken not to be part of the number.
    """
    text, (start, end) = match.string, match.span(group)
    is_open_ended = end == match.end()
    if exponent := _EXPONENT.match(text, end):  # as `[0-9.eE+-]+` stops at a D
        end = exponent.end()
    captured = text[start:end]
    if (number := parse_number(captured)) is None:
        raise ValueError(f"'{expression}' finds {brief(captured)}, which is not a finite number")
    # The number was cut short if the text on either side of the group goes on like a number.
    continuations = [_MORE_DIGITS]
    if "," not in expression:  # it expects no list, so a comma is one within the number
        continuations.append(_AFTER_A_COMMA)
    if is_open_ended:
        continuations.append(_REST_OF_THE_NUMBER)
    ends_in_blank = captured[-1].isspace()
    lacks_end = not ends_in_blank and any(rest.match(text, end) for rest in continuations)
    lacks_start = captured[0] in "0123456789." and _START_OF_THE_NUMBER.search(
        text, max(start - 3, 0), start
    )
    if lacks_start or lacks_end:
        around = text[max(start - 12, 0) : end + 12]
        raise ValueError(
            rf"'{expression}' finds {captured!r}, only a part of the number in {around!r}; (\S+) "
            "takes a whole one"
        )
    if is_open_ended and not ends_in_blank and (rest := _POSSIBLE_REST.match(text, end)):
        return number, (
            f"'{expression}' reads {brief(captured + rest[0])} as {number!r}. If {brief(rest[0])} "
            "is no part of the number, add it to the expression, after the group"
        )
    return number, None
