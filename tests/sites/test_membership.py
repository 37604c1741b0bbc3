"""The membership logic on a simulated network, with a stand-in for the trainer."""

from collections import deque
from dataclasses import dataclass, field
from random import Random

import networkx as nx
import pytest

from dsagd.sites.membership import GRACE_SECONDS, Membership
from dsagd.sites.views import News, View, bundle, choose_edges

TICK = 0.25
RING = [(0, 1), (1, 2), (2, 3), (0, 3)]


@dataclass
class Node:
    """Its trainer floods the set of sites that it has heard of, until that is the whole view."""

    logic: Membership
    view: View | None = None
    step: int = 0
    heard: set = field(default_factory=set)
    inbox: dict = field(default_factory=dict)
    result: tuple | None = None
    """The view, and the sites whose rows really reached it."""


class Network:
    def __init__(self, links, patience, seed=0, quorum=None):
        self.links, self.patience, self.random = links, patience, Random(seed)
        self.size = 1 + max(b for _, b in links)
        self.quorum = quorum or self.size
        self.nodes, self.gone, self.frozen, self.blocked = {}, {}, set(), set()
        self.wires = {}
        """(from, to): the session, and the messages on their way. None there ends the link."""
        self.seconds, self.views = 0.0, set()

    def start(self, *sites):
        for site in sites:
            self.gone.pop(site, None)
            self.nodes[site] = Node(Membership(site, self.links, self.patience, self.random))

    def kill(self, site):
        self.nodes.pop(site, None)
        self.frozen.discard(site)
        for link in self.links:
            if site in link:
                self.cut(link)

    def cut(self, link):
        """What is on its way is lost from some point on, and each end notices in its own time."""
        for ends in (link, link[::-1]):
            if ends in self.wires:
                queue = self.wires[ends]
                for _ in range(self.random.randint(0, len(queue))):
                    queue.pop()
                queue.append(None)

    def run(self, seconds, until=lambda: False):
        for _ in range(int(seconds / TICK)):
            for _ in range(3):
                self.deliver(until)
                if until() or not self.nodes:
                    return
            self.seconds += TICK
            for site in self.awake():
                self.react(site, TICK)

    def awake(self):
        return [site for site in self.nodes if site not in self.frozen]

    def deliver(self, until):
        for a, b in self.links:
            idle = (a, b) not in self.wires and (b, a) not in self.wires
            able = idle and (a, b) not in self.blocked and {a, b} <= set(self.awake())
            if able and self.random.random() < 0.6:
                session = self.random.getrandbits(63)
                self.wires[a, b], self.wires[b, a] = deque(), deque()
                for site, peer in ((a, b), (b, a)):
                    self.nodes[site].logic.link_up(peer, session)
                    self.react(site)
        for (peer, site), queue in list(self.wires.items()):
            if not queue or site in self.frozen or self.random.random() < 0.3:
                continue
            node = self.nodes.get(site)
            if node is None or peer not in node.logic.sessions:
                del self.wires[peer, site]
                continue
            for _ in range(self.random.randint(1, len(queue))):
                message = queue.popleft()
                if message is None:
                    node.logic.link_down(peer)
                    del self.wires[peer, site]
                    break
                if isinstance(message, tuple):
                    if node.logic.view and message[0] == node.logic.view.id:
                        node.inbox.setdefault((message[0], peer), deque()).append(message[1])
                else:
                    for part in message.records if isinstance(message, News) else [message]:
                        node.logic.hear(peer, part)
            self.react(site)
            if until():
                return

    def react(self, site, seconds=0.0):
        node = self.nodes[site]
        node.logic.advance(seconds)
        self.post(site)
        if node.logic.phase == "working":
            self.train(site, node)
            self.post(site)
        if node.logic.phase == "closed":
            self.gone[site] = self.nodes.pop(site)
            for (a, _), queue in self.wires.items():
                if a == site:
                    queue.append(None)

    def post(self, site):
        logic = self.nodes[site].logic
        for peer, message in bundle(logic.outbox):
            self.wires.get((site, peer), []).append(message)
        logic.outbox.clear()

    def train(self, site, node):
        logic, view = node.logic, node.logic.view
        assert view.is_sound(logic.size, logic.links)
        self.views.add(view.key)
        edges = {a + b - site: session for a, b, session in view.edges if site in (a, b)}
        lost = {peer for peer, session in edges.items() if logic.sessions.get(peer) != session}
        if view is not node.view:
            node.view, node.step, node.heard = view, 0, {(site, logic.launch)}
        queues = {peer: node.inbox.setdefault((view.id, peer), deque()) for peer in edges}
        if node.step and not all(queues.values()):
            if any(not queues[peer] for peer in lost):
                logic.failed(view)
                logic.advance()
            return
        for queue in queues.values() if node.step else ():
            node.heard |= queue.popleft()
        if node.step == len(view.members):
            assert node.heard == set(view.members)
            enough = len(view.members) >= self.quorum
            if enough and (logic.is_whole or not logic.has_model):
                node.result = view.key, tuple(sorted(site for site, _ in node.heard))
            logic.has_model |= logic.is_whole
            logic.ended(view, enough)
        elif lost:
            logic.failed(view)
        else:
            node.step += 1
            for peer in edges:
                self.wires.get((site, peer), []).append((view.id, frozenset(node.heard)))
            return
        logic.advance()

    def results(self):
        return {site: node.result for site, node in self.gone.items()}

    def disturb(self):
        random, site = self.random, self.random.randrange(self.size)
        fault = random.choice(["start", "start", "kill", "freeze", "cut", "split", "heal"])
        if fault == "start" and site not in self.nodes and site not in self.gone:
            self.start(site)
        elif fault == "kill":
            self.kill(site)
        elif fault == "freeze" and site in self.nodes:
            self.frozen ^= {site}
            for link in self.links:
                if site in link and random.random() < 0.5:
                    self.cut(link)
        elif fault == "cut":
            self.cut(random.choice(self.links))
        elif fault == "split":
            side = {site for site in range(self.size) if random.random() < 0.5}
            self.block(link for link in self.links if len(side.intersection(link)) == 1)
        elif fault == "heal":
            self.blocked.clear()

    def block(self, links):
        for link in links:
            self.blocked.add(link)
            self.cut(link)


def history(seed):
    """Faults, then calm. In one history of four, some site or link never comes back."""
    random = Random(seed)
    size, lasting = random.randint(2, 5), seed % 4 == 0
    graph = nx.random_labeled_tree(size, seed=seed)
    graph.add_edges_from(random.sample(range(size), 2) for _ in range(random.randint(0, 3)))
    links = sorted({tuple(sorted(edge)) for edge in graph.edges})
    patience = 2 if lasting else 40
    network = Network(links, patience, seed, quorum=random.randint(1, size))
    network.start(*random.sample(range(size), random.randint(1, size)))
    for _ in range(random.randint(1, 10)):
        network.run(random.choice([0.25, 0.25, 0.5, 1]))
        network.disturb()
    network.frozen.clear()
    left_early = dict(network.gone)
    if not lasting:
        network.blocked.clear()
        network.start(*(s for s in range(size) if s not in network.nodes and s not in left_early))
    network.run(4 * (patience + GRACE_SECONDS))
    assert not network.nodes, "a site hangs"

    results, everyone = network.results(), tuple(range(size))
    assert all(len(result[1]) >= network.quorum for result in results.values() if result)
    if not lasting and not left_early:
        assert [results[site] and results[site][1] for site in everyone] == [everyone] * size
    # Whoever left by agreement on all rows holds what every other such site holds.
    agreed = {
        node.result
        for node in network.gone.values()
        if node.logic.is_whole and node.logic.settled == node.logic.view and not node.logic.too_late
    }
    assert len(agreed) <= 1
    return network


def test_a_thousand_histories_of_faults_end_with_true_results_and_nobody_hanging():
    outcomes = set()
    for seed in range(1000):
        try:
            network = history(seed)
        except AssertionError as error:
            raise AssertionError(f"history({seed})") from error
        for result in network.results().values():
            outcomes.add(result and len(result[1]) == network.size)
    assert outcomes == {None, False, True}


def one_result(network, sites):
    results = network.results()
    assert not network.nodes
    assert len({results[site] for site in sites}) == 1
    assert results[sites[0]][1] == tuple(sites)


def test_sites_that_start_minutes_apart_wait_for_the_last():
    network = Network(RING, patience=600)
    for site in (2, 0, 3, 1):
        network.start(site)
        network.run(200)
    one_result(network, [0, 1, 2, 3])


def test_a_ring_finishes_without_one_link():
    network = Network(RING, patience=600)
    network.block([(0, 1)])
    network.start(0, 1, 2, 3)
    network.run(10)
    one_result(network, [0, 1, 2, 3])


def test_a_flapping_link_is_left_out_so_that_the_others_finish():
    network = Network(RING, patience=600)
    network.start(0, 1, 2, 3)
    for _ in range(40):
        network.run(0.5)
        network.cut((1, 2))
    one_result(network, [0, 1, 2, 3])


def test_a_bridge_that_never_holds_does_not_keep_sites_for_ever():
    network = Network([(0, 1), (1, 2), (2, 3)], patience=5)
    network.start(0, 1, 2, 3)
    for _ in range(400):
        network.run(0.25)
        network.cut((1, 2))
    assert not network.nodes


@pytest.mark.parametrize(("quorum", "covered"), [(2, [(0, 1), (2, 3)]), (3, [None, None])])
def test_neither_half_of_a_partition_has_all_rows(quorum, covered):
    network = Network(RING, patience=20, quorum=quorum)
    network.block([(1, 2), (0, 3)])
    network.start(0, 1, 2, 3)
    network.run(30)
    results = network.results()
    assert [results[site] and results[site][1] for site in (0, 2)] == covered
    assert (results[0], results[2]) == (results[1], results[3])
    assert 20 <= network.seconds < 25


@pytest.mark.parametrize("seed", range(24))
def test_a_site_that_returns_as_the_others_finish_joins_them_or_ends_in_time(seed):
    network = Network(RING, patience=5, seed=seed, quorum=3)
    network.start(0, 1, 2)
    network.run(4.5 + seed * TICK / 2)
    network.start(3)
    network.run(15)
    results = network.results()
    assert not network.nodes
    assert results[0] == results[1] == results[2] is not None
    assert results[3] == (results[0] if 3 in results[0][1] else None)


def test_those_with_the_model_stay_for_a_site_that_died_before_it_had_it():
    network = Network(RING, patience=600, seed=1)
    network.start(0, 1, 2, 3)
    network.run(10, until=lambda: any(node.result for node in network.nodes.values()))
    victim = next(site for site, node in network.nodes.items() if not node.result)
    network.kill(victim)
    network.run(300)
    network.start(victim)
    network.run(10)
    one_result(network, [0, 1, 2, 3])


def test_a_site_that_has_the_model_does_not_wait_long_for_those_who_have_left():
    network = Network(RING, patience=600)
    network.start(2)
    network.nodes[2].logic.has_model = True
    network.run(GRACE_SECONDS + 1)
    assert not network.nodes


def test_shaky_edges_serve_only_to_connect():
    live = {(0, 1, 7): 0, (1, 2, 7): 1, (0, 2, 7): 0, (2, 3, 7): 5, (0, 3, 7): 3}
    assert choose_edges(live, range(4)) == ((0, 1, 7), (0, 2, 7), (0, 3, 7), (1, 2, 7))
