"""Any optimizer, followed by gossip."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch.optim import Optimizer

from dsagd.errors import InputError
from dsagd.optim.base import GossipOptimizer, StateDict
from dsagd.optim.gossip import Chebyshev, Gossip


class Wrapper(GossipOptimizer):
    """Around a user's optimizer, whose state, such as momentum, stays in its process.

    The two share their parameter groups, so a learning-rate scheduler may be given either.
    """

    def __init__(
        self,
        optimizer: Optimizer,
        gossip: Gossip,
        *,
        gossip_rounds: int = 1,
        chebyshev: Chebyshev = False,
    ) -> None:
        if not isinstance(optimizer, Optimizer):
            raise InputError(
                f"{type(self).__name__} wraps an optimizer, "
                "such as torch.optim.SGD(parameters, lr=0.1)"
            )
        super().__init__(optimizer, gossip, gossip_rounds, chebyshev)

    def _make_state(self) -> None:
        self._inner.step()

    def _complete(self, state_dict: StateDict) -> StateDict:
        """With the parameters, since a new optimizer makes those equal in all processes."""
        state_dict["dsagd"]["parameters"] = [parameter.detach() for parameter in self._parameters()]
        return state_dict

    def _accepts(self, state_dict: StateDict, stored: dict[str, Any]) -> bool:
        self._require_shapes(stored.get("parameters", self._parameters()))
        return "training" not in stored

    def _restore(self, state_dict: StateDict, stored: dict[str, Any]) -> None:
        for parameter, values in zip(
            self._parameters(), stored.get("parameters", ()), strict=False
        ):
            parameter.detach().copy_(values)


class DSGD(Wrapper):
    """Take the inner optimizer's step, then average the parameters with the neighbours.

    On one-way links this is stochastic gradient push (Assran et al., 2019).

    Args:
        optimizer: Any `torch.optim.Optimizer`. A scheduler may be given it or this one.
        gossip: The network.
        gossip_rounds: The rounds in each step.
        chebyshev: Accelerate the rounds; `auto` does on a static graph.
    """

    _share = 1.0
    """Push-sum's weight. The parameters hold this agent's sum divided by it."""

    def _step(self, closure: Callable[[], Any] | None) -> Any:
        moving, loss = [parameter.detach() for parameter in self._moving()], None
        if not self._overflowed(anywhere=False):
            is_even = math.isclose(self._share, 1)
            before = [] if is_even else [parameter.clone() for parameter in moving]
            loss = self._inner.step(closure)
            # The step is added to the sum, or agents that many links reach would count for more.
            for parameter, old in zip(moving, before, strict=False):
                torch.lerp(old, parameter, 1 / self._share, out=parameter)
        if self._gossip._one_way:
            self._share = self._gossip._push(moving, self.gossip_rounds, self._share)
        else:
            self._mix(moving)
        return loss

    def _counters(self) -> dict[str, Any]:
        return {"share": self._share}

    def _restore(self, state_dict: StateDict, stored: dict[str, Any]) -> None:
        super()._restore(state_dict, stored)
        self._share = stored.get("share", 1.0) if self._gossip._one_way else 1.0
