"""100, 1,000 and 10,000 agents in one process, at a fixed degree and shard size.

    python scripts/bench_scaling.py

Each measurement has a process of its own, on one thread. A round here is a DSGD iteration: a
gradient of 10 rows and one round of gossip. Memory is the peak, above that of the process after
its imports.
"""

import itertools
import resource
import statistics
import sys

import numpy as np
from measuring import load, seconds_per_iteration
from peers import figures_of
from scipy import sparse

from dsagd.data.formats.arrays import from_arrays

SIZES, SHARD, WIDTH, ENTRIES = (100, 1000, 10_000), 100, 120, 12


def measure(agents: int, schedule: str) -> None:
    floor = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    generator, rows = np.random.default_rng(0), agents * SHARD
    columns = generator.integers(10, size=(rows, ENTRIES), dtype=np.int32)
    columns += np.arange(0, WIDTH, 10, dtype=np.int32)
    starts = np.arange(rows + 1, dtype=np.int32) * ENTRIES
    features = sparse.csr_array((np.ones(columns.size), columns.ravel(), starts), (rows, WIDTH))
    settings = {"agents": agents, "graph": {"kind": "torus", "schedule": schedule, "drop": 0.2}}
    settings["method"] = {"name": "dsgd", "batch_size": 10}
    loaded = load(settings, train=from_arrays("rows", features, np.arange(rows) % 2))
    print(f"RESULT seconds: {seconds_per_iteration(loaded, min(2000, 1_000_000 // agents))}")
    print(f"RESULT memory: {(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - floor) / 1024}")


def main() -> None:
    for schedule in ("static", "edge_drop"):
        runs = [
            [figures_of([sys.executable, __file__, n, schedule]) for n in SIZES] for _ in range(3)
        ]
        medians = [
            (
                statistics.median(r["seconds"] for r in each),
                statistics.median(r["memory"] for r in each),
            )
            for each in zip(*runs, strict=True)
        ]
        for agents, (seconds, memory) in zip(SIZES, medians, strict=True):
            print(f"{schedule:<10}{agents:>7,} agents{seconds * 1e3:>9.3f} ms{memory:>8.0f} MB")
        for small, large in itertools.pairwise(medians):
            time, memory = np.divide(large, small)
            print(f"  ten times the agents: {time:.1f}x the time, {memory:.1f}x the memory")


if __name__ == "__main__":
    measure(int(sys.argv[1]), sys.argv[2]) if sys.argv[1:] else main()
