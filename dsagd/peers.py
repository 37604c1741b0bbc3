"""What the data layer and the problem need from the other processes."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]


class Peers(ABC):
    """The job's processes. Every process makes the same calls in the same order, `poll` apart.

    Each call that returns something is one exchange, which crosses the whole network twice.
    """

    @abstractmethod
    def reduce(self, sums: Doubles, maxima: Doubles) -> tuple[Doubles, Doubles]:
        """The element-wise sums and maxima over processes, with the same bits in each."""

    @abstractmethod
    def collect(self, own: Mapping[int, Any]) -> dict[int, Any]:
        """All processes' JSON values by agent, in order. Two that give one key must agree."""

    @abstractmethod
    def share(self, value: Any) -> list[Any]:
        """Every process's JSON value, in the order of ranks."""

    @abstractmethod
    def together(self) -> AbstractContextManager[None]:
        """A `DsagdError` in here is raised in the other processes by their next exchange."""

    @abstractmethod
    def poll(self) -> None:
        """During long local work, raise at once if another process has already failed."""

    def sum(self, values: Doubles) -> Doubles:
        return self.reduce(values, np.zeros(0))[0]

    def max(self, values: Doubles) -> Doubles:
        return self.reduce(np.zeros(0), values)[1]
