"""torchrun for the launch scripts: `python -m dsagd.links.supervisor [torchrun's arguments]`.

torchrun restarts its workers after any failure, and then exits with 1. Here a worker can say that
it ends on purpose, as after a mistyped setting or a signal. The job is then over, with its status.
"""

import logging
import os
import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

_STATUS_FILE, _SUPERVISOR = "DSAGD_STATUS_FILE", "DSAGD_SUPERVISOR"


def end_without_restart(status: int) -> None:
    """For a worker that is about to exit. Does nothing unless a supervisor started it."""
    if os.environ.get(_SUPERVISOR) == str(os.getppid()):
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        with suppress(OSError):
            with open(os.environ[_STATUS_FILE], "a") as file:
                print(status, file=file)
            os.kill(os.getppid(), signal.SIGUSR1)


def main() -> None:
    from torch.distributed.elastic.multiprocessing import SignalException
    from torch.distributed.run import main as torchrun

    def leave(*_: object) -> None:
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)
        logging.disable(logging.WARNING)  # the worker has said all there is to say
        sys.exit()  # torchrun waits for its workers on the way out

    with tempfile.NamedTemporaryFile(prefix="dsagd-status-") as file:
        os.environ.update({_STATUS_FILE: file.name, _SUPERVISOR: str(os.getpid())})
        signal.signal(signal.SIGUSR1, leave)
        try:
            torchrun()
        except SignalException as stopped:
            sys.exit(128 + stopped.sigval)
        finally:
            # Whatever else went wrong on the way out, such as the first host's store closing.
            signal.signal(signal.SIGUSR1, signal.SIG_IGN)
            if statuses := Path(file.name).read_text().split():
                sys.exit(int(statuses[0]))


if __name__ == "__main__":
    main()
