"""Measuring the agents' mean x̄ on all rows. All processes take part, and get the same figures."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from dsagd.peers import Peers
from dsagd.problems.problem import Problem


@dataclass(frozen=True)
class Evaluation:
    mean: Tensor
    """[dimension]: x̄"""
    objective: float
    gap_bound: float
    """|∇f(x̄)|² / 2θ, which is never below f(x̄) - f*."""
    consensus_error: float
    """Σ_i |x_i - x̄|²"""
    distance: float
    """max_i |x_i - x̄|"""
    squared_norm: float
    """|x̄|²"""
    curvature: float
    """The loss's second derivative at x̄, averaged over rows in proportion to |a_j|²."""
    variance: float
    """σ_g²: the variance of one sampled gradient at x̄, averaged over agents."""
    heterogeneity: float
    """The mean of |∇f_i(x̄) - ∇f(x̄)|²."""

    @property
    def finite(self) -> bool:
        return math.isfinite(self.objective + self.gap_bound + self.consensus_error)

    def agent_gap_bound(self, l2: float, smoothness: float) -> float:
        """A bound on f(x_i) - f* for every agent's own x."""
        slope = math.sqrt(2 * l2 * self.gap_bound)
        return self.gap_bound + self.distance * (slope + smoothness * self.distance / 2)


def evaluate(problem: Problem, x: Tensor, peers: Peers) -> Evaluation:
    loss, agents, l2 = problem.loss, problem.agents, problem.l2
    host_mean = peers.sum(x.sum(0, dtype=torch.float64).cpu().numpy()) / agents
    mean = problem.layout.values(host_mean)
    deviations = (x - mean).square_().sum(1)
    scores = problem.all_rows.scores(mean.repeat(problem.block, 1))
    slopes = loss.derivative(scores, problem.targets)
    gradients = problem.all_rows.accumulate(slopes, problem.zeros()).mul_(problem.weight)
    norms, curvatures = problem.squared_norms, loss.local_curvature(scores)
    second_moments = problem.per_agent(slopes.square().sum(1).mul_(norms))
    scalars = [
        loss.value(scores, problem.targets).sum(dtype=torch.float64),
        deviations.sum(),
        norms.sum(),
        loss.curvature * norms.sum() if curvatures is None else curvatures @ norms,
        second_moments @ problem.layout.values(problem.shards.sizes) * problem.weight**2,
        gradients.view(-1) @ gradients.view(-1),
    ]
    local = torch.cat([torch.stack([s.double() for s in scalars]), gradients.sum(0).double()])
    totals = peers.sum(local.cpu().numpy())
    losses, consensus_error, mass, curvature, moment, squares = totals[:6].tolist()
    with np.errstate(all="ignore"):  # a diverged run is reported, not warned about
        loss_gradient = totals[6:] / agents
        # `@` may round differently on another host, and every rank must decide alike.
        squared_norm, steepness, common = (
            float(np.square(vector).sum())
            for vector in (host_mean, loss_gradient + l2 * host_mean, loss_gradient)
        )
    return Evaluation(
        mean=mean,
        objective=losses / problem.shards.total_rows + l2 / 2 * squared_norm,
        gap_bound=steepness / (2 * l2),
        consensus_error=consensus_error,
        distance=math.sqrt(peers.max(np.array([float(deviations.max())]))[0]),
        squared_norm=squared_norm,
        curvature=curvature / mass if mass else loss.curvature,
        variance=max(0.0, (moment - squares) / agents),
        heterogeneity=max(0.0, squares / agents - common),
    )
