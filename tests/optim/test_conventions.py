"""What any `torch.optim.Optimizer` is expected to do. One agent is enough for these."""

import copy
import pickle

import pytest
import torch
from torch import nn
from torch.distributed.checkpoint import state_dict as checkpoint

import dsagd
from dsagd.optim.buckets import buckets

KINDS = ["DSGD", "Tracking", "DSAGD"]
INPUTS = torch.linspace(-1, 1, 12).view(4, 3)


def build(kind, seed=0, inner=torch.optim.Adam):
    torch.manual_seed(seed)
    model, gossip = nn.Linear(3, 2), dsagd.Gossip(dsagd.Schedule.from_kind("ring", 1))
    if kind == "DSAGD":
        constants = {"smoothness": 4, "strong_convexity": 0.1}
        return model, dsagd.optim.DSAGD(model.parameters(), gossip, **constants), gossip
    optimizer = inner(model.parameters(), 0.1)
    return model, getattr(dsagd.optim, kind)(optimizer, gossip) if kind else optimizer, gossip


def steps(model, optimizer, count=3):
    for _ in range(count):
        model(INPUTS).square().mean().backward()
        optimizer.step()
        optimizer.zero_grad()
    return model.weight.detach().clone()


@pytest.mark.parametrize("kind", KINDS[:2])
def test_alone_a_wrapper_is_its_inner_optimizer(kind):
    assert torch.equal(steps(*build(kind)[:2]), steps(*build(None)[:2]))


@pytest.mark.parametrize("kind", KINDS)
def test_a_deep_copy_goes_on_by_itself(kind):
    model, optimizer, gossip = build(kind)
    torch.optim.lr_scheduler.StepLR(optimizer, 1)  # patches `step`
    before = steps(model, optimizer)
    copied = steps(*copy.deepcopy((model, optimizer)))
    assert torch.equal(model.weight, before)
    assert gossip.round == 3
    assert torch.equal(steps(model, optimizer), copied)
    with pytest.raises(dsagd.DsagdError, match="state_dict"):
        pickle.dumps(optimizer)


@pytest.mark.parametrize("flatten", [False, True])
@pytest.mark.parametrize("inner", [torch.optim.Adam, torch.optim.SGD])
@pytest.mark.parametrize("kind", KINDS)
def test_distributed_checkpoints_get_and_set_resume_exactly_and_never_gossip(kind, inner, flatten):
    options = checkpoint.StateDictOptions(flatten_optimizer_state_dict=flatten)
    model, optimizer, gossip = build(kind, inner=inner)
    steps(model, optimizer)
    weights, state = copy.deepcopy(checkpoint.get_state_dict(model, optimizer, options=options))
    assert gossip.round == 3
    fresh, other, gossip = build(kind, seed=1, inner=inner)
    checkpoint.set_state_dict(
        fresh, other, model_state_dict=weights, optim_state_dict=state, options=options
    )
    assert gossip.round == 3
    assert torch.equal(steps(fresh, other), steps(model, optimizer))


@pytest.mark.parametrize("kind", KINDS)
def test_hooks_fire_once_and_see_the_whole_state(kind):
    model, optimizer, _ = build(kind)
    seen = []
    optimizer.register_step_post_hook(lambda *_: seen.append("step"))
    optimizer.register_state_dict_pre_hook(lambda _: seen.append("save"))
    optimizer.register_state_dict_post_hook(lambda _, state: {"packed": state})
    optimizer.register_load_state_dict_pre_hook(lambda _, state: state["packed"])
    optimizer.register_load_state_dict_post_hook(lambda _: seen.append(model.weight.tolist()))
    before = steps(model, optimizer, 1)
    state = copy.deepcopy(optimizer.state_dict())
    nn.init.zeros_(model.weight)
    optimizer.load_state_dict(state)
    assert list(state) == ["packed"]
    assert seen == ["step", "save", before.tolist()]


@pytest.mark.parametrize("kind", KINDS[:2])
def test_a_scheduler_reaches_an_inner_optimizer_that_has_loaded_a_state(kind):
    model, inner, gossip = build(None)
    optimizer = getattr(dsagd.optim, kind)(inner, gossip)
    scheduler = torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.5)
    inner.load_state_dict(inner.state_dict())
    steps(model, optimizer, 1)
    scheduler.step()
    assert inner.param_groups[0]["lr"] == 0.05


@pytest.mark.parametrize("unscale_first", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_grad_scaler_changes_nothing_and_an_overflow_is_skipped(kind, unscale_first):
    model, optimizer, _ = build(kind, inner=torch.optim.SGD)
    scaler = torch.amp.GradScaler("cpu")
    for factor in (1, torch.inf, 1, 1):
        scaler.scale(model(INPUTS).square().mean() * factor).backward()
        if unscale_first:
            scaler.unscale_(optimizer)
        scaler.step(optimizer)
        scaler.update()
        optimizer.zero_grad()
    assert torch.equal(model.weight, steps(*build(kind, inner=torch.optim.SGD)[:2]))


def test_another_optimizers_state_is_refused_before_anything_changes():
    for kind, other in [("DSGD", "DSAGD"), ("DSAGD", "Tracking"), ("Tracking", None)]:
        (model, source, _), (_, optimizer, gossip) = build(other), build(kind)
        steps(model, source)
        with pytest.raises(dsagd.InputError, match="another optimizer"):
            optimizer.load_state_dict(source.state_dict())
        assert (gossip.round, len(optimizer.state)) == (0, 0)


@pytest.mark.parametrize("then", ["step", "eval", "reload"])
def test_dsagd_keeps_an_edit_of_the_parameters(then):
    results = []
    for edit in (0, 5):
        model, optimizer, _ = build("DSAGD")
        steps(model, optimizer)
        model.weight.data += edit
        if then == "reload":
            optimizer.load_state_dict(optimizer.state_dict())
        else:
            getattr(optimizer, then)()
        results.append(model.weight.detach())
    assert torch.allclose(results[1], results[0] + 5)


def test_dsagd_gives_x_to_frozen_parameters_too():
    (model, optimizer, _), (twin, reference, _) = build("DSAGD"), build("DSAGD")
    y = steps(model, optimizer)
    steps(twin, reference)
    model.requires_grad_(False)
    optimizer.eval()
    reference.eval()
    assert torch.equal(model.weight, twin.weight)
    assert not torch.equal(model.weight, y)
    optimizer.train()
    assert torch.equal(model.weight, y)


@pytest.mark.parametrize("rate", [0, 0.25])
def test_a_scheduler_scales_dsagds_step(rate):
    model, optimizer, _ = build("DSAGD")
    torch.optim.lr_scheduler.LambdaLR(optimizer, lambda _: rate)
    optimizer.param_groups[0]["strong_convexity"] = 0
    start = model.weight.detach().clone()
    model.weight.sum().backward()
    optimizer.step()
    optimizer.eval()
    assert torch.allclose(model.weight, start - rate / (2 * 4))


def test_tracking_refuses_what_needs_more_than_one_dense_gradient():
    with pytest.raises(dsagd.InputError, match="LBFGS cannot"):
        build("Tracking", inner=torch.optim.LBFGS)


def test_buckets_hold_every_value_once_within_their_size():
    big, turned = torch.arange(50.0), torch.arange(12.0).view(3, 4).T
    tensors = [big, big.data, turned, torch.ones(3).half(), *torch.ones(9, 2), torch.ones(())]
    expected = [tensor + 1 for tensor in tensors]
    with buckets(tensors, 16) as rows:
        assert [row.shape[1] for row in rows] == [16, 16, 16, 16, 12, 3, 5]
        assert rows[0].data_ptr() == big.data_ptr()
        for row in rows:
            row += 1
    assert all(map(torch.equal, tensors, expected))


@pytest.mark.parametrize("kind", KINDS)
def test_a_state_of_other_shapes_is_refused(kind):
    model, optimizer, _ = build(kind)
    steps(model, optimizer)
    state = optimizer.state_dict()
    model.weight.data = torch.zeros(4, 2, 3)  # which the state would broadcast to
    with pytest.raises(dsagd.InputError, match="other shapes"):
        optimizer.load_state_dict(state)


def test_a_model_saved_after_eval_may_be_loaded_after_dsagds_state():
    model, optimizer, _ = build("DSAGD")
    steps(model, optimizer)
    optimizer.eval()
    saved = copy.deepcopy(model.state_dict())
    optimizer.train()
    model.load_state_dict(saved)
    optimizer.eval()
    assert torch.equal(model.weight, saved["weight"])
