"""What the choice of a method's numbers rests on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dsagd.config.method import MethodSettings
from dsagd.errors import InputError
from dsagd.gossip.codecs import CODECS
from dsagd.peers import Peers
from dsagd.problems.constants import Constants
from dsagd.problems.evaluation import Evaluation, evaluate
from dsagd.problems.problem import Problem
from dsagd.topology.spectrum import Spectrum


@dataclass(frozen=True)
class Situation:
    """What is known before training. It is the same in every process.

    Whatever takes an exchange is worked out when first asked for, by all processes together.
    """

    settings: MethodSettings
    accuracy: float | None
    problem: Problem
    peers: Peers
    spectrum: Spectrum
    sizes: NDArray[np.int64]
    """[all agents]: the rows of each."""

    @cached_property
    def constants(self) -> Constants:
        return Constants(self.problem, self.peers)

    @cached_property
    def start(self) -> Evaluation:
        """At x = 0."""
        start = evaluate(self.problem, self.problem.zeros(), self.peers, at_origin=True)
        if not np.isfinite(start.objective + start.curvature + start.heterogeneity):
            dtype = str(self.problem.layout.dtype).removeprefix("torch.")
            raise InputError(f"the data overflows {dtype}; set data.scale")
        return start

    @property
    def opening(self) -> "Progress":
        start = self.start
        return Progress(start, max(min(start.objective, start.gap_bound), 1e-300), caution=0)

    @property
    def chebyshev(self) -> bool:
        # Chebyshev's long steps blow up what `top_k` holds back.
        is_wanted = self.settings.chebyshev is not False and self.settings.compression != "top_k"
        return self.spectrum.static and is_wanted

    @property
    def mean_smoothness(self) -> float:
        """L_g: the user's, or the data's."""
        given = self.settings.smoothness
        return self.constants.mean_smoothness if given == "auto" else given

    @property
    def max_smoothness(self) -> float:
        """L_l: the user's L, or the data's."""
        given = self.settings.smoothness
        return self.constants.max_smoothness if given == "auto" else given

    @property
    def strong_convexity(self) -> float:
        """μ_g: the user's, or θ, or less with a free intercept."""
        loss = self.problem.loss
        return self.convexity_at(loss.curvature / (25 if loss.task == "classes" else 1))

    def convexity_at(self, curvature: float) -> float:
        """μ_g where the loss has this curvature.

        Nothing but the loss curves a free intercept, which can also make up for the weights' pull
        on the mean row.
        """
        given, l2 = self.settings.strong_convexity, self.problem.l2
        if given != "auto":
            return given
        return 1 / (self.constants.squared_mean / l2 + 1 / curvature) if self.problem.free else l2

    @property
    def bytes_per_round(self) -> float:
        """When each agent sends one vector to each neighbour."""
        vector = self.problem.dimension * self.problem.layout.dtype.itemsize
        if self.settings.compression != "none":
            vector = CODECS[self.settings.compression].size(self.problem.dimension)
        return self.spectrum.mean_messages * vector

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
