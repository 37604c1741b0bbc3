"""What `method.name=auto` costs to prove a gap of 1e-6, in rounds and bytes, set-up included.

python scripts/bench_rounds.py
"""

from typing import Any

import numpy as np
from measuring import benchmark_graph, load, minimum, train
from sklearn import datasets

from dsagd.data.formats.arrays import from_arrays

USUAL = {"method.name": "auto", "stop.accuracy": 1e-6, "data.partition": "by_label"}
COMMON = {"agents": 20, "data.train": "a9a", "problem.l2": 1e-4}


def outliers(flipped: bool) -> tuple[Any, Any]:
    """Five of 5,000 rows are multiplied by 1e4, and are on the right side or on the wrong one."""
    generator = np.random.default_rng(0)
    features = generator.normal(size=(5000, 20))
    scores = features @ generator.normal(size=20)
    labels = scores + generator.logistic(size=5000) > 0
    features[:5], labels[:5] = features[:5] * 1e4, (scores[:5] > 0) ^ flipped
    return features, labels


def show(name: str, settings: dict[str, Any], best: float | None = None, **supplied: Any) -> None:
    ending, memory, _ = train(load(USUAL | settings, **supplied))
    if best is None:
        finer = USUAL | settings | {"stop.accuracy": 1e-14}
        best = train(load(finer, **supplied))[0].evaluation.objective
    last = memory.history[-1]
    gap = last.objective - best
    ratio = f"{last.gap_bound / gap:.2f}" if gap > 1e-13 * best else "at rounding"
    print(
        f"{name:<36}{ending.status:<11}{last.iteration:>6}{last.rounds:>8}{last.total_rounds:>8}"
        f"{last.total_bytes / 1e6:>10.2f}{ratio:>14}",
        flush=True,
    )


def main() -> None:
    print(f"{'':<47}{'steps':>6}{'rounds':>8}{'total':>8}{'total MB':>10}{'bound / gap':>14}")
    best = minimum("a9a", 1e-4)
    show("a9a", COMMON, best, schedule=benchmark_graph())
    show("a9a, edge_drop", COMMON | {"graph": {"radius": 0.4, "schedule": "edge_drop"}}, best)
    for method in ("tracked_dsagd", "dsagd"):
        show(f"a9a, {method}", COMMON | {"method.name": method}, best, schedule=benchmark_graph())
    cases = {
        "breast cancer": datasets.load_breast_cancer(return_X_y=True),
        "wine": datasets.load_wine(return_X_y=True),
        "diabetes": datasets.load_diabetes(return_X_y=True, scaled=False),
        "five outliers": outliers(flipped=False),
        "five outliers, mislabelled": outliers(flipped=True),
    }
    for name, rows in cases.items():
        settings = {"agents": 8, "problem.loss": "least_squares" if name == "diabetes" else "auto"}
        show(name, settings, train=from_arrays(name, *rows))


if __name__ == "__main__":
    main()
