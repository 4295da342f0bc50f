"""Text in a CSV file that a spreadsheet would run as a formula, or make a number or a date of.

CSV has no types, and quotation marks do not stop that. A leading apostrophe does.
"""

import re

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@#'\uff1d\uff0b\uff0d\uff20]")
_PART_OF_A_VALUE = re.compile(
    r"jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?|(?<=\d)(e(?=[+-]?\d)|t(?=\d\d:)| ?[ap]m?$)",
    re.IGNORECASE,
)


def escape_text(text: str) -> str:
    return f"'{text}" if _would_be_converted(text) else text


def unescape_text(text: str) -> str:
    return text[1:] if text.startswith("'") and _would_be_converted(text[1:]) else text


def _would_be_converted(text: str) -> bool:
    if _FORMULA.match(text) or text.strip().lower() in ("true", "false"):
        return True
    rest = _PART_OF_A_VALUE.sub("", text)
    return any(map(str.isdecimal, rest)) and not any(map(str.isalpha, rest))
