import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork and signals")
@pytest.mark.parametrize(
    "studies", [["serial", "quick", "together"], ["parallel", "interrupted"]], ids="-".join
)
def test_real_processes_lose_nothing_finished(studies, tmp_path):
    finished = subprocess.run(
        [sys.executable, "-m", "tests.evaluation.killed_studies", tmp_path, *studies],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert finished.stdout.split() == studies, finished.stderr
