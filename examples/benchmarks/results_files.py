"""Measure the time and memory of `read_results` beside pandas, and the time of `--help`.

Usage: results_files.py. It needs the `pandas` and `excel` extras.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import lhsamplers as lhs

READ = """
import resource, sys, time, pandas, lhsamplers as lhs
design, read_results = lhs.Design.load("design.npz"), lhs.read_results
start = time.perf_counter()
{}
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
FILES = {
    "plain.csv": 'pandas.read_csv("plain.csv")',
    "german.csv": 'pandas.read_csv("german.csv", sep=";", decimal=",", encoding="utf-16")',
    "book.xlsx": 'pandas.read_excel("book.xlsx", engine="calamine")',
}


def seconds_and_memory(code, folder):
    """Run `code` in a new process, and return its seconds and its peak memory in MB."""
    command = [sys.executable, "-c", READ.format(code)]
    return list(map(float, subprocess.check_output(command, cwd=folder).split()))


def main(sizes=(100_000, 1_000_000)):
    print("| File | Rows | Seconds | Peak MB | Seconds for pandas |\n|---|---|---|---|---|")
    for n in sizes:
        with tempfile.TemporaryDirectory() as name:
            folder, design = Path(name), lhs.LatinHypercube(3, rng=0).design(n)
            runs = lhs.Runs(design, {"sum": design.x.sum(axis=1), "product": design.x.prod(axis=1)})
            design.save(folder / "design.npz")
            lhs.write_table(runs, folder / "plain.csv")
            lhs.write_table(runs, folder / "book.xlsx")
            table = runs.to_frame().sample(frac=1, random_state=0).rename(index="Run_{}".format)
            table.to_csv(folder / "german.csv", sep=";", decimal=",", encoding="utf-16")
            for file, peer in FILES.items():
                seconds, memory = seconds_and_memory(f"read_results({file!r}, design)", folder)
                pandas_seconds, _ = seconds_and_memory(peer, folder)
                print(f"| {file} | {n:,} | {seconds:.2f} | {memory:.0f} | {pandas_seconds:.2f} |")

    start = time.perf_counter()
    subprocess.check_output([sys.executable, "-m", "lhsamplers", "--help"])
    print(f"\n--help takes {time.perf_counter() - start:.2f} s.")


if __name__ == "__main__":
    main()
