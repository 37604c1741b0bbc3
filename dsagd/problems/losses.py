"""Losses, as functions of a row's scores and its target."""

import math
from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from dsagd.errors import InputError


class Loss(ABC):
    """A convex, smooth, non-negative loss. Subclass it to train with your own.

    `scores` is [rows, outputs]. `targets` is [rows, 1], and holds either each row's value or the
    position of its class among the sorted labels.
    """

    curvature: float
    """An upper bound on the second derivative with respect to the scores."""
    task: Literal["classes", "values"] = "values"
    slope: float = math.inf
    """An upper bound on the norm of the first derivative."""

    def outputs(self, classes: int) -> int:
        """The scores of a row: by default one, or one for each of three or more classes."""
        return classes if classes > 2 else 1

    @abstractmethod
    def value(self, scores: Tensor, targets: Tensor) -> Tensor:
        """[rows]"""

    def derivative(self, scores: Tensor, targets: Tensor) -> Tensor:
        """[rows, outputs]. The default uses autograd; a closed form is faster."""
        with torch.inference_mode(False), torch.enable_grad():
            scores = scores.clone().requires_grad_()
            return torch.autograd.grad(self.value(scores, targets.clone()).sum(), scores)[0]

    def local_curvature(self, scores: Tensor) -> Tensor | None:
        """[rows]: the second derivative at these scores, where it varies."""
        return None


class Curved(Loss):
    """A loss whose second derivative is known, and changes no faster than its own size.

    Newton's method and the tight proofs need both. Here scores are NumPy arrays.
    """

    is_quadratic = False

    @abstractmethod
    def bends(self, scores: NDArray[np.float64]) -> NDArray[np.float64]:
        """[rows, outputs]: the diagonal of each row's Hessian with respect to its scores."""

    def fine_derivative(self, scores: Tensor, targets: Tensor) -> Tensor:
        """`derivative`, to full relative precision even where a row is fitted almost perfectly."""
        return self.derivative(scores, targets)

    def setback(self, change: Tensor, targets: Tensor) -> Tensor:
        """[rows]: what a change of scores gives the best of a row's other classes over its own."""
        raise NotImplementedError

    def coupling(self, scores: NDArray[np.float64]) -> NDArray[np.float64] | None:
        """[rows, outputs]: p, where a row's Hessian is -p_k p_l off its diagonal."""
        return None

    def reach(self, change: NDArray[np.float64]) -> float:
        """The log of the most that this change of scores can multiply a row's Hessian by."""
        return 0.0 if self.is_quadratic else float(np.abs(change).max(initial=0))


class Logistic(Curved):
    curvature, task, slope = 0.25, "classes", 1.0

    def outputs(self, classes: int) -> int:
        if classes != 2:
            raise InputError(
                f"problem.loss=logistic needs two classes, but the data has {classes}; use softmax"
            )
        return 1

    def value(self, scores: Tensor, targets: Tensor) -> Tensor:
        # The default threshold, 20, costs nine digits.
        return functional.softplus(scores * (1 - 2 * targets), threshold=40).view(-1)

    def derivative(self, scores: Tensor, targets: Tensor) -> Tensor:
        return scores.sigmoid().sub_(targets)

    def local_curvature(self, scores: Tensor) -> Tensor:
        probability = scores.sigmoid().view(-1)
        return probability * (1 - probability)

    def bends(self, scores: NDArray[np.float64]) -> NDArray[np.float64]:
        odds = np.exp(-np.abs(scores))  # p(1 - p) would round to 0 where p is near 1
        return np.asarray(odds / np.square(1 + odds))

    def fine_derivative(self, scores: Tensor, targets: Tensor) -> Tensor:
        signs = 1 - 2 * targets
        return (scores * signs).sigmoid_().mul_(signs)

    def setback(self, change: Tensor, targets: Tensor) -> Tensor:
        return (change * (1 - 2 * targets)).view(-1)


class Softmax(Curved):
    curvature, task, slope = 0.5, "classes", math.sqrt(2)

    def outputs(self, classes: int) -> int:
        return classes

    def value(self, scores: Tensor, targets: Tensor) -> Tensor:
        return -scores.log_softmax(1).gather(1, targets.long()).view(-1)

    def derivative(self, scores: Tensor, targets: Tensor) -> Tensor:
        return scores.softmax(1).scatter_add_(1, targets.long(), torch.full_like(targets, -1))

    def local_curvature(self, scores: Tensor) -> Tensor:
        # Two bounds on the norm of diag(p) - ppᵀ: its first term's, and Gershgorin's.
        likeliest = scores.softmax(1).amax(1)
        return torch.minimum(likeliest, 2 * likeliest * (1 - likeliest))

    def bends(self, scores: NDArray[np.float64]) -> NDArray[np.float64]:
        chances = self.coupling(scores)
        likeliest = np.arange(len(scores)), chances.argmax(1)
        rest, top = 1 - chances, chances[likeliest]
        chances[likeliest] = 0
        rest[likeliest], chances[likeliest] = chances.sum(1), top
        return chances * rest

    def fine_derivative(self, scores: Tensor, targets: Tensor) -> Tensor:
        others = scores.softmax(1).scatter_(1, targets.long(), 0.0)
        return others.scatter_(1, targets.long(), -others.sum(1, keepdim=True))

    def setback(self, change: Tensor, targets: Tensor) -> Tensor:
        own = change.gather(1, targets.long())
        return (change - own).scatter_(1, targets.long(), -math.inf).amax(1)

    def coupling(self, scores: NDArray[np.float64]) -> NDArray[np.float64]:
        return torch.from_numpy(scores).softmax(1).numpy()

    def reach(self, change: NDArray[np.float64]) -> float:
        return float(np.ptp(change, axis=1).max(initial=0))


class LeastSquares(Curved):
    curvature, is_quadratic = 1.0, True

    def value(self, scores: Tensor, targets: Tensor) -> Tensor:
        return (scores - targets).square().view(-1) / 2

    def derivative(self, scores: Tensor, targets: Tensor) -> Tensor:
        return scores - targets

    def bends(self, scores: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.ones_like(scores)


LOSSES: dict[str, type[Loss]] = {
    "logistic": Logistic,
    "softmax": Softmax,
    "least_squares": LeastSquares,
}
