"""Measuring the agents' mean x̄ on all rows. All processes take part, and get the same figures."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from dsagd.peers import Peers
from dsagd.problems import intercept
from dsagd.problems.exact import ROUNDING, Array
from dsagd.problems.problem import Problem


@dataclass(frozen=True)
class Evaluation:
    mean: Tensor
    """[dimension]: x̄, in the run's precision. The figures are those of this very point."""
    objective: float
    gap_bound: float
    """Never below f(x̄) - f*."""
    consensus_error: float = 0.0
    """Σ_i |x_i - x̄|²"""
    distance: float = 0.0
    """max_i |x_i - x̄|"""
    squared_norm: float = 0.0
    """|x̄|²"""
    curvature: float = 0.0
    """The loss's second derivative at x̄, averaged over rows in proportion to |a_j|²."""
    variance: float = 0.0
    """σ_g²: the variance of one sampled gradient at x̄, averaged over agents."""
    heterogeneity: float = 0.0
    """The mean of |∇f_i(x̄) - ∇f(x̄)|²."""
    excess: float = 0.0
    """A bound on f(x_i) - f(x̄) for every agent's own x."""

    @property
    def finite(self) -> bool:
        return math.isfinite(self.objective + self.gap_bound + self.consensus_error)

    @property
    def at_limit(self) -> bool:
        """Whether rounding is known to stop any further progress."""
        return False

    def proves(self, accuracy: float) -> bool:
        return self.gap_bound <= accuracy and self.gap_bound + self.excess <= 2 * accuracy


@np.errstate(all="ignore")  # a diverged run is reported, not warned about
def evaluate(problem: Problem, x: Tensor, peers: Peers, at_origin: bool = False) -> Evaluation:
    """Two exchanges, and a third for a free intercept. `at_origin` saves the first."""
    agents, exact, penalty = problem.agents, problem.exact, problem.penalty
    total = x.sum(0, dtype=torch.float64).cpu().numpy()
    mean = problem.layout.values((total if at_origin else peers.sum(total)) / agents)
    point = mean.double().cpu().numpy().reshape(problem.width, -1)
    deviations = (x - mean).square_()
    columns = exact.column_squares
    distances = deviations.sum(1)
    own = _measure(problem, mean, point)
    scalars = [float(distances.sum()), float(columns @ np.square(point).sum(1)), columns.sum()]
    parts = [np.array(scalars), own.scalars, own.gradient.ravel()]
    if problem.free:
        parts.append(intercept.curvature(exact, own.scores).ravel())
    totals, largest = peers.reduce(np.concatenate(parts), np.array([float(distances.max())]))
    consensus_error, terms, trace, loss, slope, mass, curvature, moment, squares = totals[
        :9
    ].tolist()
    gradient = totals[9 : 9 + point.size].reshape(point.shape)

    # Each score is off by a share of its terms, and each slope by a share of itself.
    bend = problem.loss.curvature
    error = ROUNDING * (bend * math.sqrt(mass * terms) + math.sqrt(trace * slope))
    objective, level, cost = loss + penalty.value(point), gradient, 0.0
    if problem.free:
        bends = totals[9 + point.size :].reshape(problem.outputs, -1)
        shift, cost = intercept.levelling(exact.loss, gradient[-1], bends)
        level = gradient - peers.sum(intercept.response(exact, own.scores, shift))
    gap_bound = penalty.duality_gap(point, loss, level, error) + cost
    if problem.free or problem.l1 or not problem.l2:
        gap_bound = min(objective, gap_bound)  # these bounds can be infinite, and f* ≥ 0

    smooth = gradient.copy()
    penalty.covered(smooth)[:] += problem.l2 * penalty.covered(point)
    distance = math.sqrt(largest[0])
    steepness = math.sqrt(np.square(smooth).sum()) + problem.l1 * math.sqrt(point.size)
    return Evaluation(
        mean=mean,
        objective=objective,
        gap_bound=gap_bound,
        consensus_error=consensus_error,
        distance=distance,
        squared_norm=float(np.square(point).sum()),
        curvature=curvature / mass if mass else bend,
        variance=max(0.0, (moment - squares) / agents),
        heterogeneity=max(0.0, squares / agents - float(np.square(gradient).sum())),
        excess=distance * (steepness + (bend * mass + problem.l2) * distance / 2),
    )


@dataclass(frozen=True)
class _Measured:
    scalars: Array
    gradient: Array
    scores: Array


def _measure(problem: Problem, mean: Tensor, point: Array) -> _Measured:
    """This process's part of the loss and its gradient, and of the figures that `auto` tunes by."""
    loss, exact, rows = problem.loss, problem.exact, problem.shards.total_rows
    scores = problem.all_rows.scores(mean.repeat(problem.block, 1))
    bare = loss.derivative(scores, problem.targets)
    slopes = bare if problem.row_weights is None else bare * problem.row_weights
    gradients = problem.all_rows.accumulate(slopes, problem.zeros()).mul_(problem.weight)
    norms, curvatures = problem.squared_norms, loss.local_curvature(scores)
    second_moments = problem.per_agent(slopes.square().sum(1).mul_(norms))
    if problem.row_weights is not None:
        norms = norms * problem.row_weights[:, 0]
    tuning = [
        norms.sum() / rows,
        (loss.curvature * norms.sum() if curvatures is None else curvatures @ norms) / rows,
        second_moments @ problem.layout.values(problem.shards.sizes) * problem.weight**2,
        gradients.view(-1) @ gradients.view(-1),
    ]
    if mean.dtype == torch.float64:
        exact_scores, exact_slopes = scores.cpu().numpy(), bare.cpu().numpy()
        gradient = gradients.sum(0).cpu().numpy() / problem.agents
    else:
        exact_slopes = exact.slopes(exact_scores := exact.scores(point))
        gradient = exact.gradient(exact_slopes)
    scalars = [exact.value(exact_scores), exact.moment(exact_slopes), *map(float, tuning)]
    return _Measured(np.array(scalars), gradient, exact_scores)
