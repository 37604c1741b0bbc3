"""Algorithm 1 as a `torch.optim.Optimizer`."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import ParamsT

from dsagd.errors import DsagdError, InputError
from dsagd.methods.acceleration import Coefficients, blend, coefficients, descend, paper_constants
from dsagd.optim.base import GossipOptimizer
from dsagd.optim.gossip import Chebyshev, Gossip


class DSAGD(GossipOptimizer):
    """The accelerated method of Rogozin et al., with one agent in each process.

    During training the parameters hold y, where gradients are taken. `eval` puts the iterate x
    in them, and `train` puts y back. The guarantees hold for strongly convex problems only.

    Args:
        params: Parameters or groups. A group may have its own two constants.
        gossip: The network.
        smoothness: L_g, the mean of the agents' smoothness constants. It acts as 1 / (2 lr).
        strong_convexity: μ_g. The smaller it is, the more momentum there is.
        gossip_rounds: T, the rounds in each step.
        chebyshev: Accelerate the rounds; `auto` does on a static graph.
    """

    def __init__(
        self,
        params: ParamsT,
        gossip: Gossip,
        *,
        smoothness: float,
        strong_convexity: float,
        gossip_rounds: int = 1,
        chebyshev: Chebyshev = "auto",
    ) -> None:
        self._training = True
        defaults = {"smoothness": smoothness, "strong_convexity": strong_convexity, "weight": 0.0}
        super().__init__(params, defaults, gossip, gossip_rounds, chebyshev)

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        values = self.defaults | param_group
        smoothness, strong_convexity = values["smoothness"], values["strong_convexity"]
        if not (0 <= strong_convexity <= smoothness and 0 < smoothness < float("inf")):
            raise InputError(
                "expected a positive smoothness, and a strong_convexity from 0 up to it; "
                f"got {smoothness} and {strong_convexity}"
            )
        super().add_param_group(param_group)

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """A missing gradient counts as zero, since other agents may have one."""
        if not self._training:
            raise DsagdError("the parameters hold x after eval(); call train() before step()")
        with torch.enable_grad():
            loss = closure() if closure else None
        moving = list(self._moving())
        for y, c in moving:
            if not self.state[y]:
                self.state[y].update(x=y.detach().clone(), u=y.detach().clone())
            gradient = torch.zeros_like(y) if y.grad is None else y.grad
            descend(self.state[y]["u"], y, gradient, c, out=self.state[y]["u"])
        self._mix([self.state[y]["u"] for y, _ in moving])
        for y, c in moving:
            blend(self.state[y]["x"], self.state[y]["u"], c, out=self.state[y]["x"])
        for group in self.param_groups:
            group["weight"] = _coefficients(group).next_weight
        self._fill_parameters()
        return loss

    def eval(self) -> None:
        """Put x in the parameters, to test or save the model."""
        self._training = False
        self._fill_parameters()

    def train(self) -> None:
        """Put y back, to go on training."""
        self._training = True
        self._fill_parameters()

    def state_dict(self) -> dict[str, Any]:
        """This process's state. Each process saves and loads its own."""
        return super().state_dict() | {"dsagd": self._gossip_state() | {"training": self._training}}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Also sets the parameters that are being trained."""
        self._training = self._load_gossip_state(state_dict)["training"]
        super().load_state_dict(deepcopy(state_dict))
        self._fill_parameters()

    def _moving(self) -> Iterator[tuple[Tensor, Coefficients]]:
        for group in self.param_groups:
            c = _coefficients(group)
            yield from ((parameter, c) for parameter in group["params"] if parameter.requires_grad)

    @torch.no_grad()
    def _fill_parameters(self) -> None:
        for parameter, c in self._moving():
            if state := self.state.get(parameter):
                if self._training:
                    blend(state["x"], state["u"], c, out=parameter)
                else:
                    parameter.copy_(state["x"])


def _coefficients(group: dict[str, Any]) -> Coefficients:
    return coefficients(
        group["weight"], *paper_constants(group["smoothness"], group["strong_convexity"])
    )
