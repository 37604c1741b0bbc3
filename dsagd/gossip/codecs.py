"""Two ways to pack a vector into fewer bytes, with some loss."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Codec:
    pack: Callable[[Tensor], Tensor]
    """[vectors, length] float64 -> [vectors, bytes] uint8"""
    unpack: Callable[[Tensor, int], Tensor]
    """The way back, given the length."""
    reach: float
    """The largest γ (1 - λ_min) with which compressed gossip stays stable."""
    lag: float
    """About the share of the disagreement that a round leaves on even the best graph."""

    def size(self, length: int) -> int:
        """The bytes of one packed vector."""
        return self.pack(torch.zeros(1, length, dtype=torch.float64)).numel()


def _quantize(vectors: Tensor) -> Tensor:
    """A float32 scale, then a signed byte for each number."""
    scale = (vectors.abs().amax(dim=1, keepdim=True) / 127).float()
    levels = (vectors / scale).nan_to_num_(0.0).round_().clamp_(-127, 127)
    return _join(scale, levels.to(torch.int8))


def _dequantize(packed: Tensor, length: int) -> Tensor:
    return read_columns(packed[:, :4], torch.float32).double() * read_columns(
        packed[:, 4:], torch.int8
    )


def _keep_largest(vectors: Tensor) -> Tensor:
    """The largest quarter of the numbers as bfloat16, then their positions."""
    length = vectors.shape[1]
    # Chosen after rounding, so that noise in the last bits does not decide between equals.
    rounded = vectors.bfloat16()
    positions = rounded.abs().topk(math.ceil(length / 4), dim=1, sorted=False).indices
    return _join(rounded.gather(1, positions), positions.to(_position_type(length)))


def _scatter_largest(packed: Tensor, length: int) -> Tensor:
    split = 2 * math.ceil(length / 4)
    values = read_columns(packed[:, :split], torch.bfloat16).double()
    positions = read_columns(packed[:, split:], _position_type(length)).long()
    return values.new_zeros(len(packed), length).scatter_(1, positions, values)


def _position_type(length: int) -> torch.dtype:
    return torch.uint8 if length <= 2**8 else torch.int16 if length <= 2**15 else torch.int32


def _join(*parts: Tensor) -> Tensor:
    return torch.cat(
        [part.flatten().view(torch.uint8).view(len(part), -1) for part in parts], dim=1
    )


def read_columns(columns: Tensor, dtype: torch.dtype) -> Tensor:
    # A copy, because bytes in the middle of a message are not aligned for a wider type.
    return columns.flatten().clone().view(dtype).view(len(columns), -1)


CODECS = {
    "quantize": Codec(_quantize, _dequantize, reach=2.0, lag=0.05),
    "top_k": Codec(_keep_largest, _scatter_largest, reach=0.5, lag=0.8),
}
