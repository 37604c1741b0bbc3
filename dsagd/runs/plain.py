"""A method's saved values in a form that loads with `weights_only=True`, and back."""

from collections import Counter, OrderedDict
from typing import Any

import numpy as np
import torch

from dsagd.errors import InputError

_LOADABLE: tuple[type, ...] = (type(None), bool, int, float, complex, str, bytes, bytearray)
_LOADABLE += (torch.Size, torch.dtype, torch.device)
_DICTS = (dict, OrderedDict, Counter)
_NUMPY = "__numpy__"


def to_plain(value: Any, name: str) -> Any:
    """Refuses what could be written, but never read again."""
    if type(value) in _LOADABLE or isinstance(value, torch.Tensor):
        return value
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufcU":
        shape = list(value.shape) if isinstance(value, np.ndarray) else None
        return {_NUMPY: value.dtype.str, "shape": shape, "values": value.tolist()}
    if type(value) in _DICTS:
        return type(value)({_key(k, name): to_plain(v, f"{name}.{k}") for k, v in value.items()})
    if type(value) in (list, tuple):
        return type(value)(to_plain(item, name) for item in value)
    if type(value) is set:
        return {_key(item, name) for item in value}
    raise _refusal(value, name)


def from_plain(value: Any) -> Any:
    if isinstance(value, dict):
        if _NUMPY not in value:
            return type(value)({key: from_plain(item) for key, item in value.items()})
        array = np.array(value["values"], dtype=value[_NUMPY])
        return array[()] if value["shape"] is None else array.reshape(value["shape"])
    return type(value)(map(from_plain, value)) if type(value) in (list, tuple) else value


def _key(key: Any, name: str) -> Any:
    key = key.item() if isinstance(key, np.generic) else key
    if type(key) is tuple:
        return tuple(_key(part, name) for part in key)
    if type(key) not in _LOADABLE:
        raise _refusal(key, name)
    return key


def _refusal(value: Any, name: str) -> InputError:
    return InputError(
        f"a checkpoint cannot hold {name}, which has a {type(value).__name__}; `saved` may name "
        "tensors, arrays, numbers, text, and lists, tuples, sets or dicts of those"
    )
