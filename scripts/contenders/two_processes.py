"""dsagd on two processes, and the bare loops in the same two. $PIN tunes their scheduling."""

import os
import socket
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

from dsagd.links.pinning import pin_this_rank

if os.environ.get("PIN"):
    pin_this_rank()  # before torch starts a thread, as the command line does
sys.path.insert(0, str(Path(__file__).parent.parent))

import torch
import torch.distributed as dist
from measuring import in_turn, load, seconds_per_iteration, seconds_to_gap, set_up

from dsagd.gossip.joining import join
from dsagd.gossip.world import World

A9A = {"agents": 2, "data.train": "a9a", "problem.l2": 1e-4}


def timer(action: Callable[[], object], count: int) -> Callable[[], float]:
    def measure() -> float:
        action()
        began = perf_counter()
        for _ in range(count):
            action()
        return (perf_counter() - began) / count

    return measure


def connect(world: World) -> socket.socket:
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = world.announce(server.getsockname()[1])
        link = socket.create_connection(("127.0.0.1", port)) if world.rank else server.accept()[0]
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return link


@torch.inference_mode()
def rounds(world: World, size: int, count: int) -> dict[str, float]:
    mixer, peer = set_up(load(A9A, world)).method.gossip, 1 - world.rank
    values, result = torch.ones(2, 1, size, dtype=torch.float64)

    def bare() -> None:
        operations = [dist.P2POp(dist.irecv, result, peer), dist.P2POp(dist.isend, values, peer)]
        for work in dist.batch_isend_irecv(operations):
            work.wait()

    actions = {"round": lambda: mixer.mix(values, out=result), "bare": bare}
    with connect(world) as link:
        if size < 1000:
            message = bytes(8 * size)
            actions["socket"] = lambda: (
                link.sendall(message),
                link.recv(len(message), socket.MSG_WAITALL),
            )
        return in_turn(
            {f"{name} {size}": timer(action, count) for name, action in actions.items()}, 5
        )


def main() -> None:
    with join(300) as world:
        figures = rounds(world, 123, 500) | rounds(world, 1_000_000, 20)
        figures["step"] = seconds_per_iteration(
            load(A9A | {"method": {"name": "dsgd", "batch_size": 64}}, world), 2000
        )
        best = A9A | {"method.name": "tracked_dsagd"}
        figures |= in_turn({"gap": seconds_to_gap(best, 1e-4, world)}, 5)
        if world.rank == 0:
            print("".join(f"RESULT {name}: {value}\n" for name, value in figures.items()))
        world.barrier()


if __name__ == "__main__":
    main()
