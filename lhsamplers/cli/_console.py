"""Exit statuses, and the messages that the commands print."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

SUCCESS, FAILED_RUNS, BAD_USAGE, INTERRUPTED = 0, 1, 2, 130

#: The library's messages name Python arguments. These patterns put options in their place.
_OPTION_TERMS = {
    r"`decimal='(.)'`": r"--decimal '\1'",
    r"`(encoding|sheet|ignore|outputs|quantiles|confidence)`": r"--\1",
    r"`refine`|`n`(?= is \d+, but a surrogate)": "--refine",
    r"(the sampler's )?`extend`": "--add",
    r"`frame`": "the table",
    r"If it is none, drop it": "If it is none, pass over it with --ignore",
}
#: The library's advice for Python users, and the advice for the user of a study file.
_STUDY_TERMS = {
    "`args`": "`command`",
    "with more runs, and these as `finished`": "with `lhsamplers run` and a larger `max_runs`",
    "`at`, and `exceedance`, which chooses the side of it": "`above` or `below`",
    "pass `noise=None`": "leave `noise` out",
    "leave `adaptive` out": "use `lhsamplers design --add K`",
    " See `plot.posterior`.": "",
    " For an event that so few runs met, RareEventEstimator is far more precise.": "",
}


def in_option_terms(message: object) -> str:
    text = str(message)
    for pattern, option in _OPTION_TERMS.items():
        text = re.sub(pattern, option, text)
    return text


def in_study_terms(message: object) -> str:
    text = str(message)
    for library_term, study_term in _STUDY_TERMS.items():
        text = text.replace(library_term, study_term)
    return text


@contextmanager
def errors_in_option_terms() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(in_option_terms(error)) from None


def notify(kind: str, message: object) -> None:
    """Print to standard error, since standard output holds results and may be piped."""
    print(f"{kind}: {message}", file=sys.stderr)


@contextmanager
def collecting_warnings(category: type[Warning]) -> Iterator[list[str]]:
    """Show all warnings, and also collect the texts of those of this category."""
    texts: list[str] = []
    show = warnings.showwarning

    def show_and_collect(message: Warning | str, kind: type[Warning], *location: Any) -> None:
        show(message, kind, *location)
        if issubclass(kind, category) and (text := in_study_terms(message)) not in texts:
            texts.append(text)

    with warnings.catch_warnings(action="always", category=category):
        warnings.showwarning = show_and_collect  # type: ignore[assignment]
        yield texts


def short_path(path: Path) -> str:
    """Return the path relative to the working folder, if it lies within that folder."""
    return os.path.relpath(path) if path.is_relative_to(Path.cwd()) else str(path)


def runs_in_words(count: int) -> str:
    return "1 run" if count == 1 else f"{count} runs"
