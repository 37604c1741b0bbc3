"""What the two optimizers share: equal starting points, and the round counter in their state."""

from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import ParamsT

from dsagd.errors import InputError
from dsagd.optim.gossip import Chebyshev, Gossip

FORMAT_VERSION = 1


class GossipOptimizer(torch.optim.Optimizer):
    def __init__(
        self,
        params: ParamsT,
        defaults: dict[str, Any],
        gossip: Gossip,
        gossip_rounds: int,
        chebyshev: Chebyshev,
    ) -> None:
        if not isinstance(gossip, Gossip):
            raise InputError("gossip must be a dsagd.Gossip")
        if not isinstance(gossip_rounds, int) or gossip_rounds < 1:
            raise InputError(f"gossip_rounds: got {gossip_rounds!r}, expected 1 or more")
        self.gossip_rounds = gossip_rounds
        """The rounds in each step. It may be changed, in all processes alike."""
        self._gossip, self._polynomial = gossip, gossip._polynomial(chebyshev)
        super().__init__(params, defaults)

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        """The new parameters take rank 0's values."""
        super().add_param_group(param_group)
        self._gossip._equalise(self.param_groups[-1]["params"])

    def _parameters(self) -> list[Tensor]:
        return [parameter for group in self.param_groups for parameter in group["params"]]

    def _mix(self, tensors: list[Tensor]) -> None:
        self._gossip._mix(tensors, self.gossip_rounds, self._polynomial)

    def _gossip_state(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "round": self._gossip.round,
            "gossip_rounds": self.gossip_rounds,
        }

    def _load_gossip_state(self, state_dict: dict[str, Any]) -> dict[str, Any]:
        stored: dict[str, Any] | None = state_dict.get("dsagd")
        if stored is None or stored["format_version"] > FORMAT_VERSION:
            raise InputError("this state is from another optimizer, or from a newer dsagd")
        self._gossip.round, self.gossip_rounds = stored["round"], stored["gossip_rounds"]
        return stored
