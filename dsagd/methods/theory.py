"""The batch size, rounds and iterations of the paper's main theorem.

The batch size has the factor 1/n that the paper's Lemma 1 gives and its theorem omits. The
theorem's unknowns are replaced by bounds: R² ≤ 2 f(0)/μ_g since the loss is not negative, and M_ξ
by the largest sampled gradient within R of 0. σ_g² is measured at x = 0.
"""

import math
from dataclasses import dataclass

from dsagd.errors import InputError
from dsagd.methods.situation import Situation


@dataclass(frozen=True)
class Theorem:
    epsilon: float
    batch_size: int
    """r, before it is capped by the shards."""
    gossip_rounds: int
    """T"""
    iterations: int
    """N"""
    delta_prime: float
    """δ', the bound on the consensus error."""
    disagreement: float
    """D, the bound on the consensus error before an iteration's gossip."""
    radius: float
    """The bound on R = |x⁰ - x*|."""
    sample_gradient_bound: float
    """The bound on M_ξ."""


def apply_theorem(situation: Situation, epsilon: float) -> Theorem:
    try:
        return _apply(situation, epsilon)
    except ArithmeticError as error:
        raise InputError(
            "the theorem's figures overflow on this problem; raise problem.l2 or set data.scale"
        ) from error


def _apply(situation: Situation, epsilon: float) -> Theorem:
    agents, spectrum = len(situation.sizes), situation.spectrum
    smoothness, mu = situation.mean_smoothness, situation.strong_convexity
    local = max(situation.constants.max_smoothness, smoothness)
    variance, root = situation.start.variance, math.sqrt(smoothness * mu)
    radius = math.sqrt(2 * situation.start.objective / mu)
    gradient_bound = situation.constants.sample_gradient_bound(radius)

    delta_prime = max(agents * epsilon / 32 * mu**1.5 / (smoothness**0.5 * local**2), 1e-300)
    batch_size = max(1, math.ceil(min(2 * variance / (agents * epsilon * root), 1e18)))
    logarithm = math.log(max(4 * smoothness * radius**2, epsilon)) - math.log(epsilon)
    iterations = max(1, math.ceil(3 * math.sqrt(smoothness / mu) * logarithm))
    delta = (local**2 / smoothness + 2 * local**2 / mu + local - mu) * delta_prime / (2 * agents)
    noise = variance / (4 * agents * smoothness * batch_size**2)
    disagreement = (
        (2 * local / root + 1) * math.sqrt(delta_prime)
        + 2 * agents * gradient_bound / root
        + 2 * local / mu * math.sqrt(agents * (radius**2 + 2 / root * (noise + delta)))
    ) ** 2

    needed = math.log(disagreement) - math.log(delta_prime)
    if situation.chebyshev:
        # The paper's rate for Chebyshev gossip is wrong for few rounds, so check the exact one.
        exact = spectrum.rounds_for(math.exp(-needed / 2), "chebyshev")
        rounds = max(exact, math.ceil(math.sqrt(spectrum.chi) * needed))
    else:
        rounds = spectrum.tau * math.ceil(needed / (2 * spectrum.gap))
    return Theorem(
        epsilon, batch_size, rounds, iterations, delta_prime, disagreement, radius, gradient_bound
    )
