"""``lhsamplers init``: a study to start from."""

import json
import os
import shutil
import sys
from argparse import Namespace
from pathlib import Path

from .._platform import quoted_for_shell
from ._console import SUCCESS

_STUDY = r"""# The sag of a beam whose load, span and material are uncertain.
#   lhsamplers run study.toml       runs the solver at each point, and resumes when repeated
#   lhsamplers report study.toml    prints the mean, spread, quantiles and drivers of each output
# Paths are relative to this file.

title = "The sag of a beam"

[inputs]
load = { distribution = "normal", mean = 50, sd = 5 }  # or weibull, gumbel, gamma and others
span = { low = 3, high = 4, unit = "m" }               # uniform between two bounds
material = { values = ["steel", "aluminium"] }         # equally likely, or add `probabilities`
# depth = { distribution = "pert", low = 2, mode = 4, high = 9 }
# strength = { distribution = "lognormal", mean = 30, sd = 6, truncate = [10, inf] }
# flow = { distribution = "lognorm", quantiles = { "0.1" = 20, "0.9" = 75 } }

# [[correlations]]                   # one such table for each pair of dependent inputs
# inputs = ["load", "span"]
# spearman = 0.5                     # or pearson, or kendall

# [[constraints]]                    # this one says load + 10 span <= 95
# coefficients = { load = 1, span = 10 }
# high = 95

[design]
n = 64                               # the number of runs; `design --add 64` adds more later
seed = 0
# engine = "LatinHypercube"          # or BOSLHS, SlicedLHS, LatinHyperRectangle, Sobol and others

[model]
command = [PYTHON, "solver.py", "beam.in"]  # it starts in a new folder for each run
templates = ["beam.in"]              # copied there, with {{load}} and the like filled in
# files = ["mesh.dat"]               # copied there as they are; both lists may name folders
timeout = 60                         # seconds, after which a run is killed and has failed
retries = 0

[model.outputs]                      # the number is the group of the last match
sag = 'sag =\s*(\S+)'                # in what the solver prints; note the single quotes
moment = ["beam.out", 'moment =\s*(\S+)']  # in a file that it writes
# A curve is such as T = { file = "out.csv", column = "T", index = "time" }.

# With one of the next two tables, `run` goes on to choose runs, and `report` gives the answer.

# [failure]                          # a small probability
# output = "sag"
# above = 1.35                       # or below
# max_runs = 200                     # with those of the design

# [calibration]                      # the inputs that match some measurements
# observed = { sag = 0.7, moment = 45.0 }  # or the name of a table
# noise = { sag = 0.01, moment = 1.0 }     # their standard deviations
# max_runs = 100
"""

_DECK = """load {{load}}
span {{span}}
material {{material}}
"""

_SOLVER = '''"""Stands in for your solver. It reads a file, prints a result and writes one."""

import sys

with open(sys.argv[1]) as file:
    deck = dict(line.split() for line in file if line.strip())
load, span = float(deck["load"]), float(deck["span"])
stiffness = {"steel": 210.0, "aluminium": 70.0}[deck["material"]]

print("sag =", load * span**3 / (48 * stiffness))
with open("beam.out", "w") as file:
    print("moment =", load * span / 4, file=file)
'''


def init(arguments: Namespace) -> int:
    target: Path = arguments.folder
    study = target if target.suffix.lower() == ".toml" else target / "study.toml"
    texts = {
        study: _STUDY.replace("PYTHON", json.dumps(_python(), ensure_ascii=False)),
        study.with_name("beam.in"): _DECK,
        study.with_name("solver.py"): _SOLVER,
    }
    if existing := [path for path in texts if path.exists()]:
        raise FileExistsError(
            f"{existing[0]} exists, and nothing was written. Name a new folder: "
            "lhsamplers init beam"
        )
    study.parent.mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        path.write_text(text, encoding="utf-8")
    print(f"Wrote {', '.join(map(str, texts))}. Next:")
    for command in ("run", "report"):
        print(f"  lhsamplers {command} {quoted_for_shell(str(study))}")
    return SUCCESS


def _python() -> str:
    """Return a command that starts this Python, if possible one that works elsewhere too."""
    for name in ("python3", "python"):
        if (executable := shutil.which(name)) and os.path.samefile(executable, sys.executable):
            return name
    return sys.executable
