"""Steps in the metric M = diag(d) + F Fᵀ, which acts alike on each output's weights."""

import torch
from torch import Tensor

from dsagd.problems.penalty import Penalty

_MAX_PATTERNS, _MAX_HALVINGS = 50, 30


def whiten(tall: Tensor, gram: Tensor) -> Tensor:
    """B with B Bᵀ = tall gram⁻¹ tallᵀ. Solving for the transpose spares LAPACK two copies."""
    lower = torch.linalg.cholesky(gram)
    solved: Tensor = torch.linalg.solve_triangular(lower, tall.T, upper=False)
    return solved.T.contiguous()


class Metric:
    """Every vector is [agents, width * outputs]."""

    def __init__(self, diagonal: Tensor, factor: Tensor, like: Tensor) -> None:
        """`diagonal` is [width, 1] and `factor` [width, rank], in float64 on the host."""
        # By Woodbury's identity, M⁻¹ = diag(1/d) - B Bᵀ.
        scaled = factor / diagonal
        core = torch.eye(factor.shape[1], dtype=factor.dtype) + factor.T @ scaled
        self._basis = whiten(scaled, core).to(like)
        self._inverse = diagonal.reciprocal().to(like)
        self._diagonal, self._factor = diagonal.to(like.device), factor.to(like.device)

    def descend(self, y: Tensor, gradient: Tensor) -> Tensor:
        """y - M⁻¹ gradient, in the gradient's place."""
        g, basis = self._by_feature(gradient), self._basis
        along = [(own.T @ basis).T for own in g] if g.shape[2] > 1 else gradient @ basis
        torch.addcmul(self._by_feature(y), g, self._inverse, value=-1, out=g)
        if isinstance(along, Tensor):
            return gradient.addmm_(along, basis.T)
        for own, part in zip(g, along, strict=True):
            own.addmm_(basis, part)
        return gradient

    def squared_norm(self, vectors: Tensor) -> float:
        """Summed over agents."""
        v = self._by_feature(vectors).double()
        return float((v.square() * self._diagonal).sum() + (self._factor.T @ v).square().sum())

    def shrink(self, z: Tensor, l1: Tensor, near: Tensor) -> Tensor:
        """The x that minimises |x - z|²_M / 2 + Σ_k l1_k |x_k|. `near` has about its signs.

        With u = Fᵀ(x - z), x is a soft threshold of z - F u / d. So Newton's method finds the few
        numbers u, and is exact as soon as x keeps its signs.
        """
        factor, diagonal = self._factor, self._diagonal.T
        target, signs = self._by_output(z), self._by_output(near).sign()
        limits, seen = l1 / diagonal, target @ factor

        def threshold(u: Tensor) -> Tensor:
            moved = torch.addcdiv(target, u @ factor.T, diagonal, value=-1)
            return moved.sub_(moved.clamp(-limits, limits))

        def solve(signs: Tensor) -> Tensor:
            kept = (signs != 0) | (l1 == 0)
            anywhere = kept.any(0).nonzero()[:, 0]
            rows = factor[anywhere]
            pairs = (rows[:, :, None] * rows[:, None, :]).flatten(1)
            systems = (kept[:, anywhere] / diagonal[:, anywhere]) @ pairs
            systems = systems.view(len(signs), factor.shape[1], factor.shape[1])
            systems.diagonal(dim1=1, dim2=2).add_(1)
            pull = torch.where(kept, signs * limits, target) @ factor
            return torch.neg(torch.linalg.solve_ex(systems, pull).result)

        u = solve(signs)
        x = threshold(u)
        for _ in range(_MAX_PATTERNS):
            unsettled = ((x.sign() != signs) & (l1 > 0)).any(1, keepdim=True)
            if not unsettled.any():
                break
            signs = x.sign()
            step = (solve(signs) - u) * unsettled
            for halving in range(_MAX_HALVINGS):
                # The dual objective is |u|²/2 + ⟨u, Fᵀz⟩ + |x|²_d / 2.
                tried = threshold(u + step)
                rise = ((u + seen + step / 2) * step).sum(1)
                rise += ((tried - x) * (tried + x)) @ diagonal[0] / 2
                too_far = (rise > 0) & (tried.sign() != signs).any(1)
                if not too_far.any() or halving == _MAX_HALVINGS - 1:
                    break
                step[too_far] /= 2
                signs[too_far] = 2  # a shortened step is not the last
            u, x = u + step, tried
        return x.view(len(z), -1, x.shape[1]).mT.reshape(z.shape).to(z.dtype)

    def _by_feature(self, vectors: Tensor) -> Tensor:
        return vectors.view(len(vectors), len(self._factor), -1)

    def _by_output(self, vectors: Tensor) -> Tensor:
        """[agents * outputs, width], in float64."""
        return self._by_feature(vectors).mT.reshape(-1, len(self._factor)).double()


def cheapest_shift(x: Tensor, outputs: int, penalty: Penalty) -> Tensor:
    """What to take from all of a feature's weights alike, so that their penalty is least.

    Softmax does not feel such a shift, but M takes it to be as steep as any other.
    """
    weights = x.view(len(x), -1, outputs)
    # The minimum is the median of the weights and of the minima of the pieces between them.
    balances = torch.arange(-outputs, outputs + 1, 2, dtype=x.dtype, device=x.device)
    reach = penalty.l1 / (penalty.l2 * outputs) if penalty.l2 else torch.inf
    minima = weights.mean(2, keepdim=True) + (balances * reach).nan_to_num_(0.0)
    shift = torch.cat([weights, minima], 2).median(2, keepdim=True).values
    if penalty.free:
        shift[:, -1] = 0
    return shift.expand_as(weights).reshape(x.shape)
