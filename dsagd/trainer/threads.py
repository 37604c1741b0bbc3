"""Small steps run faster on one thread: sharing them out costs more than they do."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from dsagd.problems.problem import Problem

_SMALL_STATE = 2**15
_SMALL_BATCH = 2**18


@contextmanager
def threads_for_steps(problem: Problem, batch_size: int | None) -> Iterator[None]:
    threads, rows = torch.get_num_threads(), len(problem.targets)
    entries = problem.shards.features.size / max(rows, 1)
    if batch_size:
        rows = min(rows, problem.block * batch_size)
    is_small = (
        problem.block * problem.dimension <= _SMALL_STATE
        and rows * entries * problem.outputs <= _SMALL_BATCH
    )
    if threads == 1 or not is_small:
        yield
        return
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
