"""The part of the objective that one process holds.

    f_i(x) = (n/m) Σ_{j in S_i} loss(⟨a_j, x⟩, b_j) + (θ/2)|x|²

The weight n/m makes the mean of the f_i the objective of all m rows, for shards of any size.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from torch import Tensor

from dsagd.data.features.encoding import squared_norms
from dsagd.data.shards import Shards
from dsagd.problems.dense import DenseRows
from dsagd.problems.losses import Loss
from dsagd.problems.rows import Centred, Products, Rows
from dsagd.problems.sparse import SparseRows
from dsagd.tensors import Layout

_DENSE_FROM = 1 / 3
"""The share of non-zeros from which dense products are faster, at little more memory."""


class Problem:
    def __init__(
        self, shards: Shards, agents: int, loss: Loss, outputs: int, l2: float, layout: Layout
    ) -> None:
        self.shards, self.agents = shards, agents
        self.loss, self.outputs, self.l2, self.layout = loss, outputs, l2, layout
        self.block, self.width = len(shards.sizes), int(shards.features.shape[1])
        self.dimension = self.width * outputs
        self.weight = agents / shards.total_rows
        self.targets = layout.values(shards.targets)[:, None]
        self.owners = layout.indices(np.repeat(np.arange(self.block), shards.sizes))
        """[rows]: each row's position in the block."""
        features, offset = shards.features, shards.offset
        cells = len(shards.targets) * self.width
        if not cells:
            features = sparse.csr_array(features)  # a test set with no row for this process
        elif not isinstance(features, np.ndarray) and features.nnz > _DENSE_FROM * cells:
            features, offset = features.toarray(), None
            if shards.offset is not None:
                features -= shards.offset
        self._offset = None if offset is None else layout.values(offset)
        self.rows: Rows = (
            DenseRows(features, shards.sizes, layout)
            if isinstance(features, np.ndarray)
            else SparseRows(features, shards.sizes, layout)
        )
        self.all_rows = self.centred(self.rows, self.owners)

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
