"""A `World` of the processes that torch.distributed knows."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dsagd.gossip.world import World
from dsagd.links.joining import borrow, connect


@contextmanager
def join(timeout: float, device: str = "cpu") -> Iterator[World]:
    """This process's place in the job: torchrun's ranks, the caller's own group, or alone.

    A `DsagdError` in any process is raised in all of them, at the latest on leaving.
    """
    with connect(timeout, device) as place:
        world = World(place.links, local_rank=place.local_rank, job=place.job)
        with world.together():
            world.job = place.job or world.announce(world.job)
            yield world
            world.settle()


def world_of(group: Any) -> World:
    """The ranks of a user's process group, all of which must call this. None stands for alone."""
    return World() if group is None or group.size() == 1 else World(borrow(group))
