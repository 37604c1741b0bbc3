import json
import math

import numpy as np
import pytest

import dsagd
from tests.support import make_rows, solve, summary_of, write_svm


def test_the_batch_size_has_the_factor_that_the_paper_omits(shared, cli):
    plan = json.loads(
        cli(
            "plan", "--json", "agents=20", "data.train=a9a", "problem.l2=0.01", "stop.accuracy=0.01"
        ).out
    )
    assert plan["theorem"]["batch_size"] == pytest.approx(240, abs=1)
    assert plan["problem"]["mean_smoothness"] == pytest.approx(1.58, abs=0.01)


@pytest.mark.parametrize("schedule", ["static", "edge_drop"])
def test_the_theorem_keeps_its_promises(schedule, cli):
    features, labels = make_rows(rows=4000)
    settings = f"""agents=5 graph.kind=ring graph.schedule={schedule} graph.drop=0.2 problem.l2=0.1
        stop.accuracy=0.02 method.batch_size=theory method.gossip_rounds=theory
        data.train={write_svm("a.svm", features, labels)}""".split()
    gaps = []
    for seed in range(4):
        plan = json.loads(cli("plan", "--json", *settings, f"seed={seed}").out)
        theorem, constants = plan["theorem"], plan["problem"]
        result = dsagd.train(overrides=[*settings, f"seed={seed}"])
        chosen = summary_of(result.folder)["chosen"]
        assert [chosen[key] for key in ("batch_size", "gossip_rounds", "iterations")] == [
            theorem[key] for key in ("batch_size", "gossip_rounds", "iterations")
        ]
        assert theorem["batch_size"] < 800
        expected = (
            5
            * 0.02
            / 32
            * 0.1**1.5
            / math.sqrt(constants["mean_smoothness"])
            / constants["max_smoothness"] ** 2
        )
        assert theorem["delta_prime"] == pytest.approx(expected)
        assert max(line.consensus_error for line in result.history) <= expected
        gaps.append(result.history[-1].objective)
        # All N iterations, where the bound would have stopped the run sooner.
        numbers = [f"method.{key}={theorem[key]}" for key in ("batch_size", "gossip_rounds")]
        stop = ["stop.accuracy=null", f"stop.iterations={theorem['iterations']}"]
        last = dsagd.train(overrides=[*settings, f"seed={seed}", *numbers, *stop]).history[-1]
        assert last.consensus_error <= expected
        gaps.append(last.objective)
    assert (
        np.reshape(gaps, (4, 2)).mean(0) - solve(features, labels, "logistic", 0.1)[0] <= 0.02
    ).all()


def test_figures_that_overflow_are_refused(cli):
    ran = cli("plan", "agents=3", "problem.l2=1e-300")
    assert (ran.status, "problem.l2" in ran.err) == (2, True)


def test_a_batch_as_large_as_the_shard_is_the_exact_gradient():
    settings = {"agents": 4, "method.gossip_rounds": "theory", "stop.accuracy": 1e-7}
    theory, full = (
        dsagd.train(settings | {"method.batch_size": size}, data=make_rows())
        for size in ("theory", "full")
    )
    assert theory.model.weight.equal(full.model.weight)


@pytest.mark.parametrize("method", ["dsagd", "tracked_dsagd"])
def test_the_forecast_is_of_the_right_size_and_trains_nothing(method, cli, tmp_path):
    settings = ["agents=8", "data.train=digits", f"method.name={method}", "stop.accuracy=1e-6"]
    predicted = json.loads(cli("plan", "--json", *settings).out)["run"]
    assert "by the theorem" in cli("plan", *settings).out
    assert not list(tmp_path.iterdir())
    last = dsagd.train(overrides=settings).history[-1]
    for key in ("rounds", "samples_per_agent", "bytes_sent"):
        assert 1 / 4 < predicted[key] / getattr(last, key) < 4


@pytest.mark.parametrize("command", ["plan", "train"])
def test_unscaled_features_are_warned_about(command, cli):
    features, labels = make_rows()
    settings = [
        f"data.train={write_svm('a.svm', features * np.geomspace(1, 1e3, 8), labels)}",
        "stop.iterations=5",
    ]
    assert "look unscaled" in cli(command, *settings).err
    assert "look unscaled" not in cli(command, *settings, "data.scale=standard").err
