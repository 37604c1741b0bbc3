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


@pytest.mark.parametrize("release", ["format1", "format2"])
def test_stored_optimizer_states_load(release):
    unpack(release)
    stored = torch.load("optimizers.pt", weights_only=True)
    gossip = dsagd.Gossip(dsagd.Schedule.from_kind("ring", 1))
    weights = {name: torch.zeros(2, requires_grad=True) for name in stored}
    optimizers = {
        name: dsagd.optim.DSAGD([weight], gossip, smoothness=1, strong_convexity=1)
        if name == "DSAGD"
        else getattr(dsagd.optim, name)(torch.optim.SGD([weight], 1), gossip)
        for name, weight in weights.items()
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


def test_a_stored_model_of_a_table_with_text_predicts_and_reports(cli):
    unpack("format2")
    assert cli("predict", "newton", "rows.csv").out == Path("predicted.txt").read_text()
    assert "colour" in cli("report", "newton").out


@pytest.mark.parametrize(("folder", "iteration"), [("newton", 1), ("quantized", 10)])
def test_a_stored_fit_goes_on_to_where_a_new_one_ends(folder, iteration, caplog):
    caplog.set_level("INFO", "dsagd")
    unpack("format2")
    config, stored = f"{folder}/config.yaml", summary_of(folder)
    resumed = dsagd.train(config, overrides={"stop.iterations": "auto", "output": folder})
    fresh = dsagd.train(config, overrides={"stop.iterations": "auto"})
    assert stored["iteration"] == iteration < resumed.history[-1].iteration
    assert f"resuming from iteration {iteration}" in caplog.text
    assert resumed.status == fresh.status == "converged"
    assert resumed.history[-1].objective == pytest.approx(fresh.history[-1].objective, abs=1e-6)
