"""What earlier releases wrote, in stored/, opens whole."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import dsagd
from tests.support import agents_of, solve, summary_of

METHODS = ("dsagd", "tracked_dsagd", "dsgd", "extra", "diging", "mudag", "apm_c")


def unpack(name):
    shutil.copytree(Path(__file__).with_name("stored") / name, ".", dirs_exist_ok=True)


@pytest.mark.parametrize("method", METHODS)
def test_a_stored_run_resumes_as_it_was_and_goes_on_to_the_optimum(method):
    unpack("format1")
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
    cells = np.loadtxt("rows.csv", str, delimiter=",", skiprows=1)
    rows, labels = cells[:, :3].astype(float), cells[:, 3]
    minimum, _ = solve((rows - rows.mean(0)) / rows.std(0), labels, "logistic", 0.1, True)
    assert result.history[-1].objective == pytest.approx(minimum, abs=1e-3)


def test_a_stored_model_predicts_and_a_stored_sweep_plots(cli):
    unpack("format1")
    (folder,) = Path("sweep/runs").glob("name=dsagd-*")
    assert cli("predict", folder, "rows.csv").out == Path("predicted.txt").read_text()
    assert cli("plot", "sweep").status == 0


def test_stored_optimizer_states_load():
    unpack("format1")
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
        optimizer.step()
        assert gossip.round == 4


def test_the_command_that_was_interrupted_resumes_and_ends_as_its_own_release_would_have(cli):
    unpack("format1_interrupted")
    (folder,) = Path("runs").iterdir()
    ran = cli(
        *("train", "data.train=rows.csv", "data.scale=standard", "agents=4", "problem.l2=0.001"),
        *("graph.schedule=edge_drop", "method.name=tracked_dsagd", "stop.accuracy=1e-9"),
    )
    assert "resuming from iteration 40" in ran.err
    summary = summary_of(folder)
    # What 0.1.0 prints for the same command when nothing interrupts it.
    assert [summary[key] for key in ("status", "iteration", "rounds")] == ["converged", 79, 553]
    assert summary["objective"] == pytest.approx(0.2477705746, abs=1e-10)
    assert summary["gap_bound"] == pytest.approx(1.04e-10, rel=0.01)
