"""What the data layer hands to the trainer."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


@dataclass(frozen=True)
class Shards:
    """The rows of one process's agents, agent after agent, ready to train on.

    Row j of the problem is `features[j] - offset`. The offset centres sparse columns without
    filling them in.
    """

    features: sparse.csr_array | NDArray[np.float64]
    """[rows, width], scaled, with the intercept's constant column last where there is one."""
    offset: NDArray[np.float64] | None
    """[width]"""
    targets: NDArray[np.float64]
    """[rows]: the index of each row's class among the sorted labels, or its value."""
    sizes: NDArray[np.int64]
    """[agents of this process]: the rows of each."""
    total_rows: int
    """The rows of all agents in all processes."""
    weights: NDArray[np.float64] | None = None
    """[rows]: each row's weight times its class's, scaled to a mean of 1 over all agents' rows."""
