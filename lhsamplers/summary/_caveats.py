"""Adding to a summary what only its caller knows."""

from collections.abc import Sequence
from dataclasses import replace

from ._summary import Summary


def with_caveats(summary: Summary, caveats: Sequence[str]) -> Summary:
    """These caveats come first, and concern all outputs."""
    return replace(summary, _notes=(*caveats, *summary._notes))
