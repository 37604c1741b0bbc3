"""Large sparse data: news20, and generated files of a million features with 50 non-zeros a row.

    python scripts/bench_data.py

Each measurement has a process of its own. The larger file takes 600 MB, and its cache as much.
"""

import os
import resource
import statistics
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
from measuring import Memory
from peers import figures_of

import dsagd
from dsagd.config.loading import load_settings
from dsagd.gossip.world import World
from dsagd.trainer.inputs import Supplied, load_inputs

WIDTH, ENTRIES = 1_000_000, 50


def generate(path: Path, rows: int) -> None:
    generator, stride = np.random.default_rng(0), WIDTH // ENTRIES
    truth = generator.normal(size=WIDTH + 1)
    with path.open("w") as file:
        for _ in range(rows // 10_000):
            # As in text, a few features are common and most are rare.
            columns = (stride * generator.random((10_000, ENTRIES)) ** 4).astype(int)
            columns += 1 + stride * np.arange(ENTRIES)
            columns[0, -1] = WIDTH
            values = generator.integers(1, 1000, columns.shape) / 4000
            labels = (truth[columns] * values).sum(1) > generator.logistic(size=10_000) / 4
            for label, *row in zip(labels.tolist(), columns.tolist(), values.tolist(), strict=True):
                file.write(f"{label:d} {' '.join(map('{}:{}'.format, *row))}\n")


def measure(task: str, overrides: list[str]) -> None:
    began = perf_counter()
    if task == "load":
        load_inputs(load_settings(None, overrides), World(), Supplied(), Memory())
    elif dsagd.train(overrides=overrides).status != "converged":
        sys.exit("the run did not converge")
    print(f"RESULT seconds: {perf_counter() - began}")
    print(f"RESULT memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9}")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        env = {"OMP_NUM_THREADS": str(os.cpu_count()), "DSAGD_CACHE": f"{folder}/cache"}

        def run(task: str, name: str, *overrides: str) -> dict[str, float]:
            settings = ["agents=8", f"output={folder}/run-{name}", *overrides]
            figures = figures_of([sys.executable, __file__, task, *settings], env)
            print(
                f"{name:<16}{task:<6}{figures['seconds']:>8.2f} s{figures['memory']:>7.2f} GB",
                flush=True,
            )
            return figures

        run("train", "news20", "data.train=news20", "data.scale=unit_rows")
        results = []
        for rows in (100_000, 1_000_000):
            generate(path := Path(folder, f"{rows}.svm"), rows)
            tasks = ("load", "load", "load", "load", "train")
            first, *again, trained = (run(t, f"{rows:,} rows", f"data.train={path}") for t in tasks)
            results.append((first, statistics.median(each["seconds"] for each in again), trained))
    (small_first, _, small), (first, second, large) = results
    print(f"from the cache, loading is {first['seconds'] / second:.0f} times faster")
    for name, tenth, whole in (("the first load", small_first, first), ("training", small, large)):
        ratios = (f"{whole[key] / tenth[key]:.1f}x the {key}" for key in ("seconds", "memory"))
        print(f"ten times the rows, {name}: {', '.join(ratios)}")


if __name__ == "__main__":
    measure(sys.argv[1], sys.argv[2:]) if sys.argv[1:] else main()
