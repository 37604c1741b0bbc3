"""Gossip with fewer bytes: CHOCO-Gossip, by Koloskova, Stich and Jaggi (2019).

Each agent has a public copy x̂ of its value x, which its neighbours follow. A round is

    q = compress(x - x̂)     this alone travels
    x̂ = x̂ + q               what q left out stays in x - x̂, and travels later
    x = x + γ (W - I) x̂

The last line keeps the agents' sum whatever x̂ is. As a run settles, x - x̂ vanishes and the error
of compressing it does too, so the answer stays exact.
"""

import math
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dsagd.gossip.codecs import CODECS, Codec, read_columns
from dsagd.gossip.mixer import Mixer
from dsagd.gossip.transport import Transport
from dsagd.topology.schedule import Schedule
from dsagd.topology.spectrum import Spectrum


def make_mixer(
    schedule: Schedule,
    spectrum: Spectrum,
    owners: NDArray[np.int64],
    rank: int,
    transport: Transport | None,
    compression: str,
    message: tuple[int, int],
    device: torch.device,
) -> Mixer:
    """`message` is (vectors, dimension). Choose the rounds from the mixer's own `spectrum`."""
    if compression == "none" or schedule.agents == 1:
        return Mixer(schedule, spectrum, owners, rank, transport)
    public = torch.zeros(int((owners == rank).sum()), *message, dtype=torch.float64, device=device)
    return CompressedMixer(schedule, spectrum, owners, rank, transport, CODECS[compression], public)


class CompressedMixer(Mixer):
    """For a static graph: a neighbour that missed a round would lose track of x̂."""

    def __init__(
        self,
        schedule: Schedule,
        spectrum: Spectrum,
        owners: NDArray[np.int64],
        rank: int,
        transport: Transport | None,
        codec: Codec,
        public: Tensor,
    ) -> None:
        self._damping = min(1.0, codec.reach / (1 - spectrum.lowest if spectrum.static else 2))
        slowed = _slowed(spectrum, self._damping, codec.lag)
        super().__init__(schedule, slowed, owners, rank, transport)
        self._can_fold, self._codec, self._dimension = False, codec, public.shape[2]
        self._public = public.flatten(1)
        """[block, vectors * dimension]: x̂, in float64 so that rounding does not pile up."""
        self._flow = torch.zeros_like(self._public)
        """(W - I) x̂. Kept in place of each neighbour's x̂, it does not depend on the packing."""

    def saved(self) -> dict[str, Tensor]:
        return {"public": self._public, "flow": self._flow}

    def _round(self, round: int, values: Tensor, out: Tensor) -> int:
        """Columns past the vectors, such as push-sum's weight, travel as they are."""
        width = self._public.shape[1]
        if values.shape[1] < width:  # not the method's usual message, so it has no x̂
            sent = super()._round(round, values, out)
            out.lerp_(values, 1 - self._damping)
            return sent
        rest = values[:, width:].flatten().clone()
        difference = (values[:, :width] - self._public).view(-1, self._dimension)
        packed = self._codec.pack(difference).view(len(values), -1)
        split = packed.shape[1]
        if len(rest):
            packed = torch.cat([packed, rest.view(torch.uint8).view(len(values), -1)], dim=1)

        def unpack(rows: Tensor) -> Tensor:
            vectors = rows[:, :split].reshape(-1, split * self._dimension // width)
            unpacked = self._codec.unpack(vectors, self._dimension).view(len(rows), width)
            if not len(rest):
                return unpacked
            return torch.cat([unpacked, read_columns(rows[:, split:], values.dtype)], dim=1)

        plan = self._plan(round, self._public)
        arrive = self._swap(plan, packed, round)
        own = unpack(packed)
        change = torch.mm(plan.local, own).sub_(own)
        halo = arrive()
        if plan.remote is not None:
            change.addmm_(plan.remote, unpack(halo))
        self._public += own[:, :width]
        change[:, :width] = self._flow.add_(change[:, :width])
        out.copy_(change.mul_(self._damping).add_(values))
        return plan.messages * packed.shape[1]


def _slowed(spectrum: Spectrum, damping: float, lag: float) -> Spectrum:
    """That of I + γ (W - I), and no better than the codec allows; for one-way links, roughly."""
    if not spectrum.static:
        tau = math.ceil(spectrum.tau / damping)
        return replace(spectrum, tau=tau, gap=min(spectrum.gap, 1 - lag**tau))
    lowest = 1 - damping * (1 - spectrum.lowest)
    second = max(1 - damping * (1 - spectrum.second), lag)
    return replace(spectrum, lowest=lowest, second=second, gap=1 - max(second, -lowest))
