"""Giving each rank a core of its own, which makes small messages faster.

gloo hands every message from its socket thread to the main thread. On one core and under the
batch policy, that hand-over needs no wake-up across cores and pre-empts nobody.
"""

import os
import socket
import sys
from contextlib import suppress

_claims: list[socket.socket] = []


def pin_this_rank() -> None:
    """Call before any thread starts. Does nothing where it could slow this or another job."""
    ranks = int(os.environ.get("LOCAL_WORLD_SIZE", "1"))
    if sys.platform != "linux" or ranks < 2 or os.environ.get("OMP_NUM_THREADS") != "1":
        return
    if os.path.exists("/dev/nvidiactl"):
        return  # CUDA and NCCL run busy threads of their own
    cores = sorted(os.sched_getaffinity(0))
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        # With cores to spare, the socket thread is better off on one of them.
        if ranks <= len(cores) < 2 * ranks:
            core = next((core for core in cores if _claim(core)), None)
            if core is not None:
                os.sched_setaffinity(0, {core})


def _claim(core: int) -> bool:
    """Reserve a core among this host's jobs. The kernel frees the name when the process ends."""
    claim = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
    try:
        claim.bind(f"\0dsagd-core-{core}")
    except OSError:
        claim.close()
        return False
    _claims.append(claim)
    return True
