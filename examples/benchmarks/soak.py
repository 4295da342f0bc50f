"""Kill a parallel study of an unreliable solver again and again, and check that nothing suffers.

Usage: soak.py [kills], by default 200, which takes about eight minutes. It needs POSIX signals.
"""

import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

import lhsamplers as lhs

SOLVER = """
import os, sys, time
run, log, reliable = sys.argv[1:]
a, b = map(float, open("deck.in").read().split())
fault = "none" if reliable else (["hang", "crash", "half"] + ["none"] * 13)[os.urandom(1)[0] % 16]
with open(log, "a") as file:
    file.write(f"{run} {fault}\\n")
if fault in ("hang", "crash") and not os.fork():  # A helper process detaches itself.
    os.setsid()
    time.sleep(600)
text = f"area = {a * b!r}\\nsum = {a + b!r};\\n"
with open("out.dat", "w") as file:
    file.write(text[: os.urandom(1)[0] % (len(text) - 1)] if fault != "none" else text)
time.sleep(600 if fault == "hang" else 0.02)
if fault == "crash":
    os.kill(os.getpid(), 9)
"""
INPUTS = {"a": (0, 1), "b": (2, 3)}
RUNS_PER_KILL = 6


def study(folder, n, reliable=""):
    command = lhs.Command(
        [sys.executable, "-I", "-S", "solver.py", "{{run}}", folder / f"log{reliable}", reliable],
        templates=[folder / "deck.in"],
        files=[folder / "solver.py"],
        outputs={"area": ("out.dat", r"area = (\S+)\n"), "sum": ("out.dat", r"sum = (\S+);")},
        workdir=folder / "runs",
        timeout=60 if reliable else 0.4,
    )
    options = {} if reliable else {"n_jobs": 2, "retries": 50, "checkpoint": folder / "study.db"}
    estimator = lhs.MeanEstimator(
        lhs.LatinHypercube(inputs=INPUTS, rng=0), lhs.Integrand(command, **options)
    )
    return estimator.estimate(n)


def log_of(folder):
    path = folder / "log"
    return [line.split() for line in path.read_text().splitlines()] if path.exists() else []


def survivors(mark, patience=10):
    """Return the processes that inherited `mark`, once they have had time to end."""
    deadline = time.monotonic() + patience
    while True:
        marked = [p for p in psutil.process_iter(["environ"]) if mark in (p.info["environ"] or ())]
        if not marked or time.monotonic() > deadline:
            return marked
        time.sleep(0.02)


def marked_study(mark, folder, n):
    os.environ[mark] = "1"
    os.environ["PYTHONWARNINGS"] = "ignore"  # joblib reports its clean-up after each kill.
    study(folder, n)


def main(kills):
    folder, rng = Path((scratch := tempfile.TemporaryDirectory()).name), random.Random(0)
    (folder / "solver.py").write_text(SOLVER)
    (folder / "deck.in").write_text("{{a}} {{b}}")
    n, mark = RUNS_PER_KILL * kills + 8, f"SOAK_{os.getpid()}"
    design, unbroken = lhs.LatinHypercube(inputs=INPUTS, rng=0).design(n), study(folder, n, "1")
    signals, repeated_runs, stray_count = Counter(), 0, 0
    for kill in range(kills + 1):
        stored, before = set(), len(log_of(folder))
        if (folder / "study.db").exists():
            y = lhs.read_checkpoint(folder / "study.db", design).y.reshape(n, -1)
            stored = set(np.flatnonzero(np.isfinite(y[:, 0])))
        process = multiprocessing.get_context("fork").Process(
            target=marked_study, args=(mark, folder, n)
        )
        process.start()
        if kill < kills:
            # One kill in ten comes while the checkpoint is opened or the workers start.
            goal = before + rng.randrange(10)
            while len(log_of(folder)) < goal and process.is_alive():
                time.sleep(0.005)
            time.sleep(rng.uniform(0, 0.05 if goal > before else 0.5))
            if process.is_alive():
                os.kill(process.pid, rng.choice([signal.SIGKILL, signal.SIGTERM]))
        process.join()
        assert process.exitcode <= 0, "the study failed"
        signals[-process.exitcode] += 1
        for stray in survivors(mark):
            stray_count += 1
            stray.kill()
        repeated_runs += sum(int(run) in stored for run, _ in log_of(folder)[before:])
    result = lhs.MeanEstimator().from_runs(lhs.read_checkpoint(folder / "study.db"))
    is_identical = np.array_equal(result.runs.y, unbroken.runs.y)
    is_identical &= result.to_frame().equals(unbroken.to_frame())
    faults = Counter(fault for _, fault in log_of(folder))
    print(f"{n} runs; {signals[signal.SIGKILL]} SIGKILL and {signals[signal.SIGTERM]} SIGTERM")
    print(f"{faults['hang']} hangs, {faults['crash']} crashes, {faults['half']} half files")
    print(f"Stored runs: {repeated_runs} made twice. Processes: {stray_count} left behind.")
    print(f"The numbers are {'' if is_identical else 'NOT '}those of the unbroken study.")
    scratch.cleanup()
    sys.exit(bool(repeated_runs or stray_count or not is_identical))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
