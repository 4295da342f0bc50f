"""Progress bars, for work that turns out to be long and that somebody is watching."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal

_SECONDS_BEFORE_SHOWING = 2.0


@contextmanager
def progress_bar(
    total: int | None, label: str, unit: str, show: bool | Literal["auto"] = "auto"
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar by a count.

    "auto" shows it after a couple of seconds, in a terminal or a notebook; True at once, anywhere.
    """
    is_automatic = show == "auto"
    if not (_is_interactive() if is_automatic else show):
        yield lambda count: None
        return
    # tqdm's notebook bar would warn where its widgets are not installed, so the plain one is used.
    from tqdm import tqdm

    delay = _SECONDS_BEFORE_SHOWING * is_automatic
    with tqdm(total=total, desc=label, unit=unit, delay=delay, miniters=0, leave=False) as bar:
        yield bar.update


def _is_interactive() -> bool:
    is_terminal = getattr(sys.stderr, "isatty", bool)
    return type(sys.stderr).__module__.startswith("ipykernel") or is_terminal()
