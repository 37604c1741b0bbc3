import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Lasso, LinearRegression

import dsagd
from dsagd.config.sweep import load_sweep
from tests.support import ROOT, make_rows, solve, write_svm

CONFIG = r"""
agents: 3
data: {train: a.svm}
problem: {loss: least_squares, l2: 0.1}
method: {name: auto}
stop: {accuracy: 1e-8}
sweep:
  step_factors: [0.5, 1]
  accuracies: [1e-6]
  against: [total_rounds, total_bytes]
  variants:
    lasso: {problem: {l1: 0.2, l2: 0, intercept: free}}
    no penalty: {problem: {l2: 0, intercept: free}}
    files: {agents: auto, data.train: [b.svm, c.svm]}
    one way:
      graph: {kind: ring, directed: true}
      method: {name: push_diging, compression: quantize}
    "@SUM(1) <b>|\e[31m": {}
"""


def test_a_sweep_finds_the_minimum_of_every_kind_of_problem_and_tabulates_totals(cli):
    features, labels = make_rows("least_squares")
    for name, part in {"a": slice(None), "b": slice(100), "c": slice(100, None)}.items():
        write_svm(f"{name}.svm", features[part], labels[part])
    Path("s.yaml").write_text(CONFIG)
    ran = cli("sweep", "s.yaml", "--jobs", "1")
    assert (ran.status, "f* of" in ran.err) == (0, False), ran.err
    rows = list(csv.DictReader(Path("runs/s/results.csv").read_text().splitlines()))

    def objective(model, l1=0):
        errors = model.fit(features, labels).predict(features) - labels
        return np.mean(errors**2) / 2 + l1 * np.abs(model.coef_).sum()

    ridge = solve(features, labels, "least_squares", 0.1)[0]
    minima = [objective(Lasso(0.2, tol=1e-14), 0.2), objective(LinearRegression()), *[ridge] * 3]
    assert [float(row["minimum"]) for row in rows] == pytest.approx(minima, abs=1e-12)
    for row in rows:
        assert int(row["total_rounds_to_1e-06"]) > int(row["rounds_to_1e-06"])
        assert int(row["total_bytes_to_1e-06"]) > int(row["bytes_to_1e-06"])
    assert [row["method.step_size"] == "auto" for row in rows] == [True] * 3 + [False, True]
    assert rows[-1]["variant"] == r"'@SUM(1) <b>|\x1b[31m"
    table = Path("runs/s/table.md").read_text()
    assert "| total rounds | total bytes |" in table
    assert r"&lt;b&gt;\|" in table
    assert cli("plot", "runs/s", "--against", "total_bytes", "--output", "s.svg").status == 0
    assert "\x1b" not in ran.out + table + Path("s.svg").read_text()

    # One run of a sweep keeps its f*, whatever became of the others.
    shutil.rmtree(Path("runs/s", rows[1]["folder"]))
    assert cli("plot", Path("runs/s", rows[0]["folder"]), "--output", "s.svg").status == 0
    assert "f^*" in Path("s.svg").read_text()


def test_a_run_without_totals_still_plots_and_outputs_are_written_as_a_shell_would(cli):
    folder = dsagd.train({"agents": 3}, data=make_rows()).folder
    lines = map(json.loads, (folder / "metrics.jsonl").read_text().splitlines())
    old = [{key: value for key, value in line.items() if "total" not in key} for line in lines]
    (folder / "metrics.jsonl").write_text("".join(json.dumps(line) + "\n" for line in old))
    refused = cli("plot", folder, "--against", "total_rounds")
    assert (refused.status, "draw it against rounds" in refused.err) == (2, True)
    Path("private.pdf").touch(0o600)
    Path("link.pdf").symlink_to("private.pdf")
    assert cli("plot", folder, "--output", "link.pdf").status == 0
    assert Path("private.pdf").read_bytes().startswith(b"%PDF")
    assert Path("private.pdf").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("name", ["rounds", "bytes"])
def test_the_sweeps_in_the_docs_are_valid(name):
    assert len(load_sweep(ROOT / f"configs/{name}.yaml", []).variants) > 4
