"""What the optimizers share: equal starting points, and torch.optim's conventions.

Each keeps its groups and its state in an inner optimizer, and never a reference to them, since
loading a state replaces both.
"""

import traceback
from collections.abc import Callable
from copy import deepcopy
from itertools import islice
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer

from dsagd.errors import InputError
from dsagd.optim.gossip import Chebyshev, Gossip

FORMAT_VERSION = 2
"""2 repeats the counters in every group, which is all that torch.distributed.checkpoint keeps."""

StateDict = dict[str, Any]


def _of_inner(name: str) -> Any:
    return property(
        lambda self: getattr(self._inner, name),
        lambda self, value: setattr(self._inner, name, value),
    )


class GossipOptimizer(Optimizer):
    param_groups, state, defaults = map(_of_inner, ("param_groups", "state", "defaults"))
    _step_supports_amp_scaling = True
    """Makes `GradScaler` call `step` after an overflow too: the neighbours are waiting."""

    def __init__(
        self, inner: Optimizer, gossip: Gossip, gossip_rounds: int, chebyshev: Chebyshev
    ) -> None:
        if not isinstance(gossip, Gossip):
            raise InputError("gossip must be a dsagd.Gossip")
        if not isinstance(gossip_rounds, int) or gossip_rounds < 1:
            raise InputError(f"gossip_rounds: got {gossip_rounds!r}, expected 1 or more")
        self.gossip_rounds = gossip_rounds
        """The rounds in each step. It may be changed, in all processes alike."""
        self._inner, self._gossip, self._polynomial = inner, gossip, gossip._polynomial(chebyshev)
        self.__setstate__({})  # the hooks' tables; Optimizer.__init__ would empty the groups
        gossip._equalise(self._parameters())
        self._require_same_frozen()
        self._note_counters()

    def __getstate__(self) -> dict[str, Any]:
        """Like torch's own, a copy has neither the hooks nor a scheduler's patch of `step`."""
        return {
            name: value
            for name, value in vars(self).items()
            if name != "step" and not name.startswith("_optimizer_")
        }

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        """The new parameters take rank 0's values."""
        self._inner.add_param_group(param_group)
        self._gossip._equalise(self.param_groups[-1]["params"])

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Every process must step equally often. A missing gradient counts as zero."""
        if not self.state and _asked_only_for_state():
            return self._make_state()
        self._require_same_frozen()
        loss = self._step(closure)
        self._note_counters()
        return loss

    def state_dict(self) -> StateDict:
        """This process's state. Each process saves and loads its own."""
        for before in self._optimizer_state_dict_pre_hooks.values():
            before(self)
        counters = self._note_counters()
        state_dict = self._complete(self._inner.state_dict() | {"dsagd": counters})
        for after in self._optimizer_state_dict_post_hooks.values():
            changed = after(self, state_dict)
            state_dict = state_dict if changed is None else changed
        return state_dict

    def load_state_dict(self, state_dict: StateDict) -> None:
        """Also sets the parameters, where the state has them, and the gossip's round."""
        state_dict = state_dict.copy()
        for before in self._optimizer_load_state_dict_pre_hooks.values():
            changed = before(self, state_dict)
            state_dict = state_dict if changed is None else changed
        groups = state_dict.get("param_groups") or [{}]
        stored = state_dict.get("dsagd") or groups[0].get("dsagd", {})
        is_known = stored and stored["format_version"] <= FORMAT_VERSION
        if not is_known or not self._accepts(state_dict, stored):
            raise InputError("this state is from another optimizer, or from a newer dsagd")
        own = deepcopy({key: value for key, value in state_dict.items() if key != "dsagd"})
        self._inner.load_state_dict(own)
        self._gossip.round, self.gossip_rounds = stored["round"], stored["gossip_rounds"]
        self._restore(own, stored)
        for after in self._optimizer_load_state_dict_post_hooks.values():
            after(self)

    def _step(self, closure: Callable[[], Any] | None) -> Any:
        raise NotImplementedError

    def _make_state(self) -> None:
        """Give `state` every entry that a step would, without a word to any other process."""
        raise NotImplementedError

    def _counters(self) -> dict[str, Any]:
        """The subclass's own plain values."""
        return {}

    def _complete(self, state_dict: StateDict) -> StateDict:
        raise NotImplementedError

    def _accepts(self, state_dict: StateDict, stored: dict[str, Any]) -> bool:
        raise NotImplementedError

    def _restore(self, state_dict: StateDict, stored: dict[str, Any]) -> None:
        raise NotImplementedError

    def _note_counters(self) -> dict[str, Any]:
        counters = {
            "format_version": FORMAT_VERSION,
            "round": self._gossip.round,
            "gossip_rounds": self.gossip_rounds,
        } | self._counters()
        for group in self.param_groups:
            group["dsagd"] = dict(counters)
        return counters

    def _parameters(self) -> list[Tensor]:
        return [parameter for group in self.param_groups for parameter in group["params"]]

    def _require_same_frozen(self) -> None:
        frozen = tuple(n for n, each in enumerate(self._parameters()) if not each.requires_grad)
        self._gossip._agree_once("which parameters are frozen", frozen)

    def _require_shapes(self, tensors: list[Tensor]) -> None:
        if [each.shape for each in tensors] != [each.shape for each in self._parameters()]:
            raise InputError("this state is of parameters with other shapes")

    def _moving(self) -> list[Tensor]:
        return [parameter for parameter in self._parameters() if parameter.requires_grad]

    def _mix(self, tensors: list[Tensor]) -> None:
        self._gossip._mix(tensors, self.gossip_rounds, self._polynomial)

    def _overflowed(self, anywhere: bool) -> bool:
        """Under a `GradScaler`, unscale the gradients, and say if the step must be skipped."""
        found, scale = getattr(self, "found_inf", None), getattr(self, "grad_scale", None)
        if found is None:
            return False
        if scale is not None:
            inverse = scale.double().reciprocal().float()
            for parameter in self._parameters():
                if parameter.grad is not None:
                    parameter.grad.detach().mul_(inverse.to(parameter.device))
        return self._gossip._anywhere(bool(found)) if anywhere else bool(found)


def evaluate(closure: Callable[[], Any] | None) -> Any:
    with torch.enable_grad():
        return closure() if closure else None


def _asked_only_for_state() -> bool:
    """torch.distributed.checkpoint fills an empty state by a step, perhaps in one process only.

    Only the caller tells that step from a real one with a rate of zero.
    """
    callers = islice(traceback.walk_stack(None), 12)
    return any(frame.f_code.co_name == "_init_optim_state" for frame, _ in callers)
