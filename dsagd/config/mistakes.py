"""One sentence for what pydantic found wrong, naming the key as the user writes it."""

import difflib
import re
from typing import get_args

from pydantic import ValidationError

from dsagd.config.section import Section
from dsagd.text import quote

_PLAINER = {
    r"^\w+ should (be|have) |^Value error, expected |, unable to .*| after validation.*": "",
    r"^(?=greater|less)": "a number ",
    r"a valid boolean": "true or false",
    r"a valid integer.*": "a whole number",
    r"a valid number": "a number",
    r"a valid string": "text",
    r"a valid (list|tuple)": "a list such as [a, b]",
    r"a valid dictionary": "a mapping such as {a: 1}",
}


def setting_names(model: type[Section]) -> list[str]:
    """Every setting's dotted key."""
    names = []
    for name, field in model.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        groups = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)]
        inner = [f"{name}.{key}" for group in groups for key in setting_names(group)]
        names += [name] if not groups or "list[" in str(field.annotation) else inner
    return names


def explain(error: ValidationError, model: type[Section], prefix: str) -> str:
    known, problems = setting_names(model), error.errors()
    # A misspelt key explains a missing one.
    first = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
    parts = [str(part) for part in first["loc"]]
    # After the key, a location goes on to name a union's branch, and a place in a list.
    depth = next((n for n in range(len(parts), 0, -1) if ".".join(parts[:n]) in known), 0)
    key = ".".join(parts[: depth or None])
    if first["type"] == "extra_forbidden":
        if depth:
            return f"{prefix}{key}: unknown key {quote(parts[-1])}"
        if prefix + key == "sweep":
            return "this config has a `sweep` section; run it with dsagd sweep"
        if prefix + key == "sites":
            return "this config has a `sites` section; run it with dsagd site fit"
        if isinstance(first["input"], dict) and first["input"]:
            key += f".{next(iter(first['input']))}"
        return f"unknown setting {prefix}{key[:80]}; {_advice(key[:80], known, prefix)}"
    if first["type"] == "missing":
        return f"{prefix}{key}: `{parts[-1]}` is missing"
    if not depth:
        examples = [name for name in known if name.startswith(f"{key}.")]
        if first["type"] == "model_type" and examples:
            return f"{key} is a group of settings; set one of them, such as {examples[0]}"
        return first["msg"].removeprefix("Value error, ")
    problems = [problem for problem in problems if problem["loc"][:depth] == first["loc"][:depth]]
    # A list or a mapping was meant as one, so the fault is in an entry, not in the other branches.
    entries = [p for p in problems if not isinstance(p["input"], list | tuple | dict)]
    given = (entries or problems)[0]["input"]
    messages = [p["msg"] for p in entries or problems if str(p["input"]) == str(given)]
    for message in messages:
        if re.match("Value error, (?!expected )", message):
            reason = message.removeprefix("Value error, ")
            return reason if reason.startswith(prefix + key) else f"{prefix}{key}: {reason}"
    for pattern, words in _PLAINER.items():
        messages = [re.sub(pattern, words, message) for message in messages]
    shown = "null" if given is None else quote(str(given))
    return f"{prefix}{key}: got {shown}, expected {', or '.join(dict.fromkeys(messages))}"


def _advice(key: str, known: list[str], prefix: str) -> str:
    """A setting that is really close, or else what there is to choose from."""
    group, _, last = key.lower().rpartition(".")
    group = next(iter(difflib.get_close_matches(group, {n.rpartition(".")[0] for n in known})), "")
    siblings = [name for name in known if name.rpartition(".")[0] == group]
    scores = {
        name: difflib.SequenceMatcher(None, last, name.rpartition(".")[2]).ratio()
        for name in (*siblings, *known)
    }
    scores |= {name: 0.9 for name in known if f".{last}_" in f".{name}"}  # batch, for batch_size
    for names, least in ((known, 1.0), (siblings, 0.7), (known, 0.8)):
        close = [name for name in scores if name in names and scores[name] >= least]
        if close:
            return f"did you mean {prefix}{max(close, key=scores.__getitem__)}?"
    if group:
        return f"{prefix}{group} has {', '.join(name.rpartition('.')[2] for name in siblings)}"
    tops = dict.fromkeys(name.partition(".")[0] for name in known)
    return f"{prefix[:-1] or 'a config'} has {', '.join(tops)}"
