"""Trees that carry an exact sum: inward to a root, and the total outward again."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from dsagd.topology.edges import Edges, require_connected

Numbers = NDArray[np.int64]
_ALL_PAIRS = 64
_SEARCH_BUDGET = 2_000_000
"""Links that the search for a centre may visit; it is exact on all but huge graphs."""


@dataclass(frozen=True)
class Tree:
    """Whom each process sends its part to, and whom it hears the total from.

    A root names itself in both. Two roots name each other: they swap, and both know the total.
    """

    up: tuple[int, ...]
    down: tuple[int, ...]

    @classmethod
    def binary(cls, size: int) -> "Tree":
        """For processes that can all reach each other. Ranks 0 and 1 are its roots."""
        parents = (min(1, size - 1), 0, *(rank // 2 for rank in range(size - 2)))[:size]
        return cls(parents, parents)

    def is_root(self, rank: int) -> bool:
        return self.up[self.up[rank]] == rank

    def towards(self, root: int) -> tuple[int, ...]:
        """Each process's next step to `root` along the inward links, which must work both ways."""
        steps, here, behind = list(self.up), root, root
        while True:
            steps[here] = behind
            if self.up[here] in (here, behind):
                return tuple(steps)
            here, behind = self.up[here], here


@dataclass(frozen=True)
class Route:
    """The same among agents, with the round in which each message travels."""

    up: Numbers
    sent: Numbers
    down: Numbers
    heard: Numbers
    rounds: int

    @property
    def messages(self) -> int:
        return 2 * (len(self.up) - 1)

    @property
    def roots(self) -> Numbers:
        return np.flatnonzero(self.up[self.up] == np.arange(len(self.up)))

    def hops(self) -> Numbers:
        """[agents]: the links that an agent's own value crosses on its way in."""
        ahead, hops = self.up.copy(), np.ones_like(self.up)
        ahead[self.roots], hops[self.roots] = self.roots, 0
        while hops[ahead].any():
            hops, ahead = hops + hops[ahead], ahead[ahead]
        return hops

    def among(self, owners: Numbers) -> Tree:
        """The tree of the processes that hold the agents.

        A process adds its agents up and sends when the last of them would leave it, by which
        time all that passes through it has arrived. It hears when the first of them would.
        """
        up, down = np.tile(np.arange(owners.max() + 1), (2, 1))
        for links, times, chosen in ((self.up, -self.sent, up), (self.down, self.heard, down)):
            crossing = np.flatnonzero(owners != owners[links])
            crossing = crossing[np.argsort(times[crossing], kind="stable")]
            ranks, first = np.unique(owners[crossing], return_index=True)
            chosen[ranks] = owners[links[crossing[first]]]
            chosen[owners[self.roots]] = owners[self.up[self.roots]]
        return Tree(tuple(up.tolist()), tuple(down.tolist()))


def spanning_tree(pairs: Any, size: int) -> Tree:
    """A shallow tree of these two-way links between processes, which must connect them."""
    edges = np.asarray(pairs, dtype=np.int64).reshape(-1, 2)
    require_connected(edges, size)
    return static_route(edges, size, directed=False).among(np.arange(size))


def static_route(edges: Edges, agents: int, directed: bool) -> Route:
    """Shortest paths to the graph's centre and back."""
    outward = sparse.csr_array((np.ones(len(edges)), edges.T), shape=(agents, agents))
    if not directed:
        outward = outward + outward.T
    inward = outward.T.tocsr()
    root = _centre(outward, inward)
    (far_in, up), (far_out, down) = _paths(inward, root), _paths(outward, root)
    turn = int(far_in.max())
    if not directed and agents > 1:
        # If the deepest agents all lie behind one neighbour, it and the root swap their sums.
        branch = np.where(up == root, np.arange(agents), up)
        for _ in range(int(far_in.max()).bit_length()):
            branch = branch[branch]
        deepest = np.unique(branch[far_in == far_in.max()])
        if len(deepest) == 1:
            up[root] = down[root] = deepest[0]
            far_in = far_out = far_in - (branch == deepest[0])
    return Route(up, far_in.max() - far_in, down, turn - 1 + far_out, turn + int(far_out.max()))


def _paths(graph: sparse.csr_array, root: int) -> tuple[Numbers, Numbers]:
    """[agents] twice: the distance from `root`, and the agent before on the way."""
    far, before = csgraph.dijkstra(graph, indices=root, unweighted=True, return_predecessors=True)
    before[root] = root
    return far.astype(np.int64), before.astype(np.int64)


def _centre(outward: sparse.csr_array, inward: sparse.csr_array) -> int:
    """Try the agent that looks best; those farthest from it then show how bad the others are."""
    agents = outward.shape[0]
    if agents <= _ALL_PAIRS:
        far = csgraph.dijkstra(outward, unweighted=True)
        return int(np.argmin(far.max(0) + far.max(1)))
    least_in, least_out = np.zeros((2, agents), dtype=np.int64)
    best, shortest = 0, 2 * agents
    for _ in range(min(64, max(3, _SEARCH_BUDGET // (4 * (agents + outward.nnz))))):
        agent = int(np.argmin(least_in + least_out))
        if least_in[agent] + least_out[agent] >= shortest:
            break
        far_in, far_out = _paths(inward, agent)[0], _paths(outward, agent)[0]
        if far_in.max() + far_out.max() < shortest:
            best, shortest = agent, int(far_in.max() + far_out.max())
        least_in = np.maximum(least_in, _paths(outward, int(far_in.argmax()))[0])
        least_out = np.maximum(least_out, _paths(inward, int(far_out.argmax()))[0])
    return best
