"""Drive an external program, a process a run, two at a time and with a checkpoint.

Stop it at any moment and start it again: it runs only what `beams.db` lacks.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from scipy import stats

import lhsamplers as lhs

BEAM = Path(__file__).with_name("beam")

solver = lhs.Command(
    [sys.executable, "-I", "-S", "solver.py"],
    templates=[BEAM / "beam.in"],
    files=[BEAM / "solver.py"],
    outputs={"sag": ("beam.out", r"sag = (\S+)"), "moment": r"moment = (\S+)"},
    timeout=600,
)
inputs = {"load": stats.norm(50, 5), "span": (3, 4), "material": ["steel", "aluminium"]}
sampler = lhs.LatinHypercube(inputs=inputs, rng=0)  # With a seed, a restart draws it again.

with ThreadPoolExecutor(2) as threads:  # Threads will do, as they only wait for the program.
    model = lhs.Integrand(solver, executor=threads, retries=1, checkpoint="beams.db")
    result = lhs.MeanEstimator(sampler, model).estimate(40)

print(result)
