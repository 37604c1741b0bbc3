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

_BEST_FIRST = ("newton", "tracked_dsagd", "push_diging")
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
    _require_fitting_gossip(settings, schedule)
    if name == "custom" and own is None:
        raise InputError("method.name=custom needs dsagd.train(..., method=YourMethod)")
    table = {key: rules.variant(settings, problem) for key, rules in RULES.items()}

    def refusal(rules: type[Rules[Any]]) -> str | None:
        if rules.method.needs_static_graph and not schedule.static:
            return _STATIC
        unmet = [need for need in _needs(settings, problem, schedule) if need not in rules.handles]
        return rules.obstacle(problem) or (f"does not support {unmet[0].value}" if unmet else None)

    if name == "auto":
        passed_over: list[str] = []
        for candidate in _BEST_FIRST:
            rules = table[candidate]
            reason = refusal(rules) or rules.drawback(problem)
            if reason is None:
                why = "; ".join(passed_over) or "it needs the fewest rounds, and is affordable here"
                return Choice(candidate, rules, f"{rules.form}, as {why}" if rules.form else why)
            passed_over.append(f"{candidate} {reason}")
        raise InputError(f"method.name=auto finds no method: {'; '.join(passed_over)}")

    rules = rules_of_own(own) if own else table[name]
    if reason := refusal(rules):
        able = [other for other in table if refusal(table[other]) is None]
        advice = f"; these can run here: {', '.join(able)}" if able else ""
        raise InputError(f"method.name={name} {reason}{advice}")
    return Choice(name, rules, ", ".join(filter(None, ["set by method.name", rules.form])))


def _require_fitting_gossip(settings: MethodSettings, schedule: Schedule) -> None:
    if settings.chebyshev is True:
        if not schedule.static:
            raise InputError(f"method.chebyshev=true {_STATIC}")
        if schedule.directed:
            raise InputError("method.chebyshev=true needs two-way links (see graph.directed)")
        if settings.compression == "top_k":
            raise InputError("method.chebyshev=true is unstable with method.compression=top_k")
    if settings.compression != "none" and not schedule.static:
        raise InputError(
            f"method.compression {_STATIC}: a neighbour that misses a round loses track of the "
            "differences that are sent"
        )


def _needs(settings: MethodSettings, problem: Problem, schedule: Schedule) -> list[Need]:
    asked = {
        Need.L1: problem.l1 > 0,
        Need.NO_L2: problem.l2 == 0,
        Need.ONE_WAY: schedule.directed,
        Need.COMPRESSION: settings.compression != "none",
        Need.CUSTOM_LOSS: type(problem.loss) not in LOSSES.values(),
    }
    return [need for need, is_asked in asked.items() if is_asked]
