"""Running a command in every process of a job, so that an error is printed once on each host.

Nothing here imports torch before the settings have been read, so a mistake is reported at once.
"""

import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from dsagd.config.loading import load_settings, split_arguments
from dsagd.config.settings import Settings
from dsagd.errors import DsagdError, InputError, PeerError
from dsagd.escaping import printable
from dsagd.links.supervisor import end_without_restart

if TYPE_CHECKING:
    from dsagd.gossip.world import World

Work = Callable[[Settings, str, "World"], int]
"""(settings, the run's name, world) -> the exit status"""

_SIBLING_SECONDS = 10.0


def in_job(arguments: list[str], work: Work) -> int:
    """`launch` with the settings of `[CONFIG] [key=value]...`."""
    return launch(partial(_read, arguments), work)


def launch(load: Callable[[], tuple[Settings, str]], work: Work) -> int:
    """Do the work with the settings and the name that `load` gives, and return the exit status."""
    try:
        settings, name = load()
    except InputError as mistake:
        status = _refuse(mistake)
    else:
        status = _work_together(settings, partial(work, settings, name))
    if status:
        end_without_restart(status)
    return status


def refuse_options(arguments: list[str]) -> None:
    """For a `load`. The parser leaves unknown options to it, so that the whole job hears."""
    for argument in arguments:
        if argument.startswith("--"):
            raise InputError(
                f"no such option: {argument}; settings are written key=value, as in agents=4"
            )


def _read(arguments: list[str]) -> tuple[Settings, str]:
    refuse_options(arguments)
    config, overrides = split_arguments(arguments)
    return load_settings(config, overrides), config.stem if config else "train"


def _work_together(
    settings: Settings, work: Callable[["World"], int], said: DsagdError | None = None
) -> int:
    """A lost peer is raised, since a restart may mend that. Any other failure is a status."""
    stop = _EarlyStop()
    from dsagd.gossip.joining import join

    status = 0
    try:
        with join(settings.timeout, settings.device) as world:
            try:
                with world.together():
                    stop.arm(world)
                    status = work(world)
                    world.settle()
            except PeerError:
                raise
            except DsagdError as error:
                status = 128 + stop.number if stop.number else error.exit_status
                if world.local_rank == 0 and not said:
                    _say(error)
            if status and world.size > 1:
                _outlast_the_others()  # leaving `join` waits for them
    except PeerError as error:
        if not status:
            raise PeerError(f"rank {os.environ.get('RANK', 0)}: {error}") from error
    return status


def _refuse(mistake: InputError) -> int:
    def fail(world: "World") -> int:
        raise mistake

    speaks = os.environ.get("LOCAL_RANK", "0") == "0"
    if speaks:
        _say(mistake)
    if _spans_hosts():
        # The other hosts must hear of it, or they would wait.
        with suppress(PeerError):
            _work_together(Settings(), fail, said=mistake)
    elif "LOCAL_RANK" in os.environ and not _siblings_fail_too() and not speaks:
        _say(mistake)
    return mistake.exit_status


def _siblings_fail_too() -> bool:
    """Meet this host's other ranks in the folders that torchrun has made for their errors."""
    _outlast_the_others()
    if error_file := os.environ.get("TORCHELASTIC_ERROR_FILE"):
        own, deadline = Path(error_file).parent, time.monotonic() + _SIBLING_SECONDS
        with suppress(OSError):
            (own / "refused").touch()
            while time.monotonic() < deadline:
                if len(list(own.parent.glob("*/refused"))) >= int(os.environ["WORLD_SIZE"]):
                    return True
                time.sleep(0.01)
    return False


def _spans_hosts() -> bool:
    return os.environ.get("WORLD_SIZE", "1") != os.environ.get("LOCAL_WORLD_SIZE", "1")


def _outlast_the_others() -> None:
    """torchrun terminates the others as soon as one process fails, and would hide their status."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.stdout.flush()


def _say(error: DsagdError) -> None:
    print(f"error: {printable(str(error), lines=True)}", file=sys.stderr, flush=True)


class _EarlyStop:
    """Until training takes the signals over, one that reaches this host is a failure for all.

    Otherwise the other hosts would take it for a crash, and wait for this one to come back.
    """

    def __init__(self) -> None:
        self.number = 0
        self._world: World | None = None
        if _spans_hosts():
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, self._note)

    def arm(self, world: "World") -> None:
        """From now on there is a way to tell the others."""
        self._world = world
        if self.number:
            self._note(self.number, None)

    def _note(self, number: int, _: object) -> None:
        self.number = number
        world, self._world = self._world, None
        if world:
            name = signal.Signals(number).name
            world.interrupt(DsagdError(f"stopped by {name} before training began"))
