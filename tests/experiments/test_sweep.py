import csv
import json
from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import dsagd
from dsagd.config.sweep import load_sweep
from tests.support import ROOT, make_rows, solve, write_svm

CONFIG = """
agents: 4
data: {train: a.svm}
problem: {loss: least_squares, l2: 0.1}
stop: {accuracy: 1e-8, iterations: 400}
log: {every: 2}
sweep:
  seeds: 2
  step_factors: [0.01, 1, 100]
  accuracies: [1e-2, 1e-6]
  against: [rounds]
  variants:
    =1+1: {method.name: extra}
    step 50.0: {method: {name: dsgd, step_size: 50}}
    ours:
      graph.kind: path
      method: {chebyshev: false}
      grid: {agents: [4, 8, 16]}
  fits: [{variant: ours, x: chi, y: rounds, predicted: 1}]
"""


def test_a_sweep_tunes_records_divergence_tabulates_draws_and_skips_what_is_done(cli):
    data = make_rows("least_squares")
    write_svm("a.svm", *data)
    Path("s.yaml").write_text(CONFIG)
    ran = cli("sweep", "s.yaml")
    assert ran.status == 0, ran.err
    rows = list(csv.DictReader(Path("runs/s/results.csv").read_text().splitlines()))
    names = ["'=1+1", "step 50.0", "ours agents=4", "ours agents=8", "ours agents=16"]
    assert [(row["variant"], row["seed"]) for row in rows] == [(n, s) for n in names for s in "01"]
    assert [row["status"] for row in rows] == ["converged"] * 2 + ["diverged"] * 2 + [
        "converged"
    ] * 6
    minimum = solve(*data, "least_squares", 0.1)[0]
    assert float(rows[0]["minimum"]) == pytest.approx(minimum, abs=1e-12)
    assert 0.05 < float(rows[0]["method.step_size"]) < 1
    history = map(
        json.loads, Path("runs/s", rows[0]["folder"], "metrics.jsonl").read_text().splitlines()
    )
    last_above = max(line["rounds"] for line in history if line["objective"] - minimum > 1e-6)
    assert int(rows[0]["rounds_to_1e-06"]) == last_above + 2
    assert rows[2]["rounds_to_0.01"] == ""
    assert "diverged in 2 of 2" in ran.out
    (fit,) = csv.DictReader(Path("runs/s/fits.csv").read_text().splitlines())
    assert float(fit["fitted"]) == pytest.approx(1, abs=0.25)
    board = EventAccumulator(f"runs/s/tensorboard/{Path(rows[0]['folder']).name}").Reload()
    assert b"method.step_size" in b"".join(board.PluginTagToContent("hparams").values())
    assert Path("runs/s/rounds.png").read_bytes().startswith(b"\x89PNG")

    summary = Path("runs/s", rows[0]["folder"], "summary.json")
    written = summary.stat().st_mtime_ns
    assert "skipping 10 finished runs of 10" in cli("sweep", "s.yaml", "--jobs", "1").err
    assert summary.stat().st_mtime_ns == written
    assert cli("plot", "runs/s", "--output", "s.svg", "--against", "bytes").status == 0
    assert all(
        text in Path("s.svg").read_text() for text in ("ours agents=16", "f^*", "bytes sent")
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("agents: 3", "no `sweep` section"),
        ("sweep: {sedes: 2}", "did you mean sweep.seeds?"),
        ("sweep: {grid: {agents: 3}}", "expected a list"),
        ("sweep: {variants: {a: {agnts: 3}}}", "variant a: unknown setting agnts"),
        ("sweep: {grid: {agents: [3, 3]}}", "appears twice"),
        ("sweep: {fits: [{variant: a, x: chi, y: rounds}]}", "`predicted` is missing"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(cli, text, message):
    Path("s.yaml").write_text(text)
    ran = cli("sweep", "s.yaml")
    assert ran.status == 2
    assert message in ran.err


@pytest.mark.parametrize(
    "config", sorted((ROOT / "configs/paper").iterdir()), ids=lambda path: path.stem
)
def test_the_paper_configs_are_valid(config):
    assert len(load_sweep(config, []).variants) > 5


def test_plain_runs_are_named_by_their_differences_and_seeds_share_a_line(cli):
    runs = [
        dsagd.train({"agents": agents, "seed": seed}, data=make_rows()).folder
        for agents in (1, 3)
        for seed in (0, 1)
    ]
    for kind, magic in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
        assert cli("plot", *runs, "--output", f"p.{kind}").status == 0
        assert Path(f"p.{kind}").read_bytes().startswith(magic)
    picture = Path("p.svg").read_text()
    assert (picture.count("dsagd agents=3"), picture.count("gap bound")) == (1, 1)
    assert cli("plot", runs[0]).status == 0
    for arguments in ([*runs, "--output", "p.doc"], [*runs, "--against", "joules"], ["nothing"]):
        assert cli("plot", *arguments).status == 2


def test_a_sweep_takes_any_column_name_and_keeps_its_input_and_its_index(cli):
    Path("out").mkdir()
    table = "a,${y}\n" + "".join(f"{n % 7},{n % 2}\n" for n in range(40))
    for name in ("a.csv", "out/results.csv"):
        Path(name).write_text(table)
    Path("s.yaml").write_text("agents: 2\nstop: {iterations: 3}\nsweep: {against: [rounds]}")
    sweep = ["sweep", "s.yaml", r"data.label=\${y}", "output=out", "--jobs", "1"]
    assert "would overwrite the input" in cli(*sweep, "data.train=out/results.csv").err
    assert Path("out/results.csv").read_text() == table
    assert cli(*sweep, "data.train=a.csv").status == 0
    run = next(Path("out/runs").iterdir())
    assert "belongs to a sweep" in cli("report", run, "--output", "out/sweep.json").err
