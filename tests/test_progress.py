import sys

import pytest

from lhsamplers import _progress


@pytest.mark.parametrize(
    ("show", "terminal", "delay", "shown"),
    [
        ("auto", True, 0, True),
        ("auto", True, 1000, False),
        ("auto", False, 0, False),
        (True, False, 1000, True),
        (False, True, 0, False),
    ],
)
def test_a_bar_shows_only_for_long_work_that_is_watched(
    show, terminal, delay, shown, capsys, monkeypatch
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_SHOWING", delay)
    with _progress.progress_bar(10, "Working", "run", show) as advance:
        advance(3)
    assert ("Working" in capsys.readouterr().err) == shown
