"""Disturb runs at random moments, and check how each ends.

    python scripts/chaos.py --trials 30 [--only torchrun | --only sites]

A torchrun job must end bit for bit as the undisturbed one; its trials on two hosts use network
namespaces, which need root. Sites must all end `converged`, on the model of the pooled rows.
"""

import argparse
import itertools
import json
import os
import random
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import torch
from chaos_sites import site_trials
from hosts import Launch, on_this_host, two_hosts

ITERATIONS = 400
TIMEOUT = 4
FAULTS = [
    ("kill", 1),
    ("kill while saving", 1),
    ("kill", 2),
    ("kill while saving", 2),
    ("freeze", 1),
    ("cut the link", 2),
]
"""What happens, and on how many hosts the job runs."""


def write_data(folder: Path) -> Path:
    """Conditioned badly enough that the run is still moving when it ends."""
    generator = np.random.default_rng(0)
    features = generator.normal(size=(3000, 40)) * np.geomspace(1, 1e-3, 40)
    labels = features @ generator.normal(size=40) + generator.logistic(size=3000) > 0
    np.savez(folder / "rows.npz", X=features, y=labels)
    return folder / "rows.npz"


def command(method: str, data: Path, output: Path) -> list[str]:
    settings = f"""agents=5 data.train={data} data.partition=dirichlet problem.l2=1e-6
        graph.schedule=edge_drop graph.kind=complete method.name={method} stop.accuracy=null
        stop.iterations={ITERATIONS} log.every=10 checkpoint.every=5 timeout={TIMEOUT}"""
    return ["-m", "dsagd", "train", *settings.split(), f"output={output}"]


def outcome(folder: Path) -> tuple[list[list[float]], list[dict[str, float]]]:
    """Every agent's x, and the metrics without their timings."""
    lines = map(json.loads, (folder / "metrics.jsonl").read_text().splitlines())
    history = [{k: v for k, v in line.items() if not k.endswith("seconds")} for line in lines]
    return torch.load(folder / "agents.pt", weights_only=True).tolist(), history


def undisturbed(method: str, data: Path, output: Path) -> None:
    with Launch(on_this_host(2, *command(method, data, output))) as launch:
        if launch.wait(200):
            raise RuntimeError(launch.output)


def disturbed(method: str, fault: str, hosts: int, data: Path, output: Path, seed: int) -> str:
    """Run with one fault, leave the results in `output`, and return what the launch printed."""
    generator = random.Random(seed)
    with ExitStack() as stack:
        if hosts == 1:
            folders = [output]
            commands = [on_this_host(2, *command(method, data, output), restarts=3)]
        else:
            pair = stack.enter_context(two_hosts())
            folders = [output, output.with_name(f"{output.name}-second-host")]
            commands = [
                host.torchrun(1, *command(method, data, folder), restarts=3)
                for host, folder in zip(pair, folders, strict=True)
            ]
        launches = [stack.enter_context(Launch(each)) for each in commands]
        victim, moment = generator.randrange(2), generator.randrange(10, ITERATIONS // 2)
        launch, saves = launches[victim % hosts], folders[victim % hosts] / "checkpoints"
        launch.until(lambda: any(int(p.name[:9]) >= moment for p in saves.glob("0*.pt")), 200)
        worker = launch.workers()[victim // hosts]
        if fault == "kill while saving":
            launch.until(lambda: any(saves.glob(f".*rank{victim}*.partial")), 30, pause=0)
        else:
            time.sleep(generator.uniform(0, 0.05))
        if fault == "cut the link":
            pair[victim].ip("link", "set", "wire", "down")
            time.sleep(2 * TIMEOUT)
            pair[victim].ip("link", "set", "wire", "up")
        else:
            os.kill(worker, signal.SIGSTOP if fault == "freeze" else signal.SIGKILL)
        statuses = [each.wait(240) for each in launches]
        printed = "\n".join(each.output for each in launches)
    if any(statuses) or "resuming from iteration" not in printed:
        raise RuntimeError(f"the job did not restart and finish:\n{printed}")
    return printed


def torchrun_trials(trials: int, seed: int) -> bool:
    methods, same = ("dsagd", "tracked_dsagd"), 0
    cases = itertools.islice(itertools.cycle(itertools.product(FAULTS, methods)), trials)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data = write_data(folder)
        for method in methods:
            undisturbed(method, data, folder / method)
        for trial, ((fault, hosts), method) in enumerate(cases):
            try:
                disturbed(method, fault, hosts, data, folder / str(trial), seed + trial)
                equal = outcome(folder / str(trial)) == outcome(folder / method)
                verdict = "identical" if equal else "DIFFERENT"
            except (RuntimeError, TimeoutError) as error:
                verdict = f"FAILED: {error}"
            same += verdict == "identical"
            print(f"{trial + 1:>3} {method:<14}{fault} on {hosts} host(s): {verdict}", flush=True)
    print(f"{same} of {trials} trials ended bit for bit as the undisturbed run")
    return same == trials


def main() -> None:
    kinds = {"torchrun": torchrun_trials, "sites": site_trials}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30, help="of each kind")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=kinds)
    options = parser.parse_args()
    chosen = [options.only] if options.only else kinds
    passed = [kinds[kind](options.trials, options.seed) for kind in chosen]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
