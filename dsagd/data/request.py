"""What a run asks of the data layer."""

from collections.abc import Sequence
from dataclasses import dataclass

from dsagd.config.data import DataSettings
from dsagd.data.features.labels import ClassWeight, Task
from dsagd.errors import InputError


@dataclass(frozen=True)
class Request:
    settings: DataSettings
    agents: int
    block: list[int]
    """This process's agents, in rising order."""
    seed: int
    task: Task
    intercept: bool
    class_weight: ClassWeight = None
    drop_reference: bool = False
    """Give each text column's first level no feature: without a penalty they are collinear."""
    discreet: bool = False
    """No path, cell or rare level may leave the process, whose one agent owns the rows given."""
    names: Sequence[str] = ()
    """[all agents]: what to call each one's file where paths may not travel."""

    def __post_init__(self) -> None:
        if self.task == "values" and self.settings.positive:
            raise InputError("data.positive makes two classes, but problem.loss predicts a value")
        if self.discreet and self.settings.scale == "max_abs":
            raise InputError("data.scale=max_abs would send each column's largest cell; use auto")

    def name(self, agent: int) -> str:
        return self.names[agent] if 0 <= agent < len(self.names) else f"agent {agent}"
