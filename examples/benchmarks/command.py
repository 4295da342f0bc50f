"""Measure the time that `Command` adds to a bare `subprocess.run`.

It needs the program `echo`, and takes under a minute.
"""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import lhsamplers as lhs

ECHO, RUNS, ROUNDS = shutil.which("echo"), 300, 5


def command(folder, timeout):
    return lhs.Command(
        [ECHO, "y = {{x0}}"],
        templates=[folder / "deck.in"],
        outputs={"y": r"y = (\S+)"},
        workdir=folder / "runs",
        timeout=timeout,
    )


def overhead(folder):
    design = lhs.LatinHypercube(2, rng=0).design(RUNS)

    def bare(_):
        for x in design.x[:, 0]:
            subprocess.run([ECHO, f"y = {x}"], capture_output=True, check=True)

    def through(timeout=None, checkpoint=False):
        def run(name):
            path = folder / f"{name}.db" if checkpoint else None
            lhs.Integrand(command(folder, timeout=timeout), checkpoint=path).evaluate(design)

        return run

    ways = {
        "`subprocess.run`": bare,
        "`Command`, with a template": through(),
        "The same, with a time limit": through(60),
        "The same, with a time limit and a checkpoint": through(60, checkpoint=True),
    }
    times = {name: [] for name in ways}
    for index in range(ROUNDS):
        for name, way in ways.items():
            start = time.perf_counter()
            way(index)
            times[name].append(1000 * (time.perf_counter() - start) / RUNS)
    print("| A program run by | ms a run | Added |\n|---|---|---|")
    bare_time = np.median(times["`subprocess.run`"])
    for name, durations in times.items():
        print(f"| {name} | {np.median(durations):.2f} | {np.median(durations) - bare_time:.2f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        Path(name, "deck.in").write_text("{{x0}} {{x1}}\n" * 20)
        overhead(Path(name))
