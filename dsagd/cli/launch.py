"""Running a command in every process of a job, so that an error is printed once on each host."""

import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress

from dsagd.config.loading import load_settings, split_arguments
from dsagd.config.settings import Settings
from dsagd.errors import DsagdError, InputError, PeerError
from dsagd.gossip.joining import join
from dsagd.gossip.world import World


def in_job(arguments: list[str], work: Callable[[Settings, str, World], int]) -> int:
    """Call `work(settings, the config's name, world)`, and return the exit status."""
    settings, name, mistake = Settings(), "train", None
    try:
        config, overrides = split_arguments(arguments)
        settings, name = load_settings(config, overrides), config.stem if config else name
    except InputError as error:
        mistake = error  # joins all the same: another host must hear of it instead of waiting
    try:
        with join(settings.timeout, settings.device) as world:
            try:
                with world.together():
                    if mistake:
                        raise mistake
                status = work(settings, name, world)
            except PeerError as error:
                print(f"error: rank {world.rank}: {error}", file=sys.stderr, flush=True)
                return error.exit_status
            except DsagdError as error:
                status = error.exit_status
                if world.local_rank == 0:
                    print(f"error: {error}", file=sys.stderr, flush=True)
            if status and world.size > 1:
                _leave_together(world)
            return status
    except PeerError as error:
        raise mistake or PeerError(f"rank {os.environ.get('RANK', 0)}: {error}") from error


def _leave_together(world: World) -> None:
    """torchrun terminates the others as soon as one process fails, and would hide their status."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.stdout.flush()
    with suppress(PeerError):
        world.barrier()
