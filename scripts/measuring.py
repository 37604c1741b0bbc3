"""What the scripts share: runs without a run folder, and measurements taken in turn."""

import json
import os
import platform
import statistics
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from pathlib import Path
from time import perf_counter, sleep
from typing import Any

import networkx as nx
import torch

import dsagd
from dsagd.config.data import DataSettings
from dsagd.config.loading import load_settings
from dsagd.config.settings import StopSettings
from dsagd.data.sources import open_table
from dsagd.gossip.world import World
from dsagd.runs.checkpoints import Snapshot
from dsagd.trainer.inputs import Loaded, Supplied, load_inputs
from dsagd.trainer.job import set_up
from dsagd.trainer.loop import Ending, Loop
from dsagd.trainer.reporter import Reporter


class Memory(Reporter):
    """Keeps a run's metrics and the guard's events, and writes nothing."""

    def __init__(self) -> None:
        self.history: list[dsagd.Metrics] = []
        self.events: list[str] = []

    def record(self, metrics: dsagd.Metrics) -> None:
        self.history.append(metrics)

    def note(self, iteration: int, event: str) -> None:
        self.events.append(event)

    def warn(self, message: str) -> None:
        pass

    def flush(self) -> None:
        pass

    def save(self, snapshot: Snapshot) -> None:
        pass

    def first_within(self, minimum: float, gap: float) -> dsagd.Metrics | None:
        """The first line from which the true gap stays this small."""
        above = [n for n, line in enumerate(self.history) if line.objective - minimum > gap]
        return next(iter(self.history[max(above, default=-1) + 1 :]), None)


def load(settings: Mapping[str, Any], world: World | None = None, **supplied: Any) -> Loaded:
    return load_inputs(load_settings(settings), world or World(), Supplied(**supplied), Memory())


@torch.inference_mode()
def train(loaded: Loaded) -> tuple[Ending, Memory, Loop]:
    """Set-up, training and evaluation: all of a run that follows the loading of its data."""
    memory = Memory()
    ledger = copy(loaded.ledger)  # so that the same inputs can be trained on again
    loop = Loop(set_up(replace(loaded, ledger=ledger)), memory, memory, lambda: False)
    return loop.run(), memory, loop


def minimum(data: str, l2: float) -> float:
    """f*, from the reference values that lie beside $DSAGD_DATA, or else by training."""
    path = Path(os.environ.get("DSAGD_DATA", ".")).parent / "reference" / "optima.json"
    for case in json.loads(path.read_text()) if path.is_file() else []:
        if (case["data"], case["l2"]) == (data, l2):
            return case["minimum"]
    settings = {"data.train": data, "problem.l2": l2, "stop.accuracy": 1e-13}
    return train(load(settings))[0].evaluation.objective


def benchmark_graph() -> dsagd.Schedule:
    """20 agents, 74 edges, rho = 0.84."""
    return dsagd.Schedule.from_graphs([nx.random_geometric_graph(20, 0.4, seed=0)])


def seconds_per_iteration(loaded: Loaded, iterations: int) -> float:
    """The trainer's own `train_seconds` over this many iterations, which leaves out evaluation."""
    stop = StopSettings(accuracy=None, iterations=iterations)
    settings = loaded.settings.model_copy(update={"stop": stop})
    return train(replace(loaded, settings=settings))[2].state.train_seconds / iterations


def wall_seconds(loaded: Loaded) -> float:
    loaded.world.barrier()
    began = perf_counter()
    train(loaded)
    return perf_counter() - began


def seconds_to_gap(
    settings: dict[str, Any], gap: float, world: World | None = None
) -> Callable[[], float]:
    """Times set-up, training and checks, up to the first iteration with this true gap."""
    best = minimum(settings["data.train"], settings["problem.l2"])
    trial = train(load(settings | {"log.every": 1, "stop.accuracy": gap}, world))[1]
    stop = {"iterations": trial.first_within(best, gap).iteration, "accuracy": None}
    loaded = load(settings | {"stop": stop}, world)
    return lambda: wall_seconds(loaded)


def a9a() -> tuple[Any, Any]:
    """The sparse rows and the labels, for the peers."""
    table = open_table("a9a", DataSettings(), lambda *_: None)
    return table.features[:, 1:], table.labels


def in_turn(contenders: Mapping[str, Callable[[], float]], repeats: int) -> dict[str, float]:
    """Each one's median. They alternate, so that a noisy minute hurts all alike."""
    results: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, measure in contenders.items():
            sleep(0.2)  # until the last one's idle threads have stopped spinning
            results[name].append(measure())
    return {name: statistics.median(values) for name, values in results.items()}


def report(title: str, medians: Mapping[str, float]) -> None:
    """Print the times in milliseconds, and as multiples of the first entry."""
    ours = next(iter(medians.values()))
    print(f"{title} ({os.cpu_count()} cores, {platform.machine()}, torch {torch.__version__})")
    for name, seconds in medians.items():
        print(f"  {name:<52}{seconds * 1e3:>10.3f} ms{seconds / ours:>8.2f}x", flush=True)
