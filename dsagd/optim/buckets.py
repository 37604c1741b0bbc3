"""Many tensors as a few messages of moderate size, so that one is mixed while the next travels."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import torch
from torch import Tensor

from dsagd.gossip.mixer import Mixer

BUCKET = 2**20
"""Values in a message."""
_UNDER_WAY = 4


@contextmanager
def buckets(tensors: Sequence[Tensor], size: int, widen: bool = True) -> Iterator[list[Tensor]]:
    """Rows [1, at most `size`] that hold the tensors' values; changes are written back at the end.

    Small tensors of one device and precision are joined, and large ones are cut without a copy.
    With `widen`, half precision becomes single.
    """
    # Tied parameters may be two tensors on the same memory.
    distinct = {(t.device, t.data_ptr(), t.shape, t.stride()): t.detach() for t in tensors}
    originals = [tensor for tensor in distinct.values() if tensor.numel()]
    dense = [tensor.contiguous() for tensor in originals]
    groups = _group(dense, size)
    rows = [group[0] if len(group) == 1 else torch.cat(group) for group in groups]
    rows = [row.float() if widen and row.element_size() < 4 else row for row in rows]
    yield [row[None] for row in rows]
    for row, group in zip(rows, groups, strict=True):
        if row is not group[0]:
            for piece, values in zip(group, row.split([len(p) for p in group]), strict=True):
                piece.copy_(values)
    for tensor, values in zip(originals, dense, strict=True):
        if tensor is not values:
            tensor.copy_(values)


def mix_in_place(mixer: Mixer, rows: list[Tensor], round: int) -> None:
    """One plain round, with a few rows under way at any time."""
    under_way: deque[tuple[Tensor, Callable[[Tensor], None]]] = deque()
    for row in rows:
        under_way.append((row, mixer.start(row, round)))
        if len(under_way) == _UNDER_WAY:
            oldest, finish = under_way.popleft()
            finish(oldest)
    for row, finish in under_way:
        finish(row)


def _group(tensors: list[Tensor], size: int) -> list[list[Tensor]]:
    """From the shapes and precisions alone, so that every process cuts alike."""
    groups: list[list[Tensor]] = []
    filling: dict[tuple[torch.device, torch.dtype], tuple[list[Tensor], int]] = {}
    for tensor in tensors:
        kind, flat = (tensor.device, tensor.dtype), tensor.view(-1)
        for piece in flat.split(size) if len(flat) > size else (flat,):
            if len(piece) > size // 4:
                groups.append([piece])
                continue
            group, count = filling.get(kind, ([], size))
            if count + len(piece) > size:
                groups.append(group := [])
                count = 0
            group.append(piece)
            filling[kind] = group, count + len(piece)
    return groups
