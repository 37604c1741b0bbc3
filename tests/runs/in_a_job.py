"""Runs under torchrun on two processes, each in a working folder of its own, as on two hosts."""

import json
import os
import shutil
from pathlib import Path

import torch.distributed as dist

import dsagd


def train(iterations, **changes):
    stop = {"stop": {"iterations": iterations, "accuracy": None}, "checkpoint.every": 10}
    try:
        return dsagd.train({"agents": 4, "data.scale": "standard"} | stop | changes).status
    except dsagd.DsagdError as error:
        return str(error)


def checkpoints():
    dist.barrier()
    return {path.name: path.stat().st_size for path in sorted(Path("run/checkpoints").glob("*.pt"))}


def main():
    dist.init_process_group("gloo")
    rank = dist.get_rank()
    os.mkdir(f"host{rank}")
    os.chdir(f"host{rank}")
    seen = {
        f"output on host {host} only": train(5, **({"output": "one"} if rank == host else {}))
        for host in (0, 1)
    }
    train(20, output="run")
    if rank == 0:
        oldest = Path("run/checkpoints", min(checkpoints()))
        oldest.write_bytes(oldest.read_bytes()[:100])
    else:
        checkpoints()
        os.rename("run", "backup")
    seen["before"] = checkpoints()
    seen["lost host"] = train(30, output="run")
    seen["after"] = checkpoints()
    if rank == 1:
        shutil.copytree("backup/checkpoints", "run/checkpoints", dirs_exist_ok=True)
    seen["mended"] = train(30, output="run")
    seen["last"] = checkpoints()
    Path("seen.json").write_text(json.dumps(seen))
    dist.barrier()
    dist.destroy_process_group()


if __name__ == "__main__":
    main()
