"""Gradients for a whole block of agents at once, in closed form."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dsagd.problems.exact import ExactRows
from dsagd.problems.problem import Problem
from dsagd.problems.rows import Products
from dsagd.problems.sampling import Sampler, mean_samples

_PREFETCHED = 2**18
"""Entries of sampled rows that are gathered in one go: enough to fill the cache, not to spill."""


@dataclass(frozen=True, slots=True)
class _Batch:
    rows: Products
    targets: Tensor
    indices: Tensor
    weights: Tensor | None


@dataclass(frozen=True, slots=True)
class _Weights:
    """What a batch size implies, whichever rows are drawn."""

    unbiased: Tensor
    """[rows, 1]: makes the batch's sum an estimate of the gradient of the loss."""
    once: Tensor
    """[rows, 1]: n/m, or 0 for a repeat that only fills the batch."""
    share: Tensor
    """[block, 1]: the first over the second."""
    owners: Tensor
    samples: float


class Oracle:
    """What a method knows of the problem. Every x and gradient is [block, dimension]."""

    def __init__(
        self, problem: Problem, block: NDArray[np.int64], sizes: NDArray[np.int64], seed: int
    ) -> None:
        self.samples = 0.0
        """The rows that an agent has used so far, on average."""
        self.seconds = 0.0
        self.l2, self.l1, self.free = problem.l2, problem.l1, problem.free
        """Gradients include the l2 part of the penalty, and never the l1 part."""
        self.penalty = problem.penalty
        self.penalised, self.row_weights = problem.penalised, problem.row_weights
        self._problem, self._sizes = problem, sizes
        self._largest = int(problem.shards.sizes.max())
        self._sampler = Sampler(seed, block, problem.shards.sizes)
        self._key: tuple[int, bool] | None = None
        self._first = 0
        self._batches: list[_Batch] = []
        self._weights: _Weights

    def zeros(self) -> Tensor:
        return self._problem.zeros()

    @property
    def exact(self) -> ExactRows:
        """The block's rows taken together, for a method whose agents share one point."""
        return self._problem.exact

    def count_pass(self, seconds: float) -> None:
        """Note a pass over `exact`."""
        self.samples += mean_samples(self._sizes, None)
        self.seconds += seconds

    def draws(self, iteration: int) -> NDArray[np.float32]:
        """[rows]: a uniform number in [0, 1) for each, whatever the packing."""
        return self._sampler.draws(iteration)

    def blank_memory(self) -> Tensor:
        """[rows, outputs], for `saga`."""
        return self._problem.layout.zeros(len(self._problem.targets), self._problem.outputs)

    def gradient(
        self, x: Tensor, iteration: int, batch_size: int | None = None, out: Tensor | None = None
    ) -> Tensor:
        """Each agent's gradient at its own x: the mean over a batch, or exact without one."""
        began, problem = perf_counter(), self._problem
        out = torch.mul(self._covered(x), problem.l2, out=out)
        if batch_size is None or batch_size >= self._largest:
            problem.all_rows.accumulate(self._all_slopes(x).mul_(problem.weight), out)
            self.samples += mean_samples(self._sizes, batch_size)
        else:
            batch = self._batch(iteration, batch_size, False)
            batch.rows.accumulate(self._slopes(batch, x).mul_(self._weights.unbiased), out)
            self.samples += self._weights.samples
        self.seconds += perf_counter() - began
        return out

    def saga(
        self, x: Tensor, iteration: int, batch_size: int | None, memory: Tensor, mean: Tensor
    ) -> Tensor:
        """A gradient whose variance vanishes at the optimum.

        `memory` holds each row's last derivative and `mean` the gradient of the loss that they
        add up to. Both are brought up to date.
        """
        began, problem = perf_counter(), self._problem
        if batch_size is None or batch_size >= self._largest:
            memory.copy_(self._all_slopes(x))
            problem.all_rows.accumulate(memory * problem.weight, mean.zero_())
            gradient = mean.add(self._covered(x), alpha=problem.l2)
            self.samples += mean_samples(self._sizes, batch_size)
        else:
            batch = self._batch(iteration, batch_size, True)
            slopes = self._slopes(batch, x)
            if problem.outputs == 1:  # flat tensors are indexed several times faster
                news = slopes - memory.view(-1).index_select(0, batch.indices)[:, None]
                memory.view(-1).scatter_(0, batch.indices, slopes.view(-1))
            else:
                news = slopes - memory.index_select(0, batch.indices)
                memory.index_copy_(0, batch.indices, slopes)
            change = batch.rows.accumulate(news.mul_(self._weights.once), torch.zeros_like(x))
            gradient = mean.addcmul(change, self._weights.share)
            gradient.add_(self._covered(x), alpha=problem.l2)
            mean += change
            self.samples += self._weights.samples
        self.seconds += perf_counter() - began
        return gradient

    def _covered(self, x: Tensor) -> Tensor:
        return x if self.penalised is None else x * self.penalised

    def _all_slopes(self, x: Tensor) -> Tensor:
        problem = self._problem
        return problem.weighted(
            problem.loss.derivative(problem.all_rows.scores(x), problem.targets)
        )

    def _slopes(self, batch: _Batch, x: Tensor) -> Tensor:
        slopes = self._problem.loss.derivative(batch.rows.scores(x), batch.targets)
        return slopes if batch.weights is None else slopes.mul_(batch.weights)

    def _batch(self, iteration: int, size: int, distinct: bool) -> _Batch:
        position = iteration - self._first
        if (size, distinct) != self._key:
            self._key, self._weights, self._batches = (size, distinct), self._weigh(size), []
        if not 0 <= position < len(self._batches):
            problem = self._problem
            entries = problem.block * size * max(problem.rows.entries, 1)
            # A batch size that has just changed may soon change again.
            count = max(1, min(int(_PREFETCHED / entries), 4 * len(self._batches) + 4))
            drawn = self._sampler.draw(iteration, count, size, distinct)
            indices = problem.layout.indices(drawn)
            targets = problem.targets.view(-1).index_select(0, indices.view(-1)).view(count, -1, 1)
            weights = [None] * count if self.row_weights is None else self.row_weights[indices]
            parts = zip(problem.rows.batches(drawn), targets, indices, weights, strict=True)
            self._batches = [
                _Batch(problem.centred(rows, self._weights.owners), wanted, places, weighing)
                for rows, wanted, places, weighing in parts
            ]
            self._first, position = iteration, 0
        return self._batches[position]

    def _weigh(self, size: int) -> _Weights:
        problem, layout = self._problem, self._problem.layout
        weights = self._sampler.weights(size)
        return _Weights(
            unbiased=layout.values(problem.weight * weights.reshape(-1, 1)),
            once=layout.values(problem.weight * (weights > 0).reshape(-1, 1)),
            share=layout.values(weights[:, :1]),
            owners=layout.indices(np.repeat(np.arange(problem.block), size)),
            samples=mean_samples(self._sizes, size),
        )
