"""Everything that is decided before the first iteration."""

from dataclasses import dataclass
from typing import Any

from dsagd.methods.base import Tuning
from dsagd.methods.rules import Rules
from dsagd.methods.situation import Situation
from dsagd.planning.choice import Choice


@dataclass(frozen=True)
class Plan:
    choice: Choice
    situation: Situation
    rules: Rules[Any]
    first: Tuning
    iterations: int
    """The cap."""
    warnings: list[str]


def make_plan(situation: Situation, iterations: int | str, choice: Choice) -> Plan:
    rules = choice.rules(situation)
    first = rules.first
    cap = iterations if isinstance(iterations, int) else rules.cap()
    unused = {"step_size": first.step_size, "step_decay": first.step_decay}
    warnings = rules.warnings() + [
        f"method.{key} has no effect on {choice.name}"
        for key, value in unused.items()
        if value is None and getattr(situation.settings, key) != "auto"
    ]
    return Plan(choice, situation, rules, first, cap, warnings)
