"""Small steps run faster on one thread: sharing them out costs more than they do."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache

import torch
from threadpoolctl import ThreadpoolController

from dsagd.problems.problem import Problem

_SMALL_STATE = 2**15
_SMALL_BATCH = 2**18
_SMALL_HESSIAN = 512


def threads_for_algebra(problem: Problem) -> AbstractContextManager[object]:
    """NumPy's idle threads spin on the cores that torch's need, which only large products repay."""
    return _pools().limit(limits=1) if problem.dimension <= _SMALL_HESSIAN else nullcontext()


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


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
