"""OmegaConf's `${...}` references, such as `${oc.env:HOME}`, and text that only looks like one."""

import operator
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

from omegaconf import MISSING, OmegaConf
from omegaconf.errors import (
    InterpolationToMissingValueError,
    MissingMandatoryValue,
    OmegaConfBaseException,
)

from dsagd.errors import InputError

MAX_REFERENCES = 200
MAX_EXPANSION = 100_000
"""The characters that all references together may stand for."""

_Place = tuple[Any, ...]
_HINT = r"to mean the characters ${ themselves, write \${"


def verbatim(value: Any) -> Any:
    """A text, or a tree of them, escaped so that `resolve` gives it back as it is."""
    return _rewrite(value, lambda text, _: re.sub(r"(\\*)\$\{", r"\1\1\\${", text))


def resolve(tree: Mapping[str, Any], prefix: str = "") -> Any:
    """References can multiply each other, so each is resolved alone, and measured.

    Those still to come are hidden as missing values, which makes their users wait.
    """
    pending: dict[_Place, str] = {}

    def hide(text: str, place: _Place) -> Any:
        pending[place] = text
        return MISSING

    hidden = _rewrite(tree, hide)
    if not pending:
        return tree
    if sum(len(re.findall(r"(?<!\\)(?:\\\\)*\$\{", t)) for t in pending.values()) > MAX_REFERENCES:
        raise InputError(f"the settings have more than the limit of {MAX_REFERENCES} ${{...}}")
    config, size = OmegaConf.create(hidden, flags={"allow_objects": True}), 0
    while pending:
        waiting = len(pending)
        for place, text in list(pending.items()):
            key = prefix + ".".join(map(str, place))
            parent: Any = reduce(operator.getitem, place[:-1], config)
            try:
                parent[place[-1]] = text
                value = parent[place[-1]]
                if OmegaConf.is_config(value):
                    value = OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
            except (InterpolationToMissingValueError, MissingMandatoryValue):
                parent[place[-1]] = MISSING
                continue
            except (OmegaConfBaseException, RecursionError) as error:
                raise InputError(f"{key}: {str(error).splitlines()[0][:200]}; {_HINT}") from None
            if (size := size + len(str(value))) > MAX_EXPANSION:
                raise InputError(
                    f"{key}: ${{...}} grows past the limit of {MAX_EXPANSION:,} characters"
                )
            parent[place[-1]] = verbatim(value)
            del pending[place]
        if len(pending) == waiting:
            raise InputError(f"{key}: its ${{...}} leads in a circle, or to a missing value")
    return OmegaConf.to_container(config, resolve=True)


def _rewrite(value: Any, change: Callable[[str, _Place], Any], place: _Place = ()) -> Any:
    """A copy in which every text that holds `${` is changed."""
    if isinstance(value, Mapping):
        return {key: _rewrite(item, change, (*place, key)) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rewrite(item, change, (*place, n)) for n, item in enumerate(value)]
    return change(value, place) if isinstance(value, str) and "${" in value else value
