"""Refusing a run that cannot fit in memory."""

import os

import torch

from dsagd.errors import InputError
from dsagd.tensors import Layout

_STATE_VECTORS = 8


def require_memory(agents: int, width: int, outputs: int, layout: Layout) -> None:
    """Refuse at once what would otherwise end with the kernel killing the process."""
    needed = _STATE_VECTORS * agents * width * outputs * layout.dtype.itemsize
    if layout.device.type == "cuda":
        available = torch.cuda.get_device_properties(layout.device).total_memory
    elif hasattr(os, "sysconf"):
        available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    else:
        return
    if needed > available:
        raise InputError(
            f"{agents} agents with {width:,} features and {outputs} outputs need about "
            f"{needed / 1e9:.0f} GB, and there are {available / 1e9:.0f}; use more hosts, "
            "fewer agents or dtype=float32"
        )
