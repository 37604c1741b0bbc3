"""Links between threads, which run many small jobs in the time that one launch takes."""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from queue import Empty, SimpleQueue

from dsagd import PeerError
from dsagd.gossip.world import World
from dsagd.links.base import Links
from dsagd.topology.trees import spanning_tree


class QueueLinks(Links):
    def __init__(self, rank, size, queues):
        self.rank, self.size, self.queues = rank, size, queues
        self.neighbours = [to for origin, to in queues if origin == rank]
        self.sent = defaultdict(int)

    def send(self, peer, parts, stage):
        self.sent[peer] += 1
        self.queues[self.rank, peer].put(b"".join(parts))

    def receive(self, peer, stage):
        try:
            return self.queues[peer, self.rank].get(timeout=20)
        except Empty:
            raise PeerError(f"rank {peer} is silent") from None


def worlds(size, edges=None, **options):
    """Only the edges exist; without any, all pairs do."""
    pairs = edges or [(a, b) for a in range(size) for b in range(a)]
    queues = {ends: SimpleQueue() for a, b in pairs for ends in ((a, b), (b, a))}
    tree = spanning_tree(edges, size) if edges else None
    return [World(QueueLinks(rank, size, queues), tree, **options) for rank in range(size)]


def in_each(all_worlds, work):
    with ThreadPoolExecutor(len(all_worlds)) as pool:
        return list(pool.map(work, all_worlds))
