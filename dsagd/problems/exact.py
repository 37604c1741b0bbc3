"""A process's rows as they were loaded: in float64, on the host, and all at one point.

Proofs and Newton's method work here, so that they hold whatever the run's precision and device.
A point is [width, outputs].
"""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import sparse
from torch import Tensor

from dsagd.data.shards import Shards
from dsagd.problems.losses import Curved, Loss

Array = NDArray[np.float64]

ROUNDING = 4 * float(np.finfo(np.float64).eps)
"""The relative error allowed for in a sum, against the root mean square of its terms."""


class ExactRows:
    """Every result is this process's part of a mean over all agents' rows."""

    def __init__(self, shards: Shards, loss: Loss, device: torch.device | None = None) -> None:
        self.shards, self.loss, self._device = shards, loss, device
        self.count, self.width = (int(size) for size in shards.features.shape)
        weights = np.ones(self.count) if shards.weights is None else shards.weights
        self.shares: Array = weights / shards.total_rows
        """[rows]: what each counts for in the objective."""
        self._targets = self._tensor(np.array(shards.targets, np.float64)[:, None])

    def scores(self, point: Array) -> Array:
        """[rows, outputs]"""
        offset, scores = self.shards.offset, np.asarray(self.shards.features @ point)
        return scores if offset is None else scores - offset @ point

    def value(self, scores: Array) -> float:
        losses = self.loss.value(self._tensor(scores), self._targets).cpu().numpy()
        return float((losses * self.shares).sum())

    def slopes(self, scores: Array) -> Array:
        """[rows, outputs]: the loss's derivative."""
        loss = self.loss
        derivative = loss.fine_derivative if isinstance(loss, Curved) else loss.derivative
        return derivative(self._tensor(scores), self._targets).cpu().numpy()

    def setback(self, change: Array) -> float:
        """The most that this change of scores moves any row towards a wrong class."""
        assert isinstance(self.loss, Curved)
        setbacks = self.loss.setback(self._tensor(change), self._targets).numpy()
        return float(setbacks[self.shares > 0].max(initial=-1e300))

    def gradient(self, slopes: Array) -> Array:
        """[width, outputs]: Σ_j share_j a_j slopes_j"""
        offset, weighted = self.shards.offset, slopes * self.shares[:, None]
        total = np.asarray(self._transposed @ weighted)
        return total if offset is None else total - np.outer(offset, weighted.sum(0))

    def moment(self, slopes: Array) -> float:
        return float(np.einsum("jk,jk,j->", slopes, slopes, self.shares))

    def term_squares(self, weights: Array) -> Array:
        """[width]: Σ_j weights_j a_jk², of the numbers as they are stored and added up."""
        features, offset = self.shards.features, self.shards.offset
        if isinstance(features, np.ndarray):
            squares = np.einsum("jk,jk,j->k", features, features, weights)
        else:
            squares = self.squared.T @ weights
        return np.asarray(squares if offset is None else squares + offset**2 * weights.sum())

    @cached_property
    def column_squares(self) -> Array:
        return self.term_squares(self.shares)

    @cached_property
    def extents(self) -> Array:
        """[width]: no entry of a column is larger in magnitude."""
        features, offset = self.shards.features, self.shards.offset
        largest = np.zeros(self.width)
        if isinstance(features, np.ndarray):
            largest = np.maximum(features.max(0, initial=0), -features.min(0, initial=0))
        elif self.squared is features:
            largest[self.column_squares > 0] = 1
        else:
            np.maximum.at(largest, features.indices, np.abs(features.data))
        return largest if offset is None else largest + np.abs(offset)

    @cached_property
    def most_entries(self) -> int:
        features = self.shards.features
        if isinstance(features, np.ndarray) or self.shards.offset is not None:
            return self.width
        return int(np.diff(features.indptr).max(initial=0))

    @cached_property
    def squared(self) -> Any:
        """The sparse rows with every entry squared."""
        rows: Any = self.shards.features
        if (rows.data == 1).all():
            return rows
        return sparse.csr_array((rows.data**2, rows.indices, rows.indptr), shape=rows.shape)

    @cached_property
    def _transposed(self) -> Any:
        return self.shards.features.T

    def _tensor(self, values: Array) -> Tensor:
        return torch.from_numpy(values).to(self._device)
