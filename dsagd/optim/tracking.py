"""Any optimizer, given an estimate of all agents' mean gradient in place of its own."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.optim import LBFGS, Optimizer, SparseAdam

from dsagd.errors import InputError
from dsagd.optim.base import StateDict, evaluate
from dsagd.optim.gossip import Chebyshev, Gossip
from dsagd.optim.wrapper import Wrapper

_CORRECTION = "tracking_correction"


class Tracking(Wrapper):
    """Gradient tracking, for shards that are unlike each other. With this agent's gradient g:

        s = mix(s + g - g_previous)        x = mix(the inner optimizer's step from x along s)

    The mean of s over the agents is always that of g. The state holds only s - g, the correction.
    A step sends twice what `DSGD` does, both times over the same graphs.

    Args:
        optimizer: One that needs a single dense gradient a step, such as Adam or SGD.
        gossip: The network, with two-way links.
        gossip_rounds: The rounds in each step.
        chebyshev: Accelerate the rounds; `auto` does on a static graph.
    """

    def __init__(
        self,
        optimizer: Optimizer,
        gossip: Gossip,
        *,
        gossip_rounds: int = 1,
        chebyshev: Chebyshev = False,
    ) -> None:
        if isinstance(optimizer, LBFGS | SparseAdam):
            raise InputError(
                "Tracking hands its optimizer one dense gradient a step, which "
                f"{type(optimizer).__name__} cannot use; wrap that in DSGD"
            )
        if isinstance(gossip, Gossip):
            gossip._require_two_way("Tracking")
        super().__init__(optimizer, gossip, gossip_rounds=gossip_rounds, chebyshev=chebyshev)
        self._add_corrections([p for p in self._moving() if self.state.get(p)])  # as in Adagrad

    @torch.no_grad()
    def _step(self, closure: Callable[[], Any] | None) -> Any:
        loss = evaluate(closure)
        if self._overflowed(anywhere=True):
            return loss
        moving, first = self._moving(), self._gossip.round
        corrections = [self._correction(parameter) for parameter in moving]
        pairs = list(zip(moving, corrections, strict=True))
        tracked = [c.clone() if p.grad is None else c + p.grad for p, c in pairs]
        self._mix(tracked)
        for (parameter, correction), estimate in zip(pairs, tracked, strict=True):
            correction.copy_(estimate)
            if parameter.grad is not None:
                correction.sub_(parameter.grad)
        self._step_along(moving, tracked)
        # Only now, since an optimizer takes a state that is not empty for one that it has made.
        for parameter, correction in pairs:
            self.state[parameter][_CORRECTION] = correction
        # With a round each, a schedule of two graphs would give either quantity only one of them.
        self._gossip.round = first
        self._mix(moving)
        return loss

    def _step_along(self, parameters: list[Tensor], gradients: list[Tensor]) -> None:
        """`grad` is this agent's own again afterwards."""
        own = [parameter.grad for parameter in parameters]
        try:
            for parameter, gradient in zip(parameters, gradients, strict=True):
                parameter.grad = gradient.to(parameter.dtype)
            self._inner.step()
        finally:
            for parameter, kept in zip(parameters, own, strict=True):
                parameter.grad = kept

    def _correction(self, parameter: Tensor) -> Tensor:
        """In single precision at least: the corrections sum to zero, and rounding never fades."""
        dtype = torch.promote_types(parameter.dtype, torch.float32)
        known: Tensor | None = self.state.get(parameter, {}).get(_CORRECTION)
        return torch.zeros_like(parameter, dtype=dtype) if known is None else known.to(dtype)

    def _make_state(self) -> None:
        super()._make_state()
        self._add_corrections(self._moving())

    def _add_corrections(self, parameters: list[Tensor]) -> None:
        """torch.distributed.checkpoint loads only the entries that a new optimizer has."""
        for parameter in parameters:
            self.state[parameter][_CORRECTION] = self._correction(parameter)

    def _counters(self) -> dict[str, Any]:
        return {"agent": self._gossip._world.rank, "agents": self._gossip._world.size}

    def _accepts(self, state_dict: StateDict, stored: dict[str, Any]) -> bool:
        world = self._gossip._world
        if stored.get("agents") == world.size and stored["agent"] != world.rank:
            raise InputError(
                f"rank {world.rank} was given rank {stored['agent']}'s state. With Tracking each "
                "process must save and load its own, or training would settle on a wrong model"
            )
        return super()._accepts(state_dict, stored)

    def _restore(self, state_dict: StateDict, stored: dict[str, Any]) -> None:
        super()._restore(state_dict, stored)
        # Only all the agents' corrections sum to zero, so another number of agents starts anew.
        is_whole = stored.get("agents") == self._gossip._world.size
        # torch has rounded the whole state to each parameter's precision.
        keys = [key for group in state_dict["param_groups"] for key in group["params"]]
        for parameter, key in zip(self._parameters(), keys, strict=True):
            if (correction := state_dict["state"].get(key, {}).get(_CORRECTION)) is not None:
                kept = correction if is_whole else torch.zeros_like(correction)
                self.state[parameter][_CORRECTION] = kept.to(parameter.device)
