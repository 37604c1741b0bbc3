"""The peers' own virtual environments, made on first use. None is a dependency of dsagd.

They live in $DSAGD_PEERS, or in dsagd's cache. decent-bench needs Python 3.13: name it in
$PYTHON313 if it is not on the path.
"""

import os
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import torch
from hosts import Launch

from dsagd.data.cache import cache_folder

CONTENDERS = Path(__file__).with_name("contenders")
_PACKAGES = {
    "decent-bench": ["decent-bench==0.3.0"],
    "decent-dp": ["decent-dp==0.2.3", f"torch=={torch.__version__.split('+')[0]}", "numpy"],
    "flwr": ["flwr==1.42.0"],
    "disropt": ["disropt==0.1.9", "mpi4py", "mpich"],
}


def programs_of(peer: str) -> Path:
    """The bin folder of the peer's environment."""
    folder = Path(os.environ.get("DSAGD_PEERS", cache_folder() / "peers")) / peer
    if not (folder / "ready").exists():
        python = (
            os.environ.get("PYTHON313", "python3.13") if peer == "decent-bench" else sys.executable
        )
        subprocess.run([python, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", *_PACKAGES[peer]], check=True)
        (folder / "ready").touch()
    return folder / "bin"


def figures_of(command: Sequence[object], env: Mapping[str, str] | None = None) -> dict[str, float]:
    """Run a contender, which prints `RESULT name: number` for each thing that it measured."""
    with Launch(command, env=env) as launch:
        if launch.wait(1200):
            raise RuntimeError(launch.output)
        return {
            name: float(value) for name, value in re.findall(r"RESULT (.+): (\S+)", launch.output)
        }
