"""Decentralized training in PyTorch: accelerated gossip over changing graphs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dsagd.errors import DsagdError, InputError, PeerError
from dsagd.version import __version__

if TYPE_CHECKING:
    from dsagd import optim
    from dsagd.estimators import LogisticRegression, Ridge
    from dsagd.methods.base import Method
    from dsagd.optim.gossip import Gossip
    from dsagd.problems.losses import Loss
    from dsagd.runs.metrics import Metrics
    from dsagd.runs.model import Model
    from dsagd.topology.schedule import Schedule
    from dsagd.trainer.api import train
    from dsagd.trainer.run import Result

__all__ = [
    "DsagdError",
    "Gossip",
    "InputError",
    "LogisticRegression",
    "Loss",
    "Method",
    "Metrics",
    "Model",
    "PeerError",
    "Result",
    "Ridge",
    "Schedule",
    "__version__",
    "optim",
    "train",
]

# Imported on first use, so that `dsagd --help` does not wait for torch.
_HOMES = {
    "Gossip": "dsagd.optim.gossip",
    "LogisticRegression": "dsagd.estimators",
    "Loss": "dsagd.problems.losses",
    "Method": "dsagd.methods.base",
    "Metrics": "dsagd.runs.metrics",
    "Model": "dsagd.runs.model",
    "Result": "dsagd.trainer.run",
    "Ridge": "dsagd.estimators",
    "Schedule": "dsagd.topology.schedule",
    "train": "dsagd.trainer.api",
}


def __getattr__(name: str) -> Any:
    if name == "optim":
        return import_module("dsagd.optim")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'dsagd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
