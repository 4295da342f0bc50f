"""A study's TOML file, and errors that name the file and the key."""

import os
import re
import tomllib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._checks import brief, check_keys, suggestion
from ..inputs import RecordError
from ..storage import detect_encoding

#: These tables determine the points.
DESIGN_TABLES = ("inputs", "correlations", "constraints", "shares", "design")
_OTHER_TABLES = ("groups", "model", "failure", "calibration")
_REPEATABLE_TABLES = ("correlations", "constraints", "shares")
_MAX_BYTES = 10**7
_MAX_HINTED_LENGTH = 1000  # The search for a hint takes quadratic time in a line's length.
#: This matches a quoted string, as group 1, or else any space but a tab, even an invisible one.
_STRING_OR_SPACE = re.compile(r"""("(?:\\.|[^"\\]++)*+"|'[^']*')|[^\S\t]|[\ufeff\u200b]""")
#: For a line that is no valid TOML, the first of these patterns that matches gives a hint.
_HINTS = {
    r'"[^"]*\\': r"Put a regular expression or a Windows path in single quotes: 'sag = (\S+)'.",
    "[\u2018\u2019\u201c\u201d]": "Replace the curly quotation marks by straight ones.",
    "[\u2212\u2013]": "It has a long dash; type a plain minus sign.",
    r"= *\d+,\d": "Write numbers with a decimal point.",
    r"[=,\[] *-?\.\d|\d\.(?!\d)": "A decimal point needs a digit on each side, as in 0.5.",
    r"= *(True|False)": "Write true or false in lower case.",
    r"^[^\"'=\[]*([^\x00-\x7f]|\w +\w)[^=]*=": "Put a name with spaces or accents in quotes.",
    r"[=,\[] *(?!true|false|inf)[A-Za-z]\w*\s*([],}]|$)": 'Put text in quotes, as in "steel".',
    r"\{[^}]*$": "Write { ... } on one line.",
}


class StudyError(ValueError):
    """An error whose message names the study file and the key already."""


class StudyFile:
    """The tables of a study. A command reads only those it needs, so a report needs no solver."""

    def __init__(self, path: Path) -> None:
        self.name = path / "study.toml" if path.is_dir() else path
        self.path = self.name.absolute()
        self.folder = self.path.parent
        self.tables = _read_toml(self.name)
        with self.naming(""):
            check_keys(self.tables, ("title", *DESIGN_TABLES, *_OTHER_TABLES), ["inputs"])
        self.title = self._check_text(self.tables.pop("title", ""), "title")
        for key, value in self.tables.items():
            is_repeatable = key in _REPEATABLE_TABLES
            tables = value if is_repeatable and isinstance(value, list) else [value]
            if not all(isinstance(table, dict) for table in tables):
                heading = f"[[{key}]]" if is_repeatable else f"[{key}]"
                raise self.error(key, f"It must be a table, under the heading {heading}.")
            if is_repeatable:
                self.tables[key] = tables
        if "failure" in self.tables and "calibration" in self.tables:
            raise self.error(
                "", "It has both [failure] and [calibration]. Give each a study file of its own."
            )
        self.units = self._pop_units("inputs", self.tables["inputs"])
        self.units |= self._pop_units("model.outputs", self.tables.get("model", {}).get("outputs"))

    def _pop_units(self, key: str, table: Any) -> dict[str, str]:
        """Take the units out of `table`, so that a new unit changes neither design nor model."""
        if not isinstance(table, dict):
            return {}
        return {
            name: self._check_text(statement.pop("unit"), f"{key}.{name}.unit")
            for name, statement in table.items()
            if isinstance(statement, dict) and "unit" in statement
        }

    def _check_text(self, value: Any, key: str) -> str:
        if not isinstance(value, str):
            raise self.error(key, f"It must be text in quotes, not {brief(value)}.")
        return value

    def table(self, key: str, allowed: Collection[str] | None, required: Iterable[str]) -> Any:
        """Return a copy of a table, after checking its keys. ``None`` allows any."""
        if key not in self.tables:
            needs = " and ".join(required)
            raise self.error(key, f"The table [{key}] is missing. It needs {needs}.")
        with self.naming(key):
            check_keys(self.tables[key], allowed or self.tables[key], required)
        return dict(self.tables[key])

    def resolve(self, path: str) -> Path:
        return self.folder / os.path.expanduser(path)

    def error(self, key: str, problem: object) -> StudyError:
        return StudyError(f"{self.name}: {key}: {problem}" if key else f"{self.name}: {problem}")

    @contextmanager
    def naming(self, key: str, reword: Callable[[object], str] = str) -> Iterator[None]:
        """Turn what the library refuses within the block into an error that names this key."""
        try:
            yield
        except StudyError:
            raise
        except (ValueError, TypeError, OSError, ArithmeticError) as error:
            problem = error.cause if isinstance(error, RecordError) else error
            raise self.error(key, reword(problem)) from None


def _read_toml(path: Path) -> dict[str, Any]:
    if not path.exists():
        others = [neighbour.name for neighbour in path.parent.glob("*.toml")]
        advice = suggestion(path.name, others) or " `lhsamplers init` writes one to start from."
        raise StudyError(f"There is no study file {path}.{advice}")
    if path.stat().st_size > _MAX_BYTES or path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise StudyError(
            f"{path} is no study file, which is TOML of at most {_MAX_BYTES // 10**6} MB. Name "
            "the study first, or give a table that has no study with `report --data`."
        )
    data = path.read_bytes()
    text = detect_encoding(data, str(path), (), None).text(data).read().rstrip("\x1a")
    lines = re.split(r"\r*\n|\r", text)
    # Text from a web page often has no-break spaces, which become plain ones outside of quotes.
    lines = [_STRING_OR_SPACE.sub(lambda match: match[1] or " ", line) for line in lines]
    try:
        return tomllib.loads("\n".join(lines))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        match = re.search(r"at line (\d+)", str(error))
        line = lines[int(match[1]) - 1] if match else text.strip().rpartition("\n")[2].strip()
        start = line[:_MAX_HINTED_LENGTH]
        hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, start)]
        problem = f"{path} is no valid TOML: {error}, in {brief(line)}."
        raise StudyError(" ".join([problem, *hints[:1]])) from None
