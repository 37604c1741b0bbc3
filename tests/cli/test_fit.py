import json
from pathlib import Path

import numpy as np
import pandas
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import scale

import dsagd
from dsagd.config.settings import Settings, flatten
from tests.support import make_rows, summary_of, torchrun

HEART = ["data.label=-1", "data.positive=[1,2,3,4]"]


@pytest.fixture
def fit(cli):
    """Fit into `run`, and return the report."""

    def run(*arguments):
        ran = cli("fit", *arguments, "output=run")
        assert ran.status == 0, ran.err
        return json.loads(cli("report", "run", "--json").out)

    return run


@pytest.fixture
def hospitals(shared):
    return sorted(map(str, (shared / "data/heart").glob("processed.*.data")))


def write_table(path, rows=slice(None)):
    features, labels = make_rows(width=3)
    Path(path).parent.mkdir(exist_ok=True)
    frame = pandas.DataFrame(features * [1, 100, 0.01], columns=["a", "b", "c"])
    frame.assign(label=np.where(labels > 0, "yes", "no"))[rows].to_csv(path, index=False)
    return frame.to_numpy(), labels


def test_four_hospitals_get_one_good_model_in_one_process_and_in_four(cli, fit, hospitals):
    report = fit(*hospitals, *HEART)
    assert report["status"] == "converged"
    assert report["train"]["accuracy"] >= 0.83
    assert report["train"]["auc"] >= 0.90
    assert [agent["source"] for agent in report["agents"]] == hospitals
    assert sorted(agent["rows"] for agent in report["agents"]) == [123, 200, 294, 303]

    said = torchrun(4, "-m", "dsagd", "fit", *hospitals, *HEART, "output=four")
    assert said.count("dsagd report four") == 1
    four = json.loads(cli("report", "four", "--json").out)
    for part, figure in [("coefficients", "value"), ("agents", "auc"), ("agents", "log_loss")]:
        expected = [each[figure] for each in report[part]]
        assert [each[figure] for each in four[part]] == pytest.approx(expected, rel=1e-6)
    assert four["train"]["confusion"] == report["train"]["confusion"]
    assert four["train"]["auc"] == pytest.approx(report["train"]["auc"], abs=1e-6)


def test_the_hospitals_coefficients_and_errors_are_statsmodels_on_the_pooled_rows(fit, hospitals):
    settings = ["data.ignore=[2,4,5,6,8,10,11,12]", "data.missing=drop", "problem.l2=0"]
    report = fit(*hospitals, *HEART, *settings)
    expected = {
        "intercept": (0.460698, 0.981709),
        "0": (0.029379, 0.010051),
        "1": (1.469068, 0.210423),
        "3": (0.001707, 0.004552),
        "7": (-0.027733, 0.003678),
        "9": (0.810078, 0.094396),
    }
    assert report["train"]["rows"] == 854
    assert [row["name"] for row in report["coefficients"]] == list(expected)
    for row in report["coefficients"]:
        found = row["value"], row["standard_error"]
        assert found == pytest.approx(expected[row["name"]], abs=1e-6)


def test_adult_needs_only_its_label_and_its_test_file(fit, shared):
    train, test = (shared / f"data/adult.{part}.xz" for part in ("data", "test"))
    scores = fit(train, "data.label=-1", f"data.test={test}", "agents=8")["test"]
    assert scores["rows"] == 16_281
    assert scores["accuracy"] >= 0.85
    assert scores["auc"] >= 0.90
    assert summary_of("run")["test_auc"] == scores["auc"]


def test_fit_ends_with_the_scores_and_commands_that_work_and_train_repeats_it(cli):
    features, labels = write_table("my rows.csv")
    ran = cli("fit", "my rows.csv", "agents=3")
    theirs = LogisticRegression(tol=1e-10).fit(scale(features), labels)
    auc = roc_auc_score(labels, theirs.decision_function(scale(features)))
    assert f"accuracy {theirs.score(scale(features), labels):.2%}, AUC {auc:.3f}" in ran.out
    (folder,) = Path("runs").glob("my_rows-*")
    assert f"dsagd report {folder}\n" in ran.out
    again = dsagd.train(folder / "config.yaml", overrides={"output": "again"})
    assert np.array_equal(again.model.weight, dsagd.Model.load(folder).weight)
    np.testing.assert_allclose(again.model.weight, theirs.coef_, rtol=1e-5)


@pytest.mark.parametrize("numbers", [["0", "1", "2"], ["1", "02", "10"]])
@pytest.mark.parametrize("pattern", ["site={agent}/rows.csv", "site=*/rows.csv"])
def test_a_pattern_reads_every_file_that_it_finds(fit, numbers, pattern):
    for position, number in enumerate(numbers):
        write_table(f"site={number}/rows.csv", slice(position * 80, position * 80 + 80))
    report = fit(pattern, "data.test=site={agent}/rows.csv" if "{" in pattern else "seed=0")
    assert {agent["source"] for agent in report["agents"]} == {
        f"site={n}/rows.csv" for n in numbers
    }
    assert report["train"]["rows"] == 240
    assert report["test"] is None or report["test"]["rows"] == 240


def test_a_config_overrides_fits_defaults_and_the_command_line_overrides_both(fit):
    write_table("${rows}.csv")
    Path("mine.yaml").write_text("problem: {l2: 0.5, l1: 0.5}\n")
    report = fit("${rows}.csv", "mine.yaml", "problem.l1=0.01")
    assert (report["l2"], report["l1"], report["method"]) == (0.5, 0.01, "newton")


def test_a_test_file_among_the_agents_is_remarked_on(cli):
    write_table("train.csv", slice(200))
    write_table("test.csv", slice(200, None))
    assert "give it as data.test=test.csv" in cli("fit", "train.csv", "test.csv").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name the data"),
        (["agents=2"], "name the data"),
        (["rows.csv", "./rows.csv"], "would count twice"),
        (["rows.csv", "data.train=other.csv"], "named twice"),
        (["rows.csv", "absent.csv"], "absent.csv: no such file"),
        (["site-{agent}.csv"], "no file has a number in place of {agent}"),
        (["rows.csv", "--label", "y"], "settings are written key=value"),
        (["rows.csv", "y"], "write data.label=y"),
        (["rows.csv", "label=y"], "did you mean data.label?"),
    ],
)
def test_a_mistake_gets_one_line_and_no_folder(cli, arguments, message):
    write_table("rows.csv")
    ran = cli("fit", *arguments)
    assert (ran.status, len(ran.err.splitlines())) == (2, 1)
    assert message in ran.err
    assert not Path("runs").exists()


@pytest.mark.parametrize(("command", "l2"), [("train", "0.001"), ("fit", "auto")])
def test_help_lists_every_setting_with_the_commands_own_default(cli, command, l2):
    text = cli(command, "--help").out
    assert all(f"\n  {key}=" in text for key in flatten(Settings().model_dump()))
    assert f"problem.l2={l2} " in text
    assert "Seconds to wait for a peer." in text
