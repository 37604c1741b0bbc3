import json
import os
from dataclasses import dataclass
from pathlib import Path

import hypothesis
import pytest
import torch

from dsagd.cli import main

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40
)
hypothesis.settings.load_profile("seeded")
torch.set_num_threads(1)
if os.environ.get("DSAGD_DATA"):
    os.environ["DSAGD_DATA"] = str(Path(os.environ["DSAGD_DATA"]).resolve())


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """No test touches the user's cache, and none can reach the real download site."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DSAGD_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("DSAGD_MIRROR", "offline://")
        yield


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def shared():
    """The folder that holds data/, reference/ and inputs/."""
    folder = Path(os.environ.get("DSAGD_DATA", "/nowhere/data")).parent
    if not (folder / "reference").is_dir():
        pytest.skip("needs DSAGD_DATA to name a data folder with reference/ beside it")
    return folder


@pytest.fixture(scope="session")
def optima(shared):
    cases = json.loads((shared / "reference/optima.json").read_text())
    return {(case["data"], case["l2"]): case for case in cases}


@dataclass
class Ran:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command line in this process."""

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["dsagd", *map(str, arguments)])
        monkeypatch.setattr("signal.signal", lambda *_: None)
        with pytest.raises(SystemExit) as exit:
            main()
        return Ran(exit.value.code or 0, *capsys.readouterr())

    return run


def pytest_make_parametrize_id(val, argname):
    """Workers must collect the same names, and compressed bytes hold the time of day."""
    return argname if isinstance(val, bytes) else None
