"""The problem's constants. Each is worked out when first asked for, by all processes together;
only sums and maxima over agents leave a process."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dsagd.peers import Doubles, Peers
from dsagd.problems.problem import Problem

_MAX_STEPS = 40


@dataclass(frozen=True)
class Leading:
    """The top of the spectrum of AᵀA/m over all agents' rows."""

    first: float
    second: float
    direction: Doubles
    """[width]: the first's unit eigenvector."""


@dataclass(frozen=True)
class _Sizes:
    """Of the rows, with their weights."""

    mean_squared_norm: float
    max_squared_norm: float
    mean_entries: float
    squared_mean: float


class Constants:
    def __init__(self, problem: Problem, peers: Peers) -> None:
        self._problem, self._peers = problem, peers
        self._known_sizes: _Sizes | None = None

    @cached_property
    def local_smoothness(self) -> Doubles:
        """[block]: L_i"""
        problem = self._problem
        eigenvalues = _top_eigenvalues(self._gram, self._start(), tolerance=1e-4)
        return problem.loss.curvature * eigenvalues + problem.l2

    @property
    def mean_smoothness(self) -> float:
        """L_g"""
        return self._smoothness[0]

    @property
    def max_smoothness(self) -> float:
        """L_l"""
        return self._smoothness[1]

    @property
    def mean_squared_norm(self) -> float:
        """Of a row."""
        return self._sizes.mean_squared_norm

    @property
    def has_outliers(self) -> bool:
        """Whether some row is over ten times as long as is usual."""
        return self._sizes.max_squared_norm > 100 * self.mean_squared_norm

    @property
    def mean_entries(self) -> float:
        """The non-zeros of a row."""
        return self._sizes.mean_entries

    @property
    def squared_mean(self) -> float:
        """|ā|², with a free intercept."""
        return self._sizes.squared_mean

    @property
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
        largest = problem.weighted((scale * slopes * norms)[:, None]).max()
        return float(self._reduce([], [float(largest)])[1][0]) + problem.l2 * radius

    @cached_property
    def leading(self) -> Leading:
        """By Lanczos with full reorthogonalisation; each step adds up one vector."""
        problem, width = self._problem, self._problem.width
        basis = [self._start()[0].double().cpu().numpy()]
        probe = np.random.default_rng(1).standard_normal(width)
        both = self._reduce(np.append(self._own_image(basis[0]), self._own_image(probe)), [])[0]
        images, values = [both[:width]], np.zeros(2)
        while True:
            span = np.array(basis)
            ritz, mixtures = np.linalg.eigh(span @ np.array(images).T)
            earlier, values = values, np.append(ritz[::-1], 0.0)[:2]
            rest = images[-1] - span.T @ (span @ images[-1])
            rest -= span.T @ (span @ rest)
            norm = np.linalg.norm(rest)
            settled = len(basis) > 4 and (values - earlier <= 0.02 * values).all()
            noise = 100 * torch.finfo(problem.layout.dtype).eps * values[0]
            is_last = settled or norm <= noise or len(basis) == _MAX_STEPS // 2
            top = mixtures[:, -1] * np.copysign(1, mixtures[0, -1])
            direction = span.T @ top
            second = _beside(direction, np.array(images).T @ top, probe, both[width:])
            # Each process rounds differently, and all must leave together with the same figures.
            # So these travel with the next step's vector, which is not used if any is done.
            figures = np.append([is_last, values[0], max(values[1], second)], direction)
            basis.append(rest if is_last else rest / norm)
            image, found = self._reduce(rest if is_last else self._own_image(basis[-1]), figures)
            if found[0]:
                first, second = found[1:3].clip(0).tolist()
                return Leading(first, min(first, second), found[3:])
            images.append(image)

    def local_eigenvalue(self, shrink: Callable[[Tensor], Tensor]) -> float:
        """The largest eigenvalue of any agent's S (n/m) A_iᵀA_i S, roughly; S is `shrink`."""
        top = _top_eigenvalues(lambda v: shrink(self._gram(shrink(v))), self._start(), 0.1)
        return float(self._reduce([], [top.max()])[1][0])

    @cached_property
    def _smoothness(self) -> tuple[float, float]:
        total, largest = self._reduce([self.local_smoothness.sum()], [self.local_smoothness.max()])
        return float(total[0]) / self._problem.agents, float(largest[0])

    @property
    def _sizes(self) -> _Sizes:
        if self._known_sizes is None:
            self._reduce([], [])
        assert self._known_sizes
        return self._known_sizes

    def _reduce(self, sums: ArrayLike, maxima: ArrayLike) -> tuple[Doubles, Doubles]:
        """One exchange. The rows' sizes travel with the first, whatever it is for."""
        sums, maxima = np.asarray(sums, float), np.asarray(maxima, float)
        if self._known_sizes:
            return self._peers.reduce(sums, maxima)
        problem, rows = self._problem, self._problem.shards.total_rows
        norms, features = problem.squared_norms, problem.shards.features
        norms = problem.weighted(norms[:, None].clone())
        count = np.count_nonzero(features if isinstance(features, np.ndarray) else features.data)
        mean = problem.exact.gradient(np.ones((len(norms), 1)))[:, 0] if problem.free else sums[:0]
        own = np.concatenate([sums, [float(norms.sum()), count], mean])
        totals, largest = self._peers.reduce(own, np.append(maxima, float(norms.max())))
        totals, (norm, entries), mean = np.split(totals, [len(sums), len(sums) + 2])
        figures = norm / rows, largest[-1], entries / rows, np.square(mean).sum()
        self._known_sizes = _Sizes(*map(float, figures))
        return totals, largest[:-1]

    def _own_image(self, vector: Doubles) -> Doubles:
        """This process's part of AᵀA v / m."""
        vectors = self._problem.layout.values(vector).repeat(self._problem.block, 1)
        return (self._gram(vectors).sum(0).double() / self._problem.agents).cpu().numpy()

    def _gram(self, vectors: Tensor) -> Tensor:
        """(n/m) A_iᵀA_i v_i for `vectors` [block, width], with the rows' weights."""
        problem, rows = self._problem, self._problem.all_rows
        scores = problem.weighted(rows.scores(vectors))
        return rows.accumulate(scores, torch.zeros_like(vectors)).mul_(problem.weight)

    def _start(self) -> Tensor:
        """Random, with a lean to the all-ones vector, which is near the top for counts."""
        vector = np.random.default_rng(0).normal(0.5, 1, self._problem.width)
        unit = self._problem.layout.values(vector / np.linalg.norm(vector))
        return unit.repeat(self._problem.block, 1)


def _beside(direction: Doubles, its_image: Doubles, probe: Doubles, image: Doubles) -> float:
    """A lower bound on the largest eigenvalue across `direction`, from one more product.

    Lanczos sees a repeated eigenvalue only once, and uncorrelated columns of one scale have no
    other.
    """
    along = probe @ direction
    probe, image = probe - along * direction, image - along * its_image
    image -= (image @ direction) * direction
    curvature = probe @ image
    is_rounding = curvature <= 1e-5 * (its_image @ direction)
    return 0.0 if is_rounding else float(image @ image / curvature)


def _top_eigenvalues(
    apply: Callable[[Tensor], Tensor], vectors: Tensor, tolerance: float
) -> Doubles:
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
