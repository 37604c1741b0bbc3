"""From a YAML file or a mapping, and `key=value` overrides, to validated settings."""

import os
import re
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError

from dsagd.config import notation
from dsagd.config.mistakes import explain, setting_names
from dsagd.config.references import resolve, verbatim
from dsagd.config.section import Section
from dsagd.config.settings import Settings
from dsagd.errors import InputError
from dsagd.files import run_format, user_path
from dsagd.text import is_decoded, read_blocks

S = TypeVar("S", bound=Section)

MAX_CONFIG = 2_000_000
"""Characters."""

_OVERRIDE = re.compile(r"[A-Za-z_][\w.]*=")
_PATH_KEYS = (("data", "train"), ("data", "test"), ("graph", "path"))
_CONFIG_SUFFIXES = (".yaml", ".yml", ".json")


def split_arguments(arguments: Iterable[str]) -> tuple[Path | None, list[str]]:
    """Tell the config file from the overrides."""
    files, overrides = [], []
    for argument in arguments:
        if _OVERRIDE.match(argument):
            overrides.append(argument)
        else:
            files.append(argument)
    if len(files) > 1:
        data = [name for name in files if not name.endswith(_CONFIG_SUFFIXES)]
        hint = f". {_use_fit(data)}" if data and all(map(os.path.isfile, data)) else ""
        raise InputError(
            f"expected one config file, then key=value, but got {files[0]!r} and {files[1]!r}{hint}"
        )
    return (user_path(files[0]) if files else None), overrides


def load_settings(
    config: Path | Mapping[str, Any] | None = None, overrides: Iterable[str] = ()
) -> Settings:
    tree = read_config(config) if isinstance(config, Path) else dict(config or {})
    return validate(Settings, merge(tree, parse_overrides(overrides)))


def read_config(path: Path, find_files: bool = True) -> dict[str, Any]:
    try:
        tree = _read_mapping(path)
    except InputError as error:
        if path.suffix.lower() in _CONFIG_SUFFIXES or path.is_dir():
            raise
        cause = str(error).removeprefix(str(path)).lstrip(":, ")
        raise InputError(f"{path} is not a config ({cause}). {_use_fit([str(path)])}") from error
    if path.name == "config.yaml" and run_format(path.parent) == 1:
        is_a_run = (path.parent / "checkpoints").exists() or not find_files
        tree = verbatim(tree) if is_a_run else tree  # that format stored `${` unescaped
    # The names of a sweep's variants may hold dots.
    tree = merge(tree) | ({"sweep": tree["sweep"]} if "sweep" in tree else {})
    if find_files:
        _find_files_beside(path, tree)
    return tree


def parse_overrides(overrides: Iterable[str]) -> dict[str, Any]:
    """`a.b=1` as {"a.b": 1}."""
    parsed: dict[str, Any] = {}
    for override in overrides:
        key, _, text = override.partition("=")
        if not text:
            raise InputError(f"{key}: no value after `=`")
        if key.count(".") > notation.MAX_DEPTH:
            raise InputError(f"{key[:40]}...: more than the limit of {notation.MAX_DEPTH} dots")
        try:
            parsed.pop(key, None)  # the last one wins, also over its group
            parsed[key] = notation.parse_value(text)
        except notation.TooLargeError as error:
            raise InputError(f"{key}: {error}") from None
    return parsed


def merge(*trees: Mapping[str, Any]) -> dict[str, Any]:
    """Nest dotted keys, and let later trees win.

    A mapping that is one setting's value, such as `problem.class_weight`, is replaced whole, and
    its keys become text and keep their dots. `problem.class_weight.yes=2` changes one entry.
    """
    merged: dict[str, Any] = {}
    for tree in trees:
        _merge_into(merged, tree, ())
    return merged


def validate(model: type[S], tree: Mapping[str, Any], prefix: str = "") -> S:
    """Build `model`, or refuse with one message that names the key."""
    # A section whose keys are all commented out reads as null.
    groups = _sections(model)
    tree = {key: value for key, value in tree.items() if value is not None or key not in groups}
    try:
        return model.model_validate(resolve(tree, prefix))
    except ValidationError as error:
        raise InputError(explain(error, model, prefix)) from None


def amend(settings: S, changes: Mapping[str, Any], prefix: str = "") -> S:
    """Validated settings with more overrides. What they hold already is taken as it stands."""
    return validate(type(settings), merge(verbatim(settings.model_dump()), changes), prefix)


def _merge_into(merged: dict[str, Any], tree: Mapping[Any, Any], path: tuple[str, ...]) -> None:
    for dotted, value in tree.items():
        key, dot, rest = str(dotted).partition(".")
        is_setting = len(path) == 1 and path[0] != "sweep"
        if not dot and not isinstance(value, Mapping):
            merged[key] = value
            continue
        if len(path) > notation.MAX_DEPTH:
            raise InputError(f"{path[0]}: nested deeper than the limit of {notation.MAX_DEPTH}")
        if not isinstance(merged.get(key), dict) or (is_setting and not dot):
            merged[key] = {}
        inner = {rest: value} if dot else value
        if is_setting:
            merged[key] |= {str(name): entry for name, entry in inner.items()}
        else:
            _merge_into(merged[key], inner, (*path, key))


def _read_mapping(path: Path) -> dict[str, Any]:
    text = ""
    for _, block in read_blocks(path):
        if len(text := text + block) > MAX_CONFIG:
            raise InputError(f"{path}: longer than the limit of {MAX_CONFIG:,} characters")
    # Text pasted from a web page is indented with no-break spaces.
    lines = [line.rstrip() for line in text.replace("\u00a0", " ").split("\n")]
    # Comments may be in any code page; anything else must be readable.
    lines = [line if is_decoded(line) else line.partition("#")[0] for line in lines]
    for number, line in enumerate(lines, 1):
        if not is_decoded(line):
            raise InputError(f"{path}, line {number}: not UTF-8; save the file as UTF-8")
    try:
        tree = notation.parse("\n".join(lines))
    except notation.TooLargeError as error:
        raise InputError(f"{path}: {error}") from None
    except yaml.MarkedYAMLError as error:
        where = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{where}: not valid YAML: {error.problem}") from error
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from error
    if not isinstance(tree := {} if tree is None else tree, dict):
        raise InputError(f"{path}: expected settings as `key: value` lines")
    if all(key in _sections(Settings) and value in (None, {}) for key, value in tree.items()):
        raise InputError(f"{path}: holds no settings; to use the defaults, give no config")
    return tree


def _sections(model: type[Section]) -> set[str]:
    return {name.partition(".")[0] for name in setting_names(model) if "." in name}


def _use_fit(files: list[str]) -> str:
    return f"To fit a model to data, run: dsagd fit {shlex.join(files)}"


def _find_files_beside(config: Path, tree: dict[str, Any]) -> None:
    """A relative path that is not in the working folder may be beside the config."""

    def find(value: Any) -> Any:
        if isinstance(value, list):
            return [find(entry) for entry in value]
        if isinstance(value, str) and not os.path.exists(value):
            beside = config.parent / value
            return verbatim(str(beside)) if os.path.isfile(beside) else value
        return value

    for section, key in _PATH_KEYS:
        if isinstance(tree.get(section), dict) and key in tree[section]:
            tree[section][key] = find(tree[section][key])
