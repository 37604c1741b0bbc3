"""20 agents in one process on a9a, beside decent-bench, scikit-learn and glum.

pip install '.[bench]' && python scripts/bench_one_process.py [iteration] [gap] [evaluation]
"""

import statistics
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from glum import GeneralizedLinearRegressor
from measuring import (
    a9a,
    benchmark_graph,
    in_turn,
    load,
    minimum,
    report,
    seconds_per_iteration,
    seconds_to_gap,
    train,
    wall_seconds,
)
from peers import CONTENDERS, figures_of, programs_of
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

L2, GAP = 1e-4, 1e-6
A9A = {"agents": 20, "data.train": "a9a", "problem.l2": L2}
SOLVERS = ["liblinear", "newton-cg", "newton-cholesky", "lbfgs", "sag"]
Contender = tuple[str, Callable[[], float]]


def dsgd_iteration() -> None:
    features, labels = a9a()
    ours = load(A9A | {"method": {"name": "dsgd", "batch_size": 10}}, schedule=benchmark_graph())
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "a9a.npz"), X=features.toarray(), y=labels)
        theirs = [programs_of("decent-bench") / "python", CONTENDERS / "decent_bench_dgd.py", path]
        contenders = {
            "dsagd": lambda: seconds_per_iteration(ours, 10_000),
            "decent-bench DGD": lambda: figures_of(theirs)["step"],
        }
        report("a DSGD iteration, r = 10", in_turn(contenders, 5))


def loosest(name: str, make: Callable[[float], Any], by_column: bool = False) -> Contender:
    """A centralized solver at the loosest tolerance that reaches the gap, on its best threads."""
    (features, signs), best = a9a(), minimum("a9a", L2)
    features, labels = features.tocsc() if by_column else features, (signs > 0).astype(float)
    for tolerance in np.geomspace(1e-1, 1e-8, 29):
        model = make(tolerance)
        weights = model.fit(features, labels).coef_.ravel()
        losses = np.logaddexp(0, -signs * (features @ weights))
        if losses.mean() + L2 / 2 * weights @ weights - best <= GAP:
            break

    def measure(threads: int | None) -> float:
        with threadpool_limits(threads):
            began = perf_counter()
            model.fit(features, labels)
            return perf_counter() - began

    trials = in_turn({"one": partial(measure, 1), "all": partial(measure, None)}, 3)
    threads = 1 if trials["one"] < trials["all"] else None
    return f"{name}, tol {tolerance:.1e}, threads: {threads or 'all'}", partial(measure, threads)


def scikit_learn(solver: str) -> Contender:
    options = {"C": 1 / (L2 * len(a9a()[1])), "max_iter": 5000, "random_state": 0}
    model = partial(LogisticRegression, fit_intercept=False, solver=solver, **options)
    return loosest(f"scikit-learn {solver}", lambda tolerance: model(tol=tolerance))


def glum(solver: str) -> Contender:
    options = {"family": "binomial", "alpha": L2, "l1_ratio": 0, "max_iter": 5000}
    model = partial(GeneralizedLinearRegressor, fit_intercept=False, solver=solver, **options)
    return loosest(f"glum {solver}", lambda tolerance: model(gradient_tol=tolerance), True)


def time_to_gap() -> None:
    common = A9A | {"data.partition": "by_label", "graph.radius": 0.4}
    contenders = {}
    for method in ("auto", "tracked_dsagd", "dsagd"):
        settings = (common if method == "auto" else A9A) | {"method.name": method}
        contenders[method] = seconds_to_gap(settings, GAP)
        proving = load(settings | {"stop.accuracy": GAP})
        contenders[f"{method}, on to the proof"] = partial(wall_seconds, proving)
    peers = [*map(scikit_learn, SOLVERS), *map(glum, ["irls-ls", "lbfgs"])]
    report("from loaded data to a true gap of 1e-6", in_turn(contenders | dict(peers), 15))


def evaluation_share() -> None:
    for method in ("dsagd", "tracked_dsagd"):
        loaded = load(A9A | {"method.name": method, "data.test": "a9a.t", "stop.accuracy": GAP})
        states = [train(loaded)[2].state for _ in range(5)]
        shares = [s.evaluation_seconds / (s.evaluation_seconds + s.train_seconds) for s in states]
        print(f"{method}: evaluations take {statistics.median(shares):.0%} of the loop")


if __name__ == "__main__":
    parts = {"iteration": dsgd_iteration, "gap": time_to_gap, "evaluation": evaluation_share}
    for part in sys.argv[1:] or parts:
        parts[part]()
