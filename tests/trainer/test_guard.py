from pathlib import Path

import pytest
import torch

import dsagd
from dsagd.problems.losses import LeastSquares
from tests.support import make_rows, solve, summary_of, write_svm


class Understated(LeastSquares):
    """Claims a tenth of its curvature, so that `auto` starts with steps far too long."""

    def local_curvature(self, scores):
        return torch.full_like(scores[:, 0], 0.1)


@pytest.mark.parametrize("method", ["dsagd", "tracked_dsagd"])
def test_auto_recovers_by_itself_and_records_what_it_changed(method, caplog):
    data = make_rows("least_squares")
    result = dsagd.train(
        {"agents": 4, "method.name": method, "stop.accuracy": 1e-9}, data=data, loss=Understated()
    )
    assert result.status == "converged"
    assert result.history[-1].objective == pytest.approx(
        solve(*data, "least_squares", 1e-3)[0], abs=1e-8
    )
    event = summary_of(result.folder)["events"][0]
    assert "unstable" in event
    assert "smoothness" in event
    assert "unstable" not in caplog.text  # the user has nothing to do about it


@pytest.mark.parametrize(
    ("settings", "culprit"),
    [
        (
            "method.gossip_rounds=1 method.batch_size=full problem.l2=1e-4",
            "raise method.gossip_rounds from 1",
        ),
        ("method.smoothness=0.01 problem.loss=least_squares", "raise method.smoothness"),
        (
            "method.name=extra method.step_size=50 problem.loss=least_squares",
            "lower method.step_size",
        ),
    ],
)
def test_the_users_own_numbers_end_as_diverged_with_the_setting_named(settings, culprit, cli):
    common = ["agents=20", "graph.kind=ring", "data.partition=by_label", "output=run"]
    ran = cli("train", f"data.train={write_svm('a.svm', *make_rows())}", *common, *settings.split())
    assert ran.status == 1
    assert culprit in ran.err
    assert summary_of("run")["status"] == "diverged"
    assert not Path("run/model.pt").exists()
    assert "NaN" not in Path("run/summary.json").read_text() + Path("run/metrics.jsonl").read_text()


def test_a_run_that_hits_its_cap_says_so(cli):
    ran = cli("train", "stop.iterations=5", "output=run")
    assert (ran.status, summary_of("run")["status"]) == (0, "finished")
    assert "came before stop.accuracy=0.0001" in ran.err
