import csv
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import dsagd
from tests.support import ROOT, make_rows, write_svm


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["train", "--help"]])
def test_help_and_version_do_not_import_torch(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "dsagd", *arguments]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    assert "dsagd" in ran.stdout
    assert "typer" in ran.stderr
    assert " torch" not in ran.stderr


def test_a_standard_output_that_takes_no_more_is_an_error_without_a_traceback():
    command = ["sh", "-c", 'ulimit -f 0; exec "$0" -B -m dsagd --help > out', sys.executable]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert ran.returncode == 1
    assert ran.stderr.startswith("error: ")
    assert ran.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["agnts=3"], "did you mean agents?"),
        (["agents=-1"], "agents: got '-1'"),
        (["missing.yaml"], "missing.yaml: no such file"),
        (["data.train=missing.svm"], "missing.svm: no such file"),
        (["data.train=a9"], "did you mean a9a?"),
        (["agents=50000", "graph.kind=complete"], "choose a sparser graph"),
        (["agents=600"], "more than the 569 rows"),
        (["data.train=digits", "problem.loss=logistic"], "needs two classes"),
        (["agents", "4"], "then key=value"),
        (["method.name=dsgd", "method.batch_size=theory"], "covers method.name=dsagd only"),
    ],
)
def test_bad_input_exits_with_status_2_one_line_and_no_folder(cli, arguments, message):
    ran = cli("train", *arguments)
    assert ran.status == 2
    assert message in ran.err
    assert len(ran.err.splitlines()) == 1
    assert not Path("runs").exists()


def test_piped_output_is_plain_and_says_where_the_results_are(cli):
    ran = cli("train", ROOT / "configs/quickstart.yaml")
    assert (ran.status, ran.out.split()[0]) == (0, "converged")
    assert "\x1b" not in ran.out + ran.err
    assert ran.out.split()[-1].startswith("runs/quickstart-")
    assert Path(ran.out.split()[-1], "model.pt").is_file()


def test_a_terminal_gets_a_progress_bar():
    reader, terminal = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "dsagd",
        "train",
        f"data.train={write_svm('a.svm', *make_rows())}",
    ]
    with subprocess.Popen(
        command, stdout=terminal, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while piece := os.read(reader, 4096):
                shown += piece
    os.close(reader)
    assert "━" in shown.decode()
    assert "converged" in shown.decode()


def test_predict_gives_the_users_labels_whatever_the_order_of_columns(cli):
    Path("t.csv").write_text(
        'big,small,kind\n100,0.1,"a, b"\n900,0.2,thé\n200,0.2,"a, b"\n800,0.1,thé\n'
    )
    Path("new.csv").write_text("Small;extra;big\n0,1;7;850\n0,2;7;150\n")
    cli("train", "data.train=t.csv", "data.label=kind", "data.scale=standard", "output=run")
    ran = cli("predict", "run", "new.csv")
    assert (list(csv.reader(ran.out.splitlines())), ran.err) == ([["thé"], ["a, b"]], "")
    ran = cli("predict", "run", "t.csv", "--probabilities", "--output", "out.csv")
    header, first, *_ = csv.reader(Path("out.csv").read_text().splitlines())
    assert header == ["label", "p(a, b)", "p(thé)"]
    assert float(first[1]) == pytest.approx(1 - float(first[2]))
    assert float(first[1]) > 0.9
    assert "accuracy 100.00% (4 of 4)" in ran.out


def test_predict_takes_rows_without_labels_and_reports_errors_of_a_regression(cli):
    Path("a.svm").write_text("2 1:1\n4 1:2\n-3 2:1\n")
    Path("new.svm").write_text("1:3 7:1\n")
    cli("train", "data.train=a.svm", "problem.loss=least_squares", "problem.l2=1e-6", "output=run")
    assert float(cli("predict", "run", "new.svm").out) == pytest.approx(6, abs=1e-3)
    assert "RMSE" in cli("predict", "run", "a.svm").err
    for arguments in (
        ["run", "a.svm", "--probabilities"],
        ["run", "a.svm", "--output", "a.svm"],
        [".", "a.svm"],
    ):
        assert cli("predict", *arguments).status == 2


@pytest.mark.parametrize(
    "settings",
    [
        "",
        "data.scale=unit_rows",
        "data.scale=standard problem.intercept=true",
        "data.scale=max_abs problem.loss=softmax",
    ],
)
def test_libsvm_predicts_identically_with_an_exported_model(cli, settings):
    svmutil = pytest.importorskip("libsvm.svmutil")
    features, labels = make_rows(density=0.3)
    path = write_svm("a.svm", features, labels + 3)
    cli("train", f"data.train={path}", "output=run", *settings.split())
    assert cli("export", "run", "--format", "libsvm", "--output", "model").status == 0
    theirs = svmutil.svm_predict(
        *svmutil.svm_read_problem(path), svmutil.svm_load_model("model"), "-q"
    )[0]
    assert np.array_equal(theirs, dsagd.Model.load("run").predict(features))
    assert set(theirs) == {2, 4}


def test_what_libsvm_cannot_hold_is_refused(cli):
    features, labels = make_rows("softmax")
    for output, changed, cause in (
        ("a", labels, "3 classes"),
        ("b", np.where(labels, "x", "y"), "integers"),
    ):
        dsagd.train({"output": output}, data=(features, changed))
        ran = cli("export", output, "--output", "model")
        assert ran.status == 2
        assert cause in ran.err


def test_no_output_replaces_a_runs_data_and_a_tilde_may_begin_a_name(cli):
    data = Path(write_svm("~$a.svm", *make_rows()))
    before = data.read_bytes()
    assert cli("train", f"data.train={data}", "stop.iterations=2", "output=~$run").status == 0
    for command in (["predict", "~$run", "heart_scale"], ["export", "~$run"], ["report", "~$run"]):
        assert "would overwrite the input" in cli(*command, "--output", data).err
    assert data.read_bytes() == before
