import json
from pathlib import Path

import numpy as np
import pytest
import torch

import dsagd
from tests.support import reference_cases, torchrun

KINDS = ["DSAGD", "DSGD", "Tracking"]


@pytest.fixture(scope="module")
def ranks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("optim")
    (folder / "cases.json").write_text(json.dumps(reference_cases()))
    torchrun(4, Path(__file__).with_name("in_a_job.py"), "cases.json", cwd=folder)
    return [json.loads((folder / f"rank{rank}.json").read_text()) for rank in range(4)]


def test_a_linear_layer_with_autograd_reproduces_the_reference_trajectories(ranks, shared):
    assert len(reference_cases()) == 3
    for case in reference_cases():
        for iteration, expected in case["x_after"].items():
            actual = np.array([rank[case["name"]][iteration] for rank in ranks])
            assert abs(actual - expected).max() < 1e-10


@pytest.mark.parametrize("kind", KINDS)
def test_ranks_start_equal_and_resume_exactly(ranks, kind):
    for rank in ranks:
        assert rank[kind]["start"] == ranks[0][kind]["start"]
        assert rank[kind]["resumed"] == rank[kind]["whole"]
        assert rank[kind]["from dcp"] == rank[kind]["later"]
    assert ranks[0][kind]["later"] != ranks[1][kind]["later"]


@pytest.mark.parametrize("kind", KINDS)
def test_an_overflow_on_one_rank_keeps_all_in_step(ranks, kind):
    rounds, weights = zip(*(rank[kind]["scaled"] for rank in ranks), strict=True)
    assert set(rounds) == {{"DSAGD": 3 * 13, "DSGD": 14, "Tracking": 13}[kind]}
    assert np.isfinite(weights).all()


def test_another_ranks_state_and_unlike_freezing_are_refused(ranks):
    assert ["another's state" in rank for rank in ranks] == [False, True, True, True]
    assert all(
        "which parameters are frozen: [0, 1] against [1, 2]" in rank["frozen"] for rank in ranks
    )


def gradients(x):
    return np.arange(1, 5) * (x - np.arange(4))


def test_tracking_follows_its_recursion_and_reaches_the_common_optimum(ranks):
    ring = sum(np.roll(np.eye(4), shift, 0) for shift in (-1, 0, 1)) / 3
    x = s = previous = np.zeros(4)
    for step in range(4):
        s, previous = ring @ (s + gradients(x) - previous), gradients(x)
        x = ring @ (x - 0.1 * s)
        for rank, expected in zip(ranks, x, strict=True):
            assert rank["tracked"][step] == pytest.approx([expected] * 5)
    for rank in ranks:
        assert rank["tracked to the end"] == pytest.approx([2] * 5, abs=1e-6)


def test_on_one_way_links_dsgd_is_gradient_push_and_tracking_is_refused(ranks):
    links = np.eye(4) + np.roll(np.eye(4), 1, 0)
    links[2, 0] = 1
    push, sums, weights = links / links.sum(0), np.zeros(4), np.ones(4)
    for step in range(4):
        sums, weights = push @ (sums - 0.1 * gradients(sums / weights)), push @ weights
        for rank, expected in zip(ranks, sums / weights, strict=True):
            assert rank["pushed"][step] == pytest.approx([expected] * 5)
    for rank in ranks:
        assert rank["push-sum"] == pytest.approx(1.5, abs=1e-4)
        assert "Tracking needs two-way links" in rank["one-way"]


@pytest.mark.parametrize("kind", KINDS)
def test_frozen_parameters_stay_and_those_without_a_gradient_follow_the_neighbours(ranks, kind):
    assert ranks[1][kind]["whole"]["0.bias"] == [1, 1]
    assert ranks[1][kind]["whole"]["1.weight"] != ranks[1][kind]["start"]["1.weight"]


def test_gossip_averages_any_tensor(ranks):
    for number, rank in enumerate(ranks):
        neighbourhood = np.mean([(number + step) % 4 for step in (-1, 0, 1)])
        assert np.array(rank["one round"]) == pytest.approx(np.full((3, 2), neighbourhood))
        for key in ("ring", "changing", "half"):
            assert np.array(rank[key]) == pytest.approx(np.full((3, 2), 1.5), abs=3e-9)
        assert rank.get("group") == ([[2, 2]] * 3 if number % 2 else None)
        assert "rank 2 disagrees with rank 0 on the shapes" in rank["mismatch"]


def test_ten_tensors_travel_as_one_message_to_each_neighbour(ranks):
    assert (ranks[0]["rounds"], ranks[0]["messages"]) == (3, 6)


@pytest.fixture
def alone():
    return dsagd.Gossip(dsagd.Schedule.from_kind("ring", 1))


def test_each_group_uses_its_own_constants(alone):
    first, second = torch.zeros(1, requires_grad=True), torch.zeros(1, requires_grad=True)
    groups = [{"params": [first]}, {"params": [second], "smoothness": 4.0}]
    optimizer = dsagd.optim.DSAGD(groups, alone, smoothness=1, strong_convexity=0)
    (first + second).backward()
    optimizer.step()
    optimizer.eval()
    assert (first.item(), second.item()) == (-1 / 2, -1 / 8)
    with pytest.raises(dsagd.DsagdError, match=r"call train\(\)"):
        optimizer.step()


def test_a_scheduler_on_the_wrapper_reaches_the_inner_optimizer_after_a_load(alone):
    weight = torch.zeros(1, requires_grad=True)
    optimizer = dsagd.optim.DSGD(torch.optim.SGD([weight], 1.0), alone)
    scheduler = torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.5)
    optimizer.load_state_dict(optimizer.state_dict())
    for _ in range(2):
        optimizer.zero_grad()
        weight.sum().backward()
        optimizer.step()
        scheduler.step()
    assert weight.item() == -1.5


def test_misuse_is_named(alone):
    weight = torch.zeros(1, requires_grad=True)
    with pytest.raises(dsagd.InputError, match="torchrun"):
        dsagd.Gossip(dsagd.Schedule.from_kind("ring", 3))
    with pytest.raises(dsagd.InputError, match="positive smoothness"):
        dsagd.optim.DSAGD([weight], alone, smoothness=0, strong_convexity=0)
    with pytest.raises(dsagd.InputError, match="wraps an optimizer"):
        dsagd.optim.DSGD([weight], alone)
    with pytest.raises(dsagd.InputError, match="floating-point"):
        alone.average(torch.arange(3))
