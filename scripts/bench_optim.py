"""The optimizers on neural networks, beside DistributedDataParallel and Decent-DP.

python scripts/bench_optim.py accuracy [--all]
python scripts/bench_optim.py step
"""

import argparse

from hosts import on_this_host
from measuring import in_turn, report
from peers import CONTENDERS, figures_of, programs_of

ENV = {"PYTHONPATH": str(CONTENDERS.parent.parent), "GLOO_SOCKET_IFNAME": "lo"}
SEEDS, STEPS, REPEATS = 5, 400, 3


def accuracy(cases: list[str]) -> None:
    figures = figures_of(on_this_host(4, CONTENDERS / "digits.py", SEEDS, STEPS, *cases), ENV)
    print(f"test accuracy on digits, the worst and the best of four agents, over {SEEDS} seeds")
    for case in cases:
        for outer in ("DistributedDataParallel", "Tracking", "DSGD"):
            worst, best = (figures[f"{case},{outer},{end}"] for end in ("worst", "best"))
            print(f"  {case:<16}{outer:<26}{worst:.2%} to {best:.2%}")


def step() -> None:
    script = CONTENDERS / "large_model.py"
    commands = {
        "DSGD": [script, "dsagd"],
        "Decent-DP": ["--no-python", programs_of("decent-dp") / "python", script, "decent-dp"],
        "DistributedDataParallel": [script, "ddp"],
    }
    contenders = {
        name: lambda command=command: figures_of(on_this_host(2, *command), ENV)["step"]
        for name, command in commands.items()
    }
    report("a step on ten million parameters, two processes", in_turn(contenders, REPEATS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["accuracy", "step"])
    parser.add_argument("--all", action="store_true", help="also shuffled shards, and SGD")
    options = parser.parse_args()
    if options.what == "step":
        step()
    else:
        accuracy(["sorted,Adam", *(["sorted,SGD", "shuffled,Adam"] if options.all else [])])


if __name__ == "__main__":
    main()
