"""Reading numbers with a regular expression, without passing over a line that it nearly matches."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ._expression_parts import ExpressionParts, Label
from ._number_reading import NOT_FINITE, VALUE_START, captured_number
from ._text_files import Hit, line_around, search_file

_BEFORE_A_VALUE = r"[ \t=:]*"
_NO_FINITE_VALUE = re.compile(_BEFORE_A_VALUE + NOT_FINITE)
_ANY_VALUE = re.compile(_BEFORE_A_VALUE + VALUE_START)
_SIGNED_VALUE = re.compile(_BEFORE_A_VALUE + r"[-+\N{MINUS SIGN}]\.?\d")
_WITHIN_A_WORD = re.compile(r"(?<=\w)\w")
_LONGEST_LINE_SHOWN = 100


class Reading(NamedTuple):
    """The numbers of one output, their places on its axis, and any doubt about them."""

    values: list[float]
    axis_values: list[float]
    warning: str | None = None


class Expression:
    """Reads the last match of `pattern`, or every match. The group `axis` holds a curve's axis."""

    def __init__(self, pattern: re.Pattern[str], every_match: bool, axis: str | None) -> None:
        self.pattern, self.every_match, self._axis = pattern, every_match, axis
        parts = ExpressionParts(pattern, axis)
        self.number_groups = parts.number_groups
        self._label, self._needs_whole_file = parts.label(), parts.can_span_many_lines()

    def read(self, path: Path) -> Reading:
        """A ``ValueError`` tells what is wrong, as the end of a sentence that names the file."""
        values, axis_values, spans, warning = [], [], [], None
        line_start = ""
        for hit, hit_warning in self._chosen_hits(path):
            match, group = hit.match, (*self.number_groups, 0)[0]
            if match[group] is None or (self._axis and match[self._axis] is None):
                raise ValueError(f"nothing matches the group of '{self.pattern.pattern}'")
            value, number_warning = captured_number(match, group, self.pattern.pattern)
            values.append(value)
            if self._axis is not None:
                axis_group = self.pattern.groupindex[self._axis]
                axis_values.append(captured_number(match, axis_group, self.pattern.pattern)[0])
            spans.append(hit.span_in_file)
            warning = warning or hit_warning or number_warning
            line_start = line_around(match.string, match.start())[0]
        if not values:
            raise ValueError(f"nothing matches '{self.pattern.pattern}'")
        if self._label is not None:
            warning = self._check_unmatched_labels(path, self._label, spans, line_start) or warning
        return Reading(values, axis_values, warning)

    def _chosen_hits(self, path: Path) -> Iterator[tuple[Hit, str | None]]:
        """Every match or only the last, each with any doubt whether the user meant it.

        A fixed-width number fills the blank before it with its sign, or leaves several blanks.
        Such a line is read, since passing over it would give the value of an earlier step.
        """
        padded = self._label and self._label.padded_expression
        last, starts_a_word_elsewhere = None, False
        for hit in search_file(path, padded or self.pattern, whole=self._needs_whole_file):
            text, start = hit.match.string, hit.match.start()
            if not _WITHIN_A_WORD.match(text, start):
                starts_a_word_elsewhere = True
            elif not self.pattern.match(text, start):
                continue
            if self.every_match:
                yield hit, self._warning_about(hit.match, starts_a_word_elsewhere)
            last = hit
        if last is not None and not self.every_match:
            yield last, self._warning_about(last.match, starts_a_word_elsewhere)

    def _warning_about(self, match: re.Match[str], starts_a_word_elsewhere: bool) -> str | None:
        text, start, expression = match.string, match.start(), self.pattern.pattern
        exact = self.pattern.match(text, start)
        if exact is None or exact.end() != match.end():
            return (
                f"the line {_shown_line(match)} was read, although its blanks are not those of "
                rf"'{expression}'. If that is right, write \s* before the group"
            )
        if starts_a_word_elsewhere and self._label and _WITHIN_A_WORD.match(text, start):
            return (
                f"'{expression}' also matches the end of a longer name, and the line "
                rf"{_shown_line(match)} was read. Start it with \b or with the full name"
            )
        return None

    def _check_unmatched_labels(
        self, path: Path, label: Label, spans: list[tuple[int, int]], line_start: str
    ) -> str | None:
        """Look at lines that start like a match, after the last one or among those of a curve.

        If such a line shows that the solver broke down, or has a number that the group cannot
        take, the run fails. Any other may be about something else, and only gives a doubt.
        """
        warning, first = None, 0 if self.every_match else spans[-1][1]
        for hit in search_file(path, label.pattern, first, self._needs_whole_file):
            match, position = hit.match, hit.span_in_file[0]
            previous = bisect_right(spans, position, key=lambda span: span[0]) - 1
            is_matched = previous >= 0 and position < spans[previous][1]
            if is_matched or _WITHIN_A_WORD.match(match.string, match.start()):
                continue
            before = line_around(match.string, match.start())[0]
            after = line_around(match.string, match.end())[1]
            starts_alike = _without_numbers(before) == _without_numbers(line_start)
            if not label.has_words and not starts_alike:  # a bare = says nothing by itself
                continue
            has_value = _ANY_VALUE.match(after)
            is_prose = before.strip() and not (has_value or match[0].endswith(("=", ":")))
            if is_prose and not starts_alike:
                continue
            problem = (
                f"the line {_shown_line(match)} starts like a match of '{self.pattern.pattern}'"
            )
            if _NO_FINITE_VALUE.match(after):
                raise ValueError(f"{problem}, but has no finite number")
            if label.is_all_but_the_number and _SIGNED_VALUE.match(after):
                raise ValueError(rf"{problem}, but its number does not match; \s*(\S+) takes any")
            if not after.endswith("\n") and (has_value or not after.strip()):
                raise ValueError(f"{problem}, but the file ends before the match is complete")
            warning = warning or (
                f"{problem}, but is none, and was passed over. Make the start of the expression "
                "tell the two apart, or let it match that line too"
            )
        return warning


def _without_numbers(text: str) -> str:
    """What stays the same from one step's line to the next."""
    return re.sub(r"[-+]?[\d.]+([eEdD][-+]?\d+)?|\s", "", text)


def _shown_line(match: re.Match[str]) -> str:
    """The line in which a match ends."""
    before, after = line_around(match.string, max(match.end() - 1, match.start()))
    return repr((before[-_LONGEST_LINE_SHOWN:] + after[:_LONGEST_LINE_SHOWN]).strip())
