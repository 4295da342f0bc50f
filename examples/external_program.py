"""Drive an external program, a process a run, two at a time and with a checkpoint.

Stop it at any moment and start it again: it runs only what `beams.db` lacks.
"""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from scipy import stats

import lhsamplers as lhs

# Stands in for a solver that reads `beam.in` and writes `beam.out` in its working folder.
SOLVER = """
load, span, stiffness = map(float, open("beam.in").read().split())
open("beam.out", "w").write(repr(load * span**3 / (48 * stiffness)))
"""
COMMAND = [sys.executable, "-I", "-S", "-c", SOLVER]
STIFFNESS = {"steel": 210.0, "aluminium": 70.0}


def sag(load, span, material):
    # A new folder for each run, so that none can read the output of another.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "beam.in").write_text(f"{load!r} {span!r} {STIFFNESS[material]!r}")
        subprocess.run(COMMAND, cwd=folder, check=True, timeout=600)
        return float(Path(folder, "beam.out").read_text())


inputs = {"load": stats.norm(50, 5), "span": (3, 4), "material": ["steel", "aluminium"]}
sampler = lhs.LatinHypercube(inputs=inputs, rng=0)  # seeded, so that a restart draws it again

with ThreadPoolExecutor(2) as threads:  # threads will do, as they only wait for the program
    model = lhs.Integrand(
        sag,
        vectorized=False,
        by_name=True,
        executor=threads,
        retries=1,
        checkpoint="beams.db",
        model_id="beam solver 1.0",  # a checkpoint cannot see into the program: name its version
    )
    result = lhs.MeanEstimator(sampler, model).estimate(40)

print(f"Mean sag: {result}")
