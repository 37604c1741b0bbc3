"""SGD under DistributedDataParallel or Decent-DP, on two processes.

    data_parallel.py PEER DATA TRIALS

TRIALS is JSON: a list of [batch, rate, momentum, steps]. The rate falls linearly to zero.
"""

import json
import math
import os
import sys
import time

import numpy as np
import torch
import torch.distributed as dist
from torch import Tensor, nn

L2, GAP = 1e-4, 1e-4


def run(peer: str, shard: tuple[Tensor, Tensor], trial: list[float]) -> list[tuple[float, Tensor]]:
    """(seconds so far, the weights) after every step."""
    (features, targets), (batch, rate, momentum, steps) = shard, trial
    linear = nn.Linear(features.shape[1], 1, bias=False, dtype=features.dtype)
    nn.init.zeros_(linear.weight)
    optimizer = torch.optim.SGD(
        linear.parameters(), rate, momentum, weight_decay=L2, nesterov=momentum > 0
    )
    if peer == "ddp":
        model = nn.parallel.DistributedDataParallel(
            linear, gradient_as_bucket_view=True, static_graph=True
        )
    else:
        from decent_dp.ddp import DecentralizedDataParallel

        model = DecentralizedDataParallel(linear, lambda _: optimizer, topology="complete")
    draws = torch.randint(
        len(targets), (steps, batch), generator=torch.Generator().manual_seed(dist.get_rank())
    )
    path = []
    dist.barrier()
    began = time.perf_counter()
    for step, rows in enumerate(draws):
        optimizer.param_groups[0]["lr"] = rate * (1 - step / steps)
        inputs, wanted = (
            shard if batch >= len(targets) else (part.index_select(0, rows) for part in shard)
        )
        nn.functional.binary_cross_entropy_with_logits(model(inputs), wanted).backward()
        if peer == "ddp":  # Decent-DP steps inside backward
            optimizer.step()
            optimizer.zero_grad()
        path.append((time.perf_counter() - began, linear.weight.detach().clone()))
    return path


def main() -> None:
    peer, path, trials = sys.argv[1:]
    if os.environ.get("PIN"):
        from dsagd.links.pinning import pin_this_rank

        pin_this_rank()
    dist.init_process_group("gloo")
    data, rank = np.load(path), dist.get_rank()
    features, targets = torch.tensor(data["X"]), torch.tensor(data["y"] > 0).double()[:, None]
    # Single precision is enough for this gap, and is the peers' usual and faster choice.
    shard = features[rank::2].float().contiguous(), targets[rank::2].float().contiguous()
    steps = run(peer, shard, [64, 0.1, 0.0, 700])
    figures = {"step": (steps[-1][0] - steps[99][0]) / 600, "gap": math.inf}
    for trial in json.loads(trials):
        seconds, weights = zip(*run(peer, shard, trial), strict=True)
        means = torch.cat(weights).double() / 2
        dist.all_reduce(means)
        for moment, mean in zip(seconds[::-1], means.flip(0), strict=True):
            fit = nn.functional.binary_cross_entropy_with_logits(features @ mean[:, None], targets)
            if fit + L2 / 2 * mean @ mean - float(data["minimum"]) > GAP:
                break
            figures["gap"] = min(figures["gap"], moment)
    if rank == 0:
        print("".join(f"RESULT {name}: {value}\n" for name, value in figures.items()))
    dist.barrier()
    dist.destroy_process_group()


if __name__ == "__main__":
    main()
