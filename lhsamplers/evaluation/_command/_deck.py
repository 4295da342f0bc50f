"""All that a solver is given, which is its *deck*: arguments, filled templates and copied files."""

import os
import shutil
import stat
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ._placeholders import PLACEHOLDER, PlaceholderText
from ._text_files import STDERR, STDOUT, encoding_from_start, is_text_file, search_file


class RunFolderLayout:
    """Places absolute paths within a run's folder.

    A listed path is copied under its last name. If two would then collide, as ``0/U`` and
    ``constant/U`` do, all keep their paths below the folder that holds those two. A path within a
    listed folder also lies where that folder's copy has it.

    Attributes
    ----------
    roots
        The place of each listed path that is copied by itself, from the run's folder.
    """

    def __init__(self, templates: Sequence[Path], files: Sequence[Path]) -> None:
        listed = [*templates, *files]
        outermost = [path for path in listed if not _is_within_any(path, listed)]
        outer_counts = Counter(path.name for path in outermost)
        colliding = [path.parent for path in outermost if outer_counts[path.name] > 1]
        base = Path(os.path.commonpath(colliding)) if colliding else None
        places = [
            (path, path.relative_to(base) if base and base in path.parents else Path(path.name))
            for path in outermost
        ]
        # A path within a folder of `files` also gets a copy at the top, if its name is free there.
        name_counts = Counter([STDOUT, STDERR, *(path.name for path in listed)])
        for path in listed:
            is_in_files = path not in outermost and not _is_within_any(path, templates)
            if is_in_files and base is None and name_counts[path.name] == 1:
                places.append((path, Path(path.name)))
        taken = [Path(STDOUT), Path(STDERR), *(place for _, place in places)]
        for place, count in Counter(taken).items():
            if count > 1:
                raise ValueError(
                    f"Each run's folder would get two files named {place}, among `templates`, "
                    "`files` and the logs. Rename one."
                )
        self.roots = dict(places)

    def places_of(self, source: Path) -> list[Path]:
        """Return all copies of a listed path, or of a file in a listed folder, shortest first."""
        places = [
            place / source.relative_to(root)
            for root, place in self.roots.items()
            if source.is_relative_to(root)
        ]
        return sorted(places, key=lambda place: len(place.parts))

    def has_file_at(self, place: Path) -> bool:
        """Return whether some file is copied to this place."""
        return any(
            place.is_relative_to(root_place) and (root / place.relative_to(root_place)).is_file()
            for root, root_place in self.roots.items()
        )


def _is_within_any(path: Path, folders: Sequence[Path]) -> bool:
    return not set(path.parents).isdisjoint(folders)


def entries_of(folder: Path, excluded: set[Path]) -> list[Path]:
    """Return what is copied of a folder: all but Python's caches and what the study writes."""
    resolved = folder.resolve()
    names = sorted(set(os.listdir(folder)) - {"__pycache__"})
    return [folder / name for name in names if resolved / name not in excluded]


def files_within(path: Path, excluded: set[Path]) -> Iterator[Path]:
    """Yield the file itself, or all files that are copied with a folder."""
    if path.is_dir():
        for entry in entries_of(path, excluded):
            yield from files_within(entry, excluded)
    elif path.is_file():
        yield path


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
                f"The template {path} is not a text file in UTF-8, UTF-16 or a code page. Save it "
                "as UTF-8, or put it in `files` to have it copied as it is."
            )
        content = PlaceholderText(text, f"the template {path}", may_hold_code)
        return cls(content, encoding, stat.S_IMODE(path.stat().st_mode))

    def encoded(self, text: str) -> bytes:
        return text.encode(self.encoding, errors="surrogateescape")


class Deck:
    """A command's arguments, templates and files.

    The templates are read once, here, so that an edit in mid-study cannot mix two models. In a
    folder among the `templates`, each text file with a placeholder is a template, unless it is
    among the `files` too. The paths in `excluded` are left out of all folders.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        templates: Sequence[Path],
        files: Sequence[Path],
        excluded: set[Path],
    ) -> None:
        self.arguments = [PlaceholderText(argument, "`args`") for argument in arguments]
        self.layout, self._files, self._excluded = (
            RunFolderLayout(templates, files),
            files,
            excluded,
        )
        self.templates: dict[Path, Template] = {}
        for folder in filter(Path.is_dir, templates):
            verbatim = [path for path in files if folder in path.parents]
            for path in files_within(folder, excluded):
                is_verbatim = path in verbatim or _is_within_any(path, verbatim)
                if not is_verbatim and any(placeholders_in_file(path)):
                    self.templates[path] = Template.read(path, may_hold_code=True)
        for path in templates:
            if not path.is_dir():
                self.templates[path] = Template.read(path, may_hold_code=False)

    @property
    def placeholder_texts(self) -> list[PlaceholderText]:
        return [*self.arguments, *(template.content for template in self.templates.values())]

    def copied_files(self) -> Iterator[Path]:
        """Yield the files under `files` that are not filled in."""
        paths = (path for listed in self._files for path in files_within(listed, self._excluded))
        return (path for path in dict.fromkeys(paths) if path not in self.templates)

    def arguments_at(self, values: Mapping[str, Any]) -> list[str]:
        return [argument.filled(values) for argument in self.arguments]

    def write(self, folder: Path, values: Mapping[str, Any]) -> None:
        # Templates come first, since the copy of a read-only folder is read-only too.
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
    """Yield the text of each placeholder, braces included. A binary file has none."""
    if is_text_file(path):
        yield from (hit.match[0] for hit in search_file(path, PLACEHOLDER))
