"""A study's TOML file, and errors that name the file and the key."""

import re
import tomllib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._checks import brief, check_keys, suggestion
from ..inputs import RecordError
from ..storage import encoding_of

#: Those that settle the points, and the others.
DESIGN_TABLES = ("inputs", "correlations", "constraints", "shares", "design")
_OTHER_TABLES = ("groups", "model", "failure", "calibration")
_LISTS = ("correlations", "constraints", "shares")
_MOST_BYTES = 10**7
_LONGEST_HINTED = 1000  # characters; the search for a hint takes quadratic time
_ODD_SPACE = re.compile(r"""("(?:\\.|[^"\\]++)*+"|'[^']*')|[^\S\t]|[\ufeff\u200b]""")


class StudyError(ValueError):
    """It names the file and the key already."""


class StudyFile:
    """Each command reads only the tables that it needs, so a report needs no solver."""

    def __init__(self, path: Path) -> None:
        self.name = path / "study.toml" if path.is_dir() else path
        self.path = self.name.absolute()
        self.tables = _parsed(self.name)
        with self.at(""):
            check_keys(self.tables, ("title", *DESIGN_TABLES, *_OTHER_TABLES), ["inputs"])
        self.title = self._text(self.tables.pop("title", ""), "title")
        for key, table in self.tables.items():
            if key in _LISTS and isinstance(table, dict):
                table = self.tables[key] = [table]
            parts = table if key in _LISTS and isinstance(table, list) else [table]
            if not all(isinstance(part, dict) for part in parts):
                heading = f"[[{key}]]" if key in _LISTS else f"[{key}]"
                raise self.error(key, f"It must be a table, under the heading {heading}.")
        if "failure" in self.tables and "calibration" in self.tables:
            raise self.error(
                "", "It has both [failure] and [calibration]. Give each a study file of its own."
            )
        self.units = self._take_units()

    def _take_units(self) -> dict[str, str]:
        """They leave the tables, so that a new unit changes neither the design nor the model."""
        units, outputs = {}, self.tables.get("model", {}).get("outputs")
        for key, entries in ("inputs", self.tables["inputs"]), ("model.outputs", outputs):
            for name, entry in entries.items() if isinstance(entries, dict) else ():
                if isinstance(entry, dict) and "unit" in entry:
                    units[name] = self._text(entry.pop("unit"), f"{key}.{name}.unit")
        return units

    def _text(self, value: Any, key: str) -> str:
        if not isinstance(value, str):
            raise self.error(key, f"It must be text in quotes, not {brief(value)}.")
        return value

    def table(self, key: str, allowed: Collection[str] | None, required: Iterable[str]) -> Any:
        if key not in self.tables:
            raise self.error(
                key, f"The table [{key}] is missing. It needs {' and '.join(required)}."
            )
        with self.at(key):
            check_keys(self.tables[key], allowed or self.tables[key], required)
        return dict(self.tables[key])

    def error(self, key: str, problem: object) -> StudyError:
        return StudyError(f"{self.name}: " + f"{key}: " * bool(key) + str(problem))

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Blame this key for what the library refuses within the block."""
        try:
            yield
        except StudyError:
            raise
        except (ValueError, TypeError, OSError, ArithmeticError) as error:
            raise self.error(
                key, error.cause if isinstance(error, RecordError) else error
            ) from None


def _parsed(path: Path) -> dict[str, Any]:
    if not path.exists():
        others = [neighbour.name for neighbour in path.parent.glob("*.toml")]
        advice = suggestion(path.name, others) or " `lhsamplers init` writes one to start from."
        raise StudyError(f"There is no study file {path}.{advice}")
    if path.stat().st_size > _MOST_BYTES or path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise StudyError(
            f"{path} is no study file, which is TOML of at most {_MOST_BYTES // 10**6} MB. Name "
            "the study first, or give a table that has no study with `report --data`."
        )
    data = path.read_bytes()
    text = encoding_of(data, str(path), (), None).text(data).read().rstrip("\x1a")
    lines = re.split(r"\r*\n|\r", text)
    # What is copied from a web page often has no-break spaces. Within quotes they are meant.
    lines = [_ODD_SPACE.sub(lambda match: match[1] or " ", line) for line in lines]
    try:
        return tomllib.loads("\n".join(lines))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        match = re.search(r"at line (\d+)", str(error))
        line = lines[int(match[1]) - 1] if match else text.strip().rpartition("\n")[2].strip()
        raise StudyError(
            f"{path} is no valid TOML: {error}, in {brief(line)}.{_hint(line[:_LONGEST_HINTED])}"
        ) from None


def _hint(line: str) -> str:
    hints = {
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
    return next((f" {hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")
