"""Which method runs: the one that was named, unless it must refuse, or the best one for `auto`."""

from dataclasses import dataclass
from typing import Any

from dsagd.config.method import MethodSettings
from dsagd.errors import InputError
from dsagd.methods import RULES
from dsagd.methods.base import Method
from dsagd.methods.rules import Need, Rules, rules_of_own
from dsagd.problems.losses import LOSSES
from dsagd.problems.problem import Problem
from dsagd.topology.schedule import Schedule

_BEST_FIRST = ("newton", "tracked_dsagd", "push_diging", "diging")
_STATIC = "needs a static graph, but this one changes (see graph.schedule)"


@dataclass(frozen=True)
class Choice:
    name: str
    """Never `auto`."""
    rules: type[Rules[Any]]
    why: str


def choose(
    settings: MethodSettings, problem: Problem, schedule: Schedule, own: type[Method] | None = None
) -> Choice:
    """It takes no exchange, and every process chooses or refuses alike."""
    name = settings.name
    if settings.chebyshev is True and not schedule.static:
        raise InputError(f"method.chebyshev=true {_STATIC}")
    if settings.chebyshev is True and schedule.directed:
        raise InputError("method.chebyshev=true needs two-way links (see graph.directed)")
    if settings.compression != "none" and not schedule.static:
        # A neighbour that misses a round loses track of the differences that are sent.
        raise InputError(f"method.compression {_STATIC}")
    if name == "custom" and own is None:
        raise InputError("method.name=custom needs dsagd.train(..., method=YourMethod)")

    def refusal(rules: type[Rules[Any]]) -> str | None:
        if rules.method.needs_static_graph and not schedule.static:
            return _STATIC
        unmet = [need for need in _needs(settings, problem, schedule) if need not in rules.handles]
        return f"does not support {unmet[0].value}" if unmet else rules.obstacle(problem)

    if name == "auto":
        passed_over = []
        for candidate in filter(RULES.__contains__, _BEST_FIRST):
            reason = refusal(RULES[candidate])
            if reason is None:
                why = "; ".join(passed_over) or "it needs the fewest rounds, and is affordable here"
                return Choice(candidate, RULES[candidate], why)
            passed_over.append(f"{candidate} {reason}")
        raise InputError(f"method.name=auto finds no method: {'; '.join(passed_over)}")

    rules = rules_of_own(own) if own else RULES[name]
    if reason := refusal(rules):
        able = [other for other in RULES if refusal(RULES[other]) is None]
        advice = f"; these can run here: {', '.join(able)}" if able else ""
        raise InputError(f"method.name={name} {reason}{advice}")
    return Choice(name, rules, "set by method.name")


def _needs(settings: MethodSettings, problem: Problem, schedule: Schedule) -> list[Need]:
    asked = {
        Need.L1: getattr(problem, "l1", 0) > 0,
        Need.NO_L2: problem.l2 == 0,
        Need.ONE_WAY: schedule.directed,
        Need.COMPRESSION: settings.compression != "none",
        Need.CUSTOM_LOSS: type(problem.loss) not in LOSSES.values(),
    }
    return [need for need, is_asked in asked.items() if is_asked]
