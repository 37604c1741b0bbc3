"""What `fit` does differently from `train`: its defaults, and nothing else."""

from collections.abc import Mapping
from types import MappingProxyType

FIT_DEFAULTS: Mapping[str, str | bool] = MappingProxyType(
    {
        "data.scale": "auto",
        "data.prune": True,
        "problem.intercept": "free",
        "problem.l2": "auto",
        "problem.loss": "from_labels",
        "method.name": "auto",
        "stop.accuracy": "auto",
    }
)
