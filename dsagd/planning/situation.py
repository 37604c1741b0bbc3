"""What the choice of a method's numbers rests on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsagd.config.method import MethodSettings
from dsagd.methods.base import Tuning
from dsagd.problems.constants import Constants
from dsagd.problems.evaluation import Evaluation
from dsagd.problems.problem import Problem
from dsagd.topology.spectrum import Spectrum


@dataclass(frozen=True)
class Situation:
    """What is known before training. It is the same in every process."""

    settings: MethodSettings
    accuracy: float | None
    problem: Problem
    constants: Constants
    spectrum: Spectrum
    sizes: NDArray[np.int64]
    """[all agents]: the rows of each."""
    start: Evaluation
    """At x = 0."""

    @property
    def chebyshev(self) -> bool:
        return self.spectrum.static and self.settings.chebyshev is not False

    @property
    def mean_smoothness(self) -> float:
        """L_g: the user's, or the data's."""
        given = self.settings.smoothness
        return self.constants.mean_smoothness if given == "auto" else given

    @property
    def strong_convexity(self) -> float:
        """μ_g: the user's, or θ."""
        given = self.settings.strong_convexity
        return self.problem.l2 if given == "auto" else given

    def batch(self, rows: float) -> int | None:
        """A batch as large as every shard is the exact gradient."""
        return None if rows > self.sizes.max() - 1 else max(1, int(np.ceil(rows)))

    def batch_or(self, auto: float) -> int | None:
        """The batch that the user asked for, or else `auto`'s."""
        given = self.settings.batch_size
        if given == "full":
            return None
        return self.batch(given if isinstance(given, int) else auto)


@dataclass(frozen=True)
class Progress:
    """What training has shown so far."""

    evaluation: Evaluation
    level: float
    """The gap that the run should have reached; it never rises."""
    caution: int
    """How often the guard has stepped in."""


Tuner = Callable[[Progress], Tuning]
