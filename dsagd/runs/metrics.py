"""A line of metrics.jsonl."""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal

Status = Literal["converged", "partial", "finished", "interrupted", "diverged"]


@dataclass(frozen=True)
class Metrics:
    iteration: int
    rounds: int
    samples_per_agent: float
    bytes_sent: int
    """By all agents, along edges, however the agents are packed."""
    objective: float
    gap_bound: float
    consensus_error: float
    train_seconds: float
    """Without set-up, evaluation and checkpoints."""
    gradient_seconds: float
    gossip_seconds: float
    test_accuracy: float | None = None
    test_rmse: float | None = None
    test_auc: float | None = None
    test_log_loss: float | None = None
    total_rounds: int | None = None
    """`rounds`, and those of set-up, checks and retuning. The lines of 0.1.0 have no totals."""
    total_bytes: int | None = None

    def as_line(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if value is not None}


def read_metrics(path: Path) -> list[Metrics]:
    """The file's whole lines. A process that was killed may have left half of one."""
    known, history = {field.name for field in fields(Metrics)}, []
    for line in path.read_bytes().splitlines():
        try:
            history.append(Metrics(**{k: v for k, v in json.loads(line).items() if k in known}))
        except (ValueError, TypeError, AttributeError):
            continue
    return history
