"""The penalty (l2/2)|w|² + l1|w|₁, and the bound on the gap that needs nothing else."""

from dataclasses import dataclass

import numpy as np

from dsagd.problems.exact import Array


@dataclass(frozen=True)
class Penalty:
    l2: float
    l1: float = 0.0
    free: bool = False
    """The last feature is an intercept that is left out of w."""

    def covered(self, values: Array) -> Array:
        """The rows of `values` [width, outputs] that the penalty applies to, as a view."""
        return values[:-1] if self.free else values

    def value(self, point: Array) -> float:
        # `@` may round differently on another host, and every rank must decide alike.
        w = self.covered(point)
        total = self.l2 / 2 * float(np.square(w).sum())
        return total + self.l1 * float(np.abs(w).sum()) if self.l1 else total

    def duality_gap(self, point: Array, loss: float, gradient: Array, error: float) -> float:
        """A bound on f(point) - f*, from the loss's tangent plane there.

        The plane is below the loss everywhere, so its minimum with the penalty is below f*. With
        l2 alone, that gives |∇f|² / 2 l2. `error` bounds the rounding in the norm of `gradient`,
        which must be zero along a free intercept.
        """
        w, g, l1, l2 = self.covered(point), self.covered(gradient), self.l1, self.l2
        bound = np.inf
        if l2:
            pull = np.clip(g, -l1, l1) if l1 else 0.0
            steepness = np.sqrt(np.square(g - pull + l2 * w).sum())
            bound = (steepness + error) ** 2 / (2 * l2)
            if l1:
                bound += (l1 * np.abs(w) + pull * w).sum()
        if l1:
            # No loss is negative, so the plane may be scaled down until l1 outweighs its slopes.
            share = l1 / max(l1, np.abs(g).max(initial=0) + error)
            slack = (l1 * np.abs(w) + share * g * w).sum() + l2 / 2 * np.square(w).sum()
            bound = min(bound, (1 - share) * loss + slack)
        return float(bound)
