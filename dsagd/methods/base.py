"""What every method is given, and what it must offer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from dsagd.gossip.mixer import Mixer
from dsagd.problems.oracle import Oracle
from dsagd.topology.spectrum import Polynomial


@dataclass(frozen=True)
class Tuning:
    """The numbers that a method runs with. With `auto` they change between iterations."""

    batch_size: int | None
    """None is the exact gradient."""
    gossip_rounds: int | None
    """None leaves the count to the method."""
    polynomial: Polynomial
    smoothness: float
    strong_convexity: float
    step_size: float | None = None
    step_decay: float | None = None
    deflation: float | None = None
    """The share of the gradient along the data's leading direction that is taken out."""


class Method(ABC):
    """A decentralized method. Subclass it to train with your own.

    `x` is [agents of this process, dimension], and starts at zero.
    """

    saved: ClassVar[tuple[str, ...]] = ("x",)
    """The attributes that a checkpoint keeps: numbers, and tensors with a row per agent."""
    saved_per_row: ClassVar[tuple[str, ...]] = ()
    """Those with a row per row of data."""
    needs_static_graph: ClassVar[bool] = False
    vectors_per_message: ClassVar[int] = 1

    def __init__(self, oracle: Oracle, gossip: Mixer, tuning: Tuning) -> None:
        self.oracle, self.gossip, self.tuning = oracle, gossip, tuning
        self.x = oracle.zeros()

    @abstractmethod
    def step(self, iteration: int) -> None:
        """Take `x` from this iteration to the next. The first is 0."""

    def mix(self, values: Tensor, out: Tensor | None = None) -> Tensor:
        """An iteration's gossip."""
        return self.gossip.mix(values, self.tuning.gossip_rounds or 1, self.tuning.polynomial, out)
