"""Settings to and from YAML, within bounds, and without YAML's surprises for labels.

A key is always text. So are `yes`, `no`, `on` and `off`, which a flag accepts all the same.
"""

import re
from typing import Any

import yaml

MAX_DEPTH = 32
MAX_VALUES = 200_000
"""Counted with every alias written out."""

_TAG = "tag:yaml.org,2002:"


class _Loader(yaml.SafeLoader):
    def fetch_flow_collection_start(self, token: Any) -> None:
        if self.flow_level > MAX_DEPTH:  # the scanner's time is quadratic in open brackets
            raise _too_deep()
        super().fetch_flow_collection_start(token)


class _Dumper(yaml.SafeDumper):
    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        # Escapes survive the tidying of spaces that a config gets when it is read.
        return super().represent_scalar(tag, value, style if value.isprintable() else '"')


for _kind in (_Loader, _Dumper):  # to YAML 1.1, 1e-4 is text
    _kind.add_implicit_resolver(
        _TAG + "float", re.compile(r"[-+]?\d[\d_]*(\.[\d_]*)?[eE][-+]?\d+$"), list("-+0123456789")
    )


class TooLargeError(ValueError):
    """Valid YAML, but beyond a limit that the message states."""


def parse(text: str) -> Any:
    """Raises `yaml.YAMLError` or `ValueError`."""
    try:
        root = yaml.compose(text, _Loader)
    except RecursionError:
        raise _too_deep() from None
    return None if root is None else _Builder().build(root, 0)


def parse_value(text: str) -> Any:
    """What follows `key=` on a command line. Text stays as typed, with any `#` or `:` in it."""
    # To YAML, a path such as {agent}/rows.svm looks like a broken mapping.
    if text.lstrip().startswith(("[", "{", "'", '"')) and not text.startswith("{agent}"):
        try:
            value = parse(text)
            if not isinstance(value, dict) or not any(":" in k and value[k] is None for k in value):
                return value
        except TooLargeError:
            raise
        except (yaml.YAMLError, ValueError):
            pass
        # People write [<=50K,>50K] and {a:2,b:1}, which YAML does not take.
        parts = text[1:-1].split(",")
        if re.fullmatch(r"\[[^\[\]'\"]*]", text):
            return [_plain(part) for part in parts]
        if re.fullmatch(r"{[^{}'\"]*}", text) and all(":" in part for part in parts):
            return {k.strip(): _plain(v) for k, _, v in (part.rpartition(":") for part in parts)}
    return _plain(text)


def dump(tree: Any) -> str:
    text = yaml.dump(tree, Dumper=_Dumper, allow_unicode=True, sort_keys=False, width=2**30)
    return text.replace("\u00a0", r"\_")


def _plain(text: str) -> Any:
    text = text.strip() or text
    tag = _Loader("").resolve(yaml.ScalarNode, text, (True, False))  # type: ignore[no-untyped-call]
    try:
        return _scalar(yaml.ScalarNode(tag, text))
    except (yaml.YAMLError, ValueError):
        return text


def _scalar(node: yaml.Node) -> Any:
    kind = node.tag.removeprefix(_TAG)
    is_word = kind == "bool" and node.value.lower() not in ("true", "false")
    if is_word or kind in ("str", "timestamp", "value", "merge"):
        return node.value
    try:
        return _Loader("").construct_object(node)
    except LookupError:
        raise _mistake(f"{node.value!r} is no {kind}", node) from None


class _Builder:
    def __init__(self) -> None:
        self._values = 0

    def build(self, node: yaml.Node, depth: int) -> Any:
        self._values += 1 + (len(node.value) // 1000 if isinstance(node, yaml.ScalarNode) else 0)
        if depth > MAX_DEPTH:
            raise _too_deep()
        if self._values > MAX_VALUES:
            raise TooLargeError(f"more than the limit of {MAX_VALUES:,} values, counting aliases")
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth)
        return _scalar(node)

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, item in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _mistake("a key must be a name", key)
            if key.value in own:
                raise _mistake(f"found duplicate key {key.value}", key)
            value = self.build(item, depth + 1)
            if key.tag != _TAG + "merge":
                own[key.value] = value
                continue
            for parent in value if isinstance(value, list) else [value]:
                if not isinstance(parent, dict):
                    raise _mistake("`<<` takes mappings", key)
                inherited = parent | inherited
        return inherited | own


def _too_deep() -> TooLargeError:
    return TooLargeError(f"nested deeper than the limit of {MAX_DEPTH} levels")


def _mistake(problem: str, node: yaml.Node) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
