"""Any optimizer, followed by gossip."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import torch

from dsagd.errors import InputError
from dsagd.optim.base import GossipOptimizer
from dsagd.optim.gossip import Chebyshev, Gossip


class DSGD(GossipOptimizer):
    """Take the inner optimizer's step, then average the parameters with the neighbours.

    The inner optimizer's state, such as momentum, stays in its process. The two share their
    parameter groups, so a learning-rate scheduler may be given either.
    """

    def __init__(
        self,
        optimizer: torch.optim.Optimizer,
        gossip: Gossip,
        *,
        gossip_rounds: int = 1,
        chebyshev: Chebyshev = False,
    ) -> None:
        if not isinstance(optimizer, torch.optim.Optimizer):
            raise InputError("DSGD wraps an optimizer, such as torch.optim.SGD(parameters, lr=0.1)")
        super().__init__(
            optimizer.param_groups, optimizer.defaults, gossip, gossip_rounds, chebyshev
        )
        self._inner = optimizer
        self.param_groups, self.state = optimizer.param_groups, optimizer.state

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = self._inner.step(closure)
        self._mix([parameter for parameter in self._parameters() if parameter.requires_grad])
        return loss

    def state_dict(self) -> dict[str, Any]:
        """This process's state, with its parameters, since a new optimizer makes those equal."""
        parameters = {"parameters": [parameter.detach() for parameter in self._parameters()]}
        return self._inner.state_dict() | {"dsagd": self._gossip_state() | parameters}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Also sets the parameters."""
        stored = self._load_gossip_state(state_dict)
        self._inner.load_state_dict(deepcopy({k: v for k, v in state_dict.items() if k != "dsagd"}))
        self.param_groups, self.state = self._inner.param_groups, self._inner.state
        for parameter, values in zip(self._parameters(), stored["parameters"], strict=True):
            parameter.detach().copy_(values)
