"""Gossip for a user's own tensors, with one agent in each process."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import torch
import torch.distributed as dist
from torch import Tensor

from dsagd.errors import InputError
from dsagd.gossip.handshake import agree, shared_spectrum
from dsagd.gossip.mixer import Mixer
from dsagd.gossip.world import World
from dsagd.topology.edges import dense_weights
from dsagd.topology.schedule import Schedule, fingerprint
from dsagd.topology.spectrum import Polynomial

Chebyshev = bool | Literal["auto"]


class Gossip:
    """Averaging between neighbours. Rank i of the group is agent i of the schedule.

    Every process of the group must make the same calls in the same order.
    """

    def __init__(self, schedule: Schedule, group: dist.ProcessGroup | None = None) -> None:
        self._group = group or (dist.group.WORLD if dist.is_initialized() else None)
        if self._group is None and schedule.agents > 1:
            raise InputError(
                f"a schedule of {schedule.agents} agents needs as many processes: start them with "
                "torchrun, and call torch.distributed.init_process_group first"
            )
        if self._group is not None and dist.get_rank(self._group) < 0:
            raise InputError("this process is not in the group that it was given")
        self._world = world = _world_of(self._group)
        agree(world, {"the schedule": fingerprint(schedule)})
        if schedule.agents != world.size:
            raise InputError(
                f"the schedule has {schedule.agents} agents, but there are {world.size} processes"
            )
        spectrum = shared_spectrum(world, schedule)
        self._mixer = Mixer(schedule, spectrum, np.arange(world.size), world.rank, world.transport)
        self._agreed: set[str] = set()

    @property
    def round(self) -> int:
        """The rounds so far, which is also the number of the next round's graph."""
        return self._mixer.rounds

    @round.setter
    def round(self, value: int) -> None:
        self._mixer.rounds = value

    def average(
        self,
        tensor: Tensor,
        rounds: int | None = None,
        *,
        tolerance: float | None = None,
        chebyshev: Chebyshev = "auto",
    ) -> Tensor:
        """A new tensor that is nearer to the mean over all agents. The mean itself is kept.

        Args:
            tensor: Floating point, of the same shape in every process.
            rounds: How many rounds to run; one by default.
            tolerance: Instead, run until the disagreement is at most this share of what it was.
            chebyshev: Accelerate the rounds; `auto` does on a static graph.
        """
        if not tensor.is_floating_point():
            raise InputError(f"only floating-point tensors can be averaged, not {tensor.dtype}")
        polynomial = self._polynomial(chebyshev)
        if tolerance is not None:
            if rounds is not None or not tolerance > 0:
                raise InputError("give either `rounds` or a positive `tolerance`")
            rounds = self._rounds_for(tolerance, polynomial)
        averaged = tensor.detach().clone()
        self._mix([averaged], 1 if rounds is None else rounds, polynomial)
        return averaged

    def _polynomial(self, chebyshev: Chebyshev) -> Polynomial:
        static = self._mixer.schedule.static
        if chebyshev is True and not static:
            raise InputError("chebyshev=True needs a static graph, but this schedule changes")
        return "chebyshev" if chebyshev and static else "plain"

    def _rounds_for(self, tolerance: float, polynomial: Polynomial) -> int:
        """From the graphs alone, so that no process has to ask the others."""
        schedule, rounds = self._mixer.schedule, 0
        if schedule.static:
            return self._mixer.spectrum.rounds_for(tolerance, polynomial)
        product = np.eye(schedule.agents) - 1 / schedule.agents
        limit = 100 * (self._mixer.spectrum.rounds_for(tolerance, "plain") + 100)
        # The Frobenius norm is cheap, and bounds the contraction from above.
        while np.linalg.norm(product) > tolerance:
            if rounds > limit:
                raise InputError(f"from round {self.round} on, the schedule leaves agents apart")
            product = dense_weights(schedule.edges(self.round + rounds), schedule.agents) @ product
            product -= product.mean(axis=0)
            rounds += 1
        return rounds

    def _mix(self, tensors: Sequence[Tensor], rounds: int, polynomial: Polynomial) -> None:
        """In place, with one message a round for all the tensors of a device and precision."""
        if not isinstance(rounds, int) or rounds < 0:
            raise InputError(f"rounds: got {rounds!r}, expected a whole number from 0 up")
        self._require_alike(tensors)
        first = self.round
        for bucket in _buckets(tensors):
            self.round = first
            flat = _flatten(bucket)
            wide = flat.float() if flat.element_size() < 4 else flat
            _unflatten(self._mixer.mix(wide[None], rounds, polynomial)[0], bucket)
        self.round = first + rounds

    def _equalise(self, tensors: Sequence[Tensor]) -> None:
        """Give every process rank 0's values."""
        self._require_alike(tensors)
        if self._group is None:
            return
        for bucket in _buckets(tensors):
            flat = _flatten(bucket).clone()
            dist.broadcast(flat, dist.get_global_rank(self._group, 0), self._group)
            _unflatten(flat, bucket)

    def _require_alike(self, tensors: Sequence[Tensor]) -> None:
        """A message shorter than its buffer would pass silently, so compare each new shape once."""
        shapes = str([(tuple(tensor.shape), tensor.dtype) for tensor in tensors])
        if shapes not in self._agreed:
            agree(self._world, {"the shapes of the tensors": shapes})
            self._agreed.add(shapes)


def _world_of(group: dist.ProcessGroup | None) -> World:
    if group is None or group.size() == 1:
        return World()
    if "gloo" in str(dist.get_backend(group)):
        return World(group)
    # NCCL carries no host tensors, and needs one collective before a partial exchange.
    dist.all_reduce(torch.zeros(1, device="cuda"), group=group)
    ranks = dist.get_process_group_ranks(group)
    control: Any = dist.new_group(ranks, backend="gloo", use_local_synchronization=True)
    return World(control, gossip_group=group)


def _buckets(tensors: Sequence[Tensor]) -> list[list[Tensor]]:
    buckets: dict[tuple[torch.device, torch.dtype], list[Tensor]] = {}
    for tensor in tensors:
        if tensor.numel():
            buckets.setdefault((tensor.device, tensor.dtype), []).append(tensor.detach())
    return list(buckets.values())


def _flatten(tensors: list[Tensor]) -> Tensor:
    flats = [tensor.reshape(-1) for tensor in tensors]
    return flats[0].contiguous() if len(flats) == 1 else torch.cat(flats)


def _unflatten(flat: Tensor, tensors: list[Tensor]) -> None:
    for tensor, part in zip(tensors, flat.split([t.numel() for t in tensors]), strict=True):
        tensor.copy_(part.view(tensor.shape))
