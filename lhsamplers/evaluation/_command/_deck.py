"""All that a solver is given: its arguments, its filled templates and its copied files."""

import shutil
import stat
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ._layout import Layout, entries_of, files_within, is_within_any
from ._placeholders import PLACEHOLDER, PlaceholderText
from ._text_files import encoding_from_start, is_text_file, search_file


class Template(NamedTuple):
    """A text file as it was read. Its encoding, line ends and stray bytes pass through."""

    content: PlaceholderText
    encoding: str
    mode: int

    @classmethod
    def read(cls, path: Path, may_hold_code: bool) -> "Template":
        data = path.read_bytes()
        encoding = encoding_from_start(data)
        try:
            text = data.decode(encoding, errors="surrogateescape")
        except UnicodeError:
            text = None
        if text is None or "\0" in text:
            raise ValueError(
                f"The template {path} is no text file in UTF-8, UTF-16 or a code page. Save it as "
                "UTF-8, or put it in `files` to have it copied as it is."
            )
        content = PlaceholderText(text, f"the template {path}", may_hold_code)
        return cls(content, encoding, stat.S_IMODE(path.stat().st_mode))

    def encoded(self, text: str) -> bytes:
        return text.encode(self.encoding, errors="surrogateescape")


class Deck:
    """Reads the templates when it is made, so that an edit in mid-study mixes no two models.

    In a folder among the `templates`, each text file with a placeholder is a template, unless it
    is among the `files` too. The paths in `excluded` are left out of all folders.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        templates: Sequence[Path],
        files: Sequence[Path],
        excluded: set[Path],
    ) -> None:
        self.arguments = [PlaceholderText(argument, "`args`") for argument in arguments]
        self.layout, self._files, self._excluded = Layout(templates, files), files, excluded
        self.templates: dict[Path, Template] = {}
        for folder in filter(Path.is_dir, templates):
            verbatim = [path for path in files if folder in path.parents]
            for path in files_within(folder, excluded):
                is_verbatim = path in verbatim or is_within_any(path, verbatim)
                if not is_verbatim and any(placeholders_in_file(path)):
                    self.templates[path] = Template.read(path, may_hold_code=True)
        for path in templates:
            if not path.is_dir():
                self.templates[path] = Template.read(path, may_hold_code=False)

    @property
    def placeholder_texts(self) -> list[PlaceholderText]:
        return [*self.arguments, *(template.content for template in self.templates.values())]

    def copied_files(self) -> Iterator[Path]:
        """Those under `files` that are not filled in."""
        paths = (path for listed in self._files for path in files_within(listed, self._excluded))
        return (path for path in dict.fromkeys(paths) if path not in self.templates)

    def arguments_at(self, values: Mapping[str, Any]) -> list[str]:
        return [argument.filled(values) for argument in self.arguments]

    def write(self, folder: Path, values: Mapping[str, Any]) -> None:
        """Templates come first, since the copy of a read-only folder is read-only too."""
        for source, template in self.templates.items():
            data = template.encoded(template.content.filled(values))
            for place in self.layout.places_of(source):
                (folder / place).parent.mkdir(parents=True, exist_ok=True)
                (folder / place).write_bytes(data)
                (folder / place).chmod(template.mode | stat.S_IWUSR)
        for source, place in self.layout.roots.items():
            if source.is_dir():
                shutil.copytree(source, folder / place, ignore=self._skipped, dirs_exist_ok=True)
            elif source not in self.templates:
                (folder / place).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(source, folder / place)

    def _skipped(self, folder: str, names: list[str]) -> set[str]:
        entries = entries_of(Path(folder), self._excluded)
        return set(names) - {entry.name for entry in entries if entry not in self.templates}


def placeholders_in_file(path: Path) -> Iterator[str]:
    """The text of each, braces included. A binary file has none."""
    if is_text_file(path):
        yield from (hit.match[0] for hit in search_file(path, PLACEHOLDER))
