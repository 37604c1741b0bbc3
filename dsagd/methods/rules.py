"""How a method is set up, forecast and watched. The planner and the trainer know only this."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum
from functools import cached_property
from typing import Any, ClassVar, Generic, Literal, TypeVar

from torch import Tensor

from dsagd.config.method import MethodSettings
from dsagd.gossip.mixer import Mixer
from dsagd.methods.base import Method, Tuning
from dsagd.methods.costs import Costs
from dsagd.methods.situation import Progress, Situation
from dsagd.problems.evaluation import Evaluation, evaluate
from dsagd.problems.oracle import Oracle
from dsagd.problems.problem import Problem
from dsagd.topology.spectrum import Polynomial

M = TypeVar("M", bound=Method)

_BAD_SCALE = 100.0
"""A mean squared feature this large is a sign of raw units."""
_BAD_CONDITION = 1e5


class Need(Enum):
    """What a run may ask for, and not every method can do."""

    L1 = "problem.l1"
    NO_L2 = "problem.l2=0"
    ONE_WAY = "one-way links (graph.directed): its gossip keeps the mean only on two-way links"
    COMPRESSION = "method.compression"
    CUSTOM_LOSS = "a custom loss"


class Rules(ABC, Generic[M]):
    """The defaults suit a method with a fixed step. All processes make the same calls."""

    method: type[M]
    handles: ClassVar[frozenset[Need]] = frozenset({Need.CUSTOM_LOSS})
    guard: ClassVar[Literal["none", "blow-up", "retune"]] = "blow-up"
    """At each check: trust the method; end a run that has blown up; or also use `retune`."""
    finest: ClassVar[float] = 1e-8
    """`stop.accuracy=auto`, as a share of the problem's scale: what the method reaches cheaply."""
    form: ClassVar[str] = ""
    """For a `variant`: words that tell it from the method's plain form."""

    def __init__(self, situation: Situation) -> None:
        self.situation = situation

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        """Any other reason not to run, as a clause. It must not depend on the packing."""
        return None

    @classmethod
    def drawback(cls, problem: Problem) -> str | None:
        """A reason for `auto` to pass the method over, though it could run."""
        return None

    @classmethod
    def variant(cls, settings: MethodSettings, problem: Problem) -> "type[Rules[Any]]":
        """The rules of the method's form that suits this run."""
        return cls

    @classmethod
    def workspace(cls, problem: Problem) -> int:
        """The bytes that it takes on the host, beyond a few vectors for each agent."""
        return 0

    # Before the first iteration

    @abstractmethod
    def tune(self) -> Tuning:
        """The numbers to start with: the user's, and `auto` for the rest."""

    @cached_property
    def first(self) -> Tuning:
        return self.tune()

    def build(self, oracle: Oracle, gossip: Mixer) -> M:
        return self.method(oracle, gossip, self.first)

    def start_at(self, method: M, point: Tensor) -> None:
        """Put every agent at `point` [dimension]: a warm start, or the guard's way back."""
        method.x.copy_(point)

    def cap(self) -> int:
        """`stop.iterations=auto`"""
        return 100_000 if self.situation.accuracy else 10_000

    def warnings(self) -> list[str]:
        constants = self.situation.constants
        condition = constants.smoothness_bound / self.situation.problem.l2
        per_entry = constants.mean_squared_norm / max(constants.mean_entries, 1e-30)
        if condition <= _BAD_CONDITION or (per_entry <= _BAD_SCALE and not constants.has_outliers):
            return []
        return [
            f"the features look unscaled, which makes the problem badly conditioned (L/μ up to "
            f"{condition:.1e}) and training slow; set method.name=auto, or data.scale to standard, "
            "max_abs or unit_rows"
        ]

    # For `dsagd plan`

    def rate(self, tuning: Tuning) -> float:
        """By how much the logarithm of the gap falls in an iteration; 0 if nobody knows."""
        return 0.0

    def expected_iterations(self) -> float:
        accuracy, rate = self.situation.accuracy, self.rate(self.first)
        if not accuracy or not rate:
            return math.inf
        return math.log(max(self.situation.opening.level / accuracy, 1)) / rate

    def rounds(self, iteration: int, tuning: Tuning) -> int:
        """Of gossip in that iteration."""
        return tuning.gossip_rounds or 0

    def exact_sums(self, iterations: int) -> tuple[int, int]:
        """How many a run of this length takes, and the numbers in all of them together."""
        return 0, 0

    # During the run

    def evaluate(self, method: M) -> Evaluation:
        """Of the model that would be saved now. It must not change the run."""
        situation = self.situation
        return evaluate(situation.problem, method.x, situation.peers)

    def iteration_cost(self, tuning: Tuning) -> float:
        """Roughly, in microseconds; the same in every process."""
        return self._costs.iteration(tuning)

    def next_check(self, iteration: int, tuning: Tuning) -> int:
        return self._costs.next_check(iteration, tuning)

    def shared(self, method: M) -> dict[str, Tensor]:
        """The state that is the same for all agents. A checkpoint restores it in place."""
        return {}

    def react(self, method: M, iteration: int, now: Evaluation) -> None:
        """At each check, whatever the `guard`."""
        return

    def retune(self, progress: Progress) -> Tuning:
        return self.first

    def may_rise(self, caution: int) -> bool:
        """Whether the objective can rise between checks with nothing amiss."""
        return False

    def after_rise(self, method: M) -> None:
        """It has risen, and should not have."""
        return

    def guaranteed_gap(self, method: M, now: Evaluation) -> float:
        return math.inf

    # For `tune`

    def step_or(self, auto: Callable[[], float]) -> float:
        given = self.situation.settings.step_size
        return auto() if given == "auto" else given

    def fixed(
        self,
        step: float,
        batch_size: int | None = None,
        rounds: int | None = 1,
        polynomial: Polynomial = "plain",
        decay: float | None = None,
    ) -> Tuning:
        """These numbers, but for the batch and the gossip that the user asked for."""
        situation = self.situation
        rounds, polynomial = self._gossip_or(rounds, polynomial)
        batch_size = situation.batch_or(batch_size or math.inf)
        smoothness, mu = situation.mean_smoothness, situation.strong_convexity
        return Tuning(batch_size, rounds, polynomial, smoothness, mu, step, decay)

    def lowest_eigenvalue(self) -> float:
        """Of what an iteration's gossip applies in place of W, on a static graph; at most W's."""
        spectrum, (rounds, polynomial) = self.situation.spectrum, self._gossip_or(1, "plain")
        if polynomial == "plain":
            return spectrum.lowest
        return min(spectrum.lowest, -spectrum.contraction(rounds or 1, polynomial))

    def _gossip_or(
        self, rounds: int | None, polynomial: Polynomial
    ) -> tuple[int | None, Polynomial]:
        settings = self.situation.settings
        if isinstance(settings.gossip_rounds, int):
            rounds = settings.gossip_rounds
        # A method that is defined with W itself has its one round accelerated only on request.
        wanted = settings.chebyshev is True or rounds != 1
        if polynomial == "plain" and self.situation.chebyshev and wanted:
            polynomial = "chebyshev"
        return rounds, polynomial

    @cached_property
    def _costs(self) -> Costs:
        return Costs(self.situation)


class AcceleratedRules(Rules[M]):
    """For a method that needs about √(L/μ) iterations for each digit."""

    def cap(self) -> int:
        accuracy, first = self.situation.accuracy, self.first
        ratio = self.situation.start.gap_bound / max(accuracy or 1e-8, 1e-30)
        digits = math.log(min(max(ratio, math.e), 1e300))
        needed = math.sqrt(first.smoothness / first.strong_convexity) * digits
        return math.ceil(min(1000 + 6 * needed if accuracy else 10 + needed, 1_000_000))

    def rate(self, tuning: Tuning) -> float:
        # In practice the gap falls between once and twice as fast as A grows.
        return 1.5 * math.sqrt(tuning.strong_convexity / tuning.smoothness)


def rules_of_own(own: type[Method]) -> type[Rules[Method]]:
    """For a user's subclass of `Method`."""

    class OwnRules(Rules[Method]):
        method = own

        def tune(self) -> Tuning:
            decay = self.situation.settings.step_decay
            step = self.step_or(lambda: 1 / self.situation.max_smoothness)
            return self.fixed(step, decay=0.0 if decay == "auto" else decay)

    return OwnRules
