"""All that finished runs tell of each output, as text, a frame or a page."""

from ._caveats import with_caveats
from ._summary import Summary, summarize

__all__ = ["Summary", "summarize", "with_caveats"]
