"""How fast a schedule brings the agents to agreement."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal

from dsagd.errors import InputError
from dsagd.topology.edges import Edges, components, dense_weights, require_narrow, sparse_weights
from dsagd.topology.schedule import HORIZON, Schedule

Polynomial = Literal["plain", "chebyshev", "lifted", "heavy_ball"]
"""What T rounds apply: Wᵀ; the Chebyshev polynomial; that polynomial, shifted so that it is never
negative on the spectrum; or Liu and Morse's recurrence with constant momentum."""

Progress = Callable[[float], None]

_DENSE_STATIC = 512
_DENSE_VARYING = 100
_ABRUPT = 0.25
"""Below this ρ, τ rounds owe their gain to each other, as on a hypercube: count only whole τs."""


@dataclass(frozen=True)
class Spectrum:
    static: bool
    """Whether every round applies one symmetric matrix, which a directed graph never does."""
    estimated: bool
    """Whether the figures come from a sample of rounds or an iterative method."""
    tau: int
    gap: float
    """λ: any τ rounds in a row shrink the disagreement by a factor 1 - λ or better."""
    mean_edges: float
    lowest: float = 0.0
    """On a static graph, the smallest eigenvalue of W."""
    second: float = 0.0
    """On a static graph, its second largest."""
    directed: bool = False
    lightest: float = 1.0
    """The smallest push-sum weight of any agent in the first rounds."""

    @property
    def mean_messages(self) -> float:
        """In one round."""
        return self.mean_edges if self.directed else 2 * self.mean_edges

    @property
    def rho(self) -> float:
        """The contraction of one plain round, on average."""
        return float((1 - self.gap) ** (1 / self.tau))

    @property
    def chi(self) -> float:
        return self.tau / self.gap

    @property
    def spread(self) -> float:
        """1/z, for the z at which Chebyshev polynomials are normalised; 0 on a complete graph."""
        return (self.second - self.lowest) / (2 - self.lowest - self.second)

    @property
    def shifted_second(self) -> float:
        """λ₂ once W is shifted to have no negative eigenvalue, as `heavy_ball` needs."""
        floor = min(self.lowest, 0.0)
        return (self.second - floor) / (1 - floor)

    @property
    def momentum(self) -> float:
        """The constant of the `heavy_ball` recurrence."""
        root = math.sqrt(1 - self.shifted_second**2)
        return (1 - root) / (1 + root)

    def contraction(self, rounds: int, polynomial: Polynomial) -> float:
        """The factor by which `rounds` rounds shrink the disagreement."""
        if polynomial == "plain":
            if self.rho < _ABRUPT:
                rounds -= rounds % self.tau
            return self.rho**rounds
        if polynomial == "heavy_ball":
            rate = math.sqrt(self.momentum)
            return (1 + rounds * (1 - rate)) * rate**rounds
        power = (self.spread / (1 + math.sqrt(1 - self.spread**2))) ** rounds
        exact = 2 * power / (1 + power**2)  # 1 / C_T(z)
        return exact if polynomial == "chebyshev" else 2 * exact / (1 + exact)

    def rounds_for(self, contraction: float, polynomial: Polynomial) -> int:
        """The fewest rounds that contract this much."""
        low, high = 0, 1
        while self.contraction(high, polynomial) > contraction:
            low, high = high, 2 * high
        while high - low > 1:
            middle = (low + high) // 2
            if self.contraction(middle, polynomial) > contraction:
                low = middle
            else:
                high = middle
        return high


def measure(schedule: Schedule, progress: Progress = lambda _: None) -> Spectrum:
    if schedule.static:  # a changing graph is sampled, at a cost that its width does not raise
        require_narrow(schedule.edges(0), schedule.agents, schedule.directed)
    symmetric = schedule.static and not schedule.directed
    return (_measure_static if symmetric else _measure_varying)(schedule, progress)


def _measure_static(schedule: Schedule, progress: Progress) -> Spectrum:
    agents, edges = schedule.agents, schedule.edges(0)
    if agents == 1:
        lowest = second = 0.0
    elif agents <= _DENSE_STATIC:
        lowest, second = np.linalg.eigvalsh(dense_weights(edges, agents))[[0, -2]].tolist()
    else:
        lowest, second = _extremes([sparse_weights(edges, agents)], agents, 4 * agents, progress)
        # Chebyshev polynomials grow fast outside their interval, so it must not be too short.
        lowest, second = lowest - 0.01 * (1 + lowest), second + 0.01 * (1 - second)
    gap = 1 - max(abs(lowest), abs(second))
    return Spectrum(True, agents > _DENSE_STATIC, 1, gap, len(edges), lowest, second)


def _measure_varying(schedule: Schedule, progress: Progress) -> Spectrum:
    """Double τ until the worst of some windows halves the disagreement, or τ is costly."""
    agents, period, directed = schedule.agents, schedule.period, schedule.directed
    if period and period > HORIZON:
        period = None  # too long to multiply out, so sampled like a random schedule
    small = agents <= _DENSE_VARYING
    windows = min(period or 8, 32) if small else 2
    tau, enough = period or 1, 256 if small or directed else 2
    while True:
        starts = [n * period // windows if period else n * tau for n in range(windows)]
        samples = [[schedule.edges(start + t) for t in range(tau)] for start in starts]
        worst = max(_contraction(rounds, agents, directed, progress) for rounds in samples)
        if worst <= 0.5 or (tau >= enough and worst < 1 - 1e-12):
            break
        if tau >= HORIZON and schedule.period and not period:
            tau = period = schedule.period  # the whole cycle does connect them
            windows = 1
            continue
        if tau >= HORIZON:
            raise InputError(
                f"the graph leaves some agents apart for {tau:,} rounds at a time, which is the "
                "limit; add edges, raise graph.radius or graph.speed, or lower graph.drop"
            )
        tau *= 2
    mean_edges = float(np.mean([len(edges) for rounds in samples for edges in rounds]))
    estimated = not (small and windows == period)
    first = [schedule.edges(round) for round in range(2 * tau + 64 * small)] if directed else []
    lightest = min((weight.min() for weight in _weights_along(first, agents)), default=1.0)
    return Spectrum(False, estimated, tau, 1 - worst, mean_edges, 0.0, 0.0, directed, lightest)


def _weights_along(rounds: Sequence[Edges], agents: int) -> Iterator[NDArray[np.float64]]:
    """[agents]: push-sum's weights after each of these one-way rounds."""
    weight = np.ones(agents)
    for edges in rounds:
        share = weight / (1 + np.bincount(edges[:, 0], minlength=agents))
        weight = np.maximum(share + np.bincount(edges[:, 1], share[edges[:, 0]], agents), 1e-100)
        yield weight


def _contraction(rounds: Sequence[Edges], agents: int, directed: bool, progress: Progress) -> float:
    """The largest singular value of the rounds' product on vectors of mean zero.

    Push-sum then divides by each agent's weight.
    """
    *_, weight = _weights_along(rounds, agents) if directed else [np.ones(agents)]
    if agents <= _DENSE_VARYING:
        product = np.eye(agents) - 1 / agents
        for edges in rounds:
            product = dense_weights(edges, agents, directed) @ product
        product /= weight[:, None]
        return math.sqrt(max(0.0, np.linalg.eigvalsh(product.T @ product)[-1]))
    if components(np.concatenate(rounds), agents).any():
        return 1.0
    forth = [sparse_weights(edges, agents, directed) for edges in rounds]
    forth[-1] = sparse.diags_array(1 / weight) @ forth[-1]
    back = [matrix.T for matrix in reversed(forth)]
    return math.sqrt(max(0.0, _extremes([*forth, *back], agents, 256, progress)[1]))


def _extremes(
    matrices: Sequence[sparse.sparray], agents: int, steps: int, progress: Progress
) -> tuple[float, float]:
    """By Lanczos, the extreme eigenvalues of a symmetric product on vectors of mean zero."""
    vector: NDArray[np.float64] = np.random.default_rng(0).standard_normal(agents)
    vector -= vector.mean()
    vector /= np.linalg.norm(vector)
    previous, norm = np.zeros(agents), 0.0
    diagonal, off_diagonal = [], list[float]()
    lowest, highest, look_at = 0.0, -1.0, 16
    for step in range(1, steps + 1):
        progress(math.log(step) / math.log(steps))  # it may end at any doubling
        image = vector
        for matrix in matrices:
            image = matrix @ image
        diagonal.append(image @ vector)
        image = image - diagonal[-1] * vector - norm * previous
        image -= image.mean()
        norm = float(np.linalg.norm(image))
        if step in (look_at, steps) or norm < 1e-10:
            earlier = highest
            lowest, highest = (
                eigvalsh_tridiagonal(diagonal, off_diagonal, "i", (index, index)).item()
                for index in (0, step - 1)
            )
            if norm < 1e-10 or highest - earlier < 0.002 * (1 - highest):
                break
            look_at *= 2
        off_diagonal.append(norm)
        previous, vector = vector, image / norm
    return lowest, highest
