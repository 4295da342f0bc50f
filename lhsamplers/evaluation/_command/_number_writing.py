"""Writing a float as precisely as a given number of characters allows."""

import math
from collections.abc import Iterator
from decimal import Context

#: CalculiX and Abaqus read this many characters of a number, and pass over the rest.
PLAIN_WIDTH = 20


def as_free_field(value: float) -> str:
    """All digits if they fit `PLAIN_WIDTH`, and otherwise at least 13, in a form valid in JSON."""
    text = repr(value)
    return text if len(text) <= PLAIN_WIDTH else _most_precise(value, PLAIN_WIDTH, terse=False)


def as_fixed_field(value: float, width: int) -> str:
    """The nearest number that fits `width`, or the shortest text if none does.

    It always has a decimal point. Without one, Fortran's ``F10.3`` would divide it by 1,000.
    """
    text = repr(value)
    if not math.isfinite(value) or (len(text) <= width and "." in text):
        return text
    return _most_precise(value, width, terse=True)


def _most_precise(value: float, width: int, terse: bool) -> str:
    sign, rejected = "-" * (value < 0), []
    for precision in range(max(min(width - 1, 17), 1), 0, -1):
        context = Context(prec=precision)
        rounded = context.normalize(context.create_decimal(repr(abs(value))))
        digits = "".join(map(str, rounded.as_tuple().digits))
        for spelling in _spellings(digits, rounded.adjusted(), terse):
            if len(sign + spelling) <= width and math.isfinite(float(spelling)):
                return sign + spelling
            rejected.append(sign + spelling)
    return min(
        (text for text in rejected if math.isfinite(float(text))), key=len, default=repr(value)
    )


def _spellings(digits: str, exponent: int, terse: bool) -> Iterator[str]:
    """The ways to write d.ddd times ten to the `exponent`, the most usual first."""
    padded = "0" * -exponent + digits.ljust(exponent + 1, "0")
    point = max(exponent, 0) + 1
    whole, fraction = padded[:point], padded[point:]
    yield f"{whole}.{fraction or 0}"
    yield f"{digits[0]}.{digits[1:] or 0}e{exponent:+d}"
    if terse:  # Fortran, C and Python all read .5, 5. and 1.5e9
        yield f"{whole.lstrip('0') if fraction else whole}.{fraction}"
        for point in (1, 0, *range(2, len(digits) + 1)):  # moving it may shorten the exponent
            yield f"{digits[:point]}.{digits[point:]}e{exponent + 1 - point}"
