"""Where the listed templates and files lie in a run's folder."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

STDOUT, STDERR = "stdout.txt", "stderr.txt"


class Layout:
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
        name_counts = Counter([STDOUT, STDERR, *(path.name for path in listed)])
        outermost = [path for path in listed if not is_within_any(path, listed)]
        outer_counts = Counter(path.name for path in outermost)
        colliding = [path.parent for path in outermost if outer_counts[path.name] > 1]
        base = Path(os.path.commonpath(colliding)) if colliding else None
        places = [
            (path, path.relative_to(base) if base in path.parents and base else Path(path.name))
            for path in outermost
        ]
        places += [
            (path, Path(path.name))
            for path in listed
            if path not in outermost
            and name_counts[path.name] == 1
            and not (base or is_within_any(path, templates))
        ]
        for place, count in Counter([Path(STDOUT), Path(STDERR), *(p for _, p in places)]).items():
            if count > 1:
                raise ValueError(
                    f"Each run's folder would get two files named {place}, among `templates`, "
                    "`files` and the logs. Rename one."
                )
        self.roots = dict(places)

    def places_of(self, source: Path) -> list[Path]:
        """All copies of a listed path, or of a file in a listed folder. The shortest is first."""
        places = [
            place / source.relative_to(root)
            for root, place in self.roots.items()
            if source.is_relative_to(root)
        ]
        return sorted(places, key=lambda place: len(place.parts))

    def source_of(self, place: Path) -> Path | None:
        """The file that is copied to this place, if there is one."""
        sources = (
            root / place.relative_to(root_place)
            for root, root_place in self.roots.items()
            if place.is_relative_to(root_place)
        )
        return next((source for source in sources if source.is_file()), None)


def is_within_any(path: Path, folders: Sequence[Path]) -> bool:
    return not set(path.parents).isdisjoint(folders)


def entries_of(folder: Path, excluded: set[Path]) -> list[Path]:
    """What is copied of a folder: all but Python's caches and what the study itself writes."""
    resolved = folder.resolve()
    names = sorted(set(os.listdir(folder)) - {"__pycache__"})
    return [folder / name for name in names if resolved / name not in excluded]


def files_within(path: Path, excluded: set[Path]) -> Iterator[Path]:
    """The file itself, or all files that are copied with a folder."""
    if path.is_dir():
        for entry in entries_of(path, excluded):
            yield from files_within(entry, excluded)
    elif path.is_file():
        yield path
