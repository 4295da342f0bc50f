"""All that finished runs tell of each output, as text, a frame or a page."""

from ._page import StudyDetails
from ._summary import Summary, summarize, summary_of, with_caveats, write_report

__all__ = ["StudyDetails", "Summary", "summarize", "summary_of", "with_caveats", "write_report"]
