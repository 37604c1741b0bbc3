"""A plan as plain values, for `dsagd plan`."""

from typing import Any

from dsagd.methods.base import Tuning
from dsagd.methods.theory import apply_theorem
from dsagd.planning.forecast import Forecast, at_fixed_pace, forecast
from dsagd.planning.plan import Plan

_DEFAULT_ACCURACY = 1e-4


def describe(plan: Plan) -> dict[str, Any]:
    situation = plan.situation
    problem, spectrum = situation.problem, situation.spectrum
    theorem = apply_theorem(situation, situation.accuracy or _DEFAULT_ACCURACY)
    smoothness, mu = situation.mean_smoothness, situation.strong_convexity
    pace = Tuning(
        situation.batch(theorem.batch_size), theorem.gossip_rounds, "plain", smoothness, mu
    )
    mixing = {"rho": spectrum.rho, "chi": spectrum.chi}
    if not spectrum.static:
        mixing = {"tau": spectrum.tau, "lambda": spectrum.gap, "chi": spectrum.chi}
    expected = forecast(plan)
    return {
        "accuracy": theorem.epsilon,
        "problem": {
            "rows": problem.shards.total_rows,
            "features": problem.width,
            "outputs": problem.outputs,
            "mean_smoothness": smoothness,
            "max_smoothness": situation.constants.max_smoothness,
            "strong_convexity": mu,
            "condition_number": smoothness / mu,
            "variance": situation.start.variance,
            "sample_gradient_bound": theorem.sample_gradient_bound,
            "radius_bound": theorem.radius,
        },
        "network": {
            "agents": problem.agents,
            "static": spectrum.static,
            "edges_per_round": spectrum.mean_edges,
            **mixing,
            "estimated": spectrum.estimated,
        },
        "run": _costs(expected)
        | {
            "last_batch_size": expected.last.batch_size or "full",
            "last_gossip_rounds": expected.last.gossip_rounds or "growing",
            "iteration_cap": plan.iterations,
        },
        "theorem": _costs(at_fixed_pace(situation, pace, theorem.iterations))
        | {
            "uncapped_batch_size": theorem.batch_size,
            "delta_prime": theorem.delta_prime,
            "disagreement": theorem.disagreement,
        },
        "warnings": plan.warnings,
    }


def _costs(expected: Forecast) -> dict[str, Any]:
    return {
        "batch_size": expected.first.batch_size or "full",
        "gossip_rounds": expected.first.gossip_rounds or "growing",
        "iterations": expected.iterations,
        "rounds": expected.rounds,
        "samples_per_agent": expected.samples_per_agent,
        "bytes_sent": expected.bytes_sent,
    }
