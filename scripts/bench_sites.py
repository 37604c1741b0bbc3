"""Sites over links with a 50 ms round trip.

    python scripts/bench_sites.py heart    four hospitals, beside Flower's FedAvg and the floor
    python scripts/bench_sites.py a9a      twenty sites, the cost model, and 1,000 sites projected

Both need $DSAGD_DATA. Our clock runs from the moment when all sites are up and may dial, until
the last has its proof: it includes TCP, TLS, agreeing who is present, and the schema.
"""

import argparse
import itertools
import os
import statistics
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from peers import CONTENDERS, figures_of, programs_of
from relays import Relays
from scipy.special import expit
from studies import HEART_SETTINGS, Link, Site, Study, heart_files, quiet_port, ring

GAP, ROUND_TRIP = 1e-6, 0.05
_HOLD = """
import asyncio, os, time
from dsagd.sites.logs import Logs
from dsagd.links.grpc_switchboard import Switchboard
def dial(self, dial=Switchboard.dial):
    later = asyncio.get_running_loop().call_later
    dial(self) if os.path.exists("../go") else later(0.002, self.dial)
Switchboard.dial = dial
def event(self, text, event=Logs.event):
    event(self, f"{text} | {time.process_time()}")
Logs.event = event
"""
"""No site dials before all are up, so that none has a head start. Events note the CPU time."""


@dataclass(frozen=True)
class Measured:
    seconds: float
    cpu_seconds: float
    """Of a site, on average, from its first link to its proof."""
    objective: float
    exchanges: int
    """Of the trainer in the last group, up to the proof."""
    bytes: Mapping[str, float]
    """Over the busiest link in one direction, by kind."""


def sites(
    files: Mapping[str, Path], links: Sequence[Link], settings: Mapping[str, Any], round_trip: float
) -> Measured:
    with (
        tempfile.TemporaryDirectory() as name,
        Relays(round_trip) as relays,
        Study(Path(name), files, links, settings, relays) as study,
    ):
        for site in study:
            site.start(f"stop.accuracy={GAP}", "timeout=60", prepare=_HOLD)
        for site in study:
            site.until(lambda site=site: site.events)
        began = time.time()
        Path(name, "go").touch()
        study.finish(300)
        proven = f"converged on the rows of {len(files)} sites"
        ended = max(_first(site, proven)[0] for site in study)
        cpu = statistics.mean(_first(s, proven)[1] - _first(s, "the link")[1] for s in study)
        loads: dict[str, dict[tuple[str, str], list[int]]] = {}
        for site in study:
            grouped = max(at for at, what in site.events if what.startswith("training with"))
            for line in site.sent:
                kind = "presence" if line["kind"] == "greeting" else line["kind"]
                kind = kind if kind in ("presence", "set-up", "the results") else "training"
                if (
                    kind != "presence"
                    and datetime.fromisoformat(line["time"]).timestamp() < grouped
                ):
                    continue
                loads.setdefault(kind, {}).setdefault((site.name, line["to"]), []).append(
                    line["bytes"]
                )
        exchanges = sum(max(map(len, loads[kind].values())) for kind in ("set-up", "training"))
        busiest = {kind: max(map(sum, load.values())) for kind, load in loads.items()}
        return Measured(ended - began, cpu, site.summary["objective"], exchanges, busiest)


def _first(site: Site, event: str) -> tuple[float, float]:
    """When it happened, by the clock and in the site's CPU seconds."""
    at, what = next((at, what) for at, what in site.events if what.startswith(event))
    return at, float(what.rpartition("|")[2])


def heart_problem() -> dict[str, Any]:
    """What `fit` solves, built without dsagd: gaps filled and flagged, and numbers standardised."""
    from sklearn.linear_model import LogisticRegression  # here, or every site would import it

    parts = [np.genfromtxt(path, delimiter=",") for path in heart_files().values()]
    table = np.vstack(parts)
    numbers, signs = table[:, :-1], np.where(table[:, -1] > 0, 1.0, -1.0)
    gaps = np.isnan(numbers)
    filled = np.where(gaps, np.nanmean(numbers, 0), numbers)
    features = np.hstack([(filled - filled.mean(0)) / filled.std(0), gaps[:, gaps.any(0)]])
    solver = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(features, signs)
    problem = {
        "features": np.column_stack([features, np.ones(len(signs))]),
        "signs": signs,
        "site": np.repeat(range(len(parts)), list(map(len, parts))),
        "penalty": np.append(np.full(features.shape[1], 1 / len(signs)), 0),
        "gap": GAP,
    }
    return problem | {"minimum": objective(problem, np.append(solver.coef_, solver.intercept_))}


def objective(problem: Mapping[str, Any], x: np.ndarray) -> float:
    margins = problem["signs"] * (problem["features"] @ x)
    return np.logaddexp(0, -margins).mean() + problem["penalty"] @ x**2 / 2


def fedavg_rounds(problem: Mapping[str, Any], rate: float, steps: Sequence[int]) -> int | None:
    """The rounds that FedAvg needs with these local steps in each, in NumPy."""
    signed = problem["features"] * problem["signs"][:, None]
    shards = [signed[problem["site"] == site] for site in np.unique(problem["site"])]
    x = np.zeros(signed.shape[1])
    for round, count in enumerate(steps, 1):
        ends = []
        for rows in shards:
            own = x
            for _ in range(count):
                own = own - rate * (
                    problem["penalty"] * own - expit(-rows @ own) @ rows / len(rows)
                )
            ends.append(own)
        x = np.average(ends, 0, list(map(len, shards)))
        if objective(problem, x) - problem["minimum"] <= GAP:
            return round
    return None


def tune_fedavg(problem: Mapping[str, Any]) -> tuple[float, list[int]]:
    """The best rate and local steps: constant, or falling to 1 so that the drift dies away."""
    best: tuple[float, list[int]] = 0.0, [1] * 3000
    plans = [(1, 1.0), *itertools.product((2, 5, 20), (1.0, 0.98, 0.9))]
    for (first, decay), rate in itertools.product(plans, (6, 6.25, 6.5, 7, 5, 3, 1)):
        steps = [max(1, round(first * decay**n)) for n in range(len(best[1]))]
        if rounds := fedavg_rounds(problem, rate, steps):
            best = rate, steps[:rounds]
    return best


def flower(problem: Mapping[str, Any], method: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name, Relays(ROUND_TRIP) as relays:
        np.savez(path := Path(name, "problem.npz"), **problem)
        ports = (port := quiet_port()), relays.add("server", port)
        command = [programs_of("flwr") / "python", CONTENDERS / "flower_fedavg.py", path, *ports]
        return figures_of([*command, method], {"FLWR_HOME": name})


def heart(repeats: int) -> None:
    problem, files = heart_problem(), heart_files()
    rate, steps = tune_fedavg(problem)
    print(
        f"FedAvg is best at rate {rate}, with {steps[0]} local steps at first and {steps[-1]} last"
    )
    problem |= {"rate": rate, "steps": [*steps, 1, 1]}
    graphs = {"a ring": ring(files), "every pair": list(itertools.combinations(files, 2))}
    rows = {}
    for name, links in graphs.items():
        runs = [sites(files, links, HEART_SETTINGS, ROUND_TRIP) for _ in range(repeats)]
        assert abs(runs[0].objective - problem["minimum"]) <= GAP, "not the same problem"
        seconds = statistics.median(run.seconds for run in runs)
        rows[f"dsagd site fit, {name}"] = seconds, runs[0].exchanges
    for name, method in (
        ("Flower, FedAvg", "fedavg"),
        ("Newton through Flower's server", "newton"),
    ):
        figures = flower(problem, method)
        rows[name] = figures["seconds"], int(figures["rounds"])
    rows["the floor: its round trips alone"] = (
        figures["rounds"] * ROUND_TRIP,
        int(figures["rounds"]),
    )
    ours = next(iter(rows.values()))[0]
    for name, (seconds, exchanges) in rows.items():
        print(f"  {name:<36}{seconds:7.2f} s{exchanges:6} exchanges{seconds / ours:7.1f}x")
    for trip in (ROUND_TRIP, 0.4):
        compare(nx.cycle_graph(4), trip, sites(files, ring(files), HEART_SETTINGS, trip))


def compare(graph: nx.Graph, round_trip: float, run: Measured) -> None:
    hops = sequential_hops(graph, run.exchanges)
    print(
        f"round trip {round_trip * 1e3:3.0f} ms: {run.exchanges} exchanges, {hops} hops and "
        f"{run.cpu_seconds:.2f} s of CPU a site give {hops * round_trip / 2 + run.cpu_seconds:.2f} "
        f"s; measured {run.seconds:.2f} s, objective {run.objective:.10f}"
    )


def a9a() -> None:
    graph = nx.random_geometric_graph(20, 0.4, seed=0)
    lines = sorted(
        Path(os.environ["DSAGD_DATA"], "a9a").read_text().splitlines(), key=lambda s: s[0]
    )
    with tempfile.TemporaryDirectory() as name:
        files = {f"s{n:02}": Path(name, f"{n}.svm") for n in graph}
        for path, part in zip(files.values(), np.array_split(np.array(lines), 20), strict=True):
            path.write_text("\n".join(part) + "\n")
        links = [(f"s{a:02}", f"s{b:02}") for a, b in graph.edges]
        settings = {"problem": {"l2": 1e-4, "intercept": False}}
        run = sites(files, links, settings, ROUND_TRIP)
    compare(graph, ROUND_TRIP, run)
    print("bytes one way on the busiest link:", run.bytes)
    many = nx.random_regular_graph(6, 1000, seed=0)
    hops = sequential_hops(many, run.exchanges)
    # A site's records are as many, and about as long, as its links.
    presence = run.bytes["presence"] * 1000 / 20 * (6 / (2 * len(links) / 20)) ** 2
    load = run.bytes["training"] + run.bytes["set-up"] * 1000 / 20 + presence
    print(
        f"projected for 1,000 sites with six links each (radius {nx.radius(many)}): {hops} hops, "
        f"{hops * ROUND_TRIP / 2:.1f} s, and {load / 1e6:.1f} MB one way on a link"
    )


def sequential_hops(graph: nx.Graph, exchanges: int) -> int:
    """TCP, TLS and the greeting; records to the proposer and its view back; then the sums."""
    depth = min(
        nx.diameter(nx.bfs_tree(graph, root).to_undirected()) for root in nx.center(graph)[:5]
    )
    return 6 + 2 * nx.eccentricity(graph, 0) + exchanges * depth


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["heart", "a9a"])
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    heart(options.repeats) if options.study == "heart" else a9a()


if __name__ == "__main__":
    main()
