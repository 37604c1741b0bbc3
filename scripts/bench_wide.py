"""news20 with raw counts, 1.2 million coefficients: `method.name=auto` beside scikit-learn's lbfgs.

python scripts/bench_wide.py [AGENTS]

Ours runs to its proof. lbfgs proves nothing, and is stopped as soon as its objective is within the
accuracy of ours, which is sooner than any tolerance of its own could be trusted to stop it.
"""

import sys
from contextlib import suppress
from time import perf_counter, process_time
from typing import Any
from unittest.mock import patch

import numpy as np
from measuring import load, report, train
from scipy import optimize
from scipy.optimize import minimize
from sklearn.linear_model import LogisticRegression

L2, GAP = 1e-4, 1e-4


class ReachedError(Exception):
    pass


def clocks() -> np.ndarray:
    return np.array([perf_counter(), process_time()])


def main() -> None:
    agents = int(sys.argv[1]) if sys.argv[1:] else 8
    settings = {"agents": agents, "data.train": "news20", "problem.l2": L2, "stop.accuracy": GAP}
    loaded = load(settings | {"method.name": "auto"})
    began = clocks()
    ending, memory, _ = train(loaded)
    ours, last = clocks() - began, memory.history[-1]
    print(
        f"{ending.status} in {last.iteration} iterations and {last.total_rounds:,} rounds: "
        f"objective {last.objective:.6f}, gap_bound {last.gap_bound:.1e}"
    )

    objectives = []

    def watch(intermediate_result: optimize.OptimizeResult) -> None:
        objectives.append(intermediate_result.fun)
        if intermediate_result.fun <= last.objective + GAP:
            raise ReachedError

    def watched(*arguments: Any, **options: Any) -> optimize.OptimizeResult:
        return minimize(*arguments, **options | {"callback": watch})

    rows = loaded.data.train
    theirs = LogisticRegression(
        C=1 / (L2 * rows.total_rows), fit_intercept=False, tol=0, max_iter=5000
    )
    began = clocks()
    with patch.object(optimize, "minimize", watched), suppress(ReachedError):
        theirs.fit(rows.features, rows.targets)
    lbfgs = clocks() - began
    print(f"lbfgs: {len(objectives)} iterations, objective {objectives[-1]:.6f}")
    for clock, title in enumerate(["wall time", "processor time"]):
        times = {f"auto, {agents} agents, to its proof": ours[clock], "lbfgs": lbfgs[clock]}
        report(f"news20 to {GAP:g}, {title}", times)


if __name__ == "__main__":
    main()
