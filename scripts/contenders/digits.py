"""A 64-64-10 network on digits, one agent a process, in a ring: each optimizer's test accuracy.

digits.py SEEDS STEPS SPLIT,INNER...
"""

import sys

import torch
import torch.distributed as dist
from sklearn.datasets import load_digits
from torch import Tensor, nn

import dsagd

BATCH = 16
INNER = {
    "Adam": lambda parameters: torch.optim.Adam(parameters, 3e-3),
    "SGD": lambda parameters: torch.optim.SGD(parameters, 0.05, momentum=0.9),
}
OUTER = {
    "DistributedDataParallel": None,
    "Tracking": dsagd.optim.Tracking,
    "DSGD": dsagd.optim.DSGD,
}


def rows(seed: int, split: str) -> tuple[tuple[Tensor, Tensor], tuple[Tensor, Tensor]]:
    """This agent's shard, and the quarter of the rows that is held out."""
    images, labels = map(torch.tensor, load_digits(return_X_y=True))
    images = images.float() / 16
    order = torch.randperm(len(labels), generator=torch.Generator().manual_seed(seed))
    test, train = order[: len(order) // 4], order[len(order) // 4 :]
    if split == "sorted":
        train = train[labels[train].argsort(stable=True)]
    own = train.tensor_split(dist.get_world_size())[dist.get_rank()]
    return (images[own], labels[own]), (images[test], labels[test])


def accuracy(outer: str, inner: str, split: str, seed: int, steps: int) -> float:
    """Of this agent's own model. All contenders get the same start and the same samples."""
    (images, labels), test = rows(seed, split)
    torch.manual_seed(seed)
    model = forward = nn.Sequential(nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 10))
    optimizer = INNER[inner](model.parameters())
    if wrapper := OUTER[outer]:
        ring = dsagd.Schedule.from_kind("ring", dist.get_world_size())
        optimizer = wrapper(optimizer, dsagd.Gossip(ring))
    else:
        forward = nn.parallel.DistributedDataParallel(model)
    generator = torch.Generator().manual_seed(1000 * seed + dist.get_rank())
    for batch in torch.randint(len(labels), (steps, BATCH), generator=generator):
        optimizer.zero_grad()
        nn.functional.cross_entropy(forward(images[batch]), labels[batch]).backward()
        optimizer.step()
    return (model(test[0]).argmax(1) == test[1]).double().mean().item()


def main() -> None:
    seeds, steps, *cases = sys.argv[1:]
    dist.init_process_group("gloo")
    for case in cases:
        split, inner = case.split(",")
        for outer in OUTER:
            runs = [accuracy(outer, inner, split, seed, int(steps)) for seed in range(int(seeds))]
            means = [0.0] * dist.get_world_size()
            dist.all_gather_object(means, sum(runs) / len(runs))
            if dist.get_rank() == 0:
                print(f"RESULT {case},{outer},worst: {min(means)}")
                print(f"RESULT {case},{outer},best: {max(means)}", flush=True)
    dist.barrier()
    dist.destroy_process_group()


if __name__ == "__main__":
    main()
