"""A plan as plain values, for `dsagd plan`."""

from typing import Any

from dsagd.methods.base import Tuning
from dsagd.methods.situation import Situation
from dsagd.methods.theory import apply_theorem
from dsagd.planning.forecast import Forecast, at_fixed_pace, forecast
from dsagd.planning.plan import Plan
from dsagd.topology.schedule import Schedule

_DEFAULT_ACCURACY = 1e-4


def describe(plan: Plan, schedule: Schedule) -> dict[str, Any]:
    situation = plan.situation
    problem, spectrum = situation.problem, situation.spectrum
    mixing = {"rho": spectrum.rho, "chi": spectrum.chi}
    if not spectrum.static:
        mixing = {"tau": spectrum.tau, "lambda": spectrum.gap, "chi": spectrum.chi}
    expected = forecast(plan, schedule)
    report: dict[str, Any] = {
        "accuracy": situation.accuracy or _DEFAULT_ACCURACY,
        "method": {"name": plan.choice.name, "why": plan.choice.why},
        "problem": {
            "rows": problem.shards.total_rows,
            "features": problem.width,
            "outputs": problem.outputs,
            "l2": problem.l2,
            "l1": problem.l1,
        },
        "network": {
            "agents": problem.agents,
            "static": schedule.static,
            "directed": schedule.directed,
            "edges_per_round": spectrum.mean_edges,
            **mixing,
            "estimated": spectrum.estimated,
        },
        "run": _costs(expected)
        | {
            "last_batch_size": expected.last.batch_size or "full",
            "last_gossip_rounds": _rounds(expected.last, expected),
            "iteration_cap": plan.iterations,
        },
    }
    # A method that needs no guard rests on none of the paper's constants, which may not exist.
    if plan.rules.guard != "none":
        constants, theorem = _by_the_paper(situation, report["accuracy"])
        report["problem"] |= constants
        if not schedule.directed:
            report["theorem"] = theorem
    return report | {"warnings": plan.warnings}


def _by_the_paper(situation: Situation, accuracy: float) -> tuple[dict[str, Any], dict[str, Any]]:
    theorem = apply_theorem(situation, accuracy)
    smoothness, mu = situation.mean_smoothness, situation.strong_convexity
    constants = {
        "mean_smoothness": smoothness,
        "max_smoothness": situation.constants.max_smoothness,
        "strong_convexity": mu,
        "condition_number": smoothness / mu,
        "variance": situation.start.variance,
        "sample_gradient_bound": theorem.sample_gradient_bound,
        "radius_bound": theorem.radius,
    }
    batch_size = situation.batch(theorem.batch_size)
    pace = Tuning(batch_size, theorem.gossip_rounds, "plain", smoothness, mu)
    return constants, _costs(at_fixed_pace(situation, pace, theorem.iterations)) | {
        "uncapped_batch_size": theorem.batch_size,
        "delta_prime": theorem.delta_prime,
        "disagreement": theorem.disagreement,
    }


def _costs(expected: Forecast) -> dict[str, Any]:
    return {
        "batch_size": expected.first.batch_size or "full",
        "gossip_rounds": _rounds(expected.first, expected),
        "iterations": expected.iterations,
        "rounds": expected.rounds,
        "samples_per_agent": expected.samples_per_agent,
        "bytes_sent": expected.bytes_sent,
    }


def _rounds(tuning: Tuning, expected: Forecast) -> int | str:
    return tuning.gossip_rounds or ("exact sums" if expected.exact_sums else "growing")
