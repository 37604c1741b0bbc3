"""Runs under torchrun on four processes, and saves what each rank computed."""

import copy
import io
import json
import sys
from pathlib import Path
from unittest import mock

import networkx as nx
import numpy as np
import torch
import torch.distributed as dist
import torch.distributed.checkpoint as dcp
from sklearn.datasets import load_svmlight_file
from torch import nn
from torch.distributed.checkpoint.state_dict import get_state_dict, set_state_dict

import dsagd


def trajectory(case):
    rows, labels = load_svmlight_file(case["path"])
    own = np.array_split(np.arange(len(labels)), 4)[dist.get_rank()]
    features, signs = torch.tensor(rows[own].toarray()), torch.tensor(labels[own])
    model = nn.Linear(features.shape[1], 1, bias=False, dtype=torch.float64)
    nn.init.zeros_(model.weight)
    gossip = dsagd.Gossip(dsagd.Schedule.from_graphs([nx.Graph(edges) for edges in case["rounds"]]))
    keys = ("smoothness", "strong_convexity", "gossip_rounds", "chebyshev")
    optimizer = dsagd.optim.DSAGD(model.parameters(), gossip, **{key: case[key] for key in keys})
    seen = {}
    for iteration in range(1, 26):
        optimizer.zero_grad()
        fit = nn.functional.softplus(-signs * model(features)[:, 0]).sum() * 4 / len(labels)
        (fit + case["l2"] / 2 * model.weight.square().sum()).backward()
        optimizer.step()
        optimizer.eval()
        seen[str(iteration)] = model.weight[0].tolist()
        optimizer.train()
    return seen


def build(kind):
    """A different start on every rank, a frozen bias, and a layer that only rank 0 uses."""
    model = nn.ModuleList([nn.Linear(3, 2).double(), nn.Linear(3, 2)])
    nn.init.constant_(model[0].bias, dist.get_rank() + 1.0).requires_grad_(False)
    gossip = dsagd.Gossip(dsagd.Schedule.from_kind("ring", 4, schedule="edge_drop"))
    groups = [
        {"params": model[0].parameters()},
        {"params": model[1].parameters(), "smoothness": 9.0},
    ]
    if kind != "DSAGD":
        return model, getattr(dsagd.optim, kind)(torch.optim.Adam(groups, 0.1), gossip)
    return model, dsagd.optim.DSAGD(
        groups, gossip, smoothness=5, strong_convexity=0.1, gossip_rounds=3
    )


def steps(model, optimizer, count):
    inputs = torch.arange(3.0) + dist.get_rank()

    def closure():
        optimizer.zero_grad()
        loss = model[0](inputs.double()).square().mean() / 10
        if dist.get_rank() == 0:
            loss = loss + model[1](inputs).square().mean()
        loss.backward()
        return loss

    assert all(optimizer.step(closure) >= 0 for _ in range(count))
    return values(model)


def values(model):
    return {name: tensor.tolist() for name, tensor in model.state_dict().items()}


def resumption(kind):
    model, optimizer = build(kind)
    start = values(model)
    steps(model, optimizer, 4)
    torch.save(optimizer.state_dict(), file := io.BytesIO())
    whole = steps(model, optimizer, 4)
    model, optimizer = build(kind)
    optimizer.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    resumed = steps(model, optimizer, 4)

    def both(model, optimizer):
        return {f"agent{dist.get_rank()}": list(get_state_dict(model, optimizer))}

    dcp.save(both(model, optimizer), checkpoint_id=kind)
    later = steps(*copy.deepcopy((model, optimizer)), 3)
    model, optimizer = build(kind)
    partial = dcp.DefaultLoadPlanner(allow_partial_load=True)  # Adam skipped the unused layer
    dcp.load(stored := both(model, optimizer), checkpoint_id=kind, planner=partial)
    weights, state = stored[f"agent{dist.get_rank()}"]
    set_state_dict(model, optimizer, model_state_dict=weights, optim_state_dict=state)
    seen = {"start": start, "whole": whole, "resumed": resumed, "later": later}
    return seen | {"from dcp": steps(model, optimizer, 3), "scaled": overflow(model, optimizer)}


def overflow(model, optimizer):
    """Only rank 1 overflows, in the second of three steps."""
    scaler = torch.amp.GradScaler("cpu")
    for step in range(3):
        optimizer.zero_grad()
        factor = torch.inf if (step, dist.get_rank()) == (1, 1) else 1
        scaler.scale(model[1](torch.ones(3)).sum() * factor).backward()
        scaler.step(optimizer)
        scaler.update()
    return [optimizer.state_dict()["dsagd"]["round"], model[1].weight.tolist()]


def descend(kind, schedule, rates, **options):
    """Agent i minimises (i + 1) (x - i)² / 2, so the optimum is 2. Buckets hold two values."""
    rank, x = dist.get_rank(), torch.zeros(5, dtype=torch.float64, requires_grad=True)
    inner = torch.optim.SGD([x], **options)
    optimizer, path = getattr(dsagd.optim, kind)(inner, dsagd.Gossip(schedule)), []
    with mock.patch("dsagd.optim.gossip.BUCKET", 2 if len(rates) < 10 else 9):
        for rate in rates:
            inner.param_groups[0]["lr"] = rate
            x.grad = (rank + 1) * (x.detach() - rank)
            optimizer.step()
            path.append(x.tolist())
    return path


def unlike_shards():
    ring = dsagd.Schedule.from_kind("ring", 4)
    pairs = dsagd.Schedule.from_graphs([nx.Graph([(0, 1), (2, 3)]), nx.Graph([(1, 2), (3, 0)])])
    uneven = dsagd.Schedule.from_graphs([nx.DiGraph([(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)])])
    nesterov = {"momentum": 0.3, "nesterov": True, "foreach": True}  # overwrites the gradient
    seen = {
        "tracked": descend("Tracking", ring, [0.1] * 4),
        "tracked to the end": descend("Tracking", pairs, [0.1] * 60, **nesterov)[-1],
        "pushed": descend("DSGD", uneven, [0.1] * 4),
        "push-sum": dsagd.Gossip(uneven)
        .average(torch.tensor(float(dist.get_rank())), tolerance=1e-5)
        .item(),
    }
    try:
        descend("Tracking", uneven, [])
    except dsagd.InputError as error:
        seen["one-way"] = str(error)
    return seen


def misuse():
    """Every rank loads rank 0's state; then each freezes one of two weights of one shape."""
    model, optimizer = build("Tracking")
    dist.broadcast_object_list(states := [optimizer.state_dict()])
    seen = {}
    try:
        optimizer.load_state_dict(states[0])
    except dsagd.InputError as error:
        seen["another's state"] = str(error)
    model[0].weight.requires_grad_(dist.get_rank() == 0)
    model[1].weight.requires_grad_(dist.get_rank() != 0)
    try:
        optimizer.step()
    except dsagd.InputError as error:
        seen["frozen"] = str(error)
    return seen


def averaging():
    rank, seen = dist.get_rank(), {}
    own = torch.full((2, 3), float(rank), dtype=torch.float64).T
    ring = dsagd.Gossip(dsagd.Schedule.from_kind("ring", 4))
    seen["one round"] = ring.average(own, chebyshev=False).tolist()
    seen["ring"] = ring.average(own, tolerance=1e-9).tolist()
    seen["half"] = ring.average(own.bfloat16(), 20).tolist()
    turns = dsagd.Gossip(dsagd.Schedule.from_function(lambda t: [(t % 3, t % 3 + 1)], 4))
    seen["changing"] = turns.average(own, tolerance=1e-9).tolist()
    pair = dist.new_group([1, 3])
    if rank % 2:
        seen["group"] = (
            dsagd.Gossip(dsagd.Schedule.from_kind("path", 2), pair).average(own).tolist()
        )
    try:
        ring.average(torch.zeros(5 + (rank == 2)))
    except dsagd.InputError as error:
        seen["mismatch"] = str(error)

    send, sent = dist.ProcessGroup.send, []
    dist.ProcessGroup.send = lambda *arguments: sent.append(arguments) or send(*arguments)
    before, layers = ring.round, nn.Sequential(*(nn.Linear(2, 2) for _ in range(5)))
    optimizer = dsagd.optim.DSGD(torch.optim.SGD(layers.parameters(), 0.1), ring, gossip_rounds=3)
    sent.clear()
    optimizer.step()
    return seen | {"messages": len(sent), "rounds": ring.round - before}


def main():
    dist.init_process_group()
    torch.manual_seed(dist.get_rank())
    report = {case["name"]: trajectory(case) for case in json.loads(Path(sys.argv[1]).read_text())}
    report |= {kind: resumption(kind) for kind in ("DSAGD", "DSGD", "Tracking")}
    report |= unlike_shards() | misuse() | averaging()
    Path(f"rank{dist.get_rank()}.json").write_text(json.dumps(report))
    dist.barrier()
    dist.destroy_process_group()


if __name__ == "__main__":
    main()
