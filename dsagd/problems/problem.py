"""The part of the objective that one process holds.

    f_i(x) = (n/m) Σ_{j in S_i} w_j loss(⟨a_j, x⟩, b_j) + penalty(x)

The weight n/m makes the mean of the f_i the objective of all m rows, for shards of any size.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from torch import Tensor

from dsagd.data.features.encoding import squared_norms
from dsagd.data.shards import Shards
from dsagd.problems.dense import DenseRows
from dsagd.problems.exact import ExactRows
from dsagd.problems.losses import Curved, Loss
from dsagd.problems.penalty import Penalty
from dsagd.problems.rows import Centred, Products, Rows
from dsagd.problems.sparse import SparseRows
from dsagd.tensors import Layout

_DENSE_FROM = 1 / 3
"""The share of non-zeros from which dense products are faster, at little more memory."""


class Problem:
    def __init__(
        self,
        shards: Shards,
        agents: int,
        loss: Loss,
        outputs: int,
        l2: float,
        layout: Layout,
        l1: float = 0.0,
        free: bool = False,
    ) -> None:
        self.shards, self.agents = shards, agents
        self.loss, self.outputs, self.layout = loss, outputs, layout
        self.l2, self.l1, self.free, self.penalty = l2, l1, free, Penalty(l2, l1, free)
        self.block, self.width = len(shards.sizes), int(shards.features.shape[1])
        self.dimension = self.width * outputs
        self.weight = agents / shards.total_rows
        self.targets = layout.values(shards.targets)[:, None]
        weights = shards.weights
        self.row_weights = None if weights is None else layout.values(weights)[:, None]
        """[rows, 1], with a mean of 1 over all agents' rows."""
        self.penalised: Tensor | None = None
        """[dimension]: 0 for a free intercept, and 1 elsewhere."""
        if free:
            self.penalised = layout.values(np.arange(self.dimension) < self.dimension - outputs)

    @cached_property
    def owners(self) -> Tensor:
        """[rows]: each row's position in the block."""
        return self.layout.indices(np.repeat(np.arange(self.block), self.shards.sizes))

    @cached_property
    def rows(self) -> Rows:
        features, offset, sizes = self.shards.features, self.shards.offset, self.shards.sizes
        if not self._is_dense:
            return SparseRows(sparse.csr_array(features), sizes, self.layout)
        dense = features if isinstance(features, np.ndarray) else features.toarray()
        return DenseRows(dense if offset is None else dense - offset, sizes, self.layout)

    @cached_property
    def all_rows(self) -> Products:
        return self.centred(self.rows, self.owners)

    @cached_property
    def exact(self) -> ExactRows:
        # A user's loss may hold tensors on the run's device.
        device = None if isinstance(self.loss, Curved) else self.layout.device
        return ExactRows(self.shards, self.loss, device)

    @cached_property
    def _is_dense(self) -> bool:
        features, cells = self.shards.features, len(self.targets) * self.width
        # A test set may have no row for this process.
        return cells > 0 and (
            isinstance(features, np.ndarray) or features.nnz > _DENSE_FROM * cells
        )

    @cached_property
    def _offset(self) -> Tensor | None:
        offset = self.shards.offset
        return None if offset is None or self._is_dense else self.layout.values(offset)

    def weighted(self, values: Tensor) -> Tensor:
        """`values` [rows, columns] times the rows' weights, in place."""
        return values if self.row_weights is None else values.mul_(self.row_weights)

    def zeros(self) -> Tensor:
        return self.layout.zeros(self.block, self.dimension)

    def centred(self, rows: Products, owners: Tensor) -> Products:
        return rows if self._offset is None else Centred(rows, self._offset, owners)

    def per_agent(self, values: Tensor) -> Tensor:
        """[block]: each agent's sum of `values` [rows]."""
        return values.new_zeros(self.block).scatter_add_(0, self.owners, values)

    @cached_property
    def squared_norms(self) -> Tensor:
        """[rows]: |a_j|²"""
        features, offset = self.shards.features, self.shards.offset
        norms = squared_norms(features)
        if offset is not None:
            norms = np.maximum(norms - 2 * (features @ offset) + offset @ offset, 0)
        return self.layout.values(norms)
