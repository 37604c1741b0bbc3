"""`auto` for the two accelerated methods.

The forms of the rules follow from the methods' behaviour on a quadratic; their factors were
fitted on the grid of scripts/accuracy_grid.py. Each step of `caution` doubles the batch, halves
the contraction that gossip must reach, and moves L towards its worst case.
"""

import math

import torch
from torch import Tensor

from dsagd.methods.acceleration import paper_constants
from dsagd.methods.base import Tuning
from dsagd.planning.situation import Progress, Situation, Tuner
from dsagd.planning.theory import apply_theorem
from dsagd.topology.spectrum import Polynomial

_SMALLEST_BATCH = 8
_EXTRA_DEFLATION = 3.0
"""The Hessian's leading direction is only near the data's, so flatten it with room to spare."""


def tune_dsagd(situation: Situation) -> Tuner:
    settings, agents = situation.settings, len(situation.sizes)
    # The paper's margins on L and μ guard against errors that `auto` keeps small by itself.
    others = {settings.gossip_rounds, settings.smoothness, settings.strong_convexity}
    is_sharp = settings.batch_size in ("auto", "full") and others == {"auto"}
    theorem = apply_theorem(situation, situation.accuracy or 0) if settings.follows_theory else None

    def tune(progress: Progress) -> Tuning:
        now, boldness = progress.evaluation, 0.5**progress.caution
        if is_sharp:
            mu = situation.strong_convexity
            smoothness = (
                _curvature(situation, progress, 1.0) * situation.constants.leading.first + mu
            )
        else:
            smoothness, mu = paper_constants(situation.mean_smoothness, situation.strong_convexity)

        # Noise holds the gap at a multiple of σ² / (n r √(Lμ)).
        rows = now.variance / (agents * math.sqrt(smoothness * mu) * progress.level)
        batch_size = situation.batch_or(_auto_batch(situation, rows, boldness))
        if theorem and settings.batch_size == "theory":
            batch_size = situation.batch(theorem.batch_size)

        # A step pulls the agents apart by about ζ / √(Lμ), and what gossip leaves of that biases
        # the gradient by up to L times as much. The gap feels little of the bias, its bound all.
        spread = math.sqrt(now.heterogeneity + (now.variance / batch_size if batch_size else 0))
        slack = min(10 * math.sqrt(progress.level), 0.7 * math.sqrt(now.gap_bound))
        tolerable = slack * mu * math.sqrt(2 / smoothness)
        contraction = boldness * min(0.1, tolerable / spread if spread else 1.0)
        # Momentum amplifies a disagreement whose sign gossip flips, unless little of it is left.
        lift = contraction > math.sqrt(mu / smoothness) / 4
        rounds, polynomial = _gossip(situation, contraction, lift)
        if theorem and settings.gossip_rounds == "theory":
            rounds = theorem.gossip_rounds
        return Tuning(batch_size, rounds, polynomial, smoothness, mu)

    return tune


def tune_tracked_dsagd(situation: Situation) -> Tuner:
    settings, agents, constants = situation.settings, len(situation.sizes), situation.constants
    mu, l2 = situation.strong_convexity, situation.problem.l2
    first = constants.leading.first
    deflates = settings.smoothness == "auto" and first > 0
    second = max(constants.leading.second, 1e-4 * first) if deflates else first
    direction = situation.problem.layout.values(constants.leading.direction)

    def shrink(vectors: Tensor) -> Tensor:
        share = 1 - math.sqrt(second / (_EXTRA_DEFLATION * first)) if deflates else 0.0
        return torch.addr(vectors, vectors @ direction, direction, alpha=-share)

    local = constants.local_eigenvalue(shrink) if settings.gossip_rounds == "auto" else 0.0
    row_norm = max(constants.mean_squared_norm - first + second, second)

    def tune(progress: Progress) -> Tuning:
        curvature, boldness = _curvature(situation, progress, 1.2), 0.5**progress.caution
        # Once the curvature is at its bound, more caution means less deflation.
        steepest = min(first, second * 2 ** max(0, progress.caution - 2))
        smoothness = (
            curvature * steepest + l2 if settings.smoothness == "auto" else settings.smoothness
        )
        deflation = (
            1 - smoothness / (_EXTRA_DEFLATION * curvature * first + l2) if deflates else 0.0
        )

        # Momentum carries a batch's noise for √κ iterations, and the memory must be renewed as
        # fast as the error shrinks.
        root = math.sqrt(smoothness / mu)
        quiet = 2 * root * curvature * row_norm / smoothness
        fresh = 2.5 * int(situation.sizes.sum()) / root
        batch_size = situation.batch_or(
            _auto_batch(situation, max(quiet, fresh) / agents, boldness)
        )

        # An agent steps along its own, steeper, function until gossip corrects it.
        contraction = min(0.25, 0.4 * smoothness / (curvature * local + l2))
        rounds, polynomial = _gossip(situation, boldness * contraction, lift=False)
        return Tuning(batch_size, rounds, polynomial, smoothness, mu, deflation=deflation)

    return tune


def _curvature(situation: Situation, progress: Progress, margin: float) -> float:
    """The loss's curvature where the run is, which can be far below its bound."""
    bound = situation.problem.loss.curvature
    margin *= 1.5**progress.caution
    return min(margin * max(progress.evaluation.curvature, 1e-4 * bound), 1.05 * bound)


def _auto_batch(situation: Situation, rows: float, boldness: float) -> float:
    rows = max(_SMALLEST_BATCH, rows) / boldness
    # Sampling half a shard costs as much as reading all of it.
    return math.inf if rows > situation.sizes.mean() / 2 else rows


def _gossip(situation: Situation, contraction: float, lift: bool) -> tuple[int, Polynomial]:
    """The user's rounds, or the fewest that reach this contraction."""
    spectrum, given = situation.spectrum, situation.settings.gossip_rounds
    polynomial: Polynomial = "plain"
    if situation.chebyshev:
        polynomial = "lifted" if lift and given == "auto" else "chebyshev"
    if isinstance(given, int):
        return given, polynomial
    contraction = max(contraction, torch.finfo(situation.problem.layout.dtype).eps)
    rounds = spectrum.rounds_for(contraction, polynomial)
    flips = polynomial == "plain" and spectrum.lowest < -1e-9 and rounds % 2 == 1
    return rounds + flips, polynomial
