"""One file a method: its state, its step, and in `RULES` how it is set up and watched."""

from importlib import import_module
from typing import Any, get_args

from dsagd.config.method import MethodName
from dsagd.methods.base import Method
from dsagd.methods.rules import Rules

RULES: dict[str, type[Rules[Any]]] = {
    name: import_module(f"{__name__}.{name}").RULES for name in get_args(MethodName)
}
METHODS: dict[str, type[Method]] = {name: rules.method for name, rules in RULES.items()}
