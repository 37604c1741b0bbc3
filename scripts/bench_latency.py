"""What a round costs: over a slow link and on one host beside 0.1.0, then by the cost model.

    python scripts/bench_latency.py [slow] [host] [model]

    seconds = rounds x (round trip / 2 + overhead) + bytes / bandwidth + gradient time

The link is a pair of TUN devices between two network namespaces, with this process in the middle,
so it needs root but no netem. 0.1.0 is taken from the repository's history.
"""

import fcntl
import heapq
import json
import math
import os
import select
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from hosts import Host, Launch, ip, namespaces, on_this_host
from measuring import load, train

ROOT = Path(__file__).resolve().parent.parent
FIRST_RELEASE = "fd73d4a"
TRAIN = ["-m", "dsagd", "train"]
_TUNSETIFF, _TUN_WITHOUT_HEADER = 0x400454CA, 0x1001
LINKS = [(0.010, 100e6, 123), (0.050, 100e6, 123), (0.010, 20e6, 12_500)]
"""(round trip in seconds, bits a second, features)"""


def forward(ends: list[int], round_trip: float, bits: float, done: threading.Event) -> None:
    queue: list[tuple[float, int, bytes]] = []
    free_at = [0.0, 0.0]
    while not done.is_set():
        wait = max(0.0, queue[0][0] - time.monotonic()) if queue else 0.05
        for end in select.select(ends, [], [], wait)[0]:
            side, packet = ends.index(end), os.read(end, 65536)
            free_at[side] = max(free_at[side], time.monotonic()) + 8 * len(packet) / bits
            heapq.heappush(queue, (free_at[side] + round_trip / 2, ends[1 - side], packet))
        while queue and queue[0][0] <= time.monotonic():
            os.write(*heapq.heappop(queue)[1:])


@contextmanager
def slow_link(round_trip: float, bits: float) -> Iterator[list[Host]]:
    with namespaces(2) as hosts, ExitStack() as stack:
        ends = []
        for host in hosts:
            ends.append(os.open("/dev/net/tun", os.O_RDWR))
            stack.callback(os.close, ends[-1])
            name = host.namespace  # unique, for the moment before it moves
            fcntl.ioctl(
                ends[-1], _TUNSETIFF, struct.pack("16sH", name.encode(), _TUN_WITHOUT_HEADER)
            )
            ip("link", "set", name, "netns", host.namespace, "name", host.interface)
            host.ip("address", "add", f"{host.address}/24", "dev", host.interface)
            host.ip("link", "set", host.interface, "mtu", 9000, "up")
        done = threading.Event()
        thread = threading.Thread(target=forward, args=(ends, round_trip, bits, done))
        thread.start()
        stack.callback(thread.join)
        stack.callback(done.set)
        yield hosts


@contextmanager
def first_release() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "dsagd"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        yield Path(folder)


def run(commands: list[list[object]], folder: str, source: Path) -> dict[str, Any]:
    """The summary of a run of the dsagd in `source`, and the time of the whole launch."""
    began, env = time.perf_counter(), {"PYTHONPATH": str(source)}
    with ExitStack() as stack:
        for launch in [stack.enter_context(Launch(each, Path(folder), env)) for each in commands]:
            if launch.wait(300):
                raise RuntimeError(launch.output)
    summary = json.loads(Path(folder, "run/summary.json").read_text())
    if (summary["versions"]["dsagd"] == "0.1.0") == (source == ROOT):
        raise RuntimeError(f"the workers did not run the code in {source}")
    return summary | {"launch_seconds": time.perf_counter() - began}


def run_over(round_trip: float, bits: float, width: int, source: Path = ROOT) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder, slow_link(round_trip, bits) as hosts:
        rows = np.random.default_rng(0).normal(size=(200, width))
        np.savez(Path(folder, "rows.npz"), X=rows, y=rows[:, 0] > 0)
        settings = ["data.train=rows.npz", "method.name=dsgd", "stop.iterations=150", "output=run"]
        return run([host.torchrun(1, *TRAIN, *settings) for host in hosts], folder, source)


def compare(title: str, now: float, before: float, unit: str) -> None:
    print(f"  {title:<28}{now:7.3f} {unit}, 0.1.0: {before:7.3f} {unit}, ratio {now / before:.2f}")


def slow() -> None:
    with first_release() as old:
        runs = [run_over(*LINKS[1], source) for source in (ROOT, old)]
    print("150 DSGD iterations at a round trip of 50 ms")
    for title, keys in {
        "steps": ["train_seconds"],
        "with set-up and checks": ["train_seconds", "setup_seconds", "evaluation_seconds"],
        "the launch, imports and all": ["launch_seconds"],
    }.items():
        compare(title, *(sum(each[key] for key in keys) for each in runs), "s")


def host() -> None:
    print(f"a round of configs/quickstart.yaml on {os.cpu_count()} cores, gradients included")
    settings = [ROOT / "configs/quickstart.yaml", "stop.accuracy=null", "stop.iterations=150"]
    with first_release() as old:
        for processes in (2, 4):
            times = []
            for source in (ROOT, old):
                with tempfile.TemporaryDirectory() as folder:
                    command = on_this_host(processes, *TRAIN, *settings, "output=run")
                    summary = run([command], folder, source)
                times.append(1e3 * summary["train_seconds"] / summary["rounds"])
            compare(f"{processes} processes", *times, "ms")


def model() -> None:
    direct = run_over(0, math.inf, 123)
    overhead = (direct["train_seconds"] - direct["gradient_seconds"]) / direct["rounds"]
    print(f"overhead of a round, without delay: {overhead * 1e3:.2f} ms")
    for round_trip, bits, width in LINKS:
        run = run_over(round_trip, bits, width)
        seconds = run["rounds"] * (round_trip / 2 + overhead) + run["gradient_seconds"]
        seconds += 8 * run["bytes_sent"] / 2 / bits
        print(
            f"{round_trip * 1e3:.0f} ms, {bits / 1e6:.0f} Mbit/s, {width:,} features: "
            f"predicted {seconds:.2f} s, measured {run['train_seconds']:.2f} s"
        )
    print("projection: a9a on 1,000 hosts, exponential graph, l2 = 1e-4, proven to 1e-6")
    for method in ("tracked_dsagd", "dsagd"):
        settings = {"agents": 1000, "data.train": "a9a", "graph.kind": "exponential"}
        settings |= {"problem.l2": 1e-4, "method.name": method, "stop.accuracy": 1e-6}
        last = train(load(settings))[1].history[-1]
        # A shard of 33 rows costs what any small batch does.
        gradients = last.iteration * direct["gradient_seconds"] / direct["iteration"]
        for name, round_trip, bits in (("LAN", 0.0002, 10e9), ("WAN", 0.08, 100e6)):
            seconds = last.rounds * (round_trip / 2 + overhead) + 8 * last.bytes_sent / 1000 / bits
            print(
                f"  {method:<14}{name}: {last.rounds:,} rounds, "
                f"{last.bytes_sent / 1e9:.0f} MB a host, {seconds + gradients:.1f} s"
            )


if __name__ == "__main__":
    parts = {"slow": slow, "host": host, "model": model}
    for name in sys.argv[1:] or parts:
        parts[name]()
