"""Speed-up on two cores, the cost of a checkpoint, and memory. Needs the `dask` extra.

Run it while nothing else runs. Name speed or memory to run only that; each takes two minutes.
"""

import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import psutil

import lhsamplers as lhs

RUN_SECONDS = 0.05


def busy(x):
    """Holds a core and the GIL for 50 ms of processor time, however fast the core is just then."""
    end = time.thread_time() + RUN_SECONDS
    while time.thread_time() < end:
        sum(range(1000))
    return x.sum()


def cheap(x):
    return x[0] * x[1]


@contextmanager
def dask_client():
    from distributed import Client, LocalCluster

    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=no_dashboard
    )
    with cluster, Client(cluster) as client:
        yield client


def seconds(func, n, **options):
    design = lhs.LatinHypercube(8, rng=0).design(n)
    model = lhs.Integrand(func, vectorized=False, progress=False, **options)
    start = time.perf_counter()
    model.evaluate(design)
    return time.perf_counter() - start


def speed(folder, n=800, n_serial=160, rounds=3):
    times = [
        [seconds(busy, n_serial), seconds(busy, n_serial, checkpoint=folder / f"{k}.db")]
        for k in range(rounds)
    ]
    plain, stored = np.median(times, axis=0) / n_serial
    print("| 50 ms model | Runs | Time a run | Speed-up |\n|---|---|---|---|")

    def row(label, count, each):
        print(f"| {label} | {count} | {1e3 * each:.2f} ms | {plain / each:.3f} |", flush=True)

    row("In this process", n_serial, plain)
    row("With a checkpoint", n_serial, stored)
    row("`n_jobs=2`", n, seconds(busy, n, n_jobs=2) / n)
    # Another object, so that it has to start its workers too.
    both = seconds(partial(busy), n, n_jobs=2, checkpoint=folder / "both.db")
    row("`n_jobs=2`, with a checkpoint", n, both / n)
    with dask_client() as client:
        row("Dask, two workers", n, seconds(busy, n, executor=client.get_executor()) / n)
    shares = ", ".join(f"{100 * (b / a - 1):.1f}%" for a, b in times)
    print(f"\nIn each round, the checkpoint added {shares}.")


@contextmanager
def watching_memory(processes):
    """Give each process's highest resident memory within the block, in MB above that before it."""
    before = np.array([process.memory_info().rss for process in processes])
    growth, done = np.zeros(len(processes)), threading.Event()

    def watch():
        while not done.wait(0.005):
            now = np.array([process.memory_info().rss for process in processes])
            np.maximum(growth, (now - before) / 1e6, out=growth)

    watcher = threading.Thread(target=watch)
    watcher.start()
    yield growth
    done.set()
    watcher.join()


def memory_of(how, n, folder):
    """Runs in a process of its own, which has freed no memory that could hide any growth."""
    design = lhs.MonteCarlo(8, rng=0).design(n)
    with ExitStack() as stack:
        options = {"n_jobs": 2} if how == "`n_jobs=2`" else {}
        if how == "Dask":
            options["executor"] = stack.enter_context(dask_client()).get_executor()
        model = partial(lhs.Integrand, cheap, vectorized=False, progress=False, **options)
        model().evaluate(lhs.MonteCarlo(8, rng=1).design(200))  # starts the workers
        if how.startswith("Checkpoint"):
            model = partial(model, checkpoint=folder / f"{n}.db")
        with watching_memory([psutil.Process(), *psutil.Process().children()]) as growth:
            model().evaluate(design)
    workers = f"{growth[1:].max():.0f} MB" if options else ""
    print(f"| {how} | {n:,} | {growth[0]:.0f} MB | {workers} |")


def memory(folder):
    print("| Cheap runs | n | Growth here | In a worker |\n|---|---|---|---|", flush=True)
    for how in ("In this process", "`n_jobs=2`", "Dask", "Checkpoint", "Checkpoint, resumed"):
        for n in (100_000, 1_000_000):
            subprocess.run([sys.executable, __file__, "--one", how, str(n), folder], check=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        memory_of(sys.argv[2], int(sys.argv[3]), Path(sys.argv[4]))
    else:
        for part in (speed, memory):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                with tempfile.TemporaryDirectory(dir=".") as folder:  # /tmp may be no real disk
                    part(Path(folder))
                print(flush=True)
