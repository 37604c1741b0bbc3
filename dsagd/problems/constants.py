"""The problem's constants. Each is worked out when first asked for, by all processes together;
only sums and maxima over agents leave a process."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import SupportsFloat

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dsagd.peers import Peers
from dsagd.problems.problem import Problem

_MAX_STEPS = 40


@dataclass(frozen=True)
class Leading:
    """The top of the spectrum of AᵀA/m over all agents' rows."""

    first: float
    second: float
    direction: NDArray[np.float64]
    """[width]: the first's unit eigenvector."""


class Constants:
    def __init__(self, problem: Problem, peers: Peers) -> None:
        self._problem, self._peers = problem, peers

    @cached_property
    def local_smoothness(self) -> NDArray[np.float64]:
        """[block]: L_i"""
        problem = self._problem
        eigenvalues = _top_eigenvalues(self._gram, self._start(), tolerance=1e-4)
        return problem.loss.curvature * eigenvalues + problem.l2

    @cached_property
    def mean_smoothness(self) -> float:
        """L_g"""
        return self._sum(self.local_smoothness.sum()) / self._problem.agents

    @cached_property
    def max_smoothness(self) -> float:
        """L_l"""
        return self._max(self.local_smoothness.max())

    @cached_property
    def mean_squared_norm(self) -> float:
        """Of a row."""
        return self._sum(self._problem.squared_norms.sum()) / self._problem.shards.total_rows

    @cached_property
    def max_squared_norm(self) -> float:
        return self._max(self._problem.squared_norms.max())

    @cached_property
    def mean_entries(self) -> float:
        """The non-zeros of a row."""
        features = self._problem.shards.features
        count = np.count_nonzero(features if isinstance(features, np.ndarray) else features.data)
        return self._sum(count) / self._problem.shards.total_rows

    @cached_property
    def smoothness_bound(self) -> float:
        """A bound on the smoothness of f that rests on no iterative method: it uses the trace."""
        return self._problem.loss.curvature * self.mean_squared_norm + self._problem.l2

    def sample_gradient_bound(self, radius: float) -> float:
        """M_ξ: a bound on the gradient of one sampled row, anywhere within `radius` of 0."""
        problem, loss = self._problem, self._problem.loss
        norms = problem.squared_norms.sqrt()
        origin = problem.layout.zeros(len(norms), problem.outputs)
        slopes = loss.derivative(origin, problem.targets).norm(dim=1)
        slopes = (slopes + loss.curvature * radius * norms).clamp(max=loss.slope)
        scale = problem.layout.values(problem.weight * problem.shards.sizes)[problem.owners]
        return self._max((scale * slopes * norms).max()) + problem.l2 * radius

    @cached_property
    def leading(self) -> Leading:
        """By Lanczos with full reorthogonalisation; each step adds up one vector."""
        problem = self._problem
        basis = [self._start()[0].double().cpu().numpy()]
        images: list[NDArray[np.float64]] = []
        values = np.zeros(2)
        while True:
            vectors = problem.layout.values(basis[-1]).repeat(problem.block, 1)
            local = self._gram(vectors).sum(0).double().cpu().numpy()
            images.append(self._peers.sum(local) / problem.agents)
            span = np.array(basis)
            ritz, mixtures = np.linalg.eigh(span @ np.array(images).T)
            earlier, values = values, np.append(ritz[::-1], 0.0)[:2]
            rest = images[-1] - span.T @ (span @ images[-1])
            rest -= span.T @ (span @ rest)
            norm = np.linalg.norm(rest)
            settled = len(basis) > 4 and (values - earlier <= 0.02 * values).all()
            noise = 100 * torch.finfo(problem.layout.dtype).eps * values[0]
            # Each process rounds differently, and all must leave the loop together.
            if self._max(settled or norm <= noise or len(basis) == _MAX_STEPS // 2):
                direction = span.T @ mixtures[:, -1]
                sign = np.copysign(1, direction @ basis[0])
                found = self._peers.max(np.append(values, sign * direction))
                first, second = found[:2].clip(0).tolist()
                return Leading(first, second, found[2:])
            basis.append(rest / norm)

    def local_eigenvalue(self, shrink: Callable[[Tensor], Tensor]) -> float:
        """The largest eigenvalue of any agent's S (n/m) A_iᵀA_i S, roughly; S is `shrink`."""
        top = _top_eigenvalues(lambda v: shrink(self._gram(shrink(v))), self._start(), 0.1)
        return self._max(top.max())

    def _gram(self, vectors: Tensor) -> Tensor:
        """(n/m) A_iᵀA_i v_i for `vectors` [block, width]."""
        rows = self._problem.all_rows
        return rows.accumulate(rows.scores(vectors), torch.zeros_like(vectors)).mul_(
            self._problem.weight
        )

    def _start(self) -> Tensor:
        """Random, with a lean to the all-ones vector, which is near the top for counts."""
        vector = np.random.default_rng(0).normal(0.5, 1, self._problem.width)
        unit = self._problem.layout.values(vector / np.linalg.norm(vector))
        return unit.repeat(self._problem.block, 1)

    def _sum(self, value: SupportsFloat) -> float:
        return float(self._peers.sum(np.array([float(value)]))[0])

    def _max(self, value: SupportsFloat) -> float:
        return float(self._peers.max(np.array([float(value)]))[0])


def _top_eigenvalues(
    apply: Callable[[Tensor], Tensor], vectors: Tensor, tolerance: float
) -> NDArray[np.float64]:
    """Lanczos for every agent at once.

    An agent's value is frozen once it settles, so it does not depend on who shares its block.
    """
    agents = len(vectors)
    previous, norms = torch.zeros_like(vectors), vectors.new_zeros(agents, 1)
    diagonals, off_diagonals = np.zeros((2, agents, _MAX_STEPS))
    top, active = np.zeros(agents), np.ones(agents, bool)
    for step in range(_MAX_STEPS):
        image = apply(vectors)
        diagonal = (image * vectors).sum(1, keepdim=True)
        image.addcmul_(vectors, diagonal, value=-1).addcmul_(previous, norms, value=-1)
        norms = image.norm(dim=1, keepdim=True)
        both = torch.cat([diagonal, norms], 1).double().cpu().numpy()
        diagonals[:, step], off_diagonals[:, step] = both.T
        places = np.arange(step + 1)
        tridiagonal = np.zeros((active.sum(), step + 1, step + 1))
        tridiagonal[:, places, places] = diagonals[active, : step + 1]
        tridiagonal[:, places[1:], places[:-1]] = off_diagonals[active, :step]
        estimate = top.copy()
        estimate[active] = np.linalg.eigvalsh(tridiagonal)[:, -1]
        settled = (step > 1) & (estimate - top <= tolerance * estimate)
        active &= ~settled & (both[:, 1] > 1e-6 * estimate)
        top = estimate
        if not active.any():
            break
        previous, vectors = vectors, image.div_(norms.clamp(min=1e-30))
    return top
