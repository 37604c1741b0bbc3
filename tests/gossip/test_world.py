import struct

import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from dsagd import DsagdError, InputError, PeerError, Schedule
from dsagd.gossip.mixer import Mixer
from dsagd.gossip.transport import Kind
from dsagd.topology.edges import dense_weights
from dsagd.topology.spectrum import measure
from tests.gossip.threads import in_each, worlds

RING = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)]


def ring_mixer(world):
    schedule = Schedule.from_graphs([RING], 5)
    return Mixer(schedule, measure(schedule), np.arange(5), world.rank, world.transport)


@given(st.integers(1, 7), st.none() | st.integers(0, 99))
def test_exchanges_are_exact_on_any_tree_and_equal_to_the_bit(size, seed):
    edges = None if seed is None else list(nx.random_labeled_tree(size, seed=seed).edges)
    numbers = np.random.default_rng(size).normal(size=(size, 2, 3))

    def work(world):
        sums, maxima = world.reduce(*numbers[world.rank])
        parts = world.gather(torch.full((world.rank,), world.rank))
        values = world.collect({0: "common", world.rank + 1: [world.rank, "é\n"]})
        return sums.tolist(), maxima.tolist(), values, [part.tolist() for part in parts]

    first, *others = in_each(worlds(size, edges), work)
    assert first[0] == pytest.approx(numbers[:, 0].sum(0))
    assert first[1] == numbers[:, 1].max(0).tolist()
    assert list(first[2].values()) == ["common", *([rank, "é\n"] for rank in range(size))]
    assert first[3] == [[rank] * rank for rank in range(size)]
    assert all(other == (*first[:3], []) for other in others)


def test_an_exchange_is_one_message_a_hop_and_together_is_free():
    def work(world):
        with world.together():
            world.collect({world.rank: "x" * 999})
        return world.transport.messages

    assert sum(in_each(worlds(5, RING), work)) == 2 * 4


def test_values_that_conflict_are_refused_by_all():
    def work(world):
        with pytest.raises(InputError, match="agent 7 holds: false against true"):
            world.collect({7: world.rank == 3})

    in_each(worlds(5, RING), work)


@pytest.mark.parametrize("culprits", [{0}, {3}, {2, 4}, set(range(5))])
@pytest.mark.parametrize("then", ["gossip", "sum", "gather"])
def test_a_failure_reaches_everyone_whatever_they_do_next_and_the_links_stay_usable(culprits, then):
    def work(world):
        with pytest.raises(InputError) as caught, world.together():  # noqa: PT012
            with world.together():
                if world.rank in culprits:
                    raise InputError("no such file")
            if then == "gossip":
                ring_mixer(world).mix(torch.ones(1, 3), 9)
            if then == "gather":
                world.gather(torch.ones(2))
            world.settle()
        return str(caught.value), world.sum(np.ones(1)).item()

    origin = "" if len(culprits) == 5 else f"rank {min(culprits)}: "
    assert set(in_each(worlds(5, RING), work)) == {(f"{origin}no such file", 5)}


@pytest.mark.parametrize("other_fails", [False, True])
def test_a_signal_at_the_end_of_a_wait_loses_no_message(other_fails):
    def work(world):
        links = world.transport.links
        receive = links.receive

        def signalled(peer, stage):
            message = receive(peer, stage)
            world.interrupt(DsagdError("stopped"))
            return message

        if world.rank == 0:
            links.receive = signalled
        with pytest.raises(DsagdError) as caught, world.together():  # noqa: PT012
            if world.rank == 1 and other_fails:
                raise InputError("no such file")
            world.settle()
            world.settle()
        return str(caught.value), world.sum(np.ones(1)).item()

    expected = "rank 1: no such file" if other_fails else "rank 0: stopped"
    assert set(in_each(worlds(2), work)) == {(expected, 2)}


def test_a_discreet_process_keeps_its_error_and_its_overflow_to_itself():
    def work(world):
        with pytest.raises(DsagdError) as caught, world.together():
            world.sum(np.array([np.inf if world.rank == 2 else 1]))
        return str(caught.value)

    said = in_each(worlds(5, RING, discreet=True), work)
    assert "overflowed" in said.pop(2)
    assert set(said) == {"rank 2: it could not go on; its own output says why"}


@pytest.mark.parametrize(
    ("call", "kind", "content", "cause"),
    [
        ("sum", Kind.SUMS, bytes(8), "8 bytes in place of 16"),
        ("sum", Kind.SUMS, struct.pack("2d", 1, np.nan), "not finite"),
        ("sum", Kind.ROWS, bytes(16), "rows in place of sums"),
        ("sum", 99, bytes(16), "an unknown message"),
        ("rows", Kind.ROWS, bytes(24), "24 bytes in place of 8"),
        ("rows", Kind.ROWS, struct.pack("2f", 1, np.inf), "not finite"),
        ("collect", Kind.VALUES, b"1 {", "not JSON"),
        ("collect", Kind.VALUES, b"\xff", "not JSON"),
        ("collect", Kind.VALUES, b"1 " + b"[" * 100_000, "not JSON"),
        ("collect", Kind.VALUES, b"1 [1e999]", "not finite"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_malformed_message_is_refused_with_its_senders_name(call, kind, content, cause):
    world, other = worlds(2, discreet=True)
    other.transport.links.send(0, [struct.pack("<Q", kind), content], "")
    calls = {
        "sum": lambda: world.sum(np.ones(2)),
        "rows": lambda: world.transport.start([], [(1, torch.ones(2))], 0)(),
        "collect": lambda: world.collect({}),
    }
    with pytest.raises(PeerError, match=f"rank 1 sent .*{cause}"):
        calls[call]()


def test_overlapping_rounds_can_end_in_any_order_with_a_sum_between():
    values = torch.arange(30.0).view(3, 5, 2)

    def work(world):
        mixer, own = ring_mixer(world), values[:, world.rank, None]
        parts, out = list(own.clone()), torch.empty(1, 2)
        finishes = [mixer.start(part, 0) for part in parts]
        finishes[1](out)
        world.settle()
        finishes[2](parts[2])
        finishes[0](parts[0])
        return torch.stack([parts[0], out, parts[2]])

    expected = dense_weights(np.array(RING), 5) @ values.numpy()
    assert torch.cat(in_each(worlds(5, RING), work), 1).numpy() == pytest.approx(expected)
