"""What earlier releases wrote, in stored/, opens whole."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import dsagd
from tests.support import agents_of, read, solve

METHODS = ("dsagd", "tracked_dsagd", "dsgd", "extra", "diging", "mudag", "apm_c")


@pytest.fixture(
    autouse=True,
    params=sorted(Path(__file__).with_name("stored").iterdir()),
    ids=lambda path: path.name,
)
def _stored(request):
    shutil.copytree(request.param, ".", dirs_exist_ok=True)


@pytest.mark.parametrize("method", METHODS)
def test_a_stored_run_resumes_as_it_was_and_goes_on_to_the_optimum(method):
    (folder,) = Path("sweep/runs").glob(f"name={method}-*")
    before = agents_of(folder)
    dsagd.train(folder / "config.yaml", overrides={"output": folder})
    assert np.array_equal(agents_of(folder), before)
    seconds = (
        dsagd.train(folder / "config.yaml", overrides={"output": folder}).history[-1].train_seconds
    )
    stop = {"iterations": "auto", "accuracy": 1e-3}
    result = dsagd.train(folder / "config.yaml", overrides={"output": folder, "stop": stop})
    assert result.history[1].train_seconds == seconds  # the stored iteration's own clock
    table = read("rows.csv")
    rows = table.features.toarray()
    minimum, _ = solve((rows - rows.mean(0)) / rows.std(0), table.labels, "logistic", 0.1, True)
    assert result.history[-1].objective == pytest.approx(minimum, abs=1e-3)


def test_a_stored_model_predicts_and_a_stored_sweep_plots(cli):
    (folder,) = Path("sweep/runs").glob("name=dsagd-*")
    assert cli("predict", folder, "rows.csv").out == Path("predicted.txt").read_text()
    assert cli("plot", "sweep").status == 0


def test_stored_optimizer_states_load():
    stored = torch.load("optimizers.pt", weights_only=True)
    gossip = dsagd.Gossip(dsagd.Schedule.from_kind("ring", 1))
    weights = {name: torch.zeros(2, requires_grad=True) for name in stored}
    optimizers = {
        "DSAGD": dsagd.optim.DSAGD([weights["DSAGD"]], gossip, smoothness=1, strong_convexity=1),
        "DSGD": dsagd.optim.DSGD(torch.optim.SGD([weights["DSGD"]], 1), gossip),
    }
    for name, optimizer in optimizers.items():
        optimizer.load_state_dict(stored[name]["state"])
        assert torch.allclose(weights[name], stored[name]["weights"])
        assert gossip.round == 3
