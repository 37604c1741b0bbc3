"""The first load of a large CSV file, beside `pandas.read_csv`.

    python scripts/bench_table.py [numbers|mixed|identified] [ROWS ...]

The table has 50 columns: all numbers; or ten of text and five with gaps; or those and an identifier
of text. `read` parses and fills the cache. `load` is all that `fit` does before it trains: it also
fingerprints, encodes, deals to 8 agents and scales. Each measurement has a process of its own, and
is the median of five. Time leaves out the imports; memory is the process's peak on Linux, imports
and mapped files included. A million rows take 450 MB, and their cache as much.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter, process_time

import numpy as np
import pandas
import pyarrow as pa
from pyarrow import csv

COLUMNS, STEP = 50, 50_000
READERS = ("pandas", "read", "load", "cached")


def generate(path: Path, kind: str, rows: int) -> None:
    generator = np.random.default_rng(0)
    levels = pa.array([f"level_{letter}" for letter in "abcdefghijkl"])
    with path.open("wb") as file:
        for start in range(0, rows, STEP):
            numbers = generator.normal(size=(COLUMNS - 1, STEP)).round(6)
            columns = {f"x{n}": pa.array(values) for n, values in enumerate(numbers)}
            if kind == "identified":
                columns["x0"] = pa.array([f"C{n:08}" for n in range(start, start + STEP)])
            if kind != "numbers":
                for n in range(1, 11):
                    columns[f"x{n}"] = levels.take(generator.integers(len(levels), size=STEP))
                for n in range(11, 16):
                    columns[f"x{n}"] = pa.array(numbers[n], mask=generator.random(STEP) < 0.1)
            columns["label"] = pa.array((numbers[-1] > generator.logistic(size=STEP)).astype(int))
            options = csv.WriteOptions(include_header=not start, quoting_style="none")
            csv.write_csv(pa.table(columns), file, options)


def measure(reader: str, path: str) -> None:
    if reader == "pandas":
        began, spent = perf_counter(), process_time()
        pandas.read_csv(path)
    else:
        from dsagd.config.data import DataSettings
        from dsagd.data.loading import Request, load
        from dsagd.data.sources import open_table
        from dsagd.gossip.world import World

        settings = DataSettings(train=path, scale="auto", prune=True)
        began, spent = perf_counter(), process_time()
        if reader == "read":
            open_table(path, settings, lambda *_: None)
        else:
            request = Request(settings, 8, list(range(8)), 0, "from_labels", True)
            load(request, World(), lambda *_: None)
    print(f"RESULT seconds: {perf_counter() - began}")
    print(f"RESULT cpu: {process_time() - spent}")
    # Unlike getrusage's figure, this one is not inherited from the parent process.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    print(f"RESULT memory: {int(peak[1]) * 1024 / 1e9}")


def main(kind: str = "numbers", *sizes: str) -> None:
    from peers import figures_of

    for rows in map(int, sizes or ("100000", "1000000")):
        with tempfile.TemporaryDirectory() as folder:
            generate(path := Path(folder, "rows.csv"), kind, rows)
            env, trials = {"DSAGD_CACHE": f"{folder}/cache"}, {name: [] for name in READERS}
            for name in READERS * 5:
                if name != "cached":
                    shutil.rmtree(env["DSAGD_CACHE"], ignore_errors=True)
                trials[name].append(figures_of([sys.executable, __file__, name, str(path)], env))
        runs = {
            name: {key: median(trial[key] for trial in each) for key in each[0]}
            for name, each in trials.items()
        }
        for name, figures in runs.items():
            seconds, memory = (figures[key] / runs["pandas"][key] for key in ("seconds", "memory"))
            print(
                f"{kind}, {rows:>9,} rows  {name:<14}{figures['seconds']:>7.2f} s ({seconds:.2f}x)"
                f"{figures['memory']:>7.2f} GB ({memory:.2f}x){figures['cpu']:>7.2f} s of CPU",
                flush=True,
            )


if __name__ == "__main__":
    measure(*sys.argv[1:]) if set(sys.argv[1:2]) & set(READERS) else main(*sys.argv[1:])
