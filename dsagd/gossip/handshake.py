"""Making sure that all processes are about to do the same thing."""

from collections.abc import Mapping
from typing import Any

from dsagd.errors import InputError
from dsagd.gossip.world import World
from dsagd.topology.schedule import Schedule
from dsagd.topology.spectrum import Spectrum, measure


def agree(world: World, facts: Mapping[str, Any]) -> None:
    """Raise in every process, naming the rank and the difference, unless all have these facts."""
    first, *others = world.share(dict(facts))
    for rank, theirs in enumerate(others, 1):
        for name in {**first, **theirs}:
            if first.get(name) != theirs.get(name):
                raise InputError(
                    f"{world.name(rank)} disagrees with {world.name(0)} on {name}: "
                    f"{theirs.get(name)} against {first.get(name)}"
                )


def shared_spectrum(world: World, schedule: Schedule) -> Spectrum:
    """One process measures, so that all of them gossip with the same coefficients."""
    with world.together():
        figures = vars(measure(schedule)) if world.rank == 0 else None
    return Spectrum(**world.announce(figures))
