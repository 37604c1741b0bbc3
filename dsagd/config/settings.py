"""Every setting of a run. Each is typed and documented where it is declared."""

import hashlib
import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from dsagd.config.data import DataSettings
from dsagd.config.graph import GraphSettings
from dsagd.config.method import MethodSettings
from dsagd.config.section import Count, Natural, NonNegative, Positive, Section, Text

_OPERATIONAL = {"stop", "log", "checkpoint", "timeout", "device", "output"}


class ProblemSettings(Section):
    loss: Literal["auto", "from_labels", "logistic", "softmax", "least_squares", "custom"] = "auto"
    """`auto` is logistic for two classes, softmax for more; `from_labels` may also regress."""
    l2: Literal["auto"] | NonNegative = 1e-3
    """θ in the penalty (θ/2)|w|²; `auto` is 1 / rows, which is scikit-learn's C=1."""
    l1: NonNegative = 0.0
    """λ in the penalty λ|w|₁, which sets weights to zero."""
    intercept: Literal["free"] | bool = False
    """Add a constant feature: `free` is not penalised, and `true` is."""
    class_weight: Literal["balanced"] | dict[str, NonNegative] | None = None
    """A weight for each label, or `balanced` to make all classes count alike."""

    @field_validator("class_weight", mode="before")
    @classmethod
    def _labels_are_text(cls, weights: object) -> object:
        if isinstance(weights, Mapping):
            return {str(label): weight for label, weight in weights.items()}
        return weights


class StopSettings(Section):
    accuracy: Literal["auto"] | Positive | None = 1e-4
    """Stop once `gap_bound` is this small; `auto` follows the problem's own scale."""
    iterations: Literal["auto"] | Count = "auto"
    """A cap."""


class LogSettings(Section):
    every: Literal["auto"] | Count = "auto"
    """Iterations between lines of metrics."""


class CheckpointSettings(Section):
    every: Literal["auto"] | Count = "auto"
    """Iterations between checkpoints; `auto` is about every 30 seconds."""


class Settings(Section):
    seed: Natural = 0
    agents: Literal["auto"] | Count = "auto"
    """`auto` is one for each file of a list, or else one per process."""
    device: Literal["auto", "cpu", "cuda"] = "auto"
    dtype: Literal["float64", "float32"] = "float64"
    output: Text | None = None
    """The run folder; by default runs/<config name>-<hash of the settings>."""
    timeout: Annotated[Positive, Field(ge=0.01, le=2e6)] = 300
    """Seconds to wait for a peer."""
    data: DataSettings = DataSettings()
    problem: ProblemSettings = ProblemSettings()
    graph: GraphSettings = GraphSettings()
    method: MethodSettings = MethodSettings()
    stop: StopSettings = StopSettings()
    log: LogSettings = LogSettings()
    checkpoint: CheckpointSettings = CheckpointSettings()

    @model_validator(mode="after")
    def _theory_has_a_target(self) -> Self:
        if self.method.follows_theory and self.method.name != "dsagd":
            raise ValueError(f"`theory` covers method.name=dsagd only, not {self.method.name}")
        if self.method.follows_theory and self.stop.accuracy is None:
            raise ValueError("`theory` takes its ε from stop.accuracy, which is null")
        return self

    def identity(self) -> dict[str, Any]:
        """The settings that make a run the run it is, by dotted key.

        Defaults are left out, so that a new setting does not rename existing runs.
        """
        return flatten(self.model_dump(exclude=_OPERATIONAL, exclude_defaults=True))

    def digest(self, extra: str = "") -> str:
        text = json.dumps(self.identity(), sort_keys=True) + extra
        return hashlib.sha256(text.encode()).hexdigest()[:8]


def flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """{"a": {"b": 1}} as {"a.b": 1}."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        if isinstance(value, dict):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat
