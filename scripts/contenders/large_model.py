"""Seconds a step of SGD takes on a network of ten million parameters, on two processes.

large_model.py dsagd|decent-dp|ddp
"""

import statistics
import sys
from time import perf_counter

import torch
import torch.distributed as dist
from torch import nn

WIDTH, LAYERS, BATCH, WARM_UP, BLOCKS, STEPS = 1000, 10, 16, 5, 5, 6


def main() -> None:
    peer = sys.argv[1]
    dist.init_process_group("gloo")
    layers = [layer for _ in range(LAYERS) for layer in (nn.Linear(WIDTH, WIDTH), nn.Tanh())]
    model = nn.Sequential(*layers)
    optimizer = torch.optim.SGD(model.parameters(), 0.01)
    if peer == "dsagd":
        import dsagd

        pair = dsagd.Schedule.from_kind("complete", dist.get_world_size())
        optimizer = dsagd.optim.DSGD(optimizer, dsagd.Gossip(pair))
    elif peer == "ddp":
        model = nn.parallel.DistributedDataParallel(model, gradient_as_bucket_view=True)
    else:
        from decent_dp.ddp import DecentralizedDataParallel

        model = DecentralizedDataParallel(
            model, lambda named: torch.optim.SGD([p for _, p in named], 0.01), topology="complete"
        )
    inputs, wanted = torch.randn(2, BATCH, WIDTH)

    def seconds_a_step(steps: int) -> float:
        began = perf_counter()
        for _ in range(steps):
            nn.functional.mse_loss(model(inputs), wanted).backward()
            if peer != "decent-dp":  # which steps inside backward
                optimizer.step()
                optimizer.zero_grad()
        return (perf_counter() - began) / steps

    seconds_a_step(WARM_UP)
    seconds = statistics.median(seconds_a_step(STEPS) for _ in range(BLOCKS))
    if dist.get_rank() == 0:
        print(f"RESULT step: {seconds}")
    dist.barrier()
    dist.destroy_process_group()


if __name__ == "__main__":
    main()
