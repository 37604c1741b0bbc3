"""Gossip for a user's own tensors, with one agent in each process."""

import math
import sys
from collections.abc import Sequence
from typing import Any, Literal, NoReturn, Self

import numpy as np
import torch
import torch.distributed as dist
from torch import Tensor

from dsagd.errors import DsagdError, InputError
from dsagd.gossip.handshake import agree, shared_spectrum
from dsagd.gossip.joining import world_of
from dsagd.gossip.mixer import Mixer
from dsagd.gossip.push_sum import push_sum, rounds_to_average
from dsagd.optim.buckets import BUCKET, buckets, mix_in_place
from dsagd.topology.schedule import Schedule, fingerprint
from dsagd.topology.spectrum import Polynomial, Spectrum

Chebyshev = bool | Literal["auto"]


class Gossip:
    """Averaging between neighbours. Rank i of the group is agent i of the schedule.

    Every process of the group must make the same calls in the same order.
    """

    def __init__(self, schedule: Schedule, group: dist.ProcessGroup | None = None) -> None:
        if not isinstance(schedule, Schedule):
            raise InputError("schedule must be a dsagd.Schedule; see Schedule.from_graphs")
        group = group or (dist.group.WORLD if dist.is_initialized() else None)
        if group is None and schedule.agents > 1:
            raise InputError(
                f"a schedule of {schedule.agents} agents needs as many processes: start them with "
                "torchrun, and call torch.distributed.init_process_group first"
            )
        if group is not None and dist.get_rank(group) < 0:
            raise InputError("this process is not in the group that it was given")
        self._world = world = world_of(group)
        agree(world, {"the schedule": fingerprint(schedule)})
        if schedule.agents != world.size:
            raise InputError(
                f"the schedule has {schedule.agents} agents, but there are {world.size} processes"
            )
        self._mixer = self._new_mixer(schedule, shared_spectrum(world, schedule))
        self._one_way = schedule.directed
        self._agreed: set[object] = set()

    def __copy__(self) -> Self:
        """On the same links, with a round counter of its own."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin._mixer = self._new_mixer(self._mixer.schedule, self._mixer.spectrum)
        twin.round = self.round
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.__copy__()

    def __reduce__(self) -> NoReturn:
        raise DsagdError("links cannot be pickled; save the optimizer's state_dict() instead")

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
        """A new tensor that is nearer to the mean over all agents.

        Two-way links keep the mean itself. One-way links approach it, by push-sum.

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
        rounds = 1 if rounds is None else rounds
        averaged = tensor.detach().clone()
        if self._one_way:
            self._check([averaged], rounds)
            with buckets([averaged], sys.maxsize) as rows:
                for row in rows:
                    row.copy_(push_sum(self._mixer, row, rounds))
        else:
            self._mix([averaged], rounds, polynomial)
        return averaged

    def _new_mixer(self, schedule: Schedule, spectrum: Spectrum) -> Mixer:
        world = self._world
        return Mixer(schedule, spectrum, np.arange(world.size), world.rank, world.transport)

    def _require_two_way(self, who: str) -> None:
        if self._one_way:
            raise InputError(
                f"{who} needs two-way links, since one-way links do not keep the agents' mean; "
                "DSGD works on them"
            )

    def _polynomial(self, chebyshev: Chebyshev) -> Polynomial:
        static = self._mixer.schedule.static
        if chebyshev is True and (self._one_way or not static):
            cause = "is one-way" if self._one_way else "changes"
            raise InputError(
                f"chebyshev=True needs a static graph of two-way links, but this schedule {cause}"
            )
        return "chebyshev" if chebyshev and static and not self._one_way else "plain"

    def _rounds_for(self, tolerance: float, polynomial: Polynomial) -> int:
        """From the graphs alone, so that no process has to ask the others."""
        schedule = self._mixer.schedule
        estimate = self._mixer.spectrum.rounds_for(tolerance, polynomial)
        if schedule.static and not self._one_way:
            return estimate
        return rounds_to_average(schedule, self.round, tolerance, 100 * (estimate + 100))

    def _mix(self, tensors: Sequence[Tensor], rounds: int, polynomial: Polynomial) -> None:
        """In place."""
        self._check(tensors, rounds)
        first = self.round
        if self._world.size > 1 and polynomial == "plain":
            with buckets(tensors, BUCKET) as rows:
                for round in range(first, first + rounds):
                    mix_in_place(self._mixer, rows, round)
        elif self._world.size > 1:
            with buckets(tensors, sys.maxsize) as rows:
                for row in rows:
                    self.round = first
                    row.copy_(self._mixer.mix(row, rounds, polynomial))
        self.round = first + rounds

    def _push(self, tensors: list[Tensor], rounds: int, share: float) -> float:
        """Push-sum in place, on ratios of a sum to the weight `share`. Returns the new weight."""
        weight = torch.tensor([share], dtype=torch.float64, device="cpu")
        _scale(tensors, share)
        self._mix([*tensors, weight], rounds, "plain")
        _scale(tensors, 1 / weight.item())
        return weight.item()

    def _equalise(self, tensors: Sequence[Tensor]) -> None:
        """Give every process rank 0's values, down a binary tree."""
        self._check(tensors, 0)
        rank, size, transport = self._world.rank, self._world.size, self._world.transport
        if transport is None:
            return
        children = [child for child in (2 * rank + 1, 2 * rank + 2) if child < size]
        with buckets(tensors, BUCKET, widen=False) as rows:
            for row in rows:
                if rank:
                    transport.start([], [((rank - 1) // 2, row)], "set-up")()
                transport.start([(child, row) for child in children], [], "set-up")()

    def _anywhere(self, flag: bool) -> bool:
        return bool(self._world.max(np.array([float(flag)]))[0])

    def _check(self, tensors: Sequence[Tensor], rounds: int) -> None:
        if not isinstance(rounds, int) or rounds < 0:
            raise InputError(f"rounds: got {rounds!r}, expected a whole number from 0 up")
        shapes = tuple((tuple(tensor.shape), tensor.dtype) for tensor in tensors)
        self._agree_once("the shapes of the tensors", shapes)

    def _agree_once(self, subject: str, items: tuple[object, ...]) -> None:
        """Each new list is compared once, so that a difference is named everywhere."""
        if (subject, items) not in self._agreed:
            agree(self._world, {subject: str(list(items))})
            self._agreed.add((subject, items))


def _scale(tensors: list[Tensor], factor: float) -> None:
    # Where every agent hears as many as it tells, the weight stays 1.
    if not math.isclose(factor, 1):
        for tensor in tensors:
            tensor.mul_(factor)
