"""Reading numbers with a regular expression, without passing over a line that it nearly matches.

To find such lines, the user's expression is taken apart. In ``sag = (\\S+) mm`` the *label* is
``sag =``. Python has no public parser for regular expressions, so the one here knows just enough to
find the groups and the literal text.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ._number_reading import NOT_FINITE, VALUE_START, captured_number
from ._text_files import Hit, line_around, search_file

_BEFORE_A_VALUE = r"[ \t=:]*"
_NO_FINITE_VALUE = re.compile(_BEFORE_A_VALUE + NOT_FINITE)
_ANY_VALUE = re.compile(_BEFORE_A_VALUE + VALUE_START)
_SIGNED_VALUE = re.compile(_BEFORE_A_VALUE + r"[-+\N{MINUS SIGN}]\.?\d")
_WITHIN_A_WORD = re.compile(r"(?<=\w)\w")
_LONGEST_LINE_SHOWN = 100

# These match the pieces of a regular expression's own text.
_TOKEN = re.compile(
    r"""(?P<atom>
        \\N\{[^}]*\} | \\x\w\w | \\u\w{4} | \\U\w{8} | \\\d+ | \\.    # an escape
      | \[\^?\]?(?:\\.|[^\]\\])*\]                                     # a set of characters
      | \(\?(?:[aiLmsux]+|\#[^)]*|P=\w+)\)                             # flags, comment or reference
      | (?P<opening>\((?:\?(?:P<\w+>|<?[=!]|[a-zA-Z-]*:|>|\(\w+\)))?)  # the start of a group
      | .
    )(?P<repeat>(?:[*+?]|\{\d*,?\d*\})[?+]?)?""",
    re.VERBOSE | re.DOTALL,
)
_BLANK = re.compile(r"[ \t]|\\[ st]|\[(?:[ \t]|\\[ st])+\]")
_LITERAL = re.compile(r"[^\s.^$|()\[]|\\[^\w\s]")
_UNBOUNDED = re.compile(r"[*+]|\{\d*,\}")


class Reading(NamedTuple):
    """The numbers of one output, their places on its axis, and any warning about them."""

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
        """Read the file. A ``ValueError`` holds the end of a sentence that names the file."""
        values, axis_values, spans, warning = [], [], [], None
        line_start, group = "", self.number_groups[0] if self.number_groups else 0
        for hit, hit_warning in self._chosen_hits(path):
            match = hit.match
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
        """Yield every match or only the last, each with a warning if it may be the wrong one.

        A fixed-width number fills the blank before it with its sign, or leaves several blanks. Such
        a line is read too, since passing over it would give the value of an earlier step.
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
        self, path: Path, label: "Label", spans: list[tuple[int, int]], line_start: str
    ) -> str | None:
        """Check the lines that start like a match, after the last one or among those of a curve.

        The run fails if such a line has no finite number, is cut off by the end of the file, or has
        a sign that the group cannot take in an expression that is only a label and a number. Any
        other line may be about something else, so only a warning is returned. `spans`
        are the places of the matches that were read, and `line_start` is the text before the last
        of them on its line.
        """
        warning, first = None, 0 if self.every_match else spans[-1][1]
        for hit in search_file(path, label.pattern, first, self._needs_whole_file):
            match, position = hit.match, hit.span_in_file[0]
            # Skip a label that lies within a match that was read, or that ends a longer word.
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
            # Skip a label in the middle of a sentence, such as "writing sag to file".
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
                f"{problem}, but does not match, and was passed over. Make the start of the "
                "expression tell the two apart, or let it match that line too"
            )
        return warning


def _without_numbers(text: str) -> str:
    """Return what stays the same from one step's line to the next."""
    return re.sub(r"[-+]?[\d.]+([eEdD][-+]?\d+)?|\s", "", text)


def _shown_line(match: re.Match[str]) -> str:
    """Return, for a message, the line in which a match ends."""
    before, after = line_around(match.string, max(match.end() - 1, match.start()))
    return repr((before[-_LONGEST_LINE_SHOWN:] + after[:_LONGEST_LINE_SHOWN]).strip())


class _Token(NamedTuple):
    """A character, an escape, a set or a parenthesis, with any quantifier as its `repeat`."""

    atom: str
    repeat: str
    #: The positions of the opening tokens of the groups around it. Its own parentheses count.
    groups: tuple[int, ...]

    @property
    def is_capturing(self) -> bool:
        return self.atom == "(" or self.atom.startswith("(?P<")

    @property
    def is_blank(self) -> bool:
        return bool(_BLANK.fullmatch(self.atom))

    @property
    def is_literal(self) -> bool:
        return bool(_LITERAL.fullmatch(self.atom))


class Label(NamedTuple):
    """The text before the number, up to its last literal character."""

    #: This finds the label, however many blanks there are around its ``=`` or ``:``.
    pattern: re.Pattern[str]
    has_words: bool
    #: Whether the expression has only blanks between label and number, and nothing after that.
    is_all_but_the_number: bool
    #: The whole expression, with any number of blanks between the label and a number.
    padded_expression: re.Pattern[str] | None


class ExpressionParts:
    """The parts of a `pattern`, one of whose groups may be named as the `axis` of a curve.

    Attributes
    ----------
    number_groups
        The groups that may hold the number: all but the axis and those within another group.
    """

    def __init__(self, pattern: re.Pattern[str], axis: str | None) -> None:
        self._flags, self._tokens = pattern.flags, list(_tokens(pattern))
        captures = [index for index, token in enumerate(self._tokens) if token.is_capturing]
        axis_group = pattern.groupindex.get(axis or "")
        self._opening_by_group = {
            group: index
            for group, index in enumerate(captures, 1)
            if group != axis_group and set(self._tokens[index].groups[:-1]).isdisjoint(captures)
        }
        self.number_groups = list(self._opening_by_group)

    def can_span_many_lines(self) -> bool:
        """Return whether it repeats, without limit, something that matches lines with numbers."""
        repeated_groups = {
            token.groups[-1]
            for token in self._tokens
            if token.atom == ")" and _UNBOUNDED.match(token.repeat)
        }
        # A group may set flags of its own, as (?s:.*) does.
        has_dotall = any(re.fullmatch(r"\(\?\w*s.*:", token.atom) for token in self._tokens)
        flags = (self._flags | re.DOTALL * has_dotall) & ~re.VERBOSE
        for token in self._tokens:
            is_set = token.atom == "." or re.match(r"\[|\\\D|\n", token.atom)
            if is_set and re.fullmatch(token.atom, "\n", flags):
                takes_digits = re.fullmatch(token.atom, "1", flags)
                is_in_repeated_group = not repeated_groups.isdisjoint(token.groups)
                if is_in_repeated_group or (takes_digits and _UNBOUNDED.match(token.repeat)):
                    return True
        return False

    def label(self) -> Label | None:
        """Return the label, or ``None`` if no literal text must come before the number."""
        tokens = self._tokens
        has_alternatives = any(token.atom == "|" and not token.groups for token in tokens)
        if not self.number_groups or has_alternatives:
            return None
        # The tokens are: the label, a gap, the number's group, and perhaps a suffix.
        number_start, number_end = self._outer_span(self._opening_by_group[self.number_groups[0]])
        literals = list(filter(self._is_matched_text, range(number_start)))
        if not literals:
            return None
        label_end = self._outer_span(literals[-1])[1]
        label, gap = tokens[:label_end], tokens[label_end:number_start]
        last_character = tokens[literals[-1]].atom[-1]
        word_end = r"(?!\w)" if last_character.isalnum() else ""
        has_words = any(tokens[index].atom.isalnum() for index in literals)
        is_gap_blank, padded = all(token.is_blank for token in gap), None
        try:
            pattern = re.compile(_with_any_blanks(label) + word_end, self._flags)
            if is_gap_blank and has_words and last_character not in "-+":
                blanks = r"[ \t]*" if last_character in "=:" else r"[ \t]+"
                either_gap = f"(?:{_joined(gap)}|{blanks}(?={VALUE_START}))"
                text = _joined(label) + either_gap + _joined(tokens[number_start:])
                padded = re.compile(text, self._flags)
        except re.error:  # the label cannot stand alone, as when it refers to a later group
            return None
        if pattern.match(""):
            return None
        has_suffix = any(token.is_literal for token in tokens[number_end:])
        return Label(pattern, has_words, is_gap_blank and not has_suffix, padded)

    def _is_matched_text(self, index: int) -> bool:
        """Return whether a token is literal, and outside any look-ahead or look-behind."""
        openings = (self._tokens[opening].atom for opening in self._tokens[index].groups)
        return self._tokens[index].is_literal and not any(atom[-1] in "=!" for atom in openings)

    def _outer_span(self, index: int) -> tuple[int, int]:
        """Return the range of the outermost group around a token, or of the token alone."""
        outer = self._tokens[index].groups[:1]
        if not outer:
            return index, index + 1
        return outer[0], outer[0] + sum(token.groups[:1] == outer for token in self._tokens)


def _tokens(pattern: re.Pattern[str]) -> Iterator[_Token]:
    text, position, index = pattern.pattern, 0, 0
    groups: list[int] = []
    while match := _TOKEN.match(text, position):
        position = match.end()
        if pattern.flags & re.VERBOSE and (match["atom"] == "#" or match[0].isspace()):
            if match["atom"] == "#":
                position = text.find("\n", position) + 1 or len(text)
            continue
        if match["opening"]:
            groups.append(index)
        yield _Token(match["atom"], match["repeat"] or "", tuple(groups))
        index += 1
        if match["atom"] == ")":
            groups.pop()


def _joined(tokens: Sequence[_Token]) -> str:
    return "".join(token.atom + token.repeat for token in tokens)


def _with_any_blanks(label: Sequence[_Token]) -> str:
    """Return the label's expression, with the blanks before ``=`` and ``:`` made optional."""
    pieces: list[_Token] = []
    for token in label:
        # A group may be a look-behind, whose width must stay fixed.
        is_separator = token.atom in ("=", ":") and not token.groups
        if is_separator and any(piece.is_literal for piece in pieces):
            while pieces[-1].is_blank:
                pieces.pop()
            pieces.append(token._replace(atom=r"[ \t]", repeat="*"))
        pieces.append(token)
    return _joined(pieces)
