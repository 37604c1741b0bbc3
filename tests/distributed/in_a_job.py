"""Runs under torchrun: trains each config of a JSON file, and keeps what every rank saw."""

import json
import sys
from pathlib import Path

import torch.distributed as dist

import dsagd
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


def main():
    dist.init_process_group("gloo")
    rank, seen, report = dist.get_rank(), [], {}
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
