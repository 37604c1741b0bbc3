"""Algorithm 1 as a `torch.optim.Optimizer`."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import Optimizer, ParamsT

from dsagd.errors import DsagdError, InputError
from dsagd.methods.acceleration import Coefficients, blend, coefficients, descend, paper_constants
from dsagd.optim.base import GossipOptimizer, StateDict, evaluate
from dsagd.optim.gossip import Chebyshev, Gossip


class _Groups(Optimizer):
    """Holds the groups, and for each parameter `x`, `u`, and the `blend` of them that is y."""

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        values = self.defaults | param_group
        smoothness, strong_convexity = values["smoothness"], values["strong_convexity"]
        if not (0 <= strong_convexity <= smoothness and 0 < smoothness < float("inf")):
            raise InputError(
                "expected a positive smoothness, and a strong_convexity from 0 up to it; "
                f"got {smoothness} and {strong_convexity}"
            )
        super().add_param_group(param_group)


class DSAGD(GossipOptimizer):
    """The accelerated method of Rogozin et al., with one agent in each process.

    During training the parameters hold y, where gradients are taken. `eval` puts the iterate x
    in them, and `train` puts y back. The guarantees hold for strongly convex problems only.

    An edit of the parameters, in either mode, moves x and y alike. A group's `lr`, which starts
    at 1, divides its smoothness, so that a learning-rate scheduler scales the step.

    Args:
        params: Parameters or groups. A group may have its own two constants.
        gossip: The network, with two-way links.
        smoothness: L_g, the mean of the agents' smoothness constants. The step is 1 / (2 L_g).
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
        if isinstance(gossip, Gossip):
            gossip._require_two_way("DSAGD")
        self._training = True
        constants = {"smoothness": smoothness, "strong_convexity": strong_convexity}
        groups = _Groups(params, constants | {"weight": 0.0, "lr": 1.0})
        super().__init__(groups, gossip, gossip_rounds, chebyshev)

    @torch.no_grad()
    def _step(self, closure: Callable[[], Any] | None) -> Any:
        if not self._training:
            raise DsagdError("the parameters hold x after eval(); call train() before step()")
        loss = evaluate(closure)
        if self._overflowed(anywhere=True):
            return loss
        self._make_state()
        self._keep_edits(self._moving())
        moving = [
            (y, self.state[y], _coefficients(group))
            for group in self.param_groups
            for y in group["params"]
            if y.requires_grad
        ]
        for y, state, c in moving:
            gradient = torch.zeros_like(y) if y.grad is None else y.grad
            descend(state["u"], y, gradient, c, out=state["u"])
        self._mix([state["u"] for _, state, _ in moving])
        for _, state, c in moving:
            blend(state["x"], state["u"], c, out=state["x"])
        for group in self.param_groups:
            group["weight"] = _coefficients(group).next_weight
            following = _coefficients(group).blend
            for y in group["params"]:
                if y.requires_grad:
                    self.state[y]["blend"] = following
        self._fill(self._moving())
        return loss

    def eval(self) -> None:
        """Put x in the parameters, to test or save the model."""
        self._switch(training=False)

    def train(self) -> None:
        """Put y back, to go on training."""
        self._switch(training=True)

    def _switch(self, training: bool) -> None:
        self._keep_edits(self._parameters())
        self._training = training
        self._fill(self._parameters())

    def _make_state(self) -> None:
        for y in self._moving():
            if not self.state[y]:
                self.state[y].update(x=y.detach().clone(), u=y.detach().clone(), blend=0.0)

    def _held(self, state: dict[str, Any]) -> Tensor:
        """What a parameter was last given."""
        x: Tensor = state["x"]
        return torch.lerp(x, state["u"], state["blend"]) if self._training else x

    def _fill(self, parameters: list[Tensor]) -> None:
        for parameter in parameters:
            if state := self.state.get(parameter):
                parameter.detach().copy_(self._held(state))

    def _edit(self, parameter: Tensor, state: dict[str, Any]) -> Tensor:
        """Loading a model that was saved after `eval` puts x in place of y, which is no edit."""
        values = parameter.detach()
        return (values - self._held(state)).mul_(values.ne(state["x"]).any())

    def _keep_edits(self, parameters: list[Tensor]) -> None:
        for parameter in parameters:
            if state := self.state.get(parameter):
                edit = self._edit(parameter, state)
                state["x"].add_(edit)
                state["u"].add_(edit)

    def _counters(self) -> dict[str, Any]:
        return {"training": self._training}

    def _complete(self, state_dict: StateDict) -> StateDict:
        """With any edit since the last step."""
        keys = [key for group in state_dict["param_groups"] for key in group["params"]]
        for parameter, key in zip(self._parameters(), keys, strict=True):
            if state := self.state.get(parameter):
                edit = self._edit(parameter, state)
                state_dict["state"][key] = state | {"x": state["x"] + edit, "u": state["u"] + edit}
        return state_dict

    def _accepts(self, state_dict: StateDict, stored: dict[str, Any]) -> bool:
        keys = [key for group in state_dict["param_groups"] for key in group["params"]]
        states = [state_dict["state"].get(key, {}) for key in keys]
        pairs = zip(self._parameters(), states, strict=False)
        self._require_shapes([state.get("x", parameter) for parameter, state in pairs])
        return "training" in stored

    def _restore(self, state_dict: StateDict, stored: dict[str, Any]) -> None:
        self._training = stored["training"]
        if stored["format_version"] == 1:
            for group in self.param_groups:
                group["lr"] = 1.0
                for state in filter(None, map(self.state.get, group["params"])):
                    state["blend"] = _coefficients(group).blend
        self._fill(self._parameters())


def _coefficients(group: dict[str, Any]) -> Coefficients:
    if (rate := float(group["lr"])) <= 0:
        return Coefficients(blend=0.0, pull=0.0, stride=0.0, next_weight=group["weight"])
    constants = paper_constants(group["smoothness"] / rate, group["strong_convexity"])
    return coefficients(group["weight"], *constants)
