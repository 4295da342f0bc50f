"""Taking a user's regular expression apart: its label, the blanks after that, and its groups.

In ``sag = (\\S+) mm`` the label is ``sag =``. Python has no public parser for regular expressions,
so this one knows just enough to find the groups and the literal text.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ._number_reading import VALUE_START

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


class _Token(NamedTuple):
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

    #: Finds it, however many blanks there are around its ``=`` or ``:``.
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
        captures = [place for place, token in enumerate(self._tokens) if token.is_capturing]
        axis_group = pattern.groupindex.get(axis or "")
        self._opening_by_group = {
            group: place
            for group, place in enumerate(captures, 1)
            if group != axis_group and set(self._tokens[place].groups[:-1]).isdisjoint(captures)
        }
        self.number_groups = list(self._opening_by_group)

    def can_span_many_lines(self) -> bool:
        """Whether it repeats, without limit, something that passes over lines with numbers."""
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
                if repeated_groups & {*token.groups} or (
                    takes_digits and _UNBOUNDED.match(token.repeat)
                ):
                    return True
        return False

    def label(self) -> Label | None:
        """``None`` if no literal text must come before the number."""
        try:
            return self._label()
        except re.error:  # the label cannot stand alone, as when it refers to a later group
            return None

    def _label(self) -> Label | None:
        tokens = self._tokens
        has_alternatives = any(token.atom == "|" and not token.groups for token in tokens)
        if not self.number_groups or has_alternatives:
            return None
        number_start, number_end = self._outer_span(self._opening_by_group[self.number_groups[0]])
        literals = list(filter(self._is_matched_text, range(number_start)))
        if not literals:
            return None
        label_end = self._outer_span(literals[-1])[1]
        label, gap = tokens[:label_end], tokens[label_end:number_start]
        last_character = tokens[literals[-1]].atom[-1]
        pattern = re.compile(
            _with_any_blanks(label) + r"(?!\w)" * last_character.isalnum(), self._flags
        )
        if pattern.match(""):
            return None
        has_words = any(tokens[place].atom.isalnum() for place in literals)
        is_gap_blank, padded = all(token.is_blank for token in gap), None
        if is_gap_blank and has_words and not re.match(r"[-+]", last_character):
            blanks = r"[ \t]*" if last_character in "=:" else r"[ \t]+"
            either_gap = f"(?:{_joined(gap)}|{blanks}(?={VALUE_START}))"
            text = _joined(label) + either_gap + _joined(tokens[number_start:])
            padded = re.compile(text, self._flags)
        has_suffix = any(token.is_literal for token in tokens[number_end:])
        return Label(pattern, has_words, is_gap_blank and not has_suffix, padded)

    def _is_matched_text(self, place: int) -> bool:
        """Whether a token is literal, and in no look-ahead or look-behind."""
        openings = (self._tokens[opening].atom for opening in self._tokens[place].groups)
        return self._tokens[place].is_literal and not any(atom[-1] in "=!" for atom in openings)

    def _outer_span(self, place: int) -> tuple[int, int]:
        """The range of the outermost group around a token, or of the token alone."""
        outer = self._tokens[place].groups[:1]
        if not outer:
            return place, place + 1
        return outer[0], outer[0] + sum(token.groups[:1] == outer for token in self._tokens)


def _tokens(pattern: re.Pattern[str]) -> Iterator[_Token]:
    text, position, count = pattern.pattern, 0, 0
    groups: list[int] = []
    while match := _TOKEN.match(text, position):
        position = match.end()
        if pattern.flags & re.VERBOSE and (match["atom"] == "#" or match[0].isspace()):
            if match["atom"] == "#":
                position = text.find("\n", position) + 1 or len(text)
            continue
        if match["opening"]:
            groups.append(count)
        yield _Token(match["atom"], match["repeat"] or "", tuple(groups))
        count += 1
        if match["atom"] == ")":
            groups.pop()


def _joined(tokens: Sequence[_Token]) -> str:
    return "".join(token.atom + token.repeat for token in tokens)


def _with_any_blanks(label: Sequence[_Token]) -> str:
    """The label's expression, in which blanks before ``=`` and ``:`` are optional."""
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
