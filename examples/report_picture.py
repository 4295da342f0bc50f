"""Take the picture of a report that the README shows. Usage: report_picture.py [file.png].

It runs the cantilever's study, so it needs CalculiX (`ccx`), and Chromium for the screenshot.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parent
default = EXAMPLES.parent / "docs" / "images" / "report.png"
picture = Path(sys.argv[1]).resolve() if len(sys.argv) > 1 else default

with tempfile.TemporaryDirectory() as temporary:
    folder = Path(shutil.copytree(EXAMPLES / "cantilever", Path(temporary) / "study"))
    for arguments in ["run", "study.toml"], ["report", "study.toml", "--html", "report.html"]:
        subprocess.run([sys.executable, "-m", "lhsamplers", *arguments], cwd=folder, check=True)
    options = ["--headless", "--hide-scrollbars", "--disable-background-networking"]
    options += [f"--user-data-dir={folder / 'profile'}", "--window-size=1000,1160"]
    options += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    page = (folder / "report.html").as_uri()
    subprocess.run(["chromium", *options, f"--screenshot={picture}", page], check=True)
