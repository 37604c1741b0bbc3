"""What the data layer and the problem need from the other processes."""

from contextlib import AbstractContextManager
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray


class Peers(Protocol):
    """The job's processes. Every process makes the same calls in the same order, `poll` apart."""

    def share(self, value: Any) -> list[Any]:
        """Every process's JSON value, in the order of ranks."""

    def sum(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The element-wise sum over processes."""

    def max(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The element-wise maximum over processes."""

    def together(self) -> AbstractContextManager[None]:
        """Run local work; a `DsagdError` in any process is raised in all of them."""

    def poll(self) -> None:
        """Inside `together`, give up early if another process has already failed."""
