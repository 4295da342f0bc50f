"""Comparing two models part by part, and naming where they differ."""

from collections.abc import Iterable, Iterator

from ..._checks import listing
from ._code import digest

#: The digests of each part, by its path. Two parts are equal if they share a digest.
Fingerprint = dict[str, list[str]]

#: Every path starts with `ROOT`, and that of a function's code ends in `CODE`.
ROOT, CODE = "func", "()"
#: Stands for the digest of a part that is not there.
ABSENT = "absent"
#: Beside its digest, marks a part that the other model may lack.
OPTIONAL = "optional"
#: The digest of an object of which only some attributes count.
VIEW = "view"


def overall_digest(parts: Fingerprint) -> str:
    return digest(sorted((path, digests[0]) for path, digests in parts.items()))


def changed_paths(first: Fingerprint, second: Fingerprint) -> set[str]:
    """Return the paths at which two models differ, or which only one of them has."""
    return {
        path
        for path in first.keys() | second
        if not _digests_match(first.get(path, [ABSENT]), second.get(path, [ABSENT]))
    }


def differences(first: Fingerprint, second: Fingerprint) -> set[str]:
    """Return the changed paths, except those that came or went with a change further up."""
    paths = changed_paths(first, second)

    def has_changed_parent(path: str) -> bool:
        return any((paths & {parent, parent + CODE}) - {path} for parent in parent_paths(path))

    return {
        path for path in paths if (path in first and path in second) or not has_changed_parent(path)
    }


def merge_digests(parts: Fingerprint, changes: Fingerprint) -> Fingerprint:
    """Return a fingerprint that matches a model both before and after some changes."""
    return parts | {
        path: list(dict.fromkeys([*parts.get(path, [ABSENT]), *digests]))
        for path, digests in changes.items()
    }


def parent_paths(path: str) -> Iterator[str]:
    return (path[:end] for end, character in enumerate(path) if character in ".[(")


def is_code(path: str) -> bool:
    return path.endswith(CODE)


def describe(paths: Iterable[str]) -> str:
    """Return the parts at these paths as words for a message."""

    def name(path: str) -> str:
        short = path.removeprefix(f"{ROOT}.")
        return f"the code of `{short.removesuffix(CODE)}`" if is_code(path) else f"`{short}`"

    return listing([name(path) for path in sorted(paths, key=lambda path: (len(path), path))])


def _digests_match(first: list[str], second: list[str]) -> bool:
    if [ABSENT] in (first, second) and OPTIONAL in first + second:
        return True
    return bool(set(first).intersection(second) - {OPTIONAL})
