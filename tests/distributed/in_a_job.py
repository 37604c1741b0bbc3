"""Runs under torchrun: trains each config of a JSON file, and keeps what every rank saw."""

import json
import sys
from pathlib import Path

import numpy as np
import torch
import torch.distributed as dist

import dsagd
from dsagd.gossip.joining import world_of
from dsagd.gossip.mixer import Mixer
from dsagd.topology.spectrum import measure
from dsagd.trainer.loop import Loop

COLLECTIVES = ["allreduce", "broadcast", "allgather", "gather", "reduce", "barrier", "alltoall"]


def spy_on_steps(seen):
    """Note each message and collective that the steps send through the process group."""
    train, stepping = Loop._train, []

    def watched_train(loop):
        stepping.append(True)
        train(loop)
        stepping.clear()

    def watch(name):
        original = getattr(dist.ProcessGroup, name)

        def watched(group, *arguments, **options):
            if stepping:
                caller = sys._getframe(1).f_locals
                peer = arguments[1] if name == "send" else None
                seen.append([name, caller.get("stage"), peer])
            return original(group, *arguments, **options)

        setattr(dist.ProcessGroup, name, watched)

    Loop._train = watched_train
    for name in ["send", *COLLECTIVES]:
        watch(name)


def odd_messages():
    """Sizes and types that change with every round, round a failure, with receives outstanding."""
    world, errors = world_of(dist.group.WORLD), []
    schedule = dsagd.Schedule.from_kind("complete", world.size)
    mixer = Mixer(schedule, measure(schedule), np.arange(world.size), world.rank, world.transport)
    for columns in (3, 300_000, 0, 1, 9_000, 80_000, 3):
        for dtype in (torch.float64, torch.float32):
            ramp = torch.arange(2 * columns, dtype=dtype)[None] % 7
            mixed = mixer.mix((ramp + world.rank)[:, ::2])  # not contiguous
            error = mixed - ramp[:, ::2] - (world.size - 1) / 2
            errors.append(float(error.abs().numpy().max(initial=0)))
            try:
                with world.together():
                    if world.rank == 1:
                        raise dsagd.InputError("on purpose")
                mixer.mix(ramp, 2)
                errors.append(1)
            except dsagd.InputError:
                pass
        errors.append(abs(world.sum(np.ones(columns)) - world.size).sum())
    parts = torch.arange(9.0).view(9, 1, 1) + world.rank  # more than are ever posted ahead
    for n, finish in enumerate([mixer.start(part, 0) for part in parts]):
        finish(out := torch.empty(1, 1))
        errors.append(abs(float(out) - n - (world.size - 1) / 2))
    return max(errors)


def failure_on_a_one_way_ring():
    """The rank before the one that fails has long rows for it, and expects none from it."""
    world = world_of(dist.group.WORLD)
    schedule = dsagd.Schedule.from_kind("ring", world.size, directed=True)
    mixer = Mixer(schedule, measure(schedule), np.arange(world.size), world.rank, world.transport)
    total = world.sum(mixer.mix(torch.full((1, 80_000), 1.0 + world.rank), 3).double().numpy())
    try:
        with world.together():
            if world.rank == 0:
                raise dsagd.InputError("on purpose")
        mixer.mix(torch.ones(1, 80_000), world.size)
    except dsagd.InputError as error:
        return [str(error), float(total.min()), float(total.max())]


def crash_that_is_caught():
    """Rank 1 lives on after a fault in its method, and keeps the traceback."""

    class Faulty(dsagd.Method):
        def step(self, iteration):
            self.x = self.mix(self.x) + 1 / (dist.get_rank() - 1)

    try:
        dsagd.train({"agents": 4, "timeout": 30, "output": "crash"}, method=Faulty)
    except (ZeroDivisionError, dsagd.PeerError) as error:
        dist.barrier()
        return str(error)


def main():
    dist.init_process_group()  # its backend is "undefined"
    rank, seen, report = dist.get_rank(), [], {"odd messages": odd_messages()}
    report |= {"one way": failure_on_a_one_way_ring(), "crash": crash_that_is_caught()}
    spy_on_steps(seen)
    for name, config in json.loads(Path(sys.argv[1]).read_text()).items():
        changes = config.pop("on_rank_1", {})
        seen.clear()
        try:
            dsagd.train(config, overrides={"output": name} | (changes if rank == 1 else {}))
            report[name] = list(seen)
        except dsagd.DsagdError as error:
            report[name] = f"{error.exit_status}: {error}"
    Path(f"rank{rank}.json").write_text(json.dumps(report))
    dist.barrier()
    dist.destroy_process_group()


if __name__ == "__main__":
    main()
