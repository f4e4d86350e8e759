"""What too many threads, or several processes at once, cost. Run it on an idle machine.

python benchmarks/crowding.py
"""

import multiprocessing
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.queues import Queue
from multiprocessing.synchronize import Barrier

from timing import hardware, print_table

import icpreg

SECONDS = 2.0  # for each cell of the table
CROWDS = {  # processes, and threads in each
    "one process, one thread": (1, 1),
    "one process": (1, None),
    "one process, 64 threads": (1, 64),
    "four processes, one thread each": (4, 1),
    "four processes": (4, None),
    "four processes, 64 threads each": (4, 64),
}


def workloads(threads: int | None) -> dict[str, Callable[[], object]]:
    source, target, truth = icpreg.simulate_pair()
    drive = icpreg.simulate_drive(frames=10)
    scans = [drive.scan(index)[0] for index in range(len(drive))]

    def follow() -> None:
        odometry = icpreg.Odometry(threads=threads)
        for scan in scans:
            odometry.update(scan)

    thirty = {"max_distance": 0.5, "init": truth, "max_iterations": 30, "tolerance": 0}
    return {
        "icp": partial(icpreg.icp, source, target, threads=threads, **thirty),
        "register": partial(icpreg.register, source, target, threads=threads),
        "odometry": follow,
    }


def measure(threads: int | None, together: Barrier, rates: Queue) -> None:
    for name, work in workloads(threads).items():
        work()
        together.wait()
        began, calls = time.perf_counter(), 0
        while time.perf_counter() - began < SECONDS:
            work()
            calls += 1
        rates.put((name, calls / (time.perf_counter() - began)))
        together.wait()


def throughput(processes: int, threads: int | None) -> dict[str, float]:
    """Each workload's calls a second, summed over the processes."""
    context = multiprocessing.get_context("spawn")
    together, rates = context.Barrier(processes, timeout=600), context.Queue()
    crowd = [
        context.Process(target=measure, args=(threads, together, rates)) for _ in range(processes)
    ]
    for process in crowd:
        process.start()
    for process in crowd:
        process.join()
    if any(process.exitcode for process in crowd):
        raise SystemExit("a process failed")
    totals: dict[str, float] = {}
    while not rates.empty():
        name, rate = rates.get()
        totals[name] = totals.get(name, 0) + rate
    return totals


def main() -> None:
    totals = {name: throughput(*crowd) for name, crowd in CROWDS.items()}
    alone = totals["one process"]
    print(f"Work done in all, beside one process with the default threads, on {hardware()}:\n")
    print_table(
        ["Crowd", *alone],
        ([name, *(f"{row[w] / alone[w]:.2f}x" for w in alone)] for name, row in totals.items()),
    )


if __name__ == "__main__":
    main()
